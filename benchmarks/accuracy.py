"""The default fit against the paper's wL1Nuclear, tuned against the truth.

Run: python -m benchmarks.accuracy
"""

import itertools

import numpy as np
from scipy.stats import gmean

import hawkesreg as hr
from hawkesreg.metrics import estimation_error

from .networks import DECAYS, SHAPES, make_process

ENDS = (5_000, 20_000)
SEEDS = (0, 1, 2)


def tuned_against_the_truth(model, truth, end):
    """Return the least error of any multipliers, for this very sample: a grid, refined twice."""
    l1_values = np.r_[np.geomspace(0.1, 0.001, 7), 0]
    traces = np.r_[0, np.geomspace(0.0005, 0.05, 7)]
    for ratio in (1.5, 1.2, None):
        path = model.fit_path(l1_values, traces, weights="bernstein", x=np.log(end), tol=1e-5)
        errors = [estimation_error(res.tensor, truth) for res in path]
        best = int(np.argmin(errors))
        if ratio:
            steps = np.array([ratio, 1, 1 / ratio])
            l1_values, traces = (np.unique(v[best] * steps) for v in (path.l1, path.trace))
    return errors[best]


def main():
    print("tensor            T  wL1Nuclear  default  ratio")
    ratios = []
    for shape, end in itertools.product(SHAPES, ENDS):
        process, errors = make_process(shape), []
        for seed in SEEDS:
            events = hr.Events.from_frame(process.simulate(end, seed=seed), start=0, end=end)
            model = hr.HawkesLS(events, hr.Exp(decay=DECAYS))
            paper = tuned_against_the_truth(model, process.tensor, end)
            errors.append((paper, estimation_error(model.fit().tensor, process.tensor)))
        paper, ours = np.mean(errors, axis=0)
        ratios.append(ours / paper)
        print(f"{shape:12} {end:6} {paper:11.4f} {ours:8.4f} {ratios[-1]:6.2f}", flush=True)
    print(f"geometric mean of the ratios: {gmean(ratios):.2f}")


if __name__ == "__main__":
    main()
