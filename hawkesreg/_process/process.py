"""A Hawkes process with known parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.events import Events
from .._data.labels import align
from .._data.log import EventLog
from .._data.source import Layout
from .._design.formula import caller_scope
from .._design.kernels import Basis, Dictionary
from .._design.links import read_link
from .._design.reader import Reader
from .._support.arrays import Floats
from .._support.checks import check_choice, check_flag, check_floats, check_number, counted
from .._support.types import Seed, Table
from .base import Predictor
from .forecast import check_closed, draw_futures, drawn_marks, simulate_futures
from .known import read_kernel
from .parameters import Parameters
from .past import Draws
from .present import Present
from .simulation import check_size


class HawkesProcess(Predictor):
    """A multivariate Hawkes process with known parameters, to simulate from or to score.

    Parameters
    ----------
    baseline : array_like of shape (d,), or pandas.Series
        The background rate of each of the d nodes. Under the softplus and log links it is the
        intercept of the linear predictor, and may be negative. The index of a Series labels the
        nodes.
    tensor : array_like of shape (d, d, K)
        The coefficients of the K kernels; with one kernel, the shape may be (d, d). Under the
        identity link, ``tensor[target, source, k]`` is the expected number of target events that
        one source event triggers directly through kernel k. The coefficient of a marked kernel is
        for one unit of the mark.
    kernel : Exp, Erlang, PowerLaw, Step, Kernel, Last, a sum of them, or str
        The kernels, with all their parameters given. Time spans are read in seconds. A string is
        the right side of a formula, such as ``"Exp(decay=1):Productivity(mag, alpha=1.5)"``.
    link : {"identity", "softplus", "log"}, default "identity"
        Whether the intensity is the linear predictor cut at zero, its softplus, or its exponential.
        :class:`HawkesMLE` gives the formulas.
    link_scale : float or array_like, optional
        The rate s in the softplus link, ``s log(1 + exp(predictor / s))``: one for all nodes, or
        one for each. By default it is 1.
    marks : pandas.DataFrame, pandas.Series or array_like, optional
        The rows from which each simulated event draws its marks at random. If there is a column
        ``node``, an event draws from the rows of its own node. Unless `kernel` is a string, there
        must be one column of marks, which multiplies every kernel.

    Notes
    -----
    As `data`, the methods take a table with the columns ``time`` and ``node`` and those of any
    marks, such as :meth:`simulate` returns. Without marks they also take :class:`Events`, which
    allow other column names and groups.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> process = hr.HawkesProcess([0.5, 0.2], [[0.3, 0.0], [0.4, 0.1]], hr.Exp(decay=2))
    >>> round(process.spectral_radius, 3)
    0.3

    In this ETAS process, each event draws a magnitude that sets its productivity.

    >>> kernel = "PowerLaw(cutoff=0.01, exponent=1.5):Productivity(mag, alpha=1)"
    >>> etas = hr.HawkesProcess([1.0], [[0.2]], kernel, marks=hr.datasets.ridgecrest()["mag"])
    >>> etas.simulate(100, seed=0).columns.tolist()
    ['time', 'node', 'mag']
    """

    _labelled = True

    def __init__(
        self,
        baseline: ArrayLike,
        tensor: ArrayLike,
        kernel: Dictionary | str,
        *,
        link: str = "identity",
        link_scale: ArrayLike | None = None,
        marks: Table | ArrayLike | None = None,
    ) -> None:
        rates = np.atleast_1d(check_floats("baseline", baseline, signed=link != "identity"))
        n_nodes = len(rates)
        if rates.ndim != 1 or n_nodes == 0:
            raise ValueError(f"baseline must have one rate a node, not shape {np.shape(baseline)}")
        self._labelled = isinstance(baseline, pd.Series)
        nodes = baseline.index if isinstance(baseline, pd.Series) else pd.RangeIndex(n_nodes)
        if not nodes.is_unique:
            raise ValueError("the index of baseline names a node more than once")
        basis, spec, pool = read_kernel(kernel, marks, nodes, caller_scope())
        if basis.is_automatic:
            raise ValueError(
                "a known process needs the kernel's decay or scale, as in Exp(decay=...) or "
                "Last(scale=...)"
            )
        found = read_link(link, link_scale, nodes, spec.targets)
        found = replace(found, scale=1.0) if found.scale is None else found
        basis.check_shared(found.is_linear)
        coefs = check_tensor(tensor, nodes, nodes, basis.size) * spec.means[:, basis.marks]
        masses = _masses(basis, found.rates(rates), n_nodes) if basis.has_latest else None
        parameters = Parameters(rates[:, None], coefs, basis, spec, pool, link=found, masses=masses)
        super().__init__(parameters, Reader(Layout(), nodes, spec, None, basis.has_latest), rates)

    def simulate(
        self,
        end: float,
        seed: Seed | None = None,
        method: str = "cluster",
        *,
        max_events: int | None = None,
        data: Table | Events | None = None,
        parents: bool = False,
    ) -> pd.DataFrame:
        """Simulate the process for a length of time, from time 0 or after a history.

        Parameters
        ----------
        end : float
            How long to simulate, counted from time 0, or from the end of `data` if that is given.
        seed : int or numpy.random.Generator, optional
            The seed. By default, each call gives other events.
        method : {"cluster", "thinning"}, default "cluster"
            The cluster method draws the offspring of each event. Ogata's thinning [1]_ is slower,
            but also handles negative coefficients. A process with the softplus or log link, a
            `Last` term or regimes always uses thinning.
        max_events : int, optional
            An error is raised if the simulation has more events than this. An explosive process is
            refused unless it is given. By default it is what memory allows, or 1,000,000 for any
            other process whose excitation alone could explode.
        data : pandas.DataFrame or Events, optional
            The history. A table ends at its last event, and `Events` end with their window.
        parents : bool, default False
            Whether to add a column ``parent``, with the index of the event that triggered each one,
            or a missing value for a background event. With `data`, the index continues after the
            rows of the history, and a parent in the history is given by its row's position. This
            needs the cluster method.

        Returns
        -------
        pandas.DataFrame
            The new events, sorted by time, with the columns ``time`` and ``node`` and any marks.
            Nodes are 0 to d - 1, or a categorical of the labels if `baseline` had them.

        Notes
        -----
        The process of a fit with marks or covariates starts at the start of each fitted window, and
        returns the columns and the kind of times of the fitted table. The process of a fit in
        discrete time puts its events on ticks.

        References
        ----------
        .. [1] Y. Ogata (1981). On Lewis' simulation method for point processes. IEEE Transactions
           on Information Theory 27(1), 23-31.

        Examples
        --------
        With a branching ratio of 0.3, that share of the events has a parent.

        >>> import hawkesreg as hr
        >>> process = hr.HawkesProcess([1.0], [[0.3]], hr.Exp(decay=2))
        >>> events = process.simulate(10_000, seed=0, parents=True)
        >>> events.columns.tolist()
        ['time', 'node', 'parent']
        >>> print(events["parent"].notna().mean().round(1))
        0.3
        """
        end, parameters, events = check_number("end", end), self._parameters, self._reader.fitted
        if isinstance(seed, pd.DataFrame | Events):
            raise TypeError("the second argument is the seed; pass a history as data=")
        method, rng = self._method(method, parents), np.random.default_rng(seed)
        check_closed(parameters, self.nodes)
        if max_events is None:
            check_size(parameters, self._rates, end)
        if data is not None:
            events, present = self._present(data, None, None, None)
        elif events is not None:
            present = Present.before(events)
        else:
            present = Present.at_zero(self._reader.layout, parameters.pool.marks.shape[1])
            if present.tick:  # The first tick is the one that begins at 0.
                present = replace(present, ends=present.ends.nudged(-1))
        futures = present.futures(parameters, end, max_events, method)
        if events is not None:
            table, draws = simulate_futures(parameters, events, present, futures, end, None, rng)
        else:
            draws, groups = draw_futures(present, futures, end, 1, rng)
            times = present.times(groups, draws.times) if present.tick else draws.times
            nodes = pd.Categorical.from_codes(draws.nodes, self.nodes)
            table = pd.DataFrame({"time": times, "node": nodes, **drawn_marks(parameters, draws)})
        if not self._labelled and (column := (events or self._reader).layout.node) is not None:
            table[column] = draws.nodes
        return _with_parents(table, draws, None if data is None else events) if parents else table

    def _method(self, method: str, parents: bool) -> str:
        """Return the method as `Futures` names it."""
        check_choice("method", method, ["cluster", "thinning"])
        parameters = self._parameters
        if method == "cluster" and parameters.is_linear and parameters.inhibits:
            raise ValueError("the cluster method cannot simulate inhibition; use method='thinning'")
        if not check_flag("parents", parents):
            return method
        parameters.require_linear("events have no parents")
        if method == "thinning" or not parameters.is_branching:
            raise ValueError(
                "parents=True needs the cluster method, and so a process without inhibition, a "
                "Last term or regimes"
            )
        return "parents"

    def __repr__(self) -> str:
        link = "" if self._parameters.link.is_linear else f", link={self.link!r}"
        nodes = counted(len(self.nodes), "node")
        return f"<HawkesProcess: {nodes}, {self._parameters.kernel!r}{link}>"


def _masses(kernel: Basis, rates: Floats, n_nodes: int) -> Floats:
    """Return the area under each kernel if the next event came at the baselines' total rate."""
    delays = kernel.mean_delay
    reached = kernel.typical_delays(float(rates.sum()) or 1.0)
    areas = np.where(kernel.latest, reached / np.nan_to_num(delays, posinf=1.0), 1.0)
    return np.tile(areas, (n_nodes, 1))


