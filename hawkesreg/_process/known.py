"""The kernels and marks of a process whose parameters are given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import view_frame
from .._data.labels import match_rows
from .._data.log import EventLog
from .._data.source import Layout
from .._data.windows import Observed
from .._design.expressions import Factor
from .._design.formula import Formula, KernelTerm, parse_formula
from .._design.kernels import Basis, check_kernel
from .._design.learning import learn_terms
from .._design.spec import ModelSpec
from .._support.checks import show
from .._support.memory import require_memory
from .._support.quoting import alias


def _pool(marks: Any, nodes: pd.Index) -> pd.DataFrame:
    """Return a table of events, at made-up times, from which each node draws its marks."""
    if isinstance(marks, pd.Series | np.ndarray | list | tuple):
        if np.ndim(marks) != 1:
            raise ValueError(f"marks must be a table or one column, not of shape {np.shape(marks)}")
        marks = pd.Series(marks, name=getattr(marks, "name", None) or "mark").to_frame()
    table = view_frame(marks, "marks").drop(columns="time", errors="ignore")
    if "node" in table:
        codes = match_rows(table["node"], nodes, "the column node of marks")
    else:
        require_memory(200.0 * len(table) * len(nodes), "marks for every node", "Give fewer rows.")
        table, codes = pd.concat([table] * len(nodes)), np.repeat(np.arange(len(nodes)), len(table))
    if (codes < 0).any():
        raise ValueError(f"marks has the unknown node {show(table['node'].iloc[codes.argmin()])}")
    if not (counts := np.bincount(codes, minlength=len(nodes))).all():
        raise ValueError(f"marks has no row for node {show(nodes[counts.argmin()])}")
    labels = pd.Categorical.from_codes(codes, nodes)
    return table.reset_index(drop=True).assign(node=labels, time=np.arange(len(table)) + 1.0)


def _wanted(kernel: Any, columns: list[Any], scope: Mapping[str, Any]) -> Formula:
    if isinstance(kernel, str):
        if "~" in kernel:
            raise ValueError(f"kernel={kernel!r} must be only the right side of a formula")
        wanted = parse_formula(f"node ~ {kernel}", scope, implicit=True)
        if wanted.baseline or not wanted.intercept or not wanted.kernels:
            raise ValueError(f"kernel={kernel!r} must be a sum of kernels, and nothing else")
        if any(term.sources is not None for term in wanted.kernels):
            raise ValueError(f"kernel={kernel!r} chooses sources; put zeros in tensor instead")
        return wanted
    if len(columns) != 1:
        raise ValueError(
            "marks has several columns, so kernel must say how to use them, as in "
            "kernel='Exp(decay=1):size'"
        )
    name = str(columns[0])
    factor = Factor(name if name.isidentifier() else alias(name), lookup=True)
    return Formula("node", None, [KernelTerm(kernel, None, (factor,))], [], {}, True)


def read_kernel(
    kernel: Any, marks: Any, nodes: pd.Index, scope: Mapping[str, Any]
) -> tuple[Basis, ModelSpec, EventLog | None]:
    """Return the kernels, what reads the marks of new rows, and the events to draw marks from."""
    if marks is None and not isinstance(kernel, str):
        return check_kernel(kernel, len(nodes), "s"), ModelSpec.plain(len(nodes)), None
    table = _pool(pd.DataFrame(index=[0]) if marks is None else marks, nodes)
    wanted = _wanted(kernel, [name for name in table if name not in ("time", "node")], scope)
    if any(term.factors for term in wanted.kernels) != (marks is not None):
        raise ValueError(
            f"kernel={kernel!r} reads columns of the events, so it needs marks= to draw them from"
            if marks is None
            else f"marks is given, but no term of kernel={kernel!r} uses it"
        )
    layout = Layout(ties="strict")
    events, _, basis, spec = learn_terms(wanted, table, layout, Observed(start=0.0), None, scope)
    return basis, spec, events if spec.marks else None
