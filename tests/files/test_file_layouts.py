"""read_events on JSON, on a train of times for each node, and on lines out of the ordinary."""

import csv
import gzip
import io
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hawkesreg as hr
from hawkesreg._files import scan
from hawkesreg._support import memory

from ..written import column, read, stamps, workbook

TABLE = pd.DataFrame(
    {
        "time": pd.date_range("2024-01-31 09:30", periods=12, freq="1250ms", tz="UTC"),
        "node": ["a", "b", "007"] * 4,
    }
)
RECORDS = json.loads(TABLE.to_json(orient="records", date_format="iso"))
FEATURES = [
    {"type": "Feature", "properties": r, "geometry": {"type": "Point", "coordinates": [1.5, 2.5]}}
    for r in RECORDS
]
JSON = {
    **{
        f"pandas, {orient}": TABLE.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table", "values")
    },
    **{
        f"indexed by time, {orient}": TABLE.set_index("time").to_json(
            orient=orient, date_format="iso"
        )
        for orient in ("columns", "index", "split", "table")
    },
    "Unix milliseconds": TABLE.assign(time=TABLE.time.dt.as_unit("ms").astype("int64")).to_json(),
    "lists": json.dumps({"time": [r["time"] for r in RECORDS], "node": list(TABLE.node)}),
    "wrapped": json.dumps({"count": 12, "events": RECORDS}, indent=1),
    "wrapped deeply": json.dumps({"time": 1, "links": [{"to": "x"}], "data": {"items": RECORDS}}),
    "commented": "# A log\n" + "\n".join(map(json.dumps, RECORDS)),
    "pages": "\n".join(json.dumps({"next": 1, "items": RECORDS[n : n + 6]}) for n in (0, 6)),
    "lines of arrays": "\n".join(json.dumps(list(r.values())) for r in RECORDS),
    "GeoJSON": json.dumps({"type": "FeatureCollection", "features": FEATURES}),
    "GeoJSON lines": "\n".join(map(json.dumps, FEATURES)),
}


@pytest.mark.parametrize("name", JSON)
def test_layouts_of_json(name):
    table = read(JSON[name])
    assert (list(table.time), list(table.node)) == (list(TABLE.time), list(TABLE.node))
    assert "Geo" not in name or (table.longitude[0], table.latitude[0]) == (1.5, 2.5)


def test_several_lists_of_events_need_a_key():
    text = json.dumps({"data": {"alarms": RECORDS[:2], "notes": RECORDS}})
    with pytest.raises(ValueError, match=r"\['data.alarms', 'data.notes'\]; pass one as key="):
        read(text)
    assert len(read(text, key="data.alarms")) == 2


IDS = [10**17 + 1, 10**17 + 2, None, 10**17 + 3]


def allow(monkeypatch, size):
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(total=size))


def parquet(table, **options):
    pq.write_table(pa.table(table), out := io.BytesIO(), **options)
    return out.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "time,node\n" + "".join(f"{n},{node or ''}\n" for n, node in enumerate(IDS)),
        "\n".join(json.dumps({"time": n, "node": node}) for n, node in enumerate(IDS)),
        parquet({"time": range(4), "node": IDS}),
    ],
    ids=["CSV", "JSON", "Parquet"],
)
def test_long_ids_beside_a_null(content):
    ids = [node for node in IDS if node]
    assert read(content).node.dropna().tolist() == ids
    assert read(content, labels="node").node.dropna().tolist() == list(map(str, ids))


def test_parquet_with_bytes_and_with_an_index_that_repeats_a_column():
    assert read(TABLE.assign(id=b"\xff\xfe").to_parquet()).id[0] == b"\xff\xfe"
    assert list(read(TABLE.set_index("time", drop=False).to_parquet())) == ["time", "node"]
    assert list(read(TABLE.assign(x=1).to_parquet(), usecols=["time", "x"])) == ["time", "x"]


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_measuring_parquet_text_takes_any_encoding(encoding, monkeypatch):
    table = {"time": np.arange(5000) / 2, "node": [f"node {n}" for n in range(5000)]}
    content = parquet(table, use_dictionary=False, column_encoding={"node": encoding})
    allow(monkeypatch, 10**7)
    assert read(content).node.tolist() == table["node"]


