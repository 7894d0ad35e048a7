"""JSON: an object for each event, wrapped or not; GeoJSON; and the layouts that pandas writes.

pandas' own reader would guess at types, and so turn long ids into floats.
"""

import json
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, BinaryIO

import pandas as pd

from .._data.dates import looks_like_date
from .._support.checks import show
from .._support.memory import require_memory
from .cells import from_cells, is_empty, stack_rows, typed_values
from .content import size_of
from .decoding import read_start
from .numerals import looks_like_number
from .options import Options
from .table import BadLines, Column, Table, check_extent, check_width, name_columns
from .time_columns import TIME_NAMES
from .trains import label_rows

# Python's objects take at most about this many bytes for each one of JSON.
_GROWTH = 30
_START = re.compile(r'\s*(\{\s*["}]|\[\s*(\{\s*["}]|\[|\]\s*$|("[^"\n]*"|-?[\d.eE+-]+)\s*,))')
_NOT_BLANK = re.compile(r"\S")
_FEWER = "Pass usecols= to read some of its fields."

# For each field, the rows that have it and their values.
Fields = dict[Hashable, tuple[Sequence[int], Sequence[Any]]]


def is_json(stream: BinaryIO) -> bool:
    """Whether UTF-8 text begins like JSON."""
    return _START.match(read_start(stream, 4096)[0]) is not None


def _parse(text: str, options: Options) -> list[Any]:
    """Return the values that follow each other in `text`."""
    decoder, values, place, bad_lines = json.JSONDecoder(), [], 0, BadLines(options)
    while start := _NOT_BLANK.search(text, place):
        try:
            value, place = decoder.raw_decode(text, start.start())
            values.append(value)
        except json.JSONDecodeError as error:
            if not values and error.lineno > text.count("\n", 0, start.start()) + 2:
                raise ValueError(
                    f"line {error.lineno} is not valid JSON: {error.msg}; if it is delimited text, "
                    "pass sep="
                ) from None
            line = error.lineno - text.count("\n", start.start(), error.pos)
            bad_lines.add(f"line {line} is not valid JSON: {error.msg}")
            place = text.find("\n", start.start()) + 1 or len(text)
    bad_lines.report()
    return values


