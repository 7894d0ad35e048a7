"""What a fit will cost in memory, judged before it starts."""

from dataclasses import dataclass
from typing import Any

from .._design.design import Design
from .._design.kernels import add_up
from .._families.family import Family
from .._selection.scales import most_scales
from .._support.checks import counted
from .._support.memory import check_at_most, memory_limit, require_memory

# A path of so many fits takes minutes even for a few nodes.
_MOST_FITS = 100_000

# How many p x p arrays, and how many d x p arrays, a fit holds at its peak.
# A single fit has the moments, the Gram matrix and a product; and two sums, the linear term, the
# weights, the estimate, and some masks.
_SINGLE = 3.0, 5.5
# Cross-validation has a Gram matrix to fit and one to score in each of five folds, beside those of
# the whole; and in each fold about twelve of the others, with two stages of three estimates.
_FOLDS = 14.0, 60.0
# ADMM adds two inverses and their factors; and two copies, their duals, their earlier values, their
# bounds and the temporaries of a step. Cross-validation keeps about three solves' worth.
_ADMM, _ADMM_IN_FOLDS = (4, 20), 3
# Factors add a Cholesky factor; and two states, a step's product, its loss and its weights. Those
# of the folds take their turns in the room that the search's estimates leave.
_FACTORS = 1.0, 14.0
# Each result of a path keeps its coefficients and its weights.
_PER_RESULT = 2


def check_path_length(name: str, value: Any) -> int:
    """Return the number of fits along a path."""
    return check_at_most(name, value, _MOST_FITS, "use fewer multipliers")


@dataclass(frozen=True)
class Needs:
    """What a call does, beyond a single fit with separable penalties."""

    folds: bool = False
    admm: bool = False
    factors: bool = False
    n_results: int = 1


def fits_in_memory(design: Design, family: Family, needs: Needs) -> bool:
    """Whether `require_fit_memory` would let a fit start."""
    return _estimate(design, family, needs)[0] <= memory_limit()


def require_fit_memory(design: Design, family: Family, needs: Needs) -> None:
    """Refuse a fit that is too large."""
    check_path_length("the number of fits in a path", needs.n_results)
    require_memory(*_estimate(design, family, needs))


def _estimate(design: Design, family: Family, needs: Needs) -> tuple[float, str, str]:
    """Count a fit's p x p and d x p arrays. Return its bytes, its name and advice on its size."""
    folds, n_results = needs.folds, needs.n_results
    events, terms, baseline = design.events, design.kernel.terms, design.spec.baseline
    n_nodes, given = len(events.nodes), [term for term in terms if not term.is_automatic]
    n_kernels = sum(term.size for term in given)
    if n_automatic := len(terms) - len(given):
        n_kernels += n_automatic * most_scales(n_nodes, n_automatic)
    per_pair = any(term.mean_delay.ndim > 1 for term in given)
    squares, rows = _FOLDS if folds else _SINGLE
    squares *= n_nodes if per_pair else 1
    if needs.factors:
        squares, rows = squares + _FACTORS[0], rows + _FACTORS[1]
    if needs.admm:
        solves = _ADMM_IN_FOLDS if folds else 1
        squares += solves * _ADMM[0] * (n_nodes if per_pair or not family.from_moments else 1)
        rows += solves * _ADMM[1]
    n_features = float(n_nodes) * n_kernels + (0 if baseline is None else len(baseline.cone))
    for_fit, for_results = squares * n_features + rows * n_nodes, _PER_RESULT * n_results * n_nodes
    size = 8 * n_features * (for_fit + for_results)
    task = f"a fit with {counted(n_nodes, 'node')} and {counted(n_kernels, 'kernel')}"
    # Expanding thousands of kernels takes seconds, so what is too large already is refused first.
    general = design.kernel.is_convolution and any(term.shared_decays is None for term in given)
    if size <= memory_limit() and general:
        # For each pair of nodes, the general pass sums every state, the correlation of every shape
        # with every table, and three products of two shapes. Two folds are summed at a time.
        expansion = add_up(given).expand(events.timeline.longest_lag())
        n_shapes = len(expansion.shapes)
        width = len(expansion.states) + n_shapes * (len(expansion.tables) + 3 * n_shapes)
        size += 8.0 * (2 if folds else 1) * width * n_nodes**2
    if for_results > for_fit:
        advice = f"Most of that is for the {counted(n_results, 'result')}; use fewer multipliers."
    elif events.nobs < 3 * n_nodes:
        advice = (
            f"There are only {counted(events.nobs, 'event')}, so most nodes have one or two: "
            "is the node column an id?"
        )
    else:
        advice = "Merge or drop rare nodes, or use fewer kernels"
        advice += "; a given l1 needs less." if folds or needs.factors else "."
    return size, task, advice
