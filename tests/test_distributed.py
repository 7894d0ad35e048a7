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
from hawkesreg._support.runner import Runner

from .samples import messy_windows, small_process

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
    for name, value in vars(models[0].events._census).items():
        assert_allclose(getattr(models[1].events._census, name), value)
    both = [model._design(Runner()).statistics for model in models]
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
