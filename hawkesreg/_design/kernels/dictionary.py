"""What every kernel provides, and sums of kernels."""

import inspect
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support.arrays import Bools, Floats, Ints
from ..._support.checks import check_floats, show
from ..delays import Delay
from ..limits import check_kernel_count
from ..shapes import Expansion


@dataclass(frozen=True)
class Parameter:
    """A positive number that `estimate_kernel` may change. Times are bounded by the data."""

    value: float
    bounds: tuple[float, float] | None = None


class Dictionary(ABC):
    """K kernels: non-negative functions of the lag that integrate to 1.

    Dictionaries add up, as in ``Exp(decay=1) + Step(edges=[0, 1, 5])``.
    """

    def __call__(self, lags: Any) -> Floats:
        """Return the kernels at `lags`, along a new last axis; they are 0 at lags up to 0.

        With decays per pair, three axes are added: (target, source, kernel).
        """
        at = check_floats("lags", lags, signed=True)
        flat = at.reshape(-1, *[1] * self.mean_delay.ndim)
        values = self._values(np.maximum(flat, 0.0)) * (flat > 0)
        return values.reshape(*at.shape, *self.mean_delay.shape)

    def __add__(self, other: "Dictionary") -> "Dictionary":
        return add_up([self, other]) if isinstance(other, Dictionary) else NotImplemented

    @property
    def terms(self) -> tuple["Dictionary", ...]:
        """The terms of a sum, in order; any other dictionary is its own only term."""
        return (self,)

    @property
    @abstractmethod
    def mean_delay(self) -> Floats:
        """The mean of each kernel: (K,), or (d, d, K) with decays per pair. May be infinite."""

    @property
    def _size(self) -> int:
        """K, which is known before a unit is."""
        return self.mean_delay.shape[-1]

    @abstractmethod
    def _values(self, lags: Floats) -> Floats:
        """Evaluate at `lags`, whose axes after the first have length 1."""

    @abstractmethod
    def _names(self, digits: int) -> list[str]:
        """Name each kernel."""

    @abstractmethod
    def _expand(self, span: float) -> Expansion:
        """Write the kernels in the shapes that the passes know, for lags up to `span`."""

    @abstractmethod
    def _delays(self) -> list[Delay]:
        """Return each kernel as the law of a delay."""

    def _state(self) -> dict[str, Any]:
        """Return the arrays and strings from which `_restore` makes this term again."""
        names = inspect.signature(type(self)).parameters.values()
        return {p.name: getattr(self, p.name) for p in names if p.kind is not p.KEYWORD_ONLY}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "Dictionary":
        return cls(**state)

    def _rises(self) -> Floats:
        """Return the lags at which some kernel jumps up."""
        return np.zeros(1)

    def _probes(self) -> list[Floats]:
        """For each kernel that rises smoothly, return lags that are dense where it is large."""
        return []

    def _in_unit(self, unit: str) -> "Dictionary":
        """Return this dictionary with its time spans as numbers of `unit`."""
        return self

    @property
    def _shared_decays(self) -> Floats | None:
        """The decays, if these are exponentials shared by all pairs: they have faster passes."""
        return None

    @property
    def _is_automatic(self) -> bool:
        """Whether time scales are still to be chosen from the data."""
        return False

    def _with_scales(self, scales: Floats) -> "Dictionary":
        """Return this term with `scales`, if its own were still to be chosen."""
        return self

    @property
    def _plain(self) -> "Dictionary":
        """This term, without any mark or sources of its own."""
        return self

    @property
    def _role(self) -> tuple[int, str, Bools] | None:
        """This term's mark, its label and its sources, if a formula gave it any."""
        return None

    @property
    def _marks(self) -> Ints:
        """The mark of each kernel; 0 for none."""
        return np.zeros(self._size, dtype=np.intp)

    def _sources(self, n_nodes: int) -> Bools:
        """Return which nodes set off each kernel, of shape (d, K)."""
        return np.ones((n_nodes, self._size), dtype=bool)

    def _parameters(self) -> list[Parameter]:
        """Return what `estimate_kernel` may change."""
        return []

    def _with_parameters(self, values: Sequence[float]) -> "Dictionary":
        """Return this dictionary with other values of its `_parameters`."""
        return self

    def _term_names(self) -> list[str]:
        """Name each kernel, with as few digits as tell them apart."""
        most = len(set(self._names(17)))
        names = next(n for n in map(self._names, range(4, 18)) if len(set(n)) == most)
        seen: Counter[str] = Counter()
        for number, name in enumerate(names):
            seen[name] += 1
            names[number] += f" #{seen[name]}" if seen[name] > 1 else ""
        return names


