"""Time hawkesreg beside tick, on one thread each: python -m benchmarks.speed"""

from importlib.metadata import version

from threadpoolctl import threadpool_limits
from tick.hawkes import HawkesSumExpKern

import hawkesreg as hr

from .networks import DECAYS, N_NODES, make_process
from .timing import hardware, timed

END = 19_000
C = 1000.0
# The paper's stopping rule for tick's accelerated gradient descent.
TOL, MAX_ITER = 1e-10, 25_000


def least_squares(frame, arrays):
    """Both minimize the same objective: tick divides R_T by the event rate, and uses 1 / C."""
    l1 = len(frame) / frame.time.max() / C

    def model():
        return hr.HawkesLS.from_formula(
            f"node ~ Exp(node, decay={DECAYS})", frame, start=0, n_jobs=1
        )

    (seconds, theirs, default), (ours, learner, _) = timed(
        lambda: model().fit(l1, 0, baseline_l1=l1, weights="uniform"),
        lambda: HawkesSumExpKern(DECAYS, "l1", C, tol=TOL, max_iter=MAX_ITER).fit(arrays),
        lambda: model().fit(),
        repeats=7,
    )
    penalty = l1 * (learner.baseline.sum() + learner.adjacency.sum())
    excess = ours.model.loss(learner.baseline, learner.adjacency) + penalty - ours.objective
    print(f"L1 fit, hawkesreg from the DataFrame  {seconds:8.3f} s")
    print(f"L1 fit, HawkesSumExpKern              {theirs:8.3f} s  {theirs / seconds:.0f} times")
    print(f"  tick's objective exceeds ours by {excess / abs(ours.objective):.1e}, relatively")
    print(f"default fit, given decays             {default:8.3f} s")


def main():
    frame = make_process("block").simulate(END, seed=0)
    arrays = [frame.time[frame.node == node].to_numpy().copy() for node in range(N_NODES)]
    print(f"{hardware()}, tick {version('tick')}")
    print(f"d = {N_NODES}, K = {len(DECAYS)}, {len(frame):,} events")
    with threadpool_limits(1):
        least_squares(frame, arrays)


if __name__ == "__main__":
    main()
