"""read_events finds the time, in one column or several, and says when it guessed."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkesreg as hr

from ..written import column, read, stamps, workbook

WHEN = pd.Series(
    pd.Timestamp("2023-12-29")
    + pd.to_timedelta(np.sort(np.random.default_rng(0).integers(0, 20 * 86_400_000, 80)), "ms")
)
SECONDS, MINUTES = WHEN.dt.floor("s"), WHEN.dt.floor("min")


def written(header, form):
    lines = [time.strftime(form.replace("%L", f"{time.microsecond // 1000:03}")) for time in WHEN]
    return "\n".join([header, *lines] if header else lines) + "\n"


@pytest.mark.parametrize(
    ("header", "form", "truth"),
    [
        ("date,time,node", "%Y-%m-%d,%H%M,a", MINUTES),
        ("date,time,node", "%Y%m%d,%H%M%S,a", SECONDS),
        ("date,time,node", "%Y%m%d,%H%M%S.%L,a", WHEN),
        ("date,time,node", "%Y%m%d,%H%M%S%L,a", WHEN),
        ("day,event_time,node", "%d/%m/%Y,%H%M%S,a", SECONDS),
        ("", "%Y-%m-%d,%H%M%S,a", SECONDS),
        ("", "%Y%m%d %H%M%S a", SECONDS),
        ("Time,Date,node", "%H:%M:%S,%m/%d/%Y,a", SECONDS),
        ("date,time,node", "%Y-%m-%d 00:00:00,%H:%M:%S,a", SECONDS),
        ("Date,Time,node", "%Y-%m-%d,1899-12-30 %H:%M:%S,a", SECONDS),
        ("date,time,half,node", "%m/%d/%Y,%I:%M:%S,%p,a", SECONDS),
        ("date,time,ms,node", "%Y-%m-%d,%H:%M:%S,%L,a", WHEN),
        ("date,hour,minute,node", "%Y-%m-%d,%H,%M,a", MINUTES),
        ("year,month,day,hour,minute,second,node", "%Y,%m,%d,%H,%M,%S.%L,a", WHEN),
        ("node,Sec,Min,Hr,Day,Mon,Yr", "a,%S,%M,%H,%d,%b,%y", SECONDS),
        ("#YY MM DD hh mm node", "%Y %m %d %H %M a", MINUTES),
        ("year,month,day,time,node", "%Y,%m,%d,%H:%M:%S,a", SECONDS),
        ("year,month,day,time,node", "%Y,%m,%d,%H%M,a", MINUTES),
        ("year,month,day,node", "%Y,%m,%d,a", WHEN.dt.floor("D")),
        ("", "%Y %m %d %H %M %S.%L a", WHEN),
        ("", "a,%Y,%m,%d,%H,%M,%S", SECONDS),
        ("", "%Y-%m-%d %H:%M:%S,%L a", WHEN),
        ("time node", "%Y-%m-%d %H:%M:%S,%L a", WHEN),
        ("time,node", "%Y-%m-%d %H:%M:%S,%L,a", WHEN),
        ("time,node", '"%Y-%m-%d %H:%M:%S,%L",a', WHEN),
        ("", "[%Y-%m-%d %H:%M:%S,%L] a", WHEN),
        ("", "%m/%d/%Y %I:%M:%S %p a", SECONDS),
        ("", "%a %b %d %H:%M:%S %Y a", SECONDS),
        ("time,node", "%Y%m%d-%H:%M:%S.%L,a", WHEN),
        ("time,node", "%Y%m%d%H%M%S.%L,a", WHEN),
        ("time,node", "%Y%m%d%H%M%S%L,a", WHEN),
        ("time,node", "%Y%m%d%H%M%S%f,a", WHEN),
        ("time,node", "%Y%m%d%H%M,a", MINUTES),
        ("time,node", "%Y-%m-%d_%H-%M-%S,a", SECONDS),
        ("time,node", "[%d/%b/%Y:%H:%M:%S +0000],a", SECONDS.dt.tz_localize("UTC")),
        ("", "a [%d/%b/%Y:%H:%M:%S -0130]", SECONDS.dt.tz_localize("-01:30")),
        ("", "%Y-%m-%d %H:%M:%S +0100 a", SECONDS.dt.tz_localize("+01:00")),
        (
            "time,node",
            "%a %b %d %Y %H:%M:%S GMT+0100 (Some Time),a",
            SECONDS.dt.tz_localize("+01:00"),
        ),
        (
            "#Software: x\n#Date: 2024-01-01 00:00:00\n#Fields: date time node",
            "%Y-%m-%d %H:%M:%S a",
            SECONDS,
        ),
        (
            "#separator \\x09\n#fields\tts\tnode\n#types\ttime\tstring",
            "%Y-%m-%dT%H:%M:%S\ta",
            SECONDS,
        ),
    ],
)
def test_layouts_of_the_time(header, form, truth):
    table = read(written(header, form))
    name = "ts" if "ts" in table else "time"
    assert sorted(table) == sorted(["node", name])
    assert list(table[name]) == list(truth)
    assert set(table.node) == {"a"}


def test_numbers_that_lost_their_leading_zeros_are_times_of_day():
    table = pd.DataFrame({"date": WHEN.dt.date, "time": WHEN.dt.strftime("%H%M%S").astype(int)})
    assert list(read(table.to_csv(index=False)).time) == list(SECONDS)
    assert list(read(table.to_parquet()).time) == list(SECONDS)
    with pytest.warns(hr.DataWarning, match="930, which was read as 09:30:00"):
        assert read("date,time\n2024-01-29,930\n2024-01-30,1031\n").time[0].hour == 9


def test_seconds_since_midnight_are_not_taken_for_a_clock():
    since = (WHEN - WHEN.dt.floor("D")).dt.total_seconds()
    text = pd.DataFrame({"date": WHEN.dt.date, "time": since}).to_csv(index=False)
    with pytest.warns(hr.DataWarning, match=r"without the dates.*time=\['date', 'time'\].*epoch="):
        assert list(read(text).time) == list(since)
    with pytest.raises(ValueError, match="epoch='s'"):
        read(text, ["date", "time"])
    assert list(read(text, ["date", "time"], epoch="s").time) == list(WHEN)
    assert list(read(text, epoch=False).time) == list(since)


def test_a_short_date_needs_its_format():
    text = "date,time\n240129,13000\n240130,103100\n"
    with pytest.raises(ValueError, match="date_format="):
        read(text)
    times = read(text, date_format="%y%m%d %H%M%S").time
    assert list(times) == stamps("2024-01-29 01:30", "2024-01-30 10:31")


def test_one_column_with_commas_before_its_milliseconds():
    assert list(read(written("time", "%Y-%m-%d %H:%M:%S,%L")).time) == list(WHEN)


def test_a_traceback_in_a_log_is_no_header():
    lines = [f"{time:%Y-%m-%d %H:%M:%S} INFO db {'up ' * (time.day % 3)}" for time in WHEN]
    lines.insert(2, "Traceback (most recent call last):")
    with pytest.warns(hr.DataWarning, match=r"left out 1 row|rest of each line"):
        assert list(read("\n".join(lines), on_bad_lines="warn").time) == list(SECONDS)


def test_a_count_that_runs_on_over_the_days_needs_no_date():
    since = (WHEN - WHEN[0]).dt.total_seconds()
    table = read(pd.DataFrame({"date": WHEN.dt.date, "time": since}).to_csv(index=False))
    assert list(table.time) == list(since)


def test_six_columns_by_name_and_a_magnitude_that_could_be_seconds():
    names = ["y", "m", "d", "h", "i", "s"]
    assert list(read(written("y,m,d,h,i,s,node", "%Y,%m,%d,%H,%M,%S,a"), names).time) == list(
        SECONDS
    )
    with pytest.warns(hr.DataWarning, match="minute, second; pass time="):
        read(written("", "%Y %m %d %H %M 2.5"))
    with pytest.raises(ValueError, match="not a day of its month"):
        read("year,month,day\n2023,2,28\n2023,2,29\n2023,3,1\n")


@pytest.mark.parametrize("date", ["1/14/2024", ""])
def test_a_whole_timestamp_among_times_of_day(date):
    text = f"Date,Time\n1/13/2024,10:00:00\n{date},2024-01-14T11:00:00.000Z\n1/15/2024,9:00:00\n"
    expected = stamps("2024-01-13 09:00Z", "2024-01-14 11:00Z", "2024-01-15 08:00Z")
    assert list(read(text, tz="Europe/Paris").time) == expected


@pytest.mark.parametrize("order", [1, -1])
def test_syslog_needs_a_year_and_passes_the_new_one(order):
    lines = [f"{t:%b} {t.day:2} {t:%H:%M:%S} host cron: job {'done ' * (t.day % 3)}" for t in WHEN]
    text = "\n".join(lines[::order])
    with pytest.warns(hr.DataWarning, match="rest of each line"):
        table = read(text, year=2023 if order == 1 else 2024)
    assert list(table.time) == list(SECONDS[::order])
    assert table.iloc[:, 1:].agg(" ".join, axis=1).tolist() == [
        n[16:].strip() for n in lines[::order]
    ]
    with pytest.raises(ValueError, match="year="):
        read(column("Jan 31 09:30:00"))


def test_a_format_without_a_year():
    text, form = column("Dec 31 23:59:59", "Jan  1 00:00:01"), "%b %d %H:%M:%S"
    with pytest.warns(hr.DataWarning, match="year="):
        assert read(text, date_format=form).time.diff()[1] == pd.Timedelta("2s")
    assert read(text, date_format=form, year=2023).time[1] == pd.Timestamp("2024-01-01 00:00:01")
    assert read(column("Feb 29 10:00:00"), year=2024).time[0].day == 29
    with pytest.raises(ValueError, match="not a day of its year"):
        read(column("Feb 29 10:00:00"), year=2023)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/Dublin", "Australia/Lord_Howe"])
@pytest.mark.parametrize("order", ["rising", "falling", "by node"])
def test_the_order_of_rows_settles_a_repeated_hour(zone, order):
    start = "2024-04-06 08:00" if "Howe" in zone else "2024-10-26 18:00"
    truth = pd.Series(pd.date_range(start, periods=120, freq="7min", tz="UTC").tz_convert(zone))
    truth = {"rising": truth, "falling": truth[::-1], "by node": pd.concat([truth, truth])}[order]
    text = column(*truth.dt.tz_localize(None))
    assert list(read(text, tz=zone).time) == list(truth)
    with pytest.raises(ValueError, match=r"repeated by a clock change.*ambiguous="):
        read(text, tz=zone, ambiguous="raise")


def test_a_repeated_hour_that_the_rows_do_not_settle():
    truth = pd.date_range("2024-10-26 22:00", periods=50, freq="7min", tz="UTC")
    wall = pd.Series(truth.tz_convert("Europe/Berlin").tz_localize(None))
    for rows in (wall.sort_values(), wall.sample(frac=1, random_state=0)):
        with pytest.raises(ValueError, match="order of the rows does not settle"):
            read(column(*rows), tz="Europe/Berlin")
    text = column("2024-10-27 01:00", "2024-10-27 02:30", "2024-10-27 04:00")
    found = [
        read(text, tz="Europe/Berlin", ambiguous=a).time[1] for a in ("earlier", "later", "NaT")
    ]
    assert found[:2] == stamps("2024-10-27 00:30Z", "2024-10-27 01:30Z")
    assert found[2] is pd.NaT


def test_an_hourly_series_has_the_repeated_hour_twice():
    truth = pd.date_range("2024-11-03", periods=6, freq="h", tz="America/New_York")
    assert list(read(column(*truth.tz_localize(None)), tz="America/New_York").time) == list(truth)


def test_a_skipped_hour():
    text, zone = column("2024-03-31 01:00", "2024-03-31 02:30", "2024-03-31 04:00"), "Europe/Berlin"
    with pytest.raises(ValueError, match=r"skipped.*line 3.*nonexistent="):
        read(text, tz=zone)
    assert read(text, tz=zone, nonexistent="shift_forward").time[1] == pd.Timestamp(
        "2024-03-31 01:00Z"
    )
    assert read(text, tz=zone, nonexistent="NaT").time.isna().tolist() == [False, True, False]


def test_a_zone_explains_its_own_abbreviations():
    text = column("2024-07-01 12:00 BST", "2024-12-01 12:00 GMT")
    assert list(read(text, tz="Europe/London").time) == stamps(
        "2024-07-01 11:00Z", "2024-12-01 12:00Z"
    )
    with pytest.raises(ValueError, match="unknown or ambiguous"):
        read(text, tz="Europe/Paris")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (column(400000000, 400000500), "Unix times in 's', here 1982"),
        ("time_ms,node\n1700000000,a\n1700000500,b\n", "Unix times in 's'"),
        (column(240131093000, 240131093100), "short year"),
        (column(*WHEN.dt.strftime("%H%M%S")), "date_format='%H%M%S'"),
        ("date,hour,node\n2024-01-01,3,a\n2024-01-01,5,b\n", r"time=\['date', 'hour'\]"),
        ("date,time\n2024-01-29,0930\n2024-01-29,1075\n", "not hhmm or hhmmss throughout"),
        ("2024/01/01 00 16 24.5\n2024/01/02 10 19 09.5\n", "date in .'column_1'. alone"),
        ("mytime,node\n5.5,a\n1.5,b\n7.5,a\n2.5,b\n", "by its name alone"),
        ("5.5,a\n1.5,b\n7.5,a\n2.5,b\n", "not in order"),
        ("2024-01-31 09:30:00,123,a\n2024-01-31 09:30:01,056,b\n", "taken for milliseconds"),
    ],
)
def test_a_guess_is_told(text, message):
    with pytest.warns(hr.DataWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "10 2.5\n20 4.4\n35 2.7\n",
        "10 2.5\n20 2.7\n35 4.4\n",
        "a,3.5\nb,1.5\na,3.5\nb,1.5\n",
        "99 1 1 0 16 24.5\n99 1 1 0 19 9.5\n99 1 1 0 25 58.5\n99 1 1 0 25 18.5\n",
        ",".join(f"c{n}" for n in range(600)) + "\n" + "1," * 600,
        "node,response_time\na,0.5\nb,0.7\n",
        "when,T\n2024-01-01 10:00,21.5\n2024-01-01 11:00,19.5\n2024-01-01 12:00,22\n",
        "version,node\n1.22.333,a\n1.23.444,b\n",
    ],
)
def test_weak_evidence_chooses_no_column(text):
    with pytest.raises(ValueError, match="pass time="):
        read(text)


def test_a_duration_beside_a_date_is_no_time_of_day():
    table = read("date,duration\n2024-01-01,00:05:12\n2024-01-02,00:07:00\n")
    assert list(table.date) == stamps("2024-01-01", "2024-01-02")


def test_a_wrong_compact_date_is_an_error_not_a_number():
    with pytest.raises(ValueError, match=r"not a date \(first: line 31, '20240230'"):
        read(column(*range(20240201, 20240231)))


def test_lengths_of_time_as_pandas_writes_them():
    table = pd.DataFrame({"time": WHEN - WHEN[0], "node": "a"})
    for text in (table.to_csv(index=False), table.to_json(orient="records", date_format="iso")):
        assert list(read(text).time) == list(table.time)


def test_nanoseconds_beside_a_missing_time_stay_exact():
    numbers = [1_700_000_000_000_000_001 + 7 * n for n in range(100)]
    assert [time.value for time in read(column(*numbers, "")).time[:-1]] == numbers


def test_the_cells_of_a_sheet_keep_their_types():
    rows = [["time", "node", "lines"], [1.234, "a", "1,2"], [2.125, "b", "3"]]
    assert read(workbook(rows)).time.tolist() == [1.234, 2.125]
    assert read(workbook([*rows, ["3.5", "a", "4,5"]])).time.tolist() == [1.234, 2.125, 3.5]
    old_mac = workbook([["time"], [43830.5]], datetime.datetime(1904, 1, 1))
    assert read(old_mac, epoch="excel").time[0] == pd.Timestamp("2024-01-01 12:00")
    spans = [datetime.time(22), datetime.timedelta(hours=23), datetime.timedelta(hours=26)]
    hours = read(workbook([["time"], *zip(spans)])).time / pd.Timedelta("1h")
    assert hours.tolist() == [22, 23, 26]
    day = datetime.date(2024, 1, 31)
    joined = read(workbook([["date", "time"], *((day, span) for span in spans)]))
    assert list(joined.time) == stamps("2024-01-31 22:00", "2024-01-31 23:00", "2024-02-01 02:00")


def test_every_date_of_a_sheet_gets_the_zone():
    noon = datetime.datetime(2024, 1, 31, 12)
    table = read(workbook([["time", "end"], [noon, noon]]), tz="Asia/Tokyo")
    assert table.time[0] == table.end[0] == pd.Timestamp("2024-01-31 03:00Z")


def test_dates_that_excel_converted_in_part():
    rows = [["time"], [datetime.datetime(2024, 12, 1)], ["13/01/2024"]]
    with pytest.warns(hr.DataWarning, match="swaps day and month"):
        read(workbook(rows))


@given(
    st.lists(
        st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2200, 1, 1)), min_size=1
    ),
    st.integers(-14 * 60, 14 * 60) | st.none(),
    st.sampled_from("T "),
)
def test_iso_dates_equal_pythons_own(times, offset, joint):
    zone = None if offset is None else datetime.timezone(datetime.timedelta(minutes=offset))
    times = [time.replace(tzinfo=zone) for time in times]
    assert list(read(column(*(time.isoformat(joint) for time in times))).time) == times
