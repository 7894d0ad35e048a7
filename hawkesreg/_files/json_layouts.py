"""JSON: an object for each event, wrapped or not; GeoJSON; and the layouts that pandas writes.

pandas' own reader would guess at types, and so turn long ids into floats.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

from .._support.checks import show
from .._support.memory import require_memory
from .cells import from_cells, stack_rows
from .content import size_of
from .decoding import read_start
from .layout import is_value
from .options import ReadOptions
from .records import Fields, from_fields, gather, leaves
from .table import BadLines, Table
from .time_columns import names_a_time
from .trains import name_nodes

# Python's objects take at most about this many bytes for each one of JSON.
_GROWTH = 30
_START = re.compile(r'\s*(\{\s*["}]|\[\s*(\{\s*["}]|\[|\]\s*$|("[^"\n]*"|-?[\d.eE+-]+)\s*,))')
# No line of JSON itself begins so.
_COMMENT = re.compile(r"^(#|//|```).*", re.MULTILINE)
_NOT_BLANK = re.compile(r"\S")
_DECODER = json.JSONDecoder()


def is_json(stream: BinaryIO) -> bool:
    """Whether UTF-8 text begins like JSON."""
    return _START.match(_COMMENT.sub("", read_start(stream, 4096)[0])) is not None


def _values(text: str) -> Iterator[Any]:
    place = 0
    while start := _NOT_BLANK.search(text, place):
        value, place = _DECODER.raw_decode(text, start.start())
        yield value


def _parse(text: str, options: ReadOptions) -> list[Any]:
    """Return the values that follow each other in `text`."""
    values: list[Any] = []
    try:
        for value in _values(text):
            values.append(value)  # Those before a fault show whether each has a line.
        return values
    except json.JSONDecodeError as error:
        if not values or not text.lstrip().partition("\n")[0].rstrip().endswith(("}", "]")):
            advice = "; if it is delimited text, pass sep=" * (not values)
            raise ValueError(
                f"line {error.lineno} is not valid JSON: {error.msg}{advice}"
            ) from None
    values, bad_lines = [], BadLines(options)
    for number, line in enumerate(text.split("\n"), 1):
        try:
            values += list(_values(line))
        except json.JSONDecodeError as error:
            bad_lines.add(f"line {number} is not valid JSON: {error.msg}")
    bad_lines.report()
    return values


def _has_time(record: dict[str, Any]) -> bool:
    return names_a_time(key.rpartition(".")[2] for key, _ in leaves(record))


def _at_key(value: Any, key: str) -> Any:
    for name in [key] if isinstance(value, dict) and key in value else key.split("."):
        if not isinstance(value, dict) or name not in value:
            keys = f", whose keys are {show(list(value))}" if isinstance(value, dict) else ""
            raise ValueError(f"key={key!r} is not in its JSON{keys}")
        value = value[name]
    return value


def _key_of_events(values: list[Any]) -> str | None:
    """Return where an object, or each of several pages, has a list of events."""
    first = values[0] if values else None
    if not isinstance(first, dict) or (len(values) > 1 and _has_time(first)):
        return None
    if "data" in first and isinstance(first.get("schema"), dict):  # pandas' orient="table".
        return "data"
    lists = {
        key: inner
        for key, inner in leaves(first)
        if isinstance(inner, list) and inner and all(isinstance(item, dict) for item in inner)
    }
    keys = [key for key, inner in lists.items() if _has_time(inner[0])]
    if not keys and len(values) == 1 and not names_a_time(first):
        keys = list(lists)
    if len(keys) > 1:
        raise ValueError(f"its JSON has lists of objects in {show(keys)}; pass one as key=")
    return keys[0] if keys else None


def _label_rows(keys: Iterable[Any]) -> bool:
    """Whether keys are numbers or dates, as the labels of pandas' rows are."""
    return all(is_value(str(key)) for key, _ in zip(keys, range(20), strict=False))


