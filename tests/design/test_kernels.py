"""Every dictionary: its values, its statistics against brute force, and its errors."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import integrate

import hawkesreg as hr
from hawkesreg._data.events import log_of
from hawkesreg._design.kernels import Basis
from hawkesreg._moments.moments import combine
from hawkesreg._moments.statistics import Statistics
from hawkesreg._support.runner import Runner

from ..dictionaries import CASES, CLOSE_PAIRS, N_NODES, Brute, process_for
from ..paper import Window
from ..samples import as_events, messy_windows

each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@each_case
def test_values_equal_the_definition(case):
    lags = np.r_[-1, 0, np.linspace(0.0123, 3, 200)]
    values = case.kernel(lags)
    values = values if values.ndim == 4 else values[:, None, None]
    expected = case.values(lags)
    assert_allclose(np.broadcast_to(values, expected.shape), expected, atol=1e-9)


@pytest.mark.parametrize(
    "kernel",
    [
        hr.Erlang(2, 4) + hr.Step([1, 2, 4]),
        hr.PowerLaw(0.5, 4.5),
        hr.Kernel(lambda t: 7 * math.exp(-t), 3),
        hr.Kernel(lambda t: 2, 4),
        hr.Kernel(np.sqrt, 2),
        hr.Kernel(lambda t: np.interp(t, np.linspace(0, 4, 30), np.arange(30) % 3), 4),
    ],
    ids=repr,
)
def test_kernels_integrate_to_one_and_know_their_mean(kernel):
    lags = np.r_[np.linspace(1e-12, 4, 400_001), np.geomspace(4 + 1e-9, 1e4, 50_000)]
    assert_allclose(integrate.trapezoid(kernel(lags), lags, axis=0), 1, rtol=1e-4)
    mean = integrate.trapezoid(lags[:, None] * kernel(lags), lags, axis=0)
    assert_allclose(kernel.mean_delay, mean, rtol=1e-4)


@pytest.mark.parametrize("exponent", [1.001, 1.1, 1.5, 2, 3.7, 10, 20])
@pytest.mark.parametrize("span", [1e-2, 10, 1e5, 1e12])
def test_the_power_law_is_within_its_stated_error(exponent, span):
    kernel = hr.PowerLaw(0.3, exponent)
    lags = np.r_[0, np.geomspace(1e-6, span, 2000)]
    exact = (exponent - 1) / 0.3 * (1 + lags / 0.3) ** -exponent
    assert_allclose(Basis(kernel).expand(span).shapes[0](lags), exact, rtol=1e-7)


@pytest.mark.parametrize("ratio", [1.2, 30, 1e4])
def test_interpolated_decays_are_exact_to_rounding(ratio):
    decays = ratio ** np.random.default_rng(0).random((12, 12, 2))
    expansion, lags = Basis(hr.Exp(decays)).expand(1.0), np.geomspace(1e-3 / ratio, 50, 300)
    assert len(expansion.shapes) < decays.size
    found = expansion.blend @ np.array([shape(lags) for shape in expansion.shapes])
    assert_allclose(found / decays[..., None], np.exp(-decays[..., None] * lags), atol=1e-12)


def close(actual, expected, error):
    expected = np.asarray(expected)
    actual = np.broadcast_to(actual, expected.shape)
    assert_allclose(actual, expected, rtol=error, atol=error * max(np.abs(expected).max(), 1))


@pytest.mark.parametrize("case", [*CASES.values(), CLOSE_PAIRS], ids=[*CASES, "interpolated"])
@settings(max_examples=6)
@given(sample=messy_windows(most_nodes=N_NODES, least_events=6))
def test_statistics_equal_brute_force(case, sample):
    brute, timeline = Brute(sample[0], case), log_of(as_events(sample[0], N_NODES)).timeline
    statistics = Statistics(timeline, Basis(case.kernel))
    for n_parts in (3, 1):
        moments = combine(statistics.moments(timeline.split(n_parts), Runner()))
        close(moments.integral, brute.integral(), case.error)
        close(moments.outer_integral, brute.outer_integral(), case.error)
        close(moments.event_sum, brute.by_target(brute.at_events), case.error)
        close(moments.event_square, brute.by_target(brute.at_events**2), case.error)

    extremes, dense = statistics.extremes(Runner()), np.concatenate(list(brute.dense()))
    rows = brute.at_events
    variance = max(
        np.linalg.eigvalsh(rows.T @ rows)[-1], brute.by_target(rows**2).sum(axis=1).max()
    )
    close(extremes.matrix_variance, variance, case.error)
    close(extremes.peak, dense.max(axis=0), 1e-4)
    close(extremes.peak_norm, np.linalg.norm(dense, axis=2).max(), 1e-4)


@each_case
@pytest.mark.parametrize("model", [hr.HawkesLS, hr.HawkesMLE])
def test_default_fits_recover_every_dictionary(case, model):
    process = process_for(case)
    res = model(hr.Events.from_frame(process.simulate(30_000, seed=0)), case.kernel).fit()
    assert res.converged
    # The weights are 0.3 and 0.5, with standard errors of 0.005 to 0.01.
    assert_allclose(res.adjacency, process.adjacency, atol=0.025)
    res = model(hr.Events.from_frame(process.simulate(500, seed=0)), case.kernel).fit(1, 0)
    assert max(map(len, str(res.summary()).split("\n"))) <= 88
    assert res.params.index.is_unique
    assert len(pickle.loads(pickle.dumps(res)).process.simulate(50, seed=0)) > 10


def test_equal_decays_per_pair_give_the_shared_fit(model):
    decays = np.broadcast_to(model.kernel.decay, (4, 4, 2))
    for arguments in ({"weights": "bernstein", "l1": 0.01, "trace": 0.01}, {"l1": 1, "trace": 0}):
        res = hr.HawkesLS(model.events, hr.Exp(decays)).fit(**arguments, tol=1e-10)
        shared = model.fit(**arguments, tol=1e-10)
        assert_allclose(res.tensor, shared.tensor, atol=1e-5)
        assert res.oracle.kappa == pytest.approx(shared.oracle.kappa)


def test_lags_on_an_edge_stay_in_their_bin_in_any_unit(frame):
    ticks = frame.assign(time=(frame.time * 10).round().astype(int))
    dated = ticks.assign(time=pd.to_datetime(ticks.time * 100, unit="ms"))
    plain = hr.HawkesLS.from_formula("node ~ Step(node, edges=[0, 1, 3, 7])", ticks).fit(1, 0)
    formula = "node ~ Step(node, edges=[0, '100ms', '300ms', '700ms'])"
    res = hr.HawkesLS.from_formula(formula, dated, unit="min").fit(1, 0)
    assert_allclose(res.tensor, plain.tensor, atol=1e-7)


def test_formulas_add_terms_up(frame):
    def flat(lag):
        return np.ones_like(lag)

    formula = (
        "node ~ Exp(node) + Erlang(node, decay=2, order=3) + Kernel(node, func=flat, support='2s')"
        " + PowerLaw(node, cutoff='1s', exponent=2) + Step(node, edges=[3, 4])"
    )
    terms = hr.HawkesLS.from_formula(formula, frame).kernel.terms
    assert [type(term) for term in terms] == [hr.Exp, hr.Erlang, hr.Kernel, hr.PowerLaw, hr.Step]
    assert 0.05 < terms[0].scale.min() < 0.3
    assert terms[2](1.0) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("Kernel(node, func=np.cos, support=3)", r"Kernel\(node, func=np.cos.* is negative"),
        ("Kernel(node, func=np.cos, support='3s')", r"Kernel\(func=cos.* is negative"),
        ("Kernel(node, func=np.reciprocal, support=1)", "reciprocal.*not integrable"),
        ("Kernel(node, func=lambda t: t**-0.5, support=1)", "Kernel.*not (integrable|bounded)"),
        ("Kernel(node, func=np.exp, support=np.inf)", "Kernel.*finite support"),
        ("Kernel(node, func=lambda t: np.log(t - 1), support=3)", "Kernel.*not finite"),
        ("Kernel(node, func=np.zeros_like, support=1)", "Kernel.*zero everywhere"),
        ("Kernel(node, func=lambda t: np.ones(3), support=1)", "Kernel.*wrong shape"),
        ("Kernel(node, func=lambda t: np.c_[t, t], support=1)", "Kernel.*wrong shape"),
        ("Kernel(node, func=lambda t: 1j * t, support=1)", "Kernel.*real numbers"),
        ("Kernel(node, func=lambda t: np.sin(1e7 * t) ** 2, support=1)", "Kernel.*too rough"),
        ("Kernel(node, func=3, support=1)", "Kernel.*must be a function"),
        ("Kernel(node, func=np.exp)", "Kernel.*needs support="),
        ("PowerLaw(node, cutoff=1, exponent=1)", r"PowerLaw\(node.*not integrable"),
        ("PowerLaw(node, cutoff=-1, exponent=2)", r"PowerLaw\(node.*cutoff must be"),
        ("PowerLaw(node, cutoff=[1, 2], exponent=[2, 3, 4])", "equally many"),
        ("Powerlaw(node, cutoff=1, exponent=2)", "did you mean 'PowerLaw'"),
        ("Erlang(node, decay=1, order=2.5)", r"Erlang\(node.*whole number"),
        ("Erlang(node, decay=1, order=99)", "at most 30"),
        ("Erlang(node, decay=1e-6)", "Erlang.*beyond the longest lag"),
        ("Step(node, edges=[0, 2, 1])", r"Step\(node.*must rise"),
        ("Step(node, edges=[-1, 2])", r"Step\(node.*>= 0"),
        ("Step(node, edges=[1])", "from 2 to 101 edges"),
        ("Exp(node, decay=np.ones((3, 3, 2)))", r"Exp.*wrong shape.*\(4, 4, K\)"),
        ("Exp(node, decay=np.ones((4, 2)))", r"Exp\(node.*shape \(d, d, K\)"),
        ("Exp(node, decay=-np.ones((4, 4)))", r"Exp\(node.*> 0"),
    ],
)
def test_bad_kernels_get_an_error_that_names_the_term(frame, term, message):
    with pytest.raises(ValueError, match=message):
        hr.HawkesLS.from_formula(f"node ~ Exp(node, decay=1) + {term}", frame).fit(1, 0)


def test_a_faint_trace_counts_in_a_piece_that_ends_on_an_event_of_its_source():
    windows = [Window([0.0, 1.5, 2.5, 2.75], [0, 1, 0, 1], 0, 3)]
    statistics = Statistics(log_of(as_events(windows, N_NODES)).timeline, Basis(hr.Erlang(7.4, 1)))
    moments = combine(statistics.moments(statistics.timeline.split(4), Runner()))
    assert moments.integral[0] == pytest.approx(2 - np.exp(-7.4 * 3) - np.exp(-7.4 / 2), rel=1e-12)
