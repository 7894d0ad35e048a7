"""Aftershocks in Oklahoma: python examples/aftershocks.py CATALOGUE.csv [PICTURE.png]

The catalogue is the U.S. Geological Survey's, as usgs-earthquakes-oklahoma-region.csv in the GitHub
repository helloworlddata/usgs-earthquakes.
"""

import sys

import pandas as pd
from matplotlib import pyplot

import hawkesreg as hr

quakes = hr.read_events(sys.argv[1]).dropna(subset="mag")

ADDED = {
    "plain": "",
    "trend": "+ Trend(df=10)",
    "magnitudes": "+ Exp():I(exp(mag - 3))",
    "power law": "+ PowerLaw(cutoff='10min', exponent=1.2)",
}
ADDED["all three"] = " ".join(ADDED.values())

# Every model is fitted up to the split, and scored on what came after.
SPLIT = "2015-01-01"
scores = {}
for name, terms in ADDED.items():
    res = hr.HawkesMLE.from_formula(f"~ Exp() {terms}", quakes, end=SPLIT, unit="D").fit(l1=0)
    scores[name] = res.llf, res.score(start=SPLIT, end="last"), res.spectral_radius
print(pd.DataFrame(scores, ["fitted", "held out", "branching ratio"]).T.round(2))
print(res.test_fit().round(4))
print(res.forecast("30D", alpha=0.1)[["mean", "lower", "upper"]].round())
print("observed:", quakes.time.between(f"{SPLIT} 00:00Z", "2015-01-31 00:00Z").sum())

# Omori's law alone, with its two parameters estimated.
omori = hr.HawkesMLE.from_formula(
    "~ PowerLaw(cutoff='10min', exponent=1.2)", quakes, end=SPLIT, unit="D"
)
omori = omori.fit(l1=0, estimate_kernel=True)
print(f"{omori.kernel}: fitted {omori.llf:.2f}")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
months = pd.date_range("1974", SPLIT, freq="MS", tz="UTC")
left.plot(
    quakes.resample("YS", on="time").size()[:"2014"] / 365.25,
    drawstyle="steps-post",
    label="all events",
)
left.plot(res.baseline_at(months), label="baseline")
left.set(yscale="log", ylabel="events per day", title="Rate and fitted baseline")
left.legend()
res.plot_kernels(right)
if len(sys.argv) > 2:
    figure.savefig(sys.argv[2], dpi=80)
