"""Inputs that have tripped other tools, each with its right value."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.networks import case9
from pytest import approx

import pp_wdro
from tests.grid.nets import KV, add_line, add_unit, assert_same_tables, dispatch, empty, tables, triangle
from tests.replay import replay


def test_load_behind_a_line_out_of_service_is_named():
    net = triangle()
    add_line(net, 2, bus := pp.create_bus(net, KV), in_service=False)
    pp.create_load(net, bus, 10.0)
    with pytest.warns(pp_wdro.DispatchWarning, match="load 1: .* 10 MW is unserved"):
        result = pp_wdro.run_scdispatch(net)
    assert result.unserved.to_numpy().tolist() == [["load", 1, 10.0]]
    assert net.res_ext_grid.at[0, "p_mw"] == approx(100)


def test_quadratic_cost_of_a_load_keeps_its_sign():
    net = triangle()
    load = add_unit(net, "load", 1, -80.0, high=30.0, square=1.0)
    result = dispatch(net)
    assert net.res_load.at[load, "p_mw"] == approx(15, abs=1e-3)
    assert result.cost == approx(50 * 115 - 80 * 15 + 15**2)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 3, 0, 1)])
def test_order_of_cost_rows_changes_nothing(order):
    net = triangle()
    add_unit(net, "gen", 1, 1.0, index=7, in_service=False)
    add_unit(net, "gen", 1, 10.0, index=2, controllable=False, p_mw=20.0)
    add_unit(net, "gen", 1, 30.0, index=5, high=50.0)
    net.poly_cost = net.poly_cost.iloc[list(order)]
    assert dispatch(net).cost == approx(20 * 10 + 50 * 30 + 30 * 50)
    assert net.res_gen["p_mw"].to_dict() == approx({7: 0, 2: 20, 5: 50})


@pytest.mark.parametrize(("controllable", "output"), [(False, 10), (True, 40)])
def test_scaling_applies_to_a_fixed_gen_only(controllable, output):
    net = triangle()
    add_unit(net, "gen", 1, 10.0, high=40.0, p_mw=20.0, scaling=0.5, controllable=controllable)
    dispatch(net)
    assert [net.res_gen.at[0, "p_mw"], net.res_ext_grid.at[0, "p_mw"]] == approx([output, 100 - output])
    assert replay(net) < 1e-6


@pytest.mark.parametrize("percent", [None, np.nan, 0.0])
def test_branch_without_a_loading_limit_is_held_to_its_rating(percent):
    net = triangle()
    net.line.loc[2, "max_i_ka"] *= 0.4
    add_unit(net, "gen", 2, 90.0)
    if percent is None:
        del net.line["max_loading_percent"]
    else:
        net.line.loc[2, "max_loading_percent"] = percent
    result = dispatch(net)
    assert net.res_ext_grid.at[0, "p_mw"] == approx(80)
    assert net.res_line.at[2, "worst_loading_percent"] == approx(100)
    assert any("held to 100%" in text for text in result.assumptions)


@pytest.mark.parametrize("max_i_ka", [np.nan, 0.0])
def test_nothing_is_claimed_for_a_branch_without_a_rating(max_i_ka):
    net = triangle()
    net.line.loc[2, "max_i_ka"] = max_i_ka
    with pytest.warns(pp_wdro.DispatchWarning, match="line 2: no max_i_ka"):
        pp_wdro.run_scdispatch(net)
    assert net.res_line["worst_loading_percent"].tolist() == approx([50, 50, np.nan], nan_ok=True)


def test_voltage_setpoint_does_not_distort_loadings():
    net = triangle()
    net.ext_grid["vm_pu"] = 0.95
    net.line.loc[2, "max_loading_percent"] = 25.0
    add_unit(net, "gen", 2, 90.0)
    dispatch(net, nminus1_cases={})
    assert net.res_line.loc[2, ["p_from_mw", "loading_percent", "worst_loading_percent"]].tolist() == approx(
        [50, 25, 25]
    )


def test_second_ext_grid_takes_its_optimised_share():
    net = triangle()
    add_unit(net, "ext_grid", 1, 20.0, high=70.0)
    dispatch(net)
    assert net.res_ext_grid["p_mw"].tolist() == approx([30, 70])
    assert net.res_line["p_from_mw"].tolist() == approx([-40 / 3, 170 / 3, 130 / 3])
    assert net.res_bus["p_mw"].tolist() == approx([-30, -70, 100])
    assert replay(net) < 1e-6


def test_nothing_old_looks_current_after_a_failure():
    net = triangle()
    pp.runpp(net)
    dispatch(net)
    assert (net.converged, net.OPF_converged) == (False, True)
    net.load["p_mw"] = 250.0
    before = tables(net, results=True)
    with pytest.raises(pp_wdro.InfeasibleDispatch):
        dispatch(net)
    assert (net.converged, net.OPF_converged) == (False, False)
    assert_same_tables(before, tables(net, results=True))


def test_factors_follow_the_labels():
    net = empty()
    pp.create_buses(net, 4, KV, index=[70, 5, 31, 8])
    pp.create_switch(net, 31, 8, "b")
    add_line(net, 70, 31, in_service=False)
    for ends in ((70, 5), (5, 31), (70, 8)):
        add_line(net, *ends)
    pp.create_ext_grid(net, 70)
    factors = pp_wdro.contingency_ptdf(net)
    assert factors.ptdf().index.tolist() == [("line", 1), ("line", 2), ("line", 3)]
    assert factors.ptdf().columns.tolist() == [70, 5, 31, 8]
    assert 3 * factors.ptdf().to_numpy() == approx(np.array([[0, -2, -1, -1], [0, 1, -1, -1], [0, -1, -2, -2]]))
    assert factors.ptdf("line", 3)[8].tolist() == approx([-1, -1, 0])


def test_parallel_circuits_equal_separate_lines():
    outcomes = []
    for circuits in ([2], [1, 1]):
        net = triangle()
        bus = pp.create_bus(net, KV)
        for parallel in circuits:
            add_line(net, 2, bus, mw=30.0, parallel=parallel)
        pp.create_load(net, bus, 50.0)
        add_unit(net, "gen", bus, 90.0)
        cost = dispatch(net, nminus1_cases={"line": {"index": net.line.index}}).cost
        outcomes.append([cost, *net.res_line.loc[3, ["loading_percent", "worst_loading_percent"]]])
        assert replay(net) < 1e-6
    assert outcomes == [approx([130 * 50 + 20 * 90, 50, 100])] * 2


def test_each_island_balances_and_holds_its_own_reserve():
    net = triangle()
    add_unit(net, "ext_grid", lone := pp.create_bus(net, KV), 10.0)
    pp.create_load(net, lone, 20.0)
    samples = {"load": pd.DataFrame({0: [93.0, 104.0], 1: [25.0, 18.0]})}
    dispatch(net, samples)
    written = net.res_ext_grid[["p_mw", "reserve_up_mw", "reserve_down_mw", "participation"]]
    assert written.to_numpy() == approx(np.array([[100, 4, 7, 1], [20, 5, 2, 1]]))
    assert net.res_contingency.set_index("element").at["ext_grid", "status"] == "only_unit"
    assert replay(net, samples) < 1e-6


def test_bridges_of_case9_are_listed():
    result = dispatch(case9())
    assert result.skipped[["element", "element_index", "status"]].to_numpy().tolist() == [
        ["line", index, "islanding"] for index in (0, 3, 6)
    ]
