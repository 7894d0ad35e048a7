"""Why a coefficient may have no standard error."""

import numpy as np

from .._data.log import FEW_EVENTS
from .._moments.moments import Moments
from .._support.arrays import Bools, Ints

# Why a coefficient has no estimate, by its number in `Debiased.fault`.
FAULTS = (
    "",
    "masked",
    f"target has under {FEW_EVENTS} events",
    f"source has under {FEW_EVENTS} events",
    "not identified",
    "too many sources for so slow a kernel",
)
MASKED, _RARE_TARGET, _RARE_SOURCE, UNIDENTIFIED, _CROWDED = range(1, len(FAULTS))


def find_faults(
    moments: Moments, target: int, identified: Bools, crowded: Bools, allowed: Bools
) -> Ints:
    """Return the fault of each of one target's coefficients; 0 for none.

    `crowded` and `allowed` are on its features, which come first in `identified`.
    """
    counts, fault = moments.counts, np.where(identified, 0, UNIDENTIFIED)
    features = fault[: len(allowed)]
    if crowded.any():
        # What is held at its fitted value leaks into the baseline and the target's own terms.
        features[crowded] = features[target :: len(counts)] = _CROWDED
        fault[len(features) :] = _CROWDED
    features[moments.support[: len(features)] < FEW_EVENTS] = _RARE_SOURCE
    if counts[target] < FEW_EVENTS:
        fault[:] = _RARE_TARGET
    features[~allowed] = MASKED
    return fault
