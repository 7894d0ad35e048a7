"""save, load and pickle."""

import datetime
import decimal
import enum
import io
import json
import pickle
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal

import hawkesreg as hr

from ..dictionaries import CASES, process_for
from ..samples import poisson


@pytest.fixture
def reload(tmp_path):
    def through_a_file(res):
        res.save(tmp_path / "fit")
        return hr.load(tmp_path / "fit")

    return through_a_file


def assert_same(loaded, res):
    assert str(loaded.summary()) == str(res.summary())
    assert loaded.score() == res.score()
    assert type(loaded.model) is type(res.model)
    for table in (
        lambda r: r.summary_frame(),
        lambda r: r.selection,
        lambda r: r.forecast(2, steps=2, n_sims=20),
        lambda r: r.simulate(5, seed=0),
        lambda r: r.resid.to_frame(),
    ):
        assert table(loaded).to_csv(float_format="%.7g") == table(res).to_csv(float_format="%.7g")


@pytest.mark.parametrize("name", CASES)
def test_every_kernel_comes_back(reload, name):
    table = process_for(CASES[name]).simulate(60, seed=0)
    res = hr.HawkesLS(hr.Events.from_frame(table), CASES[name].kernel).fit(1, 0)
    assert_same(reload(res), res)


def test_a_messy_fit_comes_back_and_can_be_refitted(reload, frame):
    dates = pd.Timestamp("2024-03-20", tz="dateutil/America/New_York") + pd.to_timedelta(
        frame.time, "min"
    )
    table = frame.assign(time=dates, g=frame.index % 3).sample(1500, random_state=0)
    model = hr.HawkesMLE.from_formula(
        "node ~ Exp(node)", table, groups="g", start="2024-03-20 01:00", end="last", unit="min"
    )
    res = model.fit(mask=~np.eye(4, dtype=bool), cov_type="cluster")
    for loaded in (reload(res), pickle.loads(pickle.dumps(res))):
        assert_same(loaded, res)
        assert loaded.score(table.head(99)) == res.score(table.head(99))
        assert_allclose(loaded.model.fit(2).params, model.fit(2).params)
    assert_allclose(pickle.loads(pickle.dumps(model)).fit(2).params, model.fit(2).params)


def test_estimated_kernels_and_histories_come_back(reload, frame):
    model = hr.HawkesLS(hr.Events.from_frame(frame.head(500)), hr.Exp(scale="2s"))
    res = model.fit(1, 0, estimate_kernel=True, solver="fista")
    loaded = reload(res)
    assert_same(loaded, res)
    assert loaded.model.kernel.scale == 2 != loaded.kernel.scale
    assert loaded.history.equals(res.history)


DAYS = pd.date_range("2024-01-01", periods=2)
LABELS = [
    ["007", "NA"],
    [7, 2**62],
    [1, "1"],
    [0.1, np.inf],
    [True, False],
    [("a", 1), ("a", (2, None))],
    [b"\xff", "\ud800"],
    DAYS,
    DAYS.tz_localize("Asia/Kolkata"),
    DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
    DAYS.date,
    DAYS.to_period("D"),
    DAYS - DAYS[0],
    pd.cut([1, 5], [0, 2.5, 9]),
    pd.Categorical(["b", "a"], ["b", "unused", "a"], ordered=True),
    pd.array([1, 2], "Int8"),
    pd.array(["a", "b"], "string"),
    [decimal.Decimal("1.10"), uuid.UUID(int=5)],
    [datetime.time(9), datetime.timedelta(days=1)],
]


@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: ascii(list(labels))[:40])
def test_labels_keep_their_types(reload, labels):
    table = poisson(2, 30, seed=0)
    mixed = isinstance(labels, list) and len(set(map(type, labels))) > 1
    column = pd.Series(labels, dtype=object if mixed else None).take(table.node)
    index = pd.Index(column.array, tupleize_cols=False, name=("row", 1))
    table = pd.DataFrame({0: table.time.to_numpy(), 1: column.array, 2: column.array}, index)
    res = hr.HawkesLS(hr.Events.from_frame(table, 0, 1, groups=2), hr.Exp(1)).fit(1, 0)
    loaded = reload(res)
    for part in (lambda r: r.nodes, lambda r: r.model.events.groups, lambda r: r.resid.index):
        assert_index_equal(part(loaded), part(res))
        assert list(map(type, part(loaded))) == list(map(type, part(res)))
    assert loaded.score(table.head(20)) == res.score(table.head(20))
    assert_frame_equal(loaded.parents(), res.parents())


def test_a_table_with_several_index_levels(reload, frame):
    table = frame.head(200).rename_axis("row").set_index("node", append=True)
    res = hr.HawkesLS(hr.Events.from_frame(table), hr.Exp(1)).fit(1, 0)
    assert_index_equal(reload(res).resid.index, table.index)


