"""A Hawkes process with known parameters."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.events import Layout
from .._data.labels import align
from .._data.other import Reader
from .._design.kernels import Dictionary, check_kernel
from .._support.arrays import Floats, read_only
from .._support.checks import check_choice, check_floats, check_number, counted
from .._support.linalg import spectral_radius
from .base import Predictor
from .parameters import Parameters
from .past import Past
from .simulation import Futures, check_size


class HawkesProcess(Predictor):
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

    Notes
    -----
    As `data`, the methods take a table with the columns ``time`` and ``node``, such as `simulate`
    returns, or :class:`Events`, which also allow other columns and groups.
    """

    def __init__(self, baseline: Any, tensor: Any, kernel: Dictionary) -> None:
        rates = np.atleast_1d(check_floats("baseline", baseline))
        n_nodes = len(rates)
        if rates.ndim != 1 or n_nodes == 0:
            raise ValueError(f"baseline must have one rate a node, not shape {np.shape(baseline)}")
        self._labelled = isinstance(baseline, pd.Series)
        self._nodes = baseline.index if self._labelled else pd.RangeIndex(n_nodes)
        if not self._nodes.is_unique:
            raise ValueError("the index of baseline names a node more than once")
        kernel = check_kernel(kernel, n_nodes, "s")
        if kernel._is_automatic:
            raise ValueError("a known process needs the kernel's decay or scale: Exp(decay=...)")
        coefs = check_tensor(tensor, self._nodes, kernel._size)
        self._parameters = Parameters(rates, coefs, kernel)
        self._reader = Reader(Layout(), self._nodes)

    @classmethod
    def _fitted(cls, parameters: Parameters, nodes: pd.Index, unit: str) -> "HawkesProcess":
        """Return the process of parameters that need no checks, with rates per `unit`."""
        process = cls.__new__(cls)
        process._parameters, process._nodes, process._labelled = parameters, nodes, True
        process._reader = Reader(Layout(unit=unit), nodes)
        return process

    @property
    def nodes(self) -> pd.Index:
        """The labels of the nodes."""
        return self._nodes

    @property
    def baseline(self) -> pd.Series:
        """The rate of spontaneous events, by node."""
        return pd.Series(self._parameters.baseline, index=self._nodes, name="baseline", copy=True)

    @property
    def tensor(self) -> Floats:
        """The coefficients, of shape (target, source, kernel)."""
        return read_only(self._parameters.tensor)

    @property
    def adjacency(self) -> pd.DataFrame:
        """The coefficients summed over kernels; a row is a target, a column a source."""
        return pd.DataFrame(
            self._parameters.tensor.sum(axis=2),
            index=self._nodes.rename("target"),
            columns=self._nodes.rename("source"),
        )

    @property
    def kernel(self) -> Dictionary:
        """The dictionary of kernels."""
        return self._parameters.kernel

    @property
    def spectral_radius(self) -> float:
        """The spectral radius of `adjacency`."""
        return self._parameters.radius

    def is_stable(self) -> bool:
        """Whether cascades are sure to die out.

        That is a spectral radius below 1. With inhibition, the radius of the absolute values
        is used, which is sufficient but not necessary.
        """
        if self._parameters.inhibits:
            return spectral_radius(np.abs(self._parameters.tensor).sum(axis=2)) < 1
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
        if method == "cluster" and self._parameters.inhibits:
            raise ValueError("the cluster method cannot simulate inhibition; use method='thinning'")
        if max_events is None:
            check_size(self._parameters, end)
        futures = Futures(self._parameters, end, max_events, thinning=method == "thinning")
        ((_, draws),) = futures.batches(Past.empty(), 1, np.random.default_rng(seed))
        order = np.argsort(draws.times)
        codes = draws.nodes[order]
        nodes = pd.Categorical.from_codes(codes, self._nodes) if self._labelled else codes
        return pd.DataFrame({"time": draws.times[order], "node": nodes})

    def __repr__(self) -> str:
        return f"<HawkesProcess: {counted(len(self._nodes), 'node')}, {self._parameters.kernel!r}>"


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
