"""Flowgates: cases worked by hand, bad input, and files."""

import copy

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_wdro
from pp_wdro import create_flowgate
from tests.ac.nets import two_buses
from tests.grid.nets import add_line, add_trafo, add_unit, dispatch, triangle
from tests.replay import replay

INTACT = {"nminus1_cases": {}}
LINES = {"nminus1_cases": {"line": {"index": [0, 1, 2]}}}


def supplied_twice():
    """Energy costs 50 at bus 0, and 80 beside the 100 MW at bus 2. Line 2 joins them, and takes two thirds."""
    net = triangle()
    add_unit(net, "gen", 2, 80.0)
    return net


def test_a_weighted_member_is_limited_and_priced():
    net = supplied_twice()
    create_flowgate(net, "direct", [("line", 2, -0.5)], min_p_mw=-20)
    result = dispatch(net, **INTACT)
    assert result.cost == approx(60 * 50 + 40 * 80)
    assert net.res_flowgate.loc[0, ["p_mw", "price_eur_per_mw"]].tolist() == approx([-20, 90])
    assert result.binding.loc[0, ["element", "direction"]].tolist() == ["flowgate", "backward"]
    assert "raised by 1 flowgate limit;" in result.details()
    net.flowgate["min_p_mw"] -= 0.1
    assert result.cost - dispatch(net, **INTACT).cost == approx(0.1 * 90)


def test_each_limit_holds_in_its_own_states_and_a_lost_member_carries_nothing():
    net = supplied_twice()
    create_flowgate(net, members=[("line", 2)], max_p_mw=40)
    result = dispatch(net, **LINES)
    assert net.res_flowgate.loc[0, ["lowest_mw_nminus1", "highest_mw_nminus1"]].tolist() == approx([0, 60], abs=1e-9)
    assert any("no limit after an outage" in note for note in result.assumptions)
    net.flowgate["max_p_mw_nminus1"] = 45.0
    assert dispatch(net, curative=True, **LINES).cost == approx(45 * 50 + 55 * 80)


def test_a_least_import_forces_the_dearer_source():
    net = supplied_twice()
    net.poly_cost["cp1_eur_per_mw"] = [80.0, 50.0]
    create_flowgate(net, buses=[1, 2], max_p_mw=-30)
    assert dispatch(net, **INTACT).cost == approx(30 * 80 + 70 * 50)


def test_one_of_several_circuits_is_lost():
    net = two_buses(100.0, 100.0)
    net.line["parallel"] = [2, 1]
    add_unit(net, "load", 1, None, 60.0, 60.0)
    create_flowgate(net, members=[("line", 0)])
    dispatch(net, nminus1_cases={"line": {"index": [0]}})
    assert net.res_flowgate.loc[0, ["p_mw", "highest_mw_nminus1"]].tolist() == approx([40, 30])


@pytest.mark.parametrize(("tap", "controls"), [(2, None), (0, "all")])
def test_a_shifter_drives_no_flow_in_a_part_that_is_cut_off(tap, controls):
    net = two_buses(200.0)
    far = pp.create_bus(net, 110.0)
    add_line(net, 1, far, 20.0)
    steps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -3, "tap_max": 3, "tap_step_degree": 1.0}
    add_trafo(net, 1, far, tap_changer_type="Ideal", tap_pos=tap, **steps)
    pp.create_load(net, far, 40.0)
    create_flowgate(net, members=[("line", 1)], min_p_mw_nminus1=-0.1, max_p_mw_nminus1=0.1)
    dispatch(net, nminus1_cases={"line": {"index": [0]}}, islanding="secure", controls=controls, overload_cost=100)
    assert net.res_trafo.get("tap_pos", net.trafo["tap_pos"]).at[0] != 0
    assert net.res_flowgate.loc[0, ["highest_mw_nminus1", "overload_mw"]].tolist() == approx([0, 0], abs=1e-9)


def test_a_limit_is_diagnosed_made_soft_and_validated():
    net = triangle()
    create_flowgate(net, "export", buses=[0], max_p_mw=90)
    with pytest.raises(pp_wdro.InfeasibleDispatch, match=r"flowgate 0 \(export\) is 10.0 MW short"):
        dispatch(net, **INTACT)
    result = dispatch(net, overload_cost=7, **INTACT)
    assert result.cost == approx(5000 + 70)
    assert "NOT secure" in repr(result) and "It overloads 1 flowgate," in result.details()
    assert replay(net) == approx(10)
    broken = pp_wdro.validate(net).violations
    assert broken.loc[0, ["element", "worst_excess_mw"]].tolist() == approx(["flowgate", 10])


