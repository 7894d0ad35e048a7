"""A dictionary that a formula has given a mark, or sources of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._support.arrays import Bools, Floats, Ints
from ..delays import Delay
from ..shapes import Expansion
from .dictionary import Dictionary, Parameter


class Term(Dictionary):
    """The kernels of `inner`, which events of `sources` set off with the size of a mark.

    `mark` numbers a column of the events' marks, and `label` names it. The parameters of `inner`,
    such as ``decay``, are attributes of the term too.
    """

    def __init__(self, inner: Dictionary, mark: int, label: str, sources: Bools) -> None:
        self._inner, self._mark, self._label, self._own_sources = inner, mark, label, sources

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._inner, name)

    def _around(self, inner: Dictionary) -> Dictionary:
        return Term(inner, self._mark, self._label, self._own_sources)

    @property
    def _plain(self) -> Dictionary:
        return self._inner

    @property
    def _role(self) -> tuple[int, str, Bools]:
        return self._mark, self._label, self._own_sources

    @property
    def _marks(self) -> Ints:
        return np.full(self._size, self._mark)

    def _sources(self, n_nodes: int) -> Bools:
        return np.tile(self._own_sources[:, None], self._size)

    @property
    def mean_delay(self) -> Floats:
        return self._inner.mean_delay

    @property
    def _size(self) -> int:
        return self._inner._size

    def _values(self, lags: Floats) -> Floats:
        return self._inner._values(lags)

    def _names(self, digits: int) -> list[str]:
        return [
            f"{name}:{self._label}" if self._mark else name for name in self._inner._names(digits)
        ]

    def _expand(self, span: float) -> Expansion:
        expansion = self._inner._expand(span)
        return replace(expansion, marked=[self._mark] * len(expansion.shapes))

    def _delays(self) -> list[Delay]:
        return self._inner._delays()

    def _rises(self) -> Floats:
        return self._inner._rises()

    def _probes(self) -> list[Floats]:
        return self._inner._probes()

    @property
    def _shared_decays(self) -> Floats | None:
        return None if self._mark else self._inner._shared_decays

    @property
    def _is_automatic(self) -> bool:
        return self._inner._is_automatic

    def _with_scales(self, scales: Floats) -> Dictionary:
        return self._around(self._inner._with_scales(scales))

    def _parameters(self) -> list[Parameter]:
        return self._inner._parameters()

    def _with_parameters(self, values: Sequence[float]) -> Dictionary:
        return self._around(self._inner._with_parameters(values))

    def __repr__(self) -> str:
        return f"{self._inner!r}:{self._label}" if self._mark else repr(self._inner)
