"""Reading a fitted network: cascades, parents, communities and graphs."""

import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._network.communities import find_communities

from ..dictionaries import CASES, process_for
from ..samples import poisson, with_refractory_node


def test_total_effects_sum_the_generations(fitted):
    direct = fitted.adjacency.to_numpy()
    generations = sum(np.linalg.matrix_power(direct, n) for n in range(1, 200))
    assert_allclose(fitted.total_effects, generations, atol=1e-12)
    assert fitted.total_effects.loc[2, 0] == pytest.approx(0.5 * 0.4 / 0.7, abs=0.08)


def test_an_unstable_fit_has_no_total_effects():
    table = pd.DataFrame({"time": np.log1p(np.arange(3000))})
    with pytest.raises(ValueError, match="infinite"):
        _ = hr.HawkesLS.from_formula("~ Exp(decay=1)", table).fit(0, 0).total_effects


def test_the_exogenous_share_is_the_mean_chance_of_being_spontaneous(model):
    res = hr.HawkesMLE(model.events, model.kernel).fit(0)
    assert_allclose(res.exogenous_share, res.parents().groupby("node").spontaneous.mean(), 1e-5)
    assert res.exogenous_share[0] == pytest.approx(0.7, abs=0.06)


@pytest.mark.parametrize("name", CASES)
def test_parents_equal_brute_force(name):
    case, process = CASES[name], process_for(CASES[name], 0.9)
    table = pd.concat([process.simulate(40, seed).assign(g=seed) for seed in range(2)])
    table = table.sample(frac=1, random_state=0, ignore_index=True).rename(index=lambda i: f"e{i}")
    events = hr.Events.from_frame(table, groups="g", start=3, end=35)
    res = hr.HawkesLS(events, case.kernel).fit(0.3, 0)
    found = res.parents()
    assert found.index.equals(table.index[table.time.between(3, 35)])
    assert 0 < found.parent.isna().mean() < 1
    for label, row in found.iterrows():
        time, j, g = table.loc[label]
        others = table[table.g == g]
        values = case.values(time - others.time)[np.arange(len(others)), int(j), others.node]
        shares = np.r_[res.baseline[j], (values * res.tensor[int(j), others.node]).sum(axis=1)]
        shares /= shares.sum()
        chosen = 0 if pd.isna(row.parent) else 1 + others.index.get_loc(row.parent)
        assert (row.probability, shares[chosen]) == pytest.approx((shares.max(),) * 2, 1e-6)
        assert row.spontaneous == pytest.approx(shares[0], 1e-6)
        assert chosen == 0 or row.parent_node == table.node[row.parent]


def test_inhibition_has_no_parents():
    model = hr.HawkesLS.from_formula("node ~ Exp(node, decay=3)", with_refractory_node(end=500))
    with pytest.raises(ValueError, match="no parents"):
        model.fit(1, 0, positive=False).parents()


@pytest.mark.parametrize("sizes", [(12, 8, 5), (30,), (300, 150, 100, 50)])
def test_communities_are_the_planted_blocks(sizes):
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.r_[np.repeat(np.arange(len(sizes)), sizes), -1])
    weights = (truth[:, None] == truth) * rng.uniform(0.5, 1, (len(truth),) * 2)
    weights += np.outer(truth >= 0, truth >= 0) * rng.uniform(0, 0.02, weights.shape)
    assert list(find_communities(weights + 20 * np.eye(len(truth)), None)) == list(truth)


def test_communities_of_a_fit_and_of_an_empty_one():
    truth = np.array([0, 1, 0, 1, 0, 1, 0])
    process = hr.HawkesProcess(np.full(7, 0.3), 0.15 * (truth[:, None] == truth), hr.Exp(3))
    model = hr.HawkesLS(hr.Events.from_frame(process.simulate(3000, seed=0)), hr.Exp(3))
    res = model.fit()
    assert list(res.communities()) == list(truth)
    assert [res.communities(n).nunique() for n in (1, 3, 7)] == [1, 3, 7]
    assert set(model.fit(1e6, 0).communities()) == {-1}
    with pytest.raises(ValueError, match="only 7 nodes"):
        res.communities(8)


def test_the_graph_runs_from_source_to_target(fitted):
    graph = fitted.to_networkx()
    assert_allclose(nx.to_numpy_array(graph).T, fitted.adjacency)
    assert set(fitted.to_networkx(fdr=0.01).edges) == {(0, 0), (0, 1), (1, 2), (2, 3)}
    assert graph.nodes[1]["baseline"] == fitted.baseline[1]
    assert nx.parse_graphml("\n".join(nx.generate_graphml(graph))).size() == graph.size()


def test_a_missing_extra_says_how_to_get_it(monkeypatch):
    res = hr.HawkesLS(hr.Events.from_frame(poisson(2, 50, seed=0)), hr.Exp(1)).fit(1, 0)
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ImportError, match="pip install networkx"):
        res.to_networkx()
