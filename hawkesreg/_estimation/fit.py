"""What a fit found, and the numbers that follow from it. Results, plots and files read this."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._data.log import EventLog
from .._design.coefficients import Coefficients
from .._design.design import Design
from .._network.communities import communities_of_factors, find_communities
from .._network.factors import FactorSummary
from .._penalties import PENALTIES, TUNABLE, PenaltyWeights, Strength, degrees_of_freedom
from .._process.intensity import Intensity
from .._process.parameters import Parameters
from .._process.sampled import intensity_along
from .._solvers.interface import Factorization
from .._support.arrays import Floats, Ints, read_only, to_tensor
from .._support.linalg import matrix_rank
from .._support.runner import Runner
from .._theory.bernstein import Bounds, concentration_bounds
from .._theory.oracle import Complexity, measure_complexity
from .factored import RANK
from .options import Options
from .problem import Problem

_SCORE_COLUMNS = ["score", "nonzero", "converged", "eligible", "selected"]


@dataclass(frozen=True)
class Selection:
    """How the multipliers were found.

    `criterion` chose those that were `searched`, among the `candidates`. Those that were `skipped`
    were automatic too, but were set to 0 because their search would cost too much, or because
    factors had clearly won.
    """

    criterion: str | None = None
    searched: tuple[str, ...] = ()
    candidates: pd.DataFrame | None = None
    skipped: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        """Return a copy of the candidates; no rows if there are none."""
        if self.candidates is None:
            return pd.DataFrame(columns=[*(kind.name for kind in TUNABLE), RANK, *_SCORE_COLUMNS])
        return self.candidates.copy()


def parameters_of(
    design: Design, terms: Floats, coef: Floats, floor: Any = 0.0, masses: Floats | None = None
) -> Parameters:
    """Return the process with these coefficients of the baseline's columns, and this hstack(A)."""
    tensor, link = to_tensor(coef), design.link
    return Parameters(terms, tensor, design.kernel, design.spec, design.events, floor, link, masses)


