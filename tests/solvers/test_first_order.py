"""The paper's solvers against the fast ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr

from .. import paper
from ..dictionaries import PAIRS, process_for
from ..paper import hstack
from ..samples import DECAYS, small_process

L1 = {"l1": 1, "trace": 0, "baseline_l1": 0.5}
TRACE = {"l1": 0, "trace": 0.5, "positive": False}
BOTH = {"l1": 0.5, "trace": 0.3}


@pytest.mark.parametrize(
    ("kind", "solver", "line_search", "problem"),
    [
        *(
            (hr.HawkesLS, solver, search, problem)
            for solver in ("ista", "fista")
            for search in (False, True)
            for problem in (L1, TRACE, {**L1, "positive": False, "mask": np.tri(4)})
        ),
        *((hr.HawkesMLE, s, None, problem) for s in ("ista", "fista") for problem in (L1, TRACE)),
        *((hr.HawkesLS, "gfb", None, problem) for problem in (L1, TRACE, BOTH)),
    ],
)
def test_they_agree_with_the_fast_solvers(model, kind, solver, line_search, problem):
    model = kind(model.events, model.kernel)
    fast = model.fit(**problem, weights="centered", tol=1e-10)
    res = model.fit(**problem, weights="centered", solver=solver, line_search=line_search)
    assert res.converged
    assert res.objective == pytest.approx(fast.objective, rel=1e-6)
    assert_allclose(res.tensor, fast.tensor, atol=1e-3)
    assert_allclose(res.baseline, fast.baseline, atol=1e-3)

    history = res.history
    assert fast.history is None
    assert len(history) == res.n_iter + 1
    assert history.objective.iloc[-1] == pytest.approx(res.objective, rel=1e-12)
    assert history.seconds.is_monotonic_increasing
    if solver == "ista":
        assert history.objective.diff().max() < 1e-12


def test_the_fixed_step_is_one_over_the_top_eigenvalue():
    frame = small_process().simulate(60, seed=0)
    gram, linear = paper.from_frame(frame, 4, DECAYS, 0, 60).normal_equations()
    units = np.r_[np.sqrt(gram.diagonal()[1:].mean()), np.ones(8)]
    start = np.column_stack([linear[:, 0], np.zeros((4, 8))])
    step = units**2 / (2 * np.linalg.eigvalsh(gram * np.outer(units, units))[-1])
    expected = np.maximum(start - step * 2 * (start @ gram - linear), 0)
    model = hr.HawkesLS(hr.Events.from_frame(frame, start=0, end=60), hr.Exp(DECAYS))
    with pytest.warns(hr.ConvergenceWarning):
        res = model.fit(0, 0, solver="ista", max_iter=1)
    assert_allclose(hstack(res.tensor), expected[:, 1:], atol=1e-12)


def test_the_time_unit_does_not_change_the_iterates(frame):
    fits = [
        hr.HawkesLS(hr.Events.from_frame(frame.assign(time=frame.time * f)), hr.Exp(2 / f)).fit(
            **BOTH, solver="gfb"
        )
        for f in (1, 3600)
    ]
    assert fits[0].n_iter == fits[1].n_iter
    assert_allclose(fits[0].tensor, fits[1].tensor, atol=1e-10)


@pytest.mark.parametrize("solver", ["ista", "fista", "gfb", "admm"])
def test_a_problem_without_any_usable_feature(solver):
    res = hr.HawkesLS(hr.Events.from_arrays([[4.0]]), hr.Exp(1)).fit(1, 0, solver=solver)
    assert res.params.tolist() == pytest.approx([0.25, 0])


def test_a_gram_matrix_for_each_target():
    model = hr.HawkesLS(
        hr.Events.from_frame(process_for(PAIRS).simulate(500, seed=0)), PAIRS.kernel
    )
    assert_allclose(model.fit(**L1, solver="fista").tensor, model.fit(**L1).tensor, atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (hr.HawkesLS, {"solver": "fista", **BOTH}, "trace norm only alone"),
        (hr.HawkesLS, {"solver": "ista", "l1": 0, "trace": 1}, "positive=False"),
        (hr.HawkesLS, {"solver": "newton"}, "is for the likelihood"),
        (hr.HawkesLS, {"solver": "gfb", "line_search": True}, "line_search is for"),
        (hr.HawkesMLE, {"solver": "gfb"}, "is for least squares"),
        (hr.HawkesMLE, {"solver": "cd"}, "is for least squares"),
        (hr.HawkesMLE, {"solver": "ista", "line_search": False}, "no Lipschitz constant"),
    ],
)
def test_a_solver_that_does_not_suit_the_problem_is_an_error(model, kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(model.events, model.kernel).fit(**arguments)
