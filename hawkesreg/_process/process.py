"""A Hawkes process with known parameters."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.labels import align
from .._design.kernels import Dictionary, check_kernel
from .._support.arrays import Floats, read_only
from .._support.checks import check_choice, check_count, check_floats, check_number, counted
from .._support.linalg import spectral_radius
from .._support.memory import memory_limit, require_memory
from .simulation import simulate_clusters, simulate_thinning

_BYTES_PER_SIMULATED_EVENT = 80
# For a process with inhibition that is not known to be stable.
_DEFAULT_MAX_EVENTS = 1_000_000


class HawkesProcess:
    """A multivariate Hawkes process with known parameters.

    Parameters
    ----------
    baseline : array of shape (d,), or pandas.Series
        The rate of spontaneous events. The index of a Series labels the nodes.
    tensor : array of shape (d, d, K)
        ``tensor[target, source, k]`` is the expected number of target events that one source
        event triggers directly through kernel k. With one kernel, (d, d) will do.
    kernel : Exp, Erlang, PowerLaw, Step, Kernel or a sum of them
        With all its parameters given. Time spans are read in seconds.
    """

    def __init__(self, baseline: Any, tensor: Any, kernel: Dictionary) -> None:
        self._baseline = np.atleast_1d(check_floats("baseline", baseline))
        n_nodes = len(self._baseline)
        if self._baseline.ndim != 1 or n_nodes == 0:
            raise ValueError(f"baseline must have one rate a node, not shape {np.shape(baseline)}")
        self._labelled = isinstance(baseline, pd.Series)
        self._nodes = baseline.index if self._labelled else pd.RangeIndex(n_nodes)
        if not self._nodes.is_unique:
            raise ValueError("the index of baseline names a node more than once")
        self._kernel = check_kernel(kernel, n_nodes, "s")
        if self._kernel._is_automatic:
            raise ValueError("a known process needs the kernel's decay or scale: Exp(decay=...)")
        self._tensor = check_tensor(tensor, self._nodes, self._kernel._size)

    @property
    def nodes(self) -> pd.Index:
        """The labels of the nodes."""
        return self._nodes

    @property
    def baseline(self) -> pd.Series:
        """The rate of spontaneous events, by node."""
        return pd.Series(self._baseline, index=self._nodes, name="baseline", copy=True)

    @property
    def tensor(self) -> Floats:
        """The coefficients, of shape (target, source, kernel)."""
        return read_only(self._tensor)

    @property
    def adjacency(self) -> pd.DataFrame:
        """The coefficients summed over kernels; a row is a target, a column a source."""
        return pd.DataFrame(
            self._tensor.sum(axis=2),
            index=self._nodes.rename("target"),
            columns=self._nodes.rename("source"),
        )

    @property
    def kernel(self) -> Dictionary:
        """The dictionary of kernels."""
        return self._kernel

    @cached_property
    def spectral_radius(self) -> float:
        """The spectral radius of `adjacency`."""
        return spectral_radius(self._tensor.sum(axis=2))

    def is_stable(self) -> bool:
        """Whether cascades are sure to die out.

        That is a spectral radius below 1. With inhibition, the radius of the absolute values
        is used, which is sufficient but not necessary.
        """
        if (self._tensor < 0).any():
            return spectral_radius(np.abs(self._tensor).sum(axis=2)) < 1
        return self.spectral_radius < 1

    def simulate(
        self,
        end: float,
        seed: Any = None,
        method: str = "cluster",
        *,
        max_events: int | None = None,
    ) -> pd.DataFrame:
        """Simulate the process on [0, end], with no events before 0.

        Parameters
        ----------
        end : float
        seed : int or numpy.random.Generator, optional
        method : {"cluster", "thinning"}
            Ogata's thinning is slower, and also handles inhibition: negative coefficients, with
            the intensity cut at zero.
        max_events : int, optional
            Raise an error on passing this many events. An explosive process is refused unless
            it is given. By default it is what memory allows, or 1,000,000 for a process with
            inhibition whose excitation alone would explode.

        Returns
        -------
        pandas.DataFrame
            Columns ``time`` and ``node``, sorted by time. Nodes are 0 to d - 1, or a
            categorical of the labels if `baseline` had them.
        """
        end = check_number("end", end)
        check_choice("method", method, ["cluster", "thinning"])
        if method == "cluster" and (self._tensor < 0).any():
            raise ValueError("the cluster method cannot simulate inhibition; use method='thinning'")
        limit = self._event_limit(end, max_events)
        run = simulate_clusters if method == "cluster" else simulate_thinning
        rng = np.random.default_rng(seed)
        times, codes = run(self._baseline, self._tensor, self._kernel, end, limit, rng)
        if len(times) > limit:
            raise ValueError(
                f"the simulation passed its limit of {counted(limit, 'event')} before the end; the "
                f"process may be explosive (spectral radius {self.spectral_radius:.4g}). Raise "
                "max_events, or choose an earlier end"
            )
        nodes = pd.Categorical.from_codes(codes, self._nodes) if self._labelled else codes
        return pd.DataFrame({"time": times, "node": nodes})

    def _event_limit(self, end: float, max_events: int | None) -> int:
        """Return the most events to simulate, or refuse a run that is sure to pass it."""
        by_memory = int(memory_limit() // _BYTES_PER_SIMULATED_EVENT)
        if max_events is not None:
            return min(check_count("max_events", max_events), by_memory)
        excitation = np.maximum(self._tensor, 0).sum(axis=2)
        if (self._tensor < 0).any():
            return by_memory if spectral_radius(excitation) < 1 else _DEFAULT_MAX_EVENTS
        if self.spectral_radius >= 1:
            raise ValueError(
                f"the process is explosive: its spectral radius is {self.spectral_radius:.4g}, "
                "not below 1. To simulate it all the same, give max_events"
            )
        expected = np.linalg.solve(np.eye(len(excitation)) - excitation, self._baseline).sum() * end
        require_memory(
            expected * _BYTES_PER_SIMULATED_EVENT,
            f"simulating about {expected:.3g} events",
            "Choose an earlier end.",
        )
        return by_memory

    def __repr__(self) -> str:
        return f"<HawkesProcess: {counted(len(self._nodes), 'node')}, {self._kernel!r}>"


def check_tensor(tensor: Any, nodes: pd.Index, n_kernels: int) -> Floats:
    """Return `tensor` as finite floats of shape (d, d, K)."""
    values = check_floats("tensor", align(tensor, nodes, "tensor"), signed=True)
    shape = (len(nodes), len(nodes), n_kernels)
    if values.shape == shape or (values.shape == shape[:2] and n_kernels == 1):
        return values.reshape(shape)
    if len(nodes) == 1 and values.ndim < 2 and values.size == n_kernels:
        return values.reshape(shape)
    raise ValueError(
        f"tensor must have shape {shape}, for (target, source, kernel), not {values.shape}"
    )
