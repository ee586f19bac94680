import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

from pp_wdro import InputError
from pp_wdro.planning.profiles import read_profiles
from tests.planning.small import hours, loads, two_towns


@pytest.fixture
def net():
    net = two_towns()
    pp.create_storage(net, 1, 0, 10, name="store")
    return net


def by_step(profiles, table, column, index=0):
    return [profiles.net_at(position)[table].at[index, column] for position in range(len(profiles.index))]


def at(*times):
    return pd.DatetimeIndex([f"2026-01-15 {time}" for time in times])


@pytest.mark.parametrize(
    ("header", "table", "column", "index"),
    [
        ("load:0", "load", "p_mw", 0),
        (" Load : Town ", "load", "p_mw", 0),
        ("town", "load", "p_mw", 0),
        ("WIND", "sgen", "p_mw", 0),
        ("wind:max_p_mw", "sgen", "max_p_mw", 0),
        ("gen:dear:reserve_up_eur_per_mw", "gen", "reserve_up_eur_per_mw", 1),
        ("gen:1:ramp_up_mw_per_h", "gen", "ramp_up_mw_per_h", 1),
        ("dear:cp1_eur_per_mw", "poly_cost", "cp1_eur_per_mw", 1),
        ("poly_cost:1:cp1_eur_per_mw", "poly_cost", "cp1_eur_per_mw", 1),
        ("line:1:max_i_ka", "line", "max_i_ka", 1),
        ("line:1:parallel", "line", "parallel", 1),
        (("line", 1, "max_loading_percent_nminus1"), "line", "max_loading_percent_nminus1", 1),
    ],
)
def test_a_header_sets_its_cell_and_no_other(net, header, table, column, index):
    before = net[table].copy()
    profiles = read_profiles(net, pd.DataFrame({header: [2.0, 3.0]}))
    assert profiles.changed == {(table, column)}
    assert by_step(profiles, table, column, index) == [2, 3]
    step = profiles.net_at(1)
    assert [name for name in net if step[name] is not net[name]] == [table]
    pd.testing.assert_frame_equal(step[table][before.columns].drop(index=index), before.drop(index=index))
    pd.testing.assert_frame_equal(net[table], before)


def test_steps_with_the_same_outages_share_their_table(net):
    profiles = read_profiles(net, pd.DataFrame({"line:0:in_service": [True, False, True]}))
    lines = [profiles.net_at(position).line for position in range(3)]
    assert lines[0] is lines[2]
    assert lines[1]["in_service"].tolist() == [False, True]
    assert lines[1]["in_service"].dtype == bool


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"load:7": [1]}, "load:7: the net has no load with the index or name 7"),
        ({"nowhere": [1]}, "nowhere: no element has this name"),
        ({0: [1]}, "no element has this name"),
        ({"load:0:pmw": [1]}, "no column pmw .* did you mean p_mw"),
        ({"load:0:bus": [1]}, "no column bus"),
        ({"store:soc_percent": [1]}, "soc_percent holds for the plan as a whole"),
        ({"wind:cp1_eur_per_mw": [1]}, "sgen 0 needs one row in poly_cost"),
        ({"load:0": [1], "town": [1]}, "town: sets the same value as load:0"),
        ({"load:0": [1, np.nan]}, "load:0 at index 1: is missing"),
        ({"load:0": [1, "high"]}, "load:0 at index 1: is missing, or is not a number"),
        ({"line:0:in_service": [1, 0.5]}, "at index 1: must be True or False"),
        ({"store:charge_efficiency": [1, 95]}, "charge_efficiency at index 1: must be above 0 and at most 1"),
        ({"store:discharge_efficiency": [0, 1]}, "discharge_efficiency at index 0: must be above 0"),
        ({"load:0": []}, "there are no steps"),
    ],
)
def test_a_faulty_column_is_named(net, columns, message):
    with pytest.raises(InputError, match=message):
        read_profiles(net, pd.DataFrame(columns))


def test_a_shared_name_needs_its_table(net):
    net.sgen["name"] = "town"
    with pytest.raises(InputError, match="write one of sgen:0, load:0"):
        read_profiles(net, pd.DataFrame({"town": [1]}))


