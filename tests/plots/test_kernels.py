import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hawkesreg as hr

from .drawing import band, blank, words


@pytest.fixture(scope="module")
def table(frame):
    short = frame[frame.time < 600]
    return short.assign(size=np.random.default_rng(0).uniform(1, 9, len(short)))


@pytest.mark.parametrize(
    ("mark", "link"), [("", "identity"), (":size", "identity"), ("", "softplus")]
)
def test_the_band_follows_from_cov_params(table, mark, link):
    formula = f"node ~ Exp(node, decay=[1, 8]){mark}"
    res = hr.HawkesMLE.from_formula(formula, table, link=link).fit(l1=1)
    ax = res.plot_kernels(blank(), target=1, source=0, alpha=0.1)
    lags, fitted = ax.lines[0].get_data()
    terms = [term for term in res.params[1].index if term.endswith("[0]")]
    shapes = np.exp(-np.outer(lags, [1, 8])) * [1, 8]
    shapes *= table["size"][table.node == 0].mean() if mark else 1
    assert_allclose(fitted, shapes @ res.params[1][terms], rtol=1e-8)
    centre = shapes @ res.debiased[1][terms]
    covariance = res.cov_params(1).loc[terms, terms].to_numpy()
    reach = stats.norm.isf(0.05) * np.sqrt(np.diag(shapes @ covariance @ shapes.T))
    assert_allclose(band(ax.collections[0], lags), [centre - reach, centre + reach], atol=1e-8)
    assert_allclose(ax.lines[1].get_ydata(), centre, atol=1e-8)


def test_there_is_no_band_unless_asked_for(fitted):
    assert not fitted.plot_kernels(blank()).collections
    with pytest.raises(ValueError, match="alpha"):
        fitted.plot_kernels(blank(), alpha=5)


def test_each_regime_has_its_own_curve(table):
    exog = pd.DataFrame({"time": np.arange(0, 600, 50.0), "state": ["calm", "storm"] * 6})
    res = hr.HawkesMLE.from_formula("node ~ Exp(node, decay=2):C(state)", table, exog=exog).fit(1)
    ax = res.plot_kernels(blank(), target=1, source=0)
    for line, state in zip(ax.lines, ("calm", "storm"), strict=False):
        lags, values = line.get_data()
        coef = res.params[1].filter(like=state).filter(like="[0]").item()
        assert_allclose(values, coef * 2 * np.exp(-2 * lags))
        assert state in words(ax)


def test_the_constant_of_last_is_drawn_over_the_usual_gaps(table):
    res = hr.HawkesMLE.from_formula("node ~ 0 + Last(node, scale=[0.2, np.inf])", table).fit(l1=0)
    ax = res.plot_kernels(blank(), target=1, source=0, alpha=0.05)
    lags, values = ax.lines[0].get_data()
    assert_allclose(values, np.c_[5 * np.exp(-5 * lags), lags**0] @ res.tensor[1, 0])
    assert table.time.diff().median() < lags[-1] < table.time.diff().max()
    assert f"({res.adjacency.loc[1, 0]:.2g})" in words(ax)


def test_coefficients_without_an_error_have_no_band(table):
    res = hr.HawkesMLE.from_formula("node ~ Last(node, scale=[0.2, np.inf])", table).fit(l1=1)
    ax = res.plot_kernels(blank(), target=1, source=0, alpha=0.05)
    assert res.bse[1].filter(like="[0]").isna().any()
    assert not ax.collections
    assert "no band" in words(ax)


def test_a_cut_power_law_is_drawn_up_to_its_support(table):
    formula = "~ PowerLaw(cutoff=0.01, exponent=0.9, support=20)"
    res = hr.HawkesMLE.from_formula(formula, table).fit(l1=0)
    lags, values = res.plot_kernels(blank()).lines[0].get_data()
    assert 15 < lags[-1] <= 20
    assert_allclose(values, res.kernel(lags)[:, 0] * res.tensor.item())


def test_numbers_have_a_unit_if_one_was_given(table):
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=2)", table, unit="ms").fit(1, 0)
    ax = res.plot_kernels(blank())
    assert "(ms)" in ax.get_xlabel()
    assert "events per ms" in words(ax)


@pytest.mark.parametrize("link", ["softplus", "log"])
def test_under_a_link_no_label_speaks_of_rates_or_of_triggered_events(link):
    process = hr.HawkesProcess(
        [0.5, 0.5], [[[-0.5], [0]], [[0.5], [0]]], hr.Exp(decay=2), link=link
    )
    table = process.simulate(600, seed=0)
    res = hr.HawkesMLE.from_formula("node ~ Exp(node, decay=2)", table, link=link).fit(l1=1)
    for plot in (res.plot_kernels, res.plot_adjacency, res.plot_baseline, res.plot_network):
        assert not {"rate", "events", "triggers"} & set(words(plot(blank())).split())
    ax = res.plot_kernels(blank(), target=0, source=0)
    assert ax.get_ylim()[0] < ax.lines[0].get_ydata().min() < -0.5
