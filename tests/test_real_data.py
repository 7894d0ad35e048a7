"""Default fits of real logs. All but the bundled catalogue need HAWKESREG_DATA."""

import numpy as np
import pandas as pd
import pytest

import hawkesreg as hr


def default_fit(table, node, **arguments):
    res = hr.HawkesLS.from_formula(f"{node} ~ Exp({node})", table, **arguments).fit()
    assert res.converged
    assert res.selection.converged.all()
    assert max(map(len, str(res.summary()).split("\n"))) <= 88
    return res


def test_ridgecrest():
    quakes = hr.datasets.ridgecrest()
    assert (len(quakes), quakes.mag.max(), quakes.isna().any().any()) == (829, 5.5, False)
    res = default_fit(quakes, "segment", unit="h")
    assert 0.5 < res.spectral_radius < 1
    assert res.adjacency.loc["north", "north"] > res.adjacency.loc["north", "Coso"]


@pytest.mark.parametrize("folder", ["18V_55N_Wireless", "24V_439N_Microwave"])
def test_alarm_edges_are_true_more_often_than_chance(data_folder, folder):
    alarms = pd.read_csv(data_folder / "alarms" / folder / "Alarm.csv")
    truth = np.load(data_folder / "alarms" / folder / "DAG.npy").T > 0
    res = default_fit(alarms, "alarm_id", time="start_timestamp", groups="device_id")
    pairs = ~np.eye(len(truth), dtype=bool)
    found = pairs & (res.adjacency.to_numpy() > 0)
    assert truth[found].mean() > truth[pairs].mean()
    assert res.kernel.scale.min() >= 0.99


def test_spikes_act_within_milliseconds(data_folder):
    file = np.load(data_folder / "spikes" / "sim1917Cell1Block1_tiny.npz")
    res = default_fit(pd.DataFrame({"time": file["times"], "neuron": file["ids"]}), "neuron")
    assert 0.0005 < res.kernel.scale.min() < 0.01
    weights = np.array([res.adjacency.loc[int(t), int(s)] for s, t, _ in file["marked_edges"]])
    linked = file["marked_edges"][:, 2] > 0
    assert np.median(weights[linked]) > 2 * np.median(weights[~linked])


def test_earthquakes_act_over_days_and_mostly_nearby(data_folder):
    quakes = pd.read_csv(data_folder / "earthquakes" / "usgs-earthquakes-oklahoma-region.csv")
    quakes["band"] = pd.cut(quakes.longitude, [-120, -102, -95, -80])
    res = default_fit(quakes, "band", unit="D")
    assert res.kernel.scale.max() > 1
    assert np.trace(res.adjacency) > 0.75 * res.adjacency.to_numpy().sum()


def test_messages_link_people_who_write_to_each_other(data_folder):
    messages = pd.read_csv(data_folder / "messages" / "CollegeMsg.txt", sep=" ")
    res = default_fit(messages, "src")
    assert "too costly" in str(res.summary())
    assert res.adjacency.to_numpy().max() < 5
    # The fit never sees the recipients.
    triggered = (res.adjacency * res.model.events.counts).stack()
    strongest = [(t, s) for t, s in triggered.nlargest(1000).index if t != s][:100]
    wrote = set(zip(messages.dst, messages.src, strict=True))
    by_chance = len(wrote) / res.adjacency.size
    assert np.mean([pair in wrote for pair in strongest]) > 10 * by_chance
