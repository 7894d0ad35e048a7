"""``read_events``."""

import datetime
import io
import json
import os
import re
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from .._data.labels import get_column
from .._support.checks import check_choice, check_flag, refuse, show
from .._support.extras import import_extra
from .columns import Typist
from .content import decode, kind_of, read_content
from .grid import SPACES, Row, find_separator, split_text, to_table
from .times import EPOCHS, MISSING, TIME_NAMES, TimeOptions, find_time, to_times

_NOT_BLANK = re.compile(r"\S")


def _cell_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else repr(cell).replace(".", decimal)
    return cell.isoformat(" ") if isinstance(cell, datetime.datetime) else str(cell)


def _sheet_rows(content: bytes, sheet: Any, decimal: str) -> list[Row]:
    """Return a sheet's cells as text, which then goes the way of any other."""
    if content.startswith(b"PK"):
        import_extra("openpyxl", "files")
    chosen = None if sheet is None else [sheet]
    sheets = pd.read_excel(io.BytesIO(content), chosen, header=None, dtype=object, na_filter=False)
    filled = [
        name for name, cells in sheets.items() if len(cells) > 1 and cells.shape[1] > 1
    ] or list(sheets)[:1]
    if len(filled) > 1:
        raise ValueError(f"it has tables on the sheets {show(filled)}; pass sheet=")
    rows = (
        [_cell_text(cell, decimal) for cell in row]
        for row in sheets[filled[0]].itertuples(index=False)
    )
    return [(line, cells) for line, cells in enumerate(rows, 1) if "".join(cells).strip()]


def _from_json(text: str) -> pd.DataFrame:
    """Read a list of objects, or one object after another. pandas' reader would guess at types."""
    decoder, records, place = json.JSONDecoder(), [], 0
    try:
        while start := _NOT_BLANK.search(text, place):
            value, place = decoder.raw_decode(text, start.start())
            records += value if isinstance(value, list) else [value]
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    if not all(isinstance(record, dict) for record in records):
        raise ValueError("its JSON must have one object for each event")
    return pd.json_normalize(records)


