"""Priced load shedding: cases worked by hand, and the same optimum by other routes."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_wdro
from tests.ac.nets import two_buses
from tests.grid.nets import add_line, add_unit, dispatch
from tests.replay import replay

LINES = {"line": {"index": [0, 1]}}
PRICED = {"nminus1_cases": LINES, "shedding_cost": 1000}


def feeder(*loads):
    """Energy at 10 reaches the loads by lines of 50 and 60 MW, which may carry twice that until someone acts."""
    net = two_buses(50.0, 60.0)
    net.line["max_loading_percent_temporary"] = 200.0
    pp.create_loads(net, [1] * len(loads), loads)
    return net


def short_rts():
    """The 24-bus case with more load than it can secure."""
    net = pp_wdro.networks.rts24()
    net.load["p_mw"] *= 1.25
    net.load["max_shedding_percent"] = np.resize([100.0, 30.0, 0.0], len(net.load))
    cases = {"line": {"index": [6, 9, 22, 24, 26]}, "gen": {"index": [3, 9]}}
    return net, pp_wdro.networks.rts24_samples(6, seed=0), {"nminus1_cases": cases}


def test_load_is_shed_in_advance_and_never_called_secure():
    net = feeder(80.0)
    with pytest.warns(pp_wdro.DispatchWarning, match="30.0 MW are shed in advance"):
        result = pp_wdro.run_scdispatch(net, **PRICED)
    assert result.cost_breakdown["energy"] == approx(500)
    assert result.cost == approx(500 + 30 * 1000)
    assert net.res_load.loc[0, ["p_mw", "shed_mw", "armed_mw"]].tolist() == approx([50, 30, 0])
    assert result.shedding.iloc[0].tolist() == approx(["load", 0, 80, 30, 0])
    assert net.res_bus["lam_p"].tolist() == approx([10, 1000])
    assert result.details().startswith("Dispatch that holds only with load shedding: 30.0 MW shed")
    assert net.load.at[0, "p_mw"] == 80


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
def test_armed_load_goes_only_as_far_as_each_outage_needs(formulation):
    net = feeder(80.0)
    result = dispatch(net, curative=True, formulation=formulation, **PRICED)
    assert result.cost == approx(800 + 30 * 100)
    assert result.contingencies["status"].tolist() == ["load_shed"] * 2
    assert result.contingencies["shed_mw"].tolist() == approx([20, 30], abs=1e-4)
    assert result.actions.query("element == 'load'")["after"].tolist() == approx([60, 50], abs=1e-4)
    assert "2 outages drop armed load" in result.details()
    assert replay(net) < 1e-5


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
def test_reserve_replaces_a_lost_unit_before_any_load_does(formulation):
    net = two_buses(500.0)
    net.ext_grid["max_p_mw"] = 50.0
    for size in (10.0, 40.0):
        add_unit(net, "gen", 1, 1.0, size, size)
    pp.create_load(net, 1, 85.0)
    result = dispatch(net, nminus1_cases={"gen": {"index": [0, 1]}}, shedding_cost=1000, formulation=formulation)
    # The grid gives 35 MW, and has 15 to spare.
    assert result.contingencies["status"].tolist() == ["secured", "load_shed"]
    assert result.contingencies["shed_mw"].tolist() == approx([0, 25], abs=1e-4)
    assert result.cost == approx(50 + 350 + 25 * 100)
    assert "and 15.0 MW to raise their output" in result.details()


def test_own_prices_and_shares_decide_which_load_goes():
    net = feeder(20.0, 20.0, 40.0)
    net.load["shedding_eur_per_mw"] = [1.0, 200.0, np.nan]
    net.load["max_shedding_percent"] = [0.0, 50.0, np.nan]
    result = dispatch(net, **PRICED)
    assert net.res_load["shed_mw"].tolist() == approx([0, 10, 20])
    assert result.cost == approx(500 + 10 * 200 + 20 * 1000)


def test_the_columns_alone_switch_nothing_on():
    net = feeder(40.0)
    dispatch(net, **PRICED)
    net.load["shedding_eur_per_mw"] = 1.0
    result = dispatch(net, nminus1_cases=LINES)
    assert result.cost == approx(400)
    assert "shed_mw" not in net.res_load
    assert any("shedding_eur_per_mw is not used" in note for note in result.assumptions)


def test_an_uncertain_load_is_shed_from_the_least_that_it_may_be():
    net = feeder(50.0, 30.0)
    net.load["max_shedding_percent"] = [0.0, 100.0]
    net.line["max_loading_percent"] = 120.0
    samples = {"load": pd.DataFrame({1: [25.0, 30.0, 35.0]})}
    dispatch(net, samples, **PRICED)
    assert net.res_load.loc[1, ["shed_mw", "armed_mw"]].sum() == approx(25)
    assert replay(net, samples) < 1e-5
    report = pp_wdro.validate(net, {"load": pd.DataFrame({1: [10.0, 30.0]})})
    assert report.violated.tolist() == [True, False]
    assert "shedding" in report.violations["limit"].tolist()
    with pytest.raises(pp_wdro.InfeasibleDispatch):
        dispatch(net, {"load": pd.DataFrame({1: [20.0, 35.0]})}, **PRICED)


def test_a_load_that_is_cut_off_loses_only_what_was_served():
    net = two_buses(500.0)
    add_line(net, 1, pp.create_bus(net, 110.0), 30.0)
    pp.create_loads(net, [1, 2], [10.0, 45.0])
    result = dispatch(net, nminus1_cases={"line": {"index": [1]}}, islanding="secure", shedding_cost=1000)
    assert result.contingencies.loc[0, ["status", "lost_load_mw"]].tolist() == approx(["load_lost", 30])
    assert replay(net) < 1e-5


@pytest.mark.parametrize("curative", [False, True])
def test_each_load_made_a_dear_unit_by_hand_costs_the_same(curative):
    net, samples, options = short_rts()
    by_hand = copy.deepcopy(net)
    result = dispatch(net, samples, shedding_cost=900, armed_shedding_cost=70, curative=curative, **options)
    assert len(result.shedding) > 1
    prices = {"reserve_up_eur_per_mw": 70.0, "reserve_con_eur_per_mw": 70.0, "reserve_down_eur_per_mw": 0.0}
    for load in net.load.itertuples():
        add_unit(by_hand, "gen", load.bus, 900.0, high=load.p_mw * load.max_shedding_percent / 100, **prices)
    assert result.cost == approx(dispatch(by_hand, samples, curative=curative, **options).cost, rel=1e-7)


@pytest.mark.parametrize("route", [{"formulation": "full"}, {"solver": "gurobi"}])
def test_other_solvers_find_the_same_cost(route):
    if "solver" in route:
        pytest.importorskip("gurobipy")
    net, samples, options = short_rts()
    pp_wdro.create_flowgate(net, members=[("line", 6, -1), ("line", 17, -1)], max_p_mw=300, max_p_mw_nminus1=380)
    options |= {"shedding_cost": 900, "method": "polyset", "theta": 0.01, "epsilon": 0.2, "norm": 1}
    expected = dispatch(net, samples, **options)
    assert len(expected.shedding) and "flowgate" in expected.binding["element"].tolist()
    assert dispatch(net, samples, **options, **route).cost == approx(expected.cost, rel=1e-6)


def test_a_bus_price_is_the_cost_of_more_load_there():
    net, samples, options = short_rts()
    cost = dispatch(net, samples, shedding_cost=900, **options).cost
    for bus in (net.res_bus["lam_p"].idxmax(), net.res_bus["lam_p"].idxmin()):
        slopes = []
        for step in (-0.01, 0.01):
            pp.create_ward(other := copy.deepcopy(net), bus, step, 0, 0, 0)
            slopes.append((dispatch(other, samples, shedding_cost=900, **options).cost - cost) / step)
        assert slopes == approx([net.res_bus.at[bus, "lam_p"]] * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("shedding_eur_per_mw", -1.0, "not negative"),
        ("shedding_eur_per_mw", "dear", "number"),
        ("max_shedding_percent", 101.0, "0 to 100"),
        ("max_shedding_percent", -1.0, "0 to 100"),
        ("max_shedding_percent", "none", "number"),
    ],
)
def test_a_bad_cell_is_named(column, value, words):
    net = feeder(40.0, 40.0)
    net.load[column] = [5.0, value]
    with pytest.raises(pp_wdro.InputError, match=words) as caught:
        dispatch(net, **PRICED)
    assert (caught.value.faults[0].table, caught.value.faults[0].column) == ("load", column)
    assert "index 1" in str(caught.value)


@pytest.mark.parametrize(
    "options", [{"shedding_cost": -1}, {"armed_shedding_cost": 5}, {"shedding_cost": 1, "armed_shedding_cost": -1}]
)
def test_a_bad_price_is_named(options):
    with pytest.raises(pp_wdro.InputError, match=list(options)[-1]):
        dispatch(feeder(40.0), **options)


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_a_stored_dispatch_validates_until_it_is_altered(tmp_path, suffix):
    dispatch(net := feeder(40.0, 70.0), curative=True, **PRICED)
    assert net.res_load["shed_mw"].sum() == approx(10)
    pp_wdro.write_net(net, path := tmp_path / f"net{suffix}")
    net = pp_wdro.read_net(path)
    assert not pp_wdro.validate(net).violated.any()

    altered = copy.deepcopy(net)
    altered.res_load["reserve_con_mw"] = 0.0
    assert set(pp_wdro.validate(altered).violations["limit"]) == {"reserve_con"}
    for table, column, values in (
        ("res_load", "shed_mw", net.res_load["shed_mw"].to_numpy()[::-1]),
        ("load", "max_shedding_percent", 10.0),
    ):
        altered = copy.deepcopy(net)
        altered[table][column] = values
        with pytest.raises(pp_wdro.InputError, match=f"stale: {table}.{column}"):
            pp_wdro.validate(altered)


def diagnosis(net, **options):
    with pytest.raises(pp_wdro.InfeasibleDispatch) as caught:
        dispatch(net, nminus1_cases=LINES, **options)
    return caught.value.text


def test_a_diagnosis_gives_its_total_and_ends_with_a_call_that_works():
    net = feeder(80.0)
    text = diagnosis(net)
    assert "In all, 50.0 MW are missing" in text
    assert text.endswith("pass shedding_cost=10000. It would shed 30.0 MW and arm 0 MW, with no overload.")
    assert dispatch(net, nminus1_cases=LINES, shedding_cost=10000).shedding["shed_mw"].sum() == approx(30)

    net.load["max_shedding_percent"] = 25.0
    ending = "pass shedding_cost=10000 and overload_cost=100000. It would shed 20.0 MW and arm 0 MW, and leave 10.0 MW"
    assert ending in diagnosis(net).splitlines()[-1]
    result = dispatch(net, nminus1_cases=LINES, shedding_cost=10000, overload_cost=100000)
    assert [result.shedding["shed_mw"].sum(), result.overloads["overload_mw"].sum()] == approx([20, 10])


def test_a_bad_share_that_only_the_trial_reads_leaves_the_diagnosis_standing():
    net = feeder(80.0)
    net.load["max_shedding_percent"] = 150.0
    assert "once this is mended: load.max_shedding_percent" in diagnosis(net).splitlines()[-1]


def test_a_surplus_is_the_one_thing_that_no_price_cures():
    net = feeder(10.0)
    net.ext_grid["min_p_mw"] = 25.0
    assert diagnosis(net).endswith("the units cannot go low enough, by 15.0 MW.")
