"""Events as a tree. Reading checks that the parts fit together."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.clock import Clock
from .._data.covariates import Covariates
from .._data.grid import Grid
from .._data.log import EventLog
from .._data.source import Layout, Source
from .._data.table import Coverage
from .._data.ticks import Glimpse
from .._data.windows import Bound, Stamped
from .checks import checked, expect
from .labels import read_frame, read_index, read_label, write_frame, write_index, write_label
from .zones import read_zone, write_zone


def _write_covariates(covariates: Covariates) -> dict[str, Any]:
    return {
        "constants": write_frame(covariates.constants),
        "exog": None if covariates.exog is None else write_frame(covariates.exog),
        "known_until": write_index(covariates.known_until),
    }


def _read_covariates(tree: dict[str, Any], groups: pd.Index | None) -> Covariates:
    exog = None if tree["exog"] is None else read_frame(tree["exog"])
    return Covariates(groups, read_frame(tree["constants"]), exog, read_index(tree["known_until"]))


def _write_layout(layout: Layout) -> dict[str, Any]:
    labels = {name: write_label(value) for name, value in vars(layout).items() if name != "grid"}
    return {**labels, "grid": layout.grid and vars(layout.grid)}


def _read_layout(tree: dict[str, Any], stamped: Stamped, n_nodes: int) -> Layout:
    grid = tree["grid"] and Grid(**tree["grid"])
    expect(grid is None or (0 < grid.tick < np.inf and 0 <= grid.slack < 0.5), "ticks")
    layout = Layout(**{**{name: read_label(value) for name, value in tree.items()}, "grid": grid})
    return layout if layout.settled else layout.settle(Glimpse.of(stamped), stamped.stamps, n_nodes)


def _read_times(tree: dict[str, Any], clock: Clock, groups: pd.Index | None) -> Stamped:
    """Return sorted stamps, with their nodes and groups."""
    each, n_groups = (len(tree["stamps"]),), 1 if groups is None else len(groups)
    stamps = checked(tree["stamps"], np.int64 if clock.whole else np.float64, each, "times")
    codes = checked(tree["codes"], np.int32, each, "nodes")
    edges = checked(tree["edges"], np.intp, (n_groups + 1,), "groups")
    expect(edges[0] == 0 and edges[-1] == len(stamps) and (edges[1:] >= edges[:-1]).all(), "groups")
    expect(np.isin(np.flatnonzero(stamps[1:] < stamps[:-1]) + 1, edges).all(), "times")
    return Stamped(stamps, codes, edges, clock, groups, None, np.zeros((*each, 0)))


def _write_times(stamped: Stamped) -> dict[str, Any]:
    return {"stamps": stamped.stamps, "codes": stamped.nodes, "edges": stamped.edges}


def store_events(events: EventLog) -> dict[str, Any]:
    """Return `events` as a tree."""
    source, stamped, clock = events.source, events.source.stamped, events.clock
    coverage = events.coverage
    return {
        "nodes": write_index(events.nodes),
        "groups": None if events.groups is None else write_index(events.groups),
        "index": write_index(source.index),
        "layout": _write_layout(source.layout),
        "clock": {**vars(clock), "zone": write_zone(clock.zone)},
        **_write_times(stamped),
        "rows": source.rows and _write_times(source.rows),
        "order": stamped.order,
        "marks": stamped.marks,
        "columns": write_frame(source.columns),
        "covariates": None if events.covariates is None else _write_covariates(events.covariates),
        "start": vars(coverage.start),
        "end": vars(coverage.end),
        "outages": None if coverage.outages is None else write_frame(coverage.outages),
        "doubts": events.doubts,
        "n_missing": source.n_missing,
    }


def restore_events(tree: dict[str, Any]) -> EventLog:
    """Invert `store_events`."""
    nodes, index = read_index(tree["nodes"]), read_index(tree["index"])
    groups = None if tree["groups"] is None else read_index(tree["groups"])
    clock = Clock(**{**tree["clock"], "zone": read_zone(tree["clock"]["zone"])})
    expect(clock.kind in ("number", "datetime", "timedelta") and clock.units_per_stamp > 0, "times")
    each, n_groups = (len(index),), 1 if groups is None else len(groups)
    dtype = np.int64 if clock.whole else np.float64
    stamped = _read_times(tree, clock, groups)
    order = None if tree["order"] is None else checked(tree["order"], np.intp, each, "rows")
    expect(stamped.stamps.shape == each, "times")
    expect(
        nodes.is_unique and 0 <= stamped.nodes.min() <= stamped.nodes.max() < len(nodes), "nodes"
    )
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
    layout = _read_layout(tree["layout"], stamped, len(nodes))
    marks = checked(tree["marks"], np.float64, (*each, tree["marks"].shape[-1]), "marks")
    columns = read_frame(tree["columns"])
    expect((marks >= 0).all() and len(columns) == len(index), "marks")
    stamped = replace(stamped, order=order, marks=marks)
    rows = tree["rows"] and _read_times(tree["rows"], clock, groups)
    source = Source(layout, stamped, index, columns, int(tree["n_missing"]), rows)
    coverage = Coverage(start, end, tree["outages"] and read_frame(tree["outages"]))
    covariates = tree["covariates"] and _read_covariates(tree["covariates"], groups)
    events = EventLog(
        nodes,
        groups,
        source=source,
        coverage=coverage,
        doubts=tuple(map(str, tree["doubts"])),
        covariates=covariates,
    )
    expect(events.nobs > 0 and events.duration > 0, "windows")
    return events
