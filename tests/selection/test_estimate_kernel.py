import numpy as np
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr

both_models = pytest.mark.parametrize("model", [hr.HawkesLS, hr.HawkesMLE])
both_ways = pytest.mark.parametrize("off", [10, 0.1])


def events_of(kernel, end, weights=(0.5,)):
    tensor = np.multiply.outer([[1, 0], [0.8, 0.3]], weights)
    return hr.Events.from_frame(hr.HawkesProcess([0.3, 0.2], tensor, kernel).simulate(end, seed=0))


@both_models
@both_ways
def test_one_decay(model, off):
    res = model(events_of(hr.Exp(3), 8000), hr.Exp(3 * off)).fit(estimate_kernel=True)
    assert res.converged
    assert_allclose(res.kernel.decay, 3, rtol=0.08)
    assert_allclose(res.adjacency, [[0.5, 0], [0.4, 0.15]], atol=0.05)
    assert res.model.kernel.decay == 3 * off
    assert res.df_model == np.count_nonzero(res.params) + 1


@both_models
@both_ways
def test_two_decays(model, off):
    truth = np.array([0.8, 20])
    res = model(events_of(hr.Exp(truth), 15_000, (0.3, 0.3)), hr.Exp(truth * off))
    assert_allclose(np.sort(res.fit(estimate_kernel=True).kernel.decay), truth, rtol=0.15)


@both_models
@both_ways
def test_a_power_law(model, off):
    truth, start = hr.PowerLaw(0.05, 1.8), hr.PowerLaw(0.05 * off, 1 + 0.8 * off)
    events = events_of(truth, 10_000)
    res = model(events, start).fit(0, 0, estimate_kernel=True)
    assert res.objective < model(events, truth).fit(0, 0).objective
    assert_allclose(res.kernel.cutoff, 0.05, rtol=0.35)
    assert_allclose(res.kernel.exponent, 1.8, atol=0.2)


@both_models
def test_an_erlang_beside_a_fixed_term(model):
    start = hr.Erlang(0.4, 3) + hr.Step([4, 6])
    res = model(events_of(hr.Erlang(4, 3), 4000), start).fit(estimate_kernel=True)
    assert_allclose(res.kernel.terms[0].decay, 4, rtol=0.08)


@both_models
def test_the_estimate_minimizes_the_objective(model):
    events = events_of(hr.Exp(3), 1000)
    res = model(events, hr.Exp(1)).fit(0, 0, estimate_kernel=True)
    for factor in (0.99, 1.01):
        assert model(events, hr.Exp(res.kernel.decay * factor)).fit(0, 0).objective > res.objective


def test_a_parameter_on_its_bound_is_flagged():
    res = hr.HawkesLS(events_of(hr.Erlang(3, 3), 3000), hr.PowerLaw(1, 2)).fit(estimate_kernel=True)
    assert "ended on a bound" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("kernel", [hr.Step([0, 1]), hr.Exp(np.ones((2, 2)))])
def test_nothing_to_estimate(kernel):
    with pytest.raises(ValueError, match="nothing to estimate"):
        hr.HawkesLS(events_of(hr.Exp(3), 50), kernel).fit(estimate_kernel=True)
