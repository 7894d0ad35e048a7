import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hawkesreg as hr

from .samples import small_process


def test_mean_rates_match_the_theory():
    process = small_process()
    counts = np.bincount(process.simulate(200_000, seed=0).node)
    expected = np.linalg.solve(np.eye(4) - process.adjacency, process.baseline)
    assert_allclose(counts / 200_000, expected, rtol=0.015)


def test_rescaled_times_are_a_unit_poisson_process():
    process = small_process()
    events = process.simulate(700, seed=0)
    times, nodes = events.time.to_numpy(), events.node.to_numpy()
    for target in range(4):
        at = times[nodes == target]
        lags = np.maximum(at[:, None] - times, 0)[..., None]
        spent = process.tensor[target, nodes] * -np.expm1(-lags * process.kernel.decay)
        compensator = process.baseline[target] * at + spent.sum(axis=(1, 2))
        assert stats.kstest(np.diff(compensator), "expon").pvalue > 0.005


def test_seeds_and_layout():
    first, again, other = (small_process().simulate(50, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
    assert list(first.columns) == ["time", "node"]
    assert first.time.is_monotonic_increasing
    assert first.time.between(0, 50).all()


def test_labels_keep_their_order_and_silent_nodes():
    baseline = pd.Series({"z": 1.0, "silent": 0.0, "a": 0.0})
    adjacency = pd.DataFrame(0.0, sorted(baseline.index), sorted(baseline.index))
    adjacency.loc["a", "z"] = 0.5
    events = hr.HawkesProcess(baseline, adjacency, hr.Exp(1)).simulate(4000, seed=0)
    counts = hr.Events.from_frame(events).counts
    assert list(counts.index) == ["z", "silent", "a"]
    assert_allclose(counts / 4000, [1, 0, 0.5], rtol=0.08)


def test_no_baseline_means_no_events():
    assert hr.HawkesProcess([0], [[0.5]], hr.Exp(1)).simulate(10).empty


def test_spectral_radius_of_a_reducible_signed_matrix():
    rng = np.random.default_rng(0)
    for _ in range(20):
        matrix = rng.normal(size=(9, 9)) * (rng.random((9, 9)) < 0.2)
        radius = hr.HawkesProcess(np.ones(9), matrix, hr.Exp(1)).spectral_radius
        assert radius == pytest.approx(max(abs(np.linalg.eigvals(matrix))), abs=1e-7)


@pytest.mark.parametrize(
    ("baseline", "tensor", "kernel", "end", "message"),
    [
        ([1], [[1.2]], hr.Exp(1), 10, "explosive: its spectral radius is 1.2"),
        ([1], [[-0.2]], hr.Exp(1), 10, "inhibition"),
        ([1], [[0.5]], hr.Exp(1), 1e15, r"2e\+15 events needs about .* GB"),
        ([1], [[0.5]], hr.Exp(1), -1, "end must be"),
        ([-1], [[0.5]], hr.Exp(1), 10, "baseline must not be negative"),
        ([1], [[np.nan]], hr.Exp(1), 10, "tensor has values that are missing"),
        ([1, 1], np.zeros((2, 2)), hr.Exp([1, 2]), 10, r"shape \(2, 2, 2\)"),
        ([1], [[0.5]], hr.Exp(), 10, "needs the kernel's decay"),
    ],
)
def test_bad_processes_are_refused(baseline, tensor, kernel, end, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        hr.HawkesProcess(baseline, tensor, kernel).simulate(end)
