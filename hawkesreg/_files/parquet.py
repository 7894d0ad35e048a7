"""Parquet files, measured before they are expanded."""

from typing import Any, BinaryIO

import pandas as pd

from .._data.frames import as_frame
from .._support.checks import counted
from .._support.extras import import_extra
from .._support.memory import memory_limit, require_memory
from .options import ReadOptions
from .table import Column, Table, check_width, name_columns

# Arrow's table and pandas' copy of it.
_COPIES = 2
_ADVICE = "Pass usecols= to read fewer columns, or read it with Dask."


def _text_bytes(array: Any, arrow: Any) -> int:
    """Return the bytes that the text in an array takes, once its dictionaries are written out."""
    compute = import_extra("pyarrow.compute", "files")
    if arrow.types.is_dictionary(array.type):
        return compute.sum(compute.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if arrow.types.is_struct(array.type):
        return sum(_text_bytes(part, arrow) for part in array.flatten())
    return _text_bytes(array.values, arrow) if arrow.types.is_nested(array.type) else array.nbytes


def _check_size(stream: BinaryIO, file: Any, fields: list[str], arrow: Any, parquet: Any) -> None:
    metadata, wanted = file.metadata, set(fields)
    size = most = 0
    # For each column of text, whether it is stored by differences, which have no dictionary.
    texts: dict[str, bool] = {}
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for number in range(metadata.num_columns):
            chunk = group.column(number)
            if wanted & {chunk.path_in_schema, chunk.path_in_schema.split(".")[0]}:
                width = max(8, metadata.schema.column(number).length or 0)
                size += chunk.num_values * width + chunk.total_uncompressed_size
                if chunk.physical_type == "BYTE_ARRAY":
                    # No value is longer than its chunk, but each may repeat the longest.
                    most += chunk.num_values * chunk.total_uncompressed_size
                    by_differences = any("DELTA" in name for name in chunk.encodings)
                    texts[chunk.path_in_schema] = texts.get(chunk.path_in_schema) or by_differences
    task = f"expanding its {counted(metadata.num_rows, 'row')}"
    require_memory(_COPIES * max(size, 8 * metadata.num_rows), task, _ADVICE)
    if _COPIES * (size + most) > memory_limit():
        coded = [path for path, by_differences in texts.items() if not by_differences]
        reader = parquet.ParquetFile(stream, metadata=metadata, read_dictionary=coded)
        n_rows = 2**16 if len(coded) == len(texts) else 2**10
        for batch in reader.iter_batches(n_rows, columns=list(texts), use_threads=False):
            size += sum(_text_bytes(array, arrow) for array in batch.columns)
            require_memory(_COPIES * size, task, _ADVICE)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Make columns of the index, unless it only counts the rows or repeats a column."""
    index = frame.index
    if not any(index.names) and index.dtype.kind not in "Mm":
        return frame.reset_index(drop=True)
    repeated = [name for name in index.names if name in frame.columns]
    frame = frame.reset_index(repeated, drop=True) if repeated else frame
    return frame if len(repeated) == index.nlevels else frame.reset_index()


def read_parquet(stream: BinaryIO, options: ReadOptions) -> Table:
    """Return the table in a Parquet file."""
    arrow, parquet = import_extra("pyarrow", "files"), import_extra("pyarrow.parquet", "files")
    try:
        file = parquet.ParquetFile(stream)
        fields = file.schema_arrow.names
        if options.usecols and options.names is None and set(options.usecols) <= set(fields):
            fields = [name for name in fields if name in options.usecols]
        check_width(len(fields), "usecols= chooses some")
        _check_size(stream, file, fields, arrow, parquet)
        frame = as_frame(file.read(fields, use_pandas_metadata=True), "the file")
    except MemoryError:
        raise
    except (OSError, KeyError, TypeError, arrow.ArrowException) as error:
        raise ValueError(
            f"its Parquet data are damaged, or of a kind not known ({error})"
        ) from error
    frame = _with_index(frame)
    names = name_columns(list(frame.columns), options)
    return Table({name: Column(frame.iloc[:, n]) for n, name in names.items()}, keeps_text=True)
