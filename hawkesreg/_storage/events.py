"""Events as a tree. Compiled loops trust their indices, so reading checks every one."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.clock import Clock
from .._data.covariates import Covariates
from .._data.events import Events
from .._data.source import Layout, Source
from .._data.windows import Bound, Stamped
from .checks import checked, expect
from .labels import (
    read_frame,
    read_index,
    read_label,
    read_zone,
    write_frame,
    write_index,
    write_label,
    write_zone,
)


def _write_covariates(covariates: Covariates) -> dict[str, Any]:
    return {
        "constants": write_frame(covariates.constants),
        "exog": None if covariates.exog is None else write_frame(covariates.exog),
        "known_until": write_index(covariates.known_until),
    }


def _read_covariates(tree: dict[str, Any], groups: pd.Index | None) -> Covariates:
    exog = None if tree["exog"] is None else read_frame(tree["exog"])
    return Covariates(groups, read_frame(tree["constants"]), exog, read_index(tree["known_until"]))


def write_events(events: Events) -> dict[str, Any]:
    """Return `events` as a tree."""
    source, stamped, clock = events._source, events._source.stamped, events._clock
    return {
        "nodes": write_index(events.nodes),
        "groups": None if events.groups is None else write_index(events.groups),
        "index": write_index(source.index),
        "layout": {name: write_label(value) for name, value in vars(source.layout).items()},
        "clock": {**vars(clock), "zone": write_zone(clock.zone)},
        "stamps": stamped.stamps,
        "codes": stamped.nodes,
        "edges": stamped.edges,
        "order": stamped.order,
        "marks": stamped.marks,
        "columns": write_frame(source.columns),
        "covariates": None if events._covariates is None else _write_covariates(events._covariates),
        "start": vars(events._start),
        "end": vars(events._end),
        "n_missing": source.n_missing,
    }


def read_events(tree: dict[str, Any]) -> Events:
    """Invert `write_events`."""
    nodes, index = read_index(tree["nodes"]), read_index(tree["index"])
    groups = None if tree["groups"] is None else read_index(tree["groups"])
    clock = Clock(**{**tree["clock"], "zone": read_zone(tree["clock"]["zone"])})
    expect(clock.kind in ("number", "datetime", "timedelta") and clock.units_per_stamp > 0, "times")
    each, n_groups = (len(index),), 1 if groups is None else len(groups)
    dtype = np.int64 if clock.whole else np.float64
    stamps = checked(tree["stamps"], dtype, each, "times")
    codes = checked(tree["codes"], np.int32, each, "nodes")
    edges = checked(tree["edges"], np.intp, (n_groups + 1,), "groups")
    order = None if tree["order"] is None else checked(tree["order"], np.intp, each, "rows")
    expect(nodes.is_unique and 0 <= codes.min() <= codes.max() < len(nodes), "nodes")
    expect(edges[0] == 0 and edges[-1] == len(index) and (edges[1:] >= edges[:-1]).all(), "groups")
    expect(np.isin(np.flatnonzero(stamps[1:] < stamps[:-1]) + 1, edges).all(), "times")
    expect(
        order is None or (np.bincount(order.clip(-1, len(order)), minlength=len(order)) == 1).all(),
        "rows",
    )
    start, end = (
        Bound(
            checked(tree[name]["stamps"], dtype, (n_groups,), "windows"),
            checked(tree[name]["fractions"], np.float64, (n_groups,), "windows"),
        )
        for name in ("start", "end")
    )
    expect(all(((b.fractions >= 0) & (b.fractions <= 1)).all() for b in (start, end)), "windows")
    layout = Layout(**{name: read_label(value) for name, value in tree["layout"].items()})
    marks = checked(tree["marks"], np.float64, (*each, tree["marks"].shape[-1]), "marks")
    columns = read_frame(tree["columns"])
    expect((marks >= 0).all() and len(columns) == len(index), "marks")
    stamped = Stamped(stamps, codes, edges, clock, groups, order, marks)
    source = Source(layout, stamped, index, columns, int(tree["n_missing"]))
    covariates = tree["covariates"] and _read_covariates(tree["covariates"], groups)
    events = Events(nodes, groups, _source=source, _start=start, _end=end, _covariates=covariates)
    expect(events.nobs > 0 and events.duration > 0, "windows")
    return events
