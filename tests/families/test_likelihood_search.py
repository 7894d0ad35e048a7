"""Threads, single precision and quadratic models make the likelihood quick, and no different."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._families import likelihood_samples
from hawkesreg._moments import rows
from hawkesreg._support import runner

from ..dictionaries import CASES, process_for
from ..samples import poisson

KERNEL = hr.Exp([1, 5])


def communities():
    tensor = np.zeros((12, 12, 2))
    tensor[:6, :6, 0], tensor[6:, 6:, 1] = 0.1, 0.12
    return hr.HawkesProcess(np.full(12, 0.3), tensor, KERNEL)


@pytest.fixture(scope="module")
def events():
    return hr.Events.from_frame(communities().simulate(2000, seed=0))


@pytest.fixture
def verdicts(monkeypatch):
    """Whether each search found its quadratic models accurate."""
    found, judge = [], likelihood_samples._is_quadratic
    monkeypatch.setattr(
        likelihood_samples, "_is_quadratic", lambda c: found.append(judge(c)) or found[-1]
    )
    return found


@pytest.mark.parametrize(
    ("name", "unit"), [("exp", 1e-20), ("exp", 1e20), ("erlang", 1), ("steps", 1), ("sum", 1)]
)
def test_single_precision_gives_the_same_fit(monkeypatch, name, unit):
    kernel = CASES[name].kernel if unit == 1 else hr.Exp([1 / unit, 6 / unit])
    table = process_for(CASES[name]).simulate(800, seed=0)
    model = hr.HawkesMLE(hr.Events.from_frame(table.assign(time=table.time * unit)), kernel)
    double, types, gather = model.fit(1), [], rows.gather_rows
    monkeypatch.setattr(rows, "_MOST_CACHED", 0)
    monkeypatch.setattr(rows, "gather_rows", lambda *a: types.append(x := gather(*a)) or x)
    single = model.fit(1)
    assert [found.dtype for found in types] == [np.float32]
    assert_allclose(single.tensor, double.tensor, atol=1e-6)
    assert single.objective == pytest.approx(double.objective, rel=1e-8)


@pytest.mark.parametrize("arguments", [{"l1": 1}, {"l1": 1, "trace": 0.25}, {}], ids=str)
def test_threads_change_nothing(monkeypatch, events, arguments):
    monkeypatch.setattr(runner, "_THREAD_WORK", 0)
    alone, shared = (hr.HawkesMLE(events, KERNEL, n_jobs=n).fit(**arguments) for n in (1, 3))
    assert_allclose(shared.tensor, alone.tensor, atol=1e-7)


def test_the_default_finds_a_low_rank_and_beats_the_lasso(events, verdicts):
    model, truth = hr.HawkesMLE(events, KERNEL), communities().tensor
    res, lasso = model.fit(rank=None), model.fit(trace=0)
    assert verdicts == [True, True]
    assert res.strength["trace"] > 0
    errors = [hr.metrics.estimation_error(fit.tensor, truth) for fit in (res, lasso)]
    assert errors[0] < errors[1] / 2
    assert_allclose(model.fit(**res.strength).tensor, res.tensor, atol=1e-9)


def test_quadratic_models_score_as_the_likelihood_does(monkeypatch, events):
    model = hr.HawkesMLE(events, KERNEL)
    modelled = model.fit(rank=None).selection
    monkeypatch.setattr(likelihood_samples, "_MOST_REMAINDER", 0)
    both = modelled.merge(model.fit(rank=None).selection, on=["l1", "trace"])
    assert (both.selected_x & both.selected_y).any()
    behind = both[["score_x", "score_y"]] - both[["score_x", "score_y"]].min()
    near = behind[behind.score_y < 100]
    assert len(near) >= 6
    assert_allclose(near.score_x, near.score_y, atol=3, rtol=0.1)


def test_bursts_are_searched_on_the_likelihood_itself(verdicts):
    """A few bursts on each node carry whole coefficients, so leaving one out is no small change."""
    rng, quiet = np.random.default_rng(0), poisson(6, 3000, seed=0, rate=0.05)
    starts = np.repeat(rng.uniform(0, 3000, 12), 60)
    nodes = (np.repeat(np.arange(12), 60) + (rng.random(720) < 0.03) * rng.integers(0, 6, 720)) % 6
    bursts = pd.DataFrame({"time": starts + rng.exponential(0.01, 720), "node": nodes})
    res = hr.HawkesMLE.from_formula(
        "node ~ Exp(node, decay=[1, 300])", pd.concat([quiet, bursts])
    ).fit()
    assert verdicts == [False]
    assert not res.selection.trace.any()
    assert "cheaper route" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("arguments", [{"l1": 1}, {"select": "ebic"}, {"solver": "fista"}], ids=str)
def test_only_a_cross_validated_l1_brings_the_trace_norm(events, arguments):
    res = hr.HawkesMLE(events, KERNEL).fit(**arguments, tol=1e-3)
    assert res.strength["trace"] == 0
    assert not res.selection.trace.any()


def test_independent_nodes_get_almost_no_weight():
    nulls = [hr.Events.from_frame(poisson(8, 1000, seed)) for seed in range(8)]
    triggered = [hr.HawkesMLE(null, KERNEL).fit().tensor.sum() / 8 for null in nulls]
    assert np.median(triggered) == 0
    assert max(triggered) < 0.03
