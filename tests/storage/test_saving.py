"""What save does to the file that it replaces, and the time zones that it can hold."""

import datetime
import io
import os
import stat
import sys
import time
import zoneinfo
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._storage import fits

from ..samples import poisson
from .test_storage import rewrite

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes, links and zones")


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "fit").write_bytes(b"old")
    return path


def assert_untouched(old):
    assert old.read_bytes() == b"old"
    assert not list(old.parent.glob("*.part"))


@posix
def test_a_protected_file_is_refused_even_through_a_link(fitted, old):
    old.chmod(0o444)
    (link := old.with_name("link")).symlink_to(old)
    for path in (old, link):
        with pytest.raises(PermissionError, match="write-protected"):
            fitted.save(path)
    assert_untouched(old)


@posix
def test_a_replaced_file_keeps_its_mode_its_owner_and_its_links(fitted, old):
    old.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(old, 1234, 5678)
    (link := old.with_name("link")).symlink_to(old)
    before = old.stat()
    fitted.save(link)
    assert link.is_symlink()
    assert hr.load(old).llf == fitted.llf
    assert stat.S_IMODE(old.stat().st_mode) == 0o640
    assert (old.stat().st_uid, old.stat().st_gid) == (before.st_uid, before.st_gid)


@pytest.mark.parametrize(
    ("nodes", "error", "message"),
    [([0, 1, 2], ValueError, "would not load"), ([0, 1, 3, 2], TypeError, "come back changed")],
)
def test_a_file_that_does_not_give_the_fit_back_is_not_kept(
    fitted, old, monkeypatch, nodes, error, message
):
    def faulty(events, write=fits.store_events):
        return {**write(events), "nodes": {"name": None, "array": np.array(nodes)}}

    monkeypatch.setattr(fits, "store_events", faulty)
    with pytest.raises(error, match=message):
        fitted.save(old)
    assert_untouched(old)


def test_labels_that_are_not_equal_to_themselves(old):
    table = poisson(2, 30, seed=0)
    table["node"] = [("a", np.nan if node else 1) for node in table.node]
    res = hr.HawkesLS(hr.Events.from_frame(table), hr.Exp(1)).fit(1, 0)
    res.save(old)
    assert hr.load(old).score(table.head(20)) == res.score(table.head(20))


def test_a_time_of_day_would_lose_its_zone(old):
    table, zone = poisson(2, 30, seed=0), zoneinfo.ZoneInfo("Asia/Tokyo")
    table["node"] = [datetime.time(node, tzinfo=zone) for node in table.node]
    with pytest.raises(TypeError, match="no fixed offset"):
        hr.HawkesLS(hr.Events.from_frame(table), hr.Exp(1)).fit(1, 0).save(old)
    assert_untouched(old)


def rules(key):
    for folder in zoneinfo.TZPATH:
        if Path(folder, key).is_file():
            return Path(folder, key).read_bytes()
    pytest.skip("this system has no tz database of its own")


def in_file(folder, content):
    (folder / "zone").write_bytes(content)
    return str(folder / "zone")


def fit_in(zone, terms="Periodic('1D', bins=4)"):
    """Fit 20 days, in which summer time begins in Europe."""
    table = poisson(1, 480, seed=0)
    times = pd.Timestamp("2024-03-20", tz="UTC") + pd.to_timedelta(table.time, "h")
    table = pd.DataFrame({"time": times.dt.tz_convert(zone)})
    return hr.HawkesLS.from_formula(f"~ Exp(decay=1) + {terms}", table, unit="h").fit(0, 0)


def assert_same_wall_clock(loaded, res):
    assert loaded.llf == res.llf
    ahead, expected = (each.forecast("300D", steps=4, n_sims=0) for each in (loaded, res))
    assert list(map(str, ahead.end)) == list(map(str, expected.end))
    assert_allclose(ahead["mean"], expected["mean"], rtol=1e-12)


@pytest.fixture
def set_local_zone(monkeypatch):
    def set_zone(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield set_zone
    monkeypatch.undo()
    time.tzset()


ZONES = {
    "dateutil, local": lambda _: tz.gettz(),
    "dateutil, fixed": lambda _: tz.tzoffset("odd", 3723),
    "dateutil, from a file": lambda folder: tz.tzfile(in_file(folder, rules("Europe/Lisbon"))),
    "zoneinfo, under a false name": lambda _: zoneinfo.ZoneInfo.from_file(
        io.BytesIO(rules("Australia/Lord_Howe")), key="Asia/Tokyo"
    ),
    "pytz": lambda _: pytest.importorskip("pytz").timezone("Europe/Paris"),
}


@pytest.mark.parametrize("name", ZONES)
def test_a_zone_comes_back_without_its_file(old, name):
    res = fit_in(ZONES[name](old.parent))
    res.save(old)
    old.with_name("zone").unlink(missing_ok=True)
    assert_same_wall_clock(hr.load(old), res)


@posix
def test_the_local_zone_is_that_of_the_machine_that_saved(old, set_local_zone):
    set_local_zone("Asia/Kolkata")
    fit_in(tz.tzlocal()).save(old)
    set_local_zone("America/Chicago")
    assert_same_wall_clock(hr.load(old), fit_in("Asia/Kolkata"))


@posix
def test_a_zone_with_rules_of_its_own_is_refused(old, set_local_zone):
    set_local_zone("AAA-1BBB,M2.1.0,M8.1.0")
    with pytest.raises(TypeError, match="no named zone"):
        fit_in(tz.tzlocal()).save(old)
    assert_untouched(old)


def store_zone(path, name):
    """Give a file the name that an earlier release would have written for its zone."""

    def change(tree):
        tree["events"]["clock"]["zone"] = name
        if tree["recipe"]["baseline"]:
            tree["recipe"]["baseline"]["calendar"]["zone"] = name

    rewrite(path, change)


def test_a_file_that_holds_a_path_for_its_zone_loads(old):
    res = fit_in("Europe/Paris")
    res.save(old)
    for path in (in_file(old.parent, rules("Europe/Paris")), "/elsewhere/tz/Europe/Paris"):
        store_zone(old, path)
        with pytest.warns(hr.DataWarning, match="follows the wall clock.*Europe/Paris"):
            assert_same_wall_clock(hr.load(old), res)


@posix
def test_a_fit_without_a_cycle_needs_only_the_instants(old):
    res = fit_in("Europe/Paris", "1")
    res.save(old)
    if os.path.isfile("/etc/localtime"):
        store_zone(old, "/etc/localtime")
        assert hr.load(old).llf == res.llf
    store_zone(old, "<_io.BytesIO object>")
    with pytest.warns(hr.DataWarning, match="UTC stands in"):
        assert hr.load(old).forecast(1).end[0] == res.forecast(1).end[0]
