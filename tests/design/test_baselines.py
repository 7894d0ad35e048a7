"""Baselines that vary, and marks: statistics, fits and inference against brute force."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._inference import feedback
from hawkesreg._moments.moments import combine
from hawkesreg._support.runner import Runner

from ..convex import minimum
from ..dictionaries import CASES, N_NODES
from ..paper import POINT_WEIGHTS, POINTS

both_models = pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])
STARTS, ENDS = {"a": 0.6, "b": 2.0}, {"a": 9.0, "b": 12.6}
EXOG = pd.DataFrame({"temp": [3.0, -1.0, 0.5, 2.0, 4.0]}, index=[0, 2.5, 3.1, 7.0, 11.0])
FORMULA = "node ~ Periodic(3, bins=2) + Trend(df=2) + temp + C(g) + {0} + {0}:size"


def small_table(seed=0, n=110):
    """Two groups on a coarse clock, with history, late events, and events on every boundary."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "time": rng.integers(0, 131, n) / 10,
            "node": rng.integers(0, N_NODES, n),
            "g": rng.choice(["a", "b"], n),
            "size": rng.choice([0, 0.5, 1, 7], n),
        }
    )


class Brute:
    """FORMULA's regressors, written out: the baseline's six, then (source, mark, kernel)."""

    def __init__(self, table, case):
        self.table, self.case = table, case
        self.fitted = table[table.time.between(table.g.map(STARTS), table.g.map(ENDS))]
        rules = [self.rule(g) for g in STARTS]
        self.weights = np.concatenate([weights for _, weights in rules])
        self.grid = np.concatenate([self.x(g, r[0]) for g, r in zip(STARTS, rules, strict=True)])
        self.T = self.weights.sum()

    def rule(self, g):
        breaks = np.add.outer(self.table.time[self.table.g == g].to_numpy(), [0, *self.case.breaks])
        every = np.r_[breaks.ravel(), np.arange(0, 14, 0.5), EXOG.index, 6.6]
        knots = np.unique(np.clip(every, STARTS[g], ENDS[g]))
        half = np.diff(knots)[:, None] / 2
        return (knots[:-1, None] + half * (POINTS + 1)).ravel(), (half * POINT_WEIGHTS).ravel()

    def x(self, g, times):
        """Return (time, target, regressor)."""
        left = np.minimum(
            times, ENDS[g] - 1e-9
        )  # A window's last instant has the values before it.
        hats = [np.interp(times, [0.6, 6.6, 12.6], unit) for unit in np.eye(3)[1:]]
        temp = EXOG.temp.to_numpy()[np.searchsorted(EXOG.index, left, "right") - 1]
        z = np.column_stack([1 + 0 * times, left % 3 >= 1.5, *hats, temp, 0 * times + (g == "b")])
        h = np.zeros((len(times), N_NODES, N_NODES, 2, len(self.case.functions)))
        for time, source, _, size in self.table[self.table.g == g].itertuples(index=False):
            values = self.case.values(np.round(times - time, 12))[:, :, source]
            h[:, :, source] += values[:, :, None] * np.array([1, size])[:, None]
        z = np.broadcast_to(z[:, None], (len(times), N_NODES, 6))
        return np.concatenate([z, h.reshape(len(times), N_NODES, -1)], axis=2)

    def at_events(self, j):
        own = self.fitted[self.fitted.node == j]
        return np.concatenate([self.x(g, own.time[own.g == g].to_numpy())[:, j] for g in STARTS])

    def gram(self, j):
        return self.grid[:, j].T @ (self.weights[:, None] * self.grid[:, j])

    def loss(self, kind, j, theta):
        if kind is hr.HawkesLS:
            return (
                theta @ self.gram(j) @ theta - 2 * self.at_events(j).sum(axis=0) @ theta
            ) / self.T
        return (
            self.weights @ self.grid[:, j] @ theta - np.log(self.at_events(j) @ theta).sum()
        ) / self.T


