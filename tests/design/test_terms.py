"""What the terms of a formula mean, on new data and in the future too."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hawkesreg as hr
from benchmarks import cycles

from ..samples import poisson

both_models = pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])
END = 3000


def weather(end=END + 100):
    rng = np.random.default_rng(0)
    times = np.arange(0, end, 7.0)
    return pd.DataFrame(
        {"temp": rng.uniform(10, 30, len(times)), "holiday": rng.random(len(times)) < 0.3}, times
    )


def true_baseline(times, exog):
    rows = exog.iloc[np.searchsorted(exog.index, times, "right") - 1]
    return (
        0.1
        + 0.4 * (times % 10 >= 5)
        + 0.02 * rows.temp.to_numpy()
        - 0.2 * rows.holiday.to_numpy()
        + times / END * 0.3
    )


def branching(seed=0):
    """Written without hawkesreg. An event of 'a' has 0.2 x size children on 'b', and 0.3 on 'a'."""
    rng, exog, rows = np.random.default_rng(seed), weather(), []
    for node in "ab":
        times = rng.uniform(0, END, rng.poisson(1.5 * END))
        rows += [
            (t, node) for t in times[rng.uniform(0, 1.5, len(times)) < true_baseline(times, exog)]
        ]
    sizes = []
    for time, node in rows:
        sizes.append(rng.exponential(3 if node == "a" else 1))
        if node == "a":
            for child, mean in (("a", 0.3), ("b", 0.2 * sizes[-1])):
                rows += [(time + lag, child) for lag in rng.exponential(0.25, rng.poisson(mean))]
    return pd.DataFrame(rows, columns=["time", "node"]).assign(size=sizes).query("time < @END")


FULL = (
    "node ~ Periodic(10, bins=2) + Trend(df=1) + temp + C(holiday)"
    " + Exp(node, decay=4) + Exp(node, decay=4):size"
)


@pytest.fixture(scope="module")
def table():
    return branching()


@pytest.fixture(scope="module")
def full(table):
    return hr.HawkesLS.from_formula(FULL, table, start=0, end=END, exog=weather().loc[:END]).fit()


@both_models
def test_simulated_coefficients_are_recovered(kind, table):
    res = kind.from_formula(FULL, table, start=0, end=END, exog=weather()).fit()
    assert list(res.params["a"].index) == [
        "Intercept",
        "Periodic(10, bins=2)[T.5]",
        "Trend(df=1)[T.1]",
        "temp",
        "C(holiday)[T.True]",
        *(f"Exp(decay=4){mark}[{source}]" for source in "ab" for mark in ("", ":size")),
    ]
    baseline = [0.1, 0.4, 0.3, 0.02, -0.2]
    truth = np.r_[baseline, 0.3, 0, 0, 0, baseline, 0, 0.2, 0, 0]
    assert ((res.debiased - truth).abs() < 3.3 * res.bse).all()
    assert ((res.params - truth).abs() < 3.3 * res.bse).all()
    assert res.adjacency.loc["b", "a"] == pytest.approx(0.6, abs=0.05)
    assert res.test_fit().pvalue.min() > 0.01
    assert set(res.edges(0.01).source) == {"a"}


def test_stability_counts_the_mean_mark(table):
    res = hr.HawkesLS.from_formula("~ Exp(decay=4):size", table).fit(0, 0)
    assert res.spectral_radius == pytest.approx(res.tensor.item() * table["size"].mean())


def test_forecasts_ask_for_future_exog_and_resample_marks(full, table):
    with pytest.raises(ValueError, match=r"not known after 3000.*exog="):
        full.forecast(20)
    future = pd.DataFrame({"temp": [30.0, 10.0], "holiday": [False, True]}, [END + 2, END + 13])
    ahead = full.forecast(20, steps=4, exog=future)
    runs = full.simulate(20, n_sims=3000, exog=future, seed=0)
    counts = runs.groupby([(runs.time - END) // 5, "node"]).size() / 3000
    assert (ahead.mean_se == 0).all()
    assert_allclose(counts, ahead["mean"], rtol=0.04)
    assert ahead["mean"][2] > 2 * ahead["mean"][4] / 1.5
    assert runs["size"].isin(table["size"]).all()
    assert_allclose(runs.groupby("node")["size"].mean(), table.groupby("node")["size"].mean(), 0.02)


@pytest.mark.parametrize("kernel", ["Exp(node, decay=4)", "Step(node, edges=[0, 0.5])"])
def test_a_large_mark_in_the_past_raises_the_forecast(table, kernel):
    res = hr.HawkesLS.from_formula(f"node ~ {kernel}:size", table).fit(1, 0)
    past = pd.DataFrame({"time": [0.0], "node": "a", "size": 100.0})
    inhibited = pickle.loads(pickle.dumps(res))
    vars(inhibited._parameters)["inhibits"] = True  # This selects thinning.
    means = [fit.forecast(1, past, n_sims=2000)["mean"] for fit in (res, inhibited)]
    assert means[0][1] > 0.9 * 100 * res.tensor[1, 0, 0]
    assert_allclose(*means, rtol=0.05)


@pytest.mark.parametrize("method", ["cluster", "thinning"])
def test_the_fitted_process_simulates_what_it_scores(full, method):
    new = full.process.simulate(END, seed=1, method=method)
    assert list(new) == ["time", "node", "size"]
    assert full.test_fit(new, start=0, end=END).pvalue.min() > 0.005
    again = hr.HawkesLS.from_formula(FULL, new, start=0, end=END, exog=weather()).fit(0, 0)
    assert ((again.debiased - full.params).abs() < 3.5 * again.bse).all()


def test_the_slope_of_a_trend_enters_an_exact_forecast(table):
    res = hr.HawkesLS.from_formula(
        "node ~ Trend(df=3) + Exp(node, decay=4)", table, start=0, end=END
    )
    res = res.fit(1e6, 0)
    times = np.arange(500.5, 3500)
    ahead = res.forecast(3000, start=500, n_sims=0)
    assert_allclose(ahead["mean"], res.baseline_at(times).sum(), rtol=1e-6)
    assert_allclose(res.baseline_at(END), res.baseline_at(2 * END))


def test_new_data_reuse_the_fitted_means_knots_and_levels(table):
    sided = table.assign(side=np.where(table.index % 3, "buy", "sell"))
    formula = "node ~ center(temp) + bs(temp, df=4) + Exp(node, decay=4):C(side):I(size / size0)"
    size0 = 2.0
    res = hr.HawkesLS.from_formula(formula, sided, start=0, end=END, exog=weather()).fit(1, 0)
    size0 *= 2
    times, early = np.linspace(1, 20, 30), sided[sided.time < 20]
    assert_allclose(
        res.intensity(times, early, exog=weather()[["temp"]].head(3)), res.intensity(times)
    )
    assert np.isfinite(res.score(early[early.side == "buy"]))
    assert res.params["a"].isna().sum() == 1  # The spline repeats the line.
    with pytest.raises(ValueError, match=r"side has the level 'Buy'.*did you mean 'buy'"):
        res.score(early.assign(side="Buy"))


@both_models
def test_a_curve_in_a_covariate_may_dip(kind):
    rng, exog = np.random.default_rng(0), weather()
    times = rng.uniform(0, END, 5 * END)
    temp = exog.temp.to_numpy()[(times // 7).astype(int)]
    table = pd.DataFrame(
        {"time": times[rng.uniform(0, 5, len(times)) < 0.3 + 0.03 * (temp - 19) ** 2]}
    )
    res = kind.from_formula("~ temp + I(temp**2) + Exp(decay=4)", table, exog=exog).fit(0, 0)
    assert_allclose(res.params[:3], [0.3 + 0.03 * 19**2, -0.06 * 19, 0.03], rtol=0.08)


@both_models
@pytest.mark.filterwarnings("ignore:The log has 1 silence")
def test_a_baseline_never_goes_negative(kind):
    table = poisson(2, 400, seed=0)
    table = table[(table.time % 4 >= 1) & (table.time > 150)]
    res = kind.from_formula(
        "node ~ Periodic(4, bins=4) + Trend(df=2) + Exp(node, decay=1)", table, start=0
    ).fit()
    coefs = res.params[0]
    assert coefs.iloc[0] + min(0, *coefs.iloc[1:4]) + min(0, *coefs.iloc[4:6]) > -1e-9
    assert np.isfinite(res.llf)


@pytest.mark.parametrize("term", ["Periodic(5, bins=3)", "Trend(df=2)", "C(g)", "C(g):Trend(df=1)"])
def test_without_an_intercept_a_category_keeps_all_its_levels(frame, term):
    table = frame.assign(g=frame.index % 2)
    fits = [
        hr.HawkesLS.from_formula(
            f"node ~ {start} {term} + Exp(node, decay=1)", table, groups="g"
        ).fit(1, 0)
        for start in ("", "0 +")
    ]
    assert ["Intercept" in fit.params[0] for fit in fits] == [True, False]
    assert len(fits[0].params) == len(fits[1].params)
    assert fits[0].llf == pytest.approx(fits[1].llf)
    assert_allclose(fits[0].edges().z, fits[1].edges().z, rtol=1e-5)


def test_a_constant_covariate_is_left_out_as_in_r(frame, fitted):
    model = hr.HawkesLS.from_formula(
        "node ~ dose + Exp(node, decay=[1, 8])", frame.assign(dose=5), start=0, end=1500
    )
    res = model.fit()
    assert res.params[:, "dose"].isna().all()
    assert_allclose(res.params.dropna(), fitted.params, atol=1e-7)
    assert "repeating earlier terms: 1 term (first: dose)" in " ".join(str(res.summary()).split())


def test_covariates_by_group_and_exog_by_group():
    doses = {"x": 1.0, "y": 2.0, "z": 4.0}
    table = pd.concat(
        [
            poisson(1, 900, n, 0.5 * dose).assign(g=g, dose=dose)
            for n, (g, dose) in enumerate(doses.items())
        ]
    )
    exog = pd.DataFrame({"time": -1, "g": [*doses, "unused"], "level": [*doses.values(), 9]})
    arguments = {"groups": "g", "start": 0, "end": 900}
    own = hr.HawkesMLE.from_formula("~ 0 + dose + Exp(decay=2)", table, **arguments).fit()
    given = hr.HawkesMLE.from_formula(
        "~ 0 + level + Exp(decay=2)", table, exog=exog, **arguments
    ).fit()
    assert own.params.iloc[0] == pytest.approx(0.5, abs=0.03)
    assert_allclose(own.params, given.params)
    assert own.simulate(5, seed=0).groupby("g").dose.first().to_dict() == doses


@pytest.mark.parametrize("zone", ["Europe/Paris", "Australia/Lord_Howe", "Asia/Kathmandu", None])
@pytest.mark.parametrize("resolution", ["s", "ns"])
def test_cycles_follow_the_wall_clock(zone, resolution):
    minutes = pd.date_range("2024-03-20", "2024-11-05", freq="min", tz=zone, unit=resolution)
    sample = minutes[np.random.default_rng(0).random(len(minutes)) < 0.002 * (1 + minutes.hour)]
    model = hr.HawkesLS.from_formula(
        "~ 0 + Periodic('1D', bins=24) + Exp(scale='1h')",
        pd.DataFrame({"time": sample}),
        start=minutes[0],
        end=minutes[-1],
        unit="min",
    )
    res = model.fit(1e9, 0)
    rates = np.bincount(sample.hour) / np.bincount(minutes.hour)
    assert_allclose(res.params[:24], rates, rtol=1e-6)
    assert res.params["all"].index[9] == "Periodic('1D', bins=24)[09:00]"
    later = pd.date_range("2025-03-29", periods=300, freq="47min", tz=zone)
    assert_allclose(res.baseline_at(later)["all"], rates[later.hour], rtol=1e-6)


def test_a_week_begins_on_monday():
    days = pd.date_range("2024-01-03", periods=700, freq="7h")
    formula = "~ 0 + Periodic('7D', bins=7) + Exp(scale='1D')"
    res = hr.HawkesLS.from_formula(
        formula, pd.DataFrame({"time": days[days.day_of_week != 5]})
    ).fit(1e9, 0)
    assert list(res.params["all"][:7].index[res.params[:7] < 1e-15]) == [
        "Periodic('7D', bins=7)[Sat 00:00]"
    ]


def test_a_shared_cycle_makes_false_edges_until_it_is_modelled():
    assert cycles.false_edges("node ~ Exp(node)", seed=0, l1=2, trace=0)["edges"] > 5
    formula = cycles.CYCLE.format(", scale=['5min', '1h']")
    assert (
        sum(cycles.false_edges(formula, seed, l1=2, trace=0)["any edge"] for seed in range(20)) <= 2
    )


@both_models
def test_chosen_targets_and_sources(kind, frame):
    table = frame.assign(node=np.array(list("abcd"))[frame.node])
    arguments, chosen = {"start": 0, "end": 1500}, ["a", "c"]
    res = kind.from_formula("node['b'] ~ Exp(node[chosen], decay=[1, 8])", table, **arguments).fit(
        0, 0
    )
    mask = pd.DataFrame(False, list("abc"), list("abc"))
    mask.loc["b", chosen] = True
    square = kind.from_formula(
        "node ~ Exp(node, decay=[1, 8])", table[table.node != "d"], **arguments
    )
    same = square.fit(0, 0, mask=mask)

    assert (list(res.targets), list(res.sources), res.tensor.shape) == (["b"], chosen, (1, 2, 2))
    assert_allclose(res.adjacency, same.adjacency.loc[["b"], chosen], atol=1e-6)
    assert_allclose(res.bse, same.bse["b"].dropna(), rtol=1e-3)
    assert_allclose(res.resid, same.resid[table.node == "b"], atol=1e-5)
    assert res.nobs == len(res.resid) == len(res.parents()) == res.test_fit().nobs.sum()
    assert res.objective == pytest.approx(res.model.loss(res.baseline, res.tensor))
    assert res.score(table) == res.llf
    assert len(res.edges()) == 2
    assert res.weights.l1.shape == res.bounds.entry.shape == (1, 2, 2)
    assert_allclose(res.model.fit(1, 0, weights=res.weights, mask=[[True, False]]).adjacency.c, 0)
    assert "of 2" in str(res.model.fit().summary())
    for name in ("adjacency", "network", "kernels", "intensity", "weights"):
        assert getattr(res, f"plot_{name}")(Figure().subplots()).has_data()
    with pytest.raises(ValueError, match="'a' is a source but not a target"):
        res.forecast(1)


def test_terms_with_their_own_sources_and_marks(table):
    table = table.assign(**{"order size": table["size"].where(table.node == "a")})
    formula = "node ~ Exp(node, decay=1) + Exp(node['a']):`order size`"
    res = hr.HawkesLS.from_formula(formula, table).fit()
    assert res.nobs == len(table)
    assert not res.tensor[:, 1, 1:].any()
    assert not res.params["b"].index.str.endswith("size`[b]").any()
    assert res.adjacency.loc["b", "a"] == pytest.approx(0.6, abs=0.1)


def test_marks_from_the_caller_s_scope(table):
    weights, halve = table["size"].to_numpy(), lambda values: values / 2
    fits = [
        hr.HawkesLS.from_formula(f"node ~ Exp(node, decay=4):{mark}", table).fit(1, 0)
        for mark in ("size", "weights", "halve(size)")
    ]
    assert_allclose(fits[0].tensor, fits[1].tensor)
    assert_allclose(halve(fits[2].tensor), fits[0].tensor)
    assert len(weights) == fits[1].nobs


def test_rows_without_their_mark_are_dropped_with_a_warning(table):
    holed = table.assign(size=table["size"].mask(table.index < 6))
    with pytest.warns(hr.DataWarning, match="6 in mark column 'size'"):
        model = hr.HawkesLS.from_formula("node ~ Exp(node, decay=4):log(1 + size)", holed)
    assert model.events.nobs == len(table) - 6


@pytest.mark.parametrize(
    ("right", "exog", "message"),
    [
        ("Exp(node):sise", None, r"term sise uses 'sise'.*did you mean 'size'"),
        ("Exp(node):I(exp(sise))", None, r"I\(exp\(sise\)\).*did you mean 'size'"),
        ("Exp(node):lgo(size)", None, "unknown function 'lgo'; did you mean 'log'"),
        ("Exp(node):center(size)", None, r"center\(size\) is negative in .* rows \(first: row"),
        ("Exp(node):log(0 * size)", None, "missing or infinite"),
        ("Exp(node):text", None, "numbers stored as text"),
        ("Exp(node):C(size)", None, "limit is 50"),
        ("Exp(node):Trend(df=2)", None, "not by Trend"),
        ("Exp(node['A'])", None, "no node 'A'; did you mean 'a'"),
        ("Exp(node[[]])", None, "is empty"),
        ("Expo(node)", None, "unknown kernel 'Expo'; did you mean 'Exp'"),
        ("Exp(node) + periodic(5)", None, "did you mean 'Periodic'"),
        ("Exp(node) + Periodic(5, bin=3)", None, "did you mean 'bins'"),
        ("Exp(node) + Periodic()", None, "needs period="),
        ("Exp(node) + Periodic('1 month')", None, "must be a time span"),
        ("Exp(node) + Periodic(1e-9)", None, "limit is 10,000,000"),
        ("Exp(node) + Periodic(5, bins=99):Periodic(777, bins=99)", None, "limit is 2,000"),
        ("Exp(node) + Trend(df=2) + Trend(df=3)", None, "two different Trend"),
        ("Exp(node) + Trend(knots=[9, 5])", None, "must rise"),
        ("Exp(node) + size", None, r"size varies within the table.*exog=.*as a mark"),
        ("Exp(node) + tmp", weather(), "did you mean 'temp'"),
        ("Exp(node)", weather(), "no term uses"),
        ("Exp(node) + lag(temp)", weather(), "shift the column"),
        ("Exp(node) + temp", weather()[3:], "no row at or before"),
        ("Exp(node) + temp", weather().iloc[[0, 1, 1]], "two rows for the time 7"),
        ("Exp(node) + temp", weather().mask(weather().temp > 29), "'temp' is missing in"),
        (
            "Exp(node) + temp",
            weather().set_axis(pd.to_datetime(weather().index)),
            "holds datetimes",
        ),
        ("0 + Exp(node) + center(temp)", weather(), "keep the intercept"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_name_the_cause(table, right, exog, message):
    with pytest.raises(ValueError, match=message):
        hr.HawkesLS.from_formula(f"node ~ {right}", table.assign(text="1.5"), exog=exog)


def test_a_marked_kernel_serves_only_its_own_fit(full):
    with pytest.raises(ValueError, match="only its own fit"):
        hr.HawkesProcess(full.baseline, full.tensor, full.kernel)


def test_saved_terms_work_on_new_rows(full, table, tmp_path):
    full.save(tmp_path / "fit")
    for loaded in (hr.load(tmp_path / "fit"), pickle.loads(pickle.dumps(full))):
        assert str(loaded.summary()) == str(full.summary())
        new = table.head(300).assign(size=1.234)
        assert loaded.score(new) == full.score(new)
        assert loaded.forecast(9, exog=weather()).equals(full.forecast(9, exog=weather()))
        assert loaded.simulate(9, exog=weather(), seed=0).equals(
            full.simulate(9, exog=weather(), seed=0)
        )


@pytest.mark.parametrize("mark", ["noted(size)", "I(size.clip(0, 9))", "I(size.map(abs))"])
def test_arbitrary_python_in_a_file_runs_only_with_trust(table, tmp_path, mark):
    calls = []

    def noted(values):
        calls.append(len(values))
        return values

    res = hr.HawkesLS.from_formula(f"node ~ Exp(node, decay=4):{mark}", table).fit(1, 0)
    res.save(path := tmp_path / "fit")
    new, before = table.head(50).assign(size=1.234), len(calls)
    loaded = hr.load(path)
    assert loaded.score(table) == res.llf
    assert loaded.forecast(1).equals(res.forecast(1))
    with pytest.raises(ValueError, match="trusted=True"):
        loaded.score(new)
    loaded.save(path)
    assert len(calls) == before
    assert hr.load(path, trusted=True).score(new) == res.score(new)
