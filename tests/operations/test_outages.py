"""Outages of several elements, on nets that can be worked by hand."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_wdro
from tests.grid.nets import KV, add_line, add_unit, dispatch, empty, triangle, windy_triangle
from tests.operations.cases import operator_case
from tests.replay import detach, replay


def listed(**tables):
    return {name: {"index": index} for name, index in tables.items()}


def priced(net, up=0.0, down=0.0, con=0.0):
    for name in ("gen", "ext_grid", "storage"):
        net[name][[f"reserve_{product}_eur_per_mw" for product in ("up", "down", "con")]] = [up, down, con]
    return net


def with_spur():
    """Behind line 3 lie 80 MW at 10 per MW and 20 MW of load. The grid, at 50 per MW, has reserve at 5."""
    net = triangle()
    add_line(net, 2, spur := pp.create_bus(net, KV))
    add_unit(net, "gen", spur, 10.0, high=80.0)
    pp.create_load(net, spur, 20.0)
    return priced(net, con=5.0)


def test_a_skipped_outage_is_owned_up_to_in_the_first_line():
    result = dispatch(with_spur(), nminus1_cases=listed(line=[0, 1, 3]))
    title = result.details().splitlines()[0]
    assert result.cost == approx(80 * 10 + 40 * 50)
    assert "2 of 3 outages" in title and "80.0 MW of generation and 20.0 MW of load" in title
    assert "would not cover a net loss of 60.0 MW" in title and 'islanding="secure"' in title
    assert "line 3" in result.details()
    assert "1 skipped outage, which can take 80.0 MW of generation and 20.0 MW of load, beyond the reserve" in str(
        result
    )


def test_the_main_part_replaces_what_is_cut_off():
    result = dispatch(net := with_spur(), nminus1_cases=listed(line=[0, 3]), islanding="secure")
    assert result.cost == approx(80 * 10 + 40 * 50 + 60 * 5)
    assert result.contingencies[["status", "lost_load_mw", "lost_generation_mw"]].values.tolist() == [
        ["secured", 0, 0],
        ["load_lost", 20, 80],
    ]
    assert result.policy("line", 3)["redispatch_mw"].to_dict() == approx({("gen", 0): -80, ("ext_grid", 0): 60})
    # One more MW of load on the spur comes from the grid, and saves a MW of reserve.
    assert net.res_bus["lam_p"].tolist() == approx([50, 50, 50, 45])
    assert replay(net) < 1e-6


def test_the_main_part_has_the_most_capacity_even_without_the_slack():
    net = with_spur()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = [0.0, 70.0]
    result = dispatch(net, nminus1_cases=listed(line=[3]), islanding="secure")
    assert result.contingencies.loc[0, ["lost_load_mw", "lost_generation_mw"]].tolist() == approx([100, 40])
    assert result.units.at[("gen", 0), "reserve_con_down_mw"] == approx(60)
    assert replay(net) < 1e-6


def twins(*load_mw):
    """Two buses with equal units, one line between them, and the slack on the first."""
    net = empty()
    for bus, mw in enumerate(load_mw):
        pp.create_bus(net, KV)
        add_unit(net, "gen", bus, 10.0 + bus, slack=bus == 0)
        pp.create_load(net, bus, mw)
    add_line(net, 0, 1)
    return net


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize(
    ("load_mw", "lost_load", "lost_generation"), [((0, 50), 0, 50), ((50, 20), 20, 0), ((30, 30), 30, 0)]
)
def test_a_tie_for_the_main_part_goes_by_load_and_then_by_index(load_mw, lost_load, lost_generation, order):
    net = twins(*load_mw)
    net.bus = net.bus.loc[order]
    result = dispatch(net, nminus1_cases=listed(line=[0]), islanding="secure")
    lost = result.contingencies.loc[0, ["lost_load_mw", "lost_generation_mw"]]
    assert lost.tolist() == approx([lost_load, lost_generation])
    assert replay(net) < 1e-6


def behind_a_feeder(table, high):
    """A cheap source on a bus of its own feeds the triangle, whose own unit could carry all its 100 MW."""
    net = triangle()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = [0.0, 150.0]
    add_line(net, 0, outside := pp.create_bus(net, KV))
    return net, add_unit(net, table, outside, 10.0, high=high)


@pytest.mark.parametrize(("table", "high", "why"), [("ext_grid", np.nan, "no limit"), ("gen", 900.0, "most capacity")])
def test_a_lone_source_that_counts_as_the_main_part_is_named_with_a_remedy_that_works(table, high, why):
    net, index = behind_a_feeder(table, high)
    with pytest.warns(pp_wdro.DispatchWarning, match=rf"{table} {index}: .*{why}.* line 3, .*list a group"):
        result = pp_wdro.run_scdispatch(net, nminus1_cases=listed(line=[3]), islanding="secure")
    assert result.contingencies.at[0, "lost_load_mw"] == approx(100)
    assert any("main part" in note for note in dispatch(net, nminus1_cases=listed(line=[3])).assumptions)

    pp.create_group(net, ["line", table], [[3], [index]])
    result = dispatch(net, nminus1_cases=listed(group=[0]), islanding="secure")
    assert result.contingencies["status"].tolist() == ["secured"]
    assert not any("main part" in note for note in result.assumptions)
    assert replay(net) < 1e-6


def test_a_smaller_source_behind_a_feeder_is_simply_lost():
    result = dispatch(behind_a_feeder("ext_grid", 120.0)[0], nminus1_cases=listed(line=[3]), islanding="secure")
    assert result.contingencies["status"].tolist() == ["secured"]
    assert not any("main part" in note for note in result.assumptions)


@pytest.mark.parametrize(
    ("table", "create", "remedy"),
    [
        ("shunt", lambda net: pp.create_shunt(net, 1, 5.0), "Take it out of the group"),
        ("svc", lambda net: pp.create_svc(net, 1, 1, -10, 1.0, 135), "Take it out of the group"),
        ("ssc", lambda net: pp.create_ssc(net, 1, 0, 5, 1.0), "Take it out of the group"),
        ("switch", lambda net: pp.create_switch(net, 1, 1, "l"), "put the branch or bus"),
    ],
)
def test_a_member_that_cannot_fail_is_named_with_a_remedy(table, create, remedy):
    net = triangle()
    index = create(net)
    pp.create_group(net, ["line", table], [[0], [index]])
    for call in (pp_wdro.run_scdispatch, pp_wdro.contingency_ptdf):
        with pytest.warns(pp_wdro.DispatchWarning, match=f"{table} 0: cannot fail with group 0.*{remedy}"):
            call(net, nminus1_cases=listed(group=[0]))
    pp.create_group(net, [table], [[index]])
    with pytest.raises(pp_wdro.InputError, match=f"The loss of {table} 0 is not modelled, so list"):
        dispatch(net, nminus1_cases=listed(group=[1]))


def test_losing_one_of_two_plants_that_offset_each_other_needs_more_reserve():
    net = priced(windy_triangle(), up=2.0, down=3.0, con=1.0)
    pp.create_sgen(net, 1, 20.0, name="other", min_p_mw=0.0, max_p_mw=60.0, controllable=False)
    samples = pd.DataFrame({"wind": [12.0, 26.0], "other": [28.0, 14.0]})
    assert dispatch(net, samples, nminus1_cases={}).cost == approx(60 * 20)
    for formulation in ("decomposed", "full"):
        result = dispatch(net, samples, nminus1_cases=listed(sgen=[0]), formulation=formulation)
        assert result.cost == approx(60 * 20 + 6 * 2 + 8 * 3 + 20 * 1)
        assert result.reserve_prices.iloc[0, :3].tolist() == approx([2, 3, 1], abs=1e-3)
    assert pp_wdro.validate(net, pd.DataFrame({"wind": [26.0, 27.0], "other": [14.0, 13.0]})).violated.tolist() == [
        False,
        True,
    ]


def test_the_extended_list_adds_plants_and_links():
    net, samples = operator_case(0)
    usual, extended = (dispatch(net, samples, nminus1_cases=cases, overload_cost=1e3) for cases in (None, "extended"))
    added = extended.contingencies.iloc[len(usual.contingencies) :]
    assert added[["element", "element_index"]].values.tolist() == [["sgen", 0], ["sgen", 1], ["sgen", 2], ["dcline", 0]]


@pytest.mark.parametrize("outage", [{"dcline": [0]}, {"bus": [0]}])
def test_both_islands_make_up_for_a_lost_link(outage):
    net = triangle()
    net.ext_grid["bus"] = 1
    add_unit(net, "ext_grid", far := pp.create_bus(net, KV), 30.0)
    pp.create_load(net, far, 50.0)
    pp.create_dcline(net, 0, far, 40.0, 5.0, 1.0, 1.0, 1.0)
    result = dispatch(priced(net, con=2.0), nminus1_cases=listed(**outage))
    assert result.units[["reserve_con_mw", "reserve_con_down_mw"]].values.tolist() == [[0, approx(40)], [approx(37), 0]]
    assert replay(net) < 1e-6


@pytest.mark.parametrize(("minutes", "charge", "mw"), [(60, 0.0, 0), (60, 50.0, 5), (15, 50.0, 20), (1, 50.0, 60)])
def test_storage_holds_only_what_its_energy_delivers(minutes, charge, mw):
    net = priced(windy_triangle(), con=9.0)
    add_unit(net, "storage", 2, -55.0, -200.0, 0.0, soc_percent=charge, reserve_con_eur_per_mw=1.0)
    net.storage["max_e_mwh"] = 10.0
    result = dispatch(net, nminus1_cases=listed(gen=[0]), step_minutes=minutes)
    assert result.units.at[("storage", 0), "reserve_con_mw"] == approx(mw)
    net.storage["soc_percent"] = np.nan
    assert any("energy sets no limit" in text for text in dispatch(net).assumptions)


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
def test_losing_a_small_battery_with_a_line_buys_no_redispatch(formulation):
    net = empty()
    pp.create_buses(net, 2, KV)
    for _ in range(2):
        add_line(net, 0, 1, 50.0)
    add_unit(net, "ext_grid", 0, 10.0)
    add_unit(net, "gen", 1, 50.0)
    add_unit(net, "storage", 1, -30.0, -0.001, 0.001)
    pp.create_load(net, 1, 100.0)
    pp.create_group(net, ["line", "storage"], [[0], [0]])
    result = dispatch(priced(net, con=1.0), nminus1_cases=listed(group=[0]), formulation=formulation)
    assert result.cost == approx(50 * 10 + 50 * 50, abs=0.1)
    assert replay(net) < 1e-6


@pytest.mark.parametrize("seed", [0, 1])
def test_factors_after_a_busbar_outage_are_those_of_a_power_flow(seed):
    """Seed 0 has its sections in a ring and seed 1 in a chain, which the loss of a middle section splits."""
    net, _ = operator_case(seed)
    net.switch = net.switch.iloc[:3] if seed else net.switch
    net.gen["slack"], net.dcline["in_service"] = net.gen.index == 0, False
    factors = pp_wdro.contingency_ptdf(net, listed(bus=[5, 6, 7, 8]), islanding="secure")
    for bus in (5, 6, 7, 8):
        after = copy.deepcopy(net)
        after.bus.loc[bus, "in_service"] = False
        detach(after)
        pp.rundcpp(after)
        injection = -after.res_bus["p_mw"].fillna(0.0)
        np.testing.assert_allclose(
            factors.ptdf("bus", bus).loc["line"] @ injection, after.res_line["p_from_mw"].fillna(0), atol=1e-8
        )


def test_an_overload_of_the_intact_grid_is_reported_once():
    net = with_spur()
    net.gen["in_service"], net.load.loc[1, "p_mw"], net.line.loc[3, "max_i_ka"] = False, 20.0, 10 / (3**0.5 * KV)
    text = dispatch(net, nminus1_cases=listed(line=[0, 1, 2]), overload_cost=100).details()
    assert "NOT secure" in text and "in the intact grid already" in text and "3 outages" not in text


def test_groups_go_by_name_and_reference_column_and_take_all_circuits():
    net = windy_triangle()
    net.line["name"], net.line.loc[0, "parallel"] = ["a", "b", "c"], 2
    net.line.loc[2, "max_i_ka"] = 30 / (3**0.5 * KV)
    net.line["max_loading_percent"], net.line["max_loading_percent_nminus1"] = 300.0, 100.0
    net.poly_cost.loc[1, "cp1_eur_per_mw"] = 70.0
    pp.create_group(net, ["line"], [["a"]], name="Tower 7", reference_columns="name")
    for entry in ({"index": [0]}, {"index": ["tower 7"]}, {"name": ["Tower 7"]}):
        assert dispatch(net, nminus1_cases={"group": entry}).cost == approx(30 * 50 + 50 * 70)
    net.group.at[0, "element_index"] = ["b"]
    with pytest.raises(pp_wdro.InputError, match=r"group\.element_index changed"):
        pp_wdro.validate(net)


@pytest.mark.parametrize(
    ("members", "index", "cause"),
    [
        ([0], 4, "at index 4: the net has no such group"),
        ([0], "mast", "at index mast: the net has no such group"),
        ([], 0, "'tower' is empty"),
        ([0, 9], 0, "'tower' has the member line 9, which the net lacks"),
    ],
)
def test_a_bad_group_is_named(members, index, cause):
    net = triangle()
    pp.create_group(net, ["line"], [[0]], name="tower")
    net.group.at[0, "element_index"] = members
    with pytest.raises(pp_wdro.InputError, match=cause):
        dispatch(net, nminus1_cases=listed(group=[index]))


def test_the_certified_radius_is_where_the_risk_reaches_epsilon():
    net, samples = pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(50, seed=0)
    radius = dispatch(net, samples, theta=0).certified_theta
    assert radius > 0
    assert dispatch(net, samples, theta=radius).certified_risk == approx(0.05)
    assert dispatch(net, samples, method="joint", theta=0.1).certified_theta >= 0.1 - 1e-6
    assert np.isnan(dispatch(net).certified_theta)
