"""The tables of ``summary()``."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from .._data.clock import Clock
from .._data.display import per_unit, percent, printable, unit_name
from .._data.labels import as_text
from .._data.wording import number, span
from .._estimation.fit import Fit
from .._families.family import Family
from .._inference.edges import Edges
from .._inference.inference import Inference
from .._inference.pairs import critical_value, upper_tail
from .._penalties import PENALTIES
from .._support.arrays import Floats
from .._support.checks import counted
from .._theory.oracle import CONSTANT, Complexity
from .layout import abridge
from .notes import collect_notes, oracle_note
from .render import Report, Table
from .warnings import collect_warnings, is_unstable

_CRITERIA = {"cv": "cross-validation", "ebic": "EBIC"}
_ORIGINS = {
    "given": "as given",
    "chosen": "with time scales chosen from the data",
    "capped": "with time scales chosen from the data",
    "guessed": "with a guessed time scale",
    "estimated": "with estimated parameters",
}
_MOST_KERNEL_ROWS = 12
_LONGEST_TITLE = 400
# A rate or a length of time is positive, so its interval is symmetric in the logarithm.
_LOG_SCALE = ("decay", "cutoff")


def summarize(
    fit: Fit, family: Family, inference: Inference, max_rows: int, alpha: float
) -> Report:
    """Return the whole summary."""
    header, baselines = _header(fit, family, inference, alpha), _baselines(fit, max_rows)
    coefficients = _coefficients(fit, inference, max_rows, alpha)
    tables = [header, baselines, coefficients]
    if not fit.design.kernel.is_empty:
        tables = [
            header,
            _kernels(fit, max(max_rows, _MOST_KERNEL_ROWS)),
            *_kernel_parameters(fit, alpha),
            baselines,
            *_factors(fit, max_rows),
            _edges(fit, inference.edges(), max_rows, alpha),
            coefficients,
            _penalty(fit),
            _bounds(fit),
        ]
        tables += [_oracle(fit.complexity)] if fit.design.link.is_linear else []
    about = fit, family, inference, alpha
    return Report(tables, collect_notes(*about), collect_warnings(*about))


def summarize_oracle(oracle: Complexity) -> Report:
    """Return the summary of the oracle complexity alone."""
    return Report([_oracle(oracle)], [oracle_note(oracle)])


def _shown(count: int, total: int, which: str, rest: str) -> str:
    return "" if count >= total else f": {count} of {total:,}, the {which}; see {rest}"


def _known(value: float, digits: int = 4) -> str:
    return "n/a" if np.isnan(value) else number(value, digits)


def _time_unit(clock: Clock) -> str:
    return "" if clock.kind == "number" else f" (time unit: {unit_name(clock)})"


def _structure(fit: Fit) -> str:
    if fit.factors is not None:
        return f"factored, rank {len(fit.factors.loadings):,}"
    parts = ["sparse"] * bool(fit.strength["l1"]) + ["trace norm"] * bool(fit.strength["trace"])
    return ", ".join(parts) or "unpenalized"


def _network_facts(fit: Fit, inference: Inference, alpha: float) -> list[tuple[str, str]]:
    if fit.design.kernel.is_empty:
        return [("Kernels:", "none")]
    process, link, linked = fit.parameters, fit.design.link, fit.parameters.reported.any(axis=2)
    stable = "yes" if process.is_stable else "no" if is_unstable(process) else "not proven"
    return [
        ("Non-zero weights:", f"{linked.sum():,} of {linked.size:,}"),
        (f"Edges at FDR {alpha:g}:", f"{len(inference.edges().discoveries(alpha)):,}"),
        ("Rank:", f"{fit.rank:,}"),
        ("Branching ratio:", number(process.radius)) if link.is_linear else ("Link:", link.name),
        ("Stable:", stable),
    ]


def _header(fit: Fit, family: Family, inference: Inference, alpha: float) -> Table:
    design, events = fit.design, fit.design.events
    windows, census, (start, end) = events.windows, events.census, events.extent
    ends = windows.start.stamps[windows.opens], windows.end.stamps[windows.closes]
    same = not any(map(np.ptp, ends))
    left = [
        ("Nodes:", f"{len(events.nodes):,}"),
        ("Events:", f"{fit.nobs:,}"),
        ("Groups:", "1" if events.groups is None else f"{len(events.groups):,}"),
        ("Start:" if same else "Earliest start:", start),
        ("End:" if same else "Latest end:", end),
        ("Observed time:", span(events.duration, events.clock)),
        ("Events before, after:", f"{census.n_history:,}, {census.n_late:,}"),
        ("Ties:", events.ties),
        ("Covariance type:", fit.options.cov_type),
        ("Structure:", _structure(fit)),
    ]
    right = [
        *_network_facts(fit, inference, alpha),
        ("Objective:", number(fit.objective, 6)),
        ("Solver:", f"{fit.solver}, {counted(fit.n_iter, 'step')}"),
        ("Tick:", span(events.resolution, events.clock) if events.resolution else "none"),
        ("Converged:", "yes" if fit.converged else "NO"),
        ("Optimum:", "global" if fit.factors is None else "local"),
    ]
    title = family.title + (f": {design.formula}" if design.formula else "")
    rows = [(*a, *b) for a, b in zip_longest(left, right, fillvalue=("", ""))]
    title = abridge(printable(" ".join(title.split())), _LONGEST_TITLE)
    return Table(title, [], [*rows, *family.summary_rows(fit)], "lrlr")


def _kernels(fit: Fit, max_rows: int) -> Table:
    clock, kernel = fit.design.events.clock, fit.design.kernel
    triggered = np.abs(fit.triggered).sum(axis=(0, 1))
    shares = triggered / triggered.sum() if triggered.any() else triggered * np.nan
    nonzero = np.count_nonzero(fit.parameters.reported, axis=(0, 1))
    delays, names = fit.design.typical_delays.reshape(-1, len(shares)), kernel.distinct_names()
    rows = [
        (
            f"k{k + 1}: {names[k]}",
            _span_range(delays[:, k], clock),
            f"{nonzero[k]:,}",
            percent(shares[k]),
        )
        for k in np.sort(np.argsort(-triggered, kind="stable")[:max_rows])
    ]
    title = f"Kernels, {_ORIGINS[fit.design.scales]}{_time_unit(clock)}"
    title += _shown(len(rows), len(shares), "largest", "res.kernel")
    return Table(title, ["kernel", "mean delay", "coefficients", "share of effect"], rows, "lrrr")


def _kernel_parameters(fit: Fit, alpha: float) -> Iterator[Table]:
    if fit.design.scales != "estimated":
        return
    table, width = fit.kernel_table(), critical_value(alpha, np.inf)
    kernels = [f"k{parameter.kernel + 1}" for parameter in fit.design.kernel.parameters()]
    terms, rows = [*kernels, *table["term"][len(kernels) :]], []
    for term, (_, name, value, error) in zip(terms, table.itertuples(index=False), strict=True):
        reach = np.array([-width, width]) * error
        with np.errstate(over="ignore"):
            ends = value * np.exp(reach / value) if name in _LOG_SCALE else value + reach
        rows.append((term, name, number(value, 6), *map(_known, (error, *ends))))
    headers = ["term", "parameter", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    yield Table("Estimated parameters of the kernels", headers, rows, "llrrrr")


def _span_range(lengths: Floats, clock: Clock) -> str:
    low, high = span(lengths.min(), clock), span(lengths.max(), clock)
    return low if low == high else f"{low} to {high}"


def _baselines(fit: Fit, max_rows: int) -> Table:
    events, baseline = fit.design.events, fit.baseline
    counts = events.counts
    rates, link = counts / events.duration, fit.design.link
    at_rest = link.rates(baseline)
    listed = fit.table.targets
    if len(listed) > max_rows:
        listed = listed[np.argsort(-counts[listed], kind="stable")[:max_rows]]
    rows = [
        (
            str(fit.design.events.nodes[j]),
            f"{counts[j]:,}",
            number(rates[j]),
            number(baseline[j]),
            percent(baseline[j] / rates[j] if counts[j] else np.nan)
            if link.is_linear
            else number(at_rest[j]),
        )
        for j in listed
    ]
    title = "Baselines" if fit.design.spec.baseline is None else "Mean baselines"
    title += f", {'' if link.is_linear else 'with rates '}{per_unit(events.clock)}"
    title += _shown(len(rows), len(fit.table.targets), "busiest", "res.baseline")
    own = ["baseline", "baseline / rate"]
    if not link.is_linear:
        own = ["baseline predictor", "rate at the baseline"]
    return Table(title, ["node", "events", "rate", *own], rows, "nrrrr")


def _factors(fit: Fit, max_rows: int) -> Iterator[Table]:
    if (factors := fit.factor_summary) is None:
        return
    labels, rows = as_text(fit.design.events.nodes), []
    for k, triggered in enumerate(factors.triggered[:max_rows]):
        sides = factors.sources[:, k] * fit.design.events.counts, factors.targets[:, k]
        counts = [f"{np.count_nonzero(side):,}" for side in sides]
        leaders = [labels[side.argmax()] if side.any() else "" for side in sides]
        rows.append((str(k), *counts, *leaders, number(triggered, 3)))
    title = "Factors" + _shown(len(rows), len(factors.triggered), "largest", "res.factors")
    headers = ["factor", "sources", "targets", "main source", "main target", "events triggered"]
    yield Table(title, headers, rows, "lrrnnr")


def _probability(value: float) -> str:
    if np.isnan(value):
        return "n/a"
    return "<1e-99" if value < 1e-99 else f"{value:.3f}" if value >= 5e-4 else f"{value:.0e}"


def _edges(fit: Fit, edges: Edges, max_rows: int, alpha: float) -> Table:
    """List the discoveries by weight; then, if there is room, the other non-zero weights."""
    events, weights = fit.design.events, fit.parameters.adjacency
    linear, triggered = fit.design.link.is_linear, fit.triggered
    qvalues, labels = edges.tests.qvalue, as_text(fit.design.events.nodes)
    pairs = np.union1d(edges.discoveries(alpha), np.flatnonzero(fit.parameters.tensor.any(axis=2)))
    order = np.lexsort((-np.abs(weights.flat[pairs]), ~(qvalues.flat[pairs] <= alpha)))
    targets, sources = np.divmod(pairs[order[:max_rows]], len(weights))
    rows = [
        (
            labels[s],
            labels[j],
            number(weights[j, s]),
            "" if np.isnan(delay) else span(delay, events.clock),
            number(triggered[j, s].sum(), 3) if linear else _probability(edges.tests.pvalue[j, s]),
            _probability(qvalues[j, s]),
        )
        for j, s, delay in zip(targets, sources, edges.mean_delays(targets, sources), strict=True)
    ]
    title = "Edges, significant ones first" + _shown(
        len(rows), len(pairs), "strongest", "res.edges()"
    )
    headers = [
        "source",
        "target",
        "weight",
        "mean delay",
        "events triggered" if linear else "p-value",
        "q-value",
    ]
    return Table(title, headers, rows or [("(none)", "", "", "", "", "")], "nnrrrr")


def _coefficients(fit: Fit, inference: Inference, max_rows: int, alpha: float) -> Table:
    found, table = inference.distribution, fit.table
    estimates = table.reported(found.estimate)
    errors = inference.errors
    listed = np.arange(estimates.size)
    if len(listed) > max_rows:
        # That baselines are not zero is no news, so only untested terms come after them.
        sizes = np.abs(estimates / errors)
        sizes = np.nan_to_num(np.where(table.names == "Intercept", -1 / (1 + sizes), sizes), nan=-2)
        listed = np.argpartition(-sizes.ravel(), max_rows)[:max_rows]
        listed = listed[np.lexsort((listed, -sizes.flat[listed]))]
    width, labels, rows = (
        critical_value(alpha, found.df),
        as_text(fit.design.events.nodes[table.targets]),
        [],
    )
    for j, term in zip(*np.divmod(listed, len(table.names)), strict=True):
        estimate, error = estimates[j, term], errors[j, term]
        rows.append(
            (
                labels[j],
                table.short_names[term],
                _known(estimate, 3),
                _known(error, 3),
                "n/a" if np.isnan(estimate / error) else f"{estimate / error:.2f}",
                _probability(2 * float(upper_tail(abs(estimate / error), found.df))),
                _known(estimate - width * error, 3),
                _known(estimate + width * error, 3),
            )
        )
    title = "Debiased coefficients"
    title += _shown(len(rows), estimates.size, "most significant", "res.summary_frame()")
    z = "z" if np.isinf(found.df) else "t"
    headers = ["target", "term", "coef", "std err", z, f"P>|{z}|"]
    return Table(title, [*headers, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], rows, "nnrrrrrr")


def _spread(values: Any) -> list[str]:
    return [number(value, 3) for value in np.quantile(values, [0, 0.5, 1])]


def _penalty(fit: Fit) -> Table:
    selection, weights = fit.selection, fit.reported_weights

    def origin(name: str) -> str:
        if name in selection.searched:
            return _CRITERIA[selection.criterion or ""]
        if name in selection.skipped:
            return "not searched"
        return "theory" if fit.is_theory else "fixed"

    rows = [
        (
            kind.name,
            number(fit.strength[kind.name]),
            origin(kind.name),
            *_spread(weights[kind.field]),
        )
        for kind in PENALTIES
    ]
    headers = ["term", "multiplier", "set by", "least weight", "median", "greatest"]
    return Table(f"Penalty, with {fit.options.scheme} weights", headers, rows, "lrrrrr")


def _bounds(fit: Fit) -> Table:
    bounds = fit.bounds
    rows = [
        ("baseline, |M_j| / T", *_spread(bounds.baseline)),
        ("entry, |Z_jsk| / T", *_spread(bounds.entry)),
        ("operator, ||Z|| / T", *_spread(bounds.operator)),
    ]
    title = (
        f"Concentration bounds on the noise, with probability {bounds.probability:.4g} "
        f"(x = {bounds.x:.3g})"
    )
    return Table(title, ["noise", "least", "median", "greatest"], rows, "lrrr")


def _oracle(oracle: Complexity) -> Table:
    rows = [
        ("baseline: sum of w^2", f"{oracle.baseline_sparsity:,} non-zero", oracle.baseline_term),
        ("sparsity: sum of W^2", f"{oracle.sparsity:,} non-zero", oracle.l1_term),
        ("rank: tau^2 x rank", f"rank {oracle.rank:,}", oracle.trace_term),
        ("kappa, at most", "", oracle.kappa),
        (f"bound: {CONSTANT} kappa^2 x the three terms", "", oracle.bound),
    ]
    return Table(
        "Oracle complexity, plug-in values at the fitted support",
        ["term", "size", "value"],
        [(term, size, number(value)) for term, size, value in rows],
        "lrr",
    )
