"""Arrow's columns in pandas' own types, with no value lost."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._support.extras import import_extra

# From here on, floats skip whole numbers.
EXACT_FLOATS = 2**53
# A float64 tells apart all decimals of so many digits.
_FLOAT_DIGITS = 15


def _pyarrow() -> tuple[Any, Any]:
    return import_extra("pyarrow", "files"), import_extra("pyarrow.compute", "files")


def from_arrow(column: pd.Series) -> pd.Series:
    """Convert a column of an ArrowDtype. One that pandas has no type for stays as it is."""
    pa, _ = _pyarrow()
    try:
        return _convert(column.array.__arrow_array__()).set_axis(column.index).rename(column.name)
    except pa.ArrowException:
        return column


def _convert(values: Any) -> pd.Series:
    pa, pc = _pyarrow()
    kind = values.type
    if pa.types.is_run_end_encoded(kind):
        return _convert(pc.run_end_decode(values))
    if pa.types.is_dictionary(kind):
        return _from_dictionary(values)
    if pa.types.is_decimal(kind):
        return _from_decimals(values)
    if values.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        # pyarrow would make these floats, in which long ids merge.
        nullable = pd.array(np.zeros(0, kind.to_pandas_dtype())).dtype
        return values.to_pandas(types_mapper={kind: nullable}.get)
    if str(kind) == "string_view":
        values = values.cast(pa.large_string())
    return values.to_pandas()


def _from_dictionary(values: Any) -> pd.Series:
    """Each chunk has a dictionary of its own, which may hold nulls and repeats."""
    pa, _ = _pyarrow()
    entries = pa.chunked_array([part.dictionary for part in values.chunks], values.type.value_type)
    numbers, labels = pd.factorize(_convert(entries))
    numbers, codes, first = np.r_[numbers, -1], [np.zeros(0, dtype=np.intp)], 0
    for part in values.chunks:
        own = part.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        codes.append(numbers[np.where(own < 0, -1, own + first)])
        first += len(part.dictionary)
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), labels, values.type.ordered))


def _from_decimals(values: Any) -> pd.Series:
    """Return integers or floats; but Decimal objects for values too long for either."""
    pa, pc = _pyarrow()
    # Arrow's own cast to floats may miss the nearest one, so that 2.6 is not 2.6.
    text = values.cast(pa.large_string())
    floats = text.cast(pa.float64())
    long = (pc.max(pc.abs(floats)).as_py() or 0) >= EXACT_FLOATS
    if values.type.scale == 0 or long:
        digits = pc.replace_substring_regex(text, r"\.0+$", "") if values.type.scale else text
        for whole in (pa.int64(), pa.uint64()):
            with suppress(pa.ArrowInvalid):
                return _convert(digits.cast(whole))
    fine = values.type.precision > _FLOAT_DIGITS
    if long or (fine and len(pc.unique(floats)) < len(pc.unique(text))):
        return values.to_pandas()
    return floats.to_pandas()
