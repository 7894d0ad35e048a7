"""Several observation windows, given or found, and forecasts beyond the data."""

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from benchmarks import clocks
from hawkesreg._support.runner import Runner

from ..dictionaries import CASES, N_NODES, process_for
from ..distributed.test_distributed import assert_same, partitioned
from ..samples import poisson

WINDOWS = pd.DataFrame({"start": [1.5, 9.0, 14.2, 20.0], "end": [7.0, 14.0, 14.21, 29.0]})
FORMULA = "node ~ Exp(node, scale=['10min', '5h'])"
ORIGIN = pd.Timestamp("2024-03-18", tz="Europe/Paris")
both_models = pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])


def month(seed=0, n=6000):
    """Three independent nodes for thirty days, across a change to summer time."""
    rng = np.random.default_rng(seed)
    times = ORIGIN + pd.to_timedelta(np.sort(rng.uniform(0, 30, n)), "D")
    return pd.DataFrame({"time": times, "node": rng.choice(list("abc"), n)})


def with_outage(table):
    return table[~table.time.between(ORIGIN + pd.Timedelta("10D"), ORIGIN + pd.Timedelta("17D"))]


def office_hours(table):
    return table[table.time.dt.hour.between(9, 16) & (table.time.dt.day_of_week < 5)]


@both_models
@pytest.mark.parametrize("name", CASES)
def test_windows_equal_realizations_with_the_same_history(kind, name):
    """A copy of the log for each window sees the same past, so it must give the same sums."""
    case = CASES[name]
    table = process_for(case).simulate(30, seed=0)
    copies = pd.concat([table.assign(g=g) for g in WINDOWS.index])
    models = [
        kind(events, case.kernel)
        for events in (
            hr.Events.from_frame(table, windows=WINDOWS),
            hr.Events.from_frame(copies, groups="g", start=WINDOWS.start, end=WINDOWS.end),
        )
    ]
    fits = [model.fit(1, 0) for model in models]
    assert_allclose(*(fit.params for fit in fits), rtol=1e-5, atol=1e-8)
    assert fits[0].llf == pytest.approx(fits[1].llf, rel=1e-6)
    assert_allclose(*(fit.resid.sort_index() for fit in fits), rtol=1e-5, atol=1e-8)
    assert_allclose(*(fit.bounds.operator for fit in fits), rtol=0.01)
    if case.kernel.mean_delay.ndim > 1:  # Each target then has an inverse of its own.
        return
    inverse = np.eye(N_NODES * len(case.functions) + 1)
    scatters = (m._problem.statistics.scatter(len(inverse), None, Runner()) for m in models)
    assert_allclose(*(scatter.influences(inverse)[0] for scatter in scatters), rtol=1e-6, atol=1e-9)


def test_terms_are_needed_and_integrated_only_where_observed():
    table = poisson(2, 400, seed=0).assign(size=lambda rows: 1 + rows.index % 3)
    days = pd.DataFrame({"start": np.arange(0, 400, 10.0), "end": np.arange(6, 400, 10.0)})
    formula = "node ~ Periodic(10, bins=5) + Trend(df=2) + Exp(node, decay=0.3):size"
    copies = pd.concat([table[table.time <= end].assign(g=g) for g, end in days.end.items()])
    res = hr.HawkesLS.from_formula(formula, table, windows=days).fit(0, 0)
    same = hr.HawkesLS.from_formula(
        formula, copies, groups="g", start=days.start, end=days.end
    ).fit(0, 0)
    assert len(res.params[0]) == 3 + 2 + 2
    assert_allclose(res.params, same.params, atol=1e-6)


def test_windows_are_sorted_joined_and_cut_to_start_and_end():
    table = poisson(1, 20, seed=0, rate=3).assign(g=lambda rows: np.where(rows.index % 2, "a", "b"))
    given = pd.DataFrame(
        [
            ("b", 12, 20),
            ("a", 0, 4),
            ("a", 3, 6),
            ("b", 1, 5),
            ("a", 6, 8),
            ("c", 2, 3),
            ("d", 19, 20),
        ],
        columns=["g", "start", "end"],
    )
    events = hr.Events.from_frame(table, groups="g", windows=given, start=0.5, end=15)
    expected = [["a", 0.5, 8], ["b", 1, 5], ["b", 12, 15], ["c", 2, 3], ["d", 15, 15]]
    assert events.windows.to_numpy().tolist() == expected
    inside = sum((table.g == g) & table.time.between(a, b) for g, a, b in expected)
    assert (events.nobs, events.duration) == (inside.sum(), 15.5)
    assert hr.Events.from_frame(table, windows=[(0, 5), (6, 8)]).duration == 7
    assert hr.Events.from_frame(table, start=0, end=20).windows.to_numpy().tolist() == [[0, 20]]


