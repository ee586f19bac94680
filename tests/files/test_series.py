"""Operators' exports: units, stamps, zones and layouts. In the texts, `|` ends a row."""

import numpy as np
import pandas as pd
import pytest

from pp_wdro import DispatchWarning, InputError, networks, read_samples, run_scdispatch

pytestmark = pytest.mark.filterwarnings("error")

BERLIN = {"tz": "Europe/Berlin"}


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "export.csv").write_text(text.replace("|", "\n").replace("@", "2024-01-17"), "utf-8")
        return read_samples(tmp_path / "export.csv", **options)

    return read_text


@pytest.mark.parametrize(
    ("text", "options", "mw"),
    [
        ("from,to,a [MWh]|@ 08:00,@ 08:15,5|@ 09:00,@ 10:00,6", {}, [20, 6]),
        ("date,from,to,a [MWh]|@,23:00,23:29,5|@,23:30,00:00,6", {}, [10, 12]),
        ("start_utc,start,end,a [MWh]|@ 07:00,@ 08:00,@ 08:30,5|@ 07:30,@ 08:30,@ 09:00,6", {}, [10, 12]),
        ("issued,end,a [MWh]|@ 01:00,@ 08:30,5|@ 01:30,@ 09:00,6", {"time_column": "issued"}, [10, 12]),
        ("from,to,a [MWh]|@ 08:00,@ 08:15,5", {"time_column": "from"}, [20]),
        ("time,a_kwh|@ 08:00,500|@ 08:30,600", {}, [1, 1.2]),
        ("time,a|,MWh|@ 08:00,5|@ 09:00,6", {}, [5, 6]),
        ("time,resolution,a (MWh)|@ 08:00,PT15M,5|@ 12:00,PT60M,6", {}, [20, 6]),
        ("time,a,unit|@ 08:00,5,MW|@ 09:00,6000,kW", {}, [5, 6]),
        ("Values in GW||time,a|@ 08:00,0.5", {}, [500]),
        ("a (MWh/h)|5", {}, [5]),
        ("a|9", {"unit": "kw"}, [0.009]),
        ("time,a|@ 08:00,5|@ 11:00,6", {"unit": "MWh", "time_column": {"time": "15min"}}, [20, 24]),
        ("id,district,time,a|1,Fen,@ 08:00,5|2,Fen,@ 09:00,6", {}, [5, 6]),
        ("time,a|@ 08:00,5|time,a|@ 09:00,6|Exported in May 2024|Source:,the operator", {}, [5, 6]),
        ("time\ta|\t-|@ 08:00\t5|@ 09:00\tn.d.|All rights|reserved|by us|and them", {"keep_gaps": True}, [5, np.nan]),
        ("time,x [MW],y,z|@ 08:00,5,,12 m/s", {"columns": {"X": "a"}}, [5]),
        ("time,site,x,y|@ 08:00,p,5,1|@ 08:00,q,6,2", {"plant_column": "site", "columns": ["x", "q=a"]}, [6]),
    ],
)
def test_values_become_mw(read, text, options, mw):
    frame = read(text, **options)
    assert list(frame) == ["a"]
    np.testing.assert_array_equal(frame.a, mw)


