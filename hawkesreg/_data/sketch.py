"""A log in outline: runs of events between its longest gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support.arrays import Floats, Ints, blocks
from .windows import Stamped, difference

# So many of the longest gaps are kept; and more, up to the nights of half a century, if they are
# so many times the mean.
_FEW_GAPS, _MOST_GAPS, _LONG = 1000, 20_000, 20
_SAMPLE = 4000
# Of the gaps that are exactly as long as the shortest one kept, so many stand for the rest.
_MOST_EQUAL = 500


@dataclass(frozen=True)
class Runs:
    """Runs of `sizes` events from the stamp `low` to `high`, by group and then by time."""

    low: np.ndarray
    high: np.ndarray
    sizes: Ints
    groups: Ints

    @classmethod
    def of(cls, stamps: np.ndarray, edges: Ints) -> "Runs":
        """Cut sorted groups of stamps, ``edges[g]:edges[g + 1]``, at their longest gaps."""
        least, n_equal = 0.0, _MOST_EQUAL
        if len(stamps) > _SAMPLE:
            some = np.arange(1, len(stamps), 1 + len(stamps) // _SAMPLE)
            sample = np.sort(difference(stamps[some], stamps[some - 1]).clip(0))
            few, most = (
                sample[-min(2 + n * len(sample) // len(stamps), len(sample))]
                for n in (_FEW_GAPS, _MOST_GAPS)
            )
            least = min(few, max(most, _LONG * sample[sample <= few].mean()))
            n_equal = 0 if least and np.count_nonzero(sample == least) > 1 else _MOST_EQUAL
        cuts = [edges[:-1][np.diff(edges) > 0]]
        for block in blocks(len(stamps) - 1):
            gaps = difference(stamps[1:][block], stamps[:-1][block])
            cuts.append(np.flatnonzero(gaps > least) + block.start + 1)
            if n_equal < _MOST_EQUAL:
                cuts.append(np.flatnonzero(gaps == least)[:_MOST_EQUAL] + block.start + 1)
                n_equal += len(cuts[-1])
        first = np.sort(np.concatenate(cuts))
        first = first[np.diff(first, prepend=-1) > 0]
        stop = np.r_[first[1:], len(stamps)]
        groups = np.searchsorted(edges, first, "right") - 1
        return cls(stamps[first], stamps[stop - 1], stop - first, groups)

    @classmethod
    def join(cls, parts: Sequence["Runs"]) -> "Runs":
        """Return the runs of all `parts`, with those of a group that overlap as one."""
        low, high, sizes, groups = (
            np.concatenate(each) for each in zip(*(vars(p).values() for p in parts), strict=True)
        )
        order = np.lexsort((low, groups))
        low, high, sizes, groups = low[order], high[order], sizes[order], groups[order]
        values, ranks = np.unique(np.r_[low, high], return_inverse=True)
        ranks = ranks.reshape(2, -1) + groups * len(values)
        reach = np.maximum.accumulate(ranks[1])
        first = np.flatnonzero(np.r_[True, ranks[0, 1:] > reach[:-1]])
        high = np.maximum.reduceat(high, first)
        return cls(low[first], high, np.add.reduceat(sizes, first), groups[first])

    def take(self, index: np.ndarray | slice) -> "Runs":
        """Return some of the runs."""
        return Runs(*(values[index] for values in vars(self).values()))

    @property
    def gaps(self) -> Floats:
        """From each run to the next, in stamps; 0 between groups."""
        return difference(self.low[1:], self.high[:-1]) * (np.diff(self.groups) == 0)


@dataclass(frozen=True)
class Sketch:
    """The runs of all groups together, and those of each."""

    together: Runs
    by_group: Runs

    @classmethod
    def of(cls, stamped: Stamped) -> "Sketch":
        """Outline some events."""
        by_group = Runs.of(stamped.stamps, stamped.edges)
        if len(stamped.edges) == 2:
            return cls(by_group, by_group)
        return cls(Runs.of(np.sort(stamped.stamps), stamped.edges[[0, -1]]), by_group)
