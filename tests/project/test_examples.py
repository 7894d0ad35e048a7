"""The worked examples run, and say what their pages report. They need HAWKESREG_DATA."""

import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[2]


@pytest.fixture
def example(data_folder, tmp_path, monkeypatch):
    def run(name, file):
        pyplot.switch_backend("agg")
        monkeypatch.setattr(
            sys, "argv", [name, str(data_folder / file), str(tmp_path / "picture.png")]
        )
        found = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
        pyplot.close("all")
        assert (tmp_path / "picture.png").stat().st_size > 10_000
        return found, (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")

    return run


def test_aftershocks(example):
    found, page = example("aftershocks", "earthquakes/usgs-earthquakes-oklahoma-region.csv")
    plain, *others = found["scores"].values()
    assert all(other[0] > plain[0] for other in others)
    assert all(f"| {fitted:.1f} | {held_out:.1f} |" in page for fitted, held_out, _ in others)


def test_alarms(example):
    found, _ = example("alarms", "alarms/18V_55N_Wireless/Alarm.csv")
    assert found["causes"]["others in all"].idxmax() == 7


def test_messages(example):
    found, page = example("messages", "messages/CollegeMsg.txt")
    assert f"| {found['res'].llf:.0f} | {found['triggered']:.1%} |" in page


def test_spikes(example):
    found, page = example("spikes", "spikes/sim1917Cell1Block1_tiny.npz")
    assert f"{found['top'].synapse.sum()} of the first 17" in page
    assert all(f"| {total} | {real} |" in page for total, real in found["passing"].values())
