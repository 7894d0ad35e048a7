"""The effect of one event over the lag, with pointwise confidence bands."""

from functools import cache
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._data.clock import Clock, unit_length
from .._data.display import known_unit, printable, shorten
from .._data.view import units_name
from .._data.wording import number
from .._estimation.fit import Fit
from .._inference.inference import Inference
from .._inference.pairs import critical_value
from .._support.arrays import Bools, Floats
from .._support.drawing import axes, describe, legend, plain_log_ticks, room, say
from .common import node_names, predictor_name, strongest

Pair = tuple[int, int]

# Lags that span more than this ratio get a logarithmic axis.
_WIDE = 80
_BAND = 0.15
_DASHES: list[Any] = ["-", "--", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 3))]
# The ticks of a logarithmic axis of time, by their seconds.
_TIME_TICKS: dict[Any, str] = {
    **{10.0**power: f"{10 ** (power % 3)} {('µs', 'ms')[power >= -3]}" for power in range(-6, 0)},
    **{1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min", 3600: "1 h", 21_600: "6 h"},
    **{86_400: "1 day", 864_000: "10 days", 8_640_000: "100 days"},
    **{315_576_000: "10 years", 3_155_760_000: "100 years"},
}


def plot_kernels(
    fit: Fit,
    inference: Inference,
    ax: Axes | None,
    target: Any,
    source: Any,
    most: int,
    alpha: float | None,
) -> Axes:
    """Draw the response functions of the strongest among some pairs."""
    parameters, names, clock = fit.parameters, node_names(fit), fit.design.events.clock
    cells = np.ix_(fit.design.choose_targets(target), fit.design.choose_sources(source))
    sizes = np.zeros(parameters.tensor.shape[:2])
    sizes[cells] = np.abs(parameters.effects[cells]).sum(axis=2)
    pairs = [(int(j), int(s)) for j, s in zip(*strongest(sizes, most), strict=True)]
    ax, unit, n_edges = axes(ax, (8.5, 4.5)), units_name(clock), np.count_nonzero(sizes)
    title = "Effect of one source event" + " with mean marks" * bool(fit.design.spec.marks)
    title += "; Last terms end at the next event" * fit.design.kernel.has_latest
    xlabel = "time since the source event" + f" ({unit})" * bool(unit)
    ylabel = f"change in the target's {predictor_name(fit)}"
    if not pairs:
        say(ax, "no edges")
        ax.set(xticks=[], yticks=[])
        describe(ax, title, xlabel, ylabel)
        return ax

    (lags, wide), parts = _lags(fit, pairs), _parts(fit)
    shapes = [_shapes(fit, pair, lags) for pair in pairs]
    drawn = [
        (place, style, own)
        for place, pair in enumerate(pairs)
        for style, own in enumerate(parts.values())
        if parameters.tensor[pair][own].any()
    ]
    curves = np.array([shapes[i] @ (parameters.tensor[pairs[i]] * own) for i, _, own in drawn])
    for curve, (place, style, _) in zip(curves, drawn, strict=True):
        ax.plot(lags, curve, color=f"C{place}", linestyle=_DASHES[style % len(_DASHES)])
    labels = [
        f"{names[s]} → {names[j]} ({number(parameters.adjacency[j, s], 2)})" for j, s in pairs
    ]
    handles: list[Artist] = [Line2D([], [], color=f"C{place}") for place in range(len(pairs))]
    if fit.design.spec.regimes:
        labels += list(parts)
        handles += [
            Line2D([], [], color="0.3", linestyle=_DASHES[style % len(_DASHES)])
            for style in range(len(parts))
        ]
    if alpha is not None:
        bands, lacking = _Bands(fit, inference, alpha), set()
        for place, _, own in drawn:
            centre, reach = bands.along(pairs[place], own, shapes[place])
            if np.isnan(centre + reach).any():
                lacking.add(place)
                continue
            colour = f"C{place}"
            ax.fill_between(lags, centre - reach, centre + reach, color=colour, alpha=_BAND, lw=0)
            ax.plot(lags, centre, ":", color=colour, linewidth=1)
        labels = [label + ", no band" * (place in lacking) for place, label in enumerate(labels)]
        labels += ["debiased", f"{100 * (1 - alpha):g}% pointwise band"]
        handles += [Line2D([], [], color="0.3", ls=":"), Patch(color="0.3", alpha=_BAND, lw=0)]

    ax.set_xscale("log" if wide else "linear")
    ax.set_xlim(lags[0] * wide, lags[-1])
    if wide and _set_time_ticks(ax, clock):
        xlabel = "time since the source event"
    _set_vertical_scale(ax, curves, wide)
    heading = f"the {len(pairs)} strongest of {n_edges:,} edges\n" * bool(len(pairs) < n_edges)
    legend(ax, handles, labels, heading + "source → target (weight)")
    describe(ax, title, xlabel, ylabel)
    return ax


def _parts(fit: Fit) -> dict[str, Bools]:
    """Return the kernels of each curve of a pair: those that always act, and each regime's."""
    names = ["always", *(name for encoder in fit.design.spec.regimes for name in encoder.names)]
    owners = np.array(names)[fit.design.kernel.regimes]
    added = "added by " * (not fit.design.kernel.regimes.all())
    return {
        added * (name != names[0]) + shorten(printable(name), 40): owners == name
        for name in dict.fromkeys(owners.tolist())
    }


def _scales(fit: Fit, pair: Pair) -> list[float]:
    shape = fit.parameters.tensor.shape[:2]
    return [np.broadcast_to(delay.scale, shape)[pair] for delay in fit.design.kernel.delays()]


def _shapes(fit: Fit, pair: Pair, lags: Floats) -> Floats:
    """Return the pair's kernels, by (lag, kernel)."""
    terms = zip(fit.design.kernel.delays(), _scales(fit, pair), strict=True)
    return np.column_stack([delay.density(lags / scale) / scale for delay, scale in terms])


def _lags(fit: Fit, pairs: list[Pair]) -> tuple[Floats, bool]:
    """Return lags that cover the kernels in use, and whether they are spaced logarithmically."""
    kernel, events = fit.design.kernel, fit.design.events
    # A heavy tail can put even the median far beyond the data.
    limits = np.full(
        kernel.size, events.timeline.longest_lag() if events.in_memory else events.duration
    )
    if kernel.has_latest and events.in_memory and (gaps := events.timeline.gaps).any():
        limits[kernel.latest] = np.quantile(gaps[gaps > 0], 0.99)
    firsts, lasts, delays = [], [], kernel.delays()
    for pair in pairs:
        scales = _scales(fit, pair)
        for k in np.flatnonzero(fit.parameters.tensor[pair]):
            delay, scale = delays[k], scales[k]
            with np.errstate(over="ignore"):
                median, tail = np.minimum(scale * delay.lag_at(np.array([0.5, 0.01])), limits[k])
            is_scaled = delay.table is None and np.isfinite(delay.survival(np.ones(1))[0])
            firsts.append(min(median, scale * delay.shape) if is_scaled else median)
            lasts.append(tail)
    first, last = min(firsts), max(lasts)
    if last > _WIDE * first:
        return np.geomspace(first / 10, last, 600), True
    return np.linspace(0, 1.05 * last, 601)[1:], False


class _Bands:
    """A curve is linear in its coefficients, so its variance is a quadratic form in theirs."""

    def __init__(self, fit: Fit, inference: Inference, alpha: float) -> None:
        self._fit, self._found = fit, inference.distribution
        self._critical = critical_value(alpha, self._found.df)
        nodes = fit.design.events.nodes
        self._covariance = cache(lambda target: inference.cov_params(nodes[target]).to_numpy())

    def along(self, pair: Pair, kernels: Bools, shapes: Floats) -> tuple[Floats, Floats]:
        """Return the debiased curve of some `kernels`, and the half-width of its band."""
        (target, source), table, n_nodes = pair, self._fit.table, len(self._fit.baseline)
        terms = np.flatnonzero(np.isin(table.columns, np.flatnonzero(kernels) * n_nodes + source))
        columns = table.columns[terms]
        shapes = shapes[:, columns // n_nodes]
        # The covariance is for one unit of each mark, and the curves are for its mean.
        slopes = shapes * table.units[terms]
        variance = np.sum(slopes @ self._covariance(target)[np.ix_(terms, terms)] * slopes, axis=1)
        centre = shapes @ self._found.estimate[target, columns]
        return centre, self._critical * np.sqrt(np.maximum(variance, 0))


def _set_time_ticks(ax: Axes, clock: Clock) -> bool:
    """Label a logarithmic axis with lengths such as "1 h", if the unit is known and they reach."""
    (low, high), seconds = ax.get_xlim(), unit_length(clock.unit) / 1e9
    ticks = {at / seconds: name for at, name in _TIME_TICKS.items() if low <= at / seconds <= high}
    if known_unit(clock) is None or len(ticks) < 3:
        return False
    step = int(np.ceil(len(ticks) * 45 / room(ax)[0]))
    ax.set_xticks(list(ticks)[::step], list(ticks.values())[::step])
    ax.set_xticks([], minor=True)
    return True


def _set_vertical_scale(ax: Axes, curves: Floats, wide: bool) -> None:
    """Show fast, tall kernels together with slow, low ones. Any bands are drawn already."""
    sizes, limits = np.abs(curves), ax.dataLim
    tallest, peaks = sizes.max(axis=0), sizes.max(axis=1)
    top, least = peaks.max(), min(tallest[tallest > 0].min(), peaks[peaks > 0].min() / 3)
    wide = wide and top > _WIDE * least
    if wide and limits.ymin >= 0:
        ax.set(yscale="log", ylim=(least, 2 * limits.ymax))
        plain_log_ticks(ax.yaxis, least, top)
        return
    if wide:
        # The scale is linear near zero, and logarithmic from below the lowest peak.
        linear = 10 ** np.floor(np.log10(max(peaks.min() / 3, top / 1e4)))
        ax.set_yscale("symlog", linthresh=linear)
        ax.set_ylim(min(2 * limits.ymin, -linear / 5), max(2 * limits.ymax, linear / 5))
        if linear >= 1e-4:
            ax.yaxis.set_major_formatter("{x:,g}")
    ax.axhline(0, color="grey", linewidth=0.6, zorder=1)
