"""`runpp` on plain copies has the last word on what is secure in AC."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.ac import lightsim, second_route
from pp_wdro.ac.plain_copy import PlainCopy, PlainFlow
from pp_wdro.ac.preparation import ready_for_ac
from pp_wdro.ac.runpp import Runpp
from pp_wdro.grid.tables import Findings
from pp_wdro.runtime.clock import Clock
from tests.ac.nets import every_outage, net_with, two_buses
from tests.grid.nets import add_unit, dispatch, triangle

BOTH_LINES = {"line": {"index": [0, 1]}}


def feeder():
    """After the loss of either line, the other may carry 75 MW until the gen is raised, and then 50."""
    net = two_buses(50.0, 50.0)
    net.line["max_loading_percent_temporary"] = 150.0
    pp.create_load(net, 1, 90.0)
    add_unit(net, "gen", 1, 40.0)
    return net


@functools.cache
def _dispatched():
    dispatch(net := feeder(), nminus1_cases=BOTH_LINES, curative=True, ac=True)
    return net


def confirm(net):
    return second_route.confirm(ready_for_ac(net, [], Findings()), net, Clock())


def test_every_outage_of_a_small_net_is_confirmed():
    assert confirm(_dispatched()) == ([("line", 0), ("line", 1)], [])
    assert dispatch(triangle(), ac=True).ac["confirmed_outages"] == 3


@pytest.mark.parametrize(
    ("table", "column", "change", "finding"),
    [
        ("res_gen", "p_mw", -1.0, "in the intact grid it loads line 0 .* where the results say"),
        ("res_ext_grid", "p_mw", 1.0, r"in the intact grid a slack gives -1\.0"),
        ("line", "max_loading_percent", -50.0, r"in the intact grid it loads line 0 .* may be 50\.00%"),
        ("line", "max_loading_percent_temporary", -1.0, r"loss of line 0 .* before any action, .* may be 149\.00%"),
        ("res_actions", "after", -1.0, r"loss of line 0 \(0-1\) it loads line 1 .* may be 100\.00%"),
        ("res_line", "worst_loading_percent", -1.0, "its worst loading is said to be"),
        ("res_contingency", "ac_loading_percent", 1.0, r"the highest loading is 99\.\d+%, not 100\."),
        ("res_contingency", "slack_mw", 0.1, "the slack gives"),
    ],
)
def test_any_claim_that_runpp_does_not_bear_out_is_an_error(table, column, change, finding):
    net = copy.deepcopy(_dispatched())
    net[table][column] += change
    with pytest.raises(pp_wdro.SolverError, match=finding):
        confirm(net)


def test_a_fault_in_the_first_route_leaves_no_dispatch(monkeypatch):
    true_scale = Runpp.scale
    monkeypatch.setattr(Runpp, "scale", lambda self, vm_pu: 0.9 * true_scale(self, vm_pu))
    net = feeder()
    with pytest.raises(pp_wdro.SolverError, match=r"does not confirm .* loads line 1 \(0-1\) to 11\d\."):
        dispatch(net, nminus1_cases=BOTH_LINES, ac=True)
    assert not net.OPF_converged and net.res_line.empty


def test_an_outage_that_only_the_first_route_solves_is_not_secured(monkeypatch):
    pytest.importorskip("lightsim2grid")
    net = two_buses(200.0, 200.0, x=80.0)  # One line can deliver 68 MW.
    net.line.at[1, "x_ohm_per_km"] = 20.0
    pp.create_load(net, 1, 100.0)
    true_flow = lightsim.Lightsim.flow
    monkeypatch.setattr(lightsim.Lightsim, "flow", lambda self, *case: true_flow(self, *case) or self._intact.flow)
    with pytest.warns(pp_wdro.DispatchWarning, match="does not converge after them: line 1"):
        result = pp_wdro.run_scdispatch(net, ac=True)
    assert net.res_contingency["status"].tolist() == ["secured", "ac_diverged"]
    assert np.isnan(result.contingencies.at[1, "ac_loading_percent"])
    assert (result.ac["confirmed_outages"], result.ac["diverged_outages"]) == (1, 1)
    with pytest.warns(pp_wdro.DispatchWarning, match="no AC solution after the loss of line 1"):
        pp_wdro.validate(net)


def test_the_plain_copy_takes_any_result_and_any_action():
    net = copy.deepcopy(_dispatched())
    net.res_load["p_mw"] = 70.0
    net.res_actions.loc[len(net.res_actions)] = ["line", 0, "load", 0, "p_mw", 70.0, 55.0]
    plain = PlainCopy(ready_for_ac(net, [], Findings()), net, 1e-3)
    flows = plain.intact(), plain.after(("line", 0), acted=False), plain.after(("line", 0), acted=True)
    assert [flow.net.res_load.at[0, "p_mw"] for flow in flows] == [70, 70, 55]


@pytest.fixture(scope="module")
def larger_net():
    net = net_with(2)
    cases = every_outage(net) | {"bus": {"index": [7]}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pp_wdro.results.assembly.confirm", lambda *_: second_route.Verdict([], []))
        dispatch(net, nminus1_cases=cases, islanding="secure", ac=True, overload_cost=100.0)
    return net


@pytest.fixture
def small_samples(monkeypatch):
    for name, count in {"FEW_OUTAGES": 5, "NEAREST_LIMITS": 2, "LOWEST_VOLTAGES": 1, "SAMPLED": 2}.items():
        monkeypatch.setattr(second_route, name, count)


def test_a_large_net_gets_a_fixed_sample_with_each_kind_and_the_worst(larger_net, small_samples, monkeypatch):
    outages = larger_net.res_contingency.set_index(["element", "element_index"])
    confirmed = confirm(larger_net).confirmed
    assert len(confirmed) < len(outages)
    assert {name for name, _ in confirmed} == set(every_outage(larger_net))
    holding = outages[outages["status"] != "overloaded"]
    assert {holding["ac_loading_percent"].idxmax(), outages["min_vm_pu"].idxmin()} <= set(confirmed)

    monkeypatch.setattr(second_route._Judge, "has_solution", lambda *_: True)
    turned = copy.deepcopy(larger_net)
    for name in ("line", "res_line", "res_contingency"):
        turned[name] = turned[name].iloc[::-1]
    assert confirm(turned).confirmed == confirmed


def test_the_sample_grows_while_outages_have_no_solution(larger_net, small_samples, monkeypatch):
    monkeypatch.setattr(PlainCopy, "after", lambda self, outage, acted: PlainFlow(None, "none", {}))
    everything = pd.MultiIndex.from_frame(larger_net.res_contingency[["element", "element_index"]])
    assert set(confirm(larger_net).unsolved) == set(everything)
