from benchmarks.paper.run import Plan, reproduce


def test_a_run_draws_every_figure_and_resumes(tmp_path):
    plan = Plan(repetitions=2, ends=(1500,), convergence_ends=(50,), shapes=("block",))
    first = reproduce(plan, tmp_path, jobs=2)
    assert len(list(tmp_path.glob("*.png"))) == 8
    assert "wL1 against L1" in first

    lost, *kept = sorted((tmp_path / "tables").glob("procedures*"))
    written = [path.stat().st_mtime_ns for path in kept]
    lost.rename(lost.with_suffix(".partial"))
    assert reproduce(plan, tmp_path, jobs=1) == first
    assert [path.stat().st_mtime_ns for path in kept] == written
