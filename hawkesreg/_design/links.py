"""The links, which turn a linear predictor into an intensity."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from .._data.labels import align
from .._support.arrays import Bools, Floats
from .._support.checks import check_choice, check_floats

# Below this, softplus is the exponential, to rounding.
_EXPONENTIAL = -36.0


@dataclass(frozen=True, eq=False)
class Link(ABC):
    """The intensity of node j is ``scale[j] * f(predictor / scale[j])``.

    The static methods describe f. `scale` is None while it is still to be chosen from the data.

    Attributes
    ----------
    code
        How the compiled loops know f.
    is_linear
        Whether the intensity is the predictor itself, wherever that is positive.
    has_scale
        Whether `scale` may differ from 1.
    is_contraction
        Whether the intensity changes by no more than the predictor does.
    meaning
        What an edge weight is, for summaries and plots.
    """

    scale: Floats | float | None = 1.0

    name: ClassVar[str]
    code: ClassVar[int]
    meaning: ClassVar[str]
    is_linear: ClassVar[bool] = False
    has_scale: ClassVar[bool] = False
    is_contraction: ClassVar[bool] = True

    @staticmethod
    @abstractmethod
    def value(z: Floats) -> Floats:
        """Return f."""

    @staticmethod
    @abstractmethod
    def inverse(values: Floats) -> Floats:
        """Invert f."""

    @staticmethod
    @abstractmethod
    def log_derivatives(z: Floats) -> tuple[Floats, Floats, Floats]:
        """Return log f, its derivative, and minus its second derivative."""

    def scales(self, n_nodes: int) -> Floats:
        """Return the scale of each node."""
        assert self.scale is not None
        return np.broadcast_to(self.scale, n_nodes).astype(float)

    def rates(self, predictors: Floats) -> Floats:
        """Return the intensities. The nodes run along the last axis."""
        scales = self.scales(predictors.shape[-1])
        return scales * self.value(predictors / scales)

    def predictors(self, rates: Floats) -> Floats:
        """Invert `rates`."""
        scales = self.scales(rates.shape[-1])
        return scales * self.inverse(rates / scales)

    def slopes(self, rates: Floats) -> Floats:
        """Return the derivative of each node's intensity in its predictor, at these `rates`."""
        relative = rates / self.scales(len(rates))
        return relative * self.log_derivatives(self.inverse(relative))[1]


class Identity(Link):
    """max(z, 0): the linear Hawkes process."""

    name, code, is_linear = "identity", 0, True
    meaning = "the number of target events that one source event triggers directly"

    @staticmethod
    def value(z: Floats) -> Floats:
        return np.maximum(z, 0.0)

    @staticmethod
    def inverse(values: Floats) -> Floats:
        return values

    @staticmethod
    def log_derivatives(z: Floats) -> tuple[Floats, Floats, Floats]:
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(np.maximum(z, 0.0)), 1 / z, 1 / z**2


class Softplus(Link):
    """log(1 + exp(z)): linear well above its scale, and exponential well below."""

    name, code, has_scale = "softplus", 1, True
    meaning = (
        "the area that one source event adds to the target's linear predictor: the events that it "
        "would trigger or prevent if the target's rate were well above the link's scale"
    )

    @staticmethod
    def value(z: Floats) -> Floats:
        return np.logaddexp(0.0, z)

    @staticmethod
    def inverse(values: Floats) -> Floats:
        return values + np.log(-np.expm1(-values))

    @staticmethod
    def log_derivatives(z: Floats) -> tuple[Floats, Floats, Floats]:
        kept = np.maximum(z, _EXPONENTIAL)
        values = np.logaddexp(0.0, kept)
        slopes = special.expit(kept) / values
        bends = np.maximum(slopes * (slopes - special.expit(-kept)), 0.0)
        return np.log(values) + (z - kept), slopes, bends


class Log(Link):
    """exp(z): effects multiply."""

    name, code, is_contraction = "log", 2, False
    meaning = (
        "the area that one source event adds to the logarithm of the target's rate, so it is a "
        "length of time"
    )

    @staticmethod
    def value(z: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(z)

    @staticmethod
    def inverse(values: Floats) -> Floats:
        return np.log(values)

    @staticmethod
    def log_derivatives(z: Floats) -> tuple[Floats, Floats, Floats]:
        return z, np.ones(z.shape), np.zeros(z.shape)


LINKS: dict[str, type[Link]] = {kind.name: kind for kind in (Identity, Softplus, Log)}
IDENTITY = Identity()


def find_link(name: Any) -> type[Link]:
    """Return the kind of link that a user names."""
    check_choice("link", name, list(LINKS))
    return LINKS[name]


def read_link(name: Any, scale: Any, nodes: pd.Index, targets: Bools) -> Link:
    """Return a user's link. Its `scale` is one rate, one for each target, or None to choose it."""
    kind = find_link(name)
    if scale is None or (isinstance(scale, str) and scale == "auto"):
        return kind(None) if kind.has_scale else kind()
    if not kind.has_scale:
        raise ValueError(f"link_scale is for link='softplus'; the {name} link has no scale")
    given = check_floats("link_scale", align(scale, nodes[targets], "link_scale"))
    if given.shape not in ((), (int(targets.sum()),)) or not (given > 0).all():
        raise ValueError("link_scale must be a rate above 0, or one such rate for each target")
    scales = np.ones(len(nodes))
    scales[targets] = given
    return kind(scales)
