"""The default fit: its time scales, its penalty, and what must not change it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkesreg as hr

from ..samples import DECAYS, poisson, small_process, with_refractory_node


def default_fit(table, **arguments):
    return hr.HawkesLS.from_formula("node ~ Exp(node)", table, **arguments).fit()


def many_nodes():
    """Two linked pairs, with delays near 0.05, hidden among the rarest of 60 nodes."""
    tensor = np.zeros((60, 60))
    tensor[3, 57] = tensor[41, 12] = 0.7
    baseline = np.full(60, 0.2)
    baseline[[3, 12, 41, 57]] = 0.05
    return hr.HawkesProcess(baseline, tensor, hr.Exp(scale=0.05)).simulate(1500, seed=0)


@pytest.fixture(scope="module", params=["continuous", "coarse groups", "many nodes", "poisson"])
def reference(request, frame):
    table, arguments = frame, {}
    if request.param == "coarse groups":
        table = frame.assign(time=(frame.time % 50 * 20).round(), trial=frame.time // 50)
        arguments = {"groups": "trial"}
    elif request.param != "continuous":
        table = many_nodes() if request.param == "many nodes" else poisson(3, 500, seed=0)
    return table, arguments, default_fit(table, **arguments)


@pytest.mark.parametrize(("factor", "shift"), [(1, 1.7e9), (3600, 0), (0.001, 0)])
def test_origin_and_unit_change_nothing(reference, factor, shift):
    table, arguments, expected = reference
    res = default_fit(table.assign(time=table.time * factor + shift), **arguments)
    # The shift itself rounds the times to 2e-7.
    tolerance = 1e-4 if shift else 1e-9
    assert_allclose(res.kernel.scale / factor, expected.kernel.scale, rtol=tolerance)
    assert_allclose(res.strength, expected.strength, rtol=tolerance)
    assert_allclose(res.tensor, expected.tensor, atol=tolerance)
    assert_allclose(res.baseline * factor, expected.baseline, rtol=tolerance)


def test_row_order_and_names_change_nothing(reference):
    table, arguments, expected = reference
    rng = np.random.default_rng(0)
    names = [f"n{number}" for number in rng.permutation(len(expected.nodes))]
    renamed = table.assign(node=np.array(names)[table.node]).sample(frac=1, random_state=0)
    if arguments:
        renamed["trial"] = -renamed["trial"]
    res = default_fit(renamed, **arguments)
    assert_allclose(res.adjacency.loc[names, names], expected.adjacency, atol=1e-9)
    assert_allclose(res.baseline[names], expected.baseline, rtol=1e-9)


def test_threads_change_nothing():
    table = small_process().simulate(20_000, seed=0)
    events = hr.Events.from_frame(table)
    one, three = (hr.HawkesLS(events, hr.Exp(DECAYS), n_jobs=n).fit(1, 0) for n in (1, 3))
    assert_allclose(one.tensor, three.tensor, atol=1e-10)


@pytest.mark.parametrize("select", ["cv", "ebic"])
@pytest.mark.parametrize("weights", ["adaptive", "centered", "uniform", "bernstein"])
def test_selection_recovers_the_network(model, select, weights):
    res = model.fit(select=select, weights=weights)
    assert hr.metrics.estimation_error(res.adjacency, small_process().adjacency) < 0.1
    table = res.selection
    assert table.score[table.selected].item() <= table.score[table.trace == 0].min()
    assert table.l1[table.selected].item() == res.strength["l1"]


def test_the_chosen_strength_reproduces_the_fit(model, fitted):
    again = model.fit(**fitted.strength)
    assert_array_equal(again.tensor, fitted.tensor)
    assert again.selection.empty


def test_cross_validation_scores_are_held_out_losses():
    """Forty groups of equal size stay whole, and are dealt to the folds in order of arrival."""
    parts = [small_process().simulate(30, seed=seed)[:50].assign(g=seed) for seed in range(40)]
    parts.sort(key=lambda part: part.time.iloc[0])

    def model(chosen):
        table = pd.concat(chosen)
        events = hr.Events.from_frame(table, groups="g", start=0, end="last")
        return hr.HawkesLS(events, hr.Exp(DECAYS))

    whole = model(parts)
    row = whole.fit(trace=0).selection.query("selected").iloc[0]
    rates, score = whole.events.counts.to_numpy() / whole.events.duration, 0.0
    for fold in range(5):
        train = model([part for n, part in enumerate(parts) if n % 5 != fold])
        test = model(parts[fold::5])
        for sign, res in ((1, train.fit(row.l1, 0)), (-1, train.fit(1e9, 0))):
            for j, only in enumerate(np.eye(4)):
                loss = test.loss(res.baseline * only, res.tensor * only[:, None, None])
                score += sign * loss * test.events.duration / rates[j]
    assert row.score == pytest.approx(score, rel=1e-3)


def test_the_trace_norm_is_chosen_for_a_dense_weak_block():
    tensor = np.zeros((20, 20))
    tensor[:14, :14] = 0.035
    process = hr.HawkesProcess(np.full(20, 0.3), tensor, hr.Exp(2))
    model = hr.HawkesLS(hr.Events.from_frame(process.simulate(1500, seed=0)), hr.Exp(2))
    both, alone = model.fit(rank=None), model.fit(trace=0)
    assert both.strength["trace"] > 0
    errors = [np.sum((res.adjacency.to_numpy() - tensor) ** 2) for res in (both, alone)]
    assert errors[0] < 0.6 * errors[1]
    assert model.fit(l1=0).strength["trace"] > 0


@pytest.mark.parametrize("scales", [[0.003], [4 * 86400.0], [0.002, 0.5]])
def test_time_scales_from_milliseconds_to_days(scales):
    tensor = np.zeros((2, 2, len(scales)))
    tensor[1, 0, 0] = tensor[0, 0, -1] = 0.4
    rate = 0.03 / max(scales)
    process = hr.HawkesProcess([rate, rate], tensor, hr.Exp(scale=scales))
    res = default_fit(process.simulate(3000 / rate, seed=0))
    assert_allclose(res.adjacency, process.adjacency, atol=0.05)
    for (target, source), truth in (((1, 0), scales[0]), ((0, 0), scales[-1])):
        delay = np.exp(np.average(np.log(res.kernel.scale), weights=res.tensor[target, source]))
        assert truth / 1.5 < delay < truth * 1.5


@pytest.mark.parametrize(("ties", "fastest"), [("strict", 1), ("discrete", 0.25)])
def test_no_scale_is_too_fast_for_the_clock(frame, ties, fastest):
    model = hr.HawkesLS.from_formula("node ~ Exp(node)", frame.round(), ties=ties)
    assert model.kernel.scale.min() > 0.99 * fastest


def test_scales_of_a_large_network_come_from_its_linked_nodes():
    res = default_fit(many_nodes())
    assert 0.025 < np.average(res.kernel.scale, weights=res.tensor.sum(axis=(0, 1))) < 0.1
    assert min(res.adjacency.loc[3, 57], res.adjacency.loc[41, 12]) > 0.5


def test_independent_nodes_get_almost_no_weight():
    for seed in range(4):
        assert default_fit(poisson(5, 1000, seed)).adjacency.to_numpy().mean() < 0.01


def test_inhibition_needs_positive_false():
    model = hr.HawkesLS.from_formula("node ~ Exp(node)", with_refractory_node())
    assert model.fit(positive=False).adjacency.loc[1, 0] < -0.2
    assert model.fit().adjacency.loc[1, 0] == 0


def test_one_event_of_a_source_does_not_get_a_burst_to_its_credit():
    burst = pd.DataFrame({"time": np.r_[500, 500.1 + np.arange(60) / 60], "node": [3] + [0] * 60})
    table = pd.concat([poisson(3, 1000, seed=0), burst])
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=1)", table).fit(l1=1.01, trace=0)
    assert res.adjacency.loc[0, 3] == 0


def test_the_faded_trace_of_a_source_gets_no_coefficient():
    past = pd.DataFrame({"time": [-30.0, 0.01, 0.02, 0.03], "node": [3, 0, 0, 0]})
    table = pd.concat([poisson(3, 300, seed=0), past])
    model = hr.HawkesLS.from_formula("node ~ Exp(node, decay=1)", table, start=0)
    assert not model.fit(l1=0.1, trace=0).tensor[:, 3].any()


@pytest.mark.parametrize("times", [[0, 1], [0, 0, 0, 5], [0, 1, 2, 3, 4, 5, 6], [3]])
def test_a_handful_of_events_still_fits(times):
    table = pd.DataFrame({"time": times, "node": np.arange(len(times)) % 2})
    res = default_fit(table, start=0, end=6)
    assert res.converged
    assert np.isfinite(res.params).all()
    assert "too few" in str(res.summary())


def test_a_large_network_skips_the_trace_search_and_says_so():
    model = hr.HawkesLS(hr.Events.from_frame(poisson(230, 40, seed=0)), hr.Exp(1))
    res = model.fit()
    assert not res.selection.trace.any()
    assert "too costly" in str(res.summary())
    assert "too costly" not in str(model.fit(trace=0).summary())
