"""Which elements `controls` frees, on which tap changer, and what it says of the others."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import Characteristic
from pytest import approx

import pp_wdro
from tests.grid.nets import KV, add_line, add_trafo3w, add_unit, dispatch, empty
from tests.operations.test_levers import corridor
from tests.operations.test_outages import listed
from tests.replay import replay

RANGE = {"side": "hv", "neutral": 0, "pos": 0, "min": -4, "max": 4}
ANGLE = RANGE | {"changer_type": "Ideal", "step_degree": 0.5}
RATIO = RANGE | {"changer_type": "Ratio", "step_percent": 1.0}
CHEAPEST = 120 * 10


def bypass(first, second=None):
    """120 MW come from a grid at 10 per MW, or from a unit at 50 beside the load.

    A line of 50 MW and a transformer of 100 MW, each of 1000 MW/rad, share the import evenly, so it stops at 100 MW.
    Half a degree moves 4.4 MW, so three taps or more let all of it through.
    """
    net = empty()
    pp.create_buses(net, 2, KV)
    add_unit(net, "ext_grid", 0, 10.0)
    add_unit(net, "gen", 1, 50.0)
    pp.create_load(net, 1, 120.0)
    add_line(net, 0, 1, 50.0, 12.1)
    pp.create_transformer_from_parameters(net, 0, 1, 100, KV, KV, 0, 10, 0, 0, max_loading_percent=100.0)
    for prefix, changer in (("tap", first), ("tap2", second or {})):
        for column, value in changer.items():
            net.trafo[f"{prefix}_{column}"] = value
    return net


def intact(net, controls):
    return dispatch(net, nminus1_cases={}, controls=controls)


def left_out(result):
    return [note for note in result.assumptions if "leaves it out" in note]


@pytest.mark.parametrize(
    ("first", "second", "column"),
    [
        (ANGLE, None, "tap_pos"),
        (ANGLE | {"changer_type": " ideal"}, None, "tap_pos"),
        (RANGE | {"phase_shifter": True, "step_percent": 0.9}, None, "tap_pos"),
        (RANGE | {"changer_type": "ideal", "step_percent": 0.9}, None, "tap_pos"),
        (RANGE | {"changer_type": "Symmetrical", "step_percent": 0.9, "step_degree": 90.0}, None, "tap_pos"),
        (ANGLE, RATIO, "tap_pos"),
        (RATIO, ANGLE, "tap2_pos"),
        ({}, ANGLE, "tap2_pos"),
        ({}, {key: value for key, value in ANGLE.items() if key != "pos"}, "tap2_pos"),
        (ANGLE | {"min": 0, "max": 0}, ANGLE, "tap2_pos"),
    ],
)
def test_all_frees_each_form_of_shifter_that_can_be_named(first, second, column):
    net = bypass(first, second)
    assert intact(net, None).cost == approx(100 * 10 + 20 * 50)
    for controls in (listed(trafo=[0]), "all"):
        result = intact(net, controls)
        assert result.cost == approx(CHEAPEST)
        assert result.controls["quantity"].tolist() == [column]
        assert net.res_trafo.at[0, column] == result.controls.at[0, "after"] <= -3
    assert not left_out(result)
    assert not pp_wdro.validate(net).violated.any()


@pytest.mark.parametrize(("degrees", "column"), [(0.5, "tap_pos"), (0.0, "tap2_pos")])
def test_a_table_makes_the_first_changer_a_shifter_only_if_its_angles_differ(degrees, column):
    net = bypass(RANGE | {"dependency_table": True}, ANGLE)
    net.trafo["id_characteristic_table"] = 3
    steps = np.arange(-4, 5)
    net["trafo_characteristic_table"] = pd.DataFrame({"step": steps, "angle_deg": degrees * steps}).assign(
        id_characteristic=3, voltage_ratio=1.0, vk_percent=10.0, vkr_percent=0.0
    )
    result = intact(net, "all")
    assert result.cost == approx(CHEAPEST)
    assert result.controls[["quantity", "after"]].values.tolist() == [[column, -3]]


def test_a_second_changer_acts_after_an_outage_and_survives_a_file(tmp_path):
    net = bypass(RATIO, ANGLE)
    add_line(net, 0, 1, 200.0, 12.1)
    net.line["max_loading_percent_temporary"] = 130.0
    net.gen["max_reserve_mw"] = 0.0
    result = dispatch(net, nminus1_cases=listed(line=[1]), controls="all", curative=True)
    assert result.cost == approx(CHEAPEST)
    assert result.actions.values.tolist() == [["line", 1, "trafo", 0, "tap2_pos", 0, -3]]
    assert replay(net) < 1e-6

    pp.to_json(net, str(tmp_path / "net.json"))
    stored = pp_wdro.read_net(tmp_path / "net.json")
    stored.trafo["tap2_pos"] = 2
    assert not pp_wdro.validate(stored).violated.any()
    for column in ("tap_pos", "tap2_min"):
        changed = copy.deepcopy(stored)
        changed.trafo[column] += 1
        with pytest.raises(pp_wdro.InputError, match=f"trafo.{column} changed"):
            pp_wdro.validate(changed)


def test_a_second_changer_is_set_in_the_ac_flows_too():
    net = bypass(RATIO, ANGLE)
    dispatch(net, nminus1_cases={}, controls="all", ac=True)
    plain = copy.deepcopy(net)
    plain.trafo["tap2_pos"] = net.res_trafo["tap2_pos"]
    plain.gen["p_mw"] = net.res_gen["p_mw"]
    pp.runpp(plain, numba=False)
    assert net.res_trafo.at[0, "tap2_pos"] < 0
    assert net.res_line.at[0, "p_from_mw"] == approx(plain.res_line.at[0, "p_from_mw"], abs=1e-4)


def test_of_two_changers_that_turn_the_first_is_set():
    with pytest.warns(pp_wdro.DispatchWarning, match="trafo 0: both tap changers turn the angle, but only tap_pos"):
        assert pp_wdro.run_scdispatch(bypass(ANGLE, ANGLE), nminus1_cases={}, controls="all").cost == approx(CHEAPEST)


@pytest.mark.parametrize(
    "create",
    [
        lambda net: pp.create_svc(net, 500, 1, -10, 1.0, 135),
        lambda net: pp.create_ssc(net, 500, 0, 5, in_service=False),
    ],
)
def test_a_compensator_on_a_far_bus_does_not_hide_a_shifter(create):
    net = bypass(ANGLE)
    add_line(net, 1, pp.create_bus(net, KV, index=500))
    create(net)
    assert [intact(net, controls).cost for controls in ("all", listed(trafo=[0]))] == approx([CHEAPEST] * 2)


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        (ANGLE | {"max": np.nan}, None, "has no range: a phase shifter needs a tap_min"),
        (RATIO, ANGLE | {"max": np.nan}, "has no range: a phase shifter needs a tap2_min"),
        (ANGLE | {"side": None}, None, "cannot take all its taps: tap_side must be"),
        (ANGLE | {"changer_type": None}, None, "is not a phase shifter"),
    ],
)
def test_all_warns_of_a_shifter_that_it_leaves_out_in_the_words_of_the_refusal(first, second, reason):
    net = bypass(first, second)
    pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, max_p_mw=5.0)
    with pytest.raises(pp_wdro.InputError, match=f"trafo at index 0: {reason}"):
        intact(net, listed(trafo=[0]))
    with pytest.warns(pp_wdro.DispatchWarning, match=f'trafo 0: controls="all" leaves it out, as it {reason}'):
        result = pp_wdro.run_scdispatch(net, nminus1_cases={}, controls="all")
    assert result.controls["element"].tolist() == ["dcline"]


def test_all_gives_its_reason_for_every_other_element():
    net = bypass(RATIO)
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, ["tap_changer_type", "in_service"]] = ["Ideal", False]
    pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1)
    pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, max_p_mw=5.0, in_service=False)
    add_trafo3w(net, [0, 1, pp.create_bus(net, KV)], **{f"tap_{column}": value for column, value in ANGLE.items()})
    result = intact(net, "all")
    reasons = dict(note.split(': controls="all" leaves it out, as it ') for note in left_out(result))
    assert {element: reason[:16] for element, reason in reasons.items()} == {
        "dcline 0": "has no range: it",
        "dcline 1": "is not in operat",
        "trafo 0": "has no taps that",
        "trafo 1": "is not in operat",
        "trafo3w 0": "has three windin",
    }
    assert not any("would free it" in note for note in result.assumptions)


def test_copying_a_setting_does_not_narrow_the_range_that_a_link_had():
    """The link may run from -30 MW, where it stands, to 30. It must take 10 MW at first, and 30 with one line left."""
    net = corridor(temporary=140.0)
    net.load["p_mw"] = 80.0
    net.gen["in_service"] = False
    add_line(net, 1, end := pp.create_bus(net, KV), 10.0, max_loading_percent_nminus1=300.0)
    pp.create_dcline(net, end, 0, -30.0, 0, 0, 1, 1, max_p_mw=30.0)
    result = dispatch(net, nminus1_cases=listed(line=[0]), curative=True, controls="all")
    assert result.actions[["before", "after"]].values.tolist() == [approx([-10, -30])]
    net.dcline["p_mw"] = result.controls["after"]
    assert not pp_wdro.validate(net).violated.any()
    assert net.dcline.at[0, "p_mw"] == approx(-10)


def test_copying_a_tap_is_harmless_where_the_impedance_follows_a_curve():
    net = bypass(ANGLE)
    curve = Characteristic(net, [-4, 0, 4], [9.0, 10.0, 11.0])
    net.trafo[["tap_dependent_impedance", "vk_percent_characteristic"]] = [True, curve.index]
    net.trafo["tap_pos"] = intact(net, "all").controls["after"]
    assert net.trafo.at[0, "tap_pos"] < 0
    assert not pp_wdro.validate(net).violated.any()
    net.trafo = net.trafo.iloc[:0]
    with pytest.raises(pp_wdro.InputError, match="stale: trafo"):
        pp_wdro.validate(net)


@pytest.mark.parametrize("ac", [False, True])
def test_a_bus_counts_the_end_of_a_link(ac):
    net = corridor()
    pp.create_shunt(net, 1, 2.0, p_mw=0.5)
    pp.create_dcline(net, 0, 1, 40.0, 5.0, 1.0, 1.0, 1.0)
    dispatch(net, nminus1_cases={}, ac=ac)
    for column, unit in (("p", "mw"), ("q", "mvar"))[: 1 + ac]:
        into_lines = [net.res_line[f"{column}_{end}_{unit}"].sum() for end in ("from", "to")]
        assert (-net.res_bus[f"{column}_{unit}"]).tolist() == approx(into_lines, abs=1e-4)
    assert net.res_bus.at[1, "p_mw"] == approx(100.5 - 37, abs=1e-4)
