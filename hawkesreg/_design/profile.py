"""Functions of time that are linear within cells: a baseline's terms, or baselines themselves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._support.arrays import Floats, Ints


@dataclass(frozen=True)
class Profile:
    """Some functions over the windows. Window w has the cells ``first[w]:first[w + 1]``.

    Cells that are alike, such as 9 o'clock on every day, share a row of `low` and `high`. A cell's
    values lie a share of the way from the one to the other, and that share follows a trend.

    Attributes
    ----------
    starts, widths : (cells,)
        In the model's time, from the start of the window.
    rows : (cells,)
    shares, speeds : (cells,)
        The share at the start of the cell, and its rise for each unit of time.
    low, high : (rows, functions)
    """

    first: Ints
    starts: Floats
    widths: Floats
    rows: Ints
    shares: Floats
    speeds: Floats
    low: Floats
    high: Floats

    @classmethod
    def constant(cls, durations: Floats, values: Floats) -> "Profile":
        """Return functions that have these values throughout."""
        zeros, row = np.zeros(len(durations)), values[None]
        rows = np.zeros(len(durations), dtype=np.intp)
        return cls(np.arange(len(durations) + 1), zeros, durations, rows, zeros, zeros, row, row)

    @property
    def size(self) -> int:
        """The number of functions."""
        return self.low.shape[1]

    def combined(self, coefs: Floats, floor: Floats | float = 0.0) -> "Profile":
        """Return the combinations of the functions in the rows of `coefs`, cut at `floor`."""

        def combine(values: Floats) -> Floats:
            found = values @ coefs.T
            real = np.abs(found) > 1e-13 * (np.abs(values) @ np.abs(coefs).T)
            return np.maximum(np.where(real, found, 0.0), floor)

        return replace(self, low=combine(self.low), high=combine(self.high))

    def locate(self, windows: Ints, times: Floats) -> Ints:
        """Return the cell of each time; one outside its window gets the nearest."""
        if len(self.starts) == len(self.first) - 1:
            return windows
        owners = np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))
        # Complex numbers sort by their real part first.
        cells = np.searchsorted(owners + 1j * self.starts, windows + 1j * times, "right") - 1
        return np.maximum(cells, self.first[windows])

    def _share(self, cells: Ints, times: Floats) -> Floats:
        return np.clip(self.shares[cells] + self.speeds[cells] * (times - self.starts[cells]), 0, 1)

    def at(self, cells: Ints, times: Floats) -> Floats:
        """Return every function at `times`, which lie in `cells`."""
        rows, share = self.rows[cells], self._share(cells, times)[:, None]
        return self.low[rows] * (1 - share) + self.high[rows] * share

    def own(self, cells: Ints, times: Floats, functions: Ints) -> Floats:
        """Return one function at each of `times`."""
        rows, share = self.rows[cells], self._share(cells, times)
        return self.low[rows, functions] * (1 - share) + self.high[rows, functions] * share

    def _mix(self, cells: Ints, on_low: Floats, on_high: Floats) -> sparse.csr_array:
        rows = self.rows[cells]
        columns = np.column_stack([rows, rows + len(self.low)]).ravel()
        layout = np.column_stack([on_low, on_high]).ravel(), columns, 2 * np.arange(len(rows) + 1)
        return sparse.csr_array(layout, shape=(len(rows), 2 * len(self.low)))

    def mix_at(self, cells: Ints, times: Floats) -> sparse.csr_array:
        """Return the matrix that turns `table` into the cells' lines at any `times`."""
        share = self.shares[cells] + self.speeds[cells] * (times - self.starts[cells])
        return self._mix(cells, 1 - share, share)

    def mix_slopes(self, cells: Ints) -> sparse.csr_array:
        """Return the matrix that turns `table` into the slopes in `cells`."""
        return self._mix(cells, -self.speeds[cells], self.speeds[cells])

    @cached_property
    def table(self) -> sparse.csr_array:
        """`low`, and below it `high`."""
        return sparse.csr_array(np.vstack([self.low, self.high]))

    def areas(self) -> Floats:
        """Return the integral of every function over each cell."""
        middles = self.starts + self.widths / 2
        return self.at(np.arange(len(middles)), middles) * self.widths[:, None]

    def integral(self) -> Floats:
        """Return the integral of every function over all the windows."""
        middles = self.starts + self.widths / 2
        return self.widths @ self.mix_at(np.arange(len(middles)), middles) @ self.table


@dataclass(frozen=True)
class Placed:
    """A profile over a timeline's windows, with each event's cell and time in its window.

    In discrete time, that is the middle of the event's tick.
    """

    profile: Profile
    cells: Ints
    times: Floats

    def at(self, events: Ints) -> Floats:
        """Return every function at `events`."""
        return self.profile.at(self.cells[events], self.times[events])

    def combined(self, coefs: Floats) -> "Placed":
        """See :meth:`Profile.combined`."""
        return replace(self, profile=self.profile.combined(coefs))
