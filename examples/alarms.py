"""Root causes among a network's alarms: python examples/alarms.py Alarm.csv [PICTURE.png]

The log is Huawei's, from the PCIC 2021 competition: 18V_55N_Wireless in the GitHub repository
gcastle-hub/dataset (MIT licence).
"""

import sys

import pandas as pd

import hawkesreg as hr

alarms = hr.read_events(sys.argv[1], time="start_timestamp")

# Each device is a realization of its own, and many joined the log late, so their windows are found
# from the data. Automatic scales would reach to days, where the fit is all but critical and total
# effects mean little. Devices differ, so the errors are clustered by them.
model = hr.HawkesMLE.from_formula(
    "alarm_id ~ Exp(alarm_id, scale=[2, 8, 1023])",
    alarms,
    time="start_timestamp",
    groups="device_id",
    windows="auto",
)
res = model.fit(cov_type="cluster")
edges = res.edges(fdr=0.05).query("source != target")
print(f"{len(edges)} edges between different alarms; mean delays {res.kernel.scale.round()} s")
print(edges.head(5)[["source", "target", "weight", "z", "qvalue", "mean_delay"]].round(3))

# A root cause arises on its own, and sets off alarms of other types.
total = res.total_effects
causes = pd.DataFrame({"events": model.events.counts, "spontaneous": res.exogenous_share})
causes["others each"] = total.sum() - total.to_numpy().diagonal()
causes["others in all"] = causes.prod(axis=1)
print(causes.nlargest(5, "others in all").round(2))

if len(sys.argv) > 2:
    res.plot_network(fdr=0.05, max_edges=30).figure.savefig(sys.argv[2], dpi=80)
