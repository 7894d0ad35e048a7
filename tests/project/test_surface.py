"""A program written against a release keeps working, and nothing becomes public by accident."""

import inspect
import json
from pathlib import Path
from typing import Any

import pytest

import hawkesreg as hr

from ..surface import describe

# The surface of commit f84bbb9. It is never written again.
RELEASED = json.loads((Path(__file__).parents[1] / "released.json").read_text())
MODELS, PREDICTORS = ("HawkesLS", "HawkesMLE"), ("HawkesProcess", "HawkesResults")
ADDED_NAMES = {
    *("Events.ties", "Events.windows"),
    *(f"HawkesResults.{name}" for name in ("simultaneous", "factors", "plot_factors")),
    *(f"factors.{name}" for name in ("targets", "sources", "by_kernel", "remainder", "triggered")),
    *("Last", "Last.mean_delay", "Last.scale", "Last.terms", "PowerLaw.support"),
    *(f"{owner}.{name}" for owner in PREDICTORS + MODELS for name in ("link", "link_scale")),
    *(f"{owner}.predict_next" for owner in PREDICTORS),
    *(f"HawkesResults.{name}" for name in ("kernel_params", "plot_forecast", "plot_baseline")),
    "Events.plot",
}
# An automatic choice may improve.
NEW_DEFAULTS = {"*ties='strict'": "*ties='auto'", "*positive=True": "*positive=None"}


@pytest.fixture(scope="module")
def surface():
    return describe()


def test_the_names_are_the_released_ones_and_those_added_on_purpose(surface):
    assert set(surface) == set(RELEASED) | ADDED_NAMES


def test_released_parameters_keep_their_places_and_defaults(surface):
    for name, released in RELEASED.items():
        if released is None:
            assert surface[name] is None, name
            continue
        kept = [NEW_DEFAULTS.get(parameter, parameter) for parameter in released]
        assert [p for p in surface[name] if p in kept] == kept, name
        added = [p for p in surface[name] if p not in kept]
        assert all(p.startswith("*") and "=" in p for p in added), name


def test_every_public_parameter_has_a_real_type(surface):
    checked = 0
    for name in (name for name, parameters in surface.items() if parameters):
        owner, _, member = name.partition(".")
        if not hasattr(hr, owner):
            continue
        function = getattr(getattr(hr, owner), member) if member else getattr(hr, owner)
        for parameter in inspect.signature(function).parameters.values():
            assert parameter.annotation is not Any, (name, parameter.name)
            checked += 1
    assert checked > 200
