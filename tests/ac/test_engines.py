"""lightsim2grid against `runpp`, and our reading of `runpp` against its tables."""

import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from packaging.requirements import Requirement
from pandapower.contingency import run_contingency, run_contingency_ls2g

from pp_wdro.ac import lightsim
from pp_wdro.ac.flows import AcFlows
from pp_wdro.ac.preparation import ready_for_ac
from pp_wdro.grid.tables import table_of
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options
from pp_wdro.runtime.clock import Clock
from pp_wdro.solving.inputs import read_inputs
from pp_wdro.solving.solve import solve_model
from tests.ac.nets import FEATURES, every_outage, net_with
from tests.grid.nets import KV, add_line, add_trafo, add_trafo3w, add_unit, dispatch, empty, triangle


def mixed_net():
    """Parallel circuits, taps, a trafo3w, an impedance, an xward, a shunt, a spur, an open switch, a second island."""
    net = empty()
    pp.create_buses(net, 10, [KV] * 4 + [20.0, 10.0, 20.0] + [KV] * 3, index=[0, 1, 2, 3, 4, 5, 6, 17, 8, 9])
    for start, end, parallel in [(0, 1, 2), (1, 2, 1), (0, 2, 1), (2, 3, 1), (1, 17, 1), (8, 9, 2), (0, 3, 1)]:
        add_line(net, start, end, parallel=parallel)
    net.line["c_nf_per_km"] = 300.0
    pp.create_switch(net, 3, 6, "l", closed=False)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    add_trafo(net, 1, 4, 40.0, parallel=2, **taps)
    net.trafo["vn_lv_kv"] = 21.0
    add_trafo3w(net, (2, 4, 5))
    pp.create_impedance(net, 0, 3, 0.01, 0.1, 100.0, rtf_pu=0.012)
    pp.create_switch(net, 4, 6, "b", z_ohm=0.1)
    pp.create_xward(net, 3, 3.0, 1.0, 2.0, 1.0, 1.0, 40.0, 1.01)
    pp.create_shunt(net, 2, -8.0, 1.0)
    pp.create_loads(net, [2, 3, 6, 5, 17, 9], [40.0, 30.0, 25.0, 5.0, 10.0, 20.0], 6.0, scaling=0.9)
    for bus in (0, 8):
        add_unit(net, "ext_grid", bus, 50.0, np.nan, np.nan, vm_pu=1.02)
    for table, bus, columns in [("gen", 1, {}), ("gen", 1, {}), ("gen", 3, {}), ("sgen", 17, {"q_mvar": 4.0})]:
        add_unit(net, table, bus, 10.0, high=15.0, **columns)
    return net


def flows_of(net, **options):
    """Of the DC dispatch."""
    inputs = read_inputs(net, None, Options(islanding="secure", **options), Clock(), FactorCache())
    zones = solve_model(inputs, Clock()).dispatch.zones
    ready = ready_for_ac(net, [], inputs.findings)
    setpoints, policies = [zone.p for zone in zones], [zone.policies for zone in zones]
    return inputs.model, AcFlows(ready, inputs.model, setpoints, policies, np.zeros(0))


@pytest.mark.parametrize("trafo_loading", ["current", "power"])
def test_both_engines_give_the_loadings_of_runpp(trafo_loading):
    pytest.importorskip("lightsim2grid")
    net = mixed_net()
    pp.set_user_pf_options(net, trafo_loading=trafo_loading, lightsim2grid=False)
    names = ("line", "trafo", "trafo3w", "impedance", "gen", "sgen") if trafo_loading == "current" else ("trafo",)
    cases = {name: {"index": net[name].index} for name in names} | {"load": {"index": [0]}}
    model, flows = flows_of(net, nminus1_cases=cases)
    for label, outage in enumerate(model.outages):
        states = model.states_of(label)
        run, fast = flows.by_runpp(label, states, np.zeros(0), True), flows.lightsim.flow(outage, flows.moves(states))
        assert flows.lightsim.takes(outage)
        np.testing.assert_allclose(
            fast.power * fast.scale, run.flow.power * run.flow.scale, atol=1e-4, err_msg=outage.key
        )
        np.testing.assert_allclose(np.hstack(fast[2:5]), np.hstack(run.flow[2:5]), atol=1e-4)
        ours = {}
        for branch, mw in enumerate(np.abs(fast.power * fast.scale).max(axis=0)):
            element, index = model.network.key(branch)
            key = table_of(element), index
            ours[key] = max(ours.get(key, 0.0), 100 * mw / model.ratings.nominal[branch])
        for name, index in (key for key in ours if key[0] in ("line", "trafo", "trafo3w")):
            theirs = np.nan_to_num(run.net[f"res_{name}"].at[index, "loading_percent"])
            assert ours[name, index] == pytest.approx(theirs, abs=1e-4)


