"""The result of ``test_causality``."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._data.wording import number
from .._estimation.fit import Fit
from .._inference.faults import FAULTS
from .._inference.inference import Inference
from .._inference.pairs import false_discovery_rates
from .._support.checks import check_level, counted, show
from .._support.types import Labels

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True)
class CausalityTest:
    """A test of Granger causality: that no node of `causing` acts directly on one of `caused`.

    Attributes
    ----------
    caused, causing : list of labels
        The targets and the sources.
    test_statistic : float
        The largest z statistic of the pair with the smallest p-value.
    pvalue : float
        The pairs' p-values, combined by Simes' rule. It is NaN if no pair can be tested.
    signif : float
        The significance level of `conclusion`.
    n_tested : int
        The number of pairs that could be tested.
    reason : str
        Why the other pairs could not be tested. It is empty if there are none.
    """

    caused: list[Hashable]
    causing: list[Hashable]
    test_statistic: float
    pvalue: float
    signif: float
    n_tested: int
    reason: str

    @property
    def conclusion(self) -> str:
        """The decision at level `signif`: "reject", "fail to reject" or "not testable"."""
        if not self.n_tested:
            return "not testable"
        return "reject" if self.pvalue <= self.signif else "fail to reject"

    def summary(self) -> "Summary":
        """Summarize the test.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            A table to print, or to export as text, HTML, LaTeX or CSV.
        """
        from .._summary.render import Report, Table  # statsmodels is slow to import.

        rows = [
            ("Causing:", ", ".join(map(show, self.causing))),
            ("Caused:", ", ".join(map(show, self.caused))),
            ("Pairs tested:", f"{self.n_tested:,}"),
            ("Largest z:", number(self.test_statistic)),
            ("p-value:", number(self.pvalue, 3)),
            (f"At level {self.signif:g}:", self.conclusion),
        ]
        notes = ["The hypothesis is no direct effect, given all the other nodes in the model."]
        if self.reason:
            left = len(self.caused) * len(self.causing) - self.n_tested
            notes.append(f"Not tested: {counted(left, 'pair')} ({self.reason}).")
        return Report([Table("Granger causality", [], rows, "lr")], notes)


def examine_causality(
    fit: Fit,
    inference: Inference,
    effects: Labels,
    causes: Labels | None,
    signif: float,
    hidden: int | str,
) -> CausalityTest:
    """Return the test of all the pairs from `causes` to `effects`."""
    caused, causing = fit.design.choose_targets(effects), fit.design.choose_sources(causes)
    if causes is None:
        causing = np.setdiff1d(causing, caused)
    if not len(causing):
        raise ValueError("caused names every node, so give causing too")
    signif, nodes = check_level("signif", signif), fit.design.events.nodes
    tests = inference.edges(hidden).tests
    cells = np.ix_(caused, causing)
    pvalues, faults = tests.pvalue[cells].ravel(), tests.fault[cells]
    statistic = pvalue = np.nan
    if (faults == 0).any():
        best = np.nanargmin(pvalues)
        both = tests.z[cells].flat[best], tests.z_alone[cells].flat[best]
        statistic = max(both) if fit.options.positive else max(both, key=abs)
        pvalue = float(np.nanmin(false_discovery_rates(pvalues)))
    return CausalityTest(
        list(nodes[caused]),
        list(nodes[causing]),
        float(statistic),
        pvalue,
        signif,
        n_tested=int((faults == 0).sum()),
        reason="; ".join(FAULTS[fault] for fault in np.unique(faults[faults > 0])),
    )
