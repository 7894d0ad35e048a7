from benchmarks.paper import studies
from benchmarks.paper.run import Plan, reproduce


def test_a_run_draws_every_figure_and_resumes(tmp_path, monkeypatch):
    for name, (weights, l1, trace) in studies.PROCEDURES.items():
        monkeypatch.setitem(studies.PROCEDURES, name, (weights, l1[::4], trace[::4]))
    plan = Plan(repetitions=2, ends=(3000,), convergence_ends=(20,), shapes=("block",))
    first = reproduce(plan, tmp_path, jobs=2)
    assert len(list(tmp_path.glob("*.png"))) == 8
    assert "wL1 against L1" in first

    lost, *kept = sorted((tmp_path / "tables").glob("procedures*"))
    written = [path.stat().st_mtime_ns for path in kept]
    lost.rename(lost.with_suffix(".partial"))
    assert reproduce(plan, tmp_path, jobs=1) == first
    assert [path.stat().st_mtime_ns for path in kept] == written