@pytest.mark.parametrize(
    ("names", "cells", "options", "stamps"),
    [
        ("Created,Target", "2024-01-16 06:00,@ 08:00", {}, "@ 08:00"),
        ("x,y", "2024-01-16 06:00,@ 08:00", {"time_column": "y"}, "@ 08:00"),
        ("date,timestamp", "@,@ 08:00", {}, "@ 08:00"),
        ("time_utc,time_local", "@ 07:00,@ 08:00", {}, "@ 07:00Z"),
        ("Date,Time", "@,08:00|,09:00", {}, "@ 08:00|@ 09:00"),
        ("Date,Time", "@,0830", {}, "@ 08:30"),
        ("Date,Time", "@,0.75", {}, "@ 18:00"),
        ("Date,Time", "@,1900-01-01 08:00:00", {}, "@ 08:00"),
        ("time", "@ 08:00-09:00|@ 09:00-10:00", {}, "@ 08:00|@ 09:00"),
        ("time", "@ 08:00-09:00|@ 09:00-09:00", {}, "@ 17:00Z|@ 18:00Z"),
        ("Date,End", "@,23:00:00|@,1900-01-01 00:00:00", {}, "@ 22:00|@ 23:00"),
        ("time", "17.1.2024 8.30", {}, "@ 08:30"),
        ("time", "17.01.2024 - 08:30", {}, "@ 08:30"),
        ("time", "17.01.24 08:30", {"dayfirst": True}, "@ 08:30"),
        ("time", "1/17/24 12:30 AM", {}, "@ 00:30"),
        ("t", "2024011708", {}, "@ 08:00"),
        ("Start", "45308.3333|45308.375", {}, "@ 08:00|@ 09:00"),
        ("timestamp", "1705478400000", {}, "@ 08:00Z"),
        ("Jahr,Monat,Tag,Stunde,Min", "2024,1,17,8,0", {}, "@ 08:00"),
        ("Year,Month,Day,Weekday,Hour", "2024,Jan,17,Wed,0", {}, "@ 00:00"),
        ("Year,Month,Day,Period", "2024,1,16,48|2024,1,17,1", {}, "2024-01-16 23:30|@ 00:00"),
        ("Date,Block", "@,1|@,2", {"time_column": "Block=15min"}, "@ 00:00|@ 00:15"),
        ("Date,Hour", "@,24", {}, "@ 23:00"),
        ("Date,Hour", "@,7", {"time_column": {"Hour": "start"}}, "@ 07:00"),
        ("Date,HE", "@,7|@,8", {}, "@ 06:00|@ 07:00"),
        ("OPR_DT,OPR_HR,OPR_INTERVAL", "@,24,1|@,24,4", {}, "@ 23:00|@ 23:45"),
        ("Date,HourEnding", "@,24:00", {}, "@ 23:00"),
        ("INTERVAL_END", "@ 08:05|@ 08:10", {}, "@ 08:00|@ 08:05"),
        ("time", "@ 08:30|@ 09:00", {"time_column": "time=end"}, "@ 08:00|@ 08:30"),
        ("time (UTC+2)", "@ 08:00", BERLIN, "@ 06:00Z"),
        ("time (CET)", "@ 08:00", {}, "@ 07:00Z"),
        ("time (CET)", "2024-07-01 08:00", {"tz": "+01:00"}, "2024-07-01 07:00Z"),
        ("time (CET)", "2024-03-31 02:00", {}, "2024-03-31 01:00Z"),
        ("time,Time zone", "@ 08:00,Asia/Tokyo", {}, "2024-01-16 23:00Z"),
    ],
)
def test_stamps_mark_the_start(read, names, cells, options, stamps):
    frame = read(f"{names},a|" + "|".join(f"{row},1.5" for row in cells.split("|")), **options)
    assert list(frame) == ["a"]
    assert frame.index.tolist() == [pd.Timestamp(stamp) for stamp in stamps.replace("@", "2024-01-17").split("|")]


@pytest.mark.parametrize(
    ("name", "clocks", "options"),
    [
        ("time", "01:00|02:00|02:00|03:00", BERLIN),
        ("time (CET)", "01:00|02:00|02:00|03:00", {}),
        ("time", "01:00|2A:00|2B:00|03:00", BERLIN),
        ("time", "01:00 CEST|02:00 CEST|02:00 CET|03:00 CET", {}),
        ("time", "01:00|02:00 (CEST)|02:00 (CET)|03:00", {}),
        ("end", "02:00-A|02:00-B|03:00|04:00", BERLIN),
        ("Hour ending", "02:00|03:00|03:00 DST|04:00", BERLIN),
    ],
)
def test_the_doubled_hour(read, name, clocks, options):
    frame = read(f"{name},a [MWh]|" + "|".join(f"27.10.2024 {clock},5" for clock in clocks.split("|")), **options)
    assert frame.index.tz_convert("UTC").equals(pd.date_range("2024-10-26 23:00Z", periods=4, freq="h"))
    assert frame.a.tolist() == [5] * 4