TRAINS = {"x": [0.5, 1.25, 3.5, 4.75], "y": [0.75, 2.5], "z": [0.25, 1.5, 6.5]}
PADDED = pd.DataFrame({node: pd.Series(times) for node, times in TRAINS.items()})
ROWS = [[node, *times] for node, times in TRAINS.items()]


@pytest.mark.parametrize(
    ("content", "layout"),
    [
        (PADDED.to_csv(index=False), "columns"),
        (PADDED.to_csv(index=False, sep=";", decimal=","), "columns"),
        (PADDED.to_csv(index=False, sep="\t", na_rep="NaN"), "columns"),
        (PADDED.to_parquet(), "columns"),
        (json.dumps(TRAINS), "columns"),
        (
            workbook([list(TRAINS), *PADDED.astype(object).replace(np.nan, None).values.tolist()]),
            "columns",
        ),
        ("\n".join(" ".join(map(str, row)) for row in ROWS), "rows"),
        (PADDED.T.to_csv(header=False), "rows"),
        (json.dumps(ROWS), "rows"),
        (workbook(ROWS), "rows"),
    ],
    ids=lambda value: value if value in ("rows", "columns") else "",
)
def test_a_train_for_each_node(content, layout):
    with pytest.warns(hr.DataWarning, match=f"'x', 'y', 'z'.*layout='{layout}'"):
        guessed = read(content)
    for table in (guessed, read(content, layout=layout)):
        assert table.time.is_monotonic_increasing
        assert {
            node: list(rows.time) for node, rows in table.groupby("node", observed=True)
        } == TRAINS


def test_trains_without_names_go_by_number_and_may_be_empty():
    for text in ("0.5 1.5\n\n0.7\n", "[[0.5, 1.5], [], [0.7]]"):
        table = read(text, layout="rows")
        assert table.to_dict("list") == {"time": [0.5, 0.7, 1.5], "node": [0, 2, 0]}
        assert list(table.node.cat.categories) == [0, 1, 2]
    assert len(read(",".join(map(str, np.arange(30_000) / 4)), layout="rows")) == 30_000


def test_a_list_of_times_in_each_record():
    records = [{"node": node, "spike_times": times} for node, times in TRAINS.items()]
    for content in (json.dumps(records), pd.DataFrame(records).to_parquet()):
        table = read(content)
        assert {node: list(rows.spike_times) for node, rows in table.groupby("node")} == TRAINS


def test_columns_of_one_length_are_trains_only_if_asked():
    text = PADDED[:2].to_csv(index=False)
    with pytest.raises(ValueError, match="time=, or layout='columns'"):
        read(text)
    assert len(read(text, layout="columns")) == 6
    with pytest.raises(ValueError, match=r"pass time=$"):
        read("start,end\n1.5,2.5\n3.5,4.5\n5.5,\n")


@pytest.mark.parametrize("name", ["mean pump speed", "may be 2", "2024", "top 10 of 2024"])
@pytest.mark.parametrize("cell", ["7", ""])
def test_a_header_of_any_words(name, cell):
    table = read(f"time,node,{name}\n" + f"2024-01-13 10:00:00,a,{cell}\n" * 30)
    assert (list(table), len(table)) == (["time", "node", name], 30)


def test_names_of_several_words_in_lined_up_columns():
    table = read("time  pump name  mean speed\n1.5   a          7\n2.5   b          8\n")
    assert list(table) == ["time", "pump name", "mean speed"]


def test_comments_among_the_rows_go_and_tags_stay():
    head = "#Version: 1.0\n#Fields: date time node\n"
    assert len(read(f"{head}2024-01-31 09:30:00 a\n{head}2024-01-31 09:30:05 b\n")) == 2
    with pytest.raises(ValueError, match="line 4 names other columns"):
        read(f"{head}2024-01-31 09:30:00 a\n#Fields: date node time\n2024-01-31 b 09:30:05\n")
    assert read("#go,0.5\n#stop,0.7\nb,0.9\n#go,1.5\n").node.tolist() == [
        "#go",
        "#stop",
        "b",
        "#go",
    ]


