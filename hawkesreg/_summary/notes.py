"""The notes under a summary: how to read its numbers."""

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
from .._support.checks import counted
from .._theory.oracle import CONSTANT, PRINTED_CONSTANT, Complexity

_HEAVY_TIES = 0.05


def collect_notes(fit: Fit, family: Family, inference: Inference, fdr: float) -> list[str]:
    """Return the notes."""
    if fit.design.kernel.is_empty:
        about = ["The model has no kernels, so each node is a Poisson process."]
    else:
        about = [*_emptiness(fit), *_reading(fit), *_zero_weights(fit, inference, fdr)]
    notes = [
        *about,
        *family.notes(fit),
        *_least_squares(family, inference),
        *_untested(fit, inference),
        *_ties(fit),
        *_windows(fit),
        *_floor(fit),
        *_baseline(fit),
        *_marks(fit),
        *_latest(fit),
        *_regimes(fit),
        *_scales(fit),
        *_factors(fit),
        *_search(fit),
        *_data(fit),
    ]
    if fit.design.link.is_linear and not fit.design.kernel.is_empty:
        notes.append(oracle_note(fit.complexity) + family.remark_on_oracle(fit))
    return notes


def _reading(fit: Fit) -> Iterator[str]:
    link = fit.design.link
    radius = " The branching ratio is the spectral radius of the weights." * link.is_linear
    note = (
        f"A weight is {link.meaning}.{radius} The penalty shrinks weights, so the q-values and the "
        "coefficients describe res.debiased, which has no penalty or sign constraint. The term "
        "k1[a] is kernel k1 of source a."
    )
    if fit.kernel_errors is not None:
        note += " Standard errors allow for the estimated kernels."
    elif fit.design.scales in ("chosen", "capped", "estimated"):
        note += " Standard errors take the kernels as known."
    yield note


def _zero_weights(fit: Fit, inference: Inference, fdr: float) -> Iterator[str]:
    passing = inference.edges().discoveries(fdr)
    if n_zero := np.count_nonzero(~fit.parameters.tensor.any(axis=2).flat[passing]):
        yield (
            f"Significant, but with a weight of zero: {counted(int(n_zero), 'pair')}. The penalty "
            "drops an effect that adds little to prediction, or that a similar source can stand in "
            "for, whereas the test has no penalty. The column 'debiased' of res.edges() has the "
            "size of the effect, where that is identified."
        )


def _least_squares(family: Family, inference: Inference) -> Iterator[str]:
    found = inference.distribution
    n_tested = int(np.count_nonzero(found.fault == 0))
    if family.efficient and (n_rest := n_tested - int(found.refitted.sum())) > 0:
        yield (
            f"Of {counted(n_tested, 'debiased coefficient')}, {n_rest:,} come from least "
            "squares: the likelihood's standard errors need more events, or kernels less alike."
        )


def _untested(fit: Fit, inference: Inference) -> Iterator[str]:
    faults = fit.table.pick(inference.distribution.fault, 0)
    counts = np.bincount(faults.ravel(), minlength=len(FAULTS))
    reasons = [f"{counts[n]:,} ({FAULTS[n]})" for n in range(MASKED + 1, len(FAULTS)) if counts[n]]
    if reasons:
        yield f"Coefficients without a standard error, and so not tested: {', '.join(reasons)}."


def _latest(fit: Fit) -> Iterator[str]:
    kernel = fit.design.kernel
    if not kernel.has_latest:
        return
    note = (
        "A Last kernel acts only until the next event, so its weights and mean delay count only "
        "the part before that. It cannot explode, so the branching ratio and stability leave it "
        "out."
    )
    if fit.design.intercept and np.isinf(kernel.mean_delay[kernel.latest]).any():
        note += (
            " Its constants add up to the intercept, so only their differences are identified; "
            "'0 +' in the formula gives each a standard error."
        )
    yield note


def _regimes(fit: Fit) -> Iterator[str]:
    if fit.design.spec.regimes:
        yield (
            "A kernel with a regime follows exog at the time of its effect. Weights and the "
            "branching ratio average over the fitted events, so one regime alone may be unstable; "
            "res.params has each regime's coefficients."
        )


def _scales(fit: Fit) -> Iterator[str]:
    scales = fit.design.scales
    if scales == "estimated" and not fit.parameters.reported.any():
        yield "Without edges, the estimated kernel parameters mean nothing."
    if scales == "guessed":
        yield "No time scale clearly lowered the held-out loss, so the one shown is a guess."
    if scales == "capped":
        yield (
            "The search for time scales hit its cap: the data support more scales than a network "
            "of this size gets, so the closest were merged. Exp(scale=[...]) takes any number."
        )


def oracle_note(oracle: Complexity) -> str:
    """Say what the oracle bound does and does not promise."""
    note = (
        f"The oracle inequality covers HawkesLS.fit_theory() alone, with probability "
        f"{oracle.probability:.4g}. Its proof gives the constant {CONSTANT}; the paper prints "
        f"{PRINTED_CONSTANT}."
    )
    if math.isinf(oracle.kappa):
        note += (
            " kappa is infinite because the Gram matrix is singular: some term is zero throughout "
            "or repeats others, so its coefficients are not identified."
        )
    return note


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
    if not fit.design.link.is_linear or fit.design.kernel.is_empty:
        facts = ["The baseline varies; res.baseline_at(times) gives it."]
    if baseline.calendar.cycles and baseline.calendar.zone is not None:
        facts.append(f"Its cycles follow the wall clock of {baseline.calendar.zone}.")
    if fit.design.link.is_linear and (n_held := baseline.count_held(fit.terms[fit.table.targets])):
        facts.append(f"For {counted(n_held, 'node')}, the limit that keeps it non-negative acts.")
    if not baseline.kept.all():
        first, more = baseline.encoder.names[baseline.kept.argmin()], int((~baseline.kept).sum())
        facts.append(
            f"Left out as repeating earlier terms: {counted(more, 'term')} (first: {first})."
        )
    yield " ".join(facts)


def _marks(fit: Fit) -> Iterator[str]:
    spec = fit.design.spec
    if spec.marks:
        ones = (f"{mark.label} is 1 at {number(mark.reference, 6)}" for mark in spec.productive)
        unit = "; ".join(["one unit of the mark", *dict.fromkeys(ones)])
        yield (
            f"A marked kernel's coefficient is for {unit}. Weights, stability, the penalty and the "
            "bounds are for an event with its source's mean mark."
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
            "have no direction, and are not in the weights"
            + ("; res.simultaneous() tests for them." if fit.design.link.is_linear else ".")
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
