"""What a fit will cost, judged before it starts."""

from typing import Any

from .._data.log import EventLog
from .._design.kernels import Basis, add_up
from .._support.checks import counted
from .._support.memory import check_at_most, memory_limit, require_memory

# Operations in one ADMM step, above which a search over the trace norm takes minutes.
_MOST_SEARCHED_STEP = 5e7
# Automatic scales may give a small network this many features, at which a likelihood fit still
# takes seconds. Twelve scales a factor of 6 apart span over eight decades.
_AUTOMATIC_FEATURES, _MOST_SCALES = 200, 12
# A path of so many fits takes minutes even for a few nodes.
_MOST_FITS = 100_000


def check_path_length(name: str, value: Any) -> int:
    """Return the number of fits along a path."""
    return check_at_most(name, value, _MOST_FITS, "use fewer multipliers")


def most_scales(n_nodes: int, n_terms: int) -> int:
    """Return the cap on each of `n_terms` automatic terms; time and memory grow with its square."""
    least = 5 if n_nodes <= 100 else 3
    return min(max(_AUTOMATIC_FEATURES // (n_nodes * n_terms), least), _MOST_SCALES)


def trace_search_is_affordable(n_nodes: int, n_kernels: int, own_grams: bool) -> bool:
    """Whether ``trace="auto"`` should search.

    With three kernels, that is up to 156 nodes; or 47 if each target has its own Gram matrix,
    which is read from memory at every step.
    """
    return n_nodes**3 * (n_kernels**2 * (50 if own_grams else 1) + 4) <= _MOST_SEARCHED_STEP


def require_fit_memory(
    events: EventLog,
    kernel: Basis,
    *,
    n_terms: int,
    likelihood: bool,
    folds: bool = False,
    trace: bool = False,
    n_results: int = 1,
) -> None:
    """Refuse a fit that is too large, by counting its p x p and d x p arrays."""
    check_path_length("the number of fits in a path", n_results)
    n_nodes, n_events = len(events.nodes), events.nobs
    given = [term for term in kernel.terms if not term.is_automatic]
    n_kernels = sum(term.size for term in given)
    if n_automatic := len(kernel.terms) - len(given):
        n_kernels += n_automatic * most_scales(n_nodes, n_automatic)
    per_pair = any(term.mean_delay.ndim > 1 for term in given)
    squares, rows = (14.0, 60.0) if folds else (3.0, 5.5)
    if per_pair:
        squares *= n_nodes
    if trace:
        squares += (12 if folds else 4) * (n_nodes if per_pair or likelihood else 1)
        rows += 60 if folds else 20
    n_features = float(n_nodes) * n_kernels + n_terms
    size = 8 * n_features * (squares * n_features + (rows + 2 * n_results) * n_nodes)
    task = f"a fit with {counted(n_nodes, 'node')} and {counted(n_kernels, 'kernel')}"
    # Expanding thousands of kernels takes seconds, so what is too large already is refused first.
    if size <= memory_limit() and any(term.shared_decays is None for term in given):
        # The general pass sums every state, and every correlation with a table, by pair of nodes.
        expansion = add_up(given).expand(events.timeline.longest_lag())
        n_shapes = len(expansion.shapes)
        width = len(expansion.states) + n_shapes * (len(expansion.tables) + 3 * n_shapes)
        size += 8.0 * (2 if folds else 1) * width * n_nodes**2
    if 2 * n_results * n_nodes > squares * n_features + rows * n_nodes:
        advice = f"Most of that is for the {counted(n_results, 'result')}; use fewer multipliers."
    elif n_events < 3 * n_nodes:
        advice = (
            f"There are only {counted(n_events, 'event')}, so most nodes have one or two: "
            "is the node column an id?"
        )
    else:
        advice = "Merge or drop rare nodes, or use fewer kernels"
        advice += "; select='ebic' or a given l1 needs less." if folds else "."
    require_memory(size, task, advice)
