"""Find the tick of a clock from the gaps between events, and judge whether it matters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.arrays import Bools, Floats
from .clock import MONDAY, Clock
from .durations import DAY, HOUR
from .grid import Grid, on_wall
from .windows import Stamped, difference, since

_SAMPLE = 5000
# The gaps that it takes to find a tick: fewer will do where most events are tied.
_LEAST_GAPS, _LEAST_GAPS_IF_TIED = 30, 3
# The share of gaps that must be whole ticks. The lower one allows for stamps off the grid, and
# needs other evidence that the regularity is the clock's and not that of a periodic source.
_ON_GRID, _MOSTLY_ON_GRID = 0.98, 0.85
# A gap may miss a whole number of ticks by these shares of one. The second covers an hour of summer
# time in a day, and frames of 1/30 s written in milliseconds. The third covers February.
_TIGHT, _LOOSE, _MONTHLY = 1e-3, 0.05, 0.1
_MEAN_MONTH = 365.2425 * DAY / 12
# A tick matters once this share of the events lie within one tick of the event before.
_CLOSE = 0.01
# Gaps this many times shorter than all the rest may be ties that someone moved apart.
_APART = 20


@dataclass(frozen=True)
class Glimpse:
    """A sample of pairs of stamps that follow each other in one group, at different times.

    `n_tied` counts the events, of all `n_events`, at the very time of the one before.
    """

    clock: Clock
    earlier: np.ndarray
    later: np.ndarray
    n_events: int
    n_tied: int

    @classmethod
    def of(cls, stamped: Stamped, n_repeats: int = 0) -> "Glimpse":
        """Sample some rows, which stand for `n_repeats` more events than there are of them."""
        stamps, opens = stamped.stamps, stamped.edges[:-1][np.diff(stamped.edges) > 0]
        is_new = np.ones(len(stamps), dtype=bool)
        np.not_equal(stamps[1:], stamps[:-1], out=is_new[1:])
        is_new[opens] = True
        n_tied = len(stamps) - int(np.count_nonzero(is_new))
        if n_tied < _CLOSE * len(stamps):
            later = np.arange(1, len(stamps), 1 + len(stamps) // _SAMPLE)
            earlier = later - 1
        else:
            # Between busy ticks, a few stamps off the grid would spoil most of the gaps.
            firsts = np.flatnonzero(is_new)
            sizes = np.diff(firsts, append=len(stamps))
            by_size = np.bincount(sizes, sizes).cumsum()
            firsts = firsts[sizes >= np.searchsorted(by_size, len(stamps) / 10)]
            some = np.arange(1, len(firsts), 1 + len(firsts) // _SAMPLE)
            earlier, later = firsts[some - 1], firsts[some]
        same = np.searchsorted(opens, earlier, "right") == np.searchsorted(opens, later, "right")
        same &= stamps[later] != stamps[earlier]
        pairs = stamps[earlier[same]], stamps[later[same]]
        return cls(stamped.clock, *pairs, len(stamps) + n_repeats, n_tied + n_repeats)

    @classmethod
    def join(cls, parts: Sequence["Glimpse"]) -> "Glimpse":
        """Return the sample of a table from those of its parts."""
        return cls(
            parts[0].clock,
            np.concatenate([part.earlier for part in parts]),
            np.concatenate([part.later for part in parts]),
            sum(part.n_events for part in parts),
            sum(part.n_tied for part in parts),
        )

    @cached_property
    def gaps(self) -> Floats:
        """In stamps."""
        return difference(self.later, self.earlier)

    @property
    def is_tied(self) -> bool:
        """Whether events coincide too often for a fine clock."""
        return self.n_tied >= _CLOSE * self.n_events

    @property
    def noise(self) -> float:
        """The rounding error of a gap."""
        return 0.0 if self.clock.whole else 4 * np.spacing(np.abs(self.later).max(initial=0))

    def take(self, kept: Bools) -> "Glimpse":
        """Keep some pairs."""
        return replace(self, earlier=self.earlier[kept], later=self.later[kept])

    def on_wall(self) -> "Glimpse":
        """Return the sample as the wall clock shows it."""
        if self.clock.zone is None:
            return self
        earlier, later = (on_wall(self.clock, stamps) for stamps in (self.earlier, self.later))
        return replace(self, earlier=earlier, later=later).take(later > earlier)

    def matters(self, tick: float, n_nodes: int) -> bool:
        """Whether continuous time would misread events on ticks of this length.

        It reads a kernel at the ticks but integrates it between them. For the fastest kernel that
        is searched, the mismatch is about the root of half a pair's close events, in standard
        errors. Kernels begin at the shortest thousandth of the gaps, so it falls below that.
        """
        gaps = self.gaps * self.clock.units_per_stamp
        short = np.mean(gaps < 1.5 * tick) if len(gaps) else 0.0
        n_close = self.n_tied + short * (self.n_events - self.n_tied)
        share = n_close / self.n_events
        return share >= _CLOSE or n_close * min(1000 * share, 1) / 2 > (2 * n_nodes) ** 2


def _misses(gaps: Floats, step: float) -> tuple[Floats, Floats]:
    """Return the whole ticks in each gap, and by what share of one it misses them."""
    counts = np.round(gaps / step)
    return counts, np.where(counts > 0, np.abs(gaps / step - counts), 1.0)


def _phases(stamps: np.ndarray, step: float) -> tuple[int, Floats]:
    """Return a stamp of the most common phase, and how many ticks the others lie off its grid."""
    phases = since(stamps, stamps[0]) / step
    bins = np.round(phases % 1 * 1000).astype(np.int64) % 1000
    usual = np.flatnonzero(bins == np.bincount(bins).argmax())
    offsets = (phases - phases[usual[0]] + 0.5) % 1 - 0.5
    middle = usual[np.argsort(offsets[usual])[len(usual) // 2]]
    return int(middle), (phases - phases[middle] + 0.5) % 1 - 0.5


def _refined(glimpse: Glimpse, gaps: Floats, counts: Floats) -> float:
    """Return the step of gaps of so many ticks, well enough to number every tick of the log."""
    typical, allowed = float(np.median(gaps / counts)), (counts + 1) * glimpse.noise
    for digits in range(1, 10):
        step = float(f"{typical:.{digits}g}")
        if np.mean(np.abs(gaps - counts * step) <= allowed) > 0.8:
            return step
    stamps, step = glimpse.later, gaps.sum() / counts.sum()
    times = since(stamps, stamps[len(stamps) // 2])
    # Each line through the stamps within reach numbers those a little further away.
    for reach in 4.0 ** np.arange(2, math.log(np.abs(times).max() / step + 16, 4) + 1):
        numbers = np.round(times / step)
        used = (np.abs(numbers) <= reach) & (np.abs(times / step - numbers) < 0.2)
        if used.sum() >= _LEAST_GAPS and np.ptp(numbers[used]) > 0:
            step = np.polyfit(numbers[used], times[used], 1)[0]
    nice = float(f"{step:.6g}")
    return nice if abs(nice / step - 1) * np.abs(times).max() < _TIGHT * step else float(step)


def _find_step(glimpse: Glimpse) -> tuple[float, float] | None:
    """Return the longest step that suits the gaps, in stamps, and the share that it suits."""
    gaps, whole, tied = glimpse.gaps, glimpse.clock.whole, glimpse.is_tied
    least = _LEAST_GAPS_IF_TIED if glimpse.n_tied >= max(len(gaps) * 3, 12) else _LEAST_GAPS
    if len(gaps) < least:
        return None
    ordered = np.sort(gaps)
    alike = np.searchsorted(ordered, ordered * (1 + _TIGHT), "right") - np.arange(len(gaps))
    seeds = np.array([ordered[0], ordered[(len(gaps) - 1) // 20], ordered[alike.argmax()]])
    steps = np.unique(seeds[:, None] / np.arange(1, 11))[::-1]
    if not tied:  # A few of the gaps rule out most steps, and on a fine clock all.
        ticks = ordered[:: 1 + len(gaps) // 200] / steps[:, None]
        near, close = ticks <= 1000, np.abs(ticks - np.round(ticks)) <= _LOOSE
        steps = steps[(near & close).sum(axis=1) >= near.sum(axis=1) / 2]
    for step in steps:
        near = ordered[: np.searchsorted(ordered, 1000 * step, "right")]
        if len(near) < least or step < whole:
            continue
        counts, misses = _misses(near, step)
        fits = misses <= np.minimum((counts + 1) * glimpse.noise / step + _TIGHT, _LOOSE)
        periodic = not tied and np.mean(counts == 1) > 0.5
        if fits.mean() >= (_ON_GRID if periodic or len(near) < _LEAST_GAPS else _MOSTLY_ON_GRID):
            return _refined(glimpse, near[fits], counts[fits]), fits.mean()
        # The seed is itself a little off, so only the shortest gaps can be counted with it.
        short = counts <= 3
        fits = short & (misses <= 2 * _LOOSE)
        if tied and fits.sum() >= max(_LEAST_GAPS, _MOSTLY_ON_GRID * short.sum()):
            step = _refined(glimpse, near[fits], counts[fits])
            share = float(np.mean(np.abs(_phases(glimpse.later, step)[1]) <= _LOOSE))
            if share >= _MOSTLY_ON_GRID:
                return step, share
    return None


def _find_months(glimpse: Glimpse) -> int:
    """Return the months in a tick, if the stamps are monthly, quarterly or yearly; else 0."""
    gaps = glimpse.gaps * (glimpse.clock.tick / _MEAN_MONTH)
    enough = len(gaps) >= (_LEAST_GAPS_IF_TIED if glimpse.is_tied else _LEAST_GAPS)
    if glimpse.clock.kind != "datetime" or not enough:
        return 0
    counts, misses = _misses(gaps, 1.0)
    phases = _phases(glimpse.later, _MEAN_MONTH / glimpse.clock.tick)[1]
    fits = (misses <= _MONTHLY) & (np.abs(phases) <= _MONTHLY)
    return int(np.gcd.reduce(counts[fits].astype(np.int64))) if fits.mean() >= _ON_GRID else 0


def _through(glimpse: Glimpse, step: float, wall: bool, months: int = 0) -> Grid:
    """Return the grid of this step on which the stamps lie."""
    clock = glimpse.clock
    usual, offsets = _phases(glimpse.later, step)
    spread = np.abs(offsets[np.abs(offsets) <= _MONTHLY]).max()
    slack = max(1.5 * spread + glimpse.noise / step, 1e-6)
    if months:
        slack = 1.5 * _MONTHLY / months
    elif clock.kind == "datetime" and step * clock.tick >= 6 * HOUR:
        # Summer time may yet move stamps or covariates by an hour.
        slack = max(slack, 1.01 * HOUR / (step * clock.tick))
    origin = glimpse.later[usual].item() * clock.tick
    return Grid(step * clock.units_per_stamp, origin, float(slack), wall, months)


def _may_follow_wall(clock: Clock, step: float) -> bool:
    """Whether no change to summer time can split a tick of this step."""
    hours = step * clock.tick / HOUR
    return clock.zone is not None and round(hours, 6) % 1 == 0 and hours > 1.5


def _find_plainly(glimpse: Glimpse) -> Grid | None:
    if months := _find_months(shown := glimpse.on_wall()):
        return _through(shown, months * _MEAN_MONTH / glimpse.clock.tick, True, months)
    found = _find_step(glimpse)
    on_wall = None if glimpse.clock.zone is None else _find_step(shown)
    if on_wall and _may_follow_wall(glimpse.clock, on_wall[0]) and on_wall >= (found or (0, 0)):
        return _through(shown, on_wall[0], True)
    return found and _through(glimpse, found[0], False)


def _find_comb(glimpse: Glimpse) -> tuple[Grid, bool] | None:
    """Return a grid around which the stamps huddle, and whether they do so in equal steps."""
    gaps = np.sort(glimpse.gaps)
    jumps = np.flatnonzero(gaps[1:] >= _APART * gaps[:-1])
    jumps = jumps[(jumps >= _CLOSE * len(gaps)) & (jumps < len(gaps) - _LEAST_GAPS)]
    if not len(jumps):
        return None
    tiny = gaps[: jumps[-1] + 1]
    rest = replace(glimpse.take(glimpse.gaps > tiny[-1]), n_tied=glimpse.n_events // 2)
    grid = _find_plainly(rest)
    if grid is None or grid.tick < _APART / 2 * tiny[-1] * glimpse.clock.units_per_stamp:
        return None
    return grid, bool(np.mean(tiny <= 1.01 * tiny[0] + glimpse.noise) >= _MOSTLY_ON_GRID)


def find_grid(glimpse: Glimpse) -> tuple[Grid | None, float | None]:
    """Return the grid that the times lie on, if any; and any longer tick that they huddle around.

    Ties that were moved apart in equal, tiny steps still count as on their grid.
    """
    comb, evenly = _find_comb(glimpse) or (None, False)
    return (comb, None) if evenly else (_find_plainly(glimpse), comb.tick if comb else None)


def given_grid(glimpse: Glimpse, tick: float, anywhere: np.ndarray) -> Grid:
    """Return ticks of this length: those that the stamps lie on, or else counted from zero.

    Days then begin at midnight and weeks on Monday. `anywhere` has some stamps, should the glimpse
    have none.
    """
    clock = glimpse.clock
    step = tick / clock.units_per_stamp
    wall = _may_follow_wall(clock, step)
    glimpse = glimpse if len(glimpse.later) else replace(glimpse, later=anywhere)
    shown = replace(glimpse, later=on_wall(clock, glimpse.later)) if wall else glimpse
    offsets = np.abs(_phases(shown.later, step)[1])
    if np.mean(offsets <= (_LOOSE if len(offsets) >= _LEAST_GAPS else 1e-6)) >= _ON_GRID:
        return replace(_through(shown, step, wall), tick=tick)
    slack = 0.0 if clock.whole and step % 1 == 0 else 1e-12 + glimpse.noise / step
    return Grid(tick, MONDAY if clock.kind == "datetime" else 0, float(slack), wall)
