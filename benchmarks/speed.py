"""Time hawkesreg beside tick, on one thread each: python -m benchmarks.speed"""

from importlib.metadata import version

import numpy as np
from threadpoolctl import threadpool_limits
from tick.hawkes import HawkesADM4, HawkesSumExpKern, SimuHawkesSumExpKernels

import hawkesreg as hr
from hawkesreg.metrics import estimation_error

from .networks import DECAYS, N_NODES, make_process
from .timing import hardware, timed

END = 19_000
C = 1000.0
# The paper's stopping rule for tick's accelerated gradient descent.
TOL, MAX_ITER = 1e-10, 25_000


def as_arrays(frame):
    return [frame.time[frame.node == node].to_numpy().copy() for node in range(N_NODES)]


def least_squares(process):
    """Both minimize the same objective: tick divides R_T by the event rate, and uses 1 / C."""
    frame = process.simulate(END, seed=0)
    arrays, l1 = as_arrays(frame), len(frame) / frame.time.max() / C

    def model():
        return hr.HawkesLS.from_formula(
            f"node ~ Exp(node, decay={DECAYS})", frame, start=0, n_jobs=1
        )

    (seconds, theirs, default), (ours, learner, _) = timed(
        lambda: model().fit(l1, 0, baseline_l1=l1, weights="uniform"),
        lambda: HawkesSumExpKern(DECAYS, "l1", C, tol=TOL, max_iter=MAX_ITER).fit(arrays),
        lambda: model().fit(),
        repeats=7,
    )
    penalty = l1 * (learner.baseline.sum() + learner.adjacency.sum())
    excess = ours.model.loss(learner.baseline, learner.adjacency) + penalty - ours.objective
    print(f"Least squares, K = {len(DECAYS)}, {len(frame):,} events")
    print(f"L1 fit, hawkesreg from the DataFrame  {seconds:8.3f} s")
    print(f"L1 fit, HawkesSumExpKern              {theirs:8.3f} s  {theirs / seconds:.0f} times")
    print(f"  tick's objective exceeds ours by {excess / abs(ours.objective):.1e}, relatively")
    print(f"default fit, given decays             {default:8.3f} s")


def likelihood(process):
    """ADM4 has one decay, so the network gets one kernel, whose decay both are told."""
    truth = process.adjacency.to_numpy()
    frame = hr.HawkesProcess(process.baseline.to_numpy(), truth, hr.Exp(2.0)).simulate(END, seed=0)
    arrays = as_arrays(frame)

    def model():
        return hr.HawkesMLE.from_formula("node ~ Exp(node, decay=2)", frame, start=0, n_jobs=1)

    print(f"Likelihood, K = 1, {len(frame):,} events")
    names = ["HawkesADM4, defaults", "HawkesMLE, l1=1", "HawkesMLE, defaults"]
    seconds, fits = timed(
        lambda: HawkesADM4(2.0).fit(arrays),
        lambda: model().fit(1),
        lambda: model().fit(),
        repeats=3,
    )
    for name, spent, fit in zip(names, seconds, fits, strict=True):
        error = estimation_error(np.asarray(fit.adjacency), truth)
        print(f"{name:37} {spent:8.3f} s  {seconds[0] / spent:.1f} times  error {error:.4f}")


def simulation(process):
    def with_tick():
        simulator = SimuHawkesSumExpKernels(
            process.tensor.copy(),
            DECAYS,
            process.baseline.to_numpy().copy(),
            END,
            seed=1,
            verbose=False,
        )
        simulator.simulate()
        return simulator.n_total_jumps

    print(f"Simulation, K = {len(DECAYS)}")
    seconds, counts = timed(
        with_tick,
        lambda: len(process.simulate(END, seed=1)),
        lambda: len(process.simulate(END, seed=1, method="thinning")),
        repeats=3,
    )
    names = ["SimuHawkesSumExpKernels", "cluster method", "thinning"]
    for name, spent, count in zip(names, seconds, counts, strict=True):
        print(f"{name:37} {spent:8.3f} s  {seconds[0] / spent:.0f} times  {count:,} events")


def main():
    print(f"{hardware()}, tick {version('tick')}; d = {N_NODES}")
    with threadpool_limits(1):
        for benchmark in (least_squares, likelihood, simulation):
            benchmark(make_process("block"))


if __name__ == "__main__":
    main()
