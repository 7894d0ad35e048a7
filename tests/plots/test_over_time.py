"""The intensity, the baseline and the forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hawkesreg as hr

from .drawing import blank, step_band, words


@pytest.fixture(scope="module")
def quakes():
    return hr.datasets.ridgecrest()


@pytest.mark.parametrize("link", ["identity", "softplus"])
def test_a_long_period_shows_the_mean_intensity_and_the_observed_rate(frame, link):
    table = frame[frame.time < 400].assign(g=lambda t: t.time // 200, time=lambda t: t.time % 200)
    windows = pd.DataFrame({"start": [0, 90], "end": [70, 200]})
    res = hr.HawkesMLE.from_formula(
        "node ~ C(g) + Exp(node, decay=2)", table, groups="g", windows=windows, link=link
    ).fit(l1=1)
    ax = res.plot_intensity(blank(), nodes=[1, 0, 2, 3], group=1)
    (edges, means), rates = ax.lines[0].get_data(), ax.lines[1].get_ydata()
    assert ax.get_xlim() == pytest.approx((0, 200)) == (edges[0], edges[-1])

    grid = np.arange(0.001, 200, 0.002)
    grid = grid[(grid < 70) | (grid > 90)]
    exposure = np.histogram(grid, edges)[0]
    sums = np.histogram(grid, edges, weights=res.intensity(grid, group=1)[1])[0]
    assert_allclose(means[:-1], sums / exposure, rtol=3e-3)
    own = table.query("g == 1 and node == 1 and not 70 < time < 90").time
    counts = np.histogram(own - 1e-9, edges)[0]
    assert_allclose(rates, counts / exposure / 0.002, rtol=3e-3)


def test_bursts_get_a_logarithmic_scale():
    table = hr.HawkesProcess([0.1], [[[0.7]]], hr.Exp(decay=100)).simulate(400, seed=0)
    res = hr.HawkesMLE.from_formula("~ Exp(decay=100)", table, unit="h").fit(l1=0)
    ax = res.plot_intensity(blank())
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "events per hour")


def test_constant_baselines_are_bars_beside_the_observed_rates(fitted, frame):
    ax = fitted.plot_baseline(blank())
    assert_allclose([bar.get_width() for bar in ax.patches], fitted.baseline)
    assert_allclose(ax.lines[0].get_xdata(), frame.groupby("node").size() / 1500)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_varying_baseline_is_that_of_baseline_at(quakes, link):
    formula = "segment ~ Trend(df=3) + Periodic('1D', bins=2)"
    res = hr.HawkesMLE.from_formula(formula, quakes, unit="h", link=link).fit()
    ax = res.plot_baseline(blank(), nodes="north")
    times, values = ax.lines[0].get_data()
    times = pd.DatetimeIndex(times)
    # A jump has two points at one time.
    smooth = ~times.round("s").duplicated(keep=False)
    assert_allclose(values[smooth], res.baseline_at(times[smooth])["north"], rtol=1e-6)
    assert ("rate" in words(ax)) == (link == "identity")


def test_a_cycle_is_drawn_once_from_local_midnight(quakes):
    local = quakes.assign(time=quakes.time.dt.tz_convert("America/Los_Angeles"))
    res = hr.HawkesMLE.from_formula("~ Periodic('1D', bins=4)", local, unit="h").fit()
    times, values = res.plot_baseline(blank()).lines[0].get_data()
    times = pd.DatetimeIndex(times).round("s")
    assert list(times.hour[:8]) == [0, 6, 6, 12, 12, 18, 18, 0]
    assert times[-1] - times[0] == pd.Timedelta("1D")
    assert_allclose(values[:8:2], res.baseline_at(times[:8:2] + pd.Timedelta("3h"))["all"])


def test_many_cycles_are_drawn_as_their_mean(frame):
    res = hr.HawkesMLE.from_formula("~ Periodic(2, bins=2)", frame, start=0, end=1500).fit()
    means = res.plot_baseline(blank(), start=0).lines[0].get_ydata()
    assert_allclose(means[:-1], len(frame) / 1500, rtol=1e-4)


def test_the_forecast_of_a_node_is_that_of_the_table(fitted, frame):
    arguments = {"steps": 4, "alpha": 0.2, "n_sims": 200, "seed": 3, "start": 1000}
    table = fitted.forecast(20, **arguments).query("node == 1")
    ax = fitted.plot_forecast(20, ax=blank(), nodes=1, history=30, **arguments)
    observed, mean = ax.lines[:2]
    assert_allclose(mean.get_xydata(), np.c_[table.start + 2.5, table["mean"]])
    assert_array_equal(step_band(ax.collections[0], table.start + 1), [table.lower, table.upper])
    counts = np.histogram(frame.time[frame.node == 1], np.arange(970, 1021, 5))[0]
    assert_array_equal(observed.get_ydata(), counts)
    assert "80% prediction interval" in words(ax)


def test_the_total_has_an_interval_of_its_own(frame):
    res = hr.HawkesMLE.from_formula("node ~ 1", frame, start=0, end=1500).fit()
    ax = res.plot_forecast(60, ax=blank(), steps=2, n_sims=4000)
    mean = 30 * len(frame) / 1500
    assert_allclose(ax.lines[1].get_ydata(), mean, rtol=1e-4)
    bounds = step_band(ax.collections[0], [1510])[:, 0]
    assert_allclose(bounds, stats.poisson.interval(0.95, mean), atol=1)
    assert np.isnan(ax.lines[0].get_ydata()[-2:]).all()


def test_daily_counts_are_drawn_on_their_days_and_not_in_an_outage():
    days = pd.date_range("2024-01-01", periods=60)
    table = pd.DataFrame({"time": days, "n": np.random.default_rng(0).poisson(4, 60) + 1})
    windows = pd.DataFrame({"start": days[[0, 55]], "end": days[[51, 59]]})
    res = hr.HawkesMLE.from_formula(
        "~ Exp(scale=2)", table, counts="n", unit="D", windows=windows, ties="discrete"
    ).fit(l1=0)
    ax = res.plot_forecast("5D", ax=blank(), steps=5, n_sims=0)
    times, counts = ax.lines[0].get_data()
    assert list(times[:10]) == list(days[50:])
    assert_array_equal(counts[:10], table.n.mask(table.index.isin([52, 53, 54]))[50:])


def test_the_largest_group_is_forecast_by_default(frame):
    table = frame.assign(g=np.where(frame.time < 500, "early", "late"))
    bounds = {"groups": "g", "start": "first", "end": "last"}
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=2)", table, **bounds).fit(1, 0)
    for group, named in ((None, "late"), ("early", "early")):
        ax = res.plot_forecast(10, ax=blank(), steps=1, n_sims=0, group=group)
        assert ax.get_title().endswith(f"in group {named}")
        assert_allclose(ax.lines[1].get_ydata(), res.forecast(10, group=named)["mean"].sum())


def test_nights_without_a_baseline_are_left_blank():
    windows = pd.DataFrame({"start": [0, 10, 20], "end": [5, 15, 25]})
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": 10 * rng.integers(3, size=90) + rng.uniform(0, 5, 90)})
    res = hr.HawkesMLE.from_formula("~ Periodic(10, bins=4)", table, windows=windows).fit()
    times, values = res.plot_intensity(blank()).lines[0].get_data()
    assert_array_equal(np.isnan(values), times % 10 >= 5)
    with pytest.raises(ValueError, match="between two observation windows"):
        res.plot_baseline(blank(), start=6, end=8)
