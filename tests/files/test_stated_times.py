"""A zone and a side count wherever the file states them, and rival columns are named. `|` ends a row."""

import random

import numpy as np
import pandas as pd
import pytest

from pp_wdro import DispatchWarning, read_samples

pytestmark = pytest.mark.filterwarnings("error")

BERLIN = {"tz": "Europe/Berlin"}
TWO_ROWS = "@ 08:00,1|@ 09:00,2"


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "export.csv").write_text(text.replace("|", "\n").replace("@", "2024-01-17"), "utf-8")
        return read_samples(tmp_path / "export.csv", **options)

    return read_text


def at(clock):
    return pd.Timestamp(f"2024-01-17 {clock}")


@pytest.mark.parametrize(
    "text",
    [
        "MTU,a|@ 08:00 - @ 09:00 (UTC),1",
        "MTU,a|@ 09:00 - @ 10:00 (CET/CEST),1",
        "MTU,a|@\u00a008:00\u00a0-\u00a0@\u00a009:00\u00a0(UTC),1",
        "OPR_DT,OPR_HR,STARTTIME_GMT,a|45308,1.0,@ 08:00,1",
        "MTU,a|@ 10:00 - 11:00 +02:00,1",
        "Date,MTU,a|@,03:00-04:00 (UTC-5),1",
        "from,to (UTC),a|" + "@ 08:00,@ 09:00,1|@ 09:00,@ 10:00,2",
        "from,to,a|@ 08:00,@ 08:15Z,1",
        "time,a|@ 03:00 EPT,1",
        "time,a|@T03:00-05:00[America/New_York],1",
        "time,a|@ 03:00 -0500 EST,1",
        "STARTTIMEUTC,a|@ 08:00,1",
        "DATETIMEUTC+2,a|@ 10:00,1",
        "UTCTime,a|@ 08:00,1",
        "Time (converted to UTC),a|" + TWO_ROWS,
        "time,tz,a|@ 03:00,EPT,1",
        "time,Zone,a|@ 03:00,EST,1|2024-07-17 03:00,EDT,2",
        "time,UTC offset,a|@ 13:30,5.5,1",
        "time,UTC offset (min),a|@ 03:00,-300,1",
        "time,utc_offset,a|@ 10:00,02:00,1",
        "time_utc,time_local,Time zone,a|@ 08:00,@ 03:00,EST,1",
        "local,time_utc,a|@ 03:00,@ 08:00,1",
        "time,a|UTC,|@ 08:00,1",
        "Wind output (UTC)||time,a|@ 08:00,1",
        "All times EST/EDT||time,a|@ 03:00,1",
        "time,a|@ 08:00,1|Times are in UTC.",
    ],
)
def test_a_stated_zone_comes_before_tz(read, text):
    frame = read(text, **BERLIN)
    assert (list(frame), frame.index[0]) == (["a"], at("08:00Z"))


@pytest.mark.parametrize(
    "title",
    [
        "Exported 2024-02-01 06:00 UTC",
        "Report of 1 Feb 2024 06:00 GMT",
        "Region WEST",
        "For the period ending 31 January",
        "Means from the start of each hour to the end of the hour",
    ],
)
def test_titles_that_speak_of_something_else(read, title):
    assert read(f"{title}||time,a|{TWO_ROWS}").index[0] == at("08:00")


@pytest.mark.parametrize("name", ["PERIODEND", "intervalendtime", "VALIDTO", "Endzeitpunkt", "Intervallende"])
def test_ends_under_names_without_breaks(read, name):
    assert read(f"{name},a|{TWO_ROWS}").index.tolist() == [at("07:00"), at("08:00")]


@pytest.mark.parametrize("name", ["Minto", "Weekend", "Dayton", "Westend"])
def test_plants_are_not_taken_apart(read, name):
    assert read(f"time,{name}|{TWO_ROWS}").to_dict("list") == {name: [1, 2]}


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("time,a|period end,MW|" + TWO_ROWS, "07:00"),
        ("time (from - to),a|" + TWO_ROWS, "08:00"),
        ("time,end,a|@ 08:00,@ 08:00,1|@ 09:00,@ 09:00,2", "07:00"),
    ],
)
def test_the_side_from_elsewhere_in_the_header(read, text, first):
    assert read(text).index[0] == at(first)


@pytest.mark.parametrize(
    "text", ["Stamps mark the end of each period||time,a|{}", "time,a|{}|All values are hour-ending"]
)
def test_the_side_from_a_remark(read, text):
    text = text.format(TWO_ROWS)
    with pytest.warns(DispatchWarning, match="read as the end of its period"):
        assert read(text).index[0] == at("07:00")
    assert read(text, time_column="time=end").index[0] == at("07:00")
    assert read(text, time_column="time=start").index[0] == at("08:00")


