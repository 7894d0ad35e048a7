"""A time span is read as it is meant, or refused, wherever one is read."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkesreg as hr
from hawkesreg._data.durations import read_span

TABLE = pd.DataFrame({"time": pd.to_timedelta(np.arange(40) ** 2, "min"), "node": "a"})


@pytest.mark.parametrize(
    ("span", "seconds"),
    [
        ("1m", 60),
        ("1H", 3600),
        ("2 weeks", 14 * 86_400),
        ("1h 30min", 5400),
        ("1 day, 3 hours", 27 * 3600),
        ("-1h30min", -5400),
        ("-01:30:00", -5400),
        (".5h", 1800),
        ("1e3s", 1000),
        ("1 000s", 1000),
        ("1,000s", 1000),
        ("1,500,000 ms", 1500),
        ("5\N{MICRO SIGN}s", 5e-6),
        ("PT1M", 60),
        ("PT1.5H", 5400),
        ("PT1,5S", 1.5),
        ("P1.5D", 36 * 3600),
        ("P0Y0M1DT2H", 26 * 3600),
        (f"{1 / 30_000}s", 1 / 30_000),
        (np.timedelta64(2, "5m"), 600),
        (np.timedelta64(1500, "ps"), 1.5e-9),
    ],
)
def test_spans_have_their_meaning(span, seconds):
    assert float(read_span("span", span)) == pytest.approx(seconds * 1e9, rel=1e-15)


@given(st.timedeltas(datetime.timedelta(-9999), datetime.timedelta(9999)))
def test_what_python_and_pandas_write_is_read_back(span):
    own = pd.Timedelta(span)
    for written in (span, own, own.to_numpy(), str(span), str(own), own.isoformat()):
        assert read_span("span", written) == own.as_unit("ns").value


READERS = {
    "resolution": lambda span: hr.Events.from_frame(TABLE, resolution=span),
    "end": lambda span: hr.Events.from_frame(TABLE, end=span),
    "scale": lambda span: hr.Exp(scale=span),
    "edges": lambda span: hr.Step([0, span]),
    "cutoff": lambda span: hr.PowerLaw(span, 2),
    "support": lambda span: hr.Kernel(np.exp, span),
    "period": lambda span: hr.HawkesLS.from_formula("~ Exp(decay=1) + Periodic(span)", TABLE),
    "horizon": lambda span: hr.HawkesProcess([1], [[0.1]], hr.Exp(1)).forecast(span),
    "unit": lambda span: hr.Events.from_frame(TABLE, unit=span),
}


@pytest.mark.parametrize(
    ("span", "cause"),
    [
        ("P1M", "no fixed length"),
        ("1M", "no fixed length"),
        ("1MS", "no fixed length"),
        ("1 year", "no fixed length"),
        (np.timedelta64(1, "M"), "no fixed length"),
        (np.timedelta64(5), "no unit"),
        ("1,5h", "comma"),
        ("1,500s", "comma"),
        ("1h-30min", "'-30min' is not a number with a unit"),
        ("1h30", "'30' is not a number with a unit"),
        ("3 fortnights", "no unit of time"),
        ("1.5.2h", "not '1.5.2h'"),
        ("1 2 s", "not '1 2 s'"),
        ("1:30", "not '1:30'"),
    ],
)
def test_other_spans_are_refused_everywhere(span, cause):
    for name, read in READERS.items():
        if name != "unit" or isinstance(span, str):
            with pytest.raises(ValueError, match=f"{name} must be a .*span.*{cause}"):
                read(span)


def test_a_period_is_whole_nanoseconds():
    with pytest.raises(ValueError, match="whole number of nanoseconds"):
        READERS["period"]("1.5ns")