@pytest.mark.parametrize(
    ("index", "minutes", "expected"),
    [
        (hours(3, freq="15min"), 60, [0.25] * 3),
        (pd.RangeIndex(3), 60, [1] * 3),
        (pd.RangeIndex(3), 30, [0.5] * 3),
        (pd.Index(["night", "day", "peak"]), [480, 720, 240], [8, 12, 4]),
        (at("0:00", "0:15", "1:00"), [15, 45, 120], [0.25, 0.75, 2]),
        (pd.IntervalIndex.from_breaks(at("0:00", "0:15", "1:00", "3:00")), 60, [0.25, 0.75, 2]),
        (at("0:00", "0:30", "1:00", "2:00", "3:00"), 60, [0.5, 0.5, 1, 1, 1]),
        (pd.period_range("2026-01-15", periods=2, freq="D"), 60, [24, 24]),
        (pd.Index(["23:00", "23:30", "00:00"]), 60, [0.5] * 3),
        (pd.Index(["15.01.2026 00:00", "15.01.2026 02:00"]), 60, [2, 2]),
        (hours(4, "2026-03-29", tz="Europe/Berlin"), 60, [1] * 4),
        (hours(5, "2026-10-25", tz="Europe/Berlin"), 60, [1] * 5),
        (hours(4, "2026-03-28", tz="Europe/Berlin", freq="D"), 60, [24, 23, 24, 24]),
    ],
)
def test_each_step_has_its_length(net, index, minutes, expected):
    profiles = read_profiles(net, loads(*range(len(index)), index=index), None, minutes)
    assert profiles.hours.tolist() == expected
    assert by_step(profiles, "load", "p_mw") == list(range(len(index)))


@pytest.mark.parametrize(("day", "way"), [("2026-03-29", "forward"), ("2026-10-25", "back")])
@pytest.mark.parametrize("minutes", [15, 60])
def test_local_stamps_without_a_zone_survive_a_clock_change(net, day, way, minutes):
    index = hours(20, day, tz="Europe/Berlin", freq=f"{minutes}min").tz_localize(None)
    profiles = read_profiles(net, loads(*range(20), index=index))
    assert profiles.hours.tolist() == [minutes / 60] * 20
    assert by_step(profiles, "load", "p_mw") == list(range(20))
    assert [f"taken to go {way}" in text for text in profiles.findings.warnings] == [True]


@pytest.mark.parametrize(
    ("index", "minutes", "message"),
    [
        (hours(6).delete(2), 60, "missing between 2026-01-15 01:00:00 and 2026-01-15 03:00:00"),
        (hours(6).delete(1), 60, "missing between 2026-01-15 00:00:00 and"),
        (hours(6).delete(4), 60, "missing between 2026-01-15 03:00:00 and"),
        (hours(4)[[0, 1, 1, 2]], 60, "the step 2026-01-15 01:00:00 is repeated"),
        (pd.Index([0, 1, 3]), 60, "missing between 1 and 3"),
        (pd.Index(["a", "b", "a"]), 60, "the step a is repeated"),
        (hours(3), 15, "said to last 15 minutes, but the next begins at 2026-01-15 01:00"),
        (hours(3), [60, 60], "2 lengths for 3 steps"),
        (hours(3), -5, "positive numbers of minutes"),
        (pd.Index(["01/02/2026 00:00", "01/02/2026 00:15"]), 60, "dayfirst"),
    ],
)
def test_faulty_steps_are_named(net, index, minutes, message):
    with pytest.raises(InputError, match=message):
        read_profiles(net, loads(*range(len(index)), index=index), None, minutes)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (2, [0, 1]),
        (range(1, 3), [1, 2]),
        (slice(2, None), [2, 3]),
        (hours(4)[1:3], [1, 2]),
        (["2026-01-15 02:00"], [2]),
        (slice("2026-01-15 01:00", "2026-01-15 03:00"), [1, 2]),
    ],
)
def test_steps_choose_rows_of_a_table_in_any_order(net, steps, expected):
    table = loads(0, 1, 2, 3, np.nan).iloc[[3, 0, 2, 1]]
    assert by_step(read_profiles(net, table, steps), "load", "p_mw") == expected


def test_rows_that_are_not_chosen_end_the_last_step_and_may_have_gaps(net):
    table = loads(1, np.nan, index=at("0:00", "0:15"))
    assert read_profiles(net, table, 1).hours.tolist() == [0.25]
    with pytest.raises(InputError, match="3 are asked for, but there are only 2"):
        read_profiles(net, table, 3)


