"""Held-out scores of public logs under a link, or ETAS: python -m benchmarks.links FOLDER [LOG...]

The spikes are also fitted by scikit-learn's Poisson regression, in bins, on the same features.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.linear_model import PoissonRegressor

import hawkesreg as hr

from .real_data import read
from .timing import hardware, timed

SCALES, BIN = [0.002, 0.008, 0.032, 0.128], 0.001
RIDGE = 1e-6


def default_fit(formula, table, estimate_kernel=False, **arguments):
    model = hr.HawkesMLE.from_formula(formula, table, **arguments)
    return model.fit(estimate_kernel=estimate_kernel)


def taxi(folder):
    """The first event of a sequence is its history, and the last one ends its window."""
    train, dev = (pd.read_csv(folder / f"taxi/{part}.csv") for part in ("train", "dev"))
    window = {"start": 1e-9, "end": "last"}
    for right, link in (
        ("Exp(type)", "identity"),
        ("Exp(type)", "softplus"),
        ("Exp(type) + Last(type)", "log"),
        ("Exp(type) + Last(type)", "softplus"),
    ):
        task = partial(default_fit, f"type ~ {right}", train, groups="seq", link=link, **window)
        (seconds,), (res,) = timed(task, repeats=1)
        score = res.score(dev, **window) / (len(dev) - dev.seq.nunique())
        print(f"  {right}, {link}: {score:.4f} nats an event, {seconds:.1f} s")


def earthquakes(folder):
    """2008 is history, 2009 to 2013 are fitted, and 2014 and 2015 are scored."""
    table = read(folder, "San Jacinto")[0]
    power = "PowerLaw(cutoff='1min', exponent=1.1, support='10000D')"
    for right, estimate in (
        ("Exp()", False),
        ("Exp() + Exp():Productivity(magnitude)", False),
        ("Exp() + Exp():Productivity(magnitude)", True),
        (f"{power}:Productivity(magnitude)", True),
    ):
        window = {"start": "2009-01-01", "end": "2014-01-01", "unit": "D"}
        task = partial(default_fit, f"~ {right}", table, estimate, **window)
        (seconds,), (res,) = timed(task, repeats=1)
        score = res.score(start="2014-01-01", end="2016-01-01") / (table.time >= "2014").sum()
        print(f"  {right}{', estimated' * estimate}: {score:.4f} nats an event, {seconds:.1f} s")


def in_bins(table, end):
    """Return the counts, and the mean of each kernel's feature over a bin, from earlier bins."""
    codes, labels = pd.factorize(table.neuron, sort=True)
    counts = np.zeros((int(end / BIN) + 1, len(labels)))
    np.add.at(counts, ((table.time / BIN + 1e-6).astype(int), codes), 1)
    fades = np.exp(-BIN / np.array(SCALES))
    features = [signal.lfilter([0, 1 - fade], [1, -fade], counts, axis=0) for fade in fades]
    return counts, np.hstack(features) * np.repeat(SCALES, len(labels)) / BIN


def spikes(folder):
    table = read(folder, "spikes")[0]
    end = table.time.max()
    split = round(0.8 * end)
    n_later, first = (table.time >= split).sum(), round(split / BIN)
    counts, features = in_bins(table, end)

    def ours(link):
        formula = "neuron ~ Exp(neuron, scale=SCALES)"
        return hr.HawkesMLE.from_formula(formula, table, start=0, end=split, link=link).fit(l1=1)

    def theirs():
        make = partial(PoissonRegressor, alpha=RIDGE, solver="newton-cholesky", tol=1e-6)
        return [make().fit(features[:first], own[:first]) for own in counts.T]

    tasks = partial(ours, "softplus"), partial(ours, "log"), theirs
    seconds, (*fits, regressions) = timed(*tasks, repeats=1)
    means = np.column_stack([each.predict(features[first:]) for each in regressions])
    scores = [res.score(start=split, end=end) for res in fits]
    scores.append((counts[first:] * np.log(means / BIN) - means).sum())
    for name, score, own in zip(("softplus", "log", "in bins"), scores, seconds, strict=True):
        print(f"  {name}: {score / n_later:.4f} nats an event, {own:.1f} s")


LOGS = {"taxi": taxi, "earthquakes": earthquakes, "spikes": spikes}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("logs", nargs="*", help=f"any of {', '.join(LOGS)}; by default all")
    arguments = parser.parse_args()
    print(hardware())
    for name in arguments.logs or LOGS:
        print(name)
        LOGS[name](arguments.folder)
