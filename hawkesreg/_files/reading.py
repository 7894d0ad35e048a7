"""``read_events``."""

import io
import os
from collections.abc import Hashable, Sequence
from datetime import tzinfo
from typing import BinaryIO

import pandas as pd

from .._support.checks import BadValuesError, show
from .._support.memory import TooLargeError
from .._support.types import File, Labels
from .columns import Typist, as_text_column
from .content import kind_of, open_content
from .decoding import as_utf8
from .delimited import read_delimited
from .joining import join_times
from .json_layouts import is_json, read_json
from .options import SPACES, ReadOptions, check_zone, listed
from .parquet import read_parquet
from .table import BadLines, Table, on_all_rows, require_columns
from .time_columns import UnclearTimeError, find_time, names_a_time
from .trains import are_columns, explode, may_be_columns, stack_columns
from .workbook import read_other_sheets, read_workbook

_READERS = {"parquet": read_parquet, "xlsx": read_workbook, "other sheets": read_other_sheets}


def _read_table(stream: BinaryIO, options: ReadOptions) -> Table:
    kind = kind_of(stream)
    if kind == "zip":
        raise ValueError("it holds another archive; unpack it first")
    if kind != "text":
        return _READERS[kind](stream, options)
    text = as_utf8(stream, options.encoding)
    reader = read_json if options.sep is None and is_json(text) else read_delimited
    return reader(text, options)


def _with_time(table: Table, options: ReadOptions) -> tuple[Table, list[Hashable]]:
    """Return a table with a row for each event, and its columns of times."""
    if table.is_stacked:
        return table, ["time"]
    if (options.layout == "columns" or not names_a_time(table.columns)) and are_columns(
        table, options
    ):
        return stack_columns(table, options), ["time"]
    try:
        found = find_time(table, options)
    except UnclearTimeError as error:
        if may_be_columns(table, options):
            raise ValueError(f"{error}, or layout='columns' if each has a node's times") from None
        raise
    return (explode(table, found[0]) if len(found) == 1 else table), found


def _times(table: Table, names: list[Hashable], options: ReadOptions) -> pd.Series:
    """Return the times of the rows that have one."""
    typist, columns = Typist(table, options), {n: as_text_column(table.columns[n]) for n in names}
    if len(names) > 1:
        return join_times(columns, typist, options)
    what, column = f"time column {show(names[0])}", columns[names[0]]
    if not column.present.any():
        raise ValueError(f"{what} is empty; pass another time=")
    return typist.time(column.filled, what, options)


def _readable(table: Table, names: list[Hashable], options: ReadOptions) -> tuple[Table, pd.Series]:
    """Return the times, and the table without the rows that the user lets go for lack of one."""
    bad_lines, n_rows = BadLines(options), len(table.index)
    while True:
        try:
            times = _times(table, names, options)
        except BadValuesError as error:
            # If most rows are wrong, then the column or its spelling is.
            if 2 * (len(table.index) - len(error.rows)) < n_rows:
                raise
            bad_lines.add(str(error), count=len(error.rows))
            table = table.rows(~table.index.isin(error.rows))
        else:
            bad_lines.report()
            return table, on_all_rows(times, table.index)


def _clean(table: Table, options: ReadOptions) -> pd.DataFrame:
    table, found = _with_time(table, options)
    require_columns(options.labels, list(table.columns), "labels")
    title = found[0] if len(found) == 1 and table.named else "time"
    if title in table.columns and title not in found:
        raise ValueError("the joined date and time would replace the column 'time'; pass names=")
    table, times = _readable(table, found, options)
    typist, alone = Typist(table, options), not table.named and len(table.columns) == len(found) + 1
    columns = {}
    for name in table.columns:
        if name not in found:
            columns["node" if alone else name] = typist.other(name)
        elif title not in columns:
            columns[title] = times
    plain = {name: column.reset_index(drop=True) for name, column in columns.items()}
    frame = pd.DataFrame(plain, copy=False)
    return frame.sort_values(title, kind="stable", ignore_index=True) if table.is_stacked else frame


