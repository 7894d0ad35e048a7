"""Warnings about logs that would mislead a fit, and their silence on clean ones."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hawkesreg as hr
from benchmarks import clocks

from ..samples import poisson
from .test_windows import FORMULA, ORIGIN, month, stray, with_outage


def doubts(table, formula=FORMULA, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hr.HawkesLS.from_formula(formula, table, **options)
    assert all(w.category is hr.DataWarning and w.filename == __file__ for w in caught)
    return [str(w.message) for w in caught]


def staggered(table):
    return table.assign(g=table.time.dt.day_of_year // 3)


def many_outages(table):
    rng = np.random.default_rng(0)
    starts = ORIGIN + pd.to_timedelta(np.arange(0.5, 30, 1.3), "D")
    ends = starts + pd.to_timedelta(rng.exponential(0.4, len(starts)).clip(max=1), "D")
    return table[pd.IntervalIndex.from_arrays(starts, ends).get_indexer(table.time) < 0]


def irregular(table):
    visits = table.time.sample(100, random_state=0).sort_values()
    return table.assign(time=visits.array[np.random.default_rng(0).integers(0, 100, len(table))])


def panel(table):
    days = table.assign(time=table.time.dt.floor("h"))
    return (
        days.groupby(["time", "node"]).size().unstack(fill_value=0).stack().reset_index(name="sold")
    )


def relabelled(*labels):
    return lambda table: table.assign(node=table.node.map(dict(zip("abc", labels, strict=True))))


@pytest.mark.parametrize(
    ("spoil", "options", "words", "remedy"),
    [
        (
            with_outage,
            {},
            ["1 silence", "2024-03-27 2", "2024-04-04 0", "windows="],
            {"windows": "auto"},
        ),
        (many_outages, {}, ["silences too long", "more)"], {"windows": "auto"}),
        (
            lambda t: t[t.time.dt.hour.between(9, 16)],
            {},
            ["each day", "Periodic"],
            {"windows": "auto"},
        ),
        (
            lambda t: t,
            {"start": "2024-03-01"},
            ["1 silence", "2024-03-01 00:00:00+01:00 to"],
            {"start": None},
        ),
        (stray, {}, ["1970-01-01", "row 70", "start="], {"start": ORIGIN}),
        (
            lambda t: t.assign(
                time=t.time.mask(t.index % 50 == 7, pd.Timestamp("2099", tz=ORIGIN.tz))
            ),
            {},
            ["2099-01-01", "119 more rows", "end="],
            {"end": ORIGIN + pd.Timedelta("30D")},
        ),
        (
            staggered,
            {"groups": "g"},
            ["different times", "start=", "end="],
            {"start": "first", "end": "last"},
        ),
        (
            lambda t: pd.concat([t, t[::10]]),
            {},
            ["600 rows of 6,600 are duplicates", "drop_duplicates"],
            None,
        ),
        (
            lambda t: t.assign(n_events=t.index % 4),
            {},
            ["counts='n_events'"],
            {"counts": "n_events"},
        ),
        (
            lambda t: t.assign(AlarmCount=t.index % 4),
            {},
            ["counts='AlarmCount'"],
            {"counts": "AlarmCount"},
        ),
        (panel, {"formula": "node ~ Exp(node)"}, ["counts='sold'"], {"counts": "sold"}),
        (
            irregular,
            {"formula": "node ~ Exp(node)"},
            ["no grid", "resolution="],
            {"ties": "strict"},
        ),
        (relabelled("pump", "Pump", "fan"), {}, ["'Pump' and 'pump'", "case"], None),
        (relabelled("pump", "pump ", "fan"), {}, ["'pump' and 'pump '"], None),
        (relabelled("\u00e9", "e\u0301", "e"), {}, ["'e\\u0301' and '\\xe9'"], None),
        (
            lambda t: t.assign(g=np.resize(["x", "X"], len(t))),
            {"groups": "g"},
            ["groups column 'g'"],
            None,
        ),
    ],
)
def test_a_warning_names_the_cause_and_the_remedy(spoil, options, words, remedy):
    table = spoil(month())
    (doubt,) = doubts(table, **options)
    assert [word for word in words if word not in doubt] == []
    assert remedy is None or doubts(table, **{**options, **remedy}) == []


def test_the_summary_repeats_the_warnings_first_also_after_saving(tmp_path):
    with pytest.warns(hr.DataWarning) as caught:
        res = hr.HawkesLS(hr.Events.from_frame(stray(month())), hr.Exp(scale="1h")).fit(1, 0)
    res.save(tmp_path / "fit")
    for fit in (res, hr.load(tmp_path / "fit")):
        assert fit.summary().extra_txt.startswith(f"[1] {caught[0].message}")


def test_what_the_formula_explains_is_no_doubt():
    table = month()
    nights = table[table.time.dt.hour.between(9, 16)].assign(count=lambda rows: rows.index % 4)
    assert len(doubts(nights)) == 2
    assert doubts(nights, FORMULA + ":count + Periodic('1D')") == []
    (doubt,) = doubts(with_outage(nights), FORMULA + ":count + Periodic('1D')")
    assert "1 silence" in doubt


@pytest.mark.parametrize("rate", [0.05, 0.5, 20])
@pytest.mark.parametrize("copies", [1, 2, 3])
def test_duplicates_are_told_from_the_ties_of_a_coarse_clock(rate, copies):
    table = clocks.hourly(np.random.default_rng(0).poisson(rate, (2000, 3)))
    found = doubts(pd.concat([table] * copies), "node ~ Exp(node)")
    assert len(found) == (copies > 1)
    assert (
        doubts(
            pd.concat([table] * copies).assign(id=lambda t: np.arange(len(t)) + 0.5),
            "node ~ Exp(node)",
        )
        == []
    )


@pytest.mark.parametrize("dated", [False, True])
def test_weekends_are_found_on_a_daily_clock(dated):
    days = np.random.default_rng(0).integers(0, 364, 600)
    days = days[days % 7 < 5]
    table = pd.DataFrame(
        {"time": pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D") if dated else days}
    )
    (doubt,) = doubts(table, "~ Exp()", unit="D")
    assert "each day or week" in doubt
    events = hr.Events.from_frame(table, node=None, unit="D", windows="auto")
    assert events.duration == sum(day % 7 < 5 for day in range(days.min(), days.max() + 1))


def test_rows_that_count_nothing_show_that_the_log_was_recording():
    table = pd.DataFrame(
        {"time": np.arange(400), "cases": np.random.default_rng(0).poisson(5, 400)}
    )
    table.loc[150:250, "cases"] = 0
    assert doubts(table, "~ Exp()", counts="cases") == []
    assert len(doubts(table[table.cases > 0], "~ Exp()", counts="cases")) == 1


@pytest.mark.parametrize("branching", [0.5, 0.95])
@pytest.mark.parametrize("kernel", clocks.DELAYS)
@pytest.mark.parametrize(
    "sizes",
    [{"n_clusters": 100}, {"n_clusters": 100, "tick": 5}, {"n_clusters": 10, "n_groups": 8}],
)
def test_clean_bursty_logs_are_left_in_peace(branching, kernel, sizes):
    runs = [clocks.clean(branching, clocks.DELAYS[kernel], seed, **sizes) for seed in range(10)]
    assert sum(run["warned"] for run in runs) <= 1


def test_groups_of_very_different_rates_share_a_window():
    parts = [
        poisson(2, 1000, seed=g, rate=r).assign(g=g)
        for g, r in enumerate(np.geomspace(1e-3, 3, 40))
    ]
    assert doubts(pd.concat(parts), "node ~ Exp(node)", groups="g") == []
