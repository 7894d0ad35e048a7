"""The tables of ``summary()``."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.clock import Clock
from .._data.labels import as_text
from .._data.wording import number, span
from .._inference.pairs import critical_value, upper_tail
from .._support.arrays import Floats
from .._support.checks import counted
from .._theory.oracle import CONSTANT, Complexity
from .notes import collect_notes, oracle_note
from .render import Report, Table
from .wording import per_unit, percent

if TYPE_CHECKING:
    from .results import HawkesResults

_CRITERIA = {"cv": "cross-validation", "ebic": "EBIC"}
_ORIGINS = {
    "given": "as given",
    "chosen": "with time scales chosen from the data",
    "capped": "with time scales chosen from the data",
    "guessed": "with a guessed time scale",
    "estimated": "with estimated parameters",
}
_MOST_KERNEL_ROWS = 8


def summarize(res: "HawkesResults", max_rows: int, alpha: float) -> Report:
    """Return the whole summary."""
    tables = [
        _header(res, alpha),
        _kernels(res, max(max_rows, _MOST_KERNEL_ROWS)),
        _baselines(res, max_rows),
        _edges(res, max_rows, alpha),
        _coefficients(res, max_rows, alpha),
        _penalty(res),
        _bounds(res),
        _oracle(res.oracle),
    ]
    return Report(tables, collect_notes(res))


def summarize_oracle(oracle: Complexity) -> Report:
    """Return the summary of the oracle complexity alone."""
    return Report([_oracle(oracle)], [oracle_note(oracle)])


def _shown(count: int, total: int, which: str, rest: str) -> str:
    return "" if count >= total else f": the {count} {which} of {total:,}; all are in {rest}"


def _header(res: "HawkesResults", alpha: float) -> Table:
    design, outcome = res._design, res._outcome
    events, (start, end) = design.events, design.events.extent
    windows = events.windows
    ends = windows.start.stamps[windows.opens], windows.end.stamps[windows.closes]
    same = not any(map(np.ptp, ends))
    n_nodes, n_history, n_late = len(res.nodes), events.census.n_history, events.census.n_late
    left = [
        ("Nodes:", f"{n_nodes:,}"),
        ("Events:", f"{res.nobs:,}"),
        ("Groups:", "1" if events.groups is None else f"{len(events.groups):,}"),
        ("Start:" if same else "Earliest start:", start),
        ("End:" if same else "Latest end:", end),
        ("Observed time:", span(events.duration, events.clock)),
        ("Events before, after:", f"{n_history:,}, {n_late:,}"),
        ("Ties:", events.ties),
        ("Covariance type:", res.cov_type),
    ]
    right = [
        ("Non-zero weights:", f"{res.tensor.any(axis=2).sum():,} of {res.adjacency.size:,}"),
        (f"Edges at FDR {alpha:g}:", f"{len(res._discoveries(alpha)):,}"),
        ("Rank:", f"{res.rank:,}"),
        ("Spectral radius:", number(res.spectral_radius)),
        ("Stable:", "yes" if res.is_stable() else "no" if res.spectral_radius >= 1 else "unsure"),
        ("Objective:", number(res.objective, 6)),
        ("Solver:", f"{outcome.solver}, {counted(res.n_iter, 'step')}"),
        ("Tick:", span(events.resolution, events.clock) if events.resolution else "none"),
        ("Converged:", "yes" if res.converged else "NO"),
    ]
    if design.likelihood:
        left += [("Log-likelihood:", f"{res.llf:,.1f}"), ("Parameters:", f"{res.df_model:,}")]
        right += [("AIC:", f"{res.aic:,.1f}"), ("BIC:", f"{res.bic:,.1f}")]
    title = "Hawkes maximum likelihood" if design.likelihood else "Hawkes least squares"
    title += f": {design.formula}" if design.formula else ""
    rows = [(*a, *b) for a, b in zip(left, right, strict=True)]
    return Table(textwrap.shorten(title, 88, placeholder=" ..."), [], rows, "lrlr")


def _kernels(res: "HawkesResults", max_rows: int) -> Table:
    clock, kernel = res._design.events.clock, res._design.kernel
    triggered = np.abs(res._parameters.tensor).sum(axis=0).T @ res._design.events.counts
    shares = triggered / triggered.sum() if triggered.any() else triggered * np.nan
    nonzero = np.count_nonzero(res.tensor, axis=(0, 1))
    delays = kernel.mean_delay.reshape(-1, len(shares))
    rows = [
        (
            f"k{k + 1}: {name}",
            _span_range(delays[:, k], clock),
            f"{nonzero[k]:,}",
            percent(shares[k]),
        )
        for k, name in enumerate(kernel.distinct_names()[:max_rows])
    ]
    title = f"Kernels, {_ORIGINS[res._design.scales]}"
    title += _shown(len(rows), len(shares), "first", "res.kernel")
    return Table(title, ["kernel", "mean delay", "coefficients", "share of effect"], rows, "lrrr")


def _span_range(lengths: Floats, clock: Clock) -> str:
    low, high = span(lengths.min(), clock), span(lengths.max(), clock)
    return low if low == high else f"{low} to {high}"


def _baselines(res: "HawkesResults", max_rows: int) -> Table:
    events, baseline = res._design.events, res._outcome.baseline
    counts = events.counts
    rates = counts / events.duration
    listed = res._table.targets
    if len(listed) > max_rows:
        listed = listed[np.argsort(-counts[listed], kind="stable")[:max_rows]]
    rows = [
        (
            str(res.nodes[j]),
            f"{counts[j]:,}",
            number(rates[j]),
            number(baseline[j]),
            percent(baseline[j] / rates[j] if counts[j] else np.nan),
        )
        for j in listed
    ]
    title = "Baselines" if res._design.recipe.baseline is None else "Mean baselines"
    title += f", {per_unit(events.clock)}"
    title += _shown(len(rows), len(res.targets), "busiest", "res.baseline")
    return Table(title, ["node", "events", "rate", "baseline", "baseline / rate"], rows, "lrrrr")


def _probability(value: float) -> str:
    return "<1e-99" if value < 1e-99 else f"{value:.3f}" if value >= 5e-4 else f"{value:.0e}"


def _edges(res: "HawkesResults", max_rows: int, alpha: float) -> Table:
    """List the discoveries by weight; then, if there is room, the other non-zero weights."""
    events, weights = res._design.events, res._parameters.tensor.sum(axis=2)
    qvalues, labels = res._pair_tests.qvalue, as_text(res.nodes)
    pairs = np.union1d(res._discoveries(alpha), np.flatnonzero(res._parameters.tensor.any(axis=2)))
    order = np.lexsort((-np.abs(weights.flat[pairs]), ~(qvalues.flat[pairs] <= alpha)))
    targets, sources = np.divmod(pairs[order[:max_rows]], len(weights))
    rows = [
        (
            labels[s],
            labels[j],
            number(weights[j, s]),
            "" if np.isnan(delay) else span(delay, events.clock),
            number(weights[j, s] * events.counts[s], 3),
            _probability(qvalues[j, s]),
        )
        for j, s, delay in zip(targets, sources, res._mean_delays(targets, sources), strict=True)
    ]
    title = "Edges, significant ones first" + _shown(
        len(rows), len(pairs), "strongest", "res.edges()"
    )
    headers = ["source", "target", "weight", "mean delay", "events triggered", "q-value"]
    return Table(title, headers, rows or [("(none)", "", "", "", "", "")], "llrrrr")


def _coefficients(res: "HawkesResults", max_rows: int, alpha: float) -> Table:
    sampling, table = res._sampling, res._table
    estimates = table.reported(sampling.estimate)
    errors = table.reported(np.sqrt(sampling.variance))
    listed = np.arange(estimates.size)
    if len(listed) > max_rows:
        # That baselines are not zero is no news.
        sizes = np.nan_to_num(np.abs(estimates / errors)) * (table.names != "Intercept")
        listed = np.argpartition(-sizes.ravel(), max_rows)[:max_rows]
        listed = listed[np.lexsort((listed, -sizes.flat[listed]))]
    width, labels, rows = critical_value(alpha, sampling.df), as_text(res.targets), []
    for j, term in zip(*np.divmod(listed, len(table.names)), strict=True):
        estimate, error = estimates[j, term], errors[j, term]
        rows.append(
            (
                labels[j],
                table.short_names[term],
                number(estimate, 3),
                number(error, 3),
                f"{estimate / error:.2f}",
                f"{2 * upper_tail(abs(estimate / error), sampling.df):.3f}",
                number(estimate - width * error, 3),
                number(estimate + width * error, 3),
            )
        )
    title = "Debiased coefficients"
    title += _shown(len(rows), estimates.size, "surest", "res.summary_frame()")
    z = "z" if np.isinf(sampling.df) else "t"
    headers = ["target", "term", "coef", "std err", z, f"P>|{z}|"]
    return Table(title, [*headers, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], rows, "llrrrrrr")


def _spread(values: Any) -> list[str]:
    return [number(value, 3) for value in np.quantile(values, [0, 0.5, 1])]


def _penalty(res: "HawkesResults") -> Table:
    tuning, weights = res._tuning, res.weights

    def origin(name: str) -> str:
        if name in tuning.searched:
            return _CRITERIA[tuning.criterion or ""]
        if name == "trace" and tuning.trace_skipped:
            return "not searched"
        return "theory" if tuning.is_theory else "fixed"

    rows = [
        (name, number(getattr(tuning, name)), origin(name), *_spread(values))
        for name, values in (
            ("baseline_l1", weights.baseline),
            ("l1", weights.l1),
            ("trace", weights.trace),
        )
    ]
    headers = ["term", "multiplier", "set by", "least weight", "median", "greatest"]
    return Table(f"Penalty, with {tuning.scheme} weights", headers, rows, "lrrrrr")


def _bounds(res: "HawkesResults") -> Table:
    bounds = res.bounds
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
