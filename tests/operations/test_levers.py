"""Curative moves, taps, links and redispatch: by hand, and against enumeration."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_wdro
from tests.grid.nets import KV, add_line, add_unit, dispatch, empty, tables
from tests.operations.test_outages import listed, priced
from tests.replay import replay


def corridor(temporary=160.0):
    """Two lines of 50 MW from a grid at 10 per MW to 100 MW of load and a unit at 50. Outage reserve costs 3."""
    net = empty()
    pp.create_buses(net, 2, KV)
    for _ in range(2):
        add_line(net, 0, 1, 50.0)
    net.line["max_loading_percent_temporary"] = temporary
    add_unit(net, "ext_grid", 0, 10.0)
    add_unit(net, "gen", 1, 50.0)
    pp.create_load(net, 1, 100.0)
    return priced(net, con=3.0)


def add_shifter(net, mva=40.0, **tap):
    tap = {
        "tap_changer_type": "Ideal",
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": 0,
        "tap_min": -3,
        "tap_max": 3,
    } | tap
    index = pp.create_transformer_from_parameters(net, 0, 1, mva, KV, KV, 0, 2, 0, 0, max_loading_percent=100.0, **tap)
    net.trafo["max_loading_percent_temporary"] = 250.0
    return index


def cost_or_infinity(net, **options):
    try:
        return dispatch(net, **options).cost
    except pp_wdro.InfeasibleDispatch:
        return np.inf


@pytest.mark.parametrize(
    ("formulation", "solver"), [("decomposed", "highs"), ("full", "highs"), ("decomposed", "gurobi")]
)
def test_a_line_may_run_hot_until_the_operator_acts(formulation, solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    net = corridor()
    pp.create_sgen(net, 1, 0.0)
    before = tables(net)
    result = dispatch(
        net, nminus1_cases=listed(line=[0], sgen=[0]), curative=True, formulation=formulation, solver=solver
    )
    assert result.cost == approx(80 * 10 + 20 * 50 + 2 * 30 * 3)
    assert result.actions.round(6).values.tolist() == [
        ["line", 0, "gen", 0, "p_mw", 20, 50],
        ["line", 0, "ext_grid", 0, "p_mw", 80, 50],
    ]
    assert net.res_line.loc[1, ["worst_loading_percent", "worst_temporary_loading_percent"]].tolist() == approx(
        [100, 160]
    )
    assert dict(zip(result.binding["stage"], result.binding["price_eur_per_mw"], strict=True)) == approx(
        {"at_once": 34, "after_actions": 6}
    )
    assert replay(net) < 1e-6
    for name, table in before.items():
        pd.testing.assert_frame_equal(net[name], table)


def test_validate_replays_both_stages():
    dispatch(net := corridor(), nminus1_cases=listed(line=[0]), curative=True)
    assert not pp_wdro.validate(net).violated.any()
    actions, net.res_actions = net.res_actions, net.res_actions.iloc[:0]
    assert pp_wdro.validate(net).violations[["stage", "worst_excess_mw"]].values.tolist() == [
        ["after_actions", approx(30)]
    ]
    net.res_actions = actions.iloc[:1]
    with pytest.raises(pp_wdro.InputError, match="do not balance the grid for line 0"):
        pp_wdro.validate(net)


def test_curative_without_temporary_limits_warns_and_gains_nothing():
    with pytest.warns(pp_wdro.DispatchWarning, match="can gain nothing"):
        result = pp_wdro.run_scdispatch(corridor(90.0), nminus1_cases=listed(line=[0]), curative=True)
    assert result.cost == approx(50 * 10 + 50 * 50)
    assert result.actions.empty


TAPS = {
    "by degree": {"tap_step_degree": 0.8},
    "by percent, on the lv side": {"tap_step_percent": 1.5, "tap_side": "lv"},
    "with a ratio": {"tap_changer_type": "Ratio", "tap_step_percent": 2.0, "tap_step_degree": 50.0},
}


@pytest.mark.parametrize("kind", TAPS)
def test_the_tap_is_the_best_of_all(kind):
    net, options = corridor(), {"nminus1_cases": listed(line=[0])}
    add_shifter(net, **TAPS[kind])
    costs = {}
    for tap in range(-3, 4):
        net.trafo["tap_pos"] = tap
        costs[tap] = cost_or_infinity(net, **options)
    net.trafo["tap_pos"] = 0
    assert min(costs.values()) < costs[0] - 1
    for formulation in ("decomposed", "full"):
        result = dispatch(net, controls=listed(trafo=[0]), formulation=formulation, **options)
        assert result.cost == approx(min(costs.values())) == approx(costs[net.res_trafo.at[0, "tap_pos"]])
    assert net.trafo.at[0, "tap_pos"] == 0
    assert replay(net) < 1e-6
    assert not pp_wdro.validate(net).violated.any()


def test_two_shifters_equal_enumeration():
    net, options = corridor(), {"nminus1_cases": listed(line=[0], trafo=[1])}
    net.load["p_mw"] = 160.0
    for mva, step in ((40.0, 1.1), (30.0, 0.7)):
        add_shifter(net, mva, tap_step_degree=step, tap_min=-1, tap_max=2)
    found, costs = dispatch(net, controls="all", **options).cost, []
    for net.trafo["tap_pos"] in itertools.product(range(-1, 3), repeat=2):
        costs.append(cost_or_infinity(net, **options))
    assert found == approx(min(costs))


def test_a_tap_moves_after_the_outage_that_needs_it_and_no_further():
    """With one line left, the shifter of 2000 MW/rad takes 62% of 80 MW. Each tap moves 13.2 MW back onto the line."""
    net = corridor()
    net.load["p_mw"] = 80.0
    add_shifter(net, tap_step_degree=1.0)
    result = dispatch(net, nminus1_cases=listed(line=[0], gen=[0]), curative=True, controls=listed(trafo=[0]))
    assert result.cost == approx(800)
    assert result.controls[["before", "after"]].values.tolist() == [[0, 0]]
    assert result.actions.values.tolist() == [["line", 0, "trafo", 0, "tap_pos", 0, 1]]
    assert replay(net) < 1e-6


@pytest.mark.parametrize("direction", [1, -1])
def test_a_lossy_link_between_islands_runs_towards_the_dear_one(direction):
    net = empty()
    pp.create_buses(net, 2, KV)
    for bus, price in enumerate((10.0, 50.0)[::direction]):
        add_unit(net, "ext_grid", bus, price)
        pp.create_load(net, bus, 60.0)
    pp.create_dcline(net, 0, 1, -5.0 * direction, 10.0, 2.0, 1.0, 1.0, min_p_mw=-40.0, max_p_mw=40.0)
    result = dispatch(net, nminus1_cases={}, controls=listed(dcline=[0]))
    assert result.cost == approx(100 * 10 + (60 - 34) * 50)
    assert net.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].tolist() == approx([40, -34][::direction])
    assert net.res_bus["lam_p"].tolist() == approx([10, 50][::direction])
    assert not pp_wdro.validate(net).violated.any()


def test_a_link_moves_only_as_far_as_it_pays():
    net = corridor()
    pp.create_dcline(net, 0, 1, 10.0, 0.0, 0.0, 1.0, 1.0, max_p_mw=90.0)
    options = {"nminus1_cases": listed(line=[0]), "controls": listed(dcline=[0])}
    assert dispatch(net, **options).controls.at[0, "after"] == approx(50)
    result = dispatch(net, curative=True, **options)
    assert result.controls.at[0, "after"] == approx(20)
    assert result.actions.round(6).values.tolist() == [["line", 0, "dcline", 0, "p_mw", 20, 50]]


def test_redispatch_pays_for_changes_to_the_schedule():
    net = corridor()
    net.gen["p_mw"] = 10.0
    add_unit(net, "gen", 1, 1.0, p_mw=5.0)
    net.poly_cost["redispatch_up_eur_per_mw"], net.poly_cost["redispatch_down_eur_per_mw"] = (
        [12, 60, 1],
        [-8, 4, np.nan],
    )
    result = dispatch(net, nminus1_cases=listed(line=[0]), objective="redispatch")
    assert result.cost == approx(35 * (60 - 8))
    assert net.res_gen[["scheduled_p_mw", "p_mw"]].values.tolist() == [[10, approx(45)], [5, approx(5)]]
    assert net.res_ext_grid.at[0, "scheduled_p_mw"] == approx(85)

    for table, column, value, cause in (
        ("gen", "max_p_mw", [200.0, 4.0], "gen at index 1: lacks a redispatch price"),
        ("poly_cost", "redispatch_down_eur_per_mw", [-13.0, 4, 0], "ext_grid at index 0: redispatch_up.* is below 0"),
    ):
        changed = copy.deepcopy(net)
        changed[table][column] = value
        with pytest.raises(pp_wdro.InputError, match=cause):
            dispatch(changed, objective="redispatch")


@pytest.mark.parametrize(
    ("tap", "controls", "cause"),
    [
        (
            {"tap_changer_type": "Ratio", "tap_step_percent": 1.0},
            {"trafo": [0]},
            "trafo at index 0: is not a phase shifter",
        ),
        ({"tap_step_degree": 1.0, "tap_min": 3}, {"trafo": [0]}, "trafo at index 0: has no range"),
        ({"tap_step_degree": 1.0, "in_service": False}, {"trafo": [0]}, "trafo at index 0: is not in operation"),
        ({"tap_step_degree": 1.0}, {"dcline": [0]}, "dcline at index 0: has no range"),
        ({"tap_step_degree": 1.0}, {"line": [0]}, "controls of 'line'"),
    ],
)
def test_a_bad_control_is_named(tap, controls, cause):
    net = corridor()
    add_shifter(net, **tap)
    pp.create_dcline(net, 0, 1, 10.0, 0.0, 0.0, 1.0, 1.0)
    with pytest.raises(pp_wdro.InputError, match=cause):
        dispatch(net, controls=listed(**controls))


def test_a_diagnosis_names_the_levers_that_help():
    net = corridor()
    net.gen["max_p_mw"] = 30.0
    pp.create_dcline(net, 0, 1, 0.0, 0.0, 0.0, 1.0, 1.0, max_p_mw=25.0)
    with pytest.raises(pp_wdro.InfeasibleDispatch, match=r"Freeing dcline 0 \(0-1\) in controls cures it") as caught:
        dispatch(net, nminus1_cases=listed(line=[0]))
    assert "curative" not in str(caught.value)  # No unit could take over afterwards either.
    assert dispatch(net, nminus1_cases=listed(line=[0]), controls=listed(dcline=[0])).cost == approx(75 * 10 + 25 * 50)


def test_levers_that_cannot_cure_the_intact_grid_say_what_they_would_leave():
    net = corridor()
    net.gen["max_p_mw"], net.load["p_mw"] = 10.0, 150.0
    pp.create_dcline(net, 0, 1, 0.0, 0.0, 0.0, 1.0, 1.0, max_p_mw=25.0)
    with pytest.raises(pp_wdro.InfeasibleDispatch, match=r"dcline 0 .* missing in the intact grid to 15\.0 MW"):
        dispatch(net, nminus1_cases=listed(line=[0]))


def test_freeing_all_of_no_controls_warns():
    with pytest.warns(pp_wdro.DispatchWarning, match="frees nothing"):
        pp_wdro.run_scdispatch(corridor(), nminus1_cases={}, controls="all")


@pytest.mark.parametrize(
    ("p_mw", "min_p_mw", "limit"),
    [(60, np.nan, "max_p_mw"), (-60, np.nan, "max_p_mw"), (-60, -30, "min_p_mw"), (-60, -80, None), (20, 0, None)],
)
def test_a_link_that_is_held_beyond_its_limits_gets_a_warning(p_mw, min_p_mw, limit, recwarn):
    net = corridor()
    pp.create_dcline(net, 0, 1, p_mw, 0.0, 0.0, 1.0, 1.0, max_p_mw=20.0, min_p_mw=min_p_mw)
    for controls in (listed(dcline=[0]), None):
        recwarn.clear()
        pp_wdro.run_scdispatch(net, nminus1_cases={}, controls=controls)
        texts = [str(each.message) for each in recwarn if each.category is pp_wdro.DispatchWarning]
        assert [limit in text for text in texts] == [True] * bool(limit and not controls)
