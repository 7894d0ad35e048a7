"""Excel's workbooks, with the types of their cells."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import pandas as pd

from .._support.checks import show
from .._support.extras import import_extra
from .._support.memory import require_memory
from .cells import Cells, from_cells, is_empty
from .options import ReadOptions
from .table import Table, check_extent

_MAX_ROWS = 2**20
# Python's objects take about this many bytes for each one of the XML that they come from.
_GROWTH = 5
_STRAY = "Delete the stray cells or rows that lie far from the table."


@contextmanager
def _reading() -> Iterator[None]:
    """Report what a library raises for a damaged workbook, which may be of any type."""
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which do not matter here.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            yield
    except (ValueError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(
            f"it is damaged, or no workbook ({type(error).__name__}: {error})"
        ) from error


def _rows(sheet: Iterable[Sequence[Any]], most: int | None = None) -> list[Cells]:
    """Return the first rows that have a value, each up to its last one."""
    rows: list[Cells] = []
    width = n_values = n_cells = 0
    for line, cells in enumerate(sheet, 1):
        if line > _MAX_ROWS:
            raise ValueError(f"a sheet has more than Excel's limit of {_MAX_ROWS:,} rows")
        if not cells:
            continue
        n_filled = len(cells) - cells.count(None)
        n_values, n_cells = n_values + n_filled, n_cells + len(cells)
        stop = len(cells) if n_filled else 0
        while stop and is_empty(cells[stop - 1]):
            stop -= 1
        if stop > width or line % 256 == 0:
            width = max(width, stop)
            # Empty cells before one that only has a format cost time, but no memory.
            check_extent(line, max(width, n_cells // line // 10), n_values, _STRAY)
        if stop:
            rows.append((line, cells[:stop]))
            if len(rows) == most:
                break
    return rows


def _choose(
    sheets: Mapping[str, Any], hidden: set[str], wanted: str | int | None, read: Any
) -> str:
    """Return the name of the sheet that is wanted, or else of the only one with a table."""
    names = list(sheets)
    if isinstance(wanted, int) and -len(names) <= wanted < len(names):
        return names[wanted]
    if wanted is not None and wanted not in names:
        raise ValueError(f"sheet={show(wanted)} is not among its sheets, {show(names)}")
    if wanted is not None:
        return str(wanted)
    tops = {name: _rows(read(sheets[name]), 20) for name in names}
    tables = [n for n, top in tops.items() if len(top) > 1 and any(len(c) > 1 for _, c in top)]
    tables = [name for name in tables if name not in hidden] or tables
    if len(tables) > 1:
        raise ValueError(f"it has tables on the sheets {show(tables)}; pass sheet=")
    return (tables or [name for name in names if tops[name]] or names)[0]


def _values(sheet: Any) -> Iterator[Sequence[Any]]:
    # The size that a sheet declares may be wrong, or far larger than its table.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def read_workbook(stream: BinaryIO, options: ReadOptions) -> Table:
    """Return the table in an .xlsx file."""
    openpyxl = import_extra("openpyxl", "files")
    with _reading():
        with zipfile.ZipFile(stream) as archive:
            size = sum(entry.file_size for entry in archive.infolist() if ".xml" in entry.filename)
        task = f"a workbook that expands to {size / 1e9:,.1f} GB"
        require_memory(size * _GROWTH, task, "Save the table as CSV.")
        opened = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(opened) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            hidden = {name for name, sheet in sheets.items() if sheet.sheet_state != "visible"}
            rows = _rows(_values(sheets[_choose(sheets, hidden, options.sheet, _values)]))
    return replace(from_cells(rows, options), excel_1904=book.epoch.year == 1904)


def read_other_sheets(stream: BinaryIO, options: ReadOptions) -> Table:
    """Return the table in an .xls, .xlsb or .ods file, for which pandas needs another library."""

    def values(sheet: pd.DataFrame) -> Iterator[Sequence[Any]]:
        for row in sheet.itertuples(index=False, name=None):
            plain = (
                cell.to_pydatetime() if isinstance(cell, pd.Timestamp) else cell for cell in row
            )
            yield [None if cell == "" else cell for cell in plain]

    stream.seek(0)
    with _reading():
        try:
            sheets = pd.read_excel(stream, None, header=None, dtype=object, na_filter=False)
        except ImportError as error:
            raise ImportError(f"{error} Or save the table as .xlsx or CSV.") from error
        except ValueError as error:
            raise ValueError(
                f"it is no workbook that pandas knows; save it as .xlsx ({error})"
            ) from None
    return from_cells(_rows(values(sheets[_choose(sheets, set(), options.sheet, values)])), options)
