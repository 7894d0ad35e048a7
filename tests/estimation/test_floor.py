"""A tuned fit leaves no later event impossible."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr

both_models = pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])
CYCLE = "node ~ Periodic(24, bins=24) + Exp(node, decay=1)"


@pytest.fixture(scope="module")
def log():
    """A rare node, one that only answers another, and one that first appears after 1,800."""
    rng = np.random.default_rng(0)
    busy = rng.uniform(0, 2400, 1000)
    times = {
        "busy": busy,
        "rare": rng.uniform(0, 2400, 60),
        "echo": np.r_[busy[:500] + rng.exponential(1, 500)],
        "late": rng.uniform(1900, 2400, 5),
    }
    return pd.concat(
        [pd.DataFrame({"time": t, "node": n}) for n, t in times.items()], ignore_index=True
    )


@both_models
@pytest.mark.parametrize("select", ["cv", "ebic"])
@pytest.mark.parametrize("formula", [CYCLE, "node ~ Exp(node, decay=1)"])
def test_later_events_have_a_finite_score(kind, select, formula, log, tmp_path):
    model = kind.from_formula(formula, log, start=0, end=1800)
    res = model.fit(select=select)
    later = {"start": 1800, "end": "last"}
    assert np.isfinite([res.score(**later), res.information_gain(**later)]).all()
    assert res.baseline["late"] == pytest.approx(0.5 / 1800)
    assert "shrunk away from zero" in " ".join(str(res.summary()).split())
    assert_allclose(model.fit(**res.strength).params, res.params, rtol=1e-6, atol=1e-9)
    res.save(tmp_path / "fit")
    assert hr.load(tmp_path / "fit").score(**later) == res.score(**later)

    exact = model.fit(res.strength.l1, res.strength.trace)
    assert_allclose(exact.tensor, res.tensor, rtol=1e-6, atol=1e-9)
    assert exact.baseline["late"] == 0
    assert exact.objective < res.objective
    with pytest.warns(hr.DataWarning, match=r"intensity is zero at \d+ events: row \d+ \(node '"):
        assert exact.information_gain(**later) == -np.inf


@both_models
def test_empty_bins_get_the_posterior_mean_of_additive_smoothing(kind, log):
    rare = log[(log.node == "rare") & (log.time < 1800) & (log.time % 24 >= 3)]
    res = kind.from_formula(CYCLE, rare, start=0, end=1800).fit(1e9, 0, baseline_floor=0.5)
    counts = np.bincount(rare.time.astype(int) % 24, minlength=24)
    expected = (counts + 0.5) / (len(rare) + 12) * len(rare) / 75
    assert counts.min() == 0
    assert_allclose(res.baseline_at(np.arange(24) + 0.5)["rare"], expected, rtol=1e-5)


@both_models
def test_a_covariate_beyond_its_range_stops_at_the_floor(kind):
    rng = np.random.default_rng(0)
    exog = pd.DataFrame({"x": np.r_[rng.uniform(0, 1, 100), -5.0]}, index=10.0 * np.arange(101))
    times = rng.uniform(0, 1000, 4000)
    times = np.r_[
        times[rng.random(4000) < (0.2 + 0.8 * exog.x.to_numpy()[times.astype(int) // 10])], 1005
    ]
    res = kind.from_formula(
        "~ x + Exp(decay=1)", pd.DataFrame({"time": times}), exog=exog, start=0, end=999
    ).fit()
    assert 0 < res.baseline_at([1005], exog=exog).iloc[0, 0] < 0.01
    assert np.isfinite(res.score(start=999, end="last", exog=exog))


def test_ordinary_baselines_are_left_as_they_are(model, fitted):
    assert list(fitted.strength.index) == ["baseline_l1", "l1", "trace"]
    assert model.fit(baseline_floor=0).params.equals(fitted.params)
    with pytest.raises(ValueError, match="baseline_floor must be a finite number >= 0"):
        model.fit(baseline_floor=-1)
