"""What the models share: their constructors and their fits."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.events import Events, log_of
from .._data.frames import view_frame
from .._data.log import EventLog, check_fittable
from .._data.source import Layout
from .._data.windows import Observed
from .._design.design import Design, check_clock
from .._design.formula import caller_scope, parse_formula
from .._design.kernels import Dictionary, Exp, check_kernel
from .._design.learning import learn_spec
from .._design.links import find_link, read_link
from .._design.spec import ModelSpec
from .._distributed.events import is_distributed
from .._distributed.limits import check_distributable, check_distributed_model
from .._distributed.reading import read_distributed
from .._estimation.factored import RANK
from .._estimation.fit import Fit, Selection
from .._estimation.floor import JEFFREYS
from .._estimation.problem import Problem
from .._families.family import Family
from .._penalties import L1, TUNABLE, TraceNorm
from .._results.path import HawkesPath
from .._results.results import HawkesResults
from .._selection.kernel_parameters import check_estimable
from .._selection.scales import choose_scales
from .._support.checks import check_choice, check_flag
from .._support.runner import Runner, count_threads
from .._support.types import Limit, Span, Table, Windows
from .._theory.weights import Weights
from .arguments import (
    check_baseline_l1,
    check_cov_type,
    check_grid,
    check_multiplier,
    check_options,
    check_rank,
    read_parameters,
    with_checked_weights,
)
from .budget import Needs, check_path_length, fits_in_memory, require_fit_memory
from .fitting import Driver
from .profile import Profile

# The default path ends at this share of the l1 that empties the network.
_PATH_DEPTH = 1e-3

Kind = TypeVar("Kind", bound="Model")


class Model:
    """A multivariate Hawkes process to be fitted, by one of the families that a subclass has."""

    # By the name of the link.
    _families: ClassVar[dict[str, Family]]

    def __init__(
        self,
        events: Events,
        kernel: Dictionary | None = None,
        *,
        intercept: bool = True,
        link: str = "identity",
        link_scale: ArrayLike | None = None,
        n_jobs: int | None = None,
    ) -> None:
        if (log := log_of(events)) is None:
            raise TypeError(
                f"events must be a hawkesreg.Events, not a {type(events).__name__}; use "
                "from_formula, Events.from_frame or Events.from_arrays"
            )
        basis = check_kernel(Exp() if kernel is None else kernel, len(log.nodes), log.clock.unit)
        log, spec = (
            log.conditioned(basis.has_latest and log.in_memory),
            ModelSpec.plain(len(log.nodes)),
        )
        if log.conditional:
            check_fittable(log)
        found = read_link(self._check_link(link), link_scale, log.nodes, spec.targets)
        design = Design(log, basis, spec, check_flag("intercept", intercept), link=found)
        self._set_up(design, Events(log) if log.conditional else events, n_jobs)
        check_clock(log, basis)

    def _set_up(self, design: Design, events: Events, n_jobs: int | None) -> None:
        if not design.events.in_memory:
            check_distributed_model(design.kernel, self._needing_events())
        design.kernel.check_shared(design.link.is_linear)
        self._design, self._events, self._threads = design, events, count_threads(n_jobs)
        require_fit_memory(design, self._family, Needs())

    @property
    def _family(self) -> Family:
        return self._families[self._design.link.name]

    @classmethod
    def _check_link(cls, link: Any) -> str:
        if find_link(link).name not in cls._families:
            raise ValueError(
                f"{cls.__name__} has only the identity link; use HawkesMLE for {link!r}"
            )
        return link

    @classmethod
    def _needing_events(cls) -> str | None:
        return None if cls._families["identity"].from_moments else cls.__name__

    @classmethod
    def from_formula(
        cls: type[Kind],
        formula: str,
        data: Table,
        time: Hashable = "time",
        *,
        groups: Hashable | None = None,
        start: Limit | None = None,
        end: Limit | None = None,
        windows: Windows | None = None,
        unit: str = "s",
        exog: Table | None = None,
        ties: str = "auto",
        resolution: Span | None = None,
        counts: Hashable | None = None,
        dayfirst: bool | None = None,
        link: str = "identity",
        link_scale: ArrayLike | None = None,
        n_jobs: int | None = None,
    ) -> Kind:
        """Make a model from a formula and a table with one row for each event.

        Parameters
        ----------
        formula : str
            The left side names the column of nodes, and the right side lists kernels and terms of
            the baseline; see the Notes. The formula is Python code, evaluated in the caller's
            scope, so it must come from someone you trust.
        data : pandas.DataFrame, or a Polars, Arrow or Dask table
            The events, in any order. A Dask DataFrame needs :class:`HawkesLS` and exponential
            kernels, and its events stay on the workers.
        time : column name, default "time"
            The column of event times: numbers, datetimes, timedeltas, or dates as text.
        groups : column name, optional
            The column that labels independent realizations, such as trials or devices.
        start, end : time, mapping from group to time, "first" or "last", optional
            The observation window. By default it runs from the first event to the last. Events
            before `start` excite later ones, but are not fitted.
        windows : pandas.DataFrame or "auto", optional
            The intervals in which the log was recording, in the columns ``start`` and ``end``. With
            "auto", silences that are too long to be chance are cut out.
        unit : str, default "s"
            The model's unit of time, such as "ms", "h" or "D". Datetimes are converted to it, and
            rates and decays are expressed in it.
        exog : pandas.DataFrame, optional
            Covariates, indexed by time or with a column named as `time`. Each row holds until the
            next one. If it has the column of `groups` too, each group has rows of its own.
        ties : {"auto", "discrete", "strict", "jitter"}, default "auto"
            How to treat a coarse clock and simultaneous events; see :meth:`Events.from_frame`.
        resolution : float or time span, optional
            The tick of the clock. By default it is found from the times.
        counts : column name, optional
            A column of whole numbers that says how many events each row stands for.
        dayfirst : bool, optional
            Whether text such as 01/02/2024 has the day first. It is needed only if no row settles
            that.
        link : {"identity", "softplus", "log"}, default "identity"
            The function that turns the linear predictor into the intensity. The last two need
            :class:`HawkesMLE`. They keep the intensity positive, so coefficients may take either
            sign.
        link_scale : float or array_like, optional
            The rate s in the softplus link, ``s log(1 + exp(predictor / s))``: one for all targets,
            or one for each. By default it is chosen from the data.
        n_jobs : int, optional
            The number of threads. By default, every core is used.

        Returns
        -------
        HawkesLS or HawkesMLE
            The model, ready for :meth:`fit`.

        Notes
        -----
        Terms add up with ``+``. These are the common ones.

        - ``node ~ Exp(node)`` has exponential kernels whose time scales are chosen from the data.
          ``Exp(node, decay=[1, 10])`` or ``Exp(node, scale=["1s", "1min"])`` gives them.
          :class:`Erlang`, :class:`PowerLaw`, :class:`Step`, :class:`Kernel` and :class:`Last`
          likewise take the column of nodes before their own arguments.
        - ``~ Exp()`` treats all the rows as one process, and ``node["a", "b"]`` chooses some nodes
          as targets or sources.
        - ``Exp(node):size`` multiplies each event's effect by its mark, the column ``size``.
          ``Exp(node):Productivity(mag, alpha=1)`` uses the mark of the ETAS model,
          ``exp(alpha (mag - reference))``, whose reference is by default the smallest ``mag``.
        - ``Exp(node):C(regime)``, with ``regime`` a column of `exog`, lets the excitation depend on
          the current regime.
        - ``Periodic("1D", bins=24)``, ``Trend(df=5)`` and columns of `exog` make the baseline vary
          over time, and ``0 +`` removes its intercept.
        - A formula without kernels gives an inhomogeneous Poisson process.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> model = hr.HawkesMLE.from_formula("segment ~ Exp(segment)", quakes, unit="h")
        >>> model.events.nodes.tolist()
        ['south', 'south-central', 'north-central', 'north', 'Coso']

        The temporal ETAS model has one node, Omori's law and a productivity that grows with the
        magnitude.

        >>> formula = "~ PowerLaw(cutoff='10min', exponent=1.3):Productivity(mag, alpha=1)"
        >>> etas = hr.HawkesMLE.from_formula(formula, quakes, unit="h")
        """
        scope = caller_scope()
        wanted, link = parse_formula(formula, scope), cls._check_link(link)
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
            check_distributable(wanted, layout, exog, cls._needing_events())
            events: EventLog = read_distributed(data, layout, observed)
            kernel = check_kernel(wanted.basis.dictionary, len(events.nodes), unit)
            spec = ModelSpec.plain(len(events.nodes))
        else:
            table = view_frame(data, "data")
            events, kernel, spec = learn_spec(wanted, table, layout, observed, exog, scope)
        intercept = (
            wanted.intercept if spec.baseline is None else spec.baseline.constant is not None
        )
        model = cls.__new__(cls)
        found = read_link(link, link_scale, events.nodes, spec.targets)
        design = Design(events, kernel, spec, intercept, formula, link=found)
        model._set_up(design, Events(events), n_jobs)
        if not kernel.is_empty:
            check_clock(events, kernel)
        return model

    @property
    def events(self) -> Events:
        """The events and their observation windows."""
        return self._events

    @property
    def formula(self) -> str | None:
        """The formula, or None if the model was made without one."""
        return self._design.formula

    @property
    def kernel(self) -> Dictionary:
        """The kernels, in the model's unit. Automatic time scales are chosen on first use."""
        with self._problem.running() as runner:
            return self._with_scales(runner).design.kernel.public

    @property
    def link(self) -> str:
        """The name of the link: "identity", "softplus" or "log"."""
        return self._design.link.name

    @property
    def link_scale(self) -> pd.Series | None:
        """The scale of the softplus link for each target; None for the other links.

        A scale that was not given is chosen on first use.
        """
        if not self._design.link.has_scale:
            return None
        with self._problem.running() as runner:
            design = self._with_scales(runner).design
        scales = pd.Series(design.link.scales(len(design.events.nodes)), design.events.nodes)
        return scales[design.spec.targets].rename("link_scale")

    def fit(
        self: Kind,
        l1: float | str = "auto",
        trace: float | str | None = None,
        *,
        rank: int | str | None = "auto",
        baseline_l1: float = 0.0,
        baseline_floor: float | str = "auto",
        weights: str | Weights = "adaptive",
        select: str = "cv",
        positive: bool | None = None,
        mask: ArrayLike | None = None,
        x: float | None = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        line_search: bool | None = None,
        estimate_kernel: bool = False,
        cov_type: str = "sandwich",
        progress: bool | str = "auto",
    ) -> HawkesResults[Kind]:
        """Estimate the baselines and the network, with regularization tuned from the data.

        The objective is
        ``loss + baseline_l1 sum(w mu) + l1 sum(W |A|) + trace tau ||hstack(A)||_*``, for the
        baselines mu, the coefficients A and the penalty weights w, W and tau. :class:`HawkesLS` and
        :class:`HawkesMLE` define their losses.

        Parameters
        ----------
        l1 : float or "auto", default "auto"
            The strength of the lasso penalty, which sets coefficients to zero. A value of 0 turns
            it off, and "auto" tunes it by `select`.
        trace : float or "auto", optional
            The strength of the trace-norm penalty, which favours a low rank. For a large network
            "auto" means 0, and the summary says so. The default is "auto" for HawkesLS. HawkesMLE
            tunes it along with a cross-validated `l1` where that is quick, and otherwise takes 0.
            Under the softplus and log links, or with a :class:`Last` term, the default is 0.
        rank : int, "auto" or None, default "auto"
            A number fits ``hstack(A) = U V' + S``, with that many sparse, non-negative factors and
            a sparse remainder S, to which `l1` applies. None or 0 minimizes the convex objective
            above. With "auto", selection chooses between the two, and chooses the rank. It keeps to
            the convex objective if `l1` or `trace` is a number, if a `solver` is named, if
            `weights` is neither "adaptive" nor "centered", under the softplus and log links, and
            with a :class:`Last` term.
        baseline_l1 : float, default 0
            The strength of the lasso penalty on the baselines. It needs the identity link.
        baseline_floor : float or "auto", default "auto"
            Keeps baselines away from zero, as a prior of this many events would. "auto" is 0.5 if a
            strength is tuned, coefficients are non-negative and the link is the identity. Otherwise
            it is 0, which gives the exact optimum.
        weights : {"adaptive", "centered", "bernstein", "uniform"} or Weights, default "adaptive"
            The penalty weights. "centered" weights are one standard deviation of the noise in the
            gradient. "adaptive" fits with those, and then again with lower weights on the large
            coefficients, as an adaptive lasso does. "bernstein" weights come from the concentration
            bounds, and "uniform" weights are all 1.
        select : {"cv", "ebic"}, default "cv"
            How strengths are tuned: by five-fold cross-validation, or by the extended BIC, which is
            faster and gives sparser networks. With ``rank="auto"``, the extended BIC is also used
            where the folds would not fit in memory, and for a large network that factors clearly
            explain.
        positive : bool, optional
            Whether the kernels' coefficients must be non-negative; False allows inhibition. The
            default is True under the identity link, and False under the others. Under the identity
            link, baselines are non-negative in either case.
        mask : array_like of bool, shape (targets, sources), optional
            False forces a pair's coefficients to zero. A DataFrame is matched by its labels.
        x : float, optional
            The confidence level of the Bernstein weights and of the result's ``bounds``. The
            default, ``log(70.35 / 0.05)``, makes them hold with probability at least 95%.
        solver : {"auto", "cd", "admm", "newton", "ista", "fista", "gfb"}, default "auto"
            The algorithm. "auto" is coordinate descent for least squares, ADMM for least squares
            with the trace norm, and proximal Newton for the likelihood. The last three are
            first-order methods, and record a ``history``. A solver that does not suit the problem
            is an error.
        tol : float, optional
            The solver's relative tolerance for the returned fit. Each solver has its own default.
        max_iter : int, optional
            The most iterations for the returned fit: by default 25,000, or 200 for "newton".
            Reaching it gives a :class:`ConvergenceWarning`.
        line_search : bool, optional
            Whether "ista" and "fista" backtrack, instead of taking a fixed step of one over the
            Lipschitz constant. For the likelihood they always do.
        estimate_kernel : bool, default False
            Whether to estimate the shared decays, a power law's cutoff and exponent, and the
            ``alpha`` of a ``Productivity``, starting from their given values. The result's
            ``kernel_params`` has the estimates, and its standard errors allow for them.
        cov_type : {"sandwich", "cluster"}, default "sandwich"
            The kind of standard errors. Cluster-robust errors also allow for groups that differ in
            ways that the model leaves out. They need at least two groups.
        progress : bool or "auto", default "auto"
            Whether to show a progress bar. "auto" shows one for long fits in a terminal or a
            notebook.

        Returns
        -------
        HawkesResults
            The fit. Its ``strength`` has the regularization that was used.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> model = hr.HawkesLS.from_formula("segment ~ Exp(segment, decay=1)", quakes, unit="h")
        >>> res = model.fit()  # tuned by cross-validation
        >>> res.adjacency.shape
        (5, 5)

        A stronger lasso penalty leaves fewer edges.

        >>> [int((model.fit(l1=l1, trace=0).tensor > 0).sum()) for l1 in (0, 3, 100)]
        [18, 8, 0]
        """
        design, family = self._design, self._family
        if check_flag("estimate_kernel", estimate_kernel):
            check_estimable(design)
        unasked = {"trace"} if trace is None else set()
        n_factors = check_rank(rank, design, l1, trace, weights, solver)
        if n_factors:
            trace = 0.0
        if trace is None:
            tuned = check_multiplier("l1", l1) is None and select == "cv"
            tuned &= solver in ("auto", family.solvers[0].name)
            trace = (
                "auto" if family.searches_by_default(tuned) and design.searches_structure else 0.0
            )
        asked = {"l1": check_multiplier("l1", l1), "trace": check_multiplier("trace", trace)}
        given = {name: value for name, value in asked.items() if value is not None}
        given |= check_baseline_l1(baseline_l1, design)
        given |= {} if n_factors is None else {RANK: n_factors}
        floor = check_multiplier("baseline_floor", baseline_floor)
        check_choice("select", select, ["cv", "ebic"])
        check_cov_type(cov_type, design.events)
        penalties = [kind for kind in TUNABLE if asked[kind.name] != 0]
        options = check_options(
            design,
            family,
            penalties,
            weights=weights,
            positive=positive,
            mask=mask,
            x=x,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            line_search=line_search,
        )
        # An automatic trace is searched only where memory is no concern, or where it stands alone.
        sure = [k for k in penalties if k.separable or k.name in given or len(penalties) == 1]
        searches = any(kind.name not in given for kind in sure)
        admm = solver == "admm" or not all(kind.separable for kind in sure)
        needs = Needs(folds=select == "cv" and searches, admm=admm, factors=n_factors != 0)
        if n_factors is None and not fits_in_memory(design, family, needs):
            select, needs = "ebic", replace(needs, folds=False)
        require_fit_memory(design, family, needs)
        with self._problem.running(progress) as runner:
            problem = self._with_scales(runner)
            options = replace(with_checked_weights(options, problem.design), cov_type=cov_type)
            prior, errors = JEFFREYS * searches if floor is None else floor, None
            options = replace(options, baseline_floor=prior)
            if estimate_kernel:
                problem, errors = Profile(family, problem, options, given, runner).minimize()
            driver = Driver(family, problem, options, runner)
            strength, selection = driver.select(given, unasked, select)
            if floor is None and design.link.is_linear:
                prior = JEFFREYS if selection.searched and options.positive else 0.0
            fit = driver.record(self._design, strength, selection, driver.solve(strength), prior)
        return HawkesResults(self, family, replace(fit, kernel_errors=errors))

    def fit_path(
        self: Kind,
        l1: ArrayLike = "auto",
        trace: ArrayLike = 0.0,
        *,
        n_points: int = 20,
        baseline_l1: float = 0.0,
        weights: str | Weights = "adaptive",
        positive: bool | None = None,
        mask: ArrayLike | None = None,
        x: float | None = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        line_search: bool | None = None,
        progress: bool | str = "auto",
    ) -> HawkesPath[Kind]:
        """Fit a regularization path, with each fit starting from the one before.

        Parameters
        ----------
        l1 : float, list of float or "auto", default "auto"
            The strengths of the lasso penalty. "auto" takes `n_points` values that fall
            geometrically from lambda_max, the least that leaves no edge, to a thousandth of it.
        trace : float or list of float, default 0
            The strengths of the trace-norm penalty. Every `l1` is fitted with the first of these,
            then with the second, and so on.
        n_points : int, default 20
            The number of values that ``l1="auto"`` takes.
        baseline_l1 : float, default 0
            The strength of the lasso penalty on the baselines.
        weights : {"adaptive", "centered", "bernstein", "uniform"} or Weights, default "adaptive"
            The penalty weights. This and the arguments below are as in :meth:`fit`.
        positive : bool, optional
            Whether the kernels' coefficients must be non-negative.
        mask : array_like of bool, shape (targets, sources), optional
            False forces a pair's coefficients to zero.
        x : float, optional
            The confidence level of the Bernstein weights and of the bounds.
        solver : str, default "auto"
            The algorithm.
        tol : float, optional
            The solver's relative tolerance.
        max_iter : int, optional
            The most iterations for each fit.
        line_search : bool, optional
            Whether "ista" and "fista" backtrack.
        progress : bool or "auto", default "auto"
            Whether to show a progress bar.

        Returns
        -------
        HawkesPath
            The sequence of results, one for each pair of strengths.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> model = hr.HawkesLS.from_formula("segment ~ Exp(segment, decay=1)", quakes, unit="h")
        >>> model.fit_path(n_points=4).to_frame()["nonzero"].tolist()
        [0, 10, 18, 18]
        """
        automatic = isinstance(l1, str) and check_multiplier("l1", l1) is None
        shares = np.geomspace(1, _PATH_DEPTH, check_path_length("n_points", n_points))
        l1_values = shares if automatic else check_grid("l1", l1)
        traces = check_grid("trace", trace)
        design, family = self._design, self._family
        fixed = check_baseline_l1(baseline_l1, design)
        penalties = [kind for kind, values in ((L1, l1_values), (TraceNorm, traces)) if any(values)]
        options = check_options(
            design,
            family,
            penalties,
            weights=weights,
            positive=positive,
            mask=mask,
            x=x,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            line_search=line_search,
        )
        admm, n_results = any(traces) or solver == "admm", len(l1_values) * len(traces)
        require_fit_memory(design, family, Needs(admm=admm, n_results=n_results))
        results, found = [], None
        with self._problem.running(progress) as runner:
            problem = self._with_scales(runner)
            driver = Driver(family, problem, with_checked_weights(options, problem.design), runner)
            # The margin keeps rounding from letting one coefficient into the first fit.
            top = driver.lambda_max(fixed) * (1 + 1e-9) if automatic else 1.0
            for trace_value, value in itertools.product(traces, l1_values):
                strength = fixed | {"l1": float(top * value), "trace": trace_value}
                found = driver.solve(strength, found)
                fit = driver.record(problem.design, strength, Selection(), found, 0.0)
                results.append(HawkesResults(self, family, fit))
        return HawkesPath(results)

    def loss(self, baseline: ArrayLike, tensor: ArrayLike) -> float:
        """Evaluate the loss at given parameters, without any penalty.

        Parameters
        ----------
        baseline : array_like of shape (targets,), or pandas.Series
            The constant baselines, on the scale of the linear predictor. A Series is matched by
            node. For a baseline that varies, it may also have the shape (targets, terms), with the
            terms in the order of a result's ``params``.
        tensor : array_like of shape (targets, sources, kernels)
            The kernels' coefficients.

        Returns
        -------
        float
            The least-squares loss for :class:`HawkesLS`. For :class:`HawkesMLE`, the negative
            log-likelihood divided by the observed time.
        """
        with self._problem.running() as runner:
            problem = self._with_scales(runner)
            return self._family.loss(
                problem, read_parameters(baseline, tensor, problem.design), runner
            )

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(self._design, self._threads)

    def _with_scales(self, runner: Runner) -> Problem:
        """Return the problem, after choosing any automatic scales once and for all."""
        if self._design.kernel.is_automatic:
            self._problem = choose_scales(self._problem, self._family.revise_scales, runner)
        self._problem = self._family.settle(self._problem, runner)
        self._design = self._problem.design
        return self._problem

    def __repr__(self) -> str:
        what = self._design.formula or self._design.kernel
        return f"<{type(self).__name__}: {what!r}, on {self._events!r}>"


def restore_results(
    kinds: Sequence[type[Model]], saved: Mapping[str, Any], fit: Fit
) -> HawkesResults[Model]:
    """Return the results of a fit from a file, whose `saved` entries name one of these models."""
    kind = next(
        k for k in kinds if k._families["identity"].saved["likelihood"] == saved["likelihood"]
    )
    model = kind.__new__(kind)
    model._set_up(fit.initial, Events(fit.initial.events), None)
    return HawkesResults(model, model._family, fit)