def _with_parents(table: pd.DataFrame, draws: Draws, history: EventLog | None) -> pd.DataFrame:
    """Number the rows of `table` after those of any `history`, and add each event's parent."""
    assert draws.lineage is not None
    if "parent" in table:
        raise ValueError("parents=True adds a column 'parent', but the table has one; rename it")
    first = 0 if history is None else len(history.source.index)
    (parents, numbers), labels = draws.lineage.T, pd.RangeIndex(first, first + len(table))
    rows = labels.to_numpy()[pd.Index(numbers).get_indexer(parents)]
    if history is not None:
        rows[parents < -1] = history.in_table(-2 - parents[parents < -1])
    return table.set_axis(labels).assign(parent=pd.arrays.IntegerArray(rows, parents == -1))


def fitted_process(parameters: Parameters, reader: Reader, rates: Floats) -> HawkesProcess:
    """Return the process of a fit. It keeps the fit's tables only if it needs them."""
    if reader.spec.is_plain:
        layout = Layout(unit=reader.layout.unit)
        if grid := reader.layout.grid:  # Each table then finds its own phase for the ticks.
            layout = replace(layout, ties="discrete", resolution=grid.tick, settled=False)
        parameters, reader = (
            replace(parameters, fitted=None),
            replace(reader, layout=layout, fitted=None),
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
