"""A dictionary as the rest of the package reads it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._support.arrays import Bools, Floats, Ints
from ..._support.checks import show
from ..delays import Delay
from ..shapes import Expansion
from .dictionary import Dictionary, Parameter, Role, Sum, Term, TermWithRole, terms_and_roles


class Basis:
    """The K kernels of a public `dictionary`, each with its mark and its sources.

    Most methods join the answers of the terms; `Term` says what each means.
    """

    def __init__(self, dictionary: Dictionary) -> None:
        self.dictionary, parts = dictionary, terms_and_roles(dictionary)
        self.plain_terms = [term for term, _ in parts]
        self.roles = [role for _, role in parts]
        self._marks = [role.mark if role else 0 for role in self.roles]
        self._regimes = [role.regime if role else 0 for role in self.roles]

    @classmethod
    def restore(cls, kind: type[Term], state: dict[str, Any]) -> "Basis":
        """Return the term of which `states` gave this one."""
        return cls(kind._restore(state))

    def states(self) -> list[dict[str, Any]]:
        """Return the arrays and strings that define each term."""
        return [term._state() for term in self.plain_terms]

    @property
    def public(self) -> Dictionary:
        """The `dictionary` as users see it: without the idle kernel of a formula that has none."""
        return Sum([]) if self.is_empty else self.dictionary

    @property
    def terms(self) -> list["Basis"]:
        """Each term as a basis of its own."""
        return [Basis(term) for term in self.dictionary.terms]

    @property
    def mean_delay(self) -> Floats:
        return self.dictionary.mean_delay

    @cached_property
    def size(self) -> int:
        """K."""
        return sum(term._size for term in self.plain_terms)

    @property
    def is_automatic(self) -> bool:
        """Whether some time scales are still to be chosen from the data."""
        return any(term._is_automatic for term in self.plain_terms)

    @property
    def shared_decays(self) -> Floats | None:
        """The decays, if all kernels are unmarked exponentials that all pairs share."""
        decays = [term._shared_decays for term in self.plain_terms]
        known = [values for values in decays if values is not None]
        plain = len(known) == len(decays) and not any(self._marks) and self.is_convolution
        return np.concatenate(known) if plain else None

    @property
    def has_latest(self) -> bool:
        """Whether only the latest event counts in some term."""
        return any(term._latest for term in self.plain_terms)

    @property
    def is_convolution(self) -> bool:
        """Whether an event's effect depends on the lag alone, and not on what happened since."""
        return not (self.has_latest or any(self._regimes))

    @property
    def is_per_pair(self) -> bool:
        """Whether some term has other kernels for each pair of nodes."""
        return any(not t._is_automatic and t.mean_delay.ndim > 1 for t in self.plain_terms)

    def check_shared(self, is_identity: bool) -> None:
        """Refuse decays per pair beside what needs kernels that all pairs share."""
        if self.is_per_pair and not (is_identity and self.is_convolution):
            raise ValueError(
                "decays per pair cannot be combined with Last, regimes, or a link other than the "
                "identity; use decays that all pairs share"
            )

    @property
    def is_empty(self) -> bool:
        """Whether no node sets off any kernel."""
        return all(role is not None and not role.sources.any() for role in self.roles)

    def _by_kernel(self, by_term: Sequence[Any]) -> np.ndarray:
        return np.repeat(by_term, [term._size for term in self.plain_terms], axis=0)

    @property
    def latest(self) -> Bools:
        """Whether only the latest event counts in each kernel."""
        return self._by_kernel([term._latest for term in self.plain_terms])

    @property
    def regimes(self) -> Ints:
        """The regime of each kernel; 0 for none."""
        return self._by_kernel(self._regimes)

    def typical_delays(self, rate: float) -> Floats:
        """Return `mean_delay`, cut short where the next event, at this `rate`, ends an effect."""
        with np.errstate(divide="ignore"):
            return np.where(self.latest, 1 / (1 / self.mean_delay + rate), self.mean_delay)

    @property
    def marks(self) -> Ints:
        """The mark of each kernel; 0 for none."""
        return self._by_kernel(self._marks)

    def sources(self, n_nodes: int) -> Bools:
        """Return which nodes set off each kernel, of shape (d, K)."""
        each = [role.sources if role else np.ones(n_nodes, dtype=bool) for role in self.roles]
        return self._by_kernel(each).T

    def names(self, digits: int) -> list[str]:
        return [
            f"{name}:{role.label}" if role and role.label else name
            for term, role in zip(self.plain_terms, self.roles, strict=True)
            for name in term._names(digits)
        ]

    def distinct_names(self) -> list[str]:
        """Name each kernel, with as few digits as tell them apart."""
        most = len(set(self.names(17)))
        names = next(n for n in map(self.names, range(4, 18)) if len(set(n)) == most)
        seen: Counter[str] = Counter()
        for number, name in enumerate(names):
            seen[name] += 1
            names[number] += f" #{seen[name]}" if seen[name] > 1 else ""
        return names

    def expand(self, span: float) -> Expansion:
        each = [term._expand(span) for term in self.plain_terms]
        each = [
            replace(own, marked=[mark] * len(own.shapes), switched=[regime] * len(own.shapes))
            for own, mark, regime in zip(each, self._marks, self._regimes, strict=True)
        ]
        return each[0] if len(each) == 1 else Expansion.join(each)

    def delays(self) -> list[Delay]:
        return [delay for term in self.plain_terms for delay in term._delays()]

    def rises(self) -> Floats:
        return np.unique(np.concatenate([term._rises() for term in self.plain_terms]))

    def probes(self) -> list[Floats]:
        return [lags for term in self.plain_terms for lags in term._probes()]

    def parameters(self) -> list[Parameter]:
        firsts = np.cumsum([0, *(term._size for term in self.plain_terms)]).tolist()
        return [
            replace(parameter, kernel=first + parameter.kernel)
            for term, first in zip(self.plain_terms, firsts, strict=False)
            for parameter in term._parameters()
        ]

    def with_parameters(self, values: Sequence[float]) -> "Basis":
        left = iter(values)
        terms = [
            t._with_parameters([next(left) for _ in t._parameters()]) for t in self.plain_terms
        ]
        return _assemble(terms, self.roles)

    def with_scales(self, scales: Floats) -> "Basis":
        return _assemble([term._with_scales(scales) for term in self.plain_terms], self.roles)

    def for_gaps(self, gaps: Floats, most: int) -> "Basis":
        return _assemble([term._for_gaps(gaps, most) for term in self.plain_terms], self.roles)

    def in_unit(self, unit: str) -> "Basis":
        return _assemble([term._in_unit(unit) for term in self.plain_terms], self.roles)

    def without_regimes(self) -> "Basis":
        return _assemble(
            self.plain_terms, [role and role._replace(regime=0) for role in self.roles]
        )

    def with_role(self, role: Role | None) -> "Basis":
        """Return these kernels with another mark and other sources, or with none."""
        return _assemble(self.plain_terms, [role] * len(self.roles))

    def __repr__(self) -> str:
        return repr(self.dictionary)


