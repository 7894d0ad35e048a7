"""The notes under a summary: what a reader should know before trusting the numbers."""

import math
from collections.abc import Iterator

import numpy as np

from .._data.log import FEW_EVENTS
from .._data.wording import number, span
from .._estimation.factored import RANK
from .._estimation.fit import Fit
from .._families.family import Family
from .._inference.faults import FAULTS, MASKED
from .._inference.inference import Inference
from .._penalties import TUNABLE
from .._support.checks import counted, show
from .._support.linalg import central_node
from .._theory.oracle import CONSTANT, PRINTED_CONSTANT, Complexity

_HEAVY_TIES = 0.05
_NEARLY_UNSTABLE = 0.95


def collect_notes(fit: Fit, family: Family, inference: Inference, fdr: float) -> list[str]:
    """Return the notes, the gravest first."""
    return [
        *fit.design.events.doubts,
        *_convergence(fit),
        *_stability(fit),
        *_emptiness(fit),
        *_hidden_input(inference, fdr),
        *family.notes(fit),
        *_ties(fit),
        *_windows(fit),
        *_floor(fit),
        *_baseline(fit),
        *_marks(fit),
        *_scales(fit),
        *_factors(fit),
        *_search(fit),
        *_data(fit),
        *_inference(fit, family, inference),
        *(
            [oracle_note(fit.complexity) + family.remark_on_oracle(fit)]
            if fit.design.link.is_linear
            else []
        ),
    ]


def _hidden_input(inference: Inference, fdr: float) -> Iterator[str]:
    if inference.suspects_input(fdr):
        yield (
            "Many significant edges form a dense block of low rank. A hidden common input leaves "
            "such a trace, and so does a real community; the data cannot tell which. "
            f"res.edges(fdr={fdr:g}, hidden='auto') tests each pair against such inputs."
        )


def _inference(fit: Fit, family: Family, inference: Inference) -> Iterator[str]:
    found = inference.distribution
    faults = fit.table.pick(found.fault, 0)
    note = (
        "A weight is the number of target events that one source event triggers directly, shrunk "
        "by the penalty; the q-value tests the edge. coef, its errors and the tests describe "
        "res.debiased, with no penalty or sign constraint"
    )
    if family.efficient:
        share = found.refitted.sum() / max(np.count_nonzero(found.fault == 0), 1)
        if share < 1:
            note += (
                f"; {1 - share:.0%} have too few events for the likelihood, and use least squares"
            )
    if fit.design.scales in ("chosen", "capped", "estimated"):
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


def _convergence(fit: Fit) -> Iterator[str]:
    if not fit.design.kernel_converged:
        yield "The kernel's parameters did not converge; start again from these values."
    if not fit.solver_converged:
        yield (
            f"The solver did not converge in {counted(fit.n_iter, 'iteration')}, so these numbers "
            "are not the optimum. Raise max_iter, or loosen tol."
        )
    unfinished = int((~fit.selection.table()["converged"].astype(bool)).sum())
    if unfinished:
        yield (
            f"{counted(unfinished, 'candidate')} of the search did not converge, so the choice of "
            "the penalty is less sure; see res.selection."
        )


def _stability(fit: Fit) -> Iterator[str]:
    radius = number(fit.parameters.radius)
    causes = "A trend, a cycle or a few large bursts, taken for excitation, often cause this."
    if fit.parameters.radius >= 1:
        node = central_node(fit.parameters.adjacency)
        yield (
            f"The fit is unstable: its spectral radius is {radius}, not below 1, so the fitted "
            f"process would explode. The strongest feedback runs through node "
            f"{show(fit.design.events.nodes[node])} "
            f"({counted(fit.design.events.counts[node], 'event')}). {causes}"
        )
    elif not fit.parameters.is_stable:
        yield (
            "The fit may be unstable: its spectral radius is below 1 only because negative "
            "weights offset positive ones."
        )
    elif fit.parameters.radius >= _NEARLY_UNSTABLE:
        yield f"The fit is close to critical, with a spectral radius of {radius}. {causes}"


