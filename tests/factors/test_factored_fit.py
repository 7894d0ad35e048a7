"""The factored fit against known networks, and against optimizers that know nothing of it."""

from types import SimpleNamespace

import cvxpy as cp
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkesreg as hr
from benchmarks import networks
from hawkesreg._factors import _sweeps
from hawkesreg._models import budget
from hawkesreg._solvers.interface import Loadings

from ..convex import minimum
from ..samples import poisson
from .samples import DECAYS, FORMULA, MEMBERS, STRAY, error, two_communities

both_models = pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])


def default_fit(process, n_events, seed=0, **options):
    table = networks.simulate_about(process, n_events, seed)
    return hr.HawkesLS(hr.Events.from_frame(table), process.kernel).fit(**options)


def test_the_default_finds_the_communities_and_leaves_the_rest_to_the_remainder(factored):
    assert (factored.rank, factored.strength["rank"], factored.converged) == (2, 2, True)
    assert error(factored) < min(0.03, 0.7 * error(factored.model.fit(rank=None)))
    remainder = factored.factors.remainder.to_numpy()
    assert remainder[STRAY] == pytest.approx(0.3, abs=0.05)
    assert_allclose(remainder.diagonal(), 0.2, atol=0.05)
    assert np.count_nonzero(remainder > 0.06) == 14 + 1
    assert_array_equal(factored.factors.targets.to_numpy() > 0.05, MEMBERS[:, None] == [0, 1])


def test_the_strength_repeats_the_fit(factored):
    again = factored.model.fit(**factored.strength)
    assert_allclose(again.tensor, factored.tensor, atol=1e-9)
    assert again.selection.empty


def test_the_remainder_is_optimal_for_the_factors(factored):
    """No small move of one coefficient lowers the loss, as the model computes it, plus the L1."""
    model, tensor, factors = factored.model, factored.tensor, factored.factors
    by_kernel = factors.by_kernel.to_numpy().reshape(14, 2, -1)
    product = np.einsum("jr,skr->jsk", factors.targets, by_kernel)
    cost = factored.strength["l1"] * factored.weights.l1

    def objective(tensor):
        return model.loss(factored.baseline, tensor) + np.vdot(cost, tensor - product)

    assert objective(tensor) == pytest.approx(factored.objective, rel=1e-9)
    for cell in [(*STRAY, 0), (3, 3, 1), (9, 9, 1), (2, 4, 0), (8, 1, 1), (13, 5, 0)]:
        for step in (2e-3, -2e-3)[: 1 + (tensor[cell] - product[cell] > 2e-3)]:
            moved = tensor.copy()
            moved[cell] += step
            assert objective(moved) > factored.objective, cell


def test_sweeps_end_where_neither_side_of_the_factors_can_improve():
    rng, (d, p, r) = np.random.default_rng(0), (6, 9, 2)
    root, weights = rng.normal(size=(p + 3, p)), rng.uniform(0.5, 2, d)
    gram, goal = root.T @ root, rng.random((d, r)) @ rng.random((r, p)) + rng.normal(0, 0.2, (d, p))
    costs = Loadings(rng.uniform(0, 3, (r, d)), rng.uniform(0, 3, (r, p)))
    found, residuals = Loadings(rng.random((r, d)), np.zeros((r, p))), goal @ gram
    found.targets[...] /= np.sqrt(found.targets**2 @ weights)[:, None]
    for _ in range(3000):
        _sweeps.sweep(
            SimpleNamespace(gram=gram, weights=weights), found, costs, residuals, True, int
        )
    assert found.live.all()
    assert_allclose(residuals, (goal - found.targets.T @ found.sources) @ gram, atol=1e-8)

    def deviance(targets, sources):
        return cp.sum_squares(np.diag(weights**0.5) @ (goal - targets.T @ sources) @ root.T)

    sources = cp.Variable((r, p), nonneg=True)
    objective = deviance(found.targets, sources) + cp.sum(cp.multiply(costs.sources, sources))
    least, sources.value = minimum(objective, []), found.sources
    assert objective.value == pytest.approx(least, rel=1e-6)

    def with_targets(targets):
        targets = targets / np.sqrt(targets**2 @ weights)[:, None]
        return deviance(targets, found.sources).value + np.vdot(costs.targets, targets)

    nearby = np.abs(found.targets + rng.normal(0, 1e-3, (50, r, d)))
    assert min(map(with_targets, nearby)) > with_targets(found.targets)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e9])