def _leaves(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _from_feature(feature: dict[str, Any]) -> dict[str, Any]:
    """Return the properties of a GeoJSON feature, with its id and the place of a point."""
    record, geometry = dict(feature["properties"]), feature.get("geometry")
    place = geometry.get("coordinates") if isinstance(geometry, dict) else None
    extras = {"id": feature["id"]} if "id" in feature else {}
    if (
        isinstance(place, list)
        and geometry["type" if "type" in geometry else "coordinates"] == "Point"
    ):
        extras |= dict(zip(("longitude", "latitude", "z"), place, strict=False))
    elif geometry is not None:
        extras["geometry"] = geometry
    return record | {(f"feature.{k}" if k in record else k): value for k, value in extras.items()}


def _from_records(records: Sequence[Any], options: Options) -> Fields:
    fields: dict[Hashable, tuple[list[int], list[Any]]] = {}
    wanted = None if options.usecols is None or options.names else set(options.usecols)
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise ValueError(f"its JSON must have one object for each event, not {show(record)}")
        if record.get("type") == "Feature" and isinstance(record.get("properties"), dict):
            record = _from_feature(record)
        for name, value in _leaves(record):
            if name not in fields:
                if wanted is not None and name not in wanted:
                    continue
                fields[name] = [], []
                check_width(len(fields), "usecols= chooses some")
            fields[name][0].append(row)
            fields[name][1].append(value)
    return dict(fields)


def _column(rows: Sequence[int], values: Sequence[Any], index: pd.Index) -> Column:
    filled = [(row, value) for row, value in zip(rows, values, strict=True) if not is_empty(value)]
    rows, values = [row for row, _ in filled], [value for _, value in filled]
    if filled and (typed := typed_values(values, rows, index)) is not None:
        return Column(typed)
    plain = pd.Series(values, index=rows, dtype=object)
    return Column(
        (plain.infer_objects() if set(map(type, values)) == {str} else plain).reindex(index)
    )


def _table(fields: Fields, n_rows: int, options: Options) -> Table:
    found = list(fields)
    names = name_columns(found, options)
    check_extent(n_rows, len(names), sum(len(fields[found[n]][0]) for n in names), _FEWER)
    index = pd.RangeIndex(n_rows)
    return Table(
        {name: _column(*fields[found[n]], index) for n, name in names.items()}, keeps_text=True
    )


def _with_index(fields: Fields, labels: Sequence[Any]) -> Fields:
    """Add the labels of pandas' rows as a column, if they may be the times."""
    texts = [str(label) for label in labels[:20]]
    counts = all(re.fullmatch(r"\d{1,8}", text) for text in texts)
    if counts or _names_time(fields) or not all(map(_is_key_of_row, texts)):
        return fields
    return {"time": (range(len(labels)), list(labels)), **fields}


def _is_key_of_row(key: str) -> bool:
    return looks_like_number(key) or looks_like_date(key)


def _names_time(names: Any) -> bool:
    return any(str(name).casefold() in TIME_NAMES for name in names)


def _lists_of_objects(value: dict[str, Any]) -> dict[str, list[Any]]:
    return {
        key: inner
        for key, inner in _leaves(value)
        if isinstance(inner, list) and inner and all(isinstance(x, dict) for x in inner)
    }


def _unwrap(value: Any, key: str | None) -> Any:
    """Return the events in an object that wraps them, or else `value`."""
    if key is not None:
        for name in [key] if isinstance(value, dict) and key in value else key.split("."):
            if not isinstance(value, dict) or name not in value:
                keys = f", whose keys are {show(list(value))}" if isinstance(value, dict) else ""
                raise ValueError(f"key={key!r} is not in its JSON{keys}")
            value = value[name]
        return value
    if not isinstance(value, dict):
        return value
    if "data" in value and isinstance(value.get("schema"), dict):  # pandas' orient="table".
        return value["data"]
    lists = _lists_of_objects(value)
    timed = [
        k
        for k, inner in lists.items()
        if _names_time(n.split(".")[-1] for n, _ in _leaves(inner[0]))
    ]
    if len(found := timed or ([] if _names_time(value) else list(lists))) > 1:
        raise ValueError(f"its JSON has lists of objects in {show(found)}; pass one as key=")
    return lists[found[0]] if found else value


def _from_object(value: dict[str, Any], options: Options) -> Table:
    """Read one object that holds the whole table."""
    inners = list(value.values())
    columns, data = value.get("columns"), value.get("data")
    if isinstance(columns, list) and isinstance(data, list):  # pandas' orient="split".
        if any(not isinstance(row, list) or len(row) != len(columns) for row in data):
            raise ValueError("the rows in its JSON's 'data' do not match its 'columns'")
        rows, labels = range(len(data)), value.get("index")
        fields: Fields = {str(name): (rows, [r[n] for r in data]) for n, name in enumerate(columns)}
        indexed = isinstance(labels, list) and len(labels) == len(data)
        return _table(_with_index(fields, labels) if indexed else fields, len(data), options)  # type: ignore[arg-type]
    if inners and all(isinstance(inner, list) for inner in inners):
        uneven = len(set(map(len, inners))) > 1
        if uneven and _names_time(value) and options.layout != "columns":
            raise ValueError(
                "the lists in its JSON differ in length; pass key= or layout='columns'"
            )
        if uneven and options.layout != "events":
            labels, _ = label_rows(
                [[key] for key in value], options, labelled=True, layout="columns"
            )
            return stack_rows(inners, labels, options)
        fields = {key: (range(len(inner)), inner) for key, inner in value.items()}
        return _table(fields, max(map(len, inners)), options)
    by_row = all(map(_is_key_of_row, list(value)[:20]))
    if inners and all(isinstance(inner, dict) for inner in inners):
        first = list(inners[0])[:20]
        if _names_time(first) or not all(map(_is_key_of_row, first)) and not _names_time(value):
            return _table(
                _with_index(_from_records(inners, options), list(value)), len(value), options
            )
        # pandas' default, orient="columns".
        labels = list(dict.fromkeys(label for inner in inners for label in inner))
        place = {label: n for n, label in enumerate(labels)}
        fields = {
            k: ([place[n] for n in inner], list(inner.values())) for k, inner in value.items()
        }
        return _table(_with_index(fields, labels), len(labels), options)
    if inners and by_row:  # A Series.
        return _table(
            _with_index({"value": (range(len(value)), inners)}, list(value)), len(value), options
        )
    return _table(_from_records([value], options), 1, options)


def _from_values(values: list[Any], options: Options) -> Table:
    if (
        len(values) == 1
        or options.key is not None
        or not any(
            isinstance(value, dict) and _names_time(n.split(".")[-1] for n, _ in _leaves(value))
            for value in values[:1]
        )
    ):
        # Pages of results may follow each other.
        unwrapped = [_unwrap(value, options.key) for value in values[:1]]
        if (
            unwrapped
            and unwrapped[0] is not values[0]
            and (len(values) == 1 or options.key or _is_page(values[0]))
        ):
            values = [_unwrap(value, options.key) for value in values]
    if len(values) == 1 and isinstance(values[0], dict):
        return _from_object(values[0], options)
    if len(values) == 1 and isinstance(values[0], list):
        values = values[0]
    elif any(isinstance(v, list) and v and isinstance(v[0], dict) for v in values):
        values = [item for v in values for item in (v if isinstance(v, list) else [v])]
    if values and not any(isinstance(value, dict) for value in values):
        rows = [(n, v if isinstance(v, list) else [v]) for n, v in enumerate(values, 1)]
        return from_cells(rows, options, empty_rows=True)
    return _table(_from_records(values, options), len(values), options)


def _is_page(value: dict[str, Any]) -> bool:
    return any(
        _names_time(inner[0]) or "properties" in inner[0]
        for inner in _lists_of_objects(value).values()
    )


def read_json(stream: BinaryIO, options: Options) -> Table:
    """Return the table in JSON or JSON Lines."""
    size = size_of(stream)
    require_memory(
        size * _GROWTH, f"reading {size / 1e9:,.2f} GB of JSON", "Save it as CSV or Parquet."
    )
    try:
        return _from_values(_parse(read_start(stream, size)[0], options), options)
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
