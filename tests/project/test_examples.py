"""The worked examples run, and say what their pages report. Most need HAWKESREG_DATA."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[2]


@pytest.fixture
def example(request, tmp_path, monkeypatch):
    def run(name, *files):
        pyplot.switch_backend("agg")
        paths = [str(request.getfixturevalue("data_folder") / file) for file in files]
        monkeypatch.setattr(sys, "argv", [name, *paths, str(tmp_path / "picture.png")])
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


def numbers_in_row(page, start):
    (row,) = (line for line in page.splitlines() if line.startswith(start))
    return [float(number) for number in re.findall(r"-?\d+\.\d+", row)]


def test_trips(example):
    found, page = example("trips", "taxi/train.csv")
    for name, (formula, _) in found["MODELS"].items():
        score, wrong, error = found["scores"][name].values()
        shown = numbers_in_row(page, f"| `{formula}`")
        assert shown == pytest.approx([score, 100 * wrong, error], rel=0.01)
    assert score >= 0.474


def test_refractory(example):
    found, page = example("refractory")
    gains = found["gains"]
    for (kernel, link), gain in gains.items():
        assert numbers_in_row(page, f"| `{kernel}` | {link}") == pytest.approx([gain], abs=0.002)
        assert gains[kernel, "softplus"] > gains[kernel, "identity"] + 0.05
