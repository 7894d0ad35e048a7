"""HawkesMLE beside the released commit: python -m benchmarks.likelihood [PART...]"""

import argparse
import itertools
import os
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import hawkesreg as hr
from hawkesreg.metrics import estimation_error

from .networks import DECAYS, make_process
from .real_data import read
from .released import COMMIT, released_package, side_by_side
from .timing import hardware, timed

FORMULA = f"node ~ Exp(node, decay={DECAYS})"
END = 25_200  # About 670,000 events.


def default_fit(seed, model="HawkesMLE"):
    process = make_process("overlapping")
    frame = process.simulate(END, seed=seed)
    return (
        lambda: getattr(hr, model).from_formula(FORMULA, frame, start=0).fit(),
        lambda res: f"error {estimation_error(res.tensor, process.tensor):.3f}",
    )


def given_fit(n_kernels, n_jobs):
    """With one kernel, this is the fit that benchmarks.speed times beside ADM4."""
    process, formula = make_process("overlapping"), FORMULA
    if n_kernels == 1:
        blocks, formula = make_process("block"), "node ~ Exp(node, decay=2)"
        process = hr.HawkesProcess(blocks.baseline.to_numpy(), blocks.adjacency, hr.Exp(2.0))
    frame = process.simulate(19_000 if n_kernels == 1 else END, seed=0)
    return (
        lambda: hr.HawkesMLE.from_formula(formula, frame, start=0, n_jobs=n_jobs).fit(1),
        lambda res: f"objective {res.objective:.10f}",
    )


def senders_fit(folder):
    warnings.simplefilter("ignore", hr.DataWarning)
    table = read(Path(folder), "messages")[0]
    return (
        lambda: hr.HawkesMLE.from_formula("src ~ Exp(src)", table).fit(),
        lambda res: f"log-likelihood {res.llf:,.0f}",
    )


def compare(released, title, name, *arguments, repeats):
    old, new = side_by_side(released, f"likelihood.{name}", *arguments, repeats=repeats)
    print(f"{title}: {COMMIT} {old[0]:.3g} s, {old[1]}; now {new[0]:.3g} s, {new[1]}; ", end="")
    print(f"{old[0] / new[0]:.1f} times", flush=True)


def bandwidth():
    """One evaluation of the intensities and the gradient, against a plain read of as many bytes."""
    from hawkesreg._estimation.options import Options
    from hawkesreg._support.arrays import to_stacked
    from hawkesreg._support.runner import Runner

    process = make_process("overlapping")
    model = hr.HawkesMLE.from_formula(FORMULA, process.simulate(END, seed=0), start=0)
    problem, point = model._problem, (process.baseline.to_numpy(), to_stacked(process.tensor))
    for threads, tol in ((1, None), (2, None), (1, 1e-12), (2, 1e-12)):
        runner = Runner(threads)
        samples = model._family.samples(
            problem, problem.statistics.split(1), Options(tol=tol), runner
        )
        loss = samples.training(problem.statistics.total(runner), [0]).loss
        rows = next(loss.batches()).rows
        flat = rows.ravel()

        def evaluate(loss=loss):
            return np.log(loss.differentiate(*point, 1)[0]).sum()

        # Each is timed on its own, as the threads of BLAS spin for a while after their work.
        time.sleep(1)
        ours = timed(evaluate, repeats=15)[0][0]
        with threadpool_limits(threads):
            limit = timed(lambda flat=flat: flat @ flat, repeats=15)[0][0]
        print(
            f"{rows.dtype}, {threads} thread(s): {1e3 * ours:.1f} ms, "
            f"{rows.nbytes / ours / 1e9:.1f} GB/s; BLAS' dot reads "
            f"{rows.nbytes / limit / 1e9:.1f} GB/s; {limit / ours:.0%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    every = ["default", "given", "senders", "bandwidth"]
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(every)}; by default all")
    parser.add_argument("--released", help=f"a folder with {COMMIT} built; by default from git")
    arguments, data = parser.parse_args(), os.environ.get("HAWKESREG_DATA")
    parts = arguments.parts or every
    print(hardware())
    with released_package(arguments.released) as released:
        for seed in range(3) if "default" in parts else ():
            compare(released, f"Default fit, seed {seed}", "default_fit", seed, repeats=3)
            task, describe = default_fit(seed, "HawkesLS")
            print(f"    the default HawkesLS has {describe(task())}")
        for setting in itertools.product((1, 3), (1, 2)) if "given" in parts else ():
            title = "l1=1, K = {}, {} thread(s)".format(*setting)
            compare(released, title, "given_fit", *setting, repeats=9)
        if "senders" in parts and data:
            compare(released, "1,350 senders", "senders_fit", data, repeats=1)
    if "bandwidth" in parts:
        bandwidth()


if __name__ == "__main__":
    main()
