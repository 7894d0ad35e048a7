"""What the two models share: their constructors and their fits."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._data.events import Events, log_of
from .._data.frames import view_frame
from .._data.log import EventLog
from .._data.source import Layout
from .._data.windows import Observed
from .._design.formula import caller_scope, parse_formula
from .._design.kernels import Basis, Exp, check_kernel
from .._design.profile import Placed
from .._design.recipe import Recipe, learn_recipe
from .._distributed.events import DistributedEvents, is_distributed
from .._distributed.limits import check_distributable, check_distributed_model
from .._distributed.reading import read_distributed
from .._distributed.statistics import DistributedStatistics
from .._moments.statistics import Statistics
from .._process.parameters import Parameters
from .._results.path import HawkesPath
from .._results.record import Design
from .._results.results import HawkesResults
from .._support.arrays import Floats
from .._support.checks import check_choice, check_flag
from .._support.runner import Runner, count_threads, running
from .._theory.weights import Weights
from .budget import check_path_length, require_fit_memory
from .designs import check_clock, read_parameters, scaled_cone
from .fitting import Fitting, estimate_design
from .floor import JEFFREYS
from .options import check_cov_type, check_grid, check_multiplier, check_options
from .profile import check_estimable
from .scales import choose_scales

# From this many nodes on, BLAS gains by threads.
_LARGE_NETWORK = 200
# The default path ends at this share of the l1 that empties the network.
_PATH_DEPTH = 1e-3


Kind = TypeVar("Kind", bound="Model")


class Model(ABC):
    """A multivariate Hawkes process to be fitted, by the loss that a subclass names."""

    _likelihood: ClassVar[bool]

    def __init__(
        self,
        events: Events,
        kernel: Basis | None = None,
        *,
        intercept: bool = True,
        n_jobs: int | None = None,
    ) -> None:
        if not isinstance(events, Events):
            raise TypeError(
                f"events must be a hawkesreg.Events, not a {type(events).__name__}; use "
                "from_formula, Events.from_frame or Events.from_arrays"
            )
        public, events = events, log_of(events)
        kernel = check_kernel(
            Exp() if kernel is None else kernel, len(events.nodes), events.clock.unit
        )
        self._set_up(
            events,
            kernel,
            Recipe.plain(len(events.nodes)),
            check_flag("intercept", intercept),
            None,
            n_jobs,
        )
        self._public = public
        check_clock(events, kernel)

    def _set_up(
        self,
        events: EventLog,
        kernel: Basis,
        recipe: Recipe,
        intercept: bool,
        formula: str | None,
        n_jobs: Any,
    ) -> None:
        if not events.in_memory:
            check_distributed_model(kernel, self._likelihood)
        self._events, self._kernel, self._recipe = events, kernel, recipe
        self._public = Events(events)
        self._intercept, self._formula = intercept, formula
        self._threads = count_threads(n_jobs)
        self._known_design: Design | None = None
        self._require_memory()

    @classmethod
    def from_formula(
        cls: type[Kind],
        formula: str,
        data: Any,
        time: Hashable = "time",
        *,
        groups: Hashable | None = None,
        start: Any = None,
        end: Any = None,
        windows: Any = None,
        unit: str = "s",
        exog: Any = None,
        ties: str = "auto",
        resolution: Any = None,
        counts: Hashable | None = None,
        dayfirst: bool | None = None,
        n_jobs: int | None = None,
    ) -> Kind:
        """Make a model from a formula and a table with one row an event.

        Parameters
        ----------
        formula : str
            ``"node ~ Exp(node)"`` chooses time scales from the data;
            ``"node ~ Exp(node, decay=[1, 10])"`` or ``scale=["1s", "1min"]`` gives them.
            ``Erlang``, ``PowerLaw``, ``Step`` and ``Kernel`` work likewise, and terms add up.
            ``0 +`` removes the baseline, and ``"~ Exp()"`` makes one process of all the rows.
            ``Exp(node):size`` weighs events by a mark, and ``node["a"]`` chooses nodes.
            ``Periodic("1D", bins=24)``, ``Trend(df=5)`` and covariates make the baseline vary.
            The formula is Python, evaluated in the caller's scope.
        data, time, groups, start, end, windows, unit, ties, resolution, counts, dayfirst
            See :meth:`Events.from_frame`. For HawkesLS with exponentials, `data` may also be a
            Dask DataFrame, whose events then stay on the workers.
        exog : pandas.DataFrame, optional
            Covariates, indexed by time or with a column named as `time`. Each row holds until the
            next. With the column of `groups` too, each group has rows of its own.
        n_jobs : int, optional
            Threads to use; by default, every core.
        """
        scope = caller_scope()
        wanted = parse_formula(formula, scope)
        observed = Observed(start, end, windows)
        layout = Layout.read(
            time,
            wanted.node,
            groups,
            observed,
            unit=unit,
            ties=ties,
            dayfirst=dayfirst,
            resolution=resolution,
            counts=counts,
        )
        if is_distributed(data):
            check_distributable(wanted, layout, exog, cls._likelihood)
            events: EventLog = read_distributed(data, layout, observed)
            kernel = check_kernel(wanted.basis.dictionary, len(events.nodes), unit)
            recipe = Recipe.plain(len(events.nodes))
        else:
            table = view_frame(data, "data")
            events, kernel, recipe = learn_recipe(wanted, table, layout, observed, exog, scope)
        intercept = (
            wanted.intercept if recipe.baseline is None else recipe.baseline.constant is not None
        )
        model = cls.__new__(cls)
        model._set_up(events, kernel, recipe, intercept, formula, n_jobs)
        check_clock(events, kernel)
        return model

    @property
    def events(self) -> EventLog:
        """The events and their windows."""
        return self._public

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        return self._formula

    @property
    def kernel(self) -> Basis:
        """The dictionary, in the model's unit. Automatic time scales are chosen on first use."""
        with self._running("auto") as runner:
            return self._design(runner).kernel.dictionary

    def fit(
        self,
        l1: float | str = "auto",
        trace: float | str | None = None,
        *,
        baseline_l1: float = 0.0,
        baseline_floor: float | str = "auto",
        weights: str | Weights = "adaptive",
        select: str = "cv",
        positive: bool = True,
        mask: Any = None,
        x: float | None = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        line_search: bool | None = None,
        estimate_kernel: bool = False,
        cov_type: str = "sandwich",
        progress: bool | str = "auto",
    ) -> HawkesResults:
        """Minimize ``loss + baseline_l1 <w, mu> + l1 <W, |A|> + trace tau ||hstack(A)||_*``.

        Parameters
        ----------
        l1, trace : float or "auto"
            Multipliers; 0 turns a term off, and "auto" leaves it to `select`. For a large
            network ``trace="auto"`` means 0, and the summary says so. By default `trace` is
            "auto" for HawkesLS and 0 for HawkesMLE.
        baseline_l1 : float
            The multiplier of the L1 penalty on the baseline.
        baseline_floor : float or "auto"
            Keeps baselines away from zero, as a prior of so many events would. "auto" is 0.5 if a
            multiplier is tuned and `positive` is True. Otherwise it is 0: the exact optimum.
        weights : {"adaptive", "centered", "bernstein", "uniform"} or Weights
            "centered" weights are one standard deviation of the noise. "adaptive" fits with
            those, then again with lower weights on large coefficients. "bernstein" are the
            paper's, and "uniform" are all 1.
        select : {"cv", "ebic"}
            Five-fold cross-validation, or the extended BIC, which is faster and sparser.
        positive : bool
            False allows negative coefficients, for inhibition. Baselines stay non-negative.
        mask : (d, d) booleans, optional
            By (target, source); False forces a pair to zero. A DataFrame is read by label.
        x : float, optional
            The confidence level of the Bernstein weights and of the bounds. The default,
            ``log(70.35 / 0.05)``, makes them hold with probability 95%.
        solver : {"auto", "cd", "admm", "newton", "ista", "fista", "gfb"}
            "auto" is coordinate descent for least squares, ADMM once it has the trace norm, and
            proximal Newton for the likelihood. The last three are the paper's, and keep a
            ``history``. A solver that does not suit the problem is an error.
        tol : float, optional
            The solver's relative tolerance, for the returned fit.
        max_iter : int, optional
            For the returned fit: 25,000 by default, or 200 for "newton". Reaching it gives a
            ConvergenceWarning.
        line_search : bool, optional
            For "ista" and "fista": backtrack, instead of taking the fixed step 1 / L. The
            likelihood always does.
        estimate_kernel : bool
            Also estimate shared decays, and a power law's cutoff and exponent, starting from the
            dictionary's values. The result's ``kernel`` has them.
        cov_type : {"sandwich", "cluster"}
            The standard errors. "cluster" also allows for groups that differ in ways that the
            model leaves out; it needs ``groups=``.
        progress : bool or "auto"
            "auto" shows a bar on long fits in a terminal or a notebook.
        """
        if trace is None:
            trace = 0.0 if self._likelihood else "auto"
        if check_flag("estimate_kernel", estimate_kernel):
            check_estimable(self._kernel)
        given_l1, given_trace = check_multiplier("l1", l1), check_multiplier("trace", trace)
        floor = check_multiplier("baseline_floor", baseline_floor)
        check_choice("select", select, ["cv", "ebic"])
        check_cov_type(cov_type, self._events)
        options = check_options(
            self._events.nodes,
            self._recipe,
            self._kernel,
            baseline_l1=baseline_l1,
            weights=weights,
            positive=positive,
            mask=mask,
            x=x,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            line_search=line_search,
            likelihood=self._likelihood,
            with_l1=given_l1 != 0,
            with_trace=given_trace != 0,
        )
        # An automatic trace is searched only where memory is no concern, or where l1 is 0.
        searches_trace = given_trace is None and given_l1 == 0
        self._require_memory(
            folds=select == "cv" and (given_l1 is None or searches_trace),
            trace=bool(given_trace) or searches_trace or solver == "admm",
        )
        with self._running(progress) as runner:
            design = self._design(runner)
            if estimate_kernel:
                design = estimate_design(design, options, given_l1, given_trace, runner)
            fitting = Fitting(design, options, runner)
            tuning = fitting.tune(given_l1, given_trace, select)
            if floor is None:
                floor = JEFFREYS if tuning.searched and tuning.positive else 0.0
            tuning = replace(tuning, cov_type=cov_type, baseline_floor=floor)
            return HawkesResults(self, design, tuning, fitting.solve(tuning)[0])

    def fit_path(
        self,
        l1: Any = "auto",
        trace: Any = 0.0,
        *,
        n_points: int = 20,
        baseline_l1: float = 0.0,
        weights: str | Weights = "adaptive",
        positive: bool = True,
        mask: Any = None,
        x: float | None = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        line_search: bool | None = None,
        progress: bool | str = "auto",
    ) -> HawkesPath:
        """Fit along a grid of multipliers, each fit starting from the one before.

        Parameters
        ----------
        l1 : float, list of floats or "auto"
            "auto" takes `n_points` values, falling geometrically from the least that empties
            the network to a thousandth of it.
        trace : float or list of floats
            Every `l1` is fitted with the first of these, then with the second, and so on.
        n_points : int
        baseline_l1, weights, positive, mask, x, solver, tol, max_iter, line_search, progress
            See :meth:`fit`.
        """
        automatic = isinstance(l1, str) and check_multiplier("l1", l1) is None
        shares = np.geomspace(1, _PATH_DEPTH, check_path_length("n_points", n_points))
        l1_values = shares if automatic else check_grid("l1", l1)
        traces = check_grid("trace", trace)
        options = check_options(
            self._events.nodes,
            self._recipe,
            self._kernel,
            baseline_l1=baseline_l1,
            weights=weights,
            positive=positive,
            mask=mask,
            x=x,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            line_search=line_search,
            likelihood=self._likelihood,
            with_l1=any(l1_values),
            with_trace=any(traces),
        )
        self._require_memory(
            trace=any(traces) or solver == "admm", n_results=len(l1_values) * len(traces)
        )
        results, estimate = [], None
        with self._running(progress) as runner:
            design = self._design(runner)
            fitting = Fitting(design, options, runner)
            # The margin keeps rounding from letting one coefficient into the first fit.
            top = fitting.whole.emptying_l1(runner) * (1 + 1e-9) if automatic else 1.0
            for trace_value in traces:
                for value in l1_values:
                    tuning = fitting.fixed(float(top * value), trace_value)
                    outcome, estimate = fitting.solve(tuning, estimate)
                    results.append(HawkesResults(self, design, tuning, outcome))
        return HawkesPath(results)

    def loss(self, baseline: Any, tensor: Any) -> float:
        """Return the loss, without any penalty.

        Parameters
        ----------
        baseline : array of shape (targets,), or pandas.Series by node
            Constant rates. For a baseline that varies, also an array (targets, terms), with the
            terms in the order of a result's ``params``.
        tensor : array of shape (target, source, kernel)
        """
        with self._running("auto") as runner:
            design = self._design(runner)
            return self._loss(read_parameters(baseline, tensor, design), runner)

    @abstractmethod
    def _loss(self, parameters: Parameters, runner: Runner) -> float:
        """Return the loss at checked parameters."""

    def _running(self, progress: Any) -> AbstractContextManager[Runner]:
        return running(self._threads, progress, large=len(self._events.nodes) >= _LARGE_NETWORK)

    def _require_memory(
        self, *, folds: bool = False, trace: bool = False, n_results: int = 1
    ) -> None:
        require_fit_memory(
            self._events,
            self._known_design.kernel if self._known_design else self._kernel,
            n_terms=0 if self._recipe.baseline is None else len(self._recipe.baseline.cone),
            likelihood=self._likelihood,
            folds=folds,
            trace=trace,
            n_results=n_results,
        )

    @cached_property
    def _cone(self) -> tuple[Floats, Placed] | None:
        return scaled_cone(self._events, self._recipe)

    def _statistics(self, kernel: Basis) -> Statistics:
        if isinstance(self._events, DistributedEvents):
            return DistributedStatistics(self._events, kernel)
        terms = None if self._cone is None else self._cone[1]
        return Statistics(self._events.timeline, kernel, terms, self._recipe.targets)

    def _designed(self, kernel: Basis, **facts: Any) -> Design:
        return Design(
            events=self._events,
            kernel=kernel,
            intercept=self._intercept,
            formula=self._formula,
            statistics=self._statistics(kernel),
            likelihood=self._likelihood,
            recipe=self._recipe,
            cone=None if self._cone is None else self._cone[0],
            **facts,
        )

    def _design(self, runner: Runner) -> Design:
        if self._known_design is None:
            design = self._designed(self._kernel, scales="given")
            automatic = self._kernel.is_automatic
            self._known_design = choose_scales(design, runner) if automatic else design
        return self._known_design

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._formula or self._kernel!r}, on {self._public!r}>"
