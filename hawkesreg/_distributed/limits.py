"""What cannot be fitted without gathering the events. This module does not import Dask."""

from typing import Any

from .._data.source import Layout
from .._design.formula import Formula
from .._design.kernels import Basis


def check_distributed_model(kernel: Basis, refuser: str | None) -> None:
    """Refuse a model that cannot be fitted on a Dask DataFrame.

    `refuser` names the model if its loss needs more than the moments.
    """
    terms = [term.in_unit("s") for term in kernel.terms if not term.is_automatic]
    if refuser or kernel.has_latest or any(term.shared_decays is None for term in terms):
        what = refuser or f"{kernel!r}"
        raise ValueError(
            f"{what} needs the events in memory; a Dask DataFrame serves HawkesLS with Exp kernels "
            "that all pairs share. Pass data.compute() instead"
        )


def check_distributable(wanted: Formula, layout: Layout, exog: Any, refuser: str | None) -> None:
    """Refuse, before any pass over a Dask DataFrame, what needs the events in memory."""
    if not wanted.kernels:
        raise ValueError(
            "a formula without kernels needs the events in memory; pass data.compute()"
        )
    check_distributed_model(wanted.basis, refuser)
    needs = {
        "a baseline that varies": wanted.baseline,
        "a covariate or a regime in exog": exog is not None,
        "a mark": any(term.factors for term in wanted.kernels),
        "a choice of nodes": wanted.targets or any(term.sources for term in wanted.kernels),
        "ties='jitter'": layout.ties == "jitter",
    }
    for what, asked in needs.items():
        if asked:
            raise ValueError(f"{what} needs the events in memory; pass data.compute() instead")
