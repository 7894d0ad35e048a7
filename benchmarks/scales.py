"""Automatic time scales against given ones: python -m benchmarks.scales FOLDER"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import hawkesreg as hr

CATALOGUE = "earthquakes/san-jacinto-2008-2015.csv"
# The first year is history, the next five are fitted, and the last two are scored.
START, SPLIT, END = "2009-01-01", "2014-01-01", "2016-01-01"
KERNELS = {"automatic": "Exp()", "grid": "Exp(scale=np.geomspace(1e-4, 100, 10))"}
MARKS = {"plain": [""], "marked": ["", ":I(exp(magnitude))", ":I(exp(2 * magnitude))"]}
MODELS = (hr.HawkesLS, hr.HawkesMLE)


def san_jacinto(folder):
    """Print the log-likelihood for each held-out event, in days."""
    quakes = pd.read_csv(folder / CATALOGUE, parse_dates=["time"])
    n_held_out = quakes.time.between(SPLIT, END).sum()
    for form, marks in MARKS.items():
        for name, kernel in KERNELS.items():
            formula = "~ " + " + ".join(kernel + mark for mark in marks)
            for kind in MODELS:
                res = kind.from_formula(
                    formula, quakes, start=START, end=SPLIT, unit="D", n_jobs=1
                ).fit()
                print(
                    f"San Jacinto, {form:6} {name:9} {kind.__name__:9} "
                    f"{res.score(start=SPLIT, end=END) / n_held_out:.3f} nats an event, "
                    f"{len(res.kernel.mean_delay)} kernels",
                    flush=True,
                )


def slow_kernel():
    """Print the spectral radius of a process with one slow kernel beside five fast ones."""
    kernel = hr.Exp(scale=[1e-6, 2e-5, 4e-4, 8e-3, 0.16, 20])
    log = hr.HawkesProcess([1.0], [[[0.12] * 5 + [0.3]]], kernel).simulate(10_000, seed=0)
    for kind in MODELS:
        res = kind.from_formula("~ Exp()", log, n_jobs=1).fit()
        scales = np.array2string(res.kernel.scale, formatter={"all": "{:.2g}".format})
        print(f"Slow kernel, {kind.__name__:9} radius {res.spectral_radius:.3f} of 0.9, {scales}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    san_jacinto(parser.parse_args().folder)
    slow_kernel()


if __name__ == "__main__":
    main()
