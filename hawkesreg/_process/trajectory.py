"""The intensity at the user's own times."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._data.events import Events
from .._data.queries import Queries
from .._support.checks import counted
from .._support.memory import require_memory
from .intensity import Intensity
from .parameters import Parameters


def intensity_table(parameters: Parameters, events: Events, times: Any, group: Any) -> pd.DataFrame:
    """Return the intensity of each node, given all the rows of the table before each time."""
    stamped, n_nodes = events._source.stamped, len(events.nodes)
    if np.ndim(times) > 1:
        raise ValueError(f"times must be one time or a flat list, not of shape {np.shape(times)}")
    wanted, groups = pd.Series(times if is_list_like(times) else [times]), stamped.pick(group)
    require_memory(
        8.0 * len(wanted) * len(groups) * (3 * n_nodes + 8),
        f"the intensity at {counted(len(wanted), 'time')} in {counted(len(groups), 'group')}",
        "Ask for fewer times, or for one group.",
    )
    if wanted.empty:
        return pd.DataFrame(np.zeros((0, n_nodes)), columns=events.nodes)
    stamps, fractions = stamped.clock.place("times", wanted)
    order = np.lexsort((fractions, stamps))
    owners, at = np.repeat(groups, len(order)), np.tile(order, len(groups))
    origin = stamped.edges[owners]
    stop = stamped.count_below(stamps[at], fractions[at] > 0, owners)
    offset = stamped.lags(stamps[at], np.maximum(stop - 1, 0), fractions[at]) * (stop > origin)

    whole = stamped.timeline(stamped.bound("start", None), stamped.bound("end", None), n_nodes)
    intensity = Intensity(parameters, whole, whole.longest_lag() + offset.max())
    values = intensity.at(Queries(origin, stop, offset)).reshape(len(groups), -1, n_nodes)

    clock = stamped.clock
    index = pd.Index(wanted)
    if clock.kind != "number":
        index = clock.times(stamps, fractions * clock.units_per_stamp if fractions.any() else None)
    index = index.rename(events._source.layout.time)
    if events.groups is not None and group is None:
        index = pd.MultiIndex.from_product([events.groups, index])
    return pd.DataFrame(values[:, np.argsort(order)].reshape(-1, n_nodes), index, events.nodes)