PAIRS = CASES["per pair"].kernel.decay
TERMS = {
    "exp": "Exp(node, decay=[1, 6])",
    "erlang": "Erlang(node, decay=[3, 3, 9], order=[1, 2, 6])",
    "power law": "PowerLaw(node, cutoff=0.2, exponent=1.3)",
    "steps": "Step(node, edges=[0, 0.25, 1])",
    "smooth function": "Kernel(node, func=bump, support=2)",
    "per pair": "Exp(node, decay=PAIRS)",
}


def bump(t):
    return np.sin(t * np.pi / 2) ** 2


def make(kind, name, table):
    formula = FORMULA.format(TERMS[name])
    return kind.from_formula(
        formula, table, groups="g", start=STARTS, end=ENDS, exog=EXOG, ties="strict"
    )


@pytest.mark.parametrize("name", TERMS)
def test_both_losses_equal_quadrature(name):
    table, rng = small_table(), np.random.default_rng(1)
    brute = Brute(table, CASES[name])
    theta = rng.uniform(0, 0.3, brute.grid.shape[1:]) + np.eye(brute.grid.shape[2])[0]
    for kind in (hr.HawkesLS, hr.HawkesMLE):
        found = make(kind, name, table).loss(theta[:, :6], theta[:, 6:].reshape(3, 3, -1))
        expected = sum(brute.loss(kind, j, theta[j]) for j in range(N_NODES))
        assert found == pytest.approx(expected, rel=10 * CASES[name].error)


@pytest.mark.parametrize("name", TERMS)
def test_the_statistics_of_folds_add_up(name):
    statistics = make(hr.HawkesLS, name, small_table())._problem.statistics
    whole = statistics.total(Runner())
    parts = combine([statistics.of(part, Runner()) for part in statistics.timeline.split(5)])
    for field in ("integral", "outer_integral", "event_sum", "event_square", "support"):
        assert_allclose(getattr(parts, field), getattr(whole, field), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", ["exp", "steps", "per pair"])
def test_inference_equals_the_normal_equations(name, monkeypatch):
    monkeypatch.setattr(feedback, "_FADE_IN", (1e9, 2e9))
    table = small_table(n=160)
    brute, res = Brute(table, CASES[name]), make(hr.HawkesLS, name, table).fit(1, 0)
    x, inverse = brute.at_events(1), np.linalg.inv(brute.gram(1))
    assert_allclose(res.debiased[1], inverse @ x.sum(axis=0), rtol=1e-6, atol=1e-7)
    sandwich = inverse @ x.T @ x @ inverse
    assert np.isclose(res.bse[1] ** 2, sandwich.diagonal()).sum() >= 2
    assert (res.bse[1] ** 2 >= 0.999 * sandwich.diagonal()).all()
    np.fill_diagonal(sandwich, res.bse[1] ** 2)
    assert_allclose(res.cov_params(1), sandwich, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (hr.HawkesLS, {"trace": 0}),
        (hr.HawkesLS, {"trace": 0, "positive": False, "baseline_l1": 0.3}),
        (hr.HawkesLS, {"trace": 0.3}),
        (hr.HawkesLS, {"trace": 0.3, "positive": False}),
        (hr.HawkesLS, {"trace": 0, "solver": "fista"}),
        (hr.HawkesLS, {"trace": 0.3, "solver": "gfb"}),
        (hr.HawkesMLE, {"trace": 0, "baseline_l1": 0.3}),
        (hr.HawkesMLE, {"trace": 0.3}),
    ],
    ids=str,
)
def test_fits_reach_the_constrained_optimum(kind, options):
    table = small_table(n=90)
    brute = Brute(table, CASES["exp"])
    res = make(kind, "exp", table).fit(0.3, weights="centered", **options)
    theta = cp.Variable(brute.grid.shape[1:])
    # The penalties see each mark in units of its source's mean.
    means = table[table.time <= table.g.map(ENDS)].groupby("node")["size"].mean()
    edges = cp.multiply(theta[:, 6:], np.ravel([[1, 1, m, m] for m in means])[None])
    total = 0.3 * cp.sum(cp.multiply(res.weights.l1.reshape(3, -1), cp.abs(edges)))
    total += options["trace"] * res.weights.trace * cp.normNuc(edges)
    constraints = [edges >= 0] if options.get("positive", True) else []
    for j in range(N_NODES):
        x, integral = brute.at_events(j), brute.weights @ brute.grid[:, j]
        if kind is hr.HawkesLS:
            total += (
                cp.quad_form(theta[j], cp.psd_wrap(brute.gram(j))) - 2 * x.sum(0) @ theta[j]
            ) / brute.T
        else:
            total += (integral @ theta[j] - cp.sum(cp.log(x @ theta[j]))) / brute.T
        mean = integral[:6] @ theta[j, :6] / brute.T
        total += options.get("baseline_l1", 0) * res.weights.baseline[j] * mean
        least = [
            cp.minimum(0, theta[j, 1]),
            cp.minimum(0, theta[j, 2], theta[j, 3]),
            cp.minimum(0, theta[j, 5]),
        ]
        constraints.append(
            theta[j, 0] + sum(least) + cp.minimum(-theta[j, 4], 4 * theta[j, 4]) >= 0
        )
    best = minimum(total, constraints)
    assert res.objective == pytest.approx(best, rel=2e-5)
    assert_allclose(res.params, theta.value.ravel(), atol=0.03)
    assert_allclose(
        res.baseline,
        brute.weights @ brute.grid[:, 0, :6] @ theta.value[:, :6].T / brute.T,
        atol=0.02,
    )
    assert "keeps it non-negative acts" in " ".join(str(res.summary()).split())