def test_an_unobserved_group_has_no_ticks():
    table = pd.DataFrame({"time": np.arange(200) % 100, "node": 0, "g": np.arange(200) // 100})
    given = pd.DataFrame({"g": [0, 1], "start": [0, 70], "end": [99, 99]})
    assert hr.Events.from_frame(table, groups="g", windows=given, end=49).duration == 50


@pytest.mark.parametrize(
    ("windows", "error", "message"),
    [
        ("automatic", ValueError, "did you mean 'auto'"),
        (pd.DataFrame({"from": [0], "end": [1]}), ValueError, "must have one column 'start'"),
        (
            pd.DataFrame({"start": [0, 5], "end": [1, 4]}),
            ValueError,
            r"before its start \(first: row 1",
        ),
        (
            pd.DataFrame({"start": [0, np.nan], "end": [1, 4]}),
            ValueError,
            "start has 1 value that is missing",
        ),
        (pd.DataFrame({"start": [], "end": []}), ValueError, "has no rows"),
        (pd.DataFrame({"start": [0], "end": [5], "g": "a"}), ValueError, "no row for group 'b'"),
        (pd.DataFrame({"start": [ORIGIN], "end": [ORIGIN]}), ValueError, "holds datetimes"),
        ([(100, 200)], ValueError, "no event lies in the window"),
        ([1, 2], ValueError, "pairs of a start and an end"),
        (5, TypeError, "windows must be a pandas DataFrame"),
    ],
)
def test_bad_windows_are_refused(windows, error, message):
    table = pd.DataFrame({"time": [1.0, 2.0, 3.0], "node": 0, "g": list("aab")})
    with pytest.raises(error, match=message):
        hr.Events.from_frame(table, groups="g", windows=windows)


def stray(table):
    return table.assign(
        time=table.time.mask(table.index == table.index[70], pd.Timestamp("1970", tz=ORIGIN.tz))
    )


@pytest.mark.parametrize(
    ("spoil", "days"),
    [
        (with_outage, 23),
        (office_hours, 22 / 3),
        (stray, 30),
        (lambda table: stray(with_outage(office_hours(table))), 17 / 3),
        (lambda table: table, 30),
    ],
)
def test_automatic_windows_find_the_time_of_recording(spoil, days):
    table = spoil(month())
    model = hr.HawkesLS.from_formula(FORMULA, table, windows="auto", unit="D")
    assert model.events.duration == pytest.approx(days, rel=0.03)
    assert model.events.nobs == (table.time > ORIGIN).sum()
    assert model.fit().edges(fdr=0.05).empty
    again = hr.Events.from_frame(table, windows=model.events.windows, unit="D")
    assert (again.duration, again.nobs) == (model.events.duration, model.events.nobs)


def test_automatic_windows_follow_each_group():
    parts = [poisson(2, 300, seed=g).eval("time = time + 200 * @g").assign(g=g) for g in range(4)]
    parts[2] = parts[2][~parts[2].time.between(500, 600)]
    found = hr.Events.from_frame(pd.concat(parts), groups="g", windows="auto").windows
    expected = [[0, 0, 300], [1, 200, 500], [2, 400, 500], [2, 600, 700], [3, 600, 900]]
    assert_allclose(found, expected, atol=2.5)


@pytest.mark.parametrize("rate", [0.05, 20])
@pytest.mark.parametrize("trouble", ["outage", "nights"])
@pytest.mark.parametrize("windows", ["given", "auto"])
def test_gaps_on_a_coarse_clock_give_no_edges(rate, trouble, windows):
    options = {"trouble": trouble, "windows": windows, "l1": 2, "trace": 0}
    runs = [
        clocks.independent(hr.HawkesLS, rate, seed, hr.Exp([0.05, 1]), **options)
        for seed in range(5)
    ]
    assert sum(run["any edge"] for run in runs) <= 1
    assert not any(run["warned"] for run in runs)


def test_a_tick_at_the_end_of_the_hours_counts_only_if_the_log_uses_it():
    days = pd.DataFrame({"start": np.arange(9, 720, 24), "end": np.arange(17, 720, 24)})
    table = pd.DataFrame({"time": np.random.default_rng(0).integers(0, 720, 3000), "node": 0})
    for last, hours in ((16, 8), (17, 9)):
        rows = table[(table.time % 24).between(9, last)]
        assert hr.Events.from_frame(rows, windows=days).duration == 30 * hours


def test_later_events_are_scored_within_the_windows_and_saved_with_them(tmp_path):
    table, cut = office_hours(month()), ORIGIN + pd.Timedelta("20D")
    opens = pd.bdate_range(ORIGIN, periods=22) + pd.Timedelta("9h")
    hours = pd.DataFrame({"start": opens, "end": opens + pd.Timedelta("8h")})
    res = hr.HawkesMLE.from_formula(FORMULA, table, windows=hours, end=cut, unit="h").fit(1e9)
    later = table[table.time > cut]
    observed = (hours.end.clip(upper=later.time.max()) - hours.start)[hours.start > cut].sum()
    rates = res.baseline
    expected = np.log(rates[later.node]).sum() - rates.sum() * observed / pd.Timedelta("1h")
    res.save(tmp_path / "fit")
    for fit in (res, hr.load(tmp_path / "fit")):
        assert fit.score(start=cut, end="last") == pytest.approx(expected)
        assert fit.score(table[1:], start=cut) == pytest.approx(expected)
        assert "The observed time is 15 windows" in " ".join(str(fit.summary()).split())

    early = hr.HawkesMLE.from_formula(FORMULA, table, windows=hours[:15], unit="h").fit(1e9)
    with pytest.warns(hr.DataWarning, match="too long to be chance"):
        assert early.score(start=cut, end="last") < expected - 100
    assert early.score(start=cut, end=later.time.max(), windows=hours) == pytest.approx(expected)
    with pytest.warns(hr.DataWarning, match="lie between the windows of the fit"):
        res.score(month())


def test_dask_finds_the_same_windows_and_gives_the_same_warnings():
    table = stray(with_outage(office_hours(month()))).sort_values("time")
    with dask.config.set(scheduler="synchronous"):
        sources = partitioned(table, [1, 400, 900]), table
        fits = [
            hr.HawkesLS.from_formula(FORMULA, data, windows="auto").fit(trace=0) for data in sources
        ]
        pd.testing.assert_frame_equal(*(fit.model.events.windows for fit in fits))
        assert_same(*fits)
        with pytest.warns(hr.DataWarning) as caught:
            hr.HawkesLS.from_formula(FORMULA, sources[0])
    for words, warning in zip(("stray stamp", "silences too long"), caught, strict=True):
        assert words in str(warning.message)


@pytest.mark.parametrize("kernel", [hr.Exp(0.5), hr.Step([0, 4])])
def test_a_forecast_beyond_the_data_averages_over_the_gap(kernel):
    log = hr.HawkesProcess([0.2], [[0.8]], kernel).simulate(2000, seed=0)
    res = hr.HawkesMLE(hr.Events.from_frame(log, end=2000), kernel).fit(0)
    steps = res.forecast(60, steps=30, n_sims=4000)
    for start, step in ((2002, steps.iloc[1]), (2058, steps.iloc[29])):
        (ahead,) = res.forecast(2, start=start, n_sims=4000, seed=1).itertuples()
        assert (ahead.start, ahead.end) == (step.start, step.end)
        assert ahead.mean == pytest.approx(step["mean"], abs=6 * step.mean_se + 1e-9)
    future = res.simulate(2, start=2058, n_sims=3000, seed=0)
    assert future.time.between(2058, 2060).all()
    assert len(future) / 3000 == pytest.approx(step["mean"], rel=0.1)
    assert res.process.forecast(2, log, start=2058, n_sims=4000)["mean"].item() > 0.9 * step["mean"]
