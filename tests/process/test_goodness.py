"""The intensity, scores and residuals, on fitted and on new events."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import hawkesreg as hr
from benchmarks import calibration
from hawkesreg._data.events import log_of
from hawkesreg._process.sampled import intensity_along

from ..dictionaries import CASES, N_NODES, Brute, process_for
from ..paper import Window
from ..samples import as_events, poisson, small_process

WINDOWS = [
    Window([0.2, 0.9, 1.5, 1.5, 2.13, 2.6, 3.37, 4.7, 5.5], [0, 1, 0, 2, 1, 1, 0, 2, 0], 0.6, 4.7),
    Window([0.1, 0.45], [1, 0], 1.0, 3.0),
    Window([0.3, 1.07, 1.9], [2, 0, 1], 0.0, 2.5),
    Window([], [], 0.0, 2.0),
]


@pytest.mark.parametrize("inhibition", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_intensity_score_and_residuals_equal_brute_force(name, inhibition):
    case, rng = CASES[name], np.random.default_rng(0)
    tensor = rng.uniform(0, 0.4, (N_NODES, N_NODES, len(case.functions)))
    tensor[1, 0] *= -4 if inhibition else 1
    mu, coef = np.array([0.7, 0.9, 0.5]), tensor.transpose(0, 2, 1).reshape(N_NODES, -1)
    process, events = hr.HawkesProcess(mu, tensor, case.kernel), as_events(WINDOWS, N_NODES)
    brute = Brute(WINDOWS, case)

    times = [7.77, -1.0, 1.5, 2.31, 0.2]
    expected = [mu + np.einsum("tja,ja->tj", brute.H(w, times), coef) for w in WINDOWS]
    assert_allclose(process.intensity(times, events), np.maximum(np.vstack(expected), 0), 1e-6)
    assert_allclose(process.intensity(times, events, group=2), np.maximum(expected[2], 0), 1e-6)

    at_events, on_grid = brute.intensities(mu, coef)
    if (at_events > 0).all():
        error = 5e-3 if inhibition else 10 * case.error
        assert process.score(events) == pytest.approx(brute.log_likelihood(mu, coef), abs=error)
    else:
        with pytest.warns(hr.DataWarning, match=f"zero at {(at_events <= 0).sum()} event"):
            assert process.score(events) == -np.inf

    # Lay the windows end to end, ten units apart.
    grid = np.concatenate([10 * g + brute.rule(w)[0] for g, w in enumerate(WINDOWS)])
    last, waits = np.full(N_NODES, -1.0), []
    for time, j in [(10 * g + t, j) for g, w in enumerate(WINDOWS) for t, j in w.fitted()]:
        waits.append((brute.weights * (last[j] < grid) * (grid < time)) @ on_grid[:, j].clip(0))
        last[j] = time
    assert_allclose(
        intensity_along(process._parameters, log_of(events)).residuals(),
        waits,
        atol=5e-3 if inhibition else 1e-6,
    )


def test_residuals_follow_the_rows_of_the_table(frame, fitted):
    table = frame.sample(frac=1, random_state=0).rename(index=lambda row: f"row {row}")
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=[1, 8])", table, start=0, end=1500).fit()
    assert res.resid.index.equals(table.index)
    assert_allclose(res.resid[[f"row {row}" for row in frame.index]], fitted.resid, atol=1e-7)
    part = hr.HawkesLS.from_formula("node ~ Exp(node, decay=1)", table, start=5, end=900).fit(1, 0)
    assert part.resid.index.equals(table.index[table.time.between(5, 900)])


def test_the_tests_are_those_of_scipy_and_statsmodels(frame, fitted):
    row, waits = fitted.test_fit().loc[2], fitted.resid[frame.node == 2]
    assert row.nobs == len(waits)
    assert row.ks_pvalue == pytest.approx(stats.kstest(waits, "expon").pvalue)
    box = acorr_ljungbox(1 - np.exp(-waits), lags=[10]).iloc[0]
    assert (row.lb_stat, row.lb_pvalue) == pytest.approx((box.lb_stat, box.lb_pvalue))


@pytest.mark.parametrize("name", ["exp", "steps", "power law"])
def test_known_parameters_are_rejected_at_the_nominal_rate(name):
    process = process_for(CASES[name])
    tests = [process.test_fit(process.simulate(300, seed), start=0) for seed in range(60)]
    assert 0.015 < (pd.concat(tests).pvalue < 0.05).mean() < 0.09


def test_short_groups_do_not_shorten_the_waits():
    process, rng = small_process(), np.random.default_rng(0)
    runs = [process.simulate(1.5, rng) for _ in range(600)]
    table = pd.concat(runs, keys=range(600), names=["g"])
    events = hr.Events.from_frame(table, groups="g", start=0, end=dict.fromkeys(range(600), 1.5))
    assert process.test_fit(events).pvalue.min() > 0.01


def test_a_right_model_passes_and_a_wrong_kernel_fails(fitted):
    assert fitted.test_fit().pvalue.min() > 0.01
    wrong = calibration.goodness(hr.HawkesLS, calibration.DELAYED, hr.Exp(1), seed=0)
    assert wrong["nodes rejected"] == 1


def test_dependence_is_found_where_the_law_of_the_waits_is_right():
    waits = np.random.default_rng(0).exponential(size=(40, 25))
    table = pd.DataFrame({"time": np.sort(waits).cumsum(), "node": 0})
    row = hr.HawkesProcess([1.0], [[0.0]], hr.Exp(1)).test_fit(table, start=0).iloc[0]
    assert row.ks_pvalue > 0.05
    assert row.pvalue < 1e-10


def test_a_coarse_clock_is_named():
    table = poisson(1, 2000, seed=0).round()
    with pytest.warns(hr.DataWarning, match="too coarse to test 1 node"):
        found = hr.HawkesProcess([1.0], [[0.0]], hr.Exp(1)).test_fit(table)
    assert found.tied[0] == pytest.approx(table.time.duplicated().mean())


def test_scores_add_up_over_time_and_beat_poisson(frame, fitted):
    assert fitted.score() == fitted.score(frame.sample(frac=1, random_state=0)) == fitted.llf
    parts = fitted.score(frame, end=700) + fitted.score(frame, start=700)
    assert parts == pytest.approx(fitted.llf)
    counts = frame.node.value_counts()
    assert fitted.llnull == pytest.approx((counts * np.log(counts / 1500) - counts).sum())
    assert fitted.information_gain() == pytest.approx((fitted.llf - fitted.llnull) / len(frame))
    new = small_process().simulate(1500, seed=9)
    assert fitted.information_gain(new) == pytest.approx(fitted.information_gain(), rel=0.2)
    assert fitted.process.score(new) == fitted.score(new)


def test_new_data_is_read_by_label_and_may_lack_nodes(frame):
    names = np.array(["d", "c", "b", "a"])
    table = frame.assign(node=names[frame.node])
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=[1, 8])", table).fit(1, 0)
    some = table[table.node.isin(["b", "d"])].head(50)
    backwards = some.assign(node=pd.Categorical(some.node, ["z", "d", "b"]))
    coded = some.assign(node=res.nodes.get_indexer(some.node))
    plain = hr.HawkesProcess(res.baseline.to_numpy(), res.tensor, res.kernel)
    assert res.score(some) == res.score(backwards) == plain.score(coded)
    with pytest.raises(ValueError, match=r"50 events on nodes .* \(first: 'B'\); did you mean 'b'"):
        res.score(some.assign(node="B"))


@pytest.mark.parametrize("resolution", ["s", "ms", "ns"])
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_the_intensity_takes_and_gives_datetimes(resolution, zone):
    seconds = poisson(2, 5000, seed=0, rate=0.1).round()
    origin = pd.Timestamp("2024-03-31 01:30", tz=zone)
    dates = (origin + pd.to_timedelta(seconds.time, "s")).dt.as_unit(resolution)
    dated = hr.HawkesLS.from_formula(
        "node ~ Exp(node, decay=6)", seconds.assign(time=dates), unit="min"
    )
    res, offsets = dated.fit(0, 0), np.array([seconds.time[9], seconds.time[9] + 0.25, 4000.5])
    times = origin + pd.to_timedelta(offsets, "s")
    expected = res.process.intensity(offsets / 60, seconds.assign(time=seconds.time / 60))
    for given in (times, list(times), times.tz_localize(None), times.astype(str)):
        found = res.intensity(given)
        assert_allclose(found, expected, rtol=1e-9)
        assert (found.index == times).all()


def test_a_later_change_to_the_table_does_not_reach_the_fit():
    times = np.cumsum(np.random.default_rng(0).exponential(size=200))
    table = pd.DataFrame({"time": times}, copy=False)
    res = hr.HawkesLS.from_formula("~ Exp(decay=1)", table).fit(0, 0, positive=False)
    before = res.intensity(50.0)
    times += 7
    assert res.intensity(50.0).equals(before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.intensity(["2020-01-01"]), "holds datetimes, but .* numbers"),
        (lambda res: res.intensity([1, np.nan]), "missing"),
        (lambda res: res.intensity([[1, 2]]), "flat list"),
        (lambda res: res.intensity(1, group="a"), "have no groups"),
        (lambda res: res.score(pd.DataFrame({"t": [1], "node": [0]})), "'time' is not in data"),
        (
            lambda res: res.score(pd.DataFrame({"time": ["2020-01-01"], "node": [0]})),
            "fitted on numbers",
        ),
        (lambda res: res.information_gain(start=2000, end=2001), "no event lies"),
    ],
)
def test_bad_arguments(fitted, call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted)


def test_dropped_duplicates_are_named_as_a_cause_of_rejection():
    table = hr.HawkesProcess([0.03], [[0.5]], hr.Exp(scale=300)).simulate(80_000, seed=0)
    table = table.assign(time=table.time // 1)
    whole, thinned = (
        hr.HawkesMLE.from_formula("~ Exp(scale=300)", each).fit()
        for each in (table, table.drop_duplicates())
    )
    assert whole.test_fit().pvalue.item() > 0.05
    n_dropped = table.duplicated().sum()
    with pytest.warns(hr.DataWarning, match="no tick holds two events") as caught:
        thinned.test_fit()
    assert abs(int(str(caught[0].message).split("about ")[1].split()[0]) - n_dropped) < 30
