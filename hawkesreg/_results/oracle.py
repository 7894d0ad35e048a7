"""The oracle complexity, with a summary of its own."""

from typing import TYPE_CHECKING

from .._theory.oracle import Complexity

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Oracle(Complexity):
    __doc__ = Complexity.__doc__

    def summary(self) -> "Summary":
        """Summarize the terms of the inequality.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            A table to print, or to export as text, HTML, LaTeX or CSV.
        """
        from .._summary.summary import summarize_oracle  # statsmodels is slow to import.

        return summarize_oracle(self)