def _emptiness(fit: Fit) -> Iterator[str]:
    if fit.parameters.reported.any():
        return
    if fit.is_theory:
        why = (
            "That is usual for fit_theory(): the constants that make its guarantee hold for any "
            "process put the penalty far above the actual noise, unless the data are very long. "
            "It is no evidence against edges; fit() tunes the penalty from the data."
        )
    elif "l1" in fit.selection.searched:
        why = (
            "No candidate with edges scored better than the baselines alone, at these time scales."
        )
    else:
        why = "No excitation at these time scales outweighs the penalty; l1='auto' tunes it."
    yield f"The network is empty. {why}"


def _baseline(fit: Fit) -> Iterator[str]:
    baseline = fit.design.spec.baseline
    if baseline is None:
        return
    facts = [
        "The baseline varies; res.baseline_at(times) gives it, and the oracle terms leave that out."
    ]
    if baseline.calendar.cycles and baseline.calendar.zone is not None:
        facts.append(f"Its cycles follow the wall clock of {baseline.calendar.zone}.")
    if n_held := baseline.count_held(fit.terms[fit.table.targets]):
        facts.append(f"For {counted(n_held, 'node')}, the limit that keeps it non-negative acts.")
    if not baseline.kept.all():
        first, more = baseline.encoder.names[baseline.kept.argmin()], int((~baseline.kept).sum())
        facts.append(
            f"Left out as repeating earlier terms: {counted(more, 'term')} (first: {first})."
        )
    yield " ".join(facts)


def _marks(fit: Fit) -> Iterator[str]:
    if fit.design.spec.marks:
        yield (
            "A marked kernel's coefficient is for one unit of the mark. Weights, stability, the "
            "penalty and the bounds are for an event with its source's mean mark."
        )


def _ties(fit: Fit) -> Iterator[str]:
    events = fit.design.events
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


def _windows(fit: Fit) -> Iterator[str]:
    events = fit.design.events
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


def _floor(fit: Fit) -> Iterator[str]:
    if n_raised := fit.n_raised:
        yield (
            f"For {counted(n_raised, 'node')} the baseline was shrunk away from zero, so that no "
            "later event is impossible; baseline_floor=0 gives the exact optimum."
        )


def _scales(fit: Fit) -> Iterator[str]:
    design = fit.design
    clock, scales = design.events.clock, fit.design.kernel.mean_delay
    if design.kernel_at_bound:
        yield (
            "An estimated kernel parameter ended on a bound: a time as short as the shortest gap "
            "or as long as the window, or an exponent of 1.01 or 20. The data do not pin it down."
        )
    if design.scales == "estimated" and not fit.parameters.reported.any():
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


def _factors(fit: Fit) -> Iterator[str]:
    scores = fit.selection.table().query("eligible == True").groupby(RANK)["score"].min()
    if fit.factors is None:
        if len(scores) > 1:
            yield f"Selection preferred this fit to a factored one of rank {scores.index[-1]}."
        return
    rank, note = len(fit.factors.loadings), ""
    if len(scores) > 1:
        rivals = "L1 alone" if fit.selection.skipped else "the convex program"
        margin = scores[0] - scores[rank]
        note = f"The factored fit won the selection, by {margin:,.0f} in score over {rivals}. "
    note += (
        "Factors make the problem non-convex, so this optimum is local; l1 applies to the sparse "
        "remainder, and rank=None fits the convex program."
    )
    if unused := rank - fit.rank:
        note += f" Zero, because the data have no use for them: {counted(unused, 'factor')}."
    yield note


def _search(fit: Fit) -> Iterator[str]:
    if fit.factors is not None:
        return
    for kind in (kind for kind in TUNABLE if kind.name in fit.selection.skipped):
        yield (
            f"A search over {kind.label} would be too costly with "
            f"{counted(len(fit.baseline), 'node')} and these kernels, so the fit took the cheaper "
            f"route of L1 alone. A number, such as {kind.name}=0.25, turns {kind.label} on."
        )


def _data(fit: Fit) -> Iterator[str]:
    events = fit.design.events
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
