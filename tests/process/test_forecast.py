"""Forecasts and simulated futures, given a past."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hawkesreg as hr
from benchmarks import calibration
from hawkesreg._design.profile import Profile
from hawkesreg._process import expectation
from hawkesreg._process.past import Past
from hawkesreg._process.simulation import Futures

from ..dictionaries import CASES, N_NODES, process_for
from ..samples import poisson, small_process

PAST = pd.DataFrame({"time": [-6, -1.1, -0.6, -0.6, -0.3, -0.05, 0], "node": [0, 1, 0, 0, 1, 0, 1]})


def renewal_equation(case, process, horizon=2, n_steps=4, n_cells=800):
    """Return expected counts by step, from the mean intensity on a fine grid."""
    step = horizon / n_cells
    middles = (np.arange(n_cells) + 0.5) * step

    def response(lags):
        return np.einsum("tjsk,jsk->tjs", case.values(lags), process.tensor)

    rates = np.tile(process.baseline.to_numpy(), (n_cells, 1))
    for time, source in PAST.itertuples(index=False):
        rates += response(middles - time)[:, :, source]
    halves = response(middles) * step / 2
    for i in range(n_cells):
        rates[i] += np.einsum("tjs,ts->j", halves[:i] + halves[1 : i + 1], rates[:i][::-1])
        rates[i] = np.linalg.solve(np.eye(N_NODES) - halves[0], rates[i])
    return rates.reshape(n_steps, -1, N_NODES).sum(axis=1) * step


@pytest.mark.parametrize("name", CASES)
def test_means_and_both_simulators_solve_the_renewal_equation(name):
    process = process_for(CASES[name], strength=0.9)
    expected = renewal_equation(CASES[name], process)
    ahead = process.forecast(2, PAST, steps=4, n_sims=20_000)
    smooth = name in ("exp", "erlang", "power law", "per pair")
    assert (ahead.mean_se == 0).all() == smooth
    assert (np.abs(ahead["mean"] - expected.ravel()) < 4 * ahead.mean_se + 0.002).all()

    latest, ends = PAST[::-1], np.array([2.0])
    past = Past(
        np.array([0, 7]),
        -latest.time.to_numpy(),
        latest.node.to_numpy(),
        np.zeros((7, 0)),
        np.arange(7),
    )
    baselines = Profile.constant(ends, process.baseline.to_numpy())
    schedule = baselines, Profile.constant(ends, np.ones(1))
    for method, n_runs in (("cluster", 20_000), ("thinning", 2000)):
        futures = Futures(process._parameters, past, schedule, ends, 0.0, None, method)
        counts = 0
        for batch in futures.batches(n_runs, np.random.default_rng(0)):
            draws = batch.draws
            counts += np.histogram2d(draws.times, draws.nodes, (4, 3), [(0, 2), (0, 3)])[0]
        assert (np.abs(counts / n_runs - expected) < 5 * np.sqrt(expected / n_runs) + 0.002).all()


def test_one_exponential_has_a_closed_form():
    mu, weight, decay, times = 0.4, 0.7, 3.0, np.array([0.2, 1.9, 2.4])
    process = hr.HawkesProcess([mu], [[weight]], hr.Exp(decay))
    ahead = process.forecast(50, pd.DataFrame({"time": times, "node": 0}), start=2.5, steps=5)
    now, level = mu + weight * decay * np.exp(-decay * (2.5 - times)).sum(), mu / (1 - weight)
    edges, rate = np.linspace(0, 50, 6), decay * (1 - weight)
    expected = np.diff(level * edges - (now - level) * np.expm1(-rate * edges) / rate)
    assert_allclose(ahead["mean"], expected, rtol=1e-12)
    assert_allclose(ahead.end, 2.5 + edges[1:])


def test_a_large_network_takes_a_series_to_the_same_means(monkeypatch, frame):
    dense = small_process().forecast(3, frame, steps=2, n_sims=0)
    monkeypatch.setattr(expectation, "_MOST_DENSE", 0)
    assert_allclose(small_process().forecast(3, frame, steps=2, n_sims=0)["mean"], dense["mean"])
    assert dense.lower.isna().all()


def test_time_scales_far_apart_reach_the_stationary_rate():
    process = hr.HawkesProcess([2.0], [[[0.3, 0.3]]], hr.Exp([1e4, 1e-2]))
    assert process.forecast(2e5, steps=2, n_sims=0)["mean"][1] == pytest.approx(5e5, rel=1e-6)


def test_poisson_intervals_are_its_quantiles():
    ahead = hr.HawkesProcess([3.0], [[0.0]], hr.Exp(1)).forecast(10, alpha=0.1, n_sims=40_000)
    assert (ahead.lower[0], ahead.upper[0]) == stats.poisson(30).interval(0.9)


def test_inhibition_from_the_past_silences_a_node():
    process = hr.HawkesProcess([0.0, 2.0], [[0.0, 0.0], [-50.0, 0.0]], hr.Step([0, 3]))
    past = pd.DataFrame({"time": [0.0], "node": [0]})
    means = process.forecast(4, past, start=1, steps=2).query("node == 1")["mean"]
    assert_allclose(means, [0, 4], atol=0.25)


def test_intervals_cover():
    def run(seed):
        process = calibration.six_nodes()
        return calibration.forecasts(hr.HawkesLS, process, 100, seed, l1=1, trace=0)

    assert 0.86 < calibration.average(run, 6)["covered"] < 0.96


@pytest.mark.parametrize("resolution", ["s", "ns"])
def test_datetimes_in_and_out(resolution):
    numbers = small_process().simulate(300, seed=0)
    origin = pd.Timestamp("2024-03-18 12:00", tz="Europe/Paris")
    dates = (origin + pd.to_timedelta(numbers.time, "h")).dt.as_unit(resolution)
    table = pd.DataFrame({"when": dates, "kind": np.array(list("abcd"))[numbers.node]})
    end = origin + pd.Timedelta("300h")
    model = hr.HawkesLS.from_formula("kind ~ Exp(kind, decay=1)", table, "when", end=end, unit="h")
    res = model.fit(1, 0)

    ahead = res.forecast("1D", steps=2)
    assert list(ahead.start.unique()) == [end, end + pd.Timedelta("12h")]
    assert str(ahead.end.dt.tz) == "Europe/Paris"
    assert ahead.equals(res.forecast(24, steps=2))
    futures = res.simulate(pd.Timedelta("1D"), n_sims=2000, seed=0)
    assert list(futures.columns) == ["when", "kind", "run"]
    assert futures.when.between(end, end + pd.Timedelta("24h")).all()
    assert_allclose(
        futures.groupby("kind").size() / 2000, ahead.groupby("node")["mean"].sum(), 0.03
    )
    assert np.isfinite(res.score(pd.concat([table, res.simulate("1D", seed=0)]), start=end))


def test_each_group_goes_on_from_its_own_end_and_past(frame):
    table = pd.concat([frame.assign(g="x"), frame[frame.time < 700].assign(g="y")])
    ends = {"x": 1500, "y": 700, "idle": 10}
    res = hr.HawkesLS(hr.Events.from_frame(table, groups="g", start=0, end=ends), hr.Exp(1)).fit(
        1, 0
    )
    ahead = res.forecast(2, n_sims=0).set_index("group")
    assert ahead.start.to_dict() == ends
    assert_allclose(ahead["mean"]["y"], res.process.forecast(2, frame, start=700)["mean"])
    assert_allclose(ahead["mean"]["idle"], res.process.forecast(2)["mean"])
    assert_allclose(ahead["mean"]["y"], res.forecast(2, group="x", start=700)["mean"])
    future = res.simulate(20, seed=0)
    assert (future.time - future.g.map(ends)).between(0, 20).all()


def test_an_explosive_process_warns_and_is_stopped():
    process = hr.HawkesProcess([1.0], [[2.0]], hr.Exp(1))
    with pytest.warns(RuntimeWarning, match="explosive"):
        assert process.forecast(1)["mean"][0] == pytest.approx(2 * np.expm1(1) - 1)
    with pytest.warns(RuntimeWarning), pytest.raises(ValueError, match="passed its limit"):
        process.forecast(100)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"horizon": -1}, ValueError, "horizon must be"),
        ({"horizon": "soon"}, ValueError, "time span"),
        ({"horizon": 1e15}, MemoryError, "shorter horizon"),
        ({"horizon": 1, "steps": 10**9}, MemoryError, "fewer steps"),
        ({"horizon": 1, "alpha": 90}, ValueError, "between 0 and 1"),
        ({"horizon": 1, "start": "last"}, ValueError, "must be a time"),
        ({"horizon": 1, "n_sims": 0}, ValueError, "no exact forecast"),
    ],
)
def test_bad_arguments(arguments, error, message):
    res = hr.HawkesLS(hr.Events.from_frame(poisson(2, 50, seed=0)), hr.Step([0, 1])).fit(1, 0)
    with pytest.raises(error, match=message):
        res.forecast(**arguments)


@pytest.fixture(scope="module")
def short_groups(frame):
    """150 groups, some without events, that each end at a time of their own."""
    table = frame.assign(g=frame.time // 10, time=frame.time % 10, size=1.0 + frame.index % 3)
    ends = dict(enumerate(np.random.default_rng(0).uniform(2, 10, 150)))
    return table[table.g % 40 != 7], ends


@pytest.mark.parametrize("clock", [{}, {"ties": "discrete", "resolution": 0.05}], ids=str)
@pytest.mark.parametrize(
    "terms", ["Erlang(node, decay=2, order=2)", "Exp(node, decay=1):size + Periodic(7, bins=3)"]
)
def test_groups_together_have_the_means_that_each_has_alone(
    monkeypatch, short_groups, terms, clock
):
    table, ends = short_groups
    model = hr.HawkesLS.from_formula(f"node ~ {terms}", table, groups="g", end=ends, **clock)
    res, options = model.fit(1, 0), {"steps": 2, "n_sims": 0, "start": 12}
    together = res.forecast(3.33, **options)
    for group in (0, 7, 88, 149):
        alone = res.forecast(3.33, group=group, **options)
        assert_allclose(together["mean"][together.group == group], alone["mean"], rtol=1e-10)
    monkeypatch.setattr(expectation, "_BLOCK", 2000)
    assert_allclose(res.forecast(3.33, **options)["mean"], together["mean"], rtol=1e-10)


@pytest.mark.parametrize("clock", [{}, {"ties": "discrete", "resolution": 0.25}], ids=str)
@pytest.mark.parametrize("thinning", [False, True])
def test_groups_simulated_together_keep_their_own_pasts_and_gaps(short_groups, clock, thinning):
    table, ends = short_groups
    formula = "node ~ Exp(node, decay=0.5):size + Periodic(7, bins=3)"
    res = hr.HawkesLS.from_formula(formula, table, groups="g", end=ends, **clock).fit(0, 0)
    start = {group: end + 1.5 * (group % 2) for group, end in ends.items()}
    exact = res.forecast(2, start=start, n_sims=0).set_index(["group", "node"])["mean"]
    vars(res._parameters)["inhibits"] = thinning  # The same process, by the other method.
    futures = res.simulate(2, start=start, n_sims=400, seed=0)
    counts = futures.groupby(["g", "node", "run"], observed=False).size().unstack().loc[exact.index]
    scores = [(counts.mean(axis=1) - exact) / counts.sem(axis=1)]
    if thinning:
        ahead = res.forecast(2, start=start, n_sims=400).set_index(["group", "node"])
        scores.append((ahead["mean"] - exact) / ahead.mean_se)
    for score in scores:
        assert abs(score.mean()) < 0.25
        assert 0.9 < score.std() < 1.1
    assert (futures.time - futures.g.map(start)).between(-0.25 * bool(clock), 2).all()


def test_each_group_is_silenced_by_its_own_past_alone():
    process = hr.HawkesProcess([0.0, 20.0], [[0.0, 0.0], [-500.0, 0.0]], hr.Step([0, 3]))
    groups = np.arange(90)
    table = pd.DataFrame({"time": 0.5, "node": groups % 3 == 0, "g": groups}).astype({"node": int})
    events = hr.Events.from_frame(table, groups="g", start=0, end=1)
    means = process.forecast(1, events, n_sims=20).query("node == 1")["mean"]
    assert np.array_equal(means > 0, groups % 3 == 0)


@pytest.mark.parametrize("n_sims", [1, 2, 7, 40, 1000])
def test_intervals_are_quantiles_of_the_simulated_futures(fitted, n_sims):
    counts = fitted.simulate(9, n_sims=n_sims, seed=0).groupby(["run", "node"], observed=False)
    for alpha in (0.05, 0.1, 0.5):
        ahead = fitted.forecast(9, alpha=alpha, n_sims=n_sims, seed=0)
        levels = [alpha / 2, 1 - alpha / 2]
        expected = np.quantile(counts.size().unstack(), levels, axis=0, method="inverted_cdf")
        assert_allclose([ahead.lower, ahead.upper], expected)
