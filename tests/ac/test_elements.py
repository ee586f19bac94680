"""Every element table is handled in AC, or refused by name."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.ac import elements
from pp_wdro.ac.pf_options import KEPT, OVERRIDDEN
from pp_wdro.grid.checks import UNSUPPORTED
from pp_wdro.results.fingerprint import differences, fingerprint
from tests.ac.nets import FEATURES, SHARES, SVC, every_outage, net_with, two_buses, without_vector_groups
from tests.ac_replay import ac_replay
from tests.grid.nets import KV, add_line, add_unit, assert_same_tables, dispatch, tables, triangle

# The replay with pandapower alone would let two ext_grids share the load by their angles.
REPLAYED = [name for name in FEATURES if name != "second ext_grid"]


def test_every_table_of_pandapower_has_its_place():
    places = [*elements.PLAIN_TABLES, *elements.COMPENSATOR_TABLES, *elements.IDLE_TABLES, *UNSUPPORTED]
    assert sorted(places) == sorted(elements.element_tables())


def test_the_manual_lists_every_table_and_option():
    manual = (Path(__file__).parents[2] / "docs" / "ac.md").read_text(encoding="utf-8")
    section = manual.split("## Elements and options")[1].split("\n## ")[0]
    assert [name for name in (*elements.element_tables(), *KEPT, *OVERRIDDEN) if f"`{name}`" not in section] == []


def test_a_table_that_a_later_pandapower_adds_is_refused(monkeypatch):
    net = triangle()
    net["upfc"] = pd.DataFrame({"in_service": [False, True]})
    monkeypatch.setattr(elements, "element_tables", lambda: ["upfc"])
    with pytest.raises(pp_wdro.InputError, match="upfc at index 1: this kind of element is not known"):
        dispatch(net, ac=True)


@pytest.mark.parametrize(("seed", "feature"), [(number % 3, name) for number, name in enumerate(REPLAYED)])
def test_each_element_and_option_gives_the_flows_of_runpp(seed, feature):
    net = without_vector_groups(net_with(seed, feature))
    random = np.random.default_rng(REPLAYED.index(feature))
    listed = every_outage(net)
    other = str(random.choice(["trafo", "trafo3w", "gen", "sgen", "load", "dcline", "group"]))
    cases = {name: {"index": [random.choice(listed[name]["index"])]} for name in ("line", other)}
    before = tables(net)
    result = dispatch(net, nminus1_cases=cases, islanding="secure", ac=True)
    assert_same_tables(before, tables(net))
    is_fast = FEATURES[feature][1] and find_spec("lightsim2grid")
    assert result.ac["engine"] == ("lightsim2grid" if is_fast else "runpp")

    replayed = ac_replay(net)
    assert len(replayed) == 3 and replayed["of_limit"].max() <= 1 and abs(replayed.at[0, "slack_mw"]) < 0.05
    for ours, theirs in {
        "ac_loading_percent": "loading_percent",
        "min_vm_pu": "min_vm_pu",
        "slack_mw": "slack_mw",
    }.items():
        assert result.contingencies[ours].tolist() == pytest.approx(replayed[theirs][1:].tolist(), abs=2e-3)


@pytest.mark.parametrize("feature", ["fixed svc", "ssc"])
def test_a_compensator_works_behind_vector_groups(feature):
    nets = net_with(0, feature), without_vector_groups(net_with(0, feature))
    shifted, plain = (dispatch(net, nminus1_cases={"bus": {"index": [8]}}, islanding="secure", ac=True) for net in nets)
    pd.testing.assert_frame_equal(shifted.contingencies, plain.contingencies, atol=1e-4)
    assert nets[0].res_bus["vm_pu"].tolist() == pytest.approx(nets[1].res_bus["vm_pu"].tolist())


def supported_feeder():
    """Once the strong line 0 is lost, most of the 45 Mvar come from an SVC, over line 2 of 30 MVA."""
    net = two_buses(150.0, 150.0, x=4.0)
    net.line.loc[1, ["r_ohm_per_km", "x_ohm_per_km"]] = 5.0, 50.0
    add_line(net, 1, pp.create_bus(net, KV), 30.0)
    pp.create_load(net, 1, 10.0, 45.0)
    pp.create_svc(net, 2, set_vm_pu=1.0, **SVC)
    return net


def test_an_svc_still_acts_after_an_outage():
    net, cases = supported_feeder(), {"line": {"index": [0]}}
    with pytest.raises(pp_wdro.InfeasibleDispatch, match=r"loss of line 0 .*, line 2 .* carries"):
        dispatch(net, nminus1_cases=cases, ac=True)
    outage = dispatch(net, nminus1_cases=cases, ac=True, overload_cost=10.0).contingencies.iloc[0]
    net.line.at[0, "in_service"] = False
    pp.runpp(net, numba=False)
    assert outage["status"] == "overloaded"
    assert outage["ac_loading_percent"] == pytest.approx(net.res_line.at[2, "loading_percent"])


@pytest.mark.parametrize(("shares", "factor"), [((100, 0), 1.05**2), ((0, 100), 1.05), ((20, 30), 1.0355)])
def test_a_load_at_the_slack_follows_its_voltage(shares, factor):
    net = two_buses(200.0)
    net.ext_grid["vm_pu"] = 1.05
    pp.create_load(net, 0, 80.0, 20.0, **dict(zip(SHARES, shares * 2, strict=True)))
    result = dispatch(net, nminus1_cases={}, ac=True)
    assert result.cost == pytest.approx(10 * 80 * factor) and result.ac["losses_mw"] == pytest.approx(0, abs=1e-6)
    assert net.res_ext_grid.loc[0, ["p_mw", "q_mvar"]].tolist() == pytest.approx([80 * factor, 20 * factor])


def test_loads_that_share_a_bus_each_follow_their_own_shares():
    net = two_buses(200.0, x=30.0)
    pp.create_load(net, 1, 90.0, 30.0, const_z_p_percent=100.0)
    pp.create_load(net, 1, 10.0, 5.0, const_i_p_percent=100.0)
    add_unit(net, "sgen", 1, 5.0, high=50.0)
    add_unit(net, "load", 1, -90.0, high=8.0, const_z_p_percent=100.0)
    with pytest.warns(pp_wdro.DispatchWarning, match="load 2: dispatched, so it takes its setpoint at any voltage"):
        pp_wdro.run_scdispatch(net, nminus1_cases={"load": {"index": [1]}}, ac=True)
    vm_pu = net.res_bus.at[1, "vm_pu"]
    assert vm_pu < 0.95 and net.res_load["p_mw"].tolist() == pytest.approx([90 * vm_pu**2, 10 * vm_pu, 8])
    given = net.res_ext_grid["p_mw"].sum() + net.res_sgen["p_mw"].sum()
    assert given == pytest.approx(net.res_load["p_mw"].sum() + net.res_line["pl_mw"].sum(), abs=0.03)
    assert net.res_ward.empty and not pp_wdro.validate(net).violated.any()


def test_a_further_ext_grid_reports_its_reactive_power():
    net = two_buses(200.0)
    add_unit(net, "ext_grid", 1, 5.0)
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_load(net, 1, 60.0, 25.0)
    dispatch(net, nminus1_cases={}, ac=True)
    # It is the cheaper one, so the line is idle.
    assert net.res_ext_grid["q_mvar"].tolist() == pytest.approx([0, 25], abs=1e-4)


def test_the_order_of_the_rows_does_not_choose_the_slack():
    net = triangle()
    add_unit(net, "ext_grid", 1, 60.0, vm_pu=1.01)
    net.ext_grid["min_p_mw"] = 0.0
    cases = {"line": {"index": [2]}}
    usual = dispatch(net, nminus1_cases=cases, ac=True)
    net["ext_grid"] = net.ext_grid.iloc[::-1]
    pd.testing.assert_frame_equal(dispatch(net, nminus1_cases=cases, ac=True).contingencies, usual.contingencies)


def test_a_cable_to_a_lost_bus_stays_charged():
    net = two_buses(30.0)
    net.line["c_nf_per_km"] = 40 / KV**2 / (100 * np.pi) * 1e9  # 40 Mvar: half at either end, or all at one.
    add_unit(net, "gen", 1, 50.0)
    pp.create_load(net, 0, 10.0)
    cases = {"bus": {"index": [1]}}
    with pytest.raises(pp_wdro.InputError, match=r"loss of bus 1, line 0 \(0-1\) stays live .* 134\.\d%.*list a group"):
        dispatch(net, nminus1_cases=cases, ac=True, overload_cost=10.0)

    pp.create_group(net, ["bus", "line"], [[1], [0]], name="both")
    outage = dispatch(net, nminus1_cases={"group": {"name": ["both"]}}, ac=True).contingencies.iloc[0]
    assert (outage["status"], outage["ac_loading_percent"]) == ("secured", 0)

    net.line["max_i_ka"] *= 2
    outage = dispatch(net, nminus1_cases=cases, ac=True).contingencies.iloc[0]
    assert outage["status"] == "secured" and outage["ac_loading_percent"] == pytest.approx(67.2, abs=0.1)
    assert net.res_line.at[0, "worst_loading_percent"] == pytest.approx(outage["ac_loading_percent"])


@pytest.mark.parametrize(
    ("feature", "table", "column", "value"),
    [
        ("plain", "line", "r_ohm_per_km", np.nan),
        ("plain", "line", "c_nf_per_km", np.nan),
        ("plain", "line", "g_us_per_km", np.inf),
        ("plain", "impedance", "xtf_pu", np.nan),
        ("plain", "xward", "r_ohm", np.nan),
        ("plain", "motor", "cos_phi", 1.2),
        ("plain", "gen", "vm_pu", 0.0),
        ("plain", "dcline", "vm_to_pu", 1.04),
        ("plain", "load", "const_z_q_percent", 120.0),
        ("svc", "svc", "x_l_ohm", np.nan),
        ("ssc", "ssc", "x_ohm", np.nan),
        ("enforce_q_lims", "gen", "min_q_mvar", 99.0),
        ("capability curves", "gen", "id_q_capability_characteristic", 7),
        ("consider_line_temperature", "line", "temperature_degree_celsius", np.nan),
        ("tdpf", "line", "conductor_outer_diameter_m", np.nan),
    ],
)
def test_faulty_ac_data_are_named(feature, table, column, value):
    net = net_with(0, feature)
    row = 1 if table in ("svc", "ssc") else 0
    net[table].at[row, column] = value
    with pytest.raises(pp_wdro.InputError) as caught:
        dispatch(net, nminus1_cases={}, ac=True)
    assert [(fault.table, fault.column, fault.index) for fault in caught.value.faults] == [(table, column, (row,))]


def test_faulty_ac_data_do_no_harm_out_of_service():
    net, sound = net_with(0), net_with(0)
    for table, column in [("line", "r_ohm_per_km"), ("impedance", "xtf_pu"), ("xward", "r_ohm"), ("motor", "cos_phi")]:
        net[table].at[0, "in_service"] = sound[table].at[0, "in_service"] = False
        net[table].at[0, column] = 0.0 if table == "motor" else np.nan
    costs = [dispatch(each, nminus1_cases={}, ac=True).cost for each in (net, sound)]
    assert costs[0] == pytest.approx(costs[1])


def test_voltage_controls_that_clash_are_named_also_across_a_switch():
    net = net_with(0)
    pp.create_gens(net, [2, 6], 0.0, vm_pu=[1.0, 1.03], controllable=False)
    pp.create_svc(net, 1, set_vm_pu=1.01, **SVC)
    with pytest.raises(pp_wdro.InputError) as caught:
        dispatch(net, ac=True)
    assert "gen.vm_pu at index 3: bus 2 has several voltage setpoints (gen 2 at 1 pu, gen 3 at 1.03" in str(
        caught.value
    )
    assert "svc at index 1: it cannot share the voltage control of bus 1 (gen 0" in str(caught.value)


def test_the_spot_check_names_faulty_ac_data():
    net = triangle()
    net.line.at[1, "c_nf_per_km"] = np.nan
    dispatch(net)
    with pytest.warns(pp_wdro.DispatchWarning, match="line.c_nf_per_km at index 1"):
        report = pp_wdro.validate(net, ac=True)
    assert not report.ac["converged"].any() and not report.violated.any()


def test_compensators_temperatures_and_options_have_checksums(tmp_path):
    net = net_with(0, "fixed svc", "consider_line_temperature", "trafo_model")
    dispatch(net, nminus1_cases={}, ac=True)
    stored = fingerprint(net, net, 3, ac=True)
    pp_wdro.write_net(net, tmp_path / "net.json")
    net = pp_wdro.read_net(tmp_path / "net.json")
    assert differences(stored, fingerprint(net, net, 3, ac=True)) == []
    net.svc["in_service"] = False
    net.line["temperature_degree_celsius"] += 5
    pp.set_user_pf_options(net, trafo_model="t")
    changed = differences(stored, fingerprint(net, net, 3, ac=True))
    assert changed == ["svc.in_service", "line.temperature_degree_celsius", "user_pf_options.trafo_model"]
