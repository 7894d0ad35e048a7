"""Tables of other libraries as pandas DataFrames."""

from typing import Any

import pandas as pd

from .._support.extras import import_extra
from .columns import unpacked


def view_frame(table: Any, name: str) -> pd.DataFrame:
    """Return a pandas, Polars or Arrow table as a DataFrame, without converting its columns.

    Read those with `get_column`, so that only the ones in use cost time.
    """
    if isinstance(table, pd.DataFrame):
        return table
    library = type(table).__module__.split(".")[0]
    if library in ("polars", "pyarrow"):
        arrow = import_extra("pyarrow", "files")
        whole = table.collect() if hasattr(table, "collect") else table
        if isinstance(whole, arrow.Table | arrow.RecordBatch):
            return _view_arrow(whole)
        if hasattr(whole, "get_columns"):
            return _view_polars(whole, arrow)
    advice = (
        "; hawkesreg.read_events reads a file"
        if isinstance(table, str) or hasattr(table, "__fspath__")
        else ""
    )
    if hasattr(table, "__dask_graph__"):
        advice = "; only HawkesLS.from_formula takes a Dask DataFrame, as its data"
    raise TypeError(
        f"{name} must be a pandas DataFrame, or a Polars or Arrow table, not a "
        f"{type(table).__name__}{advice}"
    )


def as_frame(table: Any, name: str) -> pd.DataFrame:
    """Return a pandas table as it is, and a Polars or Arrow one in pandas' own types."""
    return table if isinstance(table, pd.DataFrame) else unpacked_frame(view_frame(table, name))


def unpacked_frame(table: pd.DataFrame) -> pd.DataFrame:
    """Return `table` with every column `unpacked`."""
    columns = (unpacked(column).reset_index(drop=True) for _, column in table.items())
    plain = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(len(table)), copy=False)
    return plain.set_axis(table.index).set_axis(table.columns, axis=1)


def _view_arrow(table: Any) -> pd.DataFrame:
    """A table that came from pandas gets its index back."""
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    if not isinstance(frame.index, pd.RangeIndex):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        frame = frame.set_index([pd.Index(unpacked(pd.Series(level))) for level in levels])
    return frame


def _view_polars(table: Any, arrow: Any) -> pd.DataFrame:
    def view(column: Any) -> Any:
        if str(column.dtype) in ("Object", "Int128", "UInt128"):  # Arrow has no such types.
            return pd.Series(column.to_list(), dtype=object)
        values = column.to_arrow()
        if arrow.types.is_date(values.type):  # Polars' own conversion makes dates datetimes.
            values = values.cast(arrow.timestamp("ms"))
        return pd.arrays.ArrowExtensionArray(values)

    return pd.DataFrame({column.name: view(column) for column in table.get_columns()}, copy=False)
