"""Tests of edges against hidden inputs, on simulations whose inputs and edges are known."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import hawkesreg as hr
from benchmarks.hidden import SETTINGS, false_share_and_power, simulate
from hawkesreg._inference import inputs

from ..samples import poisson

FORMULA = "node ~ Exp(node, decay=[0.5, 2, 5])"


def fit(log, formula=FORMULA, **options):
    return hr.HawkesLS.from_formula(formula, log).fit(3, 0, **options)


def is_noted(res):
    return "hidden='auto'" in str(res.summary())


@pytest.fixture(scope="module")
def driven():
    log, truth = simulate(1000, **SETTINGS["one fast"], end=8000)
    return fit(log), log, truth


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("one fast", 1),
        ("one slow", 1),
        ("one fast, a hub", 1),
        ("two fast, on half the nodes each", 2),
        ("log-normal, slow", 1),
    ],
)
def test_auto_finds_the_inputs_and_keeps_the_edges(name, count):
    runs = [
        (fit(log), truth)
        for log, truth in (simulate(seed, **SETTINGS[name]) for seed in (1001, 1002))
    ]
    plain, guarded = (
        np.mean([false_share_and_power(res.edges(0.05, hidden=h), truth) for res, truth in runs], 0)
        for h in (0, "auto")
    )
    assert plain[0] > 0.5
    assert guarded[0] <= 0.1
    assert guarded[1] >= 0.9
    assert all(res.edges(hidden="auto").attrs["hidden"] == count for res, _ in runs)
    assert all(is_noted(res) for res, _ in runs)


def test_an_input_to_a_few_of_many_nodes():
    log, truth = simulate(1000, SETTINGS["one fast"]["inputs"], n_nodes=100, end=8000, reach=0.1)
    res = fit(log)
    false, power = false_share_and_power(res.edges(0.05, hidden="auto"), truth)
    assert false < 0.1 < 0.25 < false_share_and_power(res.edges(0.05), truth)[0]
    assert power > 0.9
    assert is_noted(res)


@pytest.mark.parametrize("seed", range(1000, 1004))
@pytest.mark.parametrize("hub", [False, True])
def test_a_clean_network_gets_the_plain_test_and_no_note(seed, hub):
    res = fit(simulate(seed, [], end=5000, hub=hub)[0])
    assert_frame_equal(res.edges(hidden="auto"), res.edges())
    assert res.edges(hidden="auto").attrs["hidden"] == 0
    assert not is_noted(res)


def test_inputs_that_are_not_there_make_no_false_edges():
    nulls = [fit(poisson(12, 500, seed)) for seed in range(20)]
    assert sum(len(res.edges(0.05, hidden=2)) > 0 for res in nulls) <= 2


def test_the_low_rank_part_and_its_errors_match_a_known_matrix():
    rng, (d, n_kernels) = np.random.default_rng(0), (30, 2)
    truth = np.einsum("j,sk->jsk", rng.uniform(1, 3, d), rng.uniform(1, 3, (d, n_kernels)))
    covariance = np.array([[1, -0.7], [-0.7, 2]]) * rng.uniform(0.5, 2, (d, d, 1, 1))
    edges, squares = 40 * (rng.random(truth.shape) < 0.03), []
    for _ in range(10):
        noise = (np.linalg.cholesky(covariance) @ rng.normal(size=(*truth.shape, 1)))[..., 0]
        pairs = inputs.Pairs(
            truth + edges + noise, np.linalg.inv(covariance), ~np.eye(d, dtype=bool)
        )
        found = inputs.with_one_more(inputs.Inputs.none(pairs), int)[0]
        squares.append(
            (found.part - truth) ** 2 / np.einsum("jskk->jsk", inputs.uncertainty(found))
        )
    assert np.mean(squares) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_loadings_that_only_outliers_determine_stay_finite(seed):
    """One node's estimates dwarf the rest, so the input that fits it says nothing of the others."""
    estimate = np.random.default_rng(seed).normal(size=(6, 6, 2))
    estimate[0] += 30
    pairs = inputs.Pairs(estimate, np.tile(np.eye(2), (6, 6, 1, 1)), ~np.eye(6, dtype=bool))
    for found in inputs.with_one_more(inputs.Inputs.none(pairs), int):
        assert np.abs(found.part).max() < 1e5


