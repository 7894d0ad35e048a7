"""The public dictionaries of kernels: single terms, and their sums.

A new kind of kernel subclasses `Term`. Its underscored methods stay out of the public interface,
and the rest of the package reaches them only through a `Basis`.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._support.arrays import Bools, Floats
from ..._support.checks import check_floats
from ..delays import Delay
from ..limits import check_kernel_count
from ..shapes import Expansion


@dataclass(frozen=True)
class Parameter:
    """A positive `value` of one `kernel` of a term, which `estimate_kernel` may change.

    Without `bounds` it is a time, and the data bound it. Users know it by its `name`, as the number
    `shown`, whose derivative in the logarithm of `value` is `slope`.
    """

    value: float
    kernel: int
    name: str
    shown: float
    slope: float
    bounds: tuple[float, float] | None = None

    @classmethod
    def of_decay(cls, mean_delay: float, kernel: int, decay: float) -> "Parameter":
        """Return the mean delay of a kernel that users know by its decay."""
        return cls(mean_delay, kernel, "decay", decay, -decay)


class Dictionary(ABC):
    """A dictionary of K kernels, which are non-negative functions of the lag.

    Each integrates to 1, except the constant of :class:`~hawkesreg.Last`. Dictionaries add up, as
    in ``Exp(decay=1) + Step(edges=[0, 1, 5])``, and calling one evaluates its kernels.
    """

    def __call__(self, lags: ArrayLike) -> Floats:
        """Evaluate the kernels.

        Parameters
        ----------
        lags : array_like
            The times since an event. The kernels are 0 at lags up to and including 0.

        Returns
        -------
        numpy.ndarray
            The values, with the shape of `lags` and a last axis for the K kernels. With decays per
            pair, three axes are added instead: (target, source, kernel).
        """
        at = check_floats("lags", lags, signed=True)
        flat = at.reshape(-1, *[1] * self.mean_delay.ndim)
        values = self._values(np.maximum(flat, 0.0)) * (flat > 0)
        return values.reshape(*at.shape, *self.mean_delay.shape)

    def __add__(self, other: "Dictionary") -> "Dictionary":
        return Sum([*self.terms, *other.terms]) if isinstance(other, Dictionary) else NotImplemented

    @property
    def terms(self) -> tuple["Dictionary", ...]:
        """The terms of a sum, in order; any other dictionary is its own only term."""
        return (self,)

    @property
    @abstractmethod
    def mean_delay(self) -> Floats:
        """The mean lag of each kernel, which may be infinite.

        The shape is (K,), or (d, d, K) with decays per pair.
        """

    @abstractmethod
    def _values(self, lags: Floats) -> Floats:
        """Evaluate at `lags`, whose axes after the first have length 1."""


class Term(Dictionary):
    """Kernels of one kind."""

    # Whether only the latest event counts.
    _latest = False

    @property
    def _size(self) -> int:
        """K, which is known before a unit is."""
        return self.mean_delay.shape[-1]

    @abstractmethod
    def _names(self, digits: int) -> list[str]:
        """Name each kernel."""

    @abstractmethod
    def _expand(self, span: float) -> Expansion:
        """Write the kernels in the shapes that the passes know, for lags up to `span`."""

    @abstractmethod
    def _delays(self) -> list[Delay]:
        """Return each kernel as the distribution of a delay."""

    def _state(self) -> dict[str, Any]:
        """Return the arrays and strings from which `_restore` makes this term again."""
        names = inspect.signature(type(self)).parameters.values()
        return {p.name: getattr(self, p.name) for p in names if p.kind is not p.KEYWORD_ONLY}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "Term":
        return cls(**state)

    def _rises(self) -> Floats:
        """Return the lags at which some kernel jumps up."""
        return np.zeros(1)

    def _probes(self) -> list[Floats]:
        """For each kernel that rises smoothly, return lags that are dense where it is large."""
        return []

    def _in_unit(self, unit: str) -> "Term":
        """Return this term with its time spans as numbers of `unit`."""
        return self

    @property
    def _shared_decays(self) -> Floats | None:
        """The decays, if these are exponentials shared by all pairs: they have faster passes."""
        return None

    @property
    def _is_automatic(self) -> bool:
        """Whether time scales are still to be chosen from the data."""
        return False

    def _with_scales(self, scales: Floats) -> "Term":
        """Return this term with `scales`, if its own were still to be chosen."""
        return self

    def _for_gaps(self, gaps: Floats, most: int) -> "Term":
        """Return this term with any scales that follow from the `gaps` between events alone."""
        return self

    def _parameters(self) -> list[Parameter]:
        """Return what `estimate_kernel` may change."""
        return []

    def _with_parameters(self, values: Sequence[float]) -> "Term":
        """Return this term with other values of its `_parameters`."""
        return self


class Role(NamedTuple):
    """What a formula adds to a term: the `sources` that set it off, a mark and a regime.

    `mark` numbers a column of the events' marks, and `regime` one of the functions of time that
    multiply kernels. Each is 0 for none, and `label` names them.
    """

    mark: int
    label: str
    sources: Bools
    regime: int = 0


class TermWithRole(Dictionary):
    """A term with a `Role`. Its parameters, such as ``decay``, are attributes of this too."""

    def __init__(self, term: Term, role: Role) -> None:
        self._term, self._role = term, role

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._term, name)

    @property
    def mean_delay(self) -> Floats:
        return self._term.mean_delay

    def _values(self, lags: Floats) -> Floats:
        return self._term._values(lags)

    def __repr__(self) -> str:
        return repr(self._term) + (f":{self._role.label}" if self._role.label else "")


class Sum(Dictionary):
    """The kernels of several terms, one after another."""

    def __init__(self, terms: Sequence[Dictionary]) -> None:
        self._terms = tuple(terms)
        kinds = [type(t).__name__ for t in terms if isinstance(t, Term) and t._is_automatic]
        for kind in (kind for kind in kinds if kinds.count(kind) > 1):
            raise ValueError(f"only one {kind} term can choose its time scales from the data")
        check_kernel_count("the sum of the terms", count_kernels(self))

    @property
    def terms(self) -> tuple[Dictionary, ...]:
        return self._terms

    @property
    def mean_delay(self) -> Floats:
        return _side_by_side([np.zeros(0), *(term.mean_delay for term in self._terms)])

    def _values(self, lags: Floats) -> Floats:
        return _side_by_side([lags[..., :0], *(term._values(lags) for term in self._terms)])

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._terms)) or "<no kernels>"


def _side_by_side(arrays: Sequence[Floats]) -> Floats:
    """Join along the last axis, repeating what is shared by all pairs if some is not."""
    leading = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return np.concatenate([np.broadcast_to(a, (*leading, a.shape[-1])) for a in arrays], axis=-1)


def terms_and_roles(dictionary: Dictionary) -> list[tuple[Term, Role | None]]:
    """Take a dictionary apart."""
    return [
        (term._term, term._role) if isinstance(term, TermWithRole) else (cast(Term, term), None)
        for term in dictionary.terms
    ]


def count_kernels(dictionary: Dictionary) -> int:
    """Return K, with one kernel for each term whose time scales are still to be chosen."""
    return sum(1 if term._is_automatic else term._size for term, _ in terms_and_roles(dictionary))
