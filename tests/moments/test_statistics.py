"""The compiled passes, the weights and the bounds, against the literal formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._data.events import log_of
from hawkesreg._design.kernels import Basis
from hawkesreg._moments.moments import combine
from hawkesreg._moments.statistics import Statistics
from hawkesreg._support.runner import Runner

from .. import paper
from ..paper import Paper, Window, hstack
from ..samples import DECAYS, as_events, messy_windows, small_process

decay_lists = st.lists(st.sampled_from([0.05, 0.5, 2.0, 7.0]), min_size=1, max_size=3, unique=True)


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max())


def check_moments(windows, n_nodes, decays, n_parts):
    literal, timeline = (
        Paper(windows, n_nodes, decays),
        log_of(as_events(windows, n_nodes)).timeline,
    )
    statistics = Statistics(timeline, Basis(hr.Exp(decays)))
    moments = combine(statistics.moments(timeline.split(n_parts), Runner()))
    gram, linear = literal.normal_equations()
    peaks = list(literal.peaks())
    close(moments.duration, literal.T)
    close(moments.counts, literal.N)
    close(moments.mean, gram[0, 1:])
    close(moments.outer_integral / literal.T, gram[1:, 1:])
    close(moments.event_sum / literal.T, linear[:, 1:])
    close(moments.event_square, hstack(literal.entry_variance()))
    extremes = statistics.extremes(Runner())
    close(extremes.peak, np.max(peaks, axis=0).T.ravel())
    close(extremes.peak_norm, max(map(np.linalg.norm, peaks)))
    close(extremes.matrix_variance, literal.matrix_variance())


@given(messy_windows(), decay_lists, st.sampled_from([1, 2, 5]))
def test_moments_of_any_split_equal_the_literal_sums(sample, decays, n_parts):
    check_moments(*sample, decays, n_parts)


@given(messy_windows(), decay_lists, st.sampled_from([None, 0.01, 3.0]))
def test_bernstein_weights_and_bounds_equal_the_printed_formulas(sample, decays, x):
    literal = Paper(*sample, decays)
    res = hr.HawkesLS(as_events(*sample), hr.Exp(decays)).fit_theory(x)
    x = np.log(70.35 / 0.05) if x is None else x
    close(res.weights.baseline, literal.w(x))
    close(res.weights.l1, literal.W(x))
    close(res.weights.trace, literal.tau(x))
    close(res.bounds.baseline, literal.w(x) / 3)
    close(res.bounds.entry, literal.W(x) / 2)
    close(res.bounds.operator, literal.tau(x) / 2)
    assert res.bounds.probability == pytest.approx(max(1 - 70.35 * np.exp(-x), 0))


@given(messy_windows(), decay_lists, st.integers(0, 10))
def test_loss_equals_quadrature(sample, decays, seed):
    rng, n_nodes = np.random.default_rng(seed), sample[1]
    mu, tensor = rng.random(n_nodes), rng.normal(size=(n_nodes, n_nodes, len(decays)))
    model = hr.HawkesLS(as_events(*sample), hr.Exp(decays))
    close(model.loss(mu, tensor), Paper(*sample, decays).loss(mu, tensor))


@pytest.mark.parametrize("decays", [[1e-12], [1e-9, 1e-6], [1e-7, 3.0]])
@pytest.mark.parametrize("n_parts", [1, 3])
def test_kernels_far_slower_than_the_window_keep_their_digits(decays, n_parts):
    windows = [Window([-1, 0.5, 1, 1, 1, 2.5, 4], [0, 1, 0, 1, 1, 0, 1], 0, 4)]
    timeline = log_of(as_events(windows, 2)).timeline
    parts = Statistics(timeline, Basis(hr.Exp(decays))).moments(timeline.split(n_parts), Runner())
    gram, _ = Paper(windows, 2, decays).normal_equations()
    assert_allclose(combine(parts).outer_integral / 4, gram[1:, 1:], rtol=1e-9)
    assert_allclose(combine(parts).mean, gram[0, 1:], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The log has 1 silence")
def test_a_long_run_with_rescaled_states_and_lanczos():
    rng = np.random.default_rng(0)
    times = np.r_[rng.uniform(0, 15, 80), rng.uniform(55, 60, 60)].round(1)
    check_moments([Window(list(times), list(rng.integers(0, 6, 140)), 3, 60)], 6, [0.2, 9.0], 5)


def test_faded_states_leave_no_subnormal_numbers():
    timeline = log_of(hr.Events.from_arrays([[0.0], np.arange(1.0, 900)], ties="strict")).timeline
    moments = Statistics(timeline, Basis(hr.Exp([1, 360]))).total(Runner())
    for values in (moments.event_sum, moments.event_square, moments.outer_integral):
        assert np.abs(values[values != 0]).min() > np.finfo(float).tiny
    close(moments.event_sum[1, 0], 1 / np.expm1(1))


@pytest.fixture(scope="module")
def short():
    frame = small_process().simulate(120, seed=3)
    model = hr.HawkesLS(hr.Events.from_frame(frame, start=0, end=120), hr.Exp(DECAYS))
    return model, paper.from_frame(frame, 4, DECAYS, 0, 120)


def test_centered_and_adaptive_weights_follow_their_definitions(short):
    model, literal = short
    gram, _ = literal.normal_equations()
    mean = gram[0, 1:].reshape(2, 4).T
    variances = gram.diagonal()[1:].reshape(2, 4).T - mean**2
    squares, signal = np.zeros((2, 4, 4, 2))
    for j, H in literal.at_events:
        squares[j] += (H - mean) ** 2
        signal[j] += H - mean
    floors = [literal.N[:, None, None] * variances / 2, signal**2 / literal.N[:, None]]
    expected = 2 * np.sqrt(np.max([squares, *floors], axis=0)) / literal.T
    pilot = model.fit(l1=1, trace=0, weights="centered")
    close(pilot.weights.l1, expected)
    close(pilot.weights.baseline, 2 * np.sqrt(literal.N) / literal.T)

    errors = expected / (2 * variances)
    close(model.fit(l1=1, trace=0).weights.l1, expected / (1 + pilot.tensor / (2 * errors)))


def test_oracle_terms_follow_the_theorem(short):
    model, literal = short
    res = model.fit(l1=1, trace=0, x=5.0)
    oracle, rank = res.oracle, np.linalg.matrix_rank(hstack(res.tensor))
    terms = [
        np.sum(literal.w(5)[res.baseline > 0] ** 2),
        np.sum(literal.W(5)[res.tensor > 0] ** 2),
        literal.tau(5) ** 2 * rank,
    ]
    kappa = np.linalg.eigvalsh(literal.normal_equations()[0])[0] ** -0.5
    assert (oracle.sparsity, oracle.rank) == (np.count_nonzero(res.tensor), rank)
    close([oracle.baseline_term, oracle.l1_term, oracle.trace_term], terms)
    close(oracle.kappa, kappa)
    close(oracle.bound, 1.82 * kappa**2 * sum(terms))


def test_kappa_by_lanczos_equals_the_dense_eigenvalue():
    frame, decays = small_process().simulate(30, seed=4), [0.3, 1.0, 3.0, 9.0]
    res = hr.HawkesLS(hr.Events.from_frame(frame, start=0, end=30), hr.Exp(decays)).fit(1, 0)
    gram, _ = paper.from_frame(frame, 4, decays, 0, 30).normal_equations()
    close(res.oracle.kappa, np.linalg.eigvalsh(gram)[0] ** -0.5)


@pytest.mark.parametrize("extra", ["silent", "twin"])
def test_kappa_is_infinite_when_a_source_is_not_identified(frame, extra):
    twin = frame[frame.node == 0].assign(node=4)[: None if extra == "twin" else 0]
    table = pd.concat([frame, twin]).astype({"node": pd.CategoricalDtype(range(5))})
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=DECAYS)", table).fit(1, 0)
    assert res.oracle.kappa == res.oracle.bound == np.inf
    assert "singular" in str(res.oracle.summary())


@pytest.mark.parametrize("decay", [0.05, 3.0, 400.0])
def test_many_tiles_chunks_and_a_long_tie_equal_the_sums_over_pairs(decay):
    rng, d = np.random.default_rng(0), 35
    times = np.sort(np.r_[rng.integers(0, 4000, 1400) / 20, np.full(1300, 77.0)])
    sources = np.eye(d)[nodes := rng.integers(d, size=len(times))]
    events = hr.Events.from_frame(pd.DataFrame({"time": times, "node": nodes}), ties="strict")
    moments = Statistics(log_of(events).timeline, Basis(hr.Exp([decay, 1.0]))).total(Runner())
    lags = np.subtract.outer(times, times)
    fades = np.exp(-decay * np.abs(lags))
    at_events = decay * (fades * (lags > 0)) @ sources
    assert_allclose(moments.event_sum[:, :d], sources.T @ at_events, rtol=1e-10, atol=1e-40)
    assert_allclose(moments.event_square[:, :d], sources.T @ at_events**2, rtol=1e-10, atol=1e-80)
    left = -np.expm1(-2 * decay * (times[-1] - np.maximum.outer(times, times)))
    assert_allclose(
        moments.outer_integral[:d, :d], sources.T @ (fades * left) @ sources * decay / 2, rtol=1e-9
    )
