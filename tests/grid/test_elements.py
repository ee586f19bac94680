"""Every kind of element, with a value worked out by hand or by a replay through pandapower."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_wdro
from tests.grid.nets import (
    KV,
    add_line,
    add_trafo,
    add_trafo3w,
    add_unit,
    assert_same_tables,
    dispatch,
    empty,
    tables,
    triangle,
    untidy,
    untidy_samples,
    windy_triangle,
)
from tests.replay import EXCESSES, replay, replay_table


def statuses(net):
    return net.res_contingency.set_index(["element", "element_index"])["status"].to_dict()


@pytest.mark.parametrize("seed", [2, 11, 27])
def test_untidy_net_replays_clean_and_reports_true_loadings(seed):
    net = untidy(seed)
    samples, before = untidy_samples(net, 2, seed), tables(net)
    result = dispatch(net, samples)
    assert len(result.binding)
    assert_same_tables(before, tables(net))
    with_forecast = {name: pd.concat([part, untidy_samples(net, 1, 0, 0.0)[name]]) for name, part in samples.items()}
    table = replay_table(net, with_forecast)
    assert table[EXCESSES].to_numpy().max() < 1e-5
    replayed = table.groupby(["outage_element", "outage_index"])["loading_percent"].max()
    reported = net.res_contingency.set_index(["element", "element_index"])["worst_loading_percent"].dropna()
    assert reported.to_dict() == approx(replayed.drop(("intact", -1)).to_dict())


@pytest.mark.parametrize(
    ("table", "column", "change"),
    [
        ("line", "max_i_ka", -0.6),
        ("res_gen", "reserve_up_mw", -1.0),
        ("res_gen", "p_mw", 1.0),
        ("gen", "max_p_mw", -1.0),
    ],
)
def test_the_replay_notices_a_broken_limit(table, column, change):
    net, samples = windy_triangle(), pd.DataFrame({"wind": [10.0, 25.0]})
    net.ext_grid["max_reserve_mw"], net.gen["max_p_mw"] = 0.0, 30.0
    net.load["p_mw"] = 150.0
    dispatch(net, samples, nminus1_cases={"line": {"index": [0, 1, 2]}})
    assert replay(net, samples) < 1e-6
    net[table][column] += change
    assert replay(net, samples) > 0.99


@pytest.mark.parametrize(
    ("add", "demand"),
    [
        (lambda net: pp.create_ward(net, 1, 3.0, 1.0, 2.0, 1.0), 5),
        (lambda net: pp.create_xward(net, 1, 3.0, 1.0, 2.0, 1.0, 1.0, 20.0, 1.03), 5),
        (lambda net: pp.create_shunt(net, 1, 1.0, p_mw=2.0, step=2, max_step=2, vn_kv=100.0), 4 * 1.21),
        (lambda net: pp.create_motor(net, 1, 9.0, 0.9, efficiency_percent=90, loading_percent=50, scaling=2), 10),
        (lambda net: pp.create_storage(net, 1, 8.0, 10.0, scaling=0.5), 4),
        (lambda net: pp.create_sgen(net, 1, 8.0, scaling=0.5, max_p_mw=1.0), -4),
        (lambda net: pp.create_dcline(net, 1, 2, 50.0, 2.0, 0.5, 1.0, 1.0), 1.5),
        (lambda net: pp.create_dcline(net, 1, 2, -50.0, 2.0, 0.5, 1.0, 1.0), 1.5),
        (lambda net: pp.create_load(net, 1, np.nan, in_service=False), 0),
        (lambda net: pp.create_svc(net, 1, 1.0, -10.0, 1.0, 145.0), 0),
    ],
    ids=["ward", "xward", "shunt", "motor", "storage", "sgen", "dcline", "dcline back", "idle load", "svc"],
)
def test_fixed_elements_draw_their_power(add, demand):
    net = triangle()
    add(net)
    assert dispatch(net).cost == approx(50 * (100 + demand))
    assert replay(net) < 1e-6


@pytest.mark.parametrize(("tertiary_mw", "status"), [(0.0, "secured"), (5.0, "islanding")])
def test_three_winding_transformer_is_lost_whole(tertiary_mw, status):
    net = triangle()
    middle, low = pp.create_bus(net, 30.0), pp.create_bus(net, 10.0)
    add_trafo3w(net, (0, middle, low))
    add_trafo(net, 1, middle, 40.0)
    pp.create_load(net, middle, 60.0)
    pp.create_load(net, low, tertiary_mw, in_service=tertiary_mw > 0)
    add_unit(net, "gen", middle, 90.0)
    dispatch(net)
    assert statuses(net)["trafo3w", 0] == status
    assert net.res_gen.at[0, "p_mw"] == approx(20 if status == "secured" else 0)
    assert replay(net) < 1e-6


@pytest.mark.parametrize(("mva", "supplied"), [((45.0, 90.0, 60.0), 45), ((120.0, 30.0, 60.0), 40)])
def test_each_winding_has_its_own_rating(mva, supplied):
    net = triangle()
    middle, low = pp.create_bus(net, 30.0), pp.create_bus(net, 10.0)
    add_trafo3w(net, (0, middle, low), mva)
    pp.create_loads(net, [middle, low], [60.0, 10.0])
    add_unit(net, "gen", middle, 90.0)
    dispatch(net, nminus1_cases={})
    assert net.res_trafo3w.loc[0, ["p_hv_mw", "worst_loading_percent"]].tolist() == approx([supplied, 100])


@pytest.mark.parametrize("kind", ["trafo", "impedance", "trafo3w"])
def test_nothing_is_supplied_through_a_bus_out_of_service(kind):
    net = triangle()
    off, behind = pp.create_bus(net, KV, in_service=False), pp.create_bus(net, KV)
    for start, end in ((1, off), (off, behind)):
        if kind == "trafo3w":
            add_trafo3w(net, (start, end, pp.create_bus(net, 10.0)))
        elif kind == "trafo":
            add_trafo(net, start, end)
        else:
            pp.create_impedance(net, start, end, 0.0, 0.1, 70.0)
    pp.create_load(net, behind, 10.0)
    result = dispatch(net)
    assert result.unserved.to_numpy().tolist() == [["load", 1, 10.0]]
    assert net.res_load["p_mw"].tolist() == [100, 0]
    assert net.res_switch.empty
    assert replay(net) < 1e-6


def test_phase_shifter_moves_flow_until_it_is_lost():
    net = triangle()
    ideal = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -2, "tap_step_degree": 1.0, "tap_changer_type": "Ideal"}
    add_trafo(net, 0, 2, 50.0, **ideal)
    add_unit(net, "gen", 2, 90.0)
    dispatch(net, nminus1_cases={"line": {"index": [0, 1, 2]}, "trafo": {"index": [0]}})
    table = replay_table(net)
    assert table[EXCESSES].to_numpy().max() < 1e-6
    assert table["loading_percent"].max() == approx(net.res_trafo.at[0, "worst_loading_percent"])
    assert table["loading_percent"].iloc[-1] == approx(100 * 2 / 3 * net.res_ext_grid.at[0, "p_mw"] / 200)


def test_impedance_is_limited_and_can_be_lost():
    net = triangle()
    net.line.loc[2, "in_service"] = False
    pp.create_impedance(net, 0, 2, 0.0, 0.1, 70.0)
    add_unit(net, "gen", 2, 90.0)
    dispatch(net)
    assert net.res_ext_grid.at[0, "p_mw"] == approx(70)
    assert statuses(net)["impedance", 0] == "secured"
    assert replay(net) < 1e-6


def test_open_switch_leaves_a_harmless_stub_and_two_bridges():
    net = triangle()
    pp.create_switch(net, 2, 2, "l", closed=False)
    dispatch(net)
    assert list(statuses(net).values()) == ["islanding", "islanding", "secured"]
    assert net.res_line["worst_loading_percent"].tolist() == approx([50, 50, 0])


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_emergency_rating_holds_after_an_outage_only(column):
    net = triangle()
    net.line["max_loading_percent"], net.line[column] = 30.0, 40.0
    add_unit(net, "gen", 2, 90.0)
    dispatch(net, nminus1_cases={})
    assert net.res_ext_grid.at[0, "p_mw"] == approx(90)
    dispatch(net, nminus1_cases={"line": {"index": [0]}})
    assert net.res_ext_grid.at[0, "p_mw"] == approx(80)
    assert replay(net) < 1e-6


@pytest.mark.parametrize(("table", "columns"), [("ext_grid", {"va_degree": 5.0}), ("gen", {"slack": True})])
@pytest.mark.parametrize("bus", [0, 1])
def test_either_of_two_slacks_can_be_lost(table, columns, bus):
    net = triangle()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0, 150.0
    index = add_unit(net, table, bus, 20.0, 0.0, 120.0, vm_pu=1.02, **columns)
    result = dispatch(net)
    assert net[f"res_{table}"].at[index, "p_mw"] == approx(100)
    assert result.policy(table, index).at[("ext_grid", 0), "redispatch_mw"] == approx(100)
    assert statuses(net)["ext_grid", 0] == "secured"
    assert replay(net) < 1e-6


def test_single_bus():
    net = empty()
    pp.create_bus(net, KV, index=9)
    add_unit(net, "gen", 9, 10.0, slack=True, reserve_con_eur_per_mw=1.0)
    add_unit(net, "sgen", 9, 30.0, reserve_con_eur_per_mw=2.0)
    pp.create_load(net, 9, 40.0)
    assert dispatch(net).cost == approx(40 * 10 + 40 * 2)
    assert net.res_bus.at[9, "lam_p"] == approx(12)
    assert replay(net) < 1e-6


def test_loss_of_a_charging_storage_needs_downward_reserve():
    net = triangle()
    add_unit(net, "storage", 1, -70.0, -20.0, 30.0)
    dispatch(net)
    assert net.res_storage.at[0, "p_mw"] == approx(30)
    assert net.res_ext_grid.loc[0, ["p_mw", "reserve_con_down_mw"]].tolist() == approx([130, 30])
    assert replay(net) < 1e-6


@pytest.mark.parametrize(("table", "product"), [("sgen", "reserve_con_mw"), ("load", "reserve_con_down_mw")])
def test_fixed_element_can_be_listed_as_an_outage(table, product):
    net = triangle()
    index = getattr(pp, f"create_{table}")(net, 1, 30.0, scaling=0.5)
    dispatch(net, nminus1_cases={table: {"index": [index]}})
    assert net.res_ext_grid.at[0, product] == approx(15)
    assert replay(net) < 1e-6
    assert not pp_wdro.validate(net).violated.any()


def test_uncertain_gen_and_load_count_with_their_own_signs():
    net = triangle()
    add_unit(net, "gen", 1, 1.0, p_mw=40.0, scaling=0.5)
    samples = {"gen": pd.DataFrame({0: [15.0, 23.0]}), "load": pd.DataFrame({0: [107.0, 99.0]})}
    dispatch(net, samples)
    assert net.res_ext_grid.loc[0, ["p_mw", "reserve_up_mw", "reserve_down_mw"]].tolist() == approx([80, 12, 4])
    assert replay(net, samples) < 1e-6


def test_caps_are_written_and_replayed():
    net = triangle()
    add_line(net, 2, bus := pp.create_bus(net, KV), mw=30.0)
    pp.create_sgen(net, bus, 35.0, max_p_mw=60.0)
    samples = pd.DataFrame({0: [25.0, 45.0]})
    dispatch(net, samples, curtailment_cost=0.0, caps=30.0)
    assert net.res_sgen.loc[0, ["p_mw", "cap_mw"]].tolist() == approx([30, 30])
    assert replay(net, samples) < 1e-6
    assert not pp_wdro.validate(net, samples).violated.any()


@pytest.mark.parametrize(
    ("table", "points", "output", "cost"),
    [
        ("gen", [[0, 30, 10], [30, 60, 40], [60, 90, 70]], 60, 300 + 1200 + 40 * 50),
        ("gen", [[10, 20, 10], [20, 30, 20]], 90, 200 + 70 * 20 + 10 * 50),
        ("load", [[0, 10, -90], [10, 25, -60], [25, 90, -20]], 25, -900 - 900 + 125 * 50),
        ("storage", [[-90, -20, -70], [-20, 90, -30]], -20, 1400 + 80 * 50),
    ],
)
def test_piecewise_linear_costs(table, points, output, cost):
    net = triangle()
    index = add_unit(net, table, 1, None, min(points[0][0], 0), 90.0)
    pp.create_pwl_cost(net, index, table, points)
    assert dispatch(net, nminus1_cases={}).cost == approx(cost)
    assert net[f"res_{table}"].at[index, "p_mw"] == approx(output)


def test_quadratic_and_piecewise_costs_mix():
    net = triangle()
    add_unit(net, "gen", 1, 10.0, square=0.5)
    net.poly_cost.loc[1, "cp0_eur"] = 7.0
    pp.create_pwl_cost(net, add_unit(net, "sgen", 1, None), "sgen", [[0, 30, 10], [30, 200, 60]])
    assert dispatch(net, nminus1_cases={}).cost == approx(7 + 400 + 800 + 300 + 30 * 50)


def test_cost_of_a_dropped_element_is_reported():
    net = triangle()
    add_unit(net, "gen", 1, 10.0)
    net.gen = net.gen.iloc[:0]
    assert "poly_cost 1: prices no element of the net, so it is ignored" in dispatch(net).assumptions


def test_empty_gen_table_with_text_columns_can_take_a_second_slack():
    net = triangle()
    add_unit(net, "ext_grid", 1, 20.0, high=70.0)
    net.gen["min_p_mw"] = net.gen["max_p_mw"] = pd.Series(dtype=object)
    assert dispatch(net).cost == approx(70 * 20 + 30 * 50)


def _nullable(table):
    return table.convert_dtypes()


def _objects(table):
    return table.astype(object).where(table.notna(), None)


def _gaps(table):
    """In columns that have no bearing on DC flows, and in whole rows that are out of service."""
    unused = ("q_mvar", "qs_mvar", "cos_phi", "va_degree", "vm_pu", "tap_dependency_table", "step_dependency_table")
    table = table.assign(**{column: np.nan for column in unused if column in table})
    for column in table.select_dtypes(float) if "in_service" in table else ():
        table[column] = table[column].where(table["in_service"])
    return table.drop(columns=["slack_weight", "g_us_per_km", "rtf_pu"], errors="ignore")


@pytest.mark.parametrize("spoil", [_nullable, _objects, _gaps])
def test_dtypes_and_harmless_gaps_change_nothing(spoil):
    net = untidy(2)
    samples = untidy_samples(net, 3, 0)
    cost = dispatch(net, samples).cost
    for name, table in tables(net).items():
        net[name] = spoil(table) if len(table) else table
    before = tables(net)
    assert dispatch(net, samples).cost == approx(cost)
    assert not pp_wdro.validate(net, samples).violated.any()
    assert_same_tables(before, tables(net))
