"""Likelihoods, gradients and moments against adaptive quadrature of their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._estimation.links import LinkData
from hawkesreg._models.arguments import read_parameters
from hawkesreg._moments import features, rule
from hawkesreg._moments.moments import combine
from hawkesreg._process.sampled import intensity_along
from hawkesreg._support.arrays import to_stacked
from hawkesreg._support.runner import Runner

from .definition import LINKS, MODELS, SCALES, Definition, make_model, messy_log, state_at

TICKS = pytest.mark.parametrize("tick", [0.0, 0.25])
EVERY_MODEL = pytest.mark.parametrize("right", MODELS)
pytestmark = pytest.mark.filterwarnings("ignore::hawkesreg.DataWarning")


def coefficients(link, n_kernels):
    rng = np.random.default_rng(1)
    tensor = rng.normal(-0.1, 0.5 if link == "softplus" else 0.15, (2, 2, n_kernels))
    return (
        (np.array([0.6, 0.2]), np.abs(tensor))
        if link == "identity"
        else (np.array([0.4, -0.5]), tensor)
    )


@EVERY_MODEL
@TICKS
@pytest.mark.parametrize("link", LINKS)
def test_the_likelihood_equals_adaptive_quadrature(right, tick, link):
    table = messy_log(tick=tick)
    model, truth = (
        make_model(right, table, link=link, tick=tick),
        Definition(MODELS[right], table, tick),
    )
    point = coefficients(link, len(MODELS[right]))
    tolerance = 2e-7 if "PowerLaw" in right else 2e-9
    assert_allclose(
        -model.events.duration * model.loss(*point), truth.log_likelihood(link, *point), tolerance
    )


def link_loss(model):
    problem = model._problem
    data = LinkData(problem.statistics, problem.statistics.split(3), True, Runner())
    return data.loss(problem.design.link, problem.statistics.total(Runner()), data.every)


@pytest.mark.parametrize("right", [right for right in MODELS if "size" not in right])
@pytest.mark.parametrize(("link", "tick"), [("softplus", 0.0), ("softplus", 0.25), ("log", 0.0)])
def test_the_gradient_and_the_hessian_equal_adaptive_quadrature(right, link, tick):
    table = messy_log(tick=tick)
    loss, truth = (
        link_loss(make_model(right, table, link=link, tick=tick)),
        Definition(MODELS[right], table, tick),
    )
    baseline, tensor = coefficients(link, len(MODELS[right]))
    points, targets = np.c_[to_stacked(tensor), baseline], np.arange(2)

    def derivatives(group, time):
        """Return x, and the intensities with their first two derivatives."""
        x = np.r_[truth.features(group, time).T.ravel(), 1]
        rates, sigmoid = LINKS[link](points @ x, SCALES), 1 / (1 + np.exp(-points @ x / SCALES))
        return (
            x,
            rates,
            *((rates, rates) if link == "log" else (sigmoid, sigmoid * (1 - sigmoid) / SCALES)),
        )

    def integrand(group, time):
        x, _, first, second = derivatives(group, time)
        return np.concatenate(
            [np.outer(first, x)[:, None], second[:, None, None] * np.outer(x, x)], 1
        )

    expected = truth.integral(integrand)
    for event in truth.events.itertuples():
        x, *own = derivatives(event.g, event.time)
        rate, first, second = (values[event.node] for values in own)
        expected[event.node, 0] -= first / rate * x
        expected[event.node, 1:] += ((first / rate) ** 2 - second / rate) * np.outer(x, x)
    loss.refine(points, targets, 1e-10)
    assert_allclose(loss.values(points, targets, slopes=True)[1], expected[:, 0], 1e-6, 1e-6)
    every, some = np.arange(points.shape[1]), np.array([1, points.shape[1] - 1])
    whole, part = loss.hessians(points, targets, [every, some])
    assert_allclose(whole, expected[0, 1:], 1e-5, 1e-5)
    assert_allclose(part, expected[1, 1:][np.ix_(some, some)], 1e-5, 1e-5)
    assert_allclose(loss.diagonals(points, targets)[:, 0], [whole.diagonal(), whole[-1]], 1e-10)


@pytest.mark.parametrize("right", [r for r in MODELS if "Last" in r or "state" in r or "3.5" in r])
@TICKS
def test_least_squares_equals_adaptive_quadrature(right, tick):
    table = messy_log(tick=tick)
    model, truth = (
        make_model(right, table, hr.HawkesLS, tick=tick),
        Definition(MODELS[right], table, tick),
    )
    point = coefficients("identity", len(MODELS[right]))
    squares = truth.integral(lambda g, t: truth.rates("identity", *point, g, t) ** 2).sum()
    sums = sum(
        truth.rates("identity", *point, e.g, e.time)[e.node] for e in truth.events.itertuples()
    )
    assert_allclose(
        model.events.duration * model.loss(*point),
        squares - 2 * sums,
        1e-7 if "Power" in right else 1e-9,
    )
    statistics = model._problem.statistics
    whole, parts = (
        statistics.total(Runner()),
        combine(statistics.moments(statistics.split(5), Runner())),
    )
    for name in ("integral", "outer_integral", "event_sum", "support"):
        assert_allclose(getattr(parts, name), getattr(whole, name), 1e-10, 1e-12)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("right", list(MODELS)[-3:])
def test_a_baseline_that_varies_is_integrated_too(link, right):
    table = messy_log()
    model = make_model(f"C(state) + Trend(df=1) + {right}", table, link=link)
    terms, tensor = (
        np.array([[0.5, 0.3, -0.2], [0.2, -0.1, 0.6]]),
        coefficients(link, len(MODELS[right]))[1],
    )
    expected = Definition(MODELS[right], table).log_likelihood(
        link, lambda t: terms @ [1, state_at(t) == "b", (t + 0.5) / 20.5], tensor
    )
    assert_allclose(-model.events.duration * model.loss(terms, tensor), expected, 2e-9)


@pytest.mark.parametrize("size", [30.0, 3000.0])
def test_a_sharp_bend_is_found(size):
    """Strong inhibition beside strong excitation makes the softplus nearly a kink."""
    table, right = messy_log(), "Exp(node, decay=[0.7, 12])"
    point = np.array([0.4, -0.5]), size * np.tile([0.2, -0.1], (2, 2, 1))
    model, truth = make_model(right, table, link="softplus"), Definition(MODELS[right], table)
    found = intensity_along(read_parameters(*point, model._design), model._design.events)
    assert_allclose(
        found.expected(), truth.integral(lambda g, t: truth.rates("softplus", *point, g, t)), 1e-9
    )


def test_a_long_support_is_two_recursions_with_the_same_values(monkeypatch):
    table = messy_log()
    right = "PowerLaw(node, cutoff=0.1, exponent=0.9, support=3.5):size"
    right += " + PowerLaw(node, cutoff=1, exponent=2, support=6)"
    point = coefficients("identity", 2)
    by_table = make_model(right, table, hr.HawkesLS).loss(*point)
    monkeypatch.setattr(features, "_MOST_IN_TABLE", 0)
    assert_allclose(make_model(right, table, hr.HawkesLS).loss(*point), by_table, 3e-7)
    assert make_model(right, table, hr.HawkesLS).loss(*point) != by_table


@pytest.fixture(scope="module")
def long_loss():
    tensor = np.random.default_rng(0).normal(0, 0.15, (4, 4, 2))
    process = hr.HawkesProcess([1, 0.5, -3, 0], tensor, hr.Exp([1, 30]), link="softplus")
    model = hr.HawkesMLE(
        hr.Events.from_frame(process.simulate(8000, seed=0)),
        process.kernel,
        link="softplus",
        link_scale=1,
    )
    return model, np.c_[to_stacked(tensor), process.baseline], np.arange(4)


def test_a_sampled_hessian_is_close_to_the_exact_one(long_loss):
    model, *at = long_loss
    loss, columns = link_loss(model), [np.arange(9)] * 4
    for exact, sampled in zip(
        loss.hessians(*at, columns),
        replace(loss, most_exact=1e6).hessians(*at, columns),
        strict=True,
    ):
        ratios = np.linalg.eigvals(np.linalg.solve(exact, sampled)).real
        assert 1e-6 < np.abs(ratios - 1).max() < 0.15
        assert_allclose(sampled.diagonal(), exact.diagonal(), 1e-9)


def test_rows_that_memory_cannot_keep_are_made_again(long_loss, monkeypatch):
    model, *at = long_loss
    kept = link_loss(model)
    expected = kept.values(*at, slopes=True)
    monkeypatch.setattr(rule, "_MOST_KEPT", 0)
    streamed = link_loss(model)
    assert_allclose(streamed.values(*at, slopes=True)[1], expected[1], 1e-12)
    assert [bool(each.rules[0]._kept) for each in (kept, streamed)] == [True, False]
