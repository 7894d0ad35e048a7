"""Objects that each stand for an event, as the columns of a table."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import pandas as pd

from .._support.checks import show
from .cells import is_empty, typed_values
from .options import ReadOptions
from .table import Column, Table, check_extent, check_width, name_columns
from .time_columns import check_searchable

# For each field, the rows that have it and their values.
Fields = dict[Hashable, tuple[Sequence[int], Sequence[Any]]]


def leaves(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values in nested objects, with their keys joined by points."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _from_feature(feature: dict[str, Any]) -> dict[str, Any]:
    """Return the properties of a GeoJSON feature, with its id and the place of a point."""
    record, geometry = feature["properties"], feature.get("geometry")
    extras = {"id": feature["id"]} if "id" in feature else {}
    match geometry:
        case {"type": "Point", "coordinates": list(place)}:
            extras |= dict(zip(("longitude", "latitude", "z"), place, strict=False))
        case dict():
            extras["geometry"] = geometry
    return record | {f"feature.{key}" if key in record else key: x for key, x in extras.items()}


def gather(records: Sequence[Any], options: ReadOptions) -> Fields:
    """Return the fields of objects."""
    fields: dict[Hashable, tuple[list[int], list[Any]]] = {}
    wanted = None if options.usecols is None or options.names else set(options.usecols)
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise ValueError(f"its JSON must have one object for each event, not {show(record)}")
        if record.get("type") == "Feature" and isinstance(record.get("properties"), dict):
            record = _from_feature(record)
        for name, value in leaves(record):
            if name not in fields:
                if wanted is not None and name not in wanted:
                    continue
                fields[name] = [], []
                check_width(len(fields), "usecols= chooses some")
            rows, values = fields[name]
            if rows and rows[-1] == row:
                raise ValueError(f"its JSON has {show(name)} both as a key and as nested keys")
            rows.append(row)
            values.append(value)
    return dict(fields)


def _column(rows: Sequence[int], values: Sequence[Any], index: pd.Index) -> Column:
    filled = [(row, value) for row, value in zip(rows, values, strict=True) if not is_empty(value)]
    rows, values = [row for row, _ in filled], [value for _, value in filled]
    if filled and (typed := typed_values(values, rows, index)) is not None:
        return Column(typed.reindex(index))
    plain = pd.Series(values, index=rows, dtype=object)
    is_text = set(map(type, values)) == {str}
    return Column((plain.infer_objects() if is_text else plain).reindex(index))


def from_fields(fields: Fields, n_rows: int, options: ReadOptions) -> Table:
    """Return the table that has these fields."""
    found = list(fields.values())
    chosen = {name: found[place] for place, name in name_columns(list(fields), options).items()}
    check_searchable(
        list(chosen), [x for _, values in chosen.values() for x in values[:1]], options
    )
    n_values = sum(len(rows) for rows, _ in chosen.values())
    check_extent(n_rows, len(chosen), n_values, "Pass usecols= to read some of its fields.")
    index = pd.RangeIndex(n_rows)
    return Table({name: _column(*field, index) for name, field in chosen.items()}, keeps_text=True)