def test_order_names_units_and_threads_change_nothing(factored, table, unit):
    names = [f"n{number}" for number in np.random.default_rng(0).permutation(14)]
    other = table.assign(node=np.array(names)[table.node], time=table.time * unit)
    events = hr.Events.from_frame(other.sample(frac=1, random_state=0), start=0, end=3000 * unit)
    res = type(factored.model)(events, hr.Exp(np.divide(DECAYS, unit)), n_jobs=3).fit()
    assert_allclose(res.adjacency.loc[names, names], factored.adjacency, atol=1e-6)
    assert_allclose(res.factors.sources.loc[names], factored.factors.sources, atol=1e-6)


def test_the_order_of_many_nodes_changes_nothing():
    process = networks.uneven_communities(120, seed=0, diagonal=0.2)
    table, order = (
        networks.simulate_about(process, 300_000, 0),
        np.random.default_rng(0).permutation(120),
    )
    first, second = (
        hr.HawkesLS(hr.Events.from_frame(each), process.kernel).fit()
        for each in (table, table.assign(node=order[table.node]))
    )
    assert first.rank >= 3
    assert_allclose(second.adjacency.loc[order, order], first.adjacency, atol=1e-6)


def test_dask_gives_the_same_factors(table):
    first, second = (
        hr.HawkesLS.from_formula(FORMULA, data).fit() for data in (table, dd.from_pandas(table, 4))
    )
    assert first.rank == 2
    assert_allclose(second.tensor, first.tensor, atol=1e-8)


@both_models
def test_a_mask_holds_inside_a_community(table, kind):
    mask = np.random.default_rng(0).random((14, 14)) > 0.15
    truth = two_communities().tensor * mask[..., None]
    masked = hr.HawkesProcess(np.full(14, 0.2), truth, hr.Exp(DECAYS)).simulate(3000, seed=1)
    res = kind.from_formula(FORMULA, masked).fit(mask=mask)
    assert res.rank == 2
    assert not res.tensor[~mask].any()
    assert error(res, truth) < 0.05


@both_models
def test_marks_scale_the_coefficients_and_not_the_factors(table, kind):
    plain = kind.from_formula(FORMULA, table).fit(4, rank=2)
    res = kind.from_formula(f"{FORMULA}:size", table.assign(size=1.0 + table.node)).fit(4, rank=2)
    assert_allclose(res.tensor * np.arange(1, 15)[:, None], plain.tensor, atol=1e-6)
    assert_allclose(res.factors.sources, plain.factors.sources, atol=1e-6)


@both_models
def test_a_cycle_in_the_formula_is_not_taken_for_a_factor(table, kind):
    extra = poisson(14, 3000, seed=1, rate=0.6).query("time % 50 < 15 or index % 3 == 0")
    cyclic = kind.from_formula(f"{FORMULA} + Periodic(50, bins=10)", extra).fit()
    assert cyclic.factors is None
    assert kind.from_formula(FORMULA, extra).fit().factors is not None
    res = kind.from_formula(f"{FORMULA} + Periodic(50, bins=10)", table).fit()
    assert res.rank == 2
    assert error(res) < 0.03


@both_models
def test_chosen_nodes_have_the_loadings(table, kind):
    formula = f"node[0, 1, 2, 3, 4, 12] ~ Exp(node[0, 1, 2, 3, 4, 5, 6, 12], decay={DECAYS})"
    res = kind.from_formula(formula, table).fit(rank=1)
    assert list(res.factors.targets.index) == [0, 1, 2, 3, 4, 12]
    assert list(res.factors.sources.index) == [0, 1, 2, 3, 4, 5, 6, 12]
    assert error(res, two_communities().tensor[np.ix_(res.targets, res.sources)]) < 0.1


@both_models
@pytest.mark.parametrize(
    "kernel",
    [
        hr.Exp(np.broadcast_to(DECAYS, (14, 14, 2)) * np.linspace(0.95, 1.05, 14)[:, None, None]),
        hr.Step([0, 0.25, 1, 3]),
        hr.Exp(1) + hr.Exp(1.0001) + hr.Exp(8),
    ],
    ids=["by pair", "steps", "collinear"],
)
def test_other_dictionaries(table, kind, kernel):
    res = kind(hr.Events.from_frame(table), kernel).fit(rank=2)
    assert res.converged
    assert hr.metrics.estimation_error(res.adjacency, two_communities().adjacency) < 0.05


@both_models
@pytest.mark.parametrize(
    "options",
    [{"positive": False}, {"weights": "centered"}, {"select": "ebic"}, {"baseline_l1": 0.5}],
    ids=str,
)
def test_other_options(table, kind, options):
    res = kind.from_formula(FORMULA, table).fit(**options, rank=2)
    assert (res.converged, res.rank) == (True, 2)
    assert hr.metrics.estimation_error(res.adjacency, two_communities().adjacency) < 0.1


