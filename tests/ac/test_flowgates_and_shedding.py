"""Flowgates and shed load under AC flows, replayed by `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_wdro
from pp_wdro import create_flowgate
from tests.ac.nets import SHARES, net_with, two_buses
from tests.ac.test_second_route import confirm
from tests.ac_replay import ac_replay
from tests.grid.nets import add_unit, dispatch

LINES = {"line": {"index": [0, 1]}}


def lossy_feeder():
    net = two_buses(200.0, 200.0, x=20.0)
    net.line["r_ohm_per_km"] = 8.0
    pp.create_load(net, 1, 100.0)
    add_unit(net, "gen", 1, 40.0)
    return net


def test_an_export_counts_its_losses_and_an_import_does_not():
    sent, received = lossy_feeder(), lossy_feeder()
    create_flowgate(sent, buses=[0], max_p_mw=60)
    create_flowgate(received, buses=[1], min_p_mw=-60)
    for net, column in ((sent, "p_from_mw"), (received, "p_to_mw")):
        dispatch(net, nminus1_cases={}, ac=True)
        assert net.res_line["pl_mw"].sum() > 1
        assert net.res_flowgate.at[0, "p_mw"] == approx(net.res_line[column].sum())
        assert 59.8 < abs(net.res_flowgate.at[0, "p_mw"]) <= 60


def test_the_spot_check_finds_what_a_dc_dispatch_leaves_over():
    net = lossy_feeder()
    create_flowgate(net, buses=[0], max_p_mw_nminus1=60)
    dispatch(net, nminus1_cases=LINES)
    report = pp_wdro.validate(net, ac=True)
    after = report.ac[report.ac["outage_element"] == "line"]
    assert after["flowgate_excess_mw"].tolist() == approx(after["losses_mw"].tolist())
    assert "2 of them overload a branch or a flowgate" in repr(report)
    dispatch(net, nminus1_cases=LINES, ac=True)
    report = pp_wdro.validate(net, ac=True)
    assert not report.violated.any() and not report.ac["overloads"].any()


def test_the_second_route_sums_each_flowgate_itself():
    net = lossy_feeder()
    create_flowgate(net, buses=[0], max_p_mw=60, max_p_mw_nminus1=60)
    dispatch(net, nminus1_cases=LINES, ac=True)
    for table, column, finding in (
        ("res_flowgate", "p_mw", "intact grid flowgate 0 carries .* the results say"),
        ("flowgate", "max_p_mw", "intact grid flowgate 0 carries .* may carry 55.00"),
        ("flowgate", "max_p_mw_nminus1", "loss of line 0 .* may carry 55.00"),
        ("res_flowgate", "highest_mw_nminus1", "loss of line 0 .* the results say"),
    ):
        altered = copy.deepcopy(net)
        altered[table][column] -= 5
        with pytest.raises(pp_wdro.SolverError, match=finding):
            confirm(altered)


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {"curative": True, "controls": "all"})])
def test_every_kind_of_member_holds_in_runpp(seed, options):
    net = net_with(seed)
    net.dcline[["min_p_mw", "max_p_mw"]] = -15.0, 15.0
    members = [("line", 1, 0.5), ("trafo", 0, -1), ("trafo3w", 0, 0.3), ("impedance", 0, 1), ("dcline", 0, 1)]
    create_flowgate(net, members=members)
    create_flowgate(net, buses=[0], min_p_mw=-10, max_p_mw=0, max_p_mw_nminus1=60)
    create_flowgate(net, buses=[1, 2, 3, 4, 5, 6, 8, 9, 10])
    cases = {"line": {"index": [0, 1, 7]}, "dcline": {"index": [0]}, "bus": {"index": [4]}, "gen": {"index": [0]}}
    result = dispatch(net, nminus1_cases=cases, islanding="secure", shedding_cost=500, ac=True, **options)
    assert "flowgate" in result.binding["element"].tolist()
    replayed = ac_replay(net)
    assert len(replayed) > 6 and replayed["gate_excess_mw"].max() < 1e-5
    intact, *after = replayed["gate_mw"]
    assert net.res_flowgate["p_mw"].tolist() == approx(intact, abs=1e-3)
    assert net.res_flowgate["highest_mw_nminus1"].tolist() == approx(np.max(after, axis=0), abs=1e-3)
    assert net.res_flowgate["lowest_mw_nminus1"].tolist() == approx(np.min(after, axis=0), abs=1e-3)
    assert not pp_wdro.validate(net).violated.any()


@pytest.mark.filterwarnings("ignore:The AC spot check assumes")
@pytest.mark.parametrize("shares", [[0, 0, 0, 0], [40, 30, 20, 50]])
def test_shed_and_armed_load_holds_in_runpp(shares):
    net = two_buses(50.0, 60.0, x=30.0)
    net.line["max_loading_percent_temporary"] = 140.0
    pp.create_load(net, 1, 200.0, 10.0, scaling=0.5)
    net.load[SHARES] = [shares]
    result = dispatch(net, nminus1_cases=LINES, shedding_cost=1000, curative=True, ac=True)
    assert result.contingencies["status"].tolist() == ["load_shed"] * 2
    assert result.ac["confirmed_outages"] == 2
    assert result.shedding.loc[0, ["shed_mw", "armed_mw"]].min() > 15
    assert 0.995 < ac_replay(net)["of_limit"].max() <= 1
    assert net.res_load.at[0, "q_mvar"] == approx(5, rel=0.05)
    assert not pp_wdro.validate(net, ac=True).ac["overloads"].any()


def test_a_shed_load_that_follows_the_voltage_may_be_lost_too():
    net = two_buses(50.0, 60.0, x=30.0)
    pp.create_loads(net, [1, 1], [40.0, 40.0], 5.0)
    net.load[SHARES] = 40.0
    net.load["shedding_eur_per_mw"] = [100.0, 200.0]
    dispatch(net, nminus1_cases={**LINES, "load": {"index": [0, 1]}}, shedding_cost=1000, ac=True)
    assert (net.res_load["shed_mw"] > 0).tolist() == [True, False]
    assert 0.995 < ac_replay(net)["of_limit"].max() <= 1
    assert not pp_wdro.validate(net).violated.any()