def _typed_text(table: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    """Return a column of a typed table as stripped text."""
    return table[name].astype(object).fillna("").astype(str).str.strip().to_frame()


def _two_columns(table: pd.DataFrame, names: list[Hashable], options: TimeOptions) -> pd.Series:
    day, clock = (_typed_text(table, name)[name] for name in names)
    what = f"the time in columns {show(names[0])} and {show(names[1])}"
    joined = day.str.removesuffix(" 00:00:00") + " " + clock
    lacking = day.isin(MISSING), clock.isin(MISSING)
    refuse(joined, lacking[0] != lacking[1], what, "only half given")
    return to_times(joined[~lacking[0]], what, options)


def _times(
    table: pd.DataFrame, names: list[Hashable], typist: Typist | None, options: TimeOptions
) -> pd.Series:
    if len(names) == 2:
        return _two_columns(table, names, options)
    if typist is None and pd.api.types.infer_dtype(table[names[0]]) in (
        "string",
        "mixed",
        "mixed-integer",
        "empty",
    ):
        typist = Typist(_typed_text(table, names[0]), None, ".")
    if typist is not None:
        return typist.time(names[0], options)
    return to_times(table[names[0]].dropna(), f"time column {show(names[0])}", options)


def _clean(
    table: pd.DataFrame,
    typist: Typist | None,
    named: bool,
    time: Any,
    labels: list[Hashable],
    options: TimeOptions,
) -> pd.DataFrame:
    if table.empty:
        raise ValueError("it has no rows")
    for name in labels:
        get_column(table, name, "labels")
    found = find_time(table, time, named)
    title = found[0] if len(found) == 1 and named else "time"
    if title in table and title not in found:
        raise ValueError("the joined date and time would replace the column 'time'; pass names=")
    columns = {}
    for name in table:
        if name in found and title not in columns:
            columns[title] = _times(table, found, typist, options)
        elif name not in found:
            alone = not named and table.shape[1] == len(found) + 1
            columns["node" if alone else name] = (
                table[name] if typist is None else typist.other(name, labels, options)
            )
    return pd.DataFrame(columns, index=table.index).reset_index(drop=True)


def _listed(names: Any) -> list[Hashable]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


def read_events(
    path: Any,
    time: Any = None,
    *,
    labels: Any = None,
    names: Sequence[Hashable] | None = None,
    header: bool | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    epoch: str | bool = "auto",
    tz: Any = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a file with one row an event, as people save them.

    It reads delimited text, JSON Lines, Parquet and Excel, also packed by gzip, bzip2, xz or ZIP.
    The last two formats need the extra ``files``. The layout is found from the content; where that
    leaves a doubt, the error names the argument that settles it.

    Parameters
    ----------
    path : path or open file
    time : column name, or a list of two, optional
        The column of the times; or those of the dates and the times of day, which become one
        column ``time``. By default it is found by its name or its content.
    labels : column name or list of them, optional
        Columns to keep as text whatever they hold. Names such as NA and 007 are kept anyway.
    names : list, optional
        Names for all the columns, in place of any header.
    header : bool, optional
        Whether a line names the columns. Without one, they are ``time`` and ``node`` if there are
        just those, and else ``column_1`` and so on beside ``time``.
    sep : str, optional
        The character between cells; a space stands for any run of blanks.
    decimal : {".", ","}, optional
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32; failing those, Windows-1252 with a warning.
    dayfirst : bool, optional
        How to read 01/02/2024, if no row settles it.
    date_format : str, optional
        A ``strptime`` format, for a spelling that is not known.
    epoch : {"auto", "s", "ms", "us", "ns", "excel", False}
        What numeric times count. "auto" makes datetimes of Unix times from 1980 to 2100, and of
        numbers such as 20240131, and keeps others. False keeps them all.
    tz : str or tzinfo, optional
        The zone of times that have none, to which the others are converted.
    sheet : str or int, optional
        Needed if a workbook has several tables.

    Returns
    -------
    pandas.DataFrame
        With the times as numbers, datetimes or timedeltas. Empty cells are missing values.
    """
    for name, flag in (("header", header), ("dayfirst", dayfirst)):
        if flag is not None:
            check_flag(name, flag)
    if decimal is not None:
        check_choice("decimal", decimal, [".", ","])
    if epoch is not False:
        check_choice("epoch, unless False,", epoch, ["auto", *EPOCHS, "excel"])
    sep = SPACES if sep == r"\s+" else sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise ValueError(f"sep must be one character, not {show(sep)}")
    try:
        zone = None if tz is None else pd.DatetimeTZDtype(tz=tz).tz
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"tz must be a time zone such as 'Europe/Paris', not {show(tz)}") from None
    options = TimeOptions(dayfirst, date_format, epoch, zone)
    hints = {str(name).casefold() for name in _listed(time) or TIME_NAMES[:-2]}

    try:
        content = read_content(path)
        kind = kind_of(content)
        text = decode(content, encoding) if kind == "text" else ""
        if kind == "parquet" or re.search(r'^\s*\[?\s*\{\s*"', text[:1000], re.MULTILINE):
            if kind == "parquet":
                import_extra("pyarrow", "files")
            table = pd.read_parquet(io.BytesIO(content)) if kind == "parquet" else _from_json(text)
            table = table.reset_index(
                drop=not any(table.index.names) and table.index.dtype.kind != "M"
            )
            table = table if names is None else table.set_axis(list(names), axis=1)
            return _clean(table, None, True, time, _listed(labels), options)
        sep = sep or (find_separator(text) if kind == "text" else None)
        rows = (
            _sheet_rows(content, sheet, decimal or ".")
            if sep is None or kind == "excel"
            else split_text(text, sep)
        )
        table, named = to_table(rows, sep, header, names, hints)
        typist = Typist(table, decimal, None if sep == ";" else ".")
        return _clean(table, typist, named, time, _listed(labels), options)
    except ValueError as error:
        where = repr(os.fspath(path)) if isinstance(path, str | os.PathLike) else "the file"
        raise ValueError(f"cannot read {where}: {error}") from error.__cause__
