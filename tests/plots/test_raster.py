import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from numpy.testing import assert_allclose, assert_array_equal

import hawkesreg as hr

from .drawing import blank, overlaps, words


def uniform(n_events, n_nodes, length=1000.0):
    rng = np.random.default_rng(0)
    times, nodes = rng.uniform(0, length, n_events), rng.integers(n_nodes, size=n_events)
    return pd.DataFrame({"time": times, "node": nodes})


def grey(ax, number=0):
    """The (left, right, bottom, top) of each grey box."""
    corners = [path.vertices.T for path in ax.collections[number].get_paths()]
    return sorted((x.min(), x.max(), y.min(), y.max()) for x, y in corners)


def test_each_event_is_a_mark_in_the_row_of_its_node():
    table = uniform(100, 3).sort_values("time")
    table["node"] = np.array(["$a$", "_b", "c"])[table.node]
    ax = hr.Events.from_frame(table).plot(blank(), nodes=["c", "$a$"], start=100)
    names = np.array([label.get_text() for label in ax.get_yticklabels()])
    times, rows = ax.lines[0].get_data()
    wanted = table.query("node != '_b' and time >= 100")
    assert_allclose(times, wanted.time)
    assert_array_equal(names[rows], wanted.node)
    assert ax.get_title() == f"{len(wanted)} events"


def test_many_events_are_counted_in_cells():
    table = uniform(20_000, 5)
    ax = hr.Events.from_frame(table, start=0, end=1000).plot(blank())
    counts, (total, edges, _) = ax.images[0].get_array(), ax.child_axes[0].patches[0].get_data()
    wanted = np.histogram2d(table.node, table.time, [np.arange(6), edges])[0]
    assert_array_equal(counts.filled(0), wanted)
    assert_array_equal(total, wanted.sum(axis=0))
    assert f"events in {edges[1]:g} time units" in words(ax)


def test_many_nodes_are_sorted_and_no_event_is_lost():
    table = uniform(30_000, 300)
    ax = hr.Events.from_frame(table).plot(blank())
    assert ax.images[0].get_array().sum() == 30_000
    labels = ax.get_yticklabels()
    assert table.node.value_counts()[[int(t.get_text()) for t in labels]].is_monotonic_decreasing
    assert not overlaps(ax, labels)


def test_cells_hold_equally_many_ticks():
    table = pd.DataFrame({"time": np.arange(6300) * 0.3, "node": 0})
    ax = hr.Events.from_frame(table, ties="discrete", resolution=0.3).plot(blank())
    assert np.ptp(ax.images[0].get_array()[0, :-1]) == 0


def test_time_outside_the_windows_is_grey_on_the_clock_of_the_table():
    origin = pd.Timestamp("2024-03-30", tz="Europe/Paris")
    hours = origin + pd.to_timedelta([0, 10, 30, 50, 80, 100], "h")
    inner = origin + pd.to_timedelta(uniform(200, 1, 100).time, "h")
    table = pd.DataFrame({"time": [hours[0], *inner, hours[-1]]})
    windows = pd.DataFrame({"start": hours[[1, 3]], "end": hours[[2, 4]]})
    ax = hr.Events.from_frame(table, node=None, windows=windows, unit="h").plot(blank())
    wanted = dates.date2num(hours).reshape(3, 2)
    assert_allclose(np.array(grey(ax))[:, :2], wanted, rtol=0, atol=1e-7)
    assert ax.get_xlabel().startswith("time (Europe/Paris)")


def test_groups_show_their_own_windows():
    table = uniform(300, 2, 10).assign(trial=["a", "b"] * 150)
    table.loc[table.trial == "b", "time"] *= 0.6
    events = hr.Events.from_frame(table, groups="trial", start=0, end={"a": 10, "b": 6})
    assert grey(events.plot(blank(), by="group")) == [(6, 10, 0.5, 1.5)]
    pooled, alone = events.plot(blank()), events.plot(blank(), group="b", end=10)
    assert grey(pooled) == grey(alone) == [(6, 10, 0, 1)]
    opacities = [ax.collections[0].get_facecolor()[0, 3] for ax in (pooled, alone)]
    assert opacities[0] == opacities[1] / 2
    assert alone.get_title() == "150 events, in group b"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "group"}, "needs groups"),
        ({"by": "day"}, "by must be"),
        ({"group": 1}, "no groups"),
        ({"nodes": 7}, "node"),
        ({"start": 9, "end": 3}, "must be after start"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        hr.Events.from_frame(uniform(50, 2)).plot(blank(), **arguments)
