import itertools

import numpy as np
import pytest

import hawkesreg as hr

from .samples import small_process


@pytest.fixture
def pair():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 3, (3, 3, 2)) / 4
    return np.maximum(truth + rng.normal(0, 0.3, truth.shape), 0).round(1), truth


def test_estimation_error():
    assert hr.metrics.estimation_error([[3, 1], [0, 0]], [[3, 0], [0, 4]]) == pytest.approx(17 / 25)


def test_auc_counts_ordered_pairs(pair):
    estimate, truth = pair
    signs = np.sign(np.subtract.outer(estimate[truth > 0], estimate[truth == 0]))
    assert hr.metrics.auc(estimate, truth) == pytest.approx((signs.mean() + 1) / 2)


def test_kendall_tau_b_counts_concordant_pairs(pair):
    x, y = (
        np.array([np.sign(a - b) for a, b in itertools.combinations(side.ravel(), 2)])
        for side in pair
    )
    assert hr.metrics.kendall_tau(*pair) == pytest.approx(x @ y / np.sqrt((x @ x) * (y @ y)))


def test_tables_are_matched_by_label():
    truth = small_process().adjacency
    assert hr.metrics.estimation_error(truth.iloc[::-1, ::-1], truth) == 0


@pytest.mark.parametrize(
    ("metric", "estimate", "truth", "message"),
    [
        (hr.metrics.auc, [1, 2], [1, 2, 0], "has shape"),
        (hr.metrics.auc, [1, 2], [1, 2], "both zero and non-zero"),
        (hr.metrics.estimation_error, [1, 2], [0, 0], "all zero"),
        (hr.metrics.kendall_tau, [1, np.nan], [0, 1], "missing"),
    ],
)
def test_undefined_metrics_are_errors(metric, estimate, truth, message):
    with pytest.raises(ValueError, match=message):
        metric(estimate, truth)