@both_models
def test_the_intensity_residuals_and_parents_use_every_term(kind):
    table = small_table(n=90)
    brute, res = Brute(table, CASES["exp"]), make(kind, "exp", table).fit(0.1, 0)
    theta, times = res.params.to_numpy().reshape(3, -1), np.array([2.5, 3.0, 4.77, 6.6, 12.0])
    x = brute.x("b", times)
    assert_allclose(res.intensity(times, group="b"), np.einsum("tja,ja->tj", x, theta), atol=1e-9)
    assert_allclose(res.baseline_at(times, group="b"), x[:, 0, :6] @ theta[:, :6].T, atol=1e-9)

    grid = np.concatenate([100 * n + brute.rule(g)[0] for n, g in enumerate(STARTS)])
    own = brute.fitted[brute.fitted.node == 2]
    places = (own.time + 100 * (own.g == "b")).sort_values()
    rescaled = [(brute.weights * (grid < t)) @ brute.grid[:, 2] @ theta[2] for t in places]
    assert_allclose(np.sort(res.resid[own.index]), np.sort(np.diff(rescaled, prepend=0)), atol=1e-8)

    for label, row in res.parents().dropna().iterrows():
        (time, j, g, _), (then, s, _, size) = table.loc[label], table.loc[row.parent]
        share = res.tensor[j, s] @ np.outer([1, size], res.kernel(time - then)[:2]).ravel()
        assert row.probability == pytest.approx(
            share / (brute.x(g, np.array([time]))[0, j] @ theta[j])
        )


@both_models
def test_rescaling_a_mark_rescales_its_coefficients_and_nothing_else(kind):
    table = small_table(n=200)
    res, other = (
        make(kind, "exp", t).fit() for t in (table, table.assign(size=1024 * table["size"]))
    )
    factors = np.where(res.params.index.get_level_values("term").str.contains("size"), 1024, 1)
    assert res.tensor[:, :, 2:].any() or res.debiased[factors > 1].any()
    for name in ("params", "debiased", "bse"):
        assert_allclose(getattr(other, name) * factors, getattr(res, name), atol=1e-9)
    for name in (
        "adjacency",
        "pvalues",
        "strength",
        "llf",
        "spectral_radius",
        "objective",
        "resid",
    ):
        assert_allclose(getattr(other, name), getattr(res, name), atol=1e-9)
    assert_allclose(other.bounds.entry, res.bounds.entry)
