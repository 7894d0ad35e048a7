"""Tables of other libraries as pandas DataFrames."""

from typing import Any

import pandas as pd

from .._support.extras import import_extra


def as_frame(table: Any, name: str) -> pd.DataFrame:
    """Return a pandas, Polars or Arrow table as a DataFrame."""
    if isinstance(table, pd.DataFrame):
        return table
    library = type(table).__module__.split(".")[0]
    if library in ("polars", "pyarrow"):
        import_extra("pyarrow", "files")
        whole = table.collect() if hasattr(table, "collect") else table
        if hasattr(whole, "to_pandas") and isinstance(frame := whole.to_pandas(), pd.DataFrame):
            return frame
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