def test_a_web_servers_log():
    line = '10.0.0.{0} - - [31/Jan/2024:09:30:0{0} +0100] "GET /a HTTP/1.1" 200 5 "-" "{1}"\n'
    table = read(line.format(1, "Some (Browser)") * 3 + line.format(2, r"a \"b\" c"))
    assert list(table.time[2:]) == stamps("2024-01-31 08:30:01Z", "2024-01-31 08:30:02Z")
    assert table.iloc[3, -5:].tolist() == ["GET /a HTTP/1.1", 200, 5, "-", 'a "b" c']


@pytest.mark.parametrize("later", ["ok", '"x"', 'x"', '"a,b"'])
def test_a_stray_quote_loses_no_row(later):
    text = f'time,node,text\n1.5,a,"open\n2.5,b,ok\n3.5,a,{later}\n4.5,b,ok\n'
    with pytest.warns(hr.DataWarning, match=r"stray quote.*line 2.*quoted=True"):
        table = read(text)
    assert table.time.tolist() == [1.5, 2.5, 3.5, 4.5]
    assert table.text[0] == '"open'


def test_quotes_can_be_trusted_or_ignored():
    text = 'time,text\n1.5,"a\n2.5,b"\n3.5,c\n'
    assert read(text, quoted=True).text.tolist() == ["a\n2.5,b", "c"]
    assert read(text, quoted=False).text.tolist() == ['"a', 'b"', "c"]


@pytest.mark.parametrize(
    ("text", "n_bad"),
    [
        (column("2024-01-01", "2024-01-02", "Total"), 1),
        (column("s", 1.5, 2.5), 1),
        ("time,node\n1,a\n2,b,c\n3,a\n", 1),
        (column("2024-01-01", "?", "2024-01-02", "2024-01-03 25:00"), 2),
        ('{"time": 1}\n{"time": 2}\n{"ti', 1),
    ],
)
def test_bad_lines_are_an_error_or_left_out_as_told(text, n_bad):
    with pytest.raises(ValueError, match=r"line .*on_bad_lines='warn'"):
        read(text)
    with pytest.warns(hr.DataWarning, match=f"left out {n_bad} row"):
        assert len(read(text, on_bad_lines="warn")) == 2


PRICES = [f"{n / 8 + 1000:.3f}" for n in range(60)]


def priced(last):
    return "time,price\n" + "".join(f"{n},{x}\n" for n, x in enumerate([*PRICES, last]))


def test_measurements_that_stay_text_are_told():
    with pytest.warns(hr.DataWarning, match=r"line 62, 'about 5'.*kept as text"):
        assert read(priced("about 5")).price[0] == PRICES[0]
    assert read(priced("about 5"), labels="price").price[60] == "about 5"
    assert read(priced("#DIV/0!")).price.sum() == sum(map(float, PRICES))


def test_json_s_strings_stay_unless_they_are_measurements():
    table = read(json.dumps([{"time": n, "price": x, "id": str(n)} for n, x in enumerate(PRICES)]))
    assert (table.price[1], table.id[1]) == (1000.125, "1")


def test_a_point_taken_for_thousands_is_told():
    with pytest.warns(hr.DataWarning, match="separate thousands.*decimal='.'"):
        assert read('time,size\n1.234,"1,5"\n2.125,3\n').time.tolist() == [1234, 2125]


@pytest.fixture
def small_blocks(monkeypatch):
    """Let a small file take the way of a large one."""
    monkeypatch.setattr(scan, "_BLOCK", 2000)
    monkeypatch.setattr(scan, "_BLOCK_PER_COLUMN", 1)
    monkeypatch.setattr(scan, "LONGEST_CELL", 200)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    ("late", "last"),
    [
        ("007", "007"),
        (" -012", "-012"),
        ("x", "x"),
        ("inf", "inf"),
        ("True", "True"),
        ("9" * 19, "9" * 19),
        ('"1,234.5"', 1234.5),
        ("2.5", 2.5),
        ("NA", None),
    ],
)
def test_a_late_value_decides_the_type_of_its_whole_column(late, last):
    ids = [10**17 + n if last is None else n for n in range(1000)]
    table = read("time,id\n" + "".join(f"{n}.5,{x}\n" for n, x in enumerate([*ids, late])))
    assert table.id[:-1].tolist() == (list(map(str, ids)) if isinstance(last, str) else ids)
    assert table.id[1000] == last if last else pd.isna(table.id[1000])


