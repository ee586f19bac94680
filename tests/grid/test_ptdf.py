"""`contingency_ptdf` against differences of `rundcpp` runs."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from tests.grid.nets import add_unit, assert_same_tables, tables, triangle, untidy
from tests.replay import SIGNS, take_out

FLOWS = {
    "line": ("res_line", "p_from_mw", 1),
    "trafo": ("res_trafo", "p_hv_mw", 1),
    "impedance": ("res_impedance", "p_from_mw", 1),
    "trafo3w_hv": ("res_trafo3w", "p_hv_mw", 1),
    "trafo3w_mv": ("res_trafo3w", "p_mv_mw", -1),
    "trafo3w_lv": ("res_trafo3w", "p_lv_mw", -1),
}


def flows(net):
    pp.rundcpp(net)
    return pd.concat({name: sign * net[table][column] for name, (table, column, sign) in FLOWS.items()}).fillna(0.0)


def with_first_slacks(net):
    """Further slacks in an island would share the injections by their angles."""
    graph, reached = pp.topology.create_nxgraph(net, include_dclines=False), set()
    for name, column in (("ext_grid", "in_service"), ("gen", "slack")):
        for index, bus in net[name].loc[net[name]["in_service"] & net[name][column], "bus"].items():
            net[name].at[index, column] = bus not in reached
            reached |= set(pp.topology.connected_component(graph, bus))
    return net


@pytest.mark.parametrize("seed", [0, 6, 12])
def test_factors_of_every_outage_equal_power_flow_differences(seed):
    net = untidy(seed)
    before = tables(net)
    factors = pp_wdro.contingency_ptdf(net)
    assert_same_tables(before, tables(net))
    net, random = with_first_slacks(net), np.random.default_rng(seed)
    probes = pp.create_sgens(net, net.bus.index, 0.0)
    for element, index in [(None, None), *(case for case in factors.cases if case[0] not in SIGNS)]:
        kept = net[element or "line"].copy()
        if element:
            take_out(net, element, index)
        # A random injection at every bus tests all columns at once.
        injection = random.uniform(1, 10, len(probes))
        net.sgen.loc[probes, "p_mw"] = 0.0
        base = flows(net)
        net.sgen.loc[probes, "p_mw"] = injection
        predicted = (factors.ptdf(element, index) @ injection).reindex(base.index, fill_value=0.0)
        np.testing.assert_allclose(predicted, flows(net) - base, atol=1e-7, err_msg=f"{element} {index}")
        net[element or "line"] = kept


@pytest.mark.parametrize("seed", [2, 6])
def test_skipped_outages_really_cut_something_off(seed):
    skipped = [key for key, why in pp_wdro.contingency_ptdf(untidy(seed)).skipped.items() if why == "islanding"]
    assert skipped
    for key in skipped:
        net = untidy(seed)
        parts = len(list(pp.topology.connected_components(pp.topology.create_nxgraph(net, include_dclines=False))))
        take_out(net, *key)
        assert (
            len(list(pp.topology.connected_components(pp.topology.create_nxgraph(net, include_dclines=False)))) > parts
        )


def test_reference_is_the_first_slack_of_the_table():
    net = triangle()
    net.ext_grid["bus"] = 2
    add_unit(net, "ext_grid", 0, 10.0)
    assert (pp_wdro.contingency_ptdf(net).ptdf() == 0).all().tolist() == [False, False, True]


def test_unit_outage_keeps_the_factors_and_others_are_refused():
    net = triangle()
    add_unit(net, "gen", 1, 10.0)
    net.line.loc[2, "in_service"] = False
    factors = pp_wdro.contingency_ptdf(net)
    pd.testing.assert_frame_equal(factors.ptdf("gen", 0), factors.ptdf())
    with pytest.raises(pp_wdro.InputError, match="line 0 was skipped: islanding"):
        factors.ptdf("line", 0)
    with pytest.raises(pp_wdro.InputError, match="line 2 is not among"):
        factors.ptdf("line", 2)
