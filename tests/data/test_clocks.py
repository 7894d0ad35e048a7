"""Coarse clocks, dates as text, and tables of other libraries."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from benchmarks import clocks
from hawkesreg._data.events import log_of

from ..samples import poisson

EXACT = poisson(3, 4000, seed=0, rate=0.2)
ORIGIN = pd.Timestamp("2024-01-01")


@pytest.mark.parametrize(
    ("times", "tick"),
    [
        (EXACT.time, None),
        (EXACT.time.round(1), 0.1),
        (EXACT.time.round(2) + 1.7e9, 0.01),
        (EXACT.time.astype(int), 1),
        (EXACT.time.astype(int) * 60, 60),
        ((EXACT.time // 0.25 / 4).mask(EXACT.index == 7, 10.123), 0.25),
        (ORIGIN + pd.to_timedelta(EXACT.time, "min").dt.floor("5min"), 300),
        ((ORIGIN + pd.to_timedelta(EXACT.time // 4, "D")).dt.tz_localize("Europe/Paris"), 86_400),
    ],
)
def test_the_resolution_is_found(times, tick):
    assert hr.Events.from_frame(EXACT.assign(time=times)).resolution == (
        tick and pytest.approx(tick, rel=1e-4)
    )


def off_grid(times, share, tick):
    rng = np.random.default_rng(1)
    return times + (rng.random(len(times)) < share) * rng.random(len(times)) * tick


def moved_apart(times, step):
    return times + step * pd.Series(times).groupby(times).cumcount().to_numpy()


def dated(ticks, frequency, zone=None):
    return pd.date_range("2001-01-01", periods=ticks.max() + 1, freq=frequency, tz=zone)[ticks]


# Each gives the times of some ticks, and the length of a tick.
CLOCKS = {
    "hours as days": lambda k: (45_000 + k / 24, 1 / 24),
    "hours as days to 5 decimals": lambda k: (np.round(45_000 + k / 24, 5), 1 / 24),
    "frames in milliseconds": lambda k: (np.round(k * 1000 / 30).astype(int), 1000 / 30),
    "Unix minutes": lambda k: (1_700_000_017 + 60 * k, 60),
    "2% off the grid": lambda k: (off_grid(k * 1.0, 0.02, 0.9), 1),
    "ties moved apart": lambda k: (moved_apart(60.0 * k, 1e-4), 60),
    "local days": lambda k: (dated(k, "D", "America/New_York"), 86_400),
    "local days in UTC": lambda k: (dated(k, "D", "Europe/London").tz_convert("UTC"), 86_400),
    "local days in Unix time": lambda k: (dated(k, "D", "Europe/London").as_unit("s").asi8, 86_400),
    "hours across summer time": lambda k: (dated(k, "h", "Australia/Sydney"), 3600),
    "weeks": lambda k: (dated(k, "W", "Europe/Paris"), 7 * 86_400),
    "months": lambda k: (dated(k, "MS"), 365.2425 * 86_400 / 12),
    "ends of months": lambda k: (dated(k, "ME", "Asia/Tokyo"), 365.2425 * 86_400 / 12),
}


@pytest.mark.parametrize("rate", [0.2, 3, 100])
@pytest.mark.parametrize("name", CLOCKS)
def test_every_spelling_of_a_clock_gives_the_same_ticks(name, rate):
    rng = np.random.default_rng(0)
    n_ticks = 2500 if rate < 1 else 700
    ticks = np.sort(rng.integers(0, n_ticks, int(rate * n_ticks)))
    times, tick = CLOCKS[name](ticks)
    events = hr.Events.from_frame(
        pd.DataFrame({"time": times, "node": rng.integers(0, 3, len(ticks))})
    )
    assert (events.ties, events.resolution) == ("discrete", pytest.approx(tick, rel=1e-5))
    assert_allclose(log_of(events).timeline.gaps[1:] / events.resolution, np.diff(ticks), atol=1e-9)
    assert events.duration / events.resolution == pytest.approx(np.ptp(ticks) + 1)


@pytest.mark.parametrize("name", ["months", "ends of months", "weeks", "Unix minutes"])
def test_simulated_events_fall_on_the_clock(name):
    ticks = np.random.default_rng(0).integers(0, 100, 2000)
    times, tick = CLOCKS[name](ticks)
    res = hr.HawkesLS.from_formula("~ Exp()", pd.DataFrame({"time": times})).fit()
    found = res.simulate(30 * tick, seed=0).time.unique()
    assert list(found) == list(CLOCKS[name](np.arange(100, 130))[0])


def test_a_given_resolution_rounds_times_down_on_the_wall_clock():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-03-01", tz="Europe/Paris") + pd.to_timedelta(
        rng.uniform(0, 300, 3000), "D"
    )
    table = pd.DataFrame({"time": times, "node": rng.integers(0, 2, 3000)})
    table.loc[0, "time"] = pd.Timestamp("2024-07-01 23:59:59.999999999", tz="Europe/Paris")
    binned, rounded = (
        hr.HawkesLS.from_formula("node ~ Exp(node, scale='3D')", rows, resolution=tick).fit(0, 0)
        for rows, tick in ((table, "1D"), (table.assign(time=table.time.dt.normalize()), None))
    )
    assert_allclose(binned.debiased, rounded.debiased, rtol=1e-9)
    days = table.assign(time=table.time.dt.normalize())
    assert binned.score(table.head(500)) == pytest.approx(rounded.score(days.head(500)))


def test_a_periodic_source_is_not_taken_for_the_clock():
    rng = np.random.default_rng(0)
    beats = 60.0 * np.arange(2000)
    answers = beats[::10] + rng.exponential(0.005, 200)
    table = pd.DataFrame({"time": np.r_[beats, answers], "node": [0] * 2000 + [1] * 200})
    with pytest.warns(hr.DataWarning, match="huddle around a grid of 60"):
        assert hr.Events.from_frame(table).ties == "strict"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ties": "discrete"}, "give it as resolution="),
        ({"ties": "discreet"}, "did you mean 'discrete'"),
        ({"resolution": 0}, "resolution must be a finite number > 0"),
        ({"resolution": "soon"}, "resolution must be a time span"),
        ({"resolution": 1e-11, "ties": "discrete"}, "up to 1e\\+13 ticks"),
        ({"resolution": 1e-20, "ties": "discrete"}, "finer than the times can hold"),
    ],
)
def test_bad_ticks_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hr.Events.from_frame(EXACT, **options)


@pytest.mark.parametrize(
    ("kernel", "warns"),
    [
        (hr.Exp([0.1, 2]), True),
        (hr.PowerLaw(0.05, 2), True),
        (hr.Step([0, 0.5, 3]), True),
        (hr.Exp(1), False),
        (hr.Step([0, 1, 2]), False),
        (hr.Exp(), False),
    ],
    ids=repr,
)
def test_a_kernel_faster_than_the_clock_gets_a_warning(kernel, warns, recwarn):
    hr.HawkesLS(hr.Events.from_frame(EXACT.round()), kernel)
    assert [w.category for w in recwarn] == [hr.DataWarning] * warns
    assert all("faster than the clock, whose tick is 1" in str(w.message) for w in recwarn)


@pytest.mark.parametrize("as_dates", [False, True])
def test_jitter_stays_in_the_tick_keeps_every_event_and_ignores_the_order(as_dates):
    table = EXACT.assign(time=EXACT.time // 10 * 10, g=EXACT.index % 2).astype({"time": int})
    if as_dates:
        table["time"] = (ORIGIN + pd.to_timedelta(table.time, "s")).dt.as_unit("s")
    arguments = {
        "groups": "g",
        "ties": "jitter",
        "start": table.time.min(),
        "end": table.time.max(),
    }
    fits = [
        hr.HawkesLS.from_formula("node ~ Exp(node, scale=20)", rows, **arguments).fit(0, 0)
        for rows in (table, table.sample(frac=1, random_state=0))
    ]
    events = fits[0].model.events
    assert (events.nobs, events.resolution, log_of(events).census.n_tied) == (len(table), 10, 0)
    moved = (
        log_of(events).clock.times(log_of(events).unsorted(log_of(events).source.stamped.stamps))
        - table.time
    )
    shifts = moved.dt.total_seconds() if as_dates else moved
    assert 0 <= shifts.min() < 0.1 < 9.9 < shifts.max() < 10
    assert fits[0].params.equals(fits[1].params)
    assert fits[0].score(table) == fits[0].llf
    assert "spread at random" in str(fits[0].summary())


def test_strict_ties_lose_fast_effects_and_jitter_blurs_their_direction():
    strict, spread = (
        clocks.rounded(hr.HawkesLS, 1, ties, 0, "Exp(node, decay=1)", l1=0, trace=0)
        for ties in ("strict", "jitter")
    )
    assert strict["0 on 1"] < 0.7 * spread["0 on 1"] < 0.7 * 0.55
    assert strict["1 on 0"] < 0.02 < spread["1 on 0"]


WHEN = pd.to_datetime(["2024-01-02 15:04:05", "2024-03-25 00:30:00", "2024-12-01 12:00:00"])
SPELLINGS = [
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%Y, %H:%M:%S",
    "%d.%m.%Y %H.%M.%S",
    "%Y/%m/%d %H:%M:%S.000",
    "%d-%b-%Y %H:%M:%S",
    "%d-%b-%y %H:%M:%S",
    "%d%b%Y:%H:%M:%S",
    "%B %d, %Y at %I:%M:%S%p",
    "%a, %d %b %Y %H:%M:%S",
    "%a %b %d %H:%M:%S %Y",
    "%Y%m%dT%H%M%S",
    "%Y-%m-%d %H:%M:%S,000",
    "%Y年%m月%d日 %H:%M:%S",
]


def times_of(text, **arguments):
    events = hr.Events.from_frame(pd.DataFrame({"time": text}), node=None, **arguments)
    return list(
        log_of(events).clock.times(log_of(events).unsorted(log_of(events).source.stamped.stamps))
    )


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_alone_and_mixed(spelling):
    text = list(WHEN.strftime(spelling))
    assert times_of(text) == list(WHEN)
    assert times_of([str(WHEN[0]), *text[1:]]) == list(WHEN)


def test_offsets():
    text = [
        "2024-01-01T12:00+01:00",
        "1 Jan 2024 06:30 -0500",
        "2024-01-01 12:00Z",
        "1 Jan 2024 2pm CET",
    ]
    assert times_of(text) == list(
        pd.Timestamp("2024-01-01 11:00Z") + pd.to_timedelta([0, 30, 60, 120], "min")
    )
    assert times_of(["2024-01-01 09:00+05:30", "2024-01-02 09:00+05:30"])[0].hour == 9


def test_dayfirst_settles_a_doubt_and_is_checked():
    text = ["01/02/2024", "03/04/2024"]
    assert [time.month for time in times_of(text, dayfirst=True)] == [2, 4]
    assert [time.month for time in times_of(text, dayfirst=False)] == [1, 3]
    with pytest.raises(ValueError, match=r"not a date with the month first.*'13/01/2024'"):
        times_of([*text, "13/01/2024"], dayfirst=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (["13/01/2024", "01/13/2024"], "no one order"),
        (["24/01/15", "24/02/16"], "the day, the month or the year"),
        (["2024-02-30", "2024-03-01"], "not a date"),
        (["2024-01-01 25:00", "2024-03-01"], "not a time of day"),
        (["Jan 2024", "Feb 2024"], "not a date"),
        (["Jan 5 10:00:00", "Jan 6 10:00:00"], "not a date"),
        (["2024-01-01 10:00 IST", "2024-01-02 10:00 IST"], "unknown or ambiguous"),
        (["2024-01-01 10:00Z", "2024-01-02 10:00"], "without the time zone"),
        ([f"{hour % 24}:00" for hour in range(10, 40)], "past midnight"),
    ],
)
def test_doubtful_dates_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        times_of(text)


def test_times_of_day_alone_are_timedeltas():
    assert times_of(["09:30:00.5", "4:00 PM"]) == list(pd.to_timedelta(["9.5h 500ms", "16h"]))


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda table: pl.from_pandas(table).lazy(),
        pa.Table.from_pandas,
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_polars_and_arrow_tables(convert):
    times = (ORIGIN + pd.to_timedelta(EXACT.time, "min")).dt.tz_localize("Asia/Tokyo")
    table = pd.DataFrame(
        {"time": times, "node": "n" + EXACT.node.astype(str), "size": EXACT.index % 3 + 0.5}
    )
    exog = pd.DataFrame({"time": times[::500], "x": [1.5, 2, 4, 3, 1]})
    formula = "node ~ Periodic('1D', bins=3) + x + Exp(node, scale='5min'):size"
    res, other = (
        hr.HawkesLS.from_formula(formula, to(table), exog=to(exog)).fit(0, 0)
        for to in (pd.DataFrame, convert)
    )
    assert_allclose(other.params, res.params)
    assert res.score(convert(table)) == res.llf
