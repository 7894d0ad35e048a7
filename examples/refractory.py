"""Neurons that cannot fire twice within 3 ms: python examples/refractory.py [PICTURE.png]

Three independent neurons are simulated as renewal processes, and so not by a Hawkes process.
"""

import sys

import numpy as np
import pandas as pd
from matplotlib import pyplot

import hawkesreg as hr

# After its dead time, a neuron either goes on with a burst or pauses. Times are in ms.
rng = np.random.default_rng(0)
intervals = 3 + rng.gamma(2, np.where(rng.random((3, 4000)) < 0.6, 7, 60))
spikes = pd.DataFrame(
    {"time": intervals.cumsum(axis=1).ravel(), "neuron": np.repeat([0, 1, 2], 4000)}
)
spikes = spikes[spikes.time < 200_000]

SPLIT = 160_000
STEPS = "Step(neuron, edges=[0, 3, 6, 12, 25, 50, 100])"
MODELS = [
    ("Exp(neuron)", "identity"),
    (STEPS, "identity"),
    ("Exp(neuron)", "softplus"),
    (STEPS, "softplus"),
]
gains = {}
for kernel, link in MODELS:
    model = hr.HawkesMLE.from_formula(f"neuron ~ {kernel}", spikes, end=SPLIT, unit="ms", link=link)
    res = model.fit()
    gains[kernel.split("(")[0], link] = gain = res.information_gain(start=SPLIT, end="last")
    n_false = len(res.edges(fdr=0.05).query("source != target"))
    print(f"{kernel}, {link}: gain {gain:.3f} nats per spike, {n_false} false edges")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
res.plot_kernels(left, target=0, source=0)
first = spikes.time[spikes.neuron == 0].iloc[100]
res.plot_intensity(right, nodes=[0], start=first - 10, end=first + 240)
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=80)