def test_names_order_and_units_change_nothing(driven):
    res, log, _ = driven
    order = np.random.default_rng(0).permutation(20)
    other = log.assign(node=order[log.node], time=log.time * 1e6)
    other = fit(other, "node ~ Exp(node, decay=[0.5e-6, 2e-6, 5e-6])")
    first, second = (
        each.edges(hidden=1).pivot(index="target", columns="source", values="z")
        for each in (res, other)
    )
    assert_allclose(second.loc[order, order], first, atol=1e-5)


@pytest.mark.parametrize(
    "case", ["mask", "signed", "likelihood", "chosen", "rare", "clusters", "ticks"]
)
def test_other_kinds_of_fit(driven, case):
    _, log, truth = driven
    if case == "mask":
        res = fit(log, mask=truth | (np.random.default_rng(0).random(truth.shape) < 0.7))
    elif case == "signed":
        res = fit(log, positive=False)
    elif case == "likelihood":
        res = hr.HawkesMLE.from_formula(FORMULA, log).fit(3)
    elif case == "chosen":
        res = fit(log, FORMULA.replace("node ~", f"node{list(range(12))} ~"))
        truth = truth * (np.arange(20) < 12)[:, None]
    elif case == "rare":
        res = fit(pd.concat([log, pd.DataFrame({"time": [5.0, 900.0], "node": 20})]))
    elif case == "clusters":
        parts = log.assign(g=log.time // 100, time=log.time % 100)
        res = hr.HawkesLS.from_formula(FORMULA, parts, groups="g").fit(3, 0, cov_type="cluster")
    else:
        res = fit(log.assign(time=(log.time * 20).round() / 20))
    edges = res.edges(0.05, hidden="auto")
    false, power = false_share_and_power(edges, truth)
    assert edges.attrs["hidden"] == 1
    assert false < 0.15
    assert power > 0.6


def test_graphs_plots_and_causality_use_the_same_test(driven):
    res = driven[0]
    edges = res.edges(0.05, hidden="auto")
    assert_frame_equal(res.edges(0.05, hidden=1), edges)
    assert set(res.to_networkx(0.05, hidden=1).edges) == set(
        zip(edges.source, edges.target, strict=True)
    )
    ax = res.plot_adjacency(Figure().subplots(), fdr=0.05, hidden="auto")
    assert ax.images[0].get_array().count() == np.count_nonzero(edges.weight)
    assert ax.get_title().endswith("against 1 hidden input")
    ax = res.plot_network(Figure().subplots(), fdr=0.05, hidden=1)
    assert len(ax.patches) == len(edges.query("source != target and weight != 0"))
    row = res.edges(hidden=1).iloc[100]
    assert res.test_causality(row.target, row.source, hidden=1).pvalue == pytest.approx(row.pvalue)
    with pytest.raises(ValueError, match="needs fdr"):
        res.plot_network(ax, hidden=1)


@pytest.mark.parametrize(
    ("hidden", "kind", "message"),
    [
        (-1, ValueError, "whole number"),
        (1.5, ValueError, "whole number"),
        (10**30, ValueError, "from 0 to 20"),
        ("Auto", ValueError, "'auto'"),
        (True, TypeError, "whole number"),
        (None, TypeError, "whole number"),
        (7, ValueError, "at least 21 targets"),
    ],
)
def test_a_bad_number_of_inputs_is_refused(driven, hidden, kind, message):
    with pytest.raises(kind, match=message):
        driven[0].edges(hidden=hidden)


@pytest.mark.parametrize(
    ("n_nodes", "end", "hidden"), [(1, 100, "auto"), (6, 3, "auto"), (6, 3, 2), (3, 100, 1)]
)
def test_too_little_to_test_gives_no_edges(n_nodes, end, hidden):
    assert fit(poisson(n_nodes, end, seed=0)).edges(0.05, hidden=hidden).empty