@pytest.mark.usefixtures("small_blocks")
def test_an_error_far_into_a_file_gives_its_line():
    lines = ["time,x1", *(f'2024-01-01 10:00:{n % 60:02},"a\nb"' for n in range(500))]
    lines[100:100] = ["", "time,x1", ",", "# note"]
    assert len(read("\r\n".join(lines))) == 500
    with pytest.raises(ValueError, match=r"line 1006, '2024-02-30'"):
        read("\r\n".join([*lines, "2024-02-30,c"]))


WORDS = st.text('ab ,;"\n\té¦', max_size=6).map(lambda text: f"w{text}w")


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("sep", [",", ";", "\t", " ", "¦"])
def test_any_table_that_pythons_csv_writes_comes_back(sep):
    @settings(max_examples=10)
    @given(st.lists(WORDS, min_size=1, max_size=9), st.sampled_from([0, 1]), st.integers(0, 99))
    def check(words, quoting, seed):
        rng, out = np.random.default_rng(seed), io.StringIO()
        if sep == " ":
            words = [word.replace("\t", "_") for word in words if "\n" not in word] or ["w"]
        table = {
            "time": np.sort(rng.random(150) * 10.0 ** rng.integers(-8, 4)).tolist(),
            "text": [words[n] for n in rng.integers(len(words), size=150)],
            "count": rng.integers(-(10**6), 10**6, 150).tolist(),
        }
        rows = [list(table), *zip(*table.values(), strict=True)]
        csv.writer(out, delimiter=sep, quoting=quoting).writerows(rows)
        assert read(out.getvalue(), sep=sep, decimal=".").to_dict("list") == table

    check()


LIMITS = {
    "a far cell": (lambda: workbook([["time"], [0.5]], XFD1048576="x"), "1,048,576 rows"),
    "a key for each line": (
        lambda: "".join(f'{{"time": {n}, "k{n}": 1}}\n' for n in range(5000)),
        "so empty.*usecols=",
    ),
    "many keys": (lambda: json.dumps([{f"k{n}": 1 for n in range(17_000)}]), "16,384 columns"),
    "many columns": (lambda: ("a," * 17_000 + "\n") * 2, "16,384 columns"),
    "short rows": (
        lambda: "time" + "".join(f",c{n}" for n in range(9000)) + "\n1,a" * 9000,
        "rows and 9,001 columns",
    ),
    "nesting": (lambda: "[" * 10**5, "nested too deeply"),
    "a dictionary": (
        lambda: parquet(
            {
                "time": np.arange(1e4),
                "node": pa.DictionaryArray.from_arrays([0] * 10**4, ["x" * 10**5]),
            },
            store_schema=False,
        ),
        "expanding its 10,000 rows.*usecols=",
    ),
    "a dictionary in lists": (
        lambda: parquet(
            {
                "time": [1.5],
                "tags": pa.ListArray.from_arrays(
                    [0, 10**4], pa.DictionaryArray.from_arrays([0] * 10**4, ["x" * 10**5])
                ),
            },
            store_schema=False,
        ),
        "expanding its 1 row ",
    ),
    "gzip": (lambda: gzip.compress(b"1,a\n" * 2**20) * 10, "more than the memory allows"),
}


@pytest.mark.parametrize("name", LIMITS)
def test_files_that_expand_are_refused_before_they_do(name, monkeypatch):
    make, message = LIMITS[name]
    content = make()
    allow(monkeypatch, 10**8)
    with pytest.raises(ValueError, match=message):
        read(content)


def test_usecols_reads_a_log_with_too_many_keys():
    assert list(read(LIMITS["a key for each line"][0](), usecols="time")) == ["time"]
