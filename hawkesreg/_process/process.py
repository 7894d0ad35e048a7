"""A Hawkes process with known parameters."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.labels import align
from .._design.kernels import Exp, check_kernel
from .._support.arrays import Floats, read_only
from .._support.checks import check_choice, check_floats, check_number, counted
from .._support.linalg import spectral_radius
from .._support.memory import require_memory
from .cluster import simulate_clusters

_BYTES_PER_SIMULATED_EVENT = 80


class HawkesProcess:
    """A multivariate Hawkes process with known parameters.

    Parameters
    ----------
    baseline : array of shape (d,), or pandas.Series
        The rate of spontaneous events. The index of a Series labels the nodes.
    tensor : array of shape (d, d, K)
        ``tensor[target, source, k]`` is the expected number of target events that one source
        event triggers directly through kernel k. With one kernel, (d, d) will do.
    kernel : Exp
        With given decays or scales. Time spans are read in seconds.
    """

    def __init__(self, baseline: Any, tensor: Any, kernel: Exp) -> None:
        if check_kernel(kernel)._is_automatic:
            raise ValueError("a known process needs the kernel's decay or scale: Exp(decay=...)")
        self._kernel = kernel._in_unit("s")
        self._baseline = np.atleast_1d(check_floats("baseline", baseline))
        n_nodes, n_kernels = len(self._baseline), len(self._kernel.decay)
        if self._baseline.ndim != 1 or n_nodes == 0:
            raise ValueError(f"baseline must have one rate a node, not shape {np.shape(baseline)}")
        self._labelled = isinstance(baseline, pd.Series)
        self._nodes = baseline.index if self._labelled else pd.RangeIndex(n_nodes)
        if not self._nodes.is_unique:
            raise ValueError("the index of baseline names a node more than once")
        self._tensor = check_tensor(tensor, self._nodes, n_kernels)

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
    def kernel(self) -> Exp:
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

    def simulate(self, end: float, seed: Any = None, method: str = "cluster") -> pd.DataFrame:
        """Simulate the process on [0, end], with no events before 0.

        Parameters
        ----------
        end : float
        seed : int or numpy.random.Generator, optional
        method : {"cluster"}

        Returns
        -------
        pandas.DataFrame
            Columns ``time`` and ``node``, sorted by time. Nodes are 0 to d - 1, or a
            categorical of the labels if `baseline` had them.
        """
        end = check_number("end", end)
        check_choice("method", method, ["cluster"])
        if (self._tensor < 0).any():
            raise ValueError("the cluster method cannot simulate inhibition (a negative tensor)")
        if not self.is_stable():
            raise ValueError(
                f"the process is explosive: its spectral radius is {self.spectral_radius:.4g}, "
                "and simulation needs it below 1"
            )
        feedback = np.eye(len(self._nodes)) - self._tensor.sum(axis=2)
        expected = np.linalg.solve(feedback, self._baseline).sum() * end
        require_memory(
            expected * _BYTES_PER_SIMULATED_EVENT,
            f"simulating about {expected:.3g} events",
            "Choose an earlier end.",
        )
        rng = np.random.default_rng(seed)
        times, codes = simulate_clusters(self._baseline, self._tensor, self._kernel, end, rng)
        nodes = pd.Categorical.from_codes(codes, self._nodes) if self._labelled else codes
        return pd.DataFrame({"time": times, "node": nodes})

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
