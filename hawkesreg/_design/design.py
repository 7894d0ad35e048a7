"""The design: events, and all that a model says about them before it is fitted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._data.labels import choose
from .._data.log import EventLog
from .._data.wording import span
from .._support.arrays import Bools, Floats, Ints, to_stacked
from .._support.checks import DataWarning, warn
from .kernels import Basis
from .links import IDENTITY, Link
from .profile import Placed
from .spec import ModelSpec


@dataclass(frozen=True)
class Design:
    """The model that is fitted. `intercept` says whether a baseline can be a constant.

    `scales` says where the kernel's time scales came from: the user, the search, the search with
    neighbours merged to meet its cap, a guess because no scale improved the loss, or
    `estimate_kernel`, which the last three describe.
    """

    events: EventLog
    kernel: Basis
    spec: ModelSpec
    intercept: bool
    formula: str | None = None
    scales: Literal["given", "chosen", "capped", "guessed", "estimated"] = "given"
    n_estimated: int = 0
    kernel_converged: bool = True
    kernel_at_bound: bool = False
    link: Link = IDENTITY

    @property
    def searches_structure(self) -> bool:
        """Whether selection tries factors and the trace norm unasked.

        They compare coefficients of different kernels, which must therefore all count events.
        """
        return self.link.is_linear and not (self.kernel.has_latest or self.kernel.is_empty)

    @property
    def typical_delays(self) -> Floats:
        """The mean delay of each kernel, as these events cut it short."""
        return self.kernel.typical_delays(self.events.nobs / self.events.duration)

    def choose_targets(self, labels: object) -> Ints:
        """Return the numbers of the targets with these labels; of all of them for None."""
        targets = np.flatnonzero(self.spec.targets)
        return targets[choose(labels, self.events.nodes[targets], "target node")]

    def choose_sources(self, labels: object) -> Ints:
        """Return the numbers of the sources with these labels; of all of them for None."""
        sources = np.flatnonzero(self.spec.sources)
        return sources[choose(labels, self.events.nodes[sources], "source node")]

    def allowed(self, mask: Bools | None) -> Bools | None:
        """Return which of hstack(A) the formula and a d x d mask leave free; None if all."""
        spec, by_kernel = self.spec, self.kernel.sources(len(self.events.nodes))
        if mask is None and spec.is_plain and by_kernel.all():
            return None
        pairs = np.outer(spec.targets, spec.sources) & (True if mask is None else mask)
        return None if pairs.all() and by_kernel.all() else to_stacked(pairs[..., None] & by_kernel)


def scaled_cone(design: Design) -> tuple[Floats, Placed] | None:
    """Return the functions that make a baseline which varies, and their values.

    For the identity link they are not negative, and each is scaled to the mean rate of a node, so
    that its coefficient is free of units like the rest. Other links take the columns as they are.
    """
    events, spec = design.events, design.spec
    if spec.baseline is None:
        return None
    columns, cone = spec.placed(events), spec.baseline.cone
    if not design.link.is_linear:
        return np.eye(columns.profile.size), columns
    areas = cone @ columns.profile.integral()
    cone = cone * (events.nobs / len(events.nodes) / np.where(areas > 0, areas, np.inf))[:, None]
    return (cone, columns.combined(cone)) if len(cone) else None


def check_clock(events: EventLog, kernel: Basis) -> None:
    """Warn of given kernels that are faster than the clock."""
    for term in kernel.terms:
        if term.is_automatic or not events.resolution:
            continue
        tick = np.array([0.99 * events.resolution])
        # A flat kernel is seen if it reaches the next tick; any other, if it lasts that long.
        left = [
            d.survival(tick / np.min(d.scale))[0] - (d.table is None) * np.exp(-1)
            for d in term.delays()
        ]
        if min(left) > 0:
            continue
        jittered = events.layout.jitter
        effect = "is largely that of the jitter" if jittered else "is mostly lost within a tick"
        warn(
            f"{term.names(4)[int(np.argmin(left))]} is faster than the clock, whose tick is "
            f"{span(events.resolution, events.clock)}, so its effect {effect}. Use slower "
            "kernels, or check the time unit",
            DataWarning,
        )
