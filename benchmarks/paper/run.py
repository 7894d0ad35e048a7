"""Run each study once, keep its table on disk, and draw from all of them."""

from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass

import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from . import figures, report, studies


@dataclass(frozen=True)
class Plan:
    repetitions: int
    ends: tuple
    convergence_ends: tuple
    shapes: tuple = ("block", "overlapping", "noisy")


FULL = Plan(100, (5000, 7000, 10_000, 15_000, 20_000), (1000, 5000))
QUICK = Plan(2, (1000, 2000), (300,))


def _run(study, arguments, path):
    with threadpool_limits(1):
        table = study(*arguments)
    # A run that is cut short leaves no file that looks finished.
    partial = path.with_suffix(".partial")
    table.to_csv(partial, index=False)
    partial.replace(path)


def _collect(study, cases, folder, jobs):
    """Return the tables of `cases`, running those that `folder` does not hold yet."""
    paths = {case: folder / f"{study.__name__}-{'-'.join(map(str, case))}.csv" for case in cases}
    missing = [(case, path) for case, path in paths.items() if not path.exists()]
    if missing:
        pool = ProcessPoolExecutor(jobs)
        try:
            futures = [pool.submit(_run, study, case, path) for case, path in missing]
            for future in tqdm(as_completed(futures), study.__name__, len(futures), disable=None):
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)
    return pd.concat(map(pd.read_csv, paths.values()), ignore_index=True)


def reproduce(plan, out, jobs):
    """Write the figures and report.md into `out`, and return the report."""
    folder, seeds, last = out / "tables", range(plan.repetitions), plan.ends[-1]
    folder.mkdir(parents=True, exist_ok=True)
    costs = _collect(
        studies.cost, [(end, seed) for end in plan.ends for seed in seeds[:5]], folder, 1
    )
    convergence = _collect(
        studies.convergence, [(end,) for end in plan.convergence_ends], folder, 1
    )
    cases = [(shape, end, seed) for seed in seeds for shape in plan.shapes for end in plan.ends]
    procedures = _collect(studies.procedures, cases, folder, jobs)
    losses = _collect(studies.losses, [(last, seed) for seed in seeds], folder, jobs)

    drawn = {
        "tensors": figures.tensors(plan.shapes),
        "estimates": figures.estimates(procedures),
        "metrics": figures.metrics(procedures),
        "cost": figures.cost(costs),
        "convergence": figures.convergence(convergence),
        "losses": figures.losses(losses),
        "sensitivity": figures.sensitivity(procedures),
        "weights": figures.weights(last),
    }
    for name, figure in drawn.items():
        figure.savefig(out / f"{name}.png", dpi=80)
    text = report.write(plan, procedures, losses, costs, convergence)
    (out / "report.md").write_text(text)
    return text
