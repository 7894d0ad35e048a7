"""The intensity at the user's own times."""

from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._data.log import EventLog
from .._data.queries import Queries
from .._data.spans import Spans, Ticks
from .._data.windows import Bound
from .._support.checks import counted
from .._support.memory import require_memory
from .parameters import Parameters
from .sampled import intensity_along


def intensity_table(
    parameters: Parameters, events: EventLog, times: Any, group: Any, *, excited: bool
) -> pd.DataFrame:
    """Return each target's baseline; if `excited`, its intensity after all earlier rows."""
    stamped, n_nodes = events.source.stamped, len(events.nodes)
    times, groups = times if is_list_like(times) else [times], stamped.pick(group)
    times = times if isinstance(times, Sized) else list(times)
    require_memory(
        8.0 * len(times) * len(groups) * (3 * n_nodes + 20),
        f"the intensity at {counted(len(times), 'time')} in {counted(len(groups), 'group')}",
        "Ask for fewer times, or for one group.",
    )
    if np.ndim(times) > 1:
        raise ValueError(f"times must be one time or a flat list, not of shape {np.shape(times)}")
    wanted = pd.Series(times)
    if wanted.empty:
        targets = events.nodes[parameters.spec.targets]
        return pd.DataFrame(np.zeros((0, len(targets))), columns=targets)
    stamps, fractions = stamped.clock.place("times", wanted)
    order = np.lexsort((fractions, stamps))
    owners, at = np.repeat(groups, len(order)), np.tile(order, len(groups))
    instants, grid = Bound(stamps[at], fractions[at]), events.layout.grid
    spans = Spans.between(stamped.clock, instants, instants, owners)
    if grid is not None:
        ticks = grid.floor(stamped.clock, instants.stamps, instants.fractions)
        spans = Spans.of_ticks(stamped.clock, Ticks(grid, ticks, ticks + 1), owners)
        instants = Bound(ticks, np.zeros(len(at)))
    values, regimes = (
        profile.at(np.arange(len(at)), spans.durations / 2)
        for profile in parameters.schedule(spans, events.covariates)
    )
    if excited:
        ends = {name: stamped.bound(name, None) for name in ("start", "end")}
        whole = events.with_coverage(**ends, outages=None)
        timed, origin = whole.axis[0], stamped.edges[owners]
        stop = timed.count_below(instants.stamps, instants.fractions > 0, owners)
        offset = timed.lags(instants.stamps, np.maximum(stop - 1, 0), instants.fractions)
        offset *= stop > origin
        intensity = intensity_along(parameters, whole, whole.duration + offset.max())
        queries, switches = Queries(origin, stop, offset), bool(parameters.spec.regimes)
        values += intensity.excitation(queries, regimes if switches else None)
        values = parameters.link.rates(values)
    values = values.reshape(len(groups), -1, n_nodes)[:, np.argsort(order)].reshape(-1, n_nodes)

    clock = stamped.clock
    index = pd.Index(wanted)
    if clock.kind != "number":
        index = clock.times(stamps, fractions * clock.units_per_stamp if fractions.any() else None)
    index = index.rename(events.layout.time)
    if events.groups is not None and group is None:
        index = pd.MultiIndex.from_product([events.groups, index])
    return pd.DataFrame(values, index, events.nodes).loc[:, parameters.spec.targets]
