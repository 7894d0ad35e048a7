"""What a factored fit shows: loadings, communities, summaries, plots and files."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import hawkesreg as hr
from hawkesreg._network.communities import communities_of_factors

from ..storage.test_storage import rewrite
from .samples import FORMULA


def words(res):
    return " ".join(str(res.summary()).split())


def test_the_loadings_make_up_the_adjacency(factored):
    factors, counts = factored.factors, factored.model.events.counts
    assert_allclose(factors.targets @ factors.sources.T + factors.remainder, factored.adjacency)
    assert_allclose(factors.targets.sum(), 1)
    assert_allclose(factors.by_kernel.groupby("source").sum(), factors.sources)
    assert_allclose(factors.triggered, counts.to_numpy() @ factors.sources)
    assert factors.triggered.is_monotonic_decreasing
    assert list(factors.by_kernel.groupby("kernel").sum().idxmax()) == [
        "Exp(decay=1)",
        "Exp(decay=8)",
    ]


def test_changing_the_tables_does_not_change_the_fit(factored):
    changed, kept = factored.factors, pickle.loads(pickle.dumps(factored.factors))
    for name, table in vars(changed).items():
        table.iloc[:] = -1.0
        assert getattr(factored.factors, name).equals(getattr(kept, name))


def test_free_parameters_are_the_loadings_and_the_remainder(factored):
    factors = factored.factors
    loadings = np.count_nonzero(factors.targets) + np.count_nonzero(factors.by_kernel) - 2
    rest = factored.df_model - 14 - loadings
    assert np.count_nonzero(factors.remainder) <= rest <= 2 * np.count_nonzero(factors.remainder)
    assert factored.oracle.rank == 14


def test_communities_follow_the_factors_and_then_the_stray_edges(factored):
    assert list(factored.communities())[:13] == [0] * 7 + [1] * 5 + [0]
    assert factored.communities(3).max() == 2


def test_nodes_beyond_the_reach_of_factors_form_their_own_communities():
    weights, involvement = np.zeros((8, 8)), np.zeros((8, 2))
    weights[2, 1] = weights[3, 2] = weights[5, 6] = weights[7, 7] = 0.5
    involvement[[0, 1, 4], [1, 1, 0]] = 1
    assert list(communities_of_factors(weights, involvement)) == [0, 0, 0, 0, 2, 1, 1, -1]


def test_the_summary_says_what_won_and_that_it_is_local(factored):
    text, scores = words(factored), factored.selection.groupby("rank").score.min()
    assert "Structure: factored, rank 2 Optimum: local" in text
    assert f"won the selection, by {scores[0] - scores[2]:,.0f} in score" in text
    assert "main source" in text
    assert max(map(len, str(factored.summary()).splitlines())) <= 88
    assert "Structure: sparse, trace norm Optimum: global" in words(factored.model.fit(1, 0.1))
    assert "won" not in words(factored.model.fit(rank=2))


def test_the_plot_has_two_columns_for_each_factor(factored):
    ax = factored.plot_factors(Figure().subplots())
    order = [int(label.get_text()) for label in ax.get_yticklabels()]
    for side, loadings in enumerate((factored.factors.targets, factored.factors.sources)):
        shown = ax.images[side].get_array().filled(0)
        assert_allclose(shown[:, side::2], (loadings / loadings.max()).loc[order])
    legend = factored.plot_selection(Figure().subplots()).get_legend()
    assert "rank = 2" in [text.get_text() for text in legend.get_texts()]
    with pytest.raises(ValueError, match="no factors"):
        factored.model.fit(1, 0).plot_factors(ax)


def test_a_saved_fit_keeps_its_factors(factored, tmp_path):
    factored.save(tmp_path / "fit")
    loaded = hr.load(tmp_path / "fit")
    for name, table in vars(factored.factors).items():
        assert getattr(loaded.factors, name).equals(table)
    assert_frame_equal(loaded.selection, factored.selection)
    assert_array_equal(loaded.strength, factored.strength)
    assert str(loaded.summary()) == str(factored.summary())


@pytest.mark.parametrize(
    ("part", "value"),
    [("targets", -np.ones((2, 14))), ("sources", np.ones((2, 27))), ("cells", np.array([10**6]))],
)
def test_damaged_factors_are_refused(table, tmp_path, part, value):
    hr.HawkesLS.from_formula(FORMULA, table).fit(4, rank=2).save(path := tmp_path / "fit")
    rewrite(path, lambda tree: {tree["outcome"]["factors"][part]["$array"]: value})
    with pytest.raises(ValueError, match=r"damaged.*not consistent"):
        hr.load(path)