@pytest.mark.parametrize("time_column", [None, "PERIODSTARTTIME_GMT", "PERIODENDTIME_GMT"])
def test_start_and_end_in_capitals_beside_local_hours(read, time_column):
    rows = [f"@,{hour - 7},@T{hour}:00:00-00:00,@T{hour + 1}:00:00-00:00,{hour}" for hour in (12, 10, 11)]
    frame = read("OPR_DT,OPR_HR,PERIODSTARTTIME_GMT,PERIODENDTIME_GMT,a|" + "|".join(rows), time_column=time_column)
    assert frame.a.to_dict() == {at(f"{hour}:00Z"): hour for hour in (10, 11, 12)}


def test_a_length_allows_for_the_offsets_of_both_its_ends(read):
    assert read("from,to,a [MWh]|@ 08:00Z,@ 09:30+01:00,4").a.tolist() == [8]


def test_a_zone_that_we_do_not_know_is_checked_against_tz(read):
    text = "time (JST),a|@ 17:00,1"
    assert read(text, tz="Asia/Tokyo").index[0] == at("08:00Z")
    for options in ({}, BERLIN):
        with pytest.warns(DispatchWarning, match="JST.*tz"):
            read(text, **options)


@pytest.mark.parametrize(
    ("text", "taken", "first"),
    [
        ("time,start,a|@ 09:00,@ 08:00,1|@ 10:00,@ 09:00,2", "start", "08:00"),
        ("x,y,a|@ 08:00,@ 09:00,1|@ 09:00,@ 10:00,2", "x", "08:00"),
        ("start,end,a|@ 09:00,@ 08:00,1|@ 10:00,@ 09:00,2", "start", "09:00"),
        ("time,Hour ending,a|@ 08:00,8,1|@ 09:00,9,2", "time", "08:00"),
        ("Date,Time,Clock,a|@,08:00,11:00,1", "Time", "08:00"),
        ("time,date,a|@ 08:00,2024-01-12,1", "time", "08:00"),
        ("time (UTC),time (CET),a|@ 08:00,@ 13:00,1", "time (UTC)", "08:00Z"),
        ("local,time_utc,a|@ 09:00,@ 08:00,1", "local", "09:00"),
    ],
)
def test_of_two_times_that_disagree_the_one_taken_is_named(read, text, taken, first):
    with pytest.warns(DispatchWarning) as notes:
        assert read(text).index[0] == at(first)
    assert [f"{taken!r} is taken" in str(note.message) for note in notes] == [True]
    assert read(text, time_column=taken).index[0] == at(first)


@pytest.mark.parametrize("seed", range(24))
def test_columns_that_agree_are_read_in_silence_also_when_the_clocks_change(read, seed):
    rng = random.Random(seed)
    step = pd.Timedelta(rng.choice(["15min", "1h"]))
    day = pd.Timestamp(rng.choice(["2024-03-30", "2024-10-26", "2024-07-03"]))
    starts = pd.date_range(day, day + pd.Timedelta("3D"), freq=step, inclusive="left", **BERLIN)
    ends, form = starts + step, "%Y-%m-%d %H:%M"
    ranges = starts.strftime(form) + " - " + ends.strftime(form)
    choices = [
        {"MTU": ranges + rng.choice([ends, starts]).strftime(rng.choice([" (%Z)", " (CET/CEST)"]))},
        {"Span": ranges + ends.strftime(" %z")},
        {"STARTTIMEUTC": starts.tz_convert("UTC").strftime(form)},
        {"ENDTIMEGMT": ends.tz_convert("UTC").strftime(form)},
        {"Date": starts.strftime("%d.%m.%Y"), "Time": starts.strftime("%H:%M")},
    ]
    columns = {name: cells for choice in rng.sample(choices, rng.choice([1, 2])) for name, cells in choice.items()}
    table = pd.DataFrame({**columns, "a": np.arange(len(starts)) + 0.5})
    assert read(table.to_csv(index=False), **BERLIN).index.tolist() == starts.tolist()


def test_overlapping_exports_with_a_row_for_each_plant(read):
    text = "time,site,x|@ 08:00,p,1|@ 09:00,p,2|@ 09:00,q,2|@ 08:00,q,5|@ 09:00,p,2|@ 09:00,q,2"
    with pytest.warns(DispatchWarning, match="repeats 2024-01-17 09:00.*count once"):
        assert read(text, plant_column="site").to_dict("list") == {"p": [1, 2], "q": [5, 2]}