def _indexed(fields: Fields, labels: Sequence[Any], options: ReadOptions) -> Table:
    """Return a table of pandas, with the labels of its rows as the time if nothing else is."""
    counts = all(re.fullmatch(r"\d{1,8}", str(label)) for label in labels[:20])
    if not counts and _label_rows(labels) and not names_a_time(fields):
        fields = {"time": (range(len(labels)), labels), **fields}
    return from_fields(fields, len(labels), options)


def _from_split(columns: list[Any], data: list[Any], labels: Any, options: ReadOptions) -> Table:
    """Read pandas' orient="split"."""
    if any(not isinstance(row, list) or len(row) != len(columns) for row in data):
        raise ValueError("the rows in its JSON's 'data' do not match its 'columns'")
    rows = range(len(data))
    fields: Fields = {str(name): (rows, [r[n] for r in data]) for n, name in enumerate(columns)}
    if len(fields) < len(columns):
        raise ValueError("two of its JSON's 'columns' have one name")
    has_labels = isinstance(labels, list) and len(labels) == len(data)
    return _indexed(fields, labels if has_labels else rows, options)


def _from_lists(lists: dict[str, list[Any]], options: ReadOptions) -> Table:
    """Read a list for each column, or for each node."""
    lengths = set(map(len, lists.values()))
    if len(lengths) == 1 and options.layout != "rows":
        fields: Fields = {key: (range(len(inner)), inner) for key, inner in lists.items()}
        return from_fields(fields, lengths.pop(), options)
    if options.layout == "events" or (options.layout == "auto" and names_a_time(lists)):
        raise ValueError("the lists in its JSON differ in length; pass key= or layout='columns'")
    return stack_rows(list(lists.values()), name_nodes(list(lists), "columns", options), options)


def _from_objects(objects: dict[str, dict[str, Any]], options: ReadOptions) -> Table:
    """Read an object for each row, or for each column as pandas writes by default."""
    first = next(iter(objects.values()))
    if names_a_time(first) or not (_label_rows(first) or names_a_time(objects)):
        return _indexed(gather(list(objects.values()), options), list(objects), options)
    labels = list(dict.fromkeys(label for inner in objects.values() for label in inner))
    rows = {label: row for row, label in enumerate(labels)}
    fields: Fields = {
        key: ([rows[label] for label in inner], list(inner.values()))
        for key, inner in objects.items()
    }
    return _indexed(fields, labels, options)


def _from_object(value: dict[str, Any], options: ReadOptions) -> Table:
    """Read one object that holds the whole table."""
    match value:
        case {"columns": list(columns), "data": list(data)}:
            return _from_split(columns, data, value.get("index"), options)
    kinds = set(map(type, value.values()))
    if kinds == {list}:
        return _from_lists(value, options)
    if kinds == {dict}:
        return _from_objects(value, options)
    if value and _label_rows(value):  # A Series.
        return _indexed({"value": (range(len(value)), list(value.values()))}, list(value), options)
    return from_fields(gather([value], options), 1, options)


def _from_values(values: list[Any], options: ReadOptions) -> Table:
    if (key := options.key or _key_of_events(values)) is not None:
        values = [_at_key(value, key) for value in values]
    match values:
        case [dict(only)]:
            return _from_object(only, options)
        case [list(only)]:
            values = only
        case _ if any(
            isinstance(page, list) and page and isinstance(page[0], dict) for page in values
        ):
            values = [x for page in values for x in (page if isinstance(page, list) else [page])]
    if not values or any(isinstance(value, dict) for value in values):
        return from_fields(gather(values, options), len(values), options)
    rows = (value if isinstance(value, list) else [value] for value in values)
    return from_cells(list(enumerate(rows, 1)), options)


def read_json(stream: BinaryIO, options: ReadOptions) -> Table:
    """Return the table in JSON or JSON Lines."""
    size = size_of(stream)
    task = f"reading {size / 1e6:,.0f} MB of JSON"
    require_memory(size * _GROWTH, task, "Save it as CSV or Parquet.")
    text = _COMMENT.sub("", read_start(stream, size)[0])
    try:
        return _from_values(_parse(text, options), options)
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
