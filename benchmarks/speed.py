"""Time hawkesreg beside tick, on one thread each: python -m benchmarks.speed [PART...]"""

import argparse
import subprocess
import sys
import warnings
from functools import partial
from importlib.metadata import version

import numpy as np
from threadpoolctl import threadpool_limits
from tick.hawkes import (
    HawkesADM4,
    HawkesSumExpKern,
    ModelHawkesSumExpKernLeastSq,
    SimuHawkesSumExpKernels,
)

import hawkesreg as hr
from hawkesreg._data.events import log_of
from hawkesreg._design.kernels import Basis
from hawkesreg._moments._main_pass import INSTRUCTIONS
from hawkesreg._moments.statistics import Statistics
from hawkesreg._support.runner import Runner
from hawkesreg.metrics import estimation_error

from .networks import DECAYS, blocks_of_ten, make_process
from .timing import hardware, timed

END = 19_000
C = 1000.0
# The paper's stopping rule for tick's accelerated gradient descent.
TOL, MAX_ITER = 1e-10, 25_000
FORMULA = f"node ~ Exp(node, decay={DECAYS})"


def as_arrays(frame):
    return [times.to_numpy().copy() for _, times in frame.groupby("node").time]


def sample(n_nodes, n_events=500_000):
    process, end = blocks_of_ten(n_nodes, n_events)
    return process.simulate(end, seed=0)


def multiply_adds():
    """Return the multiply-adds a second that BLAS reaches on one thread."""
    square = np.ones((1500, 1500))
    return 1500**3 / timed(lambda: square @ square, repeats=5)[0][0]


def statistics(n_nodes, repeats):
    frame, kernel = sample(n_nodes), hr.Exp(DECAYS)
    arrays, timeline = as_arrays(frame), log_of(hr.Events.from_frame(frame, start=0)).timeline

    def with_tick():
        model = ModelHawkesSumExpKernLeastSq(np.array(DECAYS), n_threads=1).fit(arrays)
        return model.loss(np.ones(model.n_coeffs))  # Its sums are computed on first use.

    (ours, theirs), _ = timed(
        lambda: Statistics(timeline, Basis(kernel)).total(Runner()), with_tick, repeats=repeats
    )
    # An event and feature take a product, a sum and a multiply-add.
    share = 3 * len(frame) * n_nodes * len(DECAYS) / ours / multiply_adds()
    print(
        f"statistics, d = {n_nodes}: {ours:.3f} s, tick {theirs:.1f} s, {theirs / ours:.0f} times; "
        f"{share:.0%} of BLAS' rate of operations"
    )


def least_squares(n_nodes, repeats):
    """Both minimize the same objective: tick divides R_T by the event rate, and uses 1 / C."""
    frame = sample(n_nodes)
    arrays, l1 = as_arrays(frame), len(frame) / frame.time.max() / C

    def model():
        return hr.HawkesLS.from_formula(FORMULA, frame, start=0, n_jobs=1)

    (seconds, theirs, default), (ours, learner, _) = timed(
        lambda: model().fit(l1, 0, baseline_l1=l1, weights="uniform"),
        lambda: HawkesSumExpKern(DECAYS, "l1", C, tol=TOL, max_iter=MAX_ITER).fit(arrays),
        lambda: model().fit(),
        repeats=repeats,
    )
    penalty = l1 * (learner.baseline.sum() + learner.adjacency.sum())
    excess = ours.model.loss(learner.baseline, learner.adjacency) + penalty - ours.objective
    print(
        f"L1 fit, d = {n_nodes}: {seconds:.3f} s, tick {theirs:.1f} s, "
        f"{theirs / seconds:.0f} times; "
        f"tick's objective is {excess / abs(ours.objective):.1e} above, relatively\n"
        f"default fit, d = {n_nodes}: {default:.2f} s, {theirs / default:.1f} times"
    )


def trace_norm(shape):
    """Steps double until a solver is within 1e-3. ADMM is charged that run, GFB the one before."""
    process = make_process(shape)
    model = hr.HawkesLS(
        hr.Events.from_frame(process.simulate(END, seed=0)), process.kernel, n_jobs=1
    )
    options = {"l1": 1, "trace": 0.35, "weights": "centered"}
    best, seconds = model.fit(**options, tol=1e-11).tensor, {}
    for solver in ("admm", "gfb"):

        def fit(steps, solver=solver):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", hr.ConvergenceWarning)
                return model.fit(**options, solver=solver, tol=1e-14, max_iter=steps)

        steps, runs = 10, []
        while not runs or np.linalg.norm(runs[-1].tensor - best) > 1e-3 * np.linalg.norm(best):
            steps *= 2
            runs.append(fit(steps))
        if solver == "admm":
            seconds[solver] = timed(partial(fit, steps), repeats=5)[0][0]
        else:  # This leaves out the time that its history takes.
            steps, seconds[solver] = steps // 2, runs[-2].history.seconds.iloc[-1]
        print(f"L1 + trace, {shape}, {solver}: {steps} steps, {seconds[solver]:.3f} s")
    print(f"  {seconds['gfb'] / seconds['admm']:.1f} times")


def threads(n_nodes, n_events):
    frame = sample(n_nodes, n_events)
    timeline, kernel = log_of(hr.Events.from_frame(frame)).timeline, hr.Exp(DECAYS)
    passes = (lambda n=n: Statistics(timeline, Basis(kernel)).total(Runner(n)) for n in (1, 2))
    fits = (
        lambda n=n: hr.HawkesLS.from_formula(FORMULA, frame, n_jobs=n).fit(4, 0) for n in (1, 2)
    )
    seconds, _ = timed(*passes, *fits, repeats=11)
    print(
        f"two threads, d = {n_nodes}, {len(frame):,} events: "
        f"statistics {seconds[0] / seconds[1]:.2f} times, "
        f"L1 fit {seconds[2] / seconds[3]:.2f} times"
    )


def imports():
    codes = ["import pandas", "import hawkesreg", "from hawkesreg import HawkesLS"]
    tasks = (
        lambda code=code: subprocess.run([sys.executable, "-c", code], check=True) for code in codes
    )
    for code, spent in zip(codes, timed(*tasks, repeats=7)[0], strict=True):
        print(f"{code}: {spent:.2f} s, with the interpreter's start")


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


PARTS = {
    "statistics": [(statistics, 30, 7), (statistics, 100, 3), (statistics, 300, 3)],
    "fits": [(least_squares, 30, 7), (least_squares, 100, 3)],
    "trace": [(trace_norm, "block"), (trace_norm, "overlapping")],
    "threads": [(threads, 30, 5e6), (threads, 300, 2e6)],
    "imports": [(imports,)],
    "likelihood": [(likelihood, make_process("block"))],
    "simulation": [(simulation, make_process("block"))],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    print(f"{hardware()}, {INSTRUCTIONS}, tick {version('tick')}")
    with threadpool_limits(1):
        for part in parser.parse_args().parts or PARTS:
            for benchmark, *arguments in PARTS[part]:
                benchmark(*arguments)
                sys.stdout.flush()


if __name__ == "__main__":
    main()
