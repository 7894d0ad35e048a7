"""The warnings above a summary: what a reader should act on before trusting its numbers."""

from collections.abc import Iterator

import numpy as np

from .._data.wording import number, span
from .._estimation.fit import Fit
from .._families.family import Family
from .._inference.inference import Inference
from .._process.parameters import Parameters
from .._support.checks import counted, show
from .._support.linalg import central_node, spectral_radius

_NEARLY_UNSTABLE = 0.95
# From this share of the fitted effects on, those at lags that the data never reach get a warning.
_MOST_UNOBSERVED = 0.05


def collect_warnings(fit: Fit, family: Family, inference: Inference, fdr: float) -> list[str]:
    """Return the warnings, the gravest first."""
    unobserved = list(_unobserved(fit))
    return [
        *fit.design.events.doubts,
        *_convergence(fit),
        *unobserved,
        *_stability(fit, extrapolated=bool(unobserved)),
        *_kernels(fit),
        *_hidden_input(inference, fdr),
        *family.warnings(fit),
    ]


def _hidden_input(inference: Inference, fdr: float) -> Iterator[str]:
    if inference.suspects_input(fdr):
        yield (
            "Many significant edges form a dense block of low rank. A hidden common input leaves "
            "such a trace, and so does a real community; the data cannot tell which. "
            f"res.edges(fdr={fdr:g}, hidden='auto') tests each pair against such inputs."
        )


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


def _unobserved(fit: Fit) -> Iterator[str]:
    events, kernel, effects = fit.design.events, fit.design.kernel, fit.parameters.effects
    longest = events.timeline.longest_lag() if events.in_memory else events.durations.max()
    beyond = np.zeros(effects.shape)
    for k, delay in enumerate(kernel.delays()):
        if not kernel.latest[k]:
            beyond[..., k] = delay.survival(np.atleast_1d(longest / delay.scale))
    sizes = np.abs(effects) * events.counts[:, None]
    if not (share := np.vdot(sizes, beyond) / (sizes.sum() or 1.0)) >= _MOST_UNOBSERVED:
        return
    note = (
        f"{share:.0%} of the fitted effects lie at lags beyond {span(longest, events.clock)}, "
        "which were never observed, so the weights are extrapolated."
    )
    if fit.design.link.is_linear:
        seen = spectral_radius((effects * (1 - beyond))[..., ~kernel.latest].sum(axis=2))
        note += (
            f" So is the branching ratio of {number(fit.parameters.radius)}: up to that lag it is "
            f"{number(seen)}. The counts of triggered events are those within the windows."
        )
    yield note + " Check the time unit; support= cuts a PowerLaw off at a lag of your choice."


def is_unstable(process: Parameters) -> bool:
    """Whether the spectral radius says that a process explodes."""
    return process.link.is_linear and process.radius >= 1


def _stability(fit: Fit, *, extrapolated: bool) -> Iterator[str]:
    process, events, radius = fit.parameters, fit.design.events, number(fit.parameters.radius)
    causes = "A trend, a cycle or a few large bursts, taken for excitation, often cause this."
    if extrapolated:
        causes = "The branching ratio rests on the extrapolation above."
    if is_unstable(process):
        node = central_node(process.adjacency)
        yield (
            f"The fit is unstable: its branching ratio (spectral radius) is {radius}, not below 1, "
            f"so the fitted process would explode. The strongest feedback runs through node "
            f"{show(events.nodes[node])} ({counted(events.counts[node], 'event')}). {causes}"
        )
    elif not process.link.is_linear:
        return
    elif process.spec.regimes and process.regime_radius >= 1:
        yield (
            f"The fit may be unstable: its branching ratio of {radius} is an average over the "
            f"regimes, and reaches {number(process.regime_radius)} in the most excitable one."
        )
    elif not process.is_stable:
        yield (
            "The fit may be unstable: its branching ratio is below 1 only because negative "
            "weights offset positive ones."
        )
    elif process.radius >= _NEARLY_UNSTABLE:
        yield f"The fit is close to critical, with a branching ratio of {radius}. {causes}"


def _kernels(fit: Fit) -> Iterator[str]:
    design = fit.design
    if design.kernel_at_bound:
        yield (
            "An estimated kernel parameter ended on a bound, so the data do not pin it down: a "
            "time as short as the shortest gap or as long as the window, or an extreme exponent. "
            "A PowerLaw needs support= for an exponent below 1.01."
        )
    if design.scales != "given" or design.kernel.is_empty:
        return
    clock, fastest = design.events.clock, design.kernel.mean_delay.min()
    gap = design.events.census.shortest_gaps.min(initial=np.inf)
    if fastest < gap / 2 < np.inf:
        yield (
            f"A kernel of mean delay {span(fastest, clock)} is faster than the shortest gap "
            f"between events, {span(gap, clock)}, so it sees little. Check the time unit."
        )
    slowest, longest = design.typical_delays.max(), design.events.durations.max()
    if longest < slowest < np.inf:
        yield (
            f"A kernel of mean delay {span(slowest, clock)} outlasts the window, "
            f"{span(longest, clock)}, so its weights are extrapolated. Check the time unit."
        )