CLEAN = """time,load:0,line:1:in_service,store:max_e_mwh,gen:0:cp1_eur_per_mw
2026-01-15 00:00,70.5,True,10.5,20
2026-01-15 00:30,1080.25,False,12,-5
"""
GERMAN = """Fahrplan
Einheit: kW
Datum;Zeit;load:0;line:1:in_service;store:max_e_mwh;gen:0:cp1_eur_per_mw [€/MWh]
15.01.2026;00:00;70.500,0;WAHR;10,5;20
15.01.2026;00:30;1.080.250,0;FALSCH;12;-5
"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["clean", "german", "workbook", "read by pandas"])
def test_files_keep_flags_energy_and_prices_as_written(net, tmp_path, form):
    source = tmp_path / "profiles.csv"
    source.write_bytes(GERMAN.encode("utf-16") if form == "german" else CLEAN.encode())
    if form == "workbook":
        pd.read_csv(source, parse_dates=["time"]).to_excel(source := tmp_path / "profiles.xlsx", index=False)
    profiles = read_profiles(net, pd.read_csv(source) if form == "read by pandas" else source)
    assert profiles.hours.tolist() == [0.5, 0.5]
    assert by_step(profiles, "load", "p_mw") == [70.5, 1080.25]
    assert by_step(profiles, "line", "in_service", 1) == [True, False]
    assert by_step(profiles, "storage", "max_e_mwh") == [10.5, 12]
    assert by_step(profiles, "poly_cost", "cp1_eur_per_mw") == [20, -5]


def test_a_name_that_looks_like_a_column_keeps_its_unit(net, tmp_path):
    net.sgen["name"] = "wind_3"
    path = tmp_path / "profiles.csv"
    path.write_text("sgen:wind_3 [kW],Wind_3:Max P [kW],Line:1:In Service,store:Max E Mwh\n2500,9000,no,7\n0,0,yes,7")
    assert read_profiles(net, path, step_minutes=15).values[0].tolist() == [2.5, 9, 0, 7]


def test_a_file_may_state_its_lengths(net, tmp_path):
    path = tmp_path / "profiles.csv"
    path.write_text("date,from,to,load:0\n2026-01-15,00:00,00:15,1\n2026-01-15,00:15,01:00,2\n2026-01-15,01:00,03:00,3")
    assert read_profiles(net, path).hours.tolist() == [0.25, 0.75, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_step,load:0\n0,1\n1,1\n3,1", "missing between 1 and 3"),
        ("step,load:0\n1,1\n2,1\n2,1", "the step 2 is repeated"),
        ("load:0,wind\n1,1\n1,\n1,1", "wind at index 1: is missing"),
        ("load:0,line:0:in_service\n1,out\n1,out", "line:0:in_service holds text"),
        ("load:0,wind\n1,calm\n1,calm", "wind holds text"),
        ("store:max_e_mwh [kWh]\n1\n2", "is in kWh, but must be in the unit of max_e_mwh"),
    ],
)
def test_a_faulty_file_is_named(net, tmp_path, text, message):
    (tmp_path / "profiles.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_profiles(net, tmp_path / "profiles.csv")


def test_a_dict_as_simbench_gives_it_has_steps_of_15_minutes(net):
    net["profiles"] = {"load": pd.DataFrame({"time": hours(4, freq="15min").strftime("%d.%m.%Y %H:%M")})}
    given = {("load", "p_mw"): pd.DataFrame({0: [1.0, 2, 3, 4]}), "sgen.p_mw": pd.DataFrame({0: [5.0, 6, 7, 8]})}
    profiles = read_profiles(net, given | {("storage", "p_mw"): pd.DataFrame()}, range(1, 3))
    assert profiles.hours.tolist() == [0.25, 0.25]
    assert by_step(profiles, "load", "p_mw") == [2, 3]
    assert by_step(profiles, "sgen", "p_mw") == [6, 7]
    with pytest.raises(InputError, match="must have the same steps, but only one has 3"):
        read_profiles(net, given | {"sgen.p_mw": pd.DataFrame({0: [5.0, 6, 7]})})


def test_controllers_give_what_pandapower_would_write(net):
    data = DFData(pd.DataFrame({"a": [1.0, 2, 3], "b": [4.0, 5, 6]}))
    ConstControl(net, "load", "p_mw", 0, "a", data, scale_factor=10)
    ConstControl(net, "gen", "max_p_mw", [1, 0], ["a", "b"], data)
    ConstControl(net, "line", "in_service", [1], ["on"], DFData(pd.DataFrame({"on": [True, False, True]})))
    ConstControl(net, "sgen", "p_mw", 0, "a", data, in_service=False)
    Controller(net)
    profiles = read_profiles(net, None, [1, 2])
    steps = [profiles.net_at(position) for position in range(2)]
    steps = [{name: step[name].copy() for name in ("load", "gen", "line", "sgen")} for step in steps]
    assert profiles.findings.warnings == ["controller 4: is no plain ConstControl, so a plan does not run it"]
    assert len(read_profiles(net, None).index) == 3
    for time, step in zip([1, 2], steps, strict=True):
        for controller in net.controller["object"][:3]:
            controller.time_step(net, time)
        for name, table in step.items():
            pd.testing.assert_frame_equal(table, net[name])


def test_no_profiles_and_no_steps_is_refused(net):
    with pytest.raises(InputError, match="no ConstControl"):
        read_profiles(net, None)
    assert read_profiles(net, None, 3).hours.tolist() == [1, 1, 1]
