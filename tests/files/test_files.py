"""read_events: each way to save one table gives that table, or an error that names the cause."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

import hawkesreg as hr

from ..written import read

CLEAN = pd.DataFrame(
    {
        "time": pd.to_datetime(["2024-01-02 09:30:00.25", "2024-01-13 17:05:09.00"] * 3)
        + pd.to_timedelta(range(6), "D"),
        "node": ["NA", "007", "Zürich", "7", "NA", "a b"],
        "size": [1.5, 1234.25, np.nan, 0.125, 3.0, 2e-7],
    }
)
TEXT = CLEAN.to_csv(index=False)
HEADER, BODY = TEXT.split("\n", 1)


def csv(table=CLEAN, **options):
    return table.to_csv(index=False, **options)


def written(method, table=CLEAN, **options):
    getattr(table, method)(out := io.BytesIO(), **options)
    return out.getvalue()


def zipped(*names):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, TEXT)
    return out.getvalue()


SPLIT = CLEAN.assign(time=CLEAN.time.dt.time).assign(Date=CLEAN.time.dt.date)
VARIANTS = {
    "plain": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": csv(sep="\t").encode("utf-16"),
    "UTF-16 unmarked": TEXT.encode("utf-16-be"),
    "Windows lines": TEXT.replace("\n", "\r\n"),
    "old Mac lines": TEXT.replace("\n", "\r"),
    "semicolons": csv(sep=";", decimal=","),
    "declared separator": "sep=;\n" + csv(sep=";", decimal=","),
    "thousands": csv(sep=";", decimal=",").replace("1234", "1.234"),
    "quoted thousands": TEXT.replace("1234.25", '"1,234.25"'),
    "bars": csv(sep="|"),
    "spaces": csv(sep=" ", na_rep="NA"),
    "aligned, dates unquoted": CLEAN.assign(node='"' + CLEAN.node + '"').to_string(
        index=False, float_format=str
    ),
    "all quoted": csv(quoting=1),
    "title": "Alarms, north site\nExported 2024-02-01\n\n" + TEXT,
    "padded title": "Alarms,,\nDate:,2024-02-01,\n,,\n" + TEXT,
    "commented header": "# a log\n# " + TEXT,
    "blank rows": "\n" + TEXT.replace("\n", "\n\n,,\n"),
    "stray spaces": TEXT.replace(",", " , ").replace("\n", " \n"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "repeated header": TEXT.replace("\n2024-01-16", f"\n{HEADER}\n2024-01-16"),
    "R's row names": HEADER
    + "\n"
    + "".join(f"{n},{row}\n" for n, row in enumerate(BODY.splitlines(), 1)),
    "missing as a word": csv(na_rep="#N/A"),
    "day first": csv(date_format="%d/%m/%Y %H:%M:%S.%f"),
    "two columns": csv(SPLIT),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "ZIP": zipped("log.csv", "__MACOSX/._log.csv"),
    "Parquet": written("to_parquet"),
    "Parquet, indexed": written("to_parquet", CLEAN.set_index("time")),
    "Excel": written("to_excel", index=False, startrow=2, startcol=1),
    "Excel, two columns": written("to_excel", SPLIT, index=False),
    "JSON Lines": CLEAN.to_json(orient="records", lines=True, date_format="iso"),
    "JSON list": CLEAN.to_json(orient="records", date_format="iso"),
}


def assert_clean(table):
    pd.testing.assert_frame_equal(
        table.astype({"time": CLEAN.time.dtype}), CLEAN, check_dtype=False, check_column_type=False
    )


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_table(name):
    assert_clean(read(VARIANTS[name]))


def test_paths_and_text_streams(tmp_path):
    (path := tmp_path / "misnamed.xlsx").write_text(TEXT, encoding="utf-8")
    for source in (path, str(path), io.StringIO(TEXT)):
        assert_clean(hr.read_events(source))


def test_a_text_stream_is_not_decoded_again():
    assert_clean(hr.read_events(io.StringIO(TEXT), encoding="cp1252"))


def test_a_legacy_code_page_is_read_with_a_warning_or_as_told():
    with pytest.warns(hr.DataWarning, match=r"Windows-1252.*Zürich.*encoding="):
        assert_clean(read(TEXT.encode("cp1252")))
    assert (
        read(TEXT.replace("Zürich", "Томск").encode("cp1251"), encoding="cp1251").node[2] == "Томск"
    )


def test_no_header():
    assert_clean(read(BODY, names=list(CLEAN)))
    assert list(read(BODY)) == ["time", "column_2", "column_3"]
    assert read("3 0.5\n4 1.5\n3 2\n").to_dict("list") == {"node": [3, 4, 3], "time": [0.5, 1.5, 2]}
    assert read("0.5\n1.5\n").time.tolist() == [0.5, 1.5]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_unix_epochs(unit):
    numbers = (CLEAN.time - pd.Timestamp(0)) / pd.Timedelta(1, unit)
    text = csv(
        CLEAN.assign(time=numbers if unit == "s" else CLEAN.time.dt.as_unit(unit).astype(int))
    )
    assert list(read(text).time) == list(CLEAN.time.dt.tz_localize("UTC"))
    assert read(text, epoch=False).time.dtype.kind in "if"


def test_numbers_that_are_dates_or_only_numbers():
    assert read("time\n20240131\n20240201\n").time.diff()[1] == pd.Timedelta("1D")
    assert read("time\n45322.5\n", epoch="excel").time[0] == pd.Timestamp("2024-01-31 12:00")
    with pytest.warns(hr.DataWarning, match="Excel's dates"):
        assert read("time\n45322.5\n").time[0] == 45322.5
    assert read("time\n0.1\n30685\n").time.tolist() == [0.1, 30685]
    assert read("time\n2024|032\n", sep=",", date_format="%Y|%j").time[0] == pd.Timestamp(
        "2024-02-01"
    )


def test_a_zone_for_times_without_one():
    times = read("time,node\n2024-07-01 12:00,a\n2024-07-01 12:00Z,b\n", tz="Europe/Paris").time
    assert times.dt.hour.tolist() == [12, 14]


@pytest.mark.parametrize(
    "names", [["007", "7"], ["1", "NA"], ["1.1", "1.10"], ["9" * 20, "9" * 19 + "8"]]
)
def test_labels_that_look_like_numbers_keep_their_names(names):
    assert (
        read("time,node\n" + "".join(f"{n},{name}\n" for n, name in enumerate(names))).node.tolist()
        == names
    )


def test_labels_can_be_asked_for():
    assert read("time,node\n1,1e3\n2,5\n", labels="node").node.tolist() == ["1e3", "5"]


def test_a_missing_time_stays_missing():
    assert read("time,node\n1.5,a\n,b\nNA,c\n").time.isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("content", "message", "settled"),
    [
        ("time,node\n01/02/2024,a\n03/04/2024,b\n", "'01/02/2024'.*dayfirst=", {"dayfirst": True}),
        ('time,node\n"1,234",a\n"2,500",b\n', "'1,234'.*decimal=", {"decimal": ","}),
        ("time;node\n999;a\n1.250;b\n", "'1.250'.*decimal=", {"decimal": "."}),
        ("begin,stop\n2024-01-01,2024-01-02\n", "pass time=", {"time": "begin"}),
        ("1,5\n2,7\n", "pass time=, and names=", {"names": ["node", "time"]}),
        ("time\n2024013109\n", "dates or Unix times", {"epoch": "s"}),
        ("time,a,a\n1,2,3\n", "two columns are called 'a'", {"names": ["time", "a", "b"]}),
        ("My log\n0.5,a\n0.7,b\n0.9,b\n", "line 1.*header=False", {"header": False}),
        ("time\n1,5\n2,25\n3,5\n", "line 1.*sep=", {"sep": ";"}),
        ("time,node\n1,5,a\n1,7,b\n2,5,a\n", "line 2 has 3 cells", None),
        ("time node size\n1 a 2\n2 3\n4 b 1\n", "line 3 has 2 cells", None),
        (TEXT + "Total,,1240\n", r"not a date \(first: line 8, 'Total'", None),
        ("time,node\n1,a\n2,b\n3x,c\n", r"not a number like the rest \(first: line 4", None),
        (
            "time,node\n1700000000,a\n1700000001000,b\n1700000002,a\n",
            "another unit",
            {"epoch": False},
        ),
        ("date,time,node\n2024-01-01,10:00,a\n2024-01-02,,b\n", "half given", None),
        ("", "empty", None),
        (TEXT.replace("ü", "üüüü").encode() + b"\xe9", "line 8 is not in utf-8", None),
        ("time,node\n", "no rows", None),
        (gzip.compress(TEXT.encode())[:-20], "cut short", None),
        (zipped("a.csv", "b.csv"), "one file", None),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not text", None),
        ('{"time": 1}\n{"time": \n', "JSON", None),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_doubts_and_faults_name_the_cause(content, message, settled):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert settled is None or len(read(content, **settled))


def test_several_sheets_need_a_choice():
    with pd.ExcelWriter(out := io.BytesIO()) as book:
        for name in ("May", "June"):
            CLEAN.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(ValueError, match=r"\['May', 'June'\]; pass sheet="):
        read(out.getvalue())
    assert_clean(read(out.getvalue(), sheet="June"))