def test_runpp_does_the_work_without_the_extra(monkeypatch):
    net, options = mixed_net(), {"nminus1_cases": {"line": {"index": [0]}, "gen": {"index": [2]}}, "ac": True}
    usual = dispatch(net, **options)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "lightsim2grid", None)
        embedded = dispatch(net, **options)
    assert embedded.ac["engine"] == "runpp" and embedded.cost == pytest.approx(usual.cost)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_fast_solver_agrees_with_runpp_on_all_that_it_takes(seed):
    pytest.importorskip("lightsim2grid")
    known = [name for name, (_, is_fast) in FEATURES.items() if is_fast]
    net = net_with(seed, *(known if seed else ()))
    model, flows = flows_of(net, nminus1_cases=every_outage(net) | {"bus": {"index": []}}, overload_cost=100.0)
    taken = [label for label, outage in enumerate(model.outages) if flows.lightsim.takes(outage)]
    left = {outage.key[0] for label, outage in enumerate(model.outages) if label not in taken}
    assert left == {"ext_grid", "dcline", "group"}
    for label in taken:
        states, outage = model.states_of(label), model.outages[label]
        slow = flows.by_runpp(label, states, np.zeros(0), True).flow
        fast = flows.lightsim.flow(outage, flows.moves(states))
        np.testing.assert_allclose(fast.power * fast.scale, slow.power * slow.scale, atol=1e-3, err_msg=outage.key)
        np.testing.assert_allclose(np.hstack(fast[2:5]), np.hstack(slow[2:5]), atol=1e-4, err_msg=outage.key)


def test_the_fast_solver_stands_back_if_its_matrices_do_not_give_the_intact_flow(monkeypatch):
    pytest.importorskip("lightsim2grid")
    monkeypatch.setattr(lightsim, "has_plain_equations", lambda net: True)
    assert flows_of(net_with(0), nminus1_cases={})[1].lightsim is not None
    assert flows_of(net_with(0, "svc"), nminus1_cases={})[1].lightsim is None


def test_the_extra_admits_the_lightsim2grid_that_pandapower_is_made_for():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    [ours] = map(Requirement, project["optional-dependencies"]["ac"])
    [theirs] = (each for each in map(Requirement, metadata.requires("pandapower")) if each.name == ours.name)
    versions = [f"{major}.{minor}.{patch}" for major in range(3) for minor in range(20) for patch in range(3)]
    admitted = set(ours.specifier.filter(versions))
    assert admitted and admitted <= set(theirs.specifier.filter(versions))


def test_pandapower_works_with_the_installed_extra():
    if not pytest.importorskip("lightsim2grid").__version__.startswith("0."):
        pytest.skip("this lightsim2grid does not come from the extra")
    net = triangle()
    pp.create_gen(net, 1, 20.0, slack_weight=1.0)
    pp.runpp(net, distributed_slack=True, numba=False)
    assert net._options["lightsim2grid"]
    assert net.res_gen.at[0, "p_mw"] - 20 == pytest.approx(net.res_ext_grid.at[0, "p_mw"])

    net, cases = triangle(), {"line": {"index": [0, 1, 2]}}
    run_contingency_ls2g(net, cases)
    expected = run_contingency(triangle(), cases, lightsim2grid=False)["line"]["max_loading_percent"]
    assert net.res_line["max_loading_percent"].tolist() == pytest.approx(expected, abs=1e-3)
