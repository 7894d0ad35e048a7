"""Fits of real logs. All but the bundled catalogue need HAWKESREG_DATA."""

import numpy as np
import pytest

import hawkesreg as hr
from benchmarks.real_data import auc_of, default_fit, held_out_gain, matthews, read, true_edges

both_models = pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])


def sound(res):
    assert res.converged
    assert res.selection.converged.all()
    assert max(map(len, str(res.summary()).split("\n"))) <= 88
    return res


@both_models
def test_ridgecrest(kind):
    quakes = hr.datasets.ridgecrest()
    assert (len(quakes), quakes.mag.max(), quakes.isna().any().any()) == (829, 5.5, False)
    res = sound(kind.from_formula("segment ~ Exp(segment)", quakes, unit="h").fit())
    assert 0.5 < res.spectral_radius < 1
    assert res.adjacency.loc["north", "north"] > res.adjacency.loc["north", "Coso"]


@pytest.mark.parametrize(
    ("kind", "name", "least"),
    [(hr.HawkesLS, "18V", 0.72), (hr.HawkesLS, "24V", 0.62)],
)
@pytest.mark.filterwarnings("ignore:The groups seem to have been observed")
def test_z_ranks_the_true_edges_among_alarms(data_folder, kind, name, least):
    res = sound(default_fit(kind, data_folder, name))
    assert auc_of(res, true_edges(data_folder, name), "z") >= least
    assert res.kernel.scale.min() >= 0.99 / 4


@pytest.mark.filterwarnings("ignore:The groups seem to have been observed")
@pytest.mark.parametrize("name", ["18V", "24V"])
def test_no_later_alarm_is_impossible(data_folder, name):
    assert 1 < held_out_gain(hr.HawkesLS, data_folder, name) < np.inf


def test_spikes_act_within_milliseconds(data_folder):
    res = sound(default_fit(hr.HawkesLS, data_folder, "spikes"))
    assert 0.0005 < res.kernel.scale.min() < 0.01
    assert auc_of(res, true_edges(data_folder, "spikes"), "z") >= 0.93
    assert "hidden='auto'" in str(res.summary())
    assert matthews(res, true_edges(data_folder, "spikes"), "auto") >= 0.6


@both_models
def test_earthquakes_act_over_days_and_mostly_nearby(data_folder, kind):
    res = sound(default_fit(kind, data_folder, "earthquakes"))
    assert res.kernel.scale.max() > 1
    triggered = (res.adjacency * res.model.events.counts).to_numpy()
    assert np.trace(triggered) > 0.75 * triggered.sum()


def test_the_likelihood_with_the_trace_norm_converges_on_bursts(data_folder):
    """Curvatures here span twelve orders of magnitude."""
    table, _, arguments = read(data_folder, "earthquakes")
    model = hr.HawkesMLE.from_formula("cell ~ Exp(cell, scale=['1h', '2D'])", table, **arguments)
    res = model.fit(1, 0.1, weights="centered")
    assert res.converged
    assert 0 < res.rank < model.fit(1, 0, weights="centered").rank


def test_messages_link_people_who_write_to_each_other(data_folder):
    messages = read(data_folder, "messages")[0].head(15_000)
    res = sound(hr.HawkesLS.from_formula("src ~ Exp(src)", messages).fit())
    assert "too costly" in str(res.summary())
    assert res.adjacency.to_numpy().max() < 5
    # The fit never sees the recipients.
    triggered = (res.adjacency * res.model.events.counts).stack()
    strongest = [(t, s) for t, s in triggered.nlargest(1000).index if t != s][:100]
    wrote = set(zip(messages.dst, messages.src, strict=True))
    by_chance = len(wrote) / res.adjacency.size
    assert np.mean([pair in wrote for pair in strongest]) > 10 * by_chance
