"""Formulas without kernels, and the gain of one model over another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr

from ..samples import small_process

KINDS = [
    (hr.HawkesLS, "identity"),
    *((hr.HawkesMLE, link) for link in ("identity", "softplus", "log")),
]


@pytest.mark.parametrize(("kind", "link"), KINDS)
def test_a_formula_without_kernels_is_a_poisson_process(frame, kind, link, tmp_path):
    model = kind.from_formula("node ~ Periodic(10, bins=2)", frame, start=0, end=1500, link=link)
    res, counts = (
        model.fit(baseline_floor=0),
        pd.crosstab(frame.time % 10 >= 5, frame.node).to_numpy(),
    )
    assert_allclose(res.intensity([1, 6]), counts / 750, 1e-5)
    assert_allclose(res.llf, (counts * np.log(counts / 750) - counts).sum(), 1e-9)
    assert res.params.shape == res.bse.dropna().shape == (8,)
    assert res.df_model == 8
    assert res.tensor.shape == (4, 4, 0)
    assert res.kernel([1.0]).shape == (1, 0)
    assert res.kernel_params.empty
    assert res.edges().empty
    assert_allclose(res.forecast(10, n_sims=400)["mean"], counts.sum(axis=0) / 150, 0.06)
    assert "Exp" not in str(res.summary())
    res.save(tmp_path / "fit")
    assert str(hr.load(tmp_path / "fit").summary()) == str(res.summary())
    with pytest.raises(ValueError, match="without kernels"):
        model.fit(estimate_kernel=True)


def test_constant_rates_are_the_default_rival(frame):
    null, res = (
        hr.HawkesMLE.from_formula(f, frame, end=1000).fit()
        for f in ("node ~ 1", "node ~ Exp(node)")
    )
    assert_allclose(null.llf, res.llnull)
    for window in ({}, {"start": 1000, "end": "last"}):
        assert_allclose(
            res.information_gain(**window, against=null), res.information_gain(**window)
        )
        assert_allclose(
            null.information_gain(**window, against=res), -res.information_gain(**window)
        )
    truth = small_process().score(res.model.events)
    assert_allclose(res.information_gain(against=small_process()), (res.llf - truth) / res.nobs)


def test_both_models_are_scored_on_the_same_events(frame):
    exog = pd.DataFrame({"x": [0.0, 1.0]}, index=[0.0, 700.0])
    plain = hr.HawkesMLE.from_formula("node ~ x", frame, exog=exog, end=900).fit()
    last = hr.HawkesMLE.from_formula("node ~ Last(node)", frame).fit()
    after = {"start": frame.time[0] + 1e-9, "end": 1200}
    expected = (last.score(**after) - plain.score(**after, exog=exog)) / (frame.time <= 1200)[
        1:
    ].sum()
    assert_allclose(last.information_gain(end=1200, exog=exog, against=plain), expected, 1e-6)
    assert_allclose(plain.information_gain(end=1200, exog=exog, against=last), -expected, 1e-6)


def test_models_that_do_not_compare_are_refused(frame):
    def fit(formula="node ~ 1", table=frame, **more):
        return hr.HawkesLS.from_formula(formula, table, **more).fit()

    dated = frame.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.time, "s"))
    for own, other, message in (
        (fit(), fit("node[0, 1] ~ Exp(node, decay=1)"), "different targets"),
        (fit(), fit(ties="discrete", resolution=0.1), "different ticks"),
        (fit(table=dated), fit(table=dated, unit="h"), "different time units"),
    ):
        with pytest.raises(ValueError, match=message):
            own.information_gain(against=other)
    with pytest.raises(TypeError, match="against must be"):
        fit().information_gain(against=3.0)


def test_an_empty_window_is_not_scored_in_silence(frame):
    res = hr.HawkesLS.from_formula("node ~ 1", frame, end=1000).fit()
    with pytest.warns(hr.DataWarning, match="end='last'"):
        assert res.score(frame, start=1000) == 0
