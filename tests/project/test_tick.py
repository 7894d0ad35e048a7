"""The conversions on the page for users of tick, against tick itself where it is installed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr

tick = pytest.importorskip("tick.hawkes")

PROCESS = hr.HawkesProcess([0.5, 0.2], [[0.3, 0], [0.4, 0.1]], hr.Exp(2))
END = 40 * 24 - 1e-9  # The last event, within rounding of a whole number of periods.
TABLE = pd.concat([PROCESS.simulate(END, seed=0), pd.DataFrame({"time": [END], "node": [0]})])
TIMESTAMPS = [TABLE.time[TABLE.node == node].to_numpy(copy=True) for node in range(2)]


@pytest.mark.parametrize("n_baselines", [1, 4])
def test_the_converted_penalty_gives_the_minimum_of_ticks_objective(n_baselines):
    strength, cycle = 30, f"Periodic(24, bins={n_baselines}) + " * (n_baselines > 1)
    model = hr.HawkesLS.from_formula(f"node ~ {cycle}Exp(node, decay=[1, 10])", TABLE, start=0)
    l1 = model.events.nobs / model.events.duration / strength
    res = model.fit(l1, trace=0, baseline_l1=n_baselines * l1, weights="uniform", tol=1e-12)
    baselines = res.baseline_at((np.arange(n_baselines) + 0.5) * 24 / n_baselines)
    coefs = np.r_[baselines.to_numpy().T.ravel(), res.tensor.ravel()]
    period = 24.0 if cycle else None
    theirs = tick.ModelHawkesSumExpKernLeastSq(np.array([1.0, 10.0]), n_baselines, period)
    slopes = theirs.fit(TIMESTAMPS).grad(coefs) + 1 / strength
    assert_allclose(np.minimum(slopes, coefs), 0, atol=1e-7)


def test_scores_and_step_kernels_convert():
    events, edges = hr.Events.from_arrays(TIMESTAMPS, end=970), np.array([0, 0.3, 1, 3])
    learner = tick.HawkesEM(kernel_discretization=edges, tol=1e-10, max_iter=2000)
    learner.fit(TIMESTAMPS, end_times=970.0)
    res = hr.HawkesMLE(events, hr.Step(edges)).fit(l1=0)
    assert_allclose(learner.kernel, res.tensor / np.diff(edges), atol=1e-5)
    assert learner.score() == pytest.approx((res.score() + 2 * 970) / events.nobs)

    learner = tick.HawkesExpKern(2.0).fit(TIMESTAMPS)
    model = hr.HawkesLS(hr.Events.from_arrays(TIMESTAMPS), hr.Exp(2))
    loss = model.loss(learner.baseline, learner.adjacency)
    assert learner.score() == pytest.approx(-loss * END / events.nobs)
