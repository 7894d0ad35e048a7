"""Fits of a Dask DataFrame equal those in memory, however its partitions fall."""

import os
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._data.events import log_of
from hawkesreg._support.runner import Runner

from ..samples import messy_windows, small_process

FORMULA = "node ~ Exp(node, decay=[1, 8])"


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def partitioned(table, cuts):
    parts = [table.iloc[rows] for rows in np.split(np.arange(len(table)), sorted(cuts))]
    return dd.from_map(lambda number: parts[number], range(len(parts)), meta=table.head(0))


@pytest.fixture(scope="module")
def table():
    """Three groups of datetimes on a clock of a tenth of a second, sorted by time."""
    parts = [small_process().simulate(end, seed=end).assign(g=f"g{end}") for end in (600, 300, 20)]
    table = pd.concat(parts).sort_values("time", ignore_index=True)
    times = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(table.time // 0.1 * 100, "ms")
    return table.assign(time=times, node="n" + table.node.astype(str))


def assert_same(res, other, *, summary=True):
    assert list(res.nodes) == list(other.nodes)
    for name in ("params", "debiased", "bse", "strength", "objective"):
        assert_allclose(getattr(res, name), getattr(other, name), rtol=1e-9, atol=1e-12)
    assert_allclose(res.weights.l1, other.weights.l1, rtol=1e-9)
    assert_allclose(
        res.selection.score.astype(float), other.selection.score.astype(float), 1e-9, 1e-7
    )
    if summary:
        assert_allclose(res.bounds.entry, other.bounds.entry, rtol=1e-9)
        assert res.bounds.operator == pytest.approx(other.bounds.operator, rel=1e-9)
        assert str(res.summary()) == str(other.summary())


@settings(max_examples=25)
@given(messy_windows(), st.lists(st.integers(0, 40), max_size=6))
def test_statistics_and_folds_equal_those_in_memory(sample, cuts):
    windows, _ = sample
    rows = [(t, j, g) for g, w in enumerate(windows) for t, j in zip(w.times, w.nodes, strict=True)]
    table = pd.DataFrame(sorted(rows), columns=["time", "node", "g"])
    bounds = {
        name: {g: getattr(w, name) for g, w in enumerate(windows)} for name in ("start", "end")
    }
    models = [
        hr.HawkesLS.from_formula("node ~ Exp(node, decay=[0.5, 3])", data, groups="g", **bounds)
        for data in (table, partitioned(table, cuts))
    ]
    for name, value in vars(log_of(models[0].events).census).items():
        assert_allclose(getattr(log_of(models[1].events).census, name), value)
    both = [model._problem.statistics for model in models]
    for ours, theirs in zip(*(s.moments(s.split(3), Runner()) for s in both), strict=True):
        for name, value in vars(ours).items():
            assert_allclose(getattr(theirs, name), value, rtol=1e-9, atol=1e-9)
    for name, value in vars(both[0].extremes(Runner())).items():
        assert_allclose(getattr(both[1].extremes(Runner()), name), value, rtol=1e-8)
    inverse = np.random.default_rng(0).normal(size=(both[0].n_features + 1,) * 2)
    scatters = [s.scatter(len(inverse), None, Runner()) for s in both]
    for ours, theirs in zip(*(s.influences(inverse) for s in scatters), strict=True):
        assert_allclose(theirs, ours, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("layout", ["reversed", "by group", "shuffled", "indexed"])
def test_partitions_in_any_order(table, layout):
    data = {
        "reversed": lambda: partitioned(table[::-1], [500, 501, 2000]),
        "by group": lambda: partitioned(table.sort_values(["g", "time"]), [700, 1500]),
        "shuffled": lambda: partitioned(table.sample(frac=1, random_state=0), [700, 1500]),
        "indexed": lambda: dd.from_pandas(table.set_index("time"), npartitions=3),
    }[layout]()
    arguments = {"groups": "g", "start": "2024-01-01 00:00:05.05", "end": "last"}
    fits = [
        hr.HawkesLS.from_formula(FORMULA, rows, **arguments).fit(trace=0) for rows in (data, table)
    ]
    assert_same(*fits, summary=False)


def test_scales_are_chosen_alike_among_many_nodes():
    tensor = 0.4 * np.roll(np.eye(45), 1, axis=0)
    table = hr.HawkesProcess(np.full(45, 0.05), tensor, hr.Exp(5)).simulate(1000, seed=0)
    models = [
        hr.HawkesLS.from_formula("node ~ Exp(node)", t) for t in (table, partitioned(table, [900]))
    ]
    assert_allclose(models[1].kernel.decay, models[0].kernel.decay, rtol=1e-9)


def test_what_needs_the_events_says_so(table):
    data = partitioned(table, [999])
    res = hr.HawkesLS.from_formula(FORMULA, data, groups="g", end="last").fit(1, 0)
    for call in (
        lambda: res.llf,
        lambda: res.resid,
        lambda: res.forecast(1),
        lambda: res.cov_params("n0"),
        lambda: res.save("never written"),
        lambda: res.model.fit(cov_type="cluster"),
        lambda: hr.HawkesMLE(res.model.events),
        lambda: hr.HawkesMLE.from_formula(FORMULA, data),
        lambda: hr.HawkesLS.from_formula("node ~ Step(node, edges=[0, 1])", data),
        lambda: hr.HawkesLS.from_formula(FORMULA + " + Trend(df=2)", data),
    ):
        with pytest.raises(ValueError, match="needs the events in memory"):
            call()
    assert np.isfinite(res.score(table.head(200)))


def test_missing_values_are_counted(table):
    holed = table.assign(node=table.node.mask(table.index % 1000 == 0))
    with pytest.warns(hr.DataWarning, match="dropped 3 rows"):
        model = hr.HawkesLS.from_formula(
            FORMULA, partitioned(holed, [1, 999]), groups="g", end="last"
        )
    assert model.events.nobs == len(table) - 3


CHANGES = {
    "a new node": lambda part: part.assign(node=part.node.replace("n0", "N0")),
    "swapped nodes": lambda part: part.assign(node=np.roll(part.node, 1)),
    "another group": lambda part: part.assign(g="g300"),
    "one time": lambda part: part.assign(time=part.time.mask(part.index == part.index[5], LATE)),
    "times as text": lambda part: part.astype({"time": str}),
    "a count": lambda part: part.assign(n=2),
    "a missing value": lambda part: part.assign(node=part.node.mask(part.index == part.index[5])),
    "a row less": lambda part: part[1:],
    "no rows": lambda part: part[:0],
}
LATE = pd.Timestamp("2024-01-01 00:01:00", tz="UTC")


def changing(parts):
    """Return a Dask DataFrame that reads the list `parts` anew at every pass."""
    read = dask.delayed(lambda number: parts[number], pure=False)
    return dd.from_delayed([*map(read, range(len(parts)))], parts[0][:0], verify_meta=False)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_source_that_changes_is_an_error(table, shuffled):
    rows = table[:400].assign(n=1).sample(frac=1, random_state=0)
    rows = rows if shuffled else rows.sort_index()
    parts = [rows[:200], rows[200:]]
    with dask.config.set({"dataframe.convert-string": False}):
        model = hr.HawkesLS.from_formula(
            FORMULA, changing(parts), groups="g", end="last", counts="n"
        )
    res = model.fit(1, 0)
    for change in CHANGES.values():
        parts[1] = change(rows[200:])
        with pytest.raises(ValueError, match="has changed since"):
            res.bse  # noqa: B018
    for call in (res.summary, model.fit):
        with pytest.raises(ValueError, match="has changed since"):
            call()
    parts[1] = rows[200:][::-1]
    expected = hr.HawkesLS.from_formula(FORMULA, rows, groups="g", end="last", counts="n").fit(1, 0)
    assert_allclose(res.bse, expected.bse, rtol=1e-9)


def test_a_partition_that_was_empty_is_watched_too(table):
    parts = [table[:200], table[:0]]
    res = hr.HawkesLS.from_formula(FORMULA, changing(parts), groups="g", end="last").fit(1, 0)
    parts[1] = table[200:300]
    with pytest.raises(ValueError, match="has changed since"):
        res.summary()


def test_partitions_share_the_finest_clock_and_one_spelling_of_labels(table):
    rows = table[:400].assign(node=table.node.str[1:], time=table.time.dt.as_unit("ns"))
    early, late = rows[:200], rows[200:]
    early = early.assign(time=early.time.dt.as_unit("ms"), node=early.node.astype(int))
    late = late.assign(time=late.time.dt.tz_convert("Asia/Tokyo"))
    with dask.config.set({"dataframe.convert-string": False}):
        fits = [
            hr.HawkesLS.from_formula(FORMULA, data, groups="g", end="last").fit(1, 0)
            for data in (changing([early, late]), rows)
        ]
    assert_same(*fits, summary=False)
    with pytest.raises(ValueError, match="different partitions: datetimes, zoned datetimes"):
        hr.HawkesLS.from_formula(
            FORMULA, changing([early, late.assign(time=late.time.dt.tz_localize(None))])
        )


def die_once(part, fuse):
    """End the worker's process, if this task is the first to find the fuse."""
    try:
        Path(fuse).unlink()
    except FileNotFoundError:
        return part
    os._exit(1)


def test_two_worker_processes_of_which_one_is_lost_midway(table, tmp_path):
    dd.from_pandas(table, npartitions=5).to_parquet(tmp_path / "events")
    fuse = tmp_path / "fuse"
    expected = hr.HawkesLS.from_formula("node ~ Exp(node)", table, groups="g", end="last").fit()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.run(os.getpid).values())
        data = dd.read_parquet(tmp_path / "events")
        data = data.map_partitions(die_once, str(fuse), meta=data._meta)
        model = hr.HawkesLS.from_formula("node ~ Exp(node)", data, groups="g", end="last")
        fuse.touch()
        res = model.fit()
        assert not fuse.exists()
        assert len(workers & set(client.run(os.getpid).values())) == 1
        assert_same(res, expected)