def _assemble(terms: Sequence[Term], roles: Sequence[Role | None]) -> Basis:
    pairs = zip(terms, roles, strict=True)
    return add_up([Basis(TermWithRole(term, role) if role else term) for term, role in pairs])


def add_up(bases: Sequence[Basis]) -> Basis:
    """Return the sum of `bases`."""
    terms = [term for basis in bases for term in basis.dictionary.terms]
    return Basis(terms[0] if len(terms) == 1 else Sum(terms))


def check_kernel(kernel: object, n_nodes: int, unit: str) -> Basis:
    """Return `kernel` in `unit`, if it is a dictionary that suits `n_nodes` nodes."""
    if not isinstance(kernel, Dictionary):
        raise TypeError(f"kernel must be such as hawkesreg.Exp(decay=[1, 10]), not {show(kernel)}")
    if any(Basis(kernel).roles):
        raise ValueError(
            f"{kernel!r} has marks or sources from a formula, so it serves only its own fit; use "
            "from_formula, or the fit's process"
        )
    converted = Basis(kernel).in_unit(unit)
    for term in converted.terms:
        if not term.is_automatic and term.mean_delay.shape[:-1] not in ((), (n_nodes, n_nodes)):
            raise ValueError(
                f"{term!r} has the wrong shape: decays per pair need ({n_nodes}, {n_nodes}, K), "
                "for (target, source, kernel)"
            )
    return converted
