"""What cannot be fitted without gathering the events. This module does not import Dask."""

from typing import Any

from .._data.source import Layout
from .._design.formula import Formula
from .._design.kernels import Basis


def check_distributed_model(kernel: Basis, likelihood: bool) -> None:
    """Refuse a model that cannot be fitted on a Dask DataFrame."""
    terms = [term.in_unit("s") for term in kernel.terms if not term.is_automatic]
    if likelihood or any(term.shared_decays is None for term in terms):
        what = "HawkesMLE" if likelihood else f"{kernel!r}"
        raise ValueError(
            f"{what} needs the events in memory; a Dask DataFrame serves HawkesLS with Exp kernels "
            "that all pairs share. Pass data.compute() instead"
        )


def check_distributable(wanted: Formula, layout: Layout, exog: Any, likelihood: bool) -> None:
    """Refuse, before any pass over a Dask DataFrame, what needs the events in memory."""
    check_distributed_model(wanted.basis, likelihood)
    needs = {
        "a baseline that varies": wanted.baseline or exog is not None,
        "a mark": any(term.mark for term in wanted.kernels),
        "a choice of nodes": wanted.targets or any(term.sources for term in wanted.kernels),
        "ties='jitter'": layout.ties == "jitter",
    }
    for what, asked in needs.items():
        if asked:
            raise ValueError(f"{what} needs the events in memory; pass data.compute() instead")
