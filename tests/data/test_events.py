"""Reading events: clocks, labels, windows and arrays."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._data.events import log_of

SECONDS = np.array([0, 1, 1, 4, 9, 11, 20])
NODES = list("abacbab")
EPOCH = pd.Timestamp("2021-03-28 00:59:55")
DATES = pd.Series(EPOCH + pd.to_timedelta(SECONDS, "s"))
# Summer time begins in Paris five seconds in.
ZONED = DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")


def table(times=SECONDS, nodes=NODES, **columns):
    return pd.DataFrame({"time": times, "node": nodes, **columns})


def loss(events, decay=0.5):
    d = len(events.nodes)
    tensor = np.arange(1, d * d + 1).reshape(d, d) / 10
    return hr.HawkesLS(events, hr.Exp(decay)).loss(np.arange(1, d + 1) / 7, tensor)


CLOCKS = {
    "float32": SECONDS.astype("float32"),
    "uint8": SECONDS.astype("uint8"),
    "nullable": pd.array(SECONDS, dtype="Int64"),
    "objects": SECONDS.astype(object),
    "categorical": pd.Categorical(SECONDS),
    "near the int64 limit": SECONDS + (2**63 - 30),
    **{f"datetime {unit}": DATES.dt.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    "zoned": ZONED,
    "python datetimes": pd.Series([t.to_pydatetime() for t in ZONED], dtype=object),
    "timedelta": pd.to_timedelta(SECONDS, "s"),
    "python timedeltas": pd.Series([datetime.timedelta(0, int(s)) for s in SECONDS], dtype=object),
    "strings": DATES.astype(str),
    "strings with two offsets": [f" {t.isoformat()}" for t in ZONED],
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_every_kind_of_time_gives_the_same_loss(clock):
    events = hr.Events.from_frame(table(CLOCKS[clock]))
    assert events.duration == 20
    assert loss(events) == pytest.approx(loss(hr.Events.from_frame(table(SECONDS * 1.0))), 1e-13)


def test_unit_converts_datetimes_and_spans():
    model = hr.HawkesLS.from_formula("node ~ Exp(node, scale=['30s', 2])", table(DATES), unit="min")
    assert model.events.duration == pytest.approx(1 / 3)
    assert_allclose(model.kernel.decay, [2, 0.5])


@pytest.mark.parametrize("years", [0, 30, 500])
@pytest.mark.parametrize("dated", [False, True])
def test_lags_of_one_nanosecond_survive_any_span(years, dated):
    now = 1_700_000_000_000_000_001 if years < 500 else 9_000_000_000_000_000_001
    stamps = np.array([now - years * 31_557_600 * 10**9 - 1000, now, now + 1, now + 3])
    frame = table(stamps.view("datetime64[ns]") if dated else stamps, list("abbb"))
    events = hr.Events.from_frame(frame, unit="ns")
    assert log_of(events).timeline.gaps[2:].tolist() == [1, 2]
    assert events.duration == pytest.approx(years * 31_557_600e9 + 1003, rel=1e-15)
    assert log_of(events).timeline.gaps[1] == pytest.approx(events.duration - 3, rel=1e-15)


@pytest.mark.parametrize(
    ("times", "start", "end"),
    [
        (SECONDS, 0.5, 10.5),
        (SECONDS + 10**18, 10**18 + 1, 10**18 + 11),
        (DATES.dt.as_unit("s"), "2021-03-28 00:59:55.5", EPOCH + pd.Timedelta("10.5s")),
        (ZONED, "2021-03-28 01:59:55.5", "2021-03-28T01:00:05.5Z"),
        (pd.to_timedelta(SECONDS, "s"), "500ms", datetime.timedelta(seconds=10.5)),
    ],
)
def test_windows_on_every_clock(times, start, end):
    events = hr.Events.from_frame(table(times), start=start, end=end)
    plain = (1, 11) if isinstance(start, int) else (0.5, 10.5)
    assert (events.duration, events.nobs) == (10, 5 if isinstance(start, int) else 4)
    expected = hr.Events.from_frame(table(SECONDS * 1.0), start=plain[0], end=plain[1])
    assert loss(events) == pytest.approx(loss(expected), 1e-13)


def test_windows_by_group():
    frame = table(trial=list("xxyxyyy"))

    def duration(**window):
        return hr.Events.from_frame(frame, groups="trial", **window).duration

    assert duration() == 40
    assert duration(start="first", end="last") == 4 + 19
    assert duration(start=0, end=pd.Series({"y": 30, "x": 5})) == 35
    assert duration(start=0, end={"x": 5, "y": 30, "silent": 7}) == 42


def test_unused_categories_are_nodes_but_not_groups():
    frame = table(
        nodes=pd.Categorical(NODES, ["c", "unused", "a", "b"]),
        trial=pd.Categorical(["x"] * 7, ["x", "filtered out"]),
    )
    events = hr.Events.from_frame(frame, groups="trial")
    assert list(events.counts.items()) == [("c", 1), ("unused", 0), ("a", 3), ("b", 3)]
    assert events.duration == 20


@pytest.mark.parametrize(
    "labels",
    [
        [2, 10, 33],
        [False, True, "x"],
        [(1, "a"), (1, "b"), (2, "a")],
        [1, 2, "1"],
        list(DATES[2:5]),
    ],
)
def test_any_labels_are_sorted_and_kept(labels):
    rename = dict(zip("abc", labels, strict=True))
    events = hr.Events.from_frame(table(nodes=pd.Series([rename[node] for node in NODES]))[::-1])
    assert list(events.nodes) == labels
    res = hr.HawkesLS(events, hr.Exp(1)).fit(0, 0)
    assert list(res.adjacency.columns) == labels
    assert res.params.index.is_unique
    assert "Baselines" in str(res.summary())


def test_time_may_be_the_index():
    assert hr.Events.from_frame(table(DATES).set_index("time")).duration == 20


def test_the_table_is_neither_changed_nor_shared():
    frame = table(SECONDS * 1.0, pd.Categorical(NODES))
    before = frame.copy(deep=True)
    events = hr.Events.from_frame(frame)
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[:, "time"] = 0.0
    frame.loc[:, "node"] = "a"
    assert loss(events) == loss(hr.Events.from_frame(before))


def test_rows_with_missing_values_are_dropped_and_counted():
    extra = table([np.nan, 3, np.nan, 5], ["a", None, None, "a"], trial=[1, 1, 1, None])
    with pytest.warns(hr.DataWarning, match="dropped 4 rows.*2 in time.*2 in node.*1 in groups"):
        events = hr.Events.from_frame(pd.concat([table(trial=1), extra]), groups="trial")
    assert loss(events) == pytest.approx(loss(hr.Events.from_frame(table())))
    assert "missing value: 4 rows" in str(hr.HawkesLS(events, hr.Exp(1)).fit().summary())


def test_arrays_in_both_layouts():
    one = [np.array([11.0, 0, 1]), [1, 9, 20], np.array([4]), []]
    frame = table(nodes=pd.Categorical(NODES, list("abcd")))
    assert loss(hr.Events.from_arrays(one)) == pytest.approx(loss(hr.Events.from_frame(frame)))

    short = [[1.0], [2.0], [], []]
    assert hr.Events.from_arrays([one, short]).duration == 22
    assert hr.Events.from_arrays([one, short], end=[25, 3]).duration == 28
    assert hr.Events.from_arrays([[[]] * 4, one], end=25).duration == 50
    twice = hr.Events.from_arrays([one, one], end=25)
    assert loss(twice) == pytest.approx(loss(hr.Events.from_arrays(one, end=25)))


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (table(), {"time": "Time"}, "time column 'Time' is not in data.*did you mean 'time'"),
        (table(), {"groups": "trial"}, "groups column 'trial' is not in data"),
        (table(), {"groups": ["node"]}, "groups must be the name of one column"),
        (pd.concat([table(), table()], axis=1), {}, "occurs 2 times"),
        (table()[:0], {}, "data is empty"),
        (table().to_numpy(), {}, "must be a pandas DataFrame"),
        (table(np.nan), {}, "every row has a missing value"),
        (table([0, 1, np.inf, 2, -np.inf, 3, 4]), {}, r"2 values that are infinite \(first: row 2"),
        (table(SECONDS > 3), {}, "has type bool"),
        (table([*DATES.astype(str)[:6], "n/a"]), {}, r"not a date \(first: row 6, 'n/a'"),
        (table([*DATES.astype(str)[:6], "now"]), {}, "not a date"),
        (table(["01/02/2024"] * 7), {}, "day or the month.*dayfirst="),
        (table([*DATES.astype(str)[:6], "2021-04-01T00:00Z"]), {}, "without the time zone"),
        (table(SECONDS.astype(str)), {}, "numbers stored as text"),
        (table([*SECONDS[:6].tolist(), "x"]), {}, r"not of type int.*row 6, 'x'"),
        (table(nodes=[[1]] * 7), {}, "cannot serve as labels"),
        (table(5), {}, "window has length 0"),
        (table(), {"start": 9, "end": 3}, r"end \(3\) is before start \(9\)"),
        (table(), {"groups": "node", "start": "first", "end": 2}, "before start.* in group 'c'"),
        (table(), {"start": 12, "end": 15}, "no event lies in the window from 12 to 15"),
        (table(), {"end": np.inf}, "end must be a finite number"),
        (table(), {"start": "last"}, "start may be 'first'"),
        (table(), {"start": "2021-01-01"}, "start must be a finite number, like the times"),
        (table(DATES), {"start": 0}, "start must be a date"),
        (table(DATES), {"start": ZONED[0]}, "has a time zone, but the times have none"),
        (table(ZONED), {"end": "2021-03-28 02:30"}, "clock change"),
        (table(), {"end": {"a": 30}}, "groups= is not set"),
        (table(), {"groups": "node", "end": {"a": 30}}, "no time for group 'b'"),
        (table(), {"unit": "month"}, "unit must be a fixed span"),
        (table(), {"ties": "strickt"}, "did you mean 'strict'"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(frame, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hr.Events.from_frame(frame, **arguments)


@pytest.mark.parametrize(
    ("arrays", "arguments", "message"),
    [
        (np.arange(5.0), {}, "one array of times for each node"),
        ([[], []], {}, "no events"),
        ([], {}, "no events"),
        ([[[1.0], [2.0]], [[1.0]]], {}, "realization 1 has 1 node, but realization 0 has 2"),
        ([["a"]], {}, "must be numbers"),
        ([[[1.0]], [[2.0]]], {"end": [3]}, "end has 1 value for 2 realizations"),
        ([[[1.0]], [[]]], {}, "no last event in group 1"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(arrays, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hr.Events.from_arrays(arrays, **arguments)
