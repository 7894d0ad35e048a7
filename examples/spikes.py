"""Synapses from spike trains: python examples/spikes.py SPIKES.npz [PICTURE.png]

The spikes were simulated by Donner et al. (2024), not by a Hawkes process:
sim1917Cell1Block1_tiny.npz in the GitHub repository christiando/spycon (MIT licence).
"""

import sys

import numpy as np
import pandas as pd
from matplotlib import pyplot

import hawkesreg as hr

file = np.load(sys.argv[1])
spikes = pd.DataFrame({"time": file["times"] * 1000, "neuron": file["ids"]})
synapses = {
    (int(source), int(target)) for source, target, real in file["marked_edges"] if real == 1
}

res = hr.HawkesLS.from_formula("neuron ~ Exp(neuron)", spikes, unit="ms").fit()
print("mean delays in ms:", res.kernel.scale.round(1))

pairs = res.edges().query("source != target").sort_values("z", ascending=False)
pairs["synapse"] = [pair in synapses for pair in zip(pairs.source, pairs.target, strict=True)]
top = pairs.head(len(synapses))
print(f"of the {len(top)} pairs with the largest z, {top.synapse.sum()} are synapses")
print(f"ROC AUC {hr.metrics.auc(pairs.z.rank(), pairs.synapse):.3f}")

# The neurons share input, so most pairs that pass the plain test have no synapse.
passing = {}
for hidden in (0, "auto"):
    edges = res.edges(fdr=0.05, hidden=hidden).query("source != target")
    found = set(zip(edges.source, edges.target, strict=True))
    passing[hidden] = len(found), len(found & synapses)
    print(f"hidden={hidden}: {len(found)} pairs pass, and {len(found & synapses)} are synapses")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
res.plot_kernels(left, target=pairs.target.iloc[0], max_edges=4)
for label, rows in (("no synapse", pairs[~pairs.synapse]), ("synapse", pairs[pairs.synapse])):
    right.semilogx(rows.mean_delay, rows.z, ".", label=label)
right.set(xlabel="fitted mean delay (ms)", ylabel="z", title="Pairs, against the true network")
right.legend()
if len(sys.argv) > 2:
    figure.savefig(sys.argv[2], dpi=80)