def test_a_mark_comes_before_the_order_of_rows(read):
    frame = read("time,a|2024-10-27 01:00,1|2024-10-27 02:00 B,3|2024-10-27 02:00 A,2|2024-10-27 03:00,4", **BERLIN)
    assert frame.sort_index().a.tolist() == [1, 2, 3, 4]


def test_an_empty_row_for_the_skipped_hour_is_dropped(read):
    text = "time,a|2024-03-31 01:00,1|2024-03-31 02:00,|2024-03-31 03:00,2"
    assert read(text, keep_gaps=True, **BERLIN).a.tolist() == [1, 2]


def test_numbered_hours_on_a_long_day_need_a_zone(read):
    text = "Date,Hour,a|" + "|".join(f"2024-10-27,{hour},1" for hour in range(1, 26))
    with pytest.warns(DispatchWarning, match="an hour more or less.*tz"):
        assert read(text).index[-1] == "2024-10-27 25"
    assert read(text, **BERLIN).index[-1] == pd.Timestamp("2024-10-27 23:00+01:00")


@pytest.mark.parametrize("name", ["Park (50 MW)", "Farm W", "Nord (W)", "p_mw", "End", "SP", "Min", "NO", "Block 2"])
def test_plants_whose_names_look_like_more(read, name):
    assert read(f"date,{name}|@,7|2024-01-18,4").to_dict("list") == {name: [7, 4]}


@pytest.mark.parametrize(
    ("text", "options", "message", "values"),
    [
        ("a;b|870;1|1,125;2", {}, "'1,125' is ambiguous.*decimal", [870, 1.125]),
        ("a\tb|870\t1|1.125\t2", {}, "'1.125' is ambiguous.*decimal", [870, 1.125]),
        ("Nord 800 kW|0.5", {}, 'unit="kW"', [0.5]),
        ("a [MWh]|5", {"unit": "MW"}, "overrides the file's MWh", [5]),
        ("a,b|MW,m/s|5,9", {}, "unit of b is not one of power", [5]),
        ("a,b|5,offline", {}, "left out: b", [5]),
        ("a|5.5|-9999", {}, "Row 3 holds -9999", [5.5, -9999]),
        ("time,a|@ 08:00,1|@ 08:00,2", {}, "repeats, from row 2", [1, 2]),
        ("x,y,a|@ 08:00,@ 20:00,1|@ 09:00,@ 21:00,2", {}, "different times.*time_column", [1, 2]),
        ("time (CET),a|2024-07-01 08:00,1", {}, 'tz="Europe/Berlin" or tz="UTC.01:00"', [1]),
        ("time,a|2024-10-27 02:00,1", BERLIN, "which pass", [1]),
        ("time,a [MWh]|@ 07:00,1|@ 08:00,1|@ 09:00,1|@ 09:30,1|@ 10:00,1", {}, "30 min or 1 h", [1, 1, 2, 2, 2]),
    ],
)
def test_close_calls_are_warned_about(read, text, options, message, values):
    with pytest.warns(DispatchWarning, match=message):
        assert read(text, **options).iloc[:, 0].tolist() == values


def test_a_day_from_one_to_24_o_clock_marks_ends(read):
    text = "Date,Time,a|" + "|".join(f"@,{hour}:00,1" for hour in range(1, 25))
    with pytest.warns(DispatchWarning, match="end of its period"):
        assert read(text).index.hour.tolist() == list(range(24))
    assert read(text, time_column="Time=start").index[0].hour == 1


