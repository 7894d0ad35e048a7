"""Simulation and prediction of the next event, against the definition and against each other."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import hawkesreg as hr

from .definition import EXOG, MODELS, Definition, make_model, messy_log

pytestmark = pytest.mark.filterwarnings("ignore::hawkesreg.DataWarning")
KERNELS = {
    "exponentials": hr.Exp([1, 6]),
    "erlang": hr.Erlang([3, 8], [3, 2]),
    "steps": hr.Step([0, 0.3, 1]),
    "last": hr.Last(scale=[0.5, np.inf]),
    "mixed": hr.Kernel(lambda t: t * (2 - t), 2) + hr.PowerLaw(0.2, 0.9, support=5),
}
TENSOR = np.array([[[-0.8, 0.2], [0.3, -0.5]], [[0.4, 0.1], [-0.2, -0.9]]])


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("link", ["softplus", "log"])
def test_simulated_events_pass_time_rescaling(name, link):
    process = hr.HawkesProcess([0.5, 0.2], TENSOR / (1 + (link == "log")), KERNELS[name], link=link)
    table = process.simulate(4000, seed=0)
    assert process.test_fit(table).pvalue.min() > 0.002
    wrong = hr.HawkesProcess([0.5, 0.2], TENSOR / 4, KERNELS[name], link=link)
    assert wrong.test_fit(table).pvalue.min() < 1e-4


@pytest.fixture(scope="module", params=[list(MODELS)[k] for k in (1, 2, 6, 7)])
def right(request):
    return request.param


@pytest.mark.parametrize("tick", [0.0, 0.25])
@pytest.mark.parametrize("link", ["identity", "softplus"])
def test_the_next_event_is_as_its_definition_and_its_simulations_say(right, link, tick):
    table = messy_log(tick=tick)
    res, truth = (
        make_model(right, table, link=link, tick=tick).fit(0.3, 0, baseline_floor=3),
        Definition(MODELS[right], table, tick),
    )
    found, point = res.predict_next(), (link, res.baseline.to_numpy(), res.tensor)
    assert found.index.equals(truth.events.index.rename(None))
    assert_allclose(found[[0, 1]].sum(axis=1), 1)
    event = next(e for e in truth.events.itertuples() if e.g == 1 and 6.6 < e.time < 10)
    last = table.time[(table.g == 1) & (table.time < event.time)].max()

    def rates(time):
        return truth.rates(*point, 1, time, until=last)

    if tick:
        each = np.array([rates(last + tick * m) for m in range(1, 400)])
        alive = np.exp(-tick * np.r_[0, each.sum(axis=1).cumsum()])
        expected = [tick * alive.sum(), *(-np.diff(alive) / each.sum(axis=1) @ each)]
    else:
        state = np.zeros(4)
        for low, high in zip(knots := truth.knots(1, last, last + 100), knots[1:], strict=False):
            inside = lambda t, a=low, b=high: rates(np.clip(t, a + 1e-10, b - 1e-10))  # noqa: E731
            slopes = lambda t, y, f=inside: np.r_[f(t).sum(), np.exp(-y[0]) * np.r_[1, f(t)]]  # noqa: E731
            state = integrate.solve_ivp(
                slopes, (low, high), state, "DOP853", rtol=1e-9, atol=1e-11
            ).y[:, -1]
        expected = state[1:]
    assert_allclose(found.loc[event.Index], expected, 2e-6)

    later = {"exog": EXOG} if "state" in right else {}
    runs = res.simulate(10, n_sims=3000, start=last, group=1, seed=0, **later).sample(
        frac=1, random_state=0
    )
    first = runs.sort_values("time", kind="stable").groupby("run", observed=True).first()
    if len(first) > 2995:
        assert abs((first.time - last).mean() - expected[0]) < 4 * first.time.sem() + 0.02
    assert abs((first.node == 0).mean() - expected[1]) < 0.035


def test_a_long_wait_on_a_fine_clock_and_a_node_named_wait():
    table = pd.DataFrame({"time": [0, 5000, 9000, 20_000], "node": ["wait", "b", "wait", "b"]})
    res = hr.HawkesMLE.from_formula("node ~ 1", table, ties="discrete", resolution=1).fit()
    found, rate = res.predict_next(), 4 / 20_001
    assert found.columns.tolist() == ["wait_", "b", "wait"]
    assert_allclose(found, np.tile([1 / -np.expm1(-rate), 0.5, 0.5], (4, 1)), 1e-7)


def test_without_a_baseline_the_next_event_may_never_come():
    process = hr.HawkesProcess([0.0], [[0.5]], hr.Exp(1))
    found = process.predict_next(pd.DataFrame({"time": [0.0, 1.0], "node": 0}), start=0)
    assert_allclose(found, [[np.inf, 0], [np.inf, -np.expm1(-0.5)]], 1e-6)


def test_a_cycle_is_followed_beyond_the_window():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 1, 300) + 2 * rng.integers(200, size=300))
    res = hr.HawkesMLE.from_formula(
        "~ Periodic(2, bins=2)", pd.DataFrame({"time": times}), start=0, end=400
    ).fit()
    table = pd.DataFrame({"time": [1.2, 1.3]})
    rate = 1.5
    cycles, within = np.exp(-rate) / -np.expm1(-rate), 1 / rate - np.exp(-rate) / -np.expm1(-rate)
    assert_allclose(res.predict_next(table).wait.iloc[1], 0.8 + 2 * cycles + within, 0.01)


def test_a_simulation_that_runs_away_stops():
    for kernel in (hr.Exp(1), hr.Step([0, 1])):
        with pytest.raises(ValueError, match=r"ran away|log link"):
            hr.HawkesProcess([0.0], [[1.0]], kernel, link="log").simulate(
                1000, seed=0, max_events=20_000
            )
    with pytest.raises(ValueError, match="explosive"):
        hr.HawkesProcess([0.0], [[1.5]], hr.Exp(1), link="softplus").simulate(1000, seed=0)
    with pytest.raises(ValueError, match="simulating about"):
        hr.HawkesProcess([0.0], [[-0.1]], hr.Exp(1), link="log").simulate(1e15)


def test_effects_that_cancel_do_not_stall_thinning():
    process = hr.HawkesProcess([0.0], [[[300, -301]]], hr.Exp([1, 0.999]), link="log")
    assert process.test_fit(process.simulate(3000, seed=0)).pvalue.min() > 0.01


def test_last_alone_is_a_markov_chain():
    rates = np.array([[0, 2, 0.5], [1, 0, 0.5], [3, 1, 0.0]])
    process = hr.HawkesProcess(np.full(3, 1e-3), rates, hr.Last(scale=np.inf))
    table = process.simulate(20_000, seed=0)
    table = table[table.time > table.time.iloc[5]]
    before, waits = table.node.shift()[1:], table.time.diff()[1:]
    assert stats.kstest(waits[before == 1] * 3.003, "expon").pvalue > 0.01
    moves = pd.crosstab(table.node[1:], before) / waits.groupby(before).sum()
    for kind in (hr.HawkesLS, hr.HawkesMLE):
        res = kind.from_formula("node ~ 0 + Last(node, scale=np.inf)", table).fit(0, 0)
        assert res.nobs == len(table) - 1
        assert_allclose(res.tensor[..., 0], moves, atol=1e-4)
        assert_allclose(
            res.adjacency, pd.crosstab(table.node[1:], before) / res.model.events.counts, atol=1e-3
        )
        assert_allclose(
            res.bse[2].to_numpy()[:2],
            np.sqrt(moves / waits.groupby(before).sum()).iloc[2, :2],
            0.02,
        )
        assert res.is_stable()
        assert (res.parents().parent == table.index[:-1]).all()
        with pytest.raises(ValueError, match="Last term"):
            _ = res.total_effects


@pytest.mark.parametrize(
    ("kind", "link"),
    [
        (hr.HawkesLS, "identity"),
        *((hr.HawkesMLE, link) for link in ("identity", "softplus", "log")),
    ],
)
def test_last_finds_what_exponentials_cannot(kind, link, tmp_path):
    tensor = np.zeros((3, 3, 2))
    tensor[[1, 2, 0], [0, 1, 2]] = [0.6, 1.0]
    table = hr.HawkesProcess(np.full(3, 0.1), tensor, hr.Last(scale=[0.3, np.inf])).simulate(
        1500, seed=0
    )
    plain, res = (
        kind.from_formula(f"node ~ Exp(node){more}", table, end=1100, link=link).fit()
        for more in ("", " + Last(node)")
    )
    assert res.information_gain(start=1100, end="last", against=plain) > 0.05
    assert "Last(scale=inf)" in str(res.summary(max_rows=30))
    res.save(tmp_path / "fit")
    assert hr.load(tmp_path / "fit").summary().as_text() == res.summary().as_text()


@pytest.fixture(scope="module")
def regimes():
    calm = hr.HawkesProcess([0.5], [[0.2]], hr.Exp(2)).simulate(3000, seed=0)
    wild = hr.HawkesProcess([1.0], [[0.6]], hr.Exp(2)).simulate(3000, seed=1)
    table = pd.concat([calm, wild.assign(time=wild.time + 3000)], ignore_index=True)
    return table, pd.DataFrame({"regime": ["calm", "wild"]}, index=[0.0, 3000.0])


@pytest.mark.parametrize(
    ("kind", "link"),
    [(hr.HawkesLS, "identity"), (hr.HawkesMLE, "identity"), (hr.HawkesMLE, "softplus")],
)
def test_forecasts_follow_the_regime(regimes, kind, link, tmp_path):
    table, exog = regimes
    res = kind.from_formula(
        "~ C(regime) + Exp():C(regime)", table, exog=exog, start=0, link=link
    ).fit()
    res.save(tmp_path / "fit")
    res = hr.load(tmp_path / "fit")
    means = [res.forecast(500, start=start, n_sims=100)["mean"].item() for start in (1000, 4000)]
    assert_allclose(means, [312, 1250], 0.08)
    again = pd.DataFrame({"regime": ["calm"]}, index=[5999.0])
    assert_allclose(res.forecast(500, exog=again, n_sims=100)["mean"], 312, 0.08)
    with pytest.raises(ValueError, match="pass its later rows"):
        res.forecast(500)


def test_each_regime_has_its_own_coefficient_and_error(regimes):
    table, exog = regimes
    both = hr.HawkesLS.from_formula(
        "~ C(regime) + Exp(decay=2):C(regime)", table, exog=exog, start=0
    ).fit(0, 0)
    for place, window in ((2, {"start": 0, "end": 3000}), (3, {"start": 3000})):
        alone = hr.HawkesLS.from_formula("~ Exp(decay=2)", table, **window).fit(0, 0)
        assert_allclose(both.params.iloc[place], alone.params.iloc[1], 1e-6)
        # The least variance is that at the mean rate, which is above that of the calm regime.
        assert 0.999 < both.bse.iloc[place] / alone.bse.iloc[1] < (1.35 if place == 2 else 1.001)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("Exp():I(level - 2)", "must be a finite number >= 0"),
        ("Exp():I(level * time)", "mixes columns"),
        ("Exp():Productivity(level)", "not of exog"),
    ],
)
def test_bad_regimes_are_refused(regimes, right, message):
    with pytest.raises(ValueError, match=message):
        hr.HawkesLS.from_formula(
            f"~ {right}", regimes[0], exog=regimes[1].assign(level=[1, 3]), start=0
        )


def test_a_column_of_both_tables_is_a_mark_with_a_warning(regimes):
    table = regimes[0].assign(regime="calm")
    with pytest.warns(hr.DataWarning, match="both data and exog"):
        hr.HawkesLS.from_formula("~ C(regime) + Exp():C(regime)", table, exog=regimes[1], start=0)


def test_a_forecast_may_start_within_a_log_whose_baselines_are_negative():
    process = hr.HawkesProcess([-1.0], [[-0.2]], hr.Exp(1), link="log")
    table = process.simulate(200, seed=0)
    within = process.forecast(50, table, start=100)
    assert_allclose(within["mean"], len(process.simulate(20_000, seed=1)) / 400, 0.05)


def test_one_event_has_a_prediction():
    process = hr.HawkesProcess([0.5, 1.5], np.zeros((2, 2)), hr.Exp(1))
    assert_allclose(
        process.predict_next(pd.DataFrame({"time": [3.0], "node": 0})), [[0.5, 0.25, 0.75]]
    )


def test_a_rare_explosive_regime_is_not_stable():
    calm = hr.HawkesProcess([0.5], [[0.2]], hr.Exp(2)).simulate(3000, seed=0)
    wild = hr.HawkesProcess([1.0], [[1.5]], hr.Exp(2)).simulate(5, seed=1, max_events=10**5)
    table = pd.concat([calm, wild.assign(time=wild.time + 3000)])
    exog = pd.DataFrame({"regime": ["calm", "wild"]}, index=[0.0, 3000.0])
    res = hr.HawkesMLE.from_formula("~ Exp(decay=2):C(regime)", table, exog=exog, start=0).fit(0)
    assert res.tensor.max() > 1
    assert not res.is_stable()
    assert res.spectral_radius < 1
    assert "most excitable" in " ".join(str(res.summary()).split())


def test_a_history_in_the_place_of_the_seed_is_named(regimes):
    with pytest.raises(TypeError, match="data="):
        hr.HawkesProcess([1.0], [[0.3]], hr.Exp(2)).simulate(5, regimes[0])