def test_a_failed_save_leaves_the_old_file(tmp_path, fitted, monkeypatch):
    path = tmp_path / "fit"
    fitted.save(path)
    before = path.read_bytes()

    table = poisson(2, 30, seed=0)
    colours = np.array(list(enum.Enum("Colour", "RED BLUE")))
    odd = hr.HawkesLS(hr.Events.from_frame(table.assign(node=colours[table.node])), hr.Exp(1))
    with pytest.raises(TypeError, match=r"label <Colour.*convert such labels"):
        odd.fit(1, 0).save(path)

    def full_disk(*_, **__):
        raise OSError("no space left")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="no space"):
        fitted.save(path)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        fitted.save(tmp_path / "nowhere" / "fit")
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def rewrite(path, change):
    """Edit a saved file's JSON, or put arrays in its place, and keep the checksums right."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    tree = json.loads(members["fit.json"])
    for name, array in (change(tree) or {}).items():
        np.save(out := io.BytesIO(), array)
        members[name] = out.getvalue()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {**members, "fit.json": json.dumps(tree)}.items():
            archive.writestr(name, content)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_runs_no_code(tmp_path, fitted):
    path, witness = tmp_path / "fit", tmp_path / "ran"
    fitted.save(path)
    formula = f"node ~ Exp(node, decay=open({str(witness)!r}, 'w'))"
    rewrite(path, lambda tree: tree["model"].update(formula=formula))
    assert hr.load(path).forecast(1).equals(fitted.forecast(1))
    rewrite(path, lambda tree: {"0.npy": np.array([Touches(witness)])})
    with pytest.raises(ValueError, match="damaged"):
        hr.load(path)
    path.write_bytes(pickle.dumps(Touches(witness)))
    with pytest.raises(ValueError, match="not a file written by save"):
        hr.load(path)
    assert not witness.exists()


def test_damage_anywhere_is_named_or_harmless(tmp_path, frame):
    res = hr.HawkesLS(hr.Events.from_frame(frame.head(100)), hr.Exp(1)).fit(1, 0)
    res.save(path := tmp_path / "fit")
    whole, outcomes = path.read_bytes(), []
    for place in range(0, len(whole), 23):
        flipped = whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :]
        for content in (flipped, whole[:place]):
            path.write_bytes(content)
            try:
                outcomes.append(hr.load(path).llf)
            except ValueError as error:
                outcomes.append(str(error)[:11])
    assert set(outcomes) == {res.llf, "cannot load"}


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("codes", lambda n: np.full(n, 4, np.int32)),
        ("codes", lambda n: np.zeros(n - 1, np.int32)),
        ("stamps", lambda n: np.linspace(9, 0, n)),
        ("stamps", lambda n: np.full(n, np.nan)),
        ("edges", lambda n: np.array([0, n + 5])),
    ],
)
def test_parts_that_contradict_each_other_are_refused(tmp_path, fitted, part, change):
    fitted.save(path := tmp_path / "fit")
    rewrite(path, lambda tree: {tree["events"][part]["$array"]: change(fitted.nobs)})
    with pytest.raises(ValueError, match=r"damaged.*not consistent"):
        hr.load(path)


def test_a_newer_file_asks_for_an_upgrade(tmp_path, fitted):
    fitted.save(path := tmp_path / "fit")
    rewrite(path, lambda tree: tree.update(version=99))
    with pytest.raises(ValueError, match=r"version 99, from a newer hawkesreg.*upgrade"):
        hr.load(path)


@pytest.mark.parametrize(
    "name", ["1-kernels", "1-terms", "2-ticks", "3-factors", "4-softplus", "4-etas"]
)
def test_files_of_every_format_version_still_open(name):
    """These files, of simulated events, are never written again."""
    folder = Path(__file__).parents[1] / "saved"
    res = hr.load(folder / f"version-{name}.hawkes")
    expected = json.loads((folder / f"version-{name}.json").read_text())
    assert repr(list(res.nodes)) == expected["nodes"]
    assert list(res.params.index.unique("term")) == expected["terms"]
    assert_allclose(res.params, expected["params"], rtol=1e-14)
    assert_allclose(res.bse, expected["bse"], rtol=1e-3)
    assert res.llf == pytest.approx(expected["llf"], rel=1e-7)
    assert res.score(pd.DataFrame(expected["new"])) == pytest.approx(expected["score"], rel=1e-7)
    assert_allclose(res.forecast(3, n_sims=20_000)["mean"], expected["forecast"], rtol=0.05)
    assert res.model.formula == expected["formula"]
    assert f"{res.nobs:,}" in str(res.summary())
    columns = ["l1", "trace", "rank", "score", "nonzero", "converged", "eligible", "selected"]
    assert list(res.selection) == columns
    assert res.link == expected.get("link", "identity")
    if "kernel_params" in expected:
        assert_allclose(res.kernel_params[["estimate", "bse"]], expected["kernel_params"], 1e-14)
    if "factors" in expected:
        assert_allclose(res.factors.sources, expected["factors"], rtol=1e-14)
    else:
        assert res.factors is None
