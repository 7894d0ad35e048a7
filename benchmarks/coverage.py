"""How often each inequality holds, and by what margin: python -m benchmarks.coverage

Every bound is set to hold with probability 95%. A ratio is the bounded quantity over its bound,
so a ratio of 1 or more is a failure.
"""

import math

import numpy as np
import pandas as pd

import hawkesreg as hr
from hawkesreg import concentration

from .networks import make_process

FAILURE = 0.05
MARTINGALES = {"scalar": (1, 1, True), "symmetric": (4, 4, True), "rectangular": (3, 7, False)}
RATES = np.array([[0.5, 1.0], [2.0, 0.2]])
# Few nodes and a fast, strong kernel: here fit_theory keeps edges.
STRONG = hr.HawkesProcess([1.0, 0.5], [[0.5, 0.0], [0.4, 0.3]], hr.Exp(decay=8))


def martingale_ratios(shape, end, n_runs):
    """T(s) is a fixed tensor times a factor that the last jump sets, so it is predictable."""
    m, n, symmetric = MARTINGALES[shape]
    rng = np.random.default_rng(0)
    slices = rng.normal(size=(RATES.size, m, n))
    slices = slices + slices.swapaxes(1, 2) if symmetric else slices
    slices /= np.linalg.norm(slices, 2, axis=(1, 2))[:, None, None]
    factors, rates = np.array([1.0, -0.9, 0.95, 1.0]), RATES.ravel()
    drift = np.tensordot(rates, slices, 1)
    growth = max(
        np.linalg.eigvalsh(np.einsum(path, rates, slices, slices))[-1]
        for path in ("c,cir,cjr->ij", "c,cri,crj->ij")
    )
    size = m if symmetric else m + n

    def level(factor):
        return math.log(factor * size / FAILURE)

    rows = []
    for _ in range(n_runs):
        times = np.sort(rng.uniform(0, end, rng.poisson(rates.sum() * end)))
        cells = rng.choice(len(rates), len(times), p=rates / rates.sum())
        held, spells = np.r_[1.0, factors[cells]], np.diff(np.r_[0, times, end])
        jumps = held[:-1, None, None] * slices[cells]
        norm = np.linalg.norm(jumps.sum(axis=0) - held @ spells * drift, 2)
        seen = concentration.Jumps.observe(jumps, symmetric=symmetric, sup=1.0)
        # The predictable variance cannot pass growth * end; the observed one seldom passes this.
        ceiling = growth * end + 4 * math.sqrt(growth * end)
        bounds = {
            "bernstein": concentration.bernstein(growth * end, 1, size, level(1)),
            "variance_bound": concentration.variance_bound(seen.variance, 1, size, level(1)),
            "empirical_bernstein": concentration.empirical_bernstein(ceiling, 1, size, level(2)),
            "unconditional_bernstein": concentration.unconditional_bernstein(
                seen.variance, seen.sup, seen.dimension, level(23.45)
            ),
        }
        row = {name: norm / bound.value for name, bound in bounds.items()}
        row["variance_bound"] = growth * (held**2 @ spells) / bounds["variance_bound"].value
        rows.append(row)
    return pd.DataFrame(rows)


def fit_ratios(process, end, n_runs):
    """The noise is minus half the gradient of R_T at the true parameters."""
    from hawkesreg._estimation.least_squares import build_quadratic
    from hawkesreg._support.arrays import to_stacked, to_tensor
    from hawkesreg._support.runner import Runner
    from hawkesreg._theory.oracle import measure_complexity

    baseline, coef, rows = process.baseline.to_numpy(), to_stacked(process.tensor), []
    for seed in range(n_runs):
        events = hr.Events.from_frame(process.simulate(end, seed=seed), start=0, end=end)
        res = hr.HawkesLS(events, process.kernel, n_jobs=1).fit_theory()
        moments, bounds = res._fit.problem.statistics.total(Runner()), res.bounds
        loss = build_quadratic(moments, intercept=True)
        by_baseline, by_coef = loss.gradient(baseline, coef)
        # R_T is quadratic, so beyond its linear part lies the squared error of the intensity.
        error = res.model.loss(res.baseline, res.tensor) - res.model.loss(baseline, process.tensor)
        error -= by_baseline @ (res.baseline - baseline)
        error -= np.vdot(by_coef, to_stacked(res.tensor) - coef)
        rank = np.linalg.matrix_rank(coef)
        at_truth = measure_complexity(moments, bounds, baseline, process.tensor, rank, True)
        rows.append(
            {
                "bounds.baseline": np.max(np.abs(by_baseline) / 2 / bounds.baseline),
                "bounds.entry": np.max(np.abs(to_tensor(by_coef)) / 2 / bounds.entry),
                "bounds.operator": np.linalg.norm(by_coef, 2) / 2 / bounds.operator,
                "oracle inequality": error / at_truth.bound,
                "nonzero": np.count_nonzero(res.tensor),
            }
        )
    return pd.DataFrame(rows)


def report(title, ratios):
    print(f"{title}, {len(ratios):,} runs")
    if "nonzero" in ratios:
        print(f"  fit_theory keeps {ratios.pop('nonzero').mean():.1f} coefficients on average")
    for name, values in ratios.items():
        print(
            f"  {name:24} failed {(values >= 1).mean():6.2%}   "
            f"95th percentile {values.quantile(0.95):.2g}   greatest {values.max():.2g}",
            flush=True,
        )


def main():
    for shape in MARTINGALES:
        for end, n_runs in ((10, 2000), (500, 1000)):
            report(f"{shape}, t = {end:,}", martingale_ratios(shape, end, n_runs))
    report("30 nodes in blocks, T = 5,000", fit_ratios(make_process("block"), 5000, 100))
    report("2 strong nodes, T = 40,000", fit_ratios(STRONG, 40_000, 100))


if __name__ == "__main__":
    main()
