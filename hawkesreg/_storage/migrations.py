"""Bring the tree of an older file up to the current format, with its numbers unchanged."""

from typing import Any

import numpy as np


def _from_version_1(tree: dict[str, Any]) -> None:
    """Time was continuous, each group had one window, and baselines had no floor."""
    events = tree["events"]
    events.update(outages=None, doubts=[], rows=None)
    events["layout"].update(
        counts=None,
        ties="jitter" if events["layout"]["jitter"] else "strict",
        resolution=events["layout"]["jitter"] or None,
        grid=None,
        batches=False,
        auto_windows=False,
        chooses_ties=False,
        huddle=None,
        # The tick was not stored, so it is looked for again.
        settled=bool(events["layout"]["jitter"]),
    )
    tree["tuning"].update(baseline_floor=0.0)
    if (table := tree["tuning"]["candidates"]) is not None:
        selected = table.pop("selected")
        table.update(eligible=np.ones(len(selected), dtype=bool), selected=selected)
    tree["outcome"].update(floor=None, n_raised=0)


def _from_version_2(tree: dict[str, Any]) -> None:
    """Every fit, and every candidate, was one of the convex program."""
    tree["outcome"].update(factors=None)
    if (table := tree["tuning"]["candidates"]) is not None:
        multipliers = {name: table.pop(name) for name in ("l1", "trace")}
        ranks = np.zeros(len(table["score"]), dtype=np.int64)
        tree["tuning"]["candidates"] = multipliers | {"rank": ranks} | table


def _from_version_3(tree: dict[str, Any]) -> None:
    """The link was the identity, and there were no regimes, no Last and no Productivity."""
    tree["model"].update(link="identity", link_scale=1.0, alphas=[])
    tree["recipe"].update(regimes=[])
    tree["outcome"].update(masses=None, kernel_errors=None)
    for mark in tree["recipe"]["marks"]:
        mark.update(alpha=None, reference=0.0)
    for term in (*tree["kernel"], *tree["model"]["kernel"]):
        term["role"] = term["role"] and [*term["role"], 0]


_STEPS = _from_version_1, _from_version_2, _from_version_3


def migrate(tree: dict[str, Any]) -> dict[str, Any]:
    """Change `tree` in place, and return it."""
    for step in _STEPS[tree["version"] - 1 :]:
        step(tree)
    return tree
