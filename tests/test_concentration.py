"""The inequalities against their printed forms, and small seeded checks of their levels."""

import math

import numpy as np
import pytest

from benchmarks import coverage
from hawkesreg import concentration
from hawkesreg.concentration import Jumps


@pytest.mark.parametrize("symmetric", [False, True])
def test_observed_terms_equal_the_tensor_products(symmetric):
    rng = np.random.default_rng(0)
    tensors = rng.normal(size=(20, 3, 3 if symmetric else 5, 2, 4))
    if symmetric:
        tensors = tensors + tensors.swapaxes(1, 2)
    cells = np.column_stack([rng.integers(0, 2, 20), rng.integers(0, 4, 20)])
    dN = np.zeros((20, 2, 4))
    dN[np.arange(20), cells[:, 0], cells[:, 1]] = 1
    left = np.einsum("tirkl,tjrkl,tkl->ij", tensors, tensors, dN)
    right = np.einsum("trikl,trjkl,tkl->ij", tensors, tensors, dN)
    sup = max(np.linalg.norm(tensors[t, :, :, k, m], 2) for t, k, m in np.ndindex(dN.shape))

    jumps = Jumps.observe(tensors, cells, symmetric=symmetric)
    assert jumps.variance == pytest.approx(max(np.linalg.eigvalsh(v)[-1] for v in (left, right)))
    assert jumps.sup == pytest.approx(sup)
    assert jumps.dimension == (3 if symmetric else 8)
    slices = np.einsum("tijkl,tkl->tij", tensors, dN)
    assert Jumps.observe(slices, symmetric=symmetric, sup=jumps.sup) == jumps


def test_the_printed_formulas():
    v, b, K, x = 40.0, 1.5, 6, 9.0
    phi = math.exp(0.5) - 1.5
    ell = 2 * math.log(math.log(4 * v / x)) + 2 * math.log(math.log(4 * b))
    expected = [
        (concentration.bernstein(v, b, K, x), math.sqrt(720) + 4.5, 1),
        (concentration.bernstein(v, b, K, x, xi=0.5), phi / 0.75 * v + 27, 1),
        (concentration.variance_bound(v, b, K, x), 80 + 2.62 * 2.25 * 9, 1),
        (concentration.variance_bound(v, b, K, x, xi=0.5), (20 + 9 * 2.25) / (0.5 - phi), 1),
        (concentration.empirical_bernstein(v, b, K, x), 2 * math.sqrt(360) + 14.39 * 13.5, 2),
        (
            concentration.unconditional_bernstein(v, b, K, x),
            2 * math.sqrt(v * (x + ell)) + 14.39 * (x + ell) * 2.5,
            23.45,
        ),
    ]
    for bound, value, factor in expected:
        assert (bound.value, bound.probability) == pytest.approx(
            (value, 1 - factor * K / math.e**x)
        )


@pytest.mark.parametrize("shape", coverage.MARTINGALES)
def test_each_inequality_holds_at_its_level(shape):
    ratios = coverage.martingale_ratios(shape, end=300, n_runs=100)
    assert ((ratios >= 1).mean() <= 0.05).all()
    # Bernstein's bound is close, so this simulation would notice a wrong one.
    assert ratios["bernstein"].quantile(0.95) > 0.5


def test_the_bounds_of_a_fit_and_the_oracle_inequality_hold():
    ratios = coverage.fit_ratios(coverage.STRONG, end=40_000, n_runs=5)
    assert (ratios.pop("nonzero") > 0).all()
    assert (ratios < 1).all(axis=None)
    assert (ratios > 1e-3).any().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Jumps.observe(np.ones((4, 2))), "must have shape"),
        (lambda: Jumps.observe(np.ones((4, 2, 3)), symmetric=True), "not symmetric"),
        (lambda: Jumps.observe(np.ones((4, 2, 2)), sup=1), "slice of norm 2"),
        (lambda: Jumps.observe(np.ones((0, 2, 2))), "sup must be given"),
        (lambda: Jumps.observe(np.ones((1, 2, 2, 1, 1)), [[0, 1]]), "must index"),
        (lambda: concentration.bernstein(1, 1, 2, x=0), "x must be"),
        (lambda: concentration.bernstein(1, 1, 2, 1, xi=3), "between 0 and 3"),
        (lambda: concentration.variance_bound(1, 1, 2, 1, xi=2), "below 1.256"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
