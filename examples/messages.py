"""Replies, or just the same waking hours? python examples/messages.py CollegeMsg.txt [PICTURE.png]

The log is CollegeMsg, from the Stanford Network Analysis Project (SNAP), with a first line
"src dst time". Its users were students in California.
"""

import sys

import pandas as pd
from matplotlib import pyplot

import hawkesreg as hr

messages = hr.read_events(sys.argv[1], tz="America/Los_Angeles")
messages = messages[(messages.time.dt.year == 2004) & (messages.time.dt.month == 5)]
busiest = messages.src.value_counts().index[:40]
messages = messages[messages.src.isin(busiest)]
# The fits never see the recipients, so these can check them.
wrote = set(zip(messages.src, messages.dst, strict=True))

KERNELS = "Exp(src, scale=['3min', '1h'])"
FORMULAS = {
    "constant": f"src ~ {KERNELS}",
    "daily cycle": f"src ~ Periodic('1D', bins=12) + {KERNELS}",
}
for name, formula in FORMULAS.items():
    res = hr.HawkesMLE.from_formula(formula, messages, unit="h").fit(l1=2)
    pairs = res.edges().query("source != target")
    triggered = (pairs.weight * pairs.source.map(res.model.events.counts)).sum() / res.nobs
    surest = pairs.head(20)
    in_touch = sum(pair in wrote for pair in zip(surest.source, surest.target, strict=True))
    print(
        f"{name}: log-likelihood {res.llf:.0f}; {triggered:.1%} of messages set off by others; "
        f"{(pairs.qvalue <= 0.05).sum()} edges; "
        f"{in_touch} of the 20 most significant pairs had a message"
    )
print(f"of all pairs, {sum(a != b and b in busiest for a, b in wrote) / (40 * 39):.0%} had one")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 5), layout="constrained")
day = pd.date_range("2004-05-12", periods=240, freq="6min", tz="America/Los_Angeles")
left.plot(day.hour + day.minute / 60, res.baseline_at(day).sum(axis=1))
left.set(
    xlabel="hour of the day",
    ylabel="messages per hour",
    ylim=(0, None),
    title="The baselines of all 40",
)
res.plot_network(right, max_edges=20)
if len(sys.argv) > 2:
    figure.savefig(sys.argv[2], dpi=80)
