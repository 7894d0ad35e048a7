"""What a fit will cost, judged before it starts."""

from .._support.checks import counted
from .._support.memory import require_memory

# Operations in one ADMM step, above which a search over the trace norm takes minutes.
_MOST_SEARCHED_STEP = 5e7


def trace_search_is_affordable(n_nodes: int, n_kernels: int) -> bool:
    """Whether ``trace="auto"`` should search: up to 156 nodes with three kernels."""
    return n_nodes**3 * (n_kernels**2 + 4) <= _MOST_SEARCHED_STEP


def require_fit_memory(
    n_nodes: int,
    n_kernels: int,
    n_events: int,
    *,
    folds: bool = False,
    trace: bool = False,
    n_results: int = 1,
) -> None:
    """Refuse a fit that is too large, by counting its p x p and d x p arrays."""
    squares, rows = (14, 60) if folds else (4, 10)
    if trace:
        squares, rows = (squares + 12, rows + 60) if folds else (squares + 4, rows + 20)
    n_features = float(n_nodes) * n_kernels
    size = 8 * n_features * (squares * n_features + (rows + 2 * n_results) * n_nodes)
    if n_events < 3 * n_nodes:
        advice = (
            f"There are only {counted(n_events, 'event')}, so most nodes have one or two: "
            "is the node column an id?"
        )
    else:
        advice = "Merge or drop rare nodes, or use fewer kernels"
        advice += "; select='ebic' or a given l1 needs less." if folds else "."
    task = f"a fit with {counted(n_nodes, 'node')} and {counted(n_kernels, 'kernel')}"
    require_memory(size, task, advice)
