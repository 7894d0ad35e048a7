"""The members of the results, paths, and the arguments of a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkesreg as hr

from ..paper import hstack


@pytest.fixture(scope="module")
def named(frame):
    table = frame.assign(node=np.array(list("dcba"))[frame.node])
    return hr.HawkesLS.from_formula("node ~ Exp(node, decay=[1, 8])", table)


def test_rows_are_targets_and_columns_are_sources(named):
    res = named.fit()
    assert res.adjacency.loc["c", "d"] == pytest.approx(0.5, abs=0.06)
    assert res.adjacency.loc["d", "c"] < 0.05
    assert (res.adjacency.index.name, res.adjacency.columns.name) == ("target", "source")
    assert res.params["c", "Exp(decay=8)[d]"] == res.tensor[2, 3, 1]
    assert res.params["c", "Intercept"] == res.baseline["c"]
    assert len(res.params) == 4 + 32


def test_scalars(model, fitted, frame):
    weights, strength = fitted.weights, fitted.strength
    penalty = strength["l1"] * np.sum(weights.l1 * fitted.tensor)
    penalty += strength["trace"] * weights.trace * np.linalg.norm(hstack(fitted.tensor), "nuc")
    assert fitted.objective == pytest.approx(model.loss(fitted.baseline, fitted.tensor) + penalty)
    assert fitted.spectral_radius == pytest.approx(max(abs(np.linalg.eigvals(fitted.adjacency))))
    assert fitted.nobs == len(frame)
    assert fitted.is_stable()


def test_changing_what_was_returned_does_not_change_the_fit(model):
    res = model.fit(1, 0)
    before = res.params
    for table in (res.baseline, res.adjacency, res.params, res.strength):
        table.iloc[0] = 99.0
    for array in (res.tensor, res.weights.l1, res.kernel.decay, res.bounds.entry):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 99.0
    pd.testing.assert_series_equal(res.params, before)
    assert res.adjacency.to_numpy().max() < 1


def test_labelled_arguments_are_read_by_label(named):
    mask = pd.DataFrame(True, index=list("dcba"), columns=list("badc"))
    mask.loc["c", "d"] = False
    res = named.fit(1, 0, mask=mask)
    assert res.adjacency.loc["c", "d"] == 0
    assert res.adjacency.loc["b", "c"] > 0.3
    assert named.loss(res.baseline[::-1], res.tensor) == named.loss(res.baseline, res.tensor)


def test_a_mask_that_allows_nothing(model):
    assert not model.fit(mask=np.zeros((4, 4), dtype=bool)).tensor.any()


def test_returned_weights_can_be_given_back(model):
    res = model.fit(1, 0)
    assert_allclose(model.fit(1, 0, weights=res.weights).tensor, res.tensor, atol=1e-7)


def test_fit_theory_is_the_bernstein_fit_with_unit_multipliers(model):
    res = model.fit_theory()
    assert res.strength.tolist() == [1, 1, 1]
    assert not res.tensor.any()
    assert_allclose(res.baseline, model.events.counts / 1500 - res.weights.baseline / 2)
    assert_array_equal(res.bounds.entry, model.fit(1, 0).bounds.entry)


def test_the_path_runs_from_empty_and_matches_single_fits(model):
    path = model.fit_path(n_points=8)
    sizes = path.to_frame().nonzero
    assert sizes[0] == 0 < sizes[1] < sizes[7]
    assert model.fit(path.l1[0] * 0.99, 0).tensor.any()
    assert path.tensor.shape == (8, 4, 4, 2)
    for res in path[2::3]:
        assert_allclose(res.tensor, model.fit(**res.strength).tensor, atol=1e-6)


def test_a_path_over_both_multipliers(model):
    path = model.fit_path([2, 0.5], [0, 0.3], weights="centered", tol=1e-10)
    assert (path.l1.tolist(), path.trace.tolist()) == ([2, 0.5, 2, 0.5], [0, 0, 0.3, 0.3])
    single = model.fit(0.5, 0.3, weights="centered", tol=1e-10)
    assert_allclose(path[-1].tensor, single.tensor, atol=1e-4)
    assert_allclose(path.baseline[-1], single.baseline, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"l1": -1}, "l1 must be a finite number >= 0, not -1"),
        ({"l1": np.nan}, "l1 must be a finite number"),
        ({"l1": [1, 2]}, "l1 must be a finite number"),
        ({"trace": "atuo"}, "trace must be 'auto' or a number"),
        ({"baseline_l1": "auto"}, "baseline_l1 must be a finite number"),
        ({"weights": "bernstien"}, "did you mean 'bernstein'"),
        ({"weights": np.ones(3)}, "hawkesreg.Weights"),
        ({"weights": hr.Weights(1, np.ones((3, 3)), 1)}, r"weights.l1 has shape \(3, 3\)"),
        ({"weights": hr.Weights(1, np.ones(2), 1)}, r"weights.l1 has shape \(2,\)"),
        ({"weights": hr.Weights(-1, 1, 1)}, "weights.baseline must not be negative"),
        ({"select": "bic"}, "did you mean 'ebic'"),
        ({"solver": "cd"}, "cannot handle the trace norm"),
        ({"solver": "adm"}, "did you mean 'admm'"),
        ({"positive": "no"}, "positive must be True or False"),
        ({"mask": np.ones((3, 3))}, r"mask must have shape \(4, 4\)"),
        ({"mask": np.full((4, 4), 0.5)}, "True and False only"),
        ({"mask": pd.DataFrame(True, range(1, 5), range(4))}, "0 is missing"),
        ({"x": 0}, "x must be a finite number > 0"),
        ({"tol": 0}, "tol must be"),
        ({"tol": 10}, "must be below 1"),
        ({"max_iter": 0}, "max_iter must be a whole number"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_mistyped_options_name_the_cause(model, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(**arguments)


def test_other_bad_arguments(model, frame):
    with pytest.raises(TypeError, match="from_formula"):
        hr.HawkesLS(frame)
    with pytest.raises(TypeError, match="kernel must be"):
        hr.HawkesLS(model.events, [1, 2])
    with pytest.raises(ValueError, match="n_jobs"):
        hr.HawkesLS(model.events, n_jobs=0)
    with pytest.raises(ValueError, match=r"tensor must have shape \(4, 4, 2\)"):
        model.loss(np.ones(4), np.ones((2, 4, 4)))
    with pytest.raises(ValueError, match=r"baseline must have shape \(4,\)"):
        model.loss(1.0, np.ones((4, 4, 2)))
    with pytest.raises(ValueError, match="l1 is empty"):
        model.fit_path([])