def test_a_row_for_each_plant_and_time(read):
    text = "farm,time,output|4,@ 09:00,2|4,@ 08:00,1|7,@ 08:00,30"
    with pytest.raises(InputError, match='plant_column="farm"'):
        read(text)
    with pytest.raises(InputError, match="missing for 7 at 2024-01-17 09:00"):
        read(text, plant_column="farm")
    assert read(text, plant_column="farm", keep_gaps=True).fillna(0).to_dict("list") == {"4": [1, 2], "7": [30, 0]}
    by_scenario = read("scenario,site,x|1,p,1|1,q,2|2,p,3|2,q,4", plant_column="site", time_column="scenario")
    assert by_scenario.to_dict("list") == {"p": [1, 3], "q": [2, 4]}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a [kWh]|5", {}, 'energy.*no stamps.*unit="kW"'),
        ("time,a [MWh]|01/02/2024 08:00,5", {}, "energy.*dayfirst"),
        ("time,a [MWh]|@ 01:00,1|@ 02:00,1|@ 05:00,1|@ 12:00,1", {}, "no one step"),
        ("a,unit|" + "1,MW|" * 200 + "1,%", {}, "row 202: '%' is no unit"),
        ("a,b|" + "1,off|" * 200 + "1,7", {}, "row 202, column 2: '7' is a number in a column of text"),
        ("a,b|1,#REF!|2,#REF!", {}, "not a number; choose what to read with columns"),
        ("plant,x|p,1|q,2", {}, 'several plants.*plant_column="plant"'),
        ("time,plant,x,y|@,p,1,2", {"plant_column": "plant"}, "choose among x, y with columns"),
        ("time,plant,x|@,p,1|@,p,2", {"plant_column": "plant"}, "p has several rows"),
        ("time,plant,x|@,p,1", {"plant_column": "plant", "columns": "q"}, "no column or plant 'q'"),
        ("time,plant,x|07/04/2024 02:00,p,1|07/04/2024 02:00,p,2", {"plant_column": "plant"}, "several rows.*dayfirst"),
        ("plant,x|p,1", {"plant_column": "plant"}, "time_column"),
        ("time,a|2024-03-31 02:00,1", BERLIN, "row 2: the clocks of Europe/Berlin skip"),
        ("time (CET),a|2024-07-01 08:00,1", {"tz": "UTC"}, "not the file's CET"),
        ("time,a|01/02/2024,1", BERLIN, "tz: .*dayfirst"),
        ("a|1", BERLIN, "tz: .*no time column"),
        ("time,a|@,1", {"tz": "Berlin"}, "tz: expected"),
        ("time,a|@,1", {"tz": 1}, "tz: expected"),
        ("time,a|@,1", {"unit": "mW"}, "unit: expected"),
        ("time,a|@,1", {"dayfirst": "no"}, "dayfirst: expected"),
        ("time,a|@,1", {"columns": []}, "columns: expected"),
        ("time,a|@,1", {"columns": "b"}, "columns: there is no column 'b'; the header has time, a"),
        ("time,a|@,1", {"columns": ["a", "A"]}, "named twice"),
        ("time,a|@,1", {"columns": "a", "time_column": "a"}, "two roles"),
        ("time,a|@,1", {"time_column": {"time": "middle"}}, "time_column: expected start, end"),
        ("time,a|@,1", {"plant_column": ["a"]}, "plant_column: expected"),
    ],
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(("in_file", "in_net"), [(" [MW]", ""), ("_mw", ""), (" (MW)", " (MW)")])
def test_a_unit_in_the_name_does_not_hide_the_plant(read, in_file, in_net):
    net, samples = networks.rts24(), networks.rts24_samples(5)
    options = {"method": "scenario", "nminus1_cases": {}}
    cost = run_scdispatch(net, samples, **options).cost
    text = samples.set_axis(net.sgen["name"] + in_file, axis=1).iloc[:, ::-1].to_csv(index=False)
    net.sgen["name"] += in_net
    assert run_scdispatch(net, read(text), **options).cost == pytest.approx(cost)
