"""Automatic time scales cover the data, for each model's own loss and for each term."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._data.events import log_of
from hawkesreg._design.kernels import Basis
from hawkesreg._estimation.pooled import Columns, EventSample, PooledRegression
from hawkesreg._families import likelihood_scales
from hawkesreg._families.shortfall import likelihood_gain
from hawkesreg._moments.statistics import Statistics
from hawkesreg._selection import scales as scale_selection
from hawkesreg._selection.scales import merge_neighbours
from hawkesreg._support.runner import Runner

from ..samples import poisson, with_refractory_node

MODELS = [hr.HawkesLS, hr.HawkesMLE]


def notes(res):
    return " ".join(str(res.summary()).split())


def has_scale_near(term, truth):
    return np.abs(np.log(term.scale / truth)).min() < np.log(2)


def cascade(seed, end, kernel, boost):
    """Simulate generation by generation. Events with a mark `size` have ``boost * size`` more
    children, after delays of mean `kernel[1]`; every event has 0.3 after `kernel[0]`."""
    rng = np.random.default_rng(seed)
    times, parts = rng.uniform(0, end, rng.poisson(end / 2)), []
    while len(times):
        sizes = rng.random(len(times)) < 0.1
        parts.append(pd.DataFrame({"time": times, "size": sizes.astype(float)}))
        born = [np.repeat(times, rng.poisson(mean, len(times))) for mean in (0.3, boost * sizes)]
        times = np.concatenate(
            [
                own + rng.exponential(scale, len(own))
                for own, scale in zip(born, kernel, strict=True)
            ]
        )
        times = times[times < end]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def six_scales():
    kernel = hr.Exp(scale=[1e-6, 2e-5, 4e-4, 8e-3, 0.16, 20])
    return hr.HawkesProcess([0.3], [[[0.1] * 5 + [0.4]]], kernel).simulate(8000, seed=0)


@pytest.fixture(scope="module")
def bursts():
    """Rare events have 60 children within moments, which is all that least squares sees."""
    rng = np.random.default_rng(0)
    process = hr.HawkesProcess([0.1], [[[0.3, 0.4]]], hr.Exp(scale=[0.05, 5]))
    times = process.simulate(12_000, seed=0).time.to_numpy()
    swarms = np.repeat(rng.choice(times, 12), 60) + rng.exponential(0.002, 720)
    return pd.DataFrame({"time": np.sort(np.r_[times, swarms])})


@pytest.mark.parametrize("kind", MODELS)
def test_a_slow_kernel_is_found_beside_five_fast_ones(six_scales, kind):
    res = kind.from_formula("~ Exp()", six_scales).fit()
    assert res.spectral_radius == pytest.approx(0.9, abs=0.06)
    assert "hit its cap" not in notes(res)


def test_a_cap_keeps_the_slow_kernel_and_is_reported(six_scales, monkeypatch, tmp_path):
    monkeypatch.setattr(scale_selection, "_MOST_SCALES", 3)
    res = hr.HawkesLS.from_formula("~ Exp()", six_scales).fit()
    assert len(res.kernel.scale) == 3
    assert has_scale_near(res.kernel, 20)
    assert res.kernel.scale.min() < 1e-4
    res.save(tmp_path / "fit.hawkes")
    assert "hit its cap" in notes(hr.load(tmp_path / "fit.hawkes"))


@pytest.mark.parametrize(
    ("chosen", "most", "expected"),
    [
        ((0, 5, 9), 3, (0, 5, 9)),
        ((0, 1, 2, 10, 20), 3, (1, 10, 20)),
        ((0, 4, 8, 12), 3, (2, 8, 12)),
        ((0, 14, 20), 2, (0, 19)),
    ],
)
def test_the_closest_scales_are_merged(chosen, most, expected):
    assert merge_neighbours(chosen, most) == expected


def test_the_likelihood_chooses_scales_as_good_as_a_grid(bursts):
    def held_out(kernel):
        res = hr.HawkesMLE.from_formula(f"~ {kernel}", bursts, end=8000).fit()
        return res.score(start=8000, end="last") / (bursts.time > 8000).sum()

    grid = held_out("Exp(scale=np.geomspace(1e-4, 100, 10))")
    of_least_squares = hr.HawkesLS.from_formula("~ Exp()", bursts, end=8000).kernel
    assert held_out("Exp()") > grid - 0.01
    assert held_out(repr(of_least_squares)) < grid - 0.02


def test_a_thinned_search_ignores_unit_origin_order_and_labels(bursts, monkeypatch):
    monkeypatch.setattr(likelihood_scales, "_MOST_EVENTS", 2000)
    rng = np.random.default_rng(0)
    table = bursts.assign(node=rng.integers(2, size=len(bursts)), trial=bursts.time // 3000)
    other = table.assign(time=60 * table.time + 500, node=1 - table.node, trial=-table.trial)
    first, second = (
        hr.HawkesMLE.from_formula("node ~ Exp(node)", t, groups="trial", start="first", end="last")
        for t in (table, other.sample(frac=1, random_state=0))
    )
    assert_allclose(second.kernel.scale, 60 * first.kernel.scale)


@pytest.mark.parametrize("kind", MODELS)
def test_a_marked_term_gets_its_own_scales(kind):
    table = cascade(seed=0, end=4000, kernel=(0.01, 2.0), boost=3)
    plain, marked = kind.from_formula("~ Exp() + Exp():size", table).kernel.terms
    assert has_scale_near(plain, 0.01)
    assert has_scale_near(marked, 2.0)
    assert not has_scale_near(marked, 0.01)


@pytest.mark.parametrize("n_nodes", [3, 45])
def test_a_term_gets_the_scales_of_its_own_sources(n_nodes):
    tensor = np.zeros((n_nodes, n_nodes, 2))
    tensor[2, 0, 0] = tensor[2, 1, 1] = 0.6
    process = hr.HawkesProcess(np.full(n_nodes, 0.1), tensor, hr.Exp(scale=[0.01, 1]))
    formula = "node ~ Exp(node[0]) + Exp(node[1])"
    fast, slow = hr.HawkesMLE.from_formula(formula, process.simulate(5000, seed=0)).kernel.terms
    assert 0.003 < fast.scale.min() <= fast.scale.max() < 0.03
    assert 0.3 < slow.scale.min() <= slow.scale.max() < 3


def test_groups_that_differ_in_rate_get_no_slower_scale_from_the_likelihood():
    tables = [
        hr.HawkesProcess([rate], [[0.6]], hr.Exp(scale=0.001)).simulate(200, seed=g).assign(g=g)
        for g, rate in enumerate(np.geomspace(0.1, 1.5, 10))
    ]
    by_squares, by_likelihood = (
        kind.from_formula("~ Exp()", pd.concat(tables), groups="g", start=0, end=200).kernel.scale
        for kind in MODELS
    )
    assert by_likelihood.max() <= max(by_squares.max(), 200 / 10)


def test_the_likelihood_finds_no_scale_in_independent_nodes():
    for seed in range(3):
        res = hr.HawkesMLE.from_formula("node ~ Exp(node)", poisson(4, 500, seed)).fit(l1=2)
        assert "is a guess" in notes(res)


@pytest.mark.parametrize("kind", MODELS)
def test_the_penalty_keeps_a_slow_kernel_beside_near_ties(kind):
    truth = hr.HawkesProcess([1 / 1800, 1 / 3600], [[0.3, 0], [0.4, 0.1]], hr.Exp(scale=600))
    table = truth.simulate(3e6, seed=3)
    table["time"] = table.time // 60 * 60
    table["time"] += 0.001 * table.groupby("time").cumcount()
    model = kind.from_formula("node ~ Exp(node)", table)
    res = model.fit()
    assert_allclose(res.adjacency, truth.adjacency, atol=0.08)
    assert res.selection.eligible[res.selection.selected].item()
    assert_allclose(model.fit(**res.strength).tensor, res.tensor, atol=1e-6)


@pytest.mark.parametrize("decay", [[1.0, 8.0], np.arange(1.0, 33).reshape(4, 4, 2)])
def test_the_pooled_regression_is_the_likelihood_of_a_process(frame, decay):
    events, runner = hr.Events.from_frame(frame, start=100, end=1400), Runner()
    model = hr.HawkesMLE(events, hr.Exp(decay))
    best = model.fit(l1=0)
    statistics = Statistics(log_of(events).timeline, Basis(best.kernel))
    sample = EventSample.draw(statistics, np.ones(4, dtype=bool), events.nobs)
    baseline = best.baseline.to_numpy()
    columns = [
        sample.column(3 * baseline[sample.targets], 3 * baseline.sum() * events.duration),
        sample.excitations(statistics.features, [best.tensor.transpose(0, 2, 1) / 5], runner),
    ]
    fit = PooledRegression(Columns.join(columns), runner).fit(np.ones(3, dtype=bool))
    assert fit.llf == pytest.approx(best.llf, abs=0.01)


@pytest.mark.parametrize("formula", ["~ Exp()", "~ Trend(df=4) + Exp(scale=[0.002, 0.05, 5])"])
def test_least_squares_says_when_it_trails_the_likelihood(bursts, formula):
    res, best = (kind.from_formula(formula, bursts).fit() for kind in MODELS)
    assert "trails the likelihood" in notes(res)
    assert "trails the likelihood" not in notes(best)
    bound = likelihood_gain(res._fit)
    assert bound < (best.llf - res.llf) / res.nobs + 0.01


def test_least_squares_is_not_blamed_where_it_does_well(model, fitted):
    signed = hr.HawkesLS.from_formula("node ~ Exp(node)", with_refractory_node())
    for res in (fitted, model.fit(l1=30, trace=0), model.fit_theory(), signed.fit(positive=False)):
        assert "trails the likelihood" not in notes(res)


def test_san_jacinto(data_folder):
    quakes = pd.read_csv(
        data_folder / "earthquakes/san-jacinto-2008-2015.csv", parse_dates=["time"]
    )

    def fit(kind, formula):
        return kind.from_formula(
            formula, quakes, start="2009-01-01", end="2014-01-01", unit="D"
        ).fit()

    automatic, grid = (
        fit(hr.HawkesMLE, formula).score(start="2014-01-01", end="2016-01-01")
        for formula in ("~ Exp()", "~ Exp(scale=np.geomspace(1e-4, 100, 10))")
    )
    assert automatic > grid - 0.01 * (quakes.time >= "2014").sum()
    assert "HawkesMLE should raise" in notes(fit(hr.HawkesLS, "~ Exp()"))