class Sum(Dictionary):
    """The kernels of several terms, one after another."""

    def __init__(self, terms: Sequence[Dictionary]) -> None:
        self._terms = tuple(terms)

    @property
    def terms(self) -> tuple[Dictionary, ...]:
        return self._terms

    @property
    def mean_delay(self) -> Floats:
        return _side_by_side([term.mean_delay for term in self._terms])

    def _values(self, lags: Floats) -> Floats:
        return _side_by_side([term._values(lags) for term in self._terms])

    def _names(self, digits: int) -> list[str]:
        return [name for term in self._terms for name in term._names(digits)]

    def _expand(self, span: float) -> Expansion:
        return Expansion.join([term._expand(span) for term in self._terms])

    def _delays(self) -> list[Delay]:
        return [delay for term in self._terms for delay in term._delays()]

    def _rises(self) -> Floats:
        return np.unique(np.concatenate([term._rises() for term in self._terms]))

    def _probes(self) -> list[Floats]:
        return [lags for term in self._terms for lags in term._probes()]

    def _in_unit(self, unit: str) -> Dictionary:
        return Sum([term._in_unit(unit) for term in self._terms])

    @property
    def _shared_decays(self) -> Floats | None:
        decays = [term._shared_decays for term in self._terms]
        known = [values for values in decays if values is not None]
        return np.concatenate(known) if len(known) == len(decays) else None

    @property
    def _is_automatic(self) -> bool:
        return any(term._is_automatic for term in self._terms)

    @property
    def _marks(self) -> Ints:
        return np.concatenate([term._marks for term in self._terms])

    def _sources(self, n_nodes: int) -> Bools:
        return np.hstack([term._sources(n_nodes) for term in self._terms])

    def _parameters(self) -> list[Parameter]:
        return [parameter for term in self._terms for parameter in term._parameters()]

    def _with_parameters(self, values: Sequence[float]) -> Dictionary:
        left = iter(values)
        return Sum([t._with_parameters([next(left) for _ in t._parameters()]) for t in self._terms])

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._terms))


def _side_by_side(arrays: Sequence[Floats]) -> Floats:
    """Join along the last axis, repeating what is shared by all pairs if some is not."""
    leading = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return np.concatenate([np.broadcast_to(a, (*leading, a.shape[-1])) for a in arrays], axis=-1)


def count_kernels(dictionary: Dictionary) -> int:
    """Return K, with one kernel for each term whose time scales are still to be chosen."""
    return sum(1 if term._is_automatic else term._size for term in dictionary.terms)


def add_up(dictionaries: Sequence[Dictionary]) -> Dictionary:
    """Return the sum of `dictionaries`, or the only one."""
    terms = [term for dictionary in dictionaries for term in dictionary.terms]
    if sum(term._is_automatic and term._role is None for term in terms) > 1:
        raise ValueError("only one Exp term can choose its time scales from the data")
    check_kernel_count("the sum of the terms", sum(map(count_kernels, terms)))
    return terms[0] if len(terms) == 1 else Sum(terms)


def check_kernel(kernel: Any, n_nodes: int, unit: str) -> Dictionary:
    """Return `kernel` in `unit`, if it is a dictionary that suits `n_nodes` nodes."""
    if not isinstance(kernel, Dictionary):
        raise TypeError(f"kernel must be such as hawkesreg.Exp(decay=[1, 10]), not {show(kernel)}")
    if any(term._role is not None for term in kernel.terms):
        raise ValueError(
            f"{kernel!r} has marks or sources from a formula, so it serves only its own fit; use "
            "from_formula, or the fit's process"
        )
    converted = kernel._in_unit(unit)
    for term in converted.terms:
        if not term._is_automatic and term.mean_delay.shape[:-1] not in ((), (n_nodes, n_nodes)):
            raise ValueError(
                f"{term!r} has the wrong shape: decays per pair need ({n_nodes}, {n_nodes}, K), "
                "for (target, source, kernel)"
            )
    return converted
