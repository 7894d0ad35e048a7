"""A Hawkes process with known parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.labels import align
from .._data.source import Layout
from .._design.kernels import Dictionary, check_kernel
from .._design.reader import Reader
from .._design.spec import ModelSpec
from .._support.arrays import Floats
from .._support.checks import check_choice, check_floats, check_number, counted
from .._support.types import Seed
from .base import Predictor
from .forecast import check_closed, draw_futures, simulate_futures
from .parameters import Parameters
from .present import Present
from .simulation import check_size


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

    _labelled = True

    def __init__(self, baseline: ArrayLike, tensor: ArrayLike, kernel: Dictionary) -> None:
        rates = np.atleast_1d(check_floats("baseline", baseline))
        n_nodes = len(rates)
        if rates.ndim != 1 or n_nodes == 0:
            raise ValueError(f"baseline must have one rate a node, not shape {np.shape(baseline)}")
        self._labelled = isinstance(baseline, pd.Series)
        nodes = baseline.index if isinstance(baseline, pd.Series) else pd.RangeIndex(n_nodes)
        if not nodes.is_unique:
            raise ValueError("the index of baseline names a node more than once")
        basis = check_kernel(kernel, n_nodes, "s")
        if basis.is_automatic:
            raise ValueError("a known process needs the kernel's decay or scale: Exp(decay=...)")
        coefs, spec = check_tensor(tensor, nodes, nodes, basis.size), ModelSpec.plain(n_nodes)
        parameters = Parameters(rates[:, None], coefs, basis, spec)
        super().__init__(parameters, Reader(Layout(), nodes, spec), rates)

    def simulate(
        self,
        end: float,
        seed: Seed | None = None,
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
            categorical of the labels if `baseline` had them. The process of a fit with marks or
            a varying baseline starts at the start of each fitted window instead, and returns the
            columns and the kind of times of the fitted table. That of a fit in discrete time
            puts its events on ticks.
        """
        end = check_number("end", end)
        check_choice("method", method, ["cluster", "thinning"])
        if method == "cluster" and self._parameters.inhibits:
            raise ValueError("the cluster method cannot simulate inhibition; use method='thinning'")
        parameters, fitted, rng = self._parameters, self._reader.fitted, np.random.default_rng(seed)
        check_closed(parameters, self.nodes)
        if max_events is None:
            check_size(parameters, self._rates, end)
        present = Present.at_zero(self._reader.layout) if fitted is None else Present.before(fitted)
        if fitted is None and present.tick:  # The first tick is the one that begins at 0.
            present = replace(present, ends=present.ends.nudged(-1))
        futures = present.futures(parameters, end, max_events, thinning=method == "thinning")
        if fitted is not None:
            return simulate_futures(parameters, fitted, present, futures, end, None, rng)
        draws, groups = draw_futures(present, futures, end, 1, rng)
        times = present.times(groups, draws.times) if present.tick else draws.times
        nodes = (
            pd.Categorical.from_codes(draws.nodes, self.nodes) if self._labelled else draws.nodes
        )
        return pd.DataFrame({"time": times, "node": nodes})

    def __repr__(self) -> str:
        return f"<HawkesProcess: {counted(len(self.nodes), 'node')}, {self._parameters.kernel!r}>"


def fitted_process(parameters: Parameters, reader: Reader, rates: Floats) -> HawkesProcess:
    """Return the process of a fit. It keeps the fit's tables only if it needs them."""
    if reader.spec.is_plain:
        layout = Layout(unit=reader.layout.unit)
        if grid := reader.layout.grid:  # Each table then finds its own phase for the ticks.
            layout = replace(layout, ties="discrete", resolution=grid.tick, settled=False)
        parameters, reader = (
            replace(parameters, fitted=None),
            Reader(layout, reader.nodes, reader.spec),
        )
    process = HawkesProcess.__new__(HawkesProcess)
    Predictor.__init__(process, parameters, reader, rates)
    return process


def check_tensor(tensor: Any, targets: pd.Index, sources: pd.Index, n_kernels: int) -> Floats:
    """Return `tensor` as finite floats of shape (target, source, kernel)."""
    values = check_floats("tensor", align(tensor, targets, "tensor", sources), signed=True)
    shape = (len(targets), len(sources), n_kernels)
    if values.shape == shape or (values.shape == shape[:2] and n_kernels == 1):
        return values.reshape(shape)
    if shape[:2] == (1, 1) and values.ndim < 2 and values.size == n_kernels:
        return values.reshape(shape)
    raise ValueError(
        f"tensor must have shape {shape}, for (target, source, kernel), not {values.shape}"
    )