@dataclass(frozen=True)
class KernelErrors:
    """The `covariance` of the estimated kernel parameters, as users know them; NaN where unknown.

    `slopes`, of shape (parameter, target, term), say how the reported coefficients follow each.
    """

    covariance: Floats
    slopes: Floats

    def spread(self) -> Floats:
        """Return directions, like `slopes`, whose products sum to this part of a covariance."""
        values, vectors = np.linalg.eigh(np.nan_to_num(self.covariance))
        return np.tensordot(
            (vectors * np.sqrt(values.clip(min=0))).T, np.nan_to_num(self.slopes), 1
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimate on all the nodes, with the choices behind it.

    Attributes
    ----------
    initial
        The model's design, which `problem` has too unless the kernel was estimated.
    baseline, terms, coef
        The mean rates, the coefficients of the baseline's columns, and hstack(A).
    known_rank
        None unless the solver knows it.
    floor, n_raised
        The least value that each baseline may take, if any, and how many were moved to reach it.
    factors
        Those of a factored fit.
    masses
        See `Parameters`.
    """

    problem: Problem
    initial: Design
    options: Options
    strength: Strength
    selection: Selection
    baseline: Floats
    terms: Floats
    coef: Floats
    weights: PenaltyWeights
    objective: float
    known_rank: int | None
    solver: str
    solver_converged: bool
    n_iter: int
    history: Floats | None
    floor: Floats | None = None
    n_raised: int = 0
    factors: Factorization | None = None
    masses: Floats | None = None
    kernel_errors: KernelErrors | None = None

    @property
    def design(self) -> Design:
        return self.problem.design

    @property
    def converged(self) -> bool:
        return self.solver_converged and self.design.kernel_converged

    @property
    def is_theory(self) -> bool:
        """Whether this is the estimator of the oracle inequality."""
        return self.options.scheme == "bernstein" and set(self.strength.values()) == {1}

    @cached_property
    def parameters(self) -> Parameters:
        design, floor = self.design, 0.0 if self.floor is None else self.floor
        return parameters_of(design, self.terms, self.coef, floor, self.masses)

    @cached_property
    def table(self) -> Coefficients:
        return Coefficients(self.design)

    @property
    def rows(self) -> Floats:
        """Each node's coefficients as the passes order them: the features, then the baseline."""
        return np.c_[self.coef, self.terms][:, : self.table.size]

    def chosen(self, values: Floats) -> Floats:
        """Return a read-only part of an array by node, or by pair: the targets and the sources."""
        spec = self.design.spec
        if np.ndim(values) == 0:
            return values
        cells = spec.targets if values.ndim == 1 else spec.pairs
        return read_only(values if spec.is_plain else values[cells])

    @property
    def reported_weights(self) -> PenaltyWeights:
        """The penalty weights of the targets and the sources."""
        return {kind.field: self.chosen(self.weights[kind.field]) for kind in PENALTIES}

    def intensity(self) -> Intensity:
        """Return the intensity along the fitted events."""
        return intensity_along(self.parameters, self.design.events)

    @cached_property
    def llf(self) -> float:
        return self.intensity().score()

    def null_score(self, events: EventLog) -> float:
        """Return the log-likelihood of `events` under Poisson nodes with the fitted mean rates."""
        fitted = self.design.events
        # A node that first appears in `events` is given half an event, as by Jeffreys' prior.
        rates = np.maximum(fitted.counts, (events.counts > 0) / 2) / fitted.duration
        scores = special.xlogy(events.counts, rates) - rates * events.duration
        return float(scores[self.design.spec.targets].sum())

    def information_gain(self, events: EventLog, other: float | None) -> float:
        """Return the gain for each event over an `other` log-likelihood, or over `null_score`."""
        n_events = int(events.counts[self.design.spec.targets].sum())
        if not n_events:
            raise ValueError("no event lies in that window, so there is no gain for each event")
        other = self.null_score(events) if other is None else other
        return (intensity_along(self.parameters, events).score() - other) / n_events

    @property
    def triggered(self) -> Floats:
        """The area that each source adds through each kernel within the windows, by target."""
        integral = self.problem.statistics.total(Runner()).without_terms().integral
        return to_tensor(self.coef * integral)

    def kernel_table(self) -> pd.DataFrame:
        """Return the rows of ``kernel_params``."""
        design, errors = self.design, self.kernel_errors
        names, own = design.kernel.distinct_names(), design.kernel.parameters()
        rows = [(names[parameter.kernel], parameter.name, parameter.shown) for parameter in own]
        rows += [(mark.label, "alpha", mark.alpha or 0.0) for mark in design.spec.productive]
        table = pd.DataFrame(
            rows * (not design.kernel.is_empty), columns=["term", "parameter", "estimate"]
        )
        bse = np.nan if errors is None else np.sqrt(errors.covariance.diagonal())
        return table.astype({"estimate": float}).assign(bse=bse)

    def residuals(self) -> pd.Series:
        intensity = self.intensity()
        return self.design.events.by_row(intensity.events, {"resid": intensity.residuals()})[
            "resid"
        ]

    def exogenous_share(self) -> Floats:
        self.parameters.require_linear("no share of the events is spontaneous")
        intensity = self.intensity()
        with np.errstate(invalid="ignore"):
            return intensity.spontaneous() / intensity.expected()

    @property
    def nobs(self) -> int:
        return int(self.design.events.counts[self.design.spec.targets].sum())

    @property
    def df_model(self) -> int:
        n_baselines = int(np.count_nonzero(self.baseline)) * self.terms.shape[1]
        if self.factors is None:
            n_edges = degrees_of_freedom(self.coef, self.known_rank)
        else:
            n_edges = self.factors.degrees_of_freedom
        return n_baselines + n_edges + self.design.n_estimated

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        return -2 * self.llf + float(np.log(self.nobs)) * self.df_model

    @cached_property
    def rank(self) -> int:
        return matrix_rank(self.coef) if self.known_rank is None else self.known_rank

    @cached_property
    def factor_summary(self) -> FactorSummary | None:
        if self.factors is None:
            return None
        loadings, counts = self.factors.loadings, self.design.events.counts
        return FactorSummary.of(loadings.targets, loadings.sources, self.factors.remainder, counts)

    @cached_property
    def communities(self) -> Ints:
        factors, weights = self.factor_summary, self.parameters.adjacency
        if factors is not None and factors.carry_most(self.design.events.counts):
            return communities_of_factors(weights, factors.involvement)
        return find_communities(weights, None)

    @cached_property
    def bounds(self) -> Bounds:
        statistics, runner = self.problem.statistics, Runner()
        moments = statistics.total(runner).without_terms()
        bounds = concentration_bounds(moments, statistics.extremes(runner), self.options.x)
        return replace(
            bounds, baseline=self.chosen(bounds.baseline), entry=self.chosen(bounds.entry)
        )

    @cached_property
    def complexity(self) -> Complexity:
        if not self.design.link.is_linear:
            raise ValueError(
                "the oracle inequality is for the identity link; res.bounds still holds"
            )
        moments = self.problem.statistics.total(Runner()).without_terms()
        point = self.chosen(self.baseline), self.parameters.reported
        rank = self.rank if self.factors is None else matrix_rank(self.coef)
        return measure_complexity(moments, self.bounds, *point, rank, self.design.intercept)
