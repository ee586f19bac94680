"""Input that cannot be used is refused by name, all at once, and leaves the net as it was."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options
from pp_wdro.runtime.clock import Clock
from pp_wdro.solving.inputs import read_inputs
from tests.grid.nets import KV, add_trafo, add_unit, assert_same_tables, dispatch, tables, triangle, windy_triangle

WIND = pd.DataFrame({"wind": [14.0, 18.0, 20.0, 23.0, 26.0, 21.0]})


def refusal(net, samples=None, **options):
    before = tables(net, results=True)
    with pytest.raises(pp_wdro.InputError) as caught:
        dispatch(net, samples, **options)
    assert_same_tables(before, tables(net, results=True))
    assert not net.OPF_converged
    return caught.value


def places(error):
    return {(fault.table, fault.column) for fault in error.faults}


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("load", "p_mw", np.nan),
        ("load", "scaling", np.inf),
        ("load", "bus", 99),
        ("load", "in_service", None),
        ("load", "q_mvar", "high"),
        ("bus", "vn_kv", -110.0),
        ("line", "x_ohm_per_km", 0.0),
        ("line", "length_km", np.nan),
        ("line", "parallel", 1.5),
        ("line", "parallel", -1),
        ("line", "max_i_ka", -1.0),
        ("line", "max_loading_percent", -5.0),
        ("trafo", "vkr_percent", 20.0),
        ("trafo", "pfe_kw", np.nan),
        ("trafo", "sn_mva", 0.0),
        ("switch", "z_ohm", np.nan),
        ("switch", "et", "x"),
        ("switch", "element", 99),
        ("gen", "min_p_mw", 70.0),
        ("gen", "controllable", "no"),
        ("gen", "max_reserve_mw", -1.0),
        ("gen", "reserve_up_eur_per_mw", np.inf),
        ("poly_cost", "cp1_eur_per_mw", np.nan),
        ("poly_cost", "cp2_eur_per_mw2", -0.1),
        ("poly_cost", "element", np.nan),
    ],
)
def test_bad_cell_is_named(table, column, value):
    net = _with_trafo_and_switch()
    cells = net[table].get(column, pd.Series(np.nan, net[table].index)).tolist()
    net[table][column] = [value, *cells[1:]]
    fault = refusal(net).faults[0]
    assert (fault.table, fault.column, fault.index) == (table, column, (0,))


def _with_trafo_and_switch():
    net = windy_triangle()
    add_trafo(net, 0, 1)
    pp.create_switch(net, 2, pp.create_bus(net, KV), "b")
    return net


@pytest.mark.parametrize(
    ("table", "add"),
    [
        ("asymmetric_load", lambda net: pp.create_asymmetric_load(net, 1, 1.0)),
        ("asymmetric_sgen", lambda net: pp.create_asymmetric_sgen(net, 1, 1.0)),
        ("tcsc", lambda net: pp.create_tcsc(net, 0, 1, 1.0, -10.0, 5.0, 140.0)),
        ("vsc", lambda net: pp.create_vsc(net, 1, pp.create_bus_dc(net, KV), 0.1, 5.0, 0.1)),
        ("dcline", lambda net: pp.create_dcline(net, pp.create_bus(net, KV), 2, 30.0, 0.0, 0.0, 1.0, 1.0)),
    ],
)
def test_element_that_cannot_be_modelled_is_refused_while_in_service(table, add):
    net = triangle()
    add(net)
    assert [(fault.table, fault.index) for fault in refusal(net).faults] == [(table, (0,))]
    net[table]["in_service"] = False
    assert dispatch(net).cost == pytest.approx(5000)


@pytest.mark.parametrize("table", ["ext_grid", "bus"])
def test_net_without_a_live_slack(table):
    net = triangle()
    net[table].loc[0, "in_service"] = False
    assert "no slack" in str(refusal(net))


@pytest.mark.parametrize(
    ("points", "cause"),
    [([[0, 30, 40], [30, 60, 10]], "not convex"), ([[0, 30, 10], [35, 60, 40]], "gap"), ([[0, 30]], "list of")],
)
def test_bad_cost_curve(points, cause):
    net = triangle()
    pp.create_pwl_cost(net, add_unit(net, "gen", 1, None), "gen", points)
    assert refusal(net).faults[0].message.startswith("the cost of gen 0")
    assert cause in str(refusal(net))


def test_two_costs_for_one_unit_and_clashing_emergency_ratings():
    net = windy_triangle()
    pp.create_pwl_cost(net, 0, "gen", [[0, 60, 10]], check=False)
    net.line["max_loading_percent_nminus1"], net.line["max_loading_nminus1_percent"] = 120.0, 130.0
    assert places(refusal(net)) == {("pwl_cost", None), ("line", "max_loading_percent_nminus1")}


def test_unbounded_trade_names_both_units():
    net = triangle()
    add_unit(net, "ext_grid", 0, 20.0, np.nan, np.nan)
    assert "unbounded: the cost falls without end as ext_grid 0, ext_grid 1" in str(refusal(net))


def test_repeated_index_with_samples():
    net = windy_triangle()
    net.sgen = pd.concat([net.sgen, net.sgen])
    assert "sgen at index 0: the index is used twice" in str(refusal(net, WIND))


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (pd.DataFrame({"wind": [20.0, np.nan]}), "samples.wind at index 1: is NaN"),
        (pd.DataFrame({"solar": [20.0]}), "no sgen has the index or name 'solar'"),
        (pd.DataFrame({"wind": [20.0], 0: [20.0]}), "more than one column stands for sgen 0"),
        (pd.DataFrame({"wind": [20.0, 61.0]}), "outside the support"),
        (np.ones((3, 2)), "the array has 2 columns, but the net has 1"),
        (np.ones(3), "2-D array"),
        (WIND.iloc[:0], "there are none"),
        ({"wind": [20.0]}, "a dict must have keys among"),
        ({"sgen": WIND, "load": pd.DataFrame({0: [100.0]})}, "different numbers of rows"),
    ],
)
def test_bad_samples(samples, cause):
    assert cause in str(refusal(windy_triangle(), samples))


@pytest.mark.parametrize(
    "samples",
    [WIND.to_numpy(), {"sgen": WIND}, *(WIND.set_axis([label], axis=1) for label in (0, 0.0, "0", " Wind ", "sgen:0"))],
)
def test_ways_to_name_a_plant(samples):
    net = windy_triangle()
    dispatch(net, samples)
    assert net.res_uncertainty.loc[0, ["element", "lowest_mw", "highest_mw"]].tolist() == ["sgen", 14, 26]


def test_numbers_are_never_read_partly_as_indices_and_partly_as_names():
    net = triangle()
    pp.create_sgens(net, [0, 1, 2], 10.0, name=["2", "7", "9"])
    assert "2 would be read as index, but 7 as name" in str(refusal(net, pd.DataFrame({2: [10.0], 7: [10.0]})))
    assert "could be sgen 0, 2" in str(refusal(net, pd.DataFrame({"2": [10.0], "7": [10.0]})))


@pytest.mark.parametrize(
    ("cases", "cause"),
    [
        ([0, 1], "expected a dict"),
        ({"line": [0]}, 'expected {"index"'),
        ({"switch": {"index": [0]}}, "outages of 'switch' cannot be modelled"),
        ({"line": {"index": [0, 7]}}, "at index 7: the net has no such line"),
        ({"bus": {"index": [9]}}, "at index 9: the net has no such bus"),
    ],
)
def test_bad_outage_list(cases, cause):
    assert cause in str(refusal(windy_triangle(), WIND, nminus1_cases=cases))


def test_faults_of_options_net_and_samples_come_together():
    net = windy_triangle()
    net.load["p_mw"], net.line["x_ohm_per_km"] = np.nan, 0.0
    error = refusal(net, WIND.where(WIND < 25), epsilon=2, norm=3)
    expected = {("epsilon", None), ("norm", None), ("load", "p_mw"), ("line", "x_ohm_per_km"), ("samples", "wind")}
    assert places(error) == expected


def test_one_bad_option_hides_no_other():
    cases = {"line": {"index": [9]}}
    options = Options(epsilon=2, support=3, partitions=[["x"]], caps=-1, curtailment_cost=0, nminus1_cases=cases)
    net = windy_triangle()
    net.load["p_mw"] = np.nan
    with pytest.raises(pp_wdro.InputError) as caught:
        read_inputs(net, WIND, options, Clock(), FactorCache())
    named = [str(fault).partition(":")[0].split()[0] for fault in caught.value.faults]
    assert named == ["epsilon", "load.p_mw", "support", "partitions", "caps", "nminus1_cases.line"]


@pytest.mark.parametrize(
    ("samples", "kind", "doubt"),
    [(WIND / 60, "output", "per unit"), (WIND, "error", "look like outputs")],
)
def test_implausible_samples_warn(samples, kind, doubt):
    with pytest.warns(pp_wdro.DispatchWarning, match=doubt):
        pp_wdro.run_scdispatch(windy_triangle(), samples, sample_kind=kind, method="scenario")


@pytest.mark.parametrize(("samples", "doubt"), [(WIND * 1000, "in kW"), (WIND - 20, 'sample_kind="error"')])
def test_samples_outside_the_support_get_the_likely_reason(samples, doubt):
    assert doubt in str(refusal(windy_triangle(), samples))


@pytest.mark.filterwarnings("error::pp_wdro.DispatchWarning")
def test_errors_and_outputs_give_the_same_dispatch_without_a_warning():
    as_outputs = pp_wdro.run_scdispatch(windy_triangle(), WIND, method="scenario")
    as_errors = pp_wdro.run_scdispatch(windy_triangle(), WIND - 20, method="scenario", sample_kind="error")
    pd.testing.assert_frame_equal(as_outputs.units, as_errors.units)
