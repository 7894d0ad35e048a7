"""The aftershocks of the 2019 Ridgecrest earthquake."""

from importlib import resources

import numpy as np
import pandas as pd

# The rupture runs from south-east to north-west, so bands of latitude cut it into segments.
# Coso is the separate cluster beyond its northern tip.
_SEGMENTS = ["south", "south-central", "north-central", "north", "Coso"]
_LATITUDES = [-np.inf, 35.65, 35.75, 35.85, 35.98, np.inf]


def ridgecrest() -> pd.DataFrame:
    """Load the aftershocks of the 2019 Ridgecrest earthquake in California.

    These are 829 earthquakes of magnitude 2.5 or more, from 6 to 13 July 2019. The catalogue begins
    minutes after the magnitude 7.1 main shock, which is not in it. It comes from the U.S.
    Geological Survey's ComCat, by way of the pyCSEP package.

    Returns
    -------
    pandas.DataFrame
        One row for each earthquake, with the columns ``time`` (UTC), ``segment``, ``mag``,
        ``latitude``, ``longitude`` and ``depth`` (km). ``segment`` does not come from the USGS: it
        cuts the fault zone at 35.65, 35.75, 35.85 and 35.98 degrees north, and the few events off
        the fault go with their latitude.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> quakes = hr.datasets.ridgecrest()
    >>> len(quakes), float(quakes["mag"].max())
    (829, 5.5)
    """
    with (resources.files(__package__) / "ridgecrest.csv").open("rb") as file:
        raw = pd.read_csv(file)
    return pd.DataFrame(
        {
            "time": pd.to_datetime(raw["time_string"], format="ISO8601", utc=True),
            "segment": pd.cut(raw["lat"], _LATITUDES, labels=_SEGMENTS),
            "mag": raw["M"],
            "latitude": raw["lat"],
            "longitude": raw["lon"],
            "depth": raw["depth"],
        }
    )
