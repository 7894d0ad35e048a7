"""The notes under a summary: what a reader should know before trusting the numbers."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._data.log import FEW_EVENTS
from .._data.wording import number, span
from .._inference.sampling import FAULTS, MASKED
from .._support.checks import counted, show
from .._support.linalg import central_node
from .._support.runner import Runner
from .._theory.oracle import CONSTANT, PRINTED_CONSTANT, Complexity
from .shortfall import likelihood_gain

if TYPE_CHECKING:
    from .results import HawkesResults

_HEAVY_TIES = 0.05
_NEARLY_UNSTABLE = 0.95
_OVERSHOOT = 1.1
# In nats for each event. On simulated logs that the model suits, the gain stays under 0.02.
_NOTABLE_GAIN = 0.05


def collect_notes(res: "HawkesResults") -> list[str]:
    """Return the notes, the gravest first."""
    return [
        *res._design.events.doubts,
        *_convergence(res),
        *_stability(res),
        *_emptiness(res),
        *_overshoot(res),
        *_shortfall(res),
        *_ties(res),
        *_windows(res),
        *_floor(res),
        *_baseline(res),
        *_marks(res),
        *_scales(res),
        *_search(res),
        *_data(res),
        *_inference(res),
        oracle_note(res.oracle) + _vacuity(res),
    ]


def _inference(res: "HawkesResults") -> Iterator[str]:
    sampling, faults = res._sampling, res._table.pick(res._sampling.fault, 0)
    note = (
        "A weight is the number of target events that one source event triggers directly, shrunk "
        "by the penalty; the q-value tests the edge. coef, its errors and the tests describe "
        "res.debiased, with no penalty or sign constraint"
    )
    if res._design.likelihood:
        share = sampling.by_likelihood.sum() / max(np.count_nonzero(sampling.fault == 0), 1)
        if share < 1:
            note += (
                f"; {1 - share:.0%} have too few events for the likelihood, and use least squares"
            )
    if res._design.scales in ("chosen", "capped", "estimated"):
        note += ". They take the kernels as known"
    yield note + "."
    counts = np.bincount(faults.ravel(), minlength=len(FAULTS))
    reasons = [f"{counts[n]:,} ({FAULTS[n]})" for n in range(MASKED + 1, len(FAULTS)) if counts[n]]
    if reasons:
        yield f"Coefficients without a standard error, and so not tested: {', '.join(reasons)}."


def oracle_note(oracle: Complexity) -> str:
    """Say what the oracle bound does and does not promise."""
    note = (
        f"The oracle inequality covers HawkesLS.fit_theory() alone, with probability "
        f"{oracle.probability:.4g}. Its proof gives the constant {CONSTANT}; the paper prints "
        f"{PRINTED_CONSTANT}."
    )
    if math.isinf(oracle.kappa):
        note += (
            " kappa is infinite because the Gram matrix is singular: some source has no events, "
            "or repeats others, so its coefficients are not identified."
        )
    return note


def _vacuity(res: "HawkesResults") -> str:
    """At the least-squares optimum, minus the objective is the mean squared intensity."""
    if res._design.likelihood or not -res.objective < res.oracle.bound < math.inf:
        return ""
    return " Here the bound exceeds the mean squared intensity itself, so it says little."


def _convergence(res: "HawkesResults") -> Iterator[str]:
    if not res._design.kernel_converged:
        yield "The kernel's parameters did not converge; start again from these values."
    if not res._outcome.converged:
        yield (
            f"The solver did not converge in {counted(res.n_iter, 'iteration')}, so these numbers "
            "are not the optimum. Raise max_iter, or loosen tol."
        )
    unfinished = int((~res.selection["converged"].astype(bool)).sum())
    if unfinished:
        yield (
            f"{counted(unfinished, 'candidate')} of the search did not converge, so the choice of "
            "the penalty is less sure; see res.selection."
        )


def _stability(res: "HawkesResults") -> Iterator[str]:
    radius = number(res.spectral_radius)
    causes = "A trend, a cycle or a few large bursts, taken for excitation, often cause this."
    if res.spectral_radius >= 1:
        node = central_node(res._parameters.tensor.sum(axis=2))
        yield (
            f"The fit is unstable: its spectral radius is {radius}, not below 1, so the fitted "
            f"process would explode. The strongest feedback runs through node "
            f"{show(res.nodes[node])} ({counted(res._design.events.counts[node], 'event')}). "
            f"{causes}"
        )
    elif not res.is_stable():
        yield (
            "The fit may be unstable: its spectral radius is below 1 only because negative "
            "weights offset positive ones."
        )
    elif res.spectral_radius >= _NEARLY_UNSTABLE:
        yield f"The fit is close to critical, with a spectral radius of {radius}. {causes}"


def _emptiness(res: "HawkesResults") -> Iterator[str]:
    if res.tensor.any():
        return
    tuning = res._tuning
    if tuning.is_theory:
        why = (
            "That is usual for fit_theory(): the constants that make its guarantee hold for any "
            "process put the penalty far above the actual noise, unless the data are very long. "
            "It is no evidence against edges; fit() tunes the penalty from the data."
        )
    elif "l1" in tuning.searched:
        why = (
            "No candidate with edges scored better than the baselines alone, at these time scales."
        )
    else:
        why = "No excitation at these time scales outweighs the penalty; l1='auto' tunes it."
    yield f"The network is empty. {why}"


def _overshoot(res: "HawkesResults") -> Iterator[str]:
    counts = res._design.events.counts
    integral = res._design.statistics.total(Runner()).without_terms().integral
    excited = (res._outcome.coef * integral).sum(axis=1)
    over = (excited > _OVERSHOOT * counts) & (counts >= FEW_EVENTS)
    if res._design.intercept and not res._design.likelihood and over.any():
        yield (
            f"For {counted(int(over.sum()), 'node')} the baseline is held at zero, and the edges "
            f"alone predict {excited[over].sum() / counts[over].sum() - 1:.0%} more events than "
            "occurred. Least squares favours the densest bursts, so those weights are likely "
            "too large; HawkesMLE does not overshoot."
        )
    if res._design.likelihood and (res.tensor < 0).any():
        yield (
            "Some weights are negative. The fitted loss does not cut the intensity at zero, so "
            "strong inhibition is overstated; the log-likelihood above does cut it."
        )


def _shortfall(res: "HawkesResults") -> Iterator[str]:
    if res._design.likelihood:
        return
    gain = likelihood_gain(res._design, res._tuning, res._outcome)
    if gain >= _NOTABLE_GAIN:
        yield (
            "Least squares trails the likelihood on these data, as it does when events come in "
            f"bursts: HawkesMLE should raise the log-likelihood by {gain:.2f} an event or more."
        )


def _baseline(res: "HawkesResults") -> Iterator[str]:
    baseline = res._design.recipe.baseline
    if baseline is None:
        return
    facts = [
        "The baseline varies; res.baseline_at(times) gives it, and the oracle terms leave that out."
    ]
    if baseline.calendar.cycles and baseline.calendar.zone is not None:
        facts.append(f"Its cycles follow the wall clock of {baseline.calendar.zone}.")
    if n_held := baseline.count_held(res._outcome.terms[res._table.targets]):
        facts.append(f"For {counted(n_held, 'node')}, the limit that keeps it non-negative acts.")
    if not baseline.kept.all():
        first, more = baseline.encoder.names[baseline.kept.argmin()], int((~baseline.kept).sum())
        facts.append(
            f"Left out as repeating earlier terms: {counted(more, 'term')} (first: {first})."
        )
    yield " ".join(facts)


def _marks(res: "HawkesResults") -> Iterator[str]:
    if res._design.recipe.marks:
        yield (
            "A marked kernel's coefficient is for one unit of the mark. Weights, stability, the "
            "penalty and the bounds are for an event with its source's mean mark."
        )


def _ties(res: "HawkesResults") -> Iterator[str]:
    events = res._design.events
    if events.layout.jitter:
        tick = span(events.layout.jitter, events.clock)
        yield f"Events were spread at random over the clock's tick of {tick}."
    share = events.census.n_tied / events.nobs
    tied = (
        f"{share:.1%} of the events fall at the same time as an earlier row of their realization."
    )
    if grid := events.layout.grid:
        heavy = f"Heavy ties: {tied} " if share >= _HEAVY_TIES else ""
        yield (
            f"Time is discrete, in ticks of {span(grid.tick, events.clock)}: an event excites "
            f"only later ticks. {heavy}Effects within a tick "
            "have no direction, and are not in the weights; res.simultaneous() tests for them."
        )
    elif share >= _HEAVY_TIES:
        advice = " On a coarse clock that also gives false edges; ties='discrete' does not."
        yield (
            f"Heavy ties: {tied} Tied events do not excite each other, so effects faster than the "
            "clock are missed, and the baselines or common sources take them up."
            + advice
            * (not events.layout.chooses_ties)
        )


def _windows(res: "HawkesResults") -> Iterator[str]:
    events = res._design.events
    if events.coverage.outages is not None:
        origin = (
            "found between silences too long to be chance"
            if events.layout.auto_windows
            else "given"
        )
        yield (
            f"The observed time is {counted(len(events.windows.groups), 'window')}, {origin}; "
            "res.model.events.windows lists them. Excitation goes on fading between windows, but "
            "that time is not fitted."
        )


def _floor(res: "HawkesResults") -> Iterator[str]:
    if n_raised := res._outcome.n_raised:
        yield (
            f"For {counted(n_raised, 'node')} the baseline was shrunk away from zero, so that no "
            "later event is impossible; baseline_floor=0 gives the exact optimum."
        )


def _scales(res: "HawkesResults") -> Iterator[str]:
    design = res._design
    clock, scales = design.events.clock, res.kernel.mean_delay
    if design.kernel_at_bound:
        yield (
            "An estimated kernel parameter ended on a bound: a time as short as the shortest gap "
            "or as long as the window, or an exponent of 1.01 or 20. The data do not pin it down."
        )
    if design.scales == "estimated" and not res.tensor.any():
        yield "Without edges, the estimated kernel parameters mean nothing."
    if design.scales == "guessed":
        yield "No time scale clearly lowered the held-out loss, so the one shown is a guess."
    if design.scales == "capped":
        yield (
            "The search for time scales hit its cap: the data support more scales than a network "
            "of this size gets, so the closest were merged. Exp(scale=[...]) takes any number."
        )
    if design.scales != "given":
        return
    gap = design.events.census.shortest_gaps.min(initial=np.inf)
    if scales.min() < gap / 2 < np.inf:
        yield (
            f"A kernel of mean delay {span(scales.min(), clock)} is faster than the shortest gap "
            f"between events, {span(gap, clock)}, so it sees little. Check the time unit."
        )
    longest = design.events.durations.max()
    if longest < scales.max() < np.inf:
        yield (
            f"A kernel of mean delay {span(scales.max(), clock)} outlasts the window, "
            f"{span(longest, clock)}, so its weights are extrapolated. Check the time unit."
        )


def _search(res: "HawkesResults") -> Iterator[str]:
    if res._tuning.trace_skipped:
        yield (
            f"A search over the trace norm would be too costly with {len(res.nodes):,} nodes, so "
            "trace='auto' took the cheaper route of L1 alone. A number, such as trace=0.25, "
            "turns the trace norm on."
        )


def _data(res: "HawkesResults") -> Iterator[str]:
    events = res._design.events
    counts, sizes = events.counts, events.sizes
    facts = []
    if events.census.n_missing:
        facts.append(f"Dropped for a missing value: {counted(events.census.n_missing, 'row')}.")
    if (sizes == 0).any():
        silent = counted(int((sizes == 0).sum()), "group")
        facts.append(f"Without events, but counted as observed time: {silent}.")
    if (counts == 0).any():
        facts.append(f"Without events: {counted(int((counts == 0).sum()), 'node')}.")
    rare = int(((counts > 0) & (counts < FEW_EVENTS)).sum())
    if rare:
        facts.append(
            f"With fewer than {FEW_EVENTS} events, too few to trust their edges: "
            f"{counted(rare, 'node')}."
        )
    if len(counts) > FEW_EVENTS and counts.max() == 1:
        facts.append("No node has two events: is the node column an id?")
    if facts:
        yield " ".join(facts)
