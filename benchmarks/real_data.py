"""Default fits of public logs: python -m benchmarks.real_data FOLDER [--summaries] [--held-out]"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import hawkesreg as hr

from .timing import hardware

ALARMS = {"18V": "alarms/18V_55N_Wireless", "24V": "alarms/24V_439N_Microwave"}
SPIKES = "spikes/sim1917Cell1Block1_tiny.npz"
LOGS = (*ALARMS, "spikes", "earthquakes", "San Jacinto", "taxi", "messages")


def read(folder, name):
    """Return a log's table, its node column and the other arguments of from_formula."""
    if name in ALARMS:
        table = pd.read_csv(folder / ALARMS[name] / "Alarm.csv")
        return table, "alarm_id", {"time": "start_timestamp", "groups": "device_id"}
    if name == "spikes":
        file = np.load(folder / SPIKES)
        return pd.DataFrame({"time": file["times"], "neuron": file["ids"]}), "neuron", {}
    if name == "earthquakes":
        table = pd.read_csv(
            folder / "earthquakes/usgs-earthquakes-oklahoma-region.csv", parse_dates=["time"]
        )
        north, west = (table.latitude // 2 * 2).astype(int), (-table.longitude // 3 * 3).astype(int)
        return (
            table.assign(cell=north.astype(str) + "N " + west.astype(str) + "W"),
            "cell",
            {"unit": "D"},
        )
    if name == "San Jacinto":
        table = pd.read_csv(folder / "earthquakes/san-jacinto-2008-2015.csv", parse_dates=["time"])
        return table.assign(all="all"), "all", {"unit": "D"}
    if name == "taxi":
        table = pd.read_csv(folder / "taxi/train.csv")
        return table, "type", {"groups": "seq", "end": "last", "unit": "h"}
    return pd.read_csv(folder / "messages/CollegeMsg.txt", sep=" "), "src", {}


def true_edges(folder, name):
    """Return the known network as (target, source), or None."""
    if name in ALARMS:
        return np.load(folder / ALARMS[name] / "DAG.npy").T
    if name == "spikes":
        marked = pd.DataFrame(np.load(folder / SPIKES)["marked_edges"], columns=["s", "t", "edge"])
        return marked.pivot(index="t", columns="s", values="edge").fillna(0).to_numpy()
    return None


def default_fit(kind, folder, name):
    table, node, arguments = read(folder, name)
    return kind.from_formula(f"{node} ~ Exp({node})", table, **arguments).fit()


def held_out_gain(kind, folder, name):
    """Fit the first 70% of the events, or of the taxi's sequences, and score the rest."""
    table, node, arguments = read(folder, name)
    formula = f"{node} ~ Exp({node})"
    if name == "taxi":
        early = table.seq <= table.seq.quantile(0.7)
        return (
            kind.from_formula(formula, table[early], **arguments)
            .fit()
            .information_gain(table[~early])
        )
    times = table[arguments.get("time", "time")]
    cut = times.quantile(0.7)
    res = kind.from_formula(formula, table, end=cut, **arguments).fit()
    return res.information_gain(start=cut, end=times.max())


def auc_of(res, truth, column):
    """Rank pairs of different nodes by a column of edges(); a low p-value ranks high."""
    scores = res.edges().pivot(index="target", columns="source", values=column)
    ranks = scores.stack().rank(ascending=column != "pvalue").unstack().to_numpy()
    pairs = ~np.eye(len(truth), dtype=bool)
    return hr.metrics.auc(ranks[pairs], truth[pairs])


def _passing(res, hidden):
    found = res.edges(hidden=hidden).pivot(index="target", columns="source", values="qvalue")
    return found.to_numpy()[~np.eye(len(found), dtype=bool)] <= 0.05


def matthews(res, truth, hidden):
    """Correlate the pairs of different nodes that pass at FDR 0.05 with the true ones."""
    return np.corrcoef(_passing(res, hidden), truth[~np.eye(len(truth), dtype=bool)])[0, 1]


def recovery(res, truth):
    aucs = "  ".join(f"{name} {auc_of(res, truth, name):.3f}" for name in ("weight", "z", "pvalue"))
    lines, true = [f"AUC by {aucs}; {truth.sum():.0f} true"], truth[~np.eye(len(truth), dtype=bool)]
    for hidden in (0, "auto", 1):
        found, count = _passing(res, hidden), res.edges(hidden=hidden).attrs["hidden"]
        lines.append(
            f"    hidden={hidden} ({count}): {true[found].sum():.0f} of {found.sum()} at FDR 0.05 "
            f"are true; Matthews' correlation {matthews(res, truth, hidden):.2f}"
        )
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--summaries", action="store_true", help="print every summary")
    parser.add_argument("--held-out", action="store_true", help="fit 70%%, and score the rest")
    parser.add_argument("--logs", nargs="+", choices=LOGS, default=LOGS)
    arguments = parser.parse_args()
    print(hardware())
    for name in arguments.logs:
        for kind in (hr.HawkesLS, hr.HawkesMLE):
            if arguments.held_out:
                gain = held_out_gain(kind, arguments.folder, name)
                print(
                    f"{name:12} {kind.__name__:10} {gain:.3f} nats an event above Poisson",
                    flush=True,
                )
                continue
            began = time.perf_counter()
            res = default_fit(kind, arguments.folder, name)
            seconds, truth = time.perf_counter() - began, true_edges(arguments.folder, name)
            print(
                f"{name:12} {kind.__name__:10} {seconds:6.1f} s  converged {res.converged}  "
                f"edges {np.count_nonzero(res.adjacency):6}  radius {res.spectral_radius:.2f}  "
                f"factors {res.strength.get('rank', 0):.0f}  "
                + ("" if truth is None else recovery(res, truth)),
                flush=True,
            )
            if arguments.summaries:
                print(res.summary())


if __name__ == "__main__":
    main()