def read_events(
    path: File,
    time: Labels | None = None,
    *,
    labels: Labels | None = None,
    names: Sequence[Hashable] | None = None,
    header: bool | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    epoch: str | bool = "auto",
    tz: str | tzinfo | None = None,
    sheet: str | int | None = None,
    usecols: Labels | None = None,
    layout: str = "auto",
    quoted: bool | None = None,
    key: str | None = None,
    year: int | None = None,
    ambiguous: str = "infer",
    nonexistent: str = "raise",
    on_bad_lines: str = "error",
) -> pd.DataFrame:
    """Read a file of events into a table with one row for each event.

    It reads delimited text, JSON, Parquet and Excel files, also when they are compressed with gzip,
    bzip2, xz or ZIP. Parquet and Excel need the extra ``files``. The format and the layout are
    detected from the content. A guess that could be wrong gives a :class:`DataWarning`, and an
    error names the argument that would resolve it.

    Parameters
    ----------
    path : str, path-like or open file
        The file to read.
    time : column name or list of them, optional
        The column of the times. Several columns, such as a date and a time of day, or the parts
        from the year to the second, are joined into one column ``time``. By default they are found
        by name or content.
    labels : column name or list of them, optional
        Columns to keep as text, whatever they hold. Names such as NA and 007 are kept anyway.
    names : list, optional
        Names for all the columns, in place of any header.
    header : bool, optional
        Whether a line names the columns. Without a header, two columns are called ``time`` and
        ``node``. If there are more, those beside ``time`` are called ``column_1`` and so on.
    sep : str, optional
        The character between cells. A space stands for any run of blanks.
    decimal : {".", ","}, optional
        The decimal separator.
    encoding : str, optional
        The text encoding. By default it is UTF-8, UTF-16 or UTF-32, or failing those, Windows-1252
        with a warning.
    dayfirst : bool, optional
        Whether a date such as 01/02/2024 has the day first. It is needed only if no row settles
        that.
    date_format : str, optional
        A ``strptime`` format, for dates that are not recognized. Several time columns are joined by
        spaces before it is applied.
    epoch : {"auto", "s", "ms", "us", "ns", "excel", False}, default "auto"
        What numeric times count. "auto" converts Unix times from 1980 to 2100, and numbers such as
        20240131, to datetimes, and keeps other numbers. False keeps them all as numbers. Beside a
        column of dates in `time`, a unit counts from midnight.
    tz : str or tzinfo, optional
        The time zone of times that have none. Times that have one are converted to it.
    sheet : str or int, optional
        The sheet to read. It is needed if a workbook has several tables.
    usecols : column name or list of them, optional
        The only columns to read. They must include those of the time.
    layout : {"auto", "events", "columns", "rows"}, default "auto"
        Whether the file has a row for each event, a column of times for each node, or a row of
        times for each node. With "rows", `header` says whether each row begins with its node's
        name.
    quoted : bool, optional
        True trusts quotation marks even around lines that look like rows, and False reads them as
        text. By default, a quotation mark that would swallow rows is read as text, with a warning.
    key : str, optional
        Where the events are in a JSON object, such as ``"data.events"``.
    year : int, optional
        The year of the first row, for dates that have none. Later rows may run into the next year.
    ambiguous : {"infer", "earlier", "later", "NaT", "raise"}, default "infer"
        How to read a time in the hour that `tz` repeats when daylight saving ends. "infer" goes by
        the order of the rows, and raises an error where that does not settle it.
    nonexistent : {"raise", "shift_forward", "shift_backward", "NaT"}, default "raise"
        How to read a time in the hour that `tz` skips. It can be moved to either end of that hour.
    on_bad_lines : {"error", "warn"}, default "error"
        What to do about a row with too many cells, or with a time that cannot be read. "warn"
        leaves it out.

    Returns
    -------
    pandas.DataFrame
        The events, with the times as numbers, datetimes or timedeltas. Empty cells are missing
        values.

    Examples
    --------
    The separator, the decimal comma and the order of day and month are all detected here.

    >>> import io
    >>> import hawkesreg as hr
    >>> text = '''when;pump;bar
    ... 30.01.2024 08:15;P1;2,5
    ... 01.02.2024 09:40;P2;3,25'''
    >>> hr.read_events(io.StringIO(text))
                     when pump   bar
    0 2024-01-30 08:15:00   P1  2.50
    1 2024-02-01 09:40:00   P2  3.25
    """
    options = ReadOptions(
        time=time,
        labels=listed(labels),
        names=None if names is None else list(names),
        usecols=None if usecols is None else listed(usecols),
        header=header,
        layout=layout,
        sep=SPACES if sep == r"\s+" else sep,
        quoted=quoted,
        decimal=decimal,
        # A file that was opened as text is decoded already.
        encoding="utf-8" if isinstance(path, io.TextIOBase) else encoding,
        dayfirst=dayfirst,
        date_format=date_format,
        year=year,
        epoch=epoch,
        zone=check_zone(tz, ambiguous, nonexistent),
        sheet=sheet,
        key=key,
        on_bad_lines=on_bad_lines,
    )
    try:
        with open_content(path) as stream:
            table = _read_table(stream, options)
        return _clean(table, options)
    except ValueError as error:
        where = repr(os.fspath(path)) if isinstance(path, str | os.PathLike) else "the file"
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"cannot read {where}: {error}") from error.__cause__
