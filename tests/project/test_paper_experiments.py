import pandas as pd

from benchmarks.paper import studies
from benchmarks.paper.run import Plan, _collect, reproduce


def test_a_run_draws_every_figure(tmp_path, monkeypatch):
    for name, (weights, l1, trace) in studies.PROCEDURES.items():
        monkeypatch.setitem(studies.PROCEDURES, name, (weights, l1[::4], trace[::4]))
    monkeypatch.setattr(studies, "MOST_STEPS", 10)
    plan = Plan(repetitions=2, ends=(1000,), convergence_ends=(20,), shapes=("block",))
    assert "wL1 against L1" in reproduce(plan, tmp_path, jobs=2)
    assert len(list(tmp_path.glob("*.png"))) == 8


def test_a_study_resumes_with_the_cases_that_it_did_not_finish(tmp_path):
    cases = [(100, seed) for seed in range(3)]
    first = _collect(studies.cost, cases, tmp_path, jobs=1)
    lost, *kept = sorted(tmp_path.iterdir())
    written = [path.stat().st_mtime_ns for path in kept]
    lost.rename(lost.with_suffix(".partial"))
    second = _collect(studies.cost, cases, tmp_path, jobs=1)
    assert lost.exists()
    assert [path.stat().st_mtime_ns for path in kept] == written
    pd.testing.assert_frame_equal(second[2:], first[2:])
