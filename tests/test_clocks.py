"""Coarse clocks, dates as text, and tables of other libraries."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from benchmarks import clocks

from .samples import poisson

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


@pytest.mark.parametrize("dated", [False, True])
def test_jitter_stays_in_the_tick_keeps_every_event_and_ignores_the_order(dated):
    table = EXACT.assign(time=EXACT.time // 10 * 10, g=EXACT.index % 2).astype({"time": int})
    if dated:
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
    assert (events.nobs, events.resolution, events._census.n_tied) == (len(table), 10, 0)
    moved = events._clock.times(events._unsorted(events._source.stamped.stamps)) - table.time
    shifts = moved.dt.total_seconds() if dated else moved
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
    return list(events._clock.times(events._unsorted(events._source.stamped.stamps)))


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
