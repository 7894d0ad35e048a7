import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import hawkesreg as hr

from ..dictionaries import CASES, POWER, process_for
from ..samples import small_process

both_methods = pytest.mark.parametrize("method", ["cluster", "thinning"])
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@both_methods
@each_case
def test_mean_rates_match_the_theory(case, method):
    # A heavy tail keeps part of its mass beyond any window.
    end, process = 60_000, process_for(case)
    delays = np.linspace(0, 1, 200_001)[1:] ** 6 * end
    reached = integrate.trapezoid(
        case.values(delays) * (1 - delays / end)[:, None, None, None], delays, axis=0
    )
    expected = np.linalg.solve(np.eye(3) - (process.tensor * reached).sum(axis=2), process.baseline)
    counts = np.bincount(process.simulate(end, seed=0, method=method).node)
    assert_allclose(counts / end, expected, rtol=0.03)


def rescaled_gaps(process, case, events, end):
    """Integrate each node's intensity between its events, on a fine grid."""
    grid = np.linspace(0, end, 100 * end + 1)
    middles, intensity = grid[1:] - 0.005, np.tile(process.baseline, (len(grid) - 1, 1))
    reach = len(grid) if case is POWER or len(case.functions) > 3 else 1500
    for time, source in zip(events.time, events.node, strict=True):
        after = slice(int(time * 100), int(time * 100) + reach)
        values = case.values(middles[after] - time)[:, :, source]
        intensity[after] += (values * process.tensor[:, source]).sum(axis=2)
    compensator = np.vstack([np.zeros(3), np.maximum(intensity, 0).cumsum(axis=0) / 100])
    at_events = [
        np.interp(events.time[events.node == j], grid, compensator[:, j]) for j in range(3)
    ]
    return np.concatenate([np.diff(values) for values in at_events])


@both_methods
@each_case
def test_rescaled_times_are_a_unit_poisson_process(case, method):
    process = process_for(case, 0.9)
    events = process.simulate(120, seed=0, method=method)
    assert stats.kstest(rescaled_gaps(process, case, events, 120), "expon").pvalue > 0.002


@both_methods
@each_case
def test_delays_follow_the_kernel(case, method):
    """Parents are so rare that a child's parent is the event of node 0 before it."""
    for k in range(len(case.functions)):
        tensor = np.zeros((3, 3, len(case.functions)))
        tensor[1, 0, k] = 4
        events = hr.HawkesProcess([1e-4, 0, 0], tensor, case.kernel).simulate(1e7, 0, method)
        delays = (events.time - events.time.where(events.node == 0).ffill())[events.node == 1]
        grid = np.linspace(0, 5, 5001)
        cdf = np.r_[0, case.values(grid[1:] - 0.0005)[:, 1, 0, k].cumsum()]
        assert (
            stats.kstest(np.interp(delays[delays < 5], grid, cdf / cdf[-1]), "uniform").pvalue
            > 0.001
        )


@pytest.mark.parametrize("name", ["exp", "erlang", "steps", "per pair", "smooth function"])
def test_thinning_with_inhibition(name):
    case = CASES[name]
    tensor = process_for(case).tensor.copy()
    tensor[2, 0, 0] = tensor[0, 1, -1] = -1.0
    process = hr.HawkesProcess([1.0, 0.5, 1.0], tensor, case.kernel)
    events = process.simulate(500, seed=0, method="thinning")
    assert stats.kstest(rescaled_gaps(process, case, events, 500), "expon").pvalue > 0.002
    excited = hr.HawkesProcess(process.baseline, tensor.clip(0), case.kernel)
    assert stats.kstest(rescaled_gaps(excited, case, events, 500), "expon").pvalue < 1e-6


@both_methods
def test_an_explosion_stops_at_the_limit(method):
    process = hr.HawkesProcess([1], [[1.5]], hr.Exp(1))
    assert len(process.simulate(3, 0, method, max_events=5000)) < 5000
    with pytest.raises(ValueError, match=r"limit of 5,000 events.*explosive \(spectral radius 1.5"):
        process.simulate(1000, 0, method, max_events=5000)


def test_an_explosion_with_inhibition_has_a_default_limit():
    process = hr.HawkesProcess([1, 1], [[2, -0.1], [0, 0]], hr.Exp(1))
    with pytest.raises(ValueError, match="limit of 1,000,000 events"):
        process.simulate(1000, 0, "thinning")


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