@both_models
def test_no_baseline(table, kind):
    model = kind.from_formula(f"node ~ 0 + Exp(node, decay={DECAYS})", table, start=50)
    res = model.fit(2, rank=2)
    assert res.converged
    assert not res.baseline.any()
    assert res.factors.triggered.min() > 0
    losses = [model.loss(res.baseline, share * res.tensor) for share in (0.8, 1, 1.2)]
    assert np.argmin(losses) == 1


@both_models
@pytest.mark.parametrize("rank", [1, 5, 14])
def test_a_given_rank_is_kept_and_spare_factors_do_little_harm(table, kind, rank):
    res = kind.from_formula(FORMULA, table).fit(rank=rank)
    assert res.factors.targets.shape == (14, rank)
    assert res.rank == np.count_nonzero(res.factors.triggered) >= min(rank, 2)
    assert error(res) < 0.12


@both_models
@pytest.mark.parametrize("n_nodes", [1, 2, 6])
def test_a_given_rank_on_almost_no_data(kind, n_nodes):
    table = poisson(n_nodes, 4, seed=0)
    table["node"] = pd.Categorical(table.node, range(n_nodes + 1))
    res = kind(hr.Events.from_frame(table), hr.Exp(DECAYS)).fit(rank=n_nodes + 1)
    assert np.isfinite(res.tensor).all()
    assert not res.tensor[-1].any()
    assert "no use for them" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    "options",
    [{"l1": 2}, {"trace": 0}, {"trace": 0.2}, {"rank": None}, {"rank": 0, "trace": 0.2}],
    ids=str,
)
def test_a_given_multiplier_means_the_convex_program(table, options):
    res = hr.HawkesLS.from_formula(FORMULA, table).fit(**options)
    assert res.factors is None
    assert "rank" not in res.strength
    assert not res.selection["rank"].any()


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"rank": -1}, ValueError, "from 0 to 14"),
        ({"rank": 15}, ValueError, "from 0 to 14"),
        ({"rank": 1.5}, ValueError, "whole number"),
        ({"rank": np.nan}, ValueError, "whole number"),
        ({"rank": True}, TypeError, "whole number"),
        ({"rank": "atuo"}, ValueError, "auto"),
        ({"rank": 2, "trace": 0.5}, ValueError, "either rank or trace"),
        ({"rank": 2, "solver": "fista"}, ValueError, "convex program"),
    ],
)
def test_a_bad_rank_is_refused(table, options, kind, message):
    with pytest.raises(kind, match=message):
        hr.HawkesLS.from_formula(FORMULA, table).fit(**options)


def test_running_out_of_steps_is_never_silent(table):
    with pytest.warns(hr.ConvergenceWarning, match="rank=2"):
        res = hr.HawkesLS.from_formula(FORMULA, table).fit(4, rank=2, max_iter=1, tol=1e-15)
    assert not res.converged


def test_many_weak_edges_that_the_lasso_cannot_find():
    process = networks.equal_blocks(180, 20)
    res = default_fit(process, 300_000)
    assert res.rank == 9
    assert error(res, process.tensor) < 0.05 < 0.8 < error(res.model.fit(trace=0), process.tensor)
    assert hr.metrics.kendall_tau(res.tensor, process.tensor) > 0.85
    assert res.factors.remainder.to_numpy().sum() < 0.005 * process.tensor.sum()
    assert res.communities().groupby(np.arange(180) // 20).nunique().eq(1).all()
    assert res.communities().nunique() == 9


@pytest.mark.parametrize("seed", range(3))
def test_scattered_edges_and_no_edges_get_no_factors(seed):
    assert default_fit(networks.scattered(160, seed), 200_000, seed).factors is None
    res = hr.HawkesLS(hr.Events.from_frame(poisson(160, 300, seed)), hr.Exp(networks.DECAYS)).fit()
    assert not res.selection["rank"].any()


def test_a_burst_that_reaches_every_node_is_cross_validated():
    """It makes a factor, beside which EBIC would drop most of the real edges."""
    rng, table = np.random.default_rng(0), poisson(60, 2000, seed=0, rate=0.01)
    starts = np.repeat(rng.uniform(0, 2000, 12), 400)
    bursts = pd.DataFrame(
        {"time": starts + rng.exponential(0.5, 4800), "node": rng.integers(0, 60, 4800)}
    )
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=2)", pd.concat([table, bursts])).fit()
    assert res.rank == 1
    assert "cross-validation" in str(res.summary())


def test_without_room_for_folds_the_default_uses_ebic(monkeypatch, table):
    model = hr.HawkesLS.from_formula(FORMULA, table)
    needs = budget.Needs(folds=True, factors=True)
    size = budget._estimate(model._design, model._family, needs)[0]
    monkeypatch.setattr(budget, "memory_limit", lambda: size - 1)
    res = model.fit()
    assert res.rank == 2
    assert "EBIC" in str(res.summary())