@pytest.mark.parametrize(("column", "value"), [("max_p_mw", 41.0), ("members", "line 1"), ("in_service", False)])
def test_a_changed_flowgate_makes_the_dispatch_stale(column, value):
    net = supplied_twice()
    create_flowgate(net, members=[("line", 2)], max_p_mw=40)
    dispatch(net, **INTACT)
    net.flowgate[["name", "members"]] = "another name", "Line 2 * 1.0"
    assert not pp_wdro.validate(net).violated.any()
    net.flowgate[column] = value
    with pytest.raises(pp_wdro.InputError, match="stale: flowgate"):
        pp_wdro.validate(net)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"members": [("line", 9)]}, "line 9 is not in the net"),
        ({"members": [("gen", 0)]}, "gen 0 cannot be a member"),
        ({"members": [("line", 0, np.nan)]}, "finite"),
        ({"buses": [0, 9]}, "bus 9 is not in the net"),
        ({}, "either members or buses"),
        ({"members": [("line", 0)], "buses": [0]}, "either members or buses"),
        ({"buses": [0], "min_p_mw": 2, "max_p_mw": 1}, "is above max_p_mw"),
        ({"buses": [0], "min_p_mw_nminus1": 2, "max_p_mw_nminus1": 1}, "is above max_p_mw_nminus1"),
        ({"buses": [0], "max_p_mw": "high"}, "not a number"),
        ({"buses": [0], "in_service": "off"}, "True or False"),
    ],
)
def test_a_bad_flowgate_is_named_when_it_is_created_and_when_it_is_read(keywords, words):
    net = supplied_twice()
    with pytest.raises(pp_wdro.InputError, match=f"index 4.*{words}"):
        create_flowgate(net, index=4, **keywords)
    assert "flowgate" not in net
    net["flowgate"] = pd.DataFrame([{"name": "typed", **keywords}], [4])
    with pytest.raises(pp_wdro.InputError, match=f"index 4.*{words}"):
        dispatch(net)


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_both_tables_survive_a_file(tmp_path, suffix):
    net = supplied_twice()
    create_flowgate(net, "007", [("line", 2, 1 / 3), ("line", 0, -1e-7)], max_p_mw=15, index=5)
    create_flowgate(net, "=1+1", buses=[0], max_p_mw_nminus1=70)
    create_flowgate(net, buses=[0, 1], max_p_mw=0, in_service=False)
    cost = dispatch(net, **LINES).cost
    pp_wdro.write_net(net, path := tmp_path / f"net{suffix}")
    read = pp_wdro.read_net(path)
    assert read.flowgate["name"].tolist() == ["007", "=1+1", None]
    pd.testing.assert_frame_equal(*(each.res_flowgate.dropna() for each in (read, net)), check_dtype=False)
    assert not pp_wdro.validate(read).violated.any()
    assert dispatch(read, **LINES).cost == approx(cost)
    assert create_flowgate(read, buses=[1]) == 8


def test_results_go_with_their_flowgates():
    net = supplied_twice()
    create_flowgate(net, buses=[0], max_p_mw=0, in_service=False)
    assert dispatch(net).cost == approx(5000)
    assert net.res_flowgate["p_mw"].isna().all()
    del net["flowgate"]
    dispatch(net)
    assert "res_flowgate" not in net


@pytest.fixture(scope="module")
def typed(tmp_path_factory):
    """Reads the net from a workbook to which these rows were added as a sheet."""
    folder = tmp_path_factory.mktemp("typed")
    pp_wdro.write_net(supplied_twice(), folder / "net.xlsx")

    def read(rows, title="flowgate"):
        book = openpyxl.load_workbook(folder / "net.xlsx")
        sheet = book.create_sheet(title)
        for row in copy.deepcopy(rows):
            sheet.append(row)
        book.save(folder / "typed.xlsx")
        return pp_wdro.read_net(folder / "typed.xlsx")

    return read


@pytest.mark.parametrize(
    ("title", "rows"),
    [
        ("flowgate", [[None, "name", "members", "max_p_mw"], [3, "direct", "line 2", 40]]),
        ("Flowgates", [["Name", " Members", "Min P MW"], ["direct", "Line 2 x -0,5", "−20,0"]]),
        (
            "flowgate",
            [["Limits"], [], [None, "buses", "max_p_mw", "in_service"], [None, 0, 60], [], [None, 2, 0, "no"]],
        ),
    ],
)
def test_a_sheet_typed_by_hand_is_read(typed, title, rows):
    assert dispatch(typed(rows, title), **INTACT).cost == approx(60 * 50 + 40 * 80)


def test_an_empty_sheet_holds_no_flowgate(typed):
    assert dispatch(typed([]), **INTACT).cost == approx(5000)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["direct", "line 2", 40]], "names of its columns"),
        ([[None, "members"], [0, "line 2"], [None, "line 1"]], "row 3: the index"),
        ([["members", "max_mw"], ["line 2", 40]], "max_mw.*is not read"),
        ([["members", "max_p_mw"], ["line 2", "1,200"]], "is not a number"),
        ([["members", "max_p_mw"], ["line 2", "#REF!"]], "is not a number"),
        ([["members", None], ["line 2", 40]], "needs a name"),
    ],
)
def test_a_typed_limit_is_never_passed_over(typed, rows, words):
    with pytest.raises(pp_wdro.InputError, match=words):
        dispatch(typed(rows), **INTACT)
