"""lightsim2grid against `runpp`, and our reading of `runpp` against its tables."""

import sys

import numpy as np
import pandapower as pp
import pytest

from pp_wdro.ac.flows import AcFlows
from pp_wdro.grid.tables import table_of
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options
from pp_wdro.runtime.clock import Clock
from pp_wdro.solving.inputs import read_inputs
from pp_wdro.solving.solve import solve_model
from tests.ac_replay import ac_replay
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


@pytest.mark.parametrize("trafo_loading", ["current", "power"])
def test_both_engines_give_the_loadings_of_runpp(trafo_loading):
    pytest.importorskip("lightsim2grid")
    net = mixed_net()
    pp.set_user_pf_options(net, trafo_loading=trafo_loading, lightsim2grid=False)
    names = ("line", "trafo", "trafo3w", "impedance", "gen", "sgen") if trafo_loading == "current" else ("trafo",)
    cases = {name: {"index": net[name].index} for name in names} | {"load": {"index": [0]}}
    solved = solve_model(
        read_inputs(net, None, Options(nminus1_cases=cases, islanding="secure"), Clock(), FactorCache()), Clock()
    )
    model, zones = solved.inputs.model, solved.dispatch.zones
    flows = AcFlows(net, model, [zone.p for zone in zones], [zone.policies for zone in zones], np.zeros(0))
    for label, outage in enumerate(model.outages):
        states = model.states_of(label)
        run, fast = flows.by_runpp(label, states, np.zeros(0), True), flows.lightsim.flow(outage, flows.moves(states))
        assert flows.lightsim.takes(outage)
        np.testing.assert_allclose(
            fast.power * fast.scale, run.flow.power * run.flow.scale, atol=1e-4, err_msg=outage.key
        )
        np.testing.assert_allclose(np.hstack(fast[2:]), np.hstack(run.flow[2:]), atol=1e-4)
        ours = {}
        for branch, mw in enumerate(np.abs(fast.power * fast.scale).max(axis=0)):
            element, index = model.network.key(branch)
            key = table_of(element), index
            ours[key] = max(ours.get(key, 0.0), 100 * mw / model.ratings.nominal[branch])
        for name, index in (key for key in ours if key[0] in ("line", "trafo", "trafo3w")):
            theirs = np.nan_to_num(run.net[f"res_{name}"].at[index, "loading_percent"])
            assert ours[name, index] == pytest.approx(theirs, abs=1e-4)


def test_runpp_does_the_work_without_the_extra_or_with_other_equations(monkeypatch):
    net, options = mixed_net(), {"nminus1_cases": {"line": {"index": [0]}, "gen": {"index": [2]}}, "ac": True}
    usual = dispatch(net, **options)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "lightsim2grid", None)
        embedded = dispatch(net, **options)
    assert embedded.ac["engine"] == "runpp" and embedded.cost == pytest.approx(usual.cost)
    net.load["const_z_p_percent"] = 60.0
    result, replayed = dispatch(net, **options), ac_replay(net)
    assert result.ac["engine"] == "runpp" and abs(replayed.at[0, "slack_mw"]) < 0.05
    assert result.contingencies["ac_loading_percent"].tolist() == pytest.approx(
        replayed["loading_percent"][1:].tolist()
    )


def test_the_extra_does_not_break_a_distributed_slack():
    net = triangle()
    add_unit(net, "gen", 1, 60.0, slack_weight=1.0)
    pp.set_user_pf_options(net, distributed_slack=True)
    result = dispatch(net, nminus1_cases={"line": {"index": [2]}}, ac=True)
    assert result.contingencies["status"].tolist() == ["secured"]
    assert result.units["p_mw"].sum() == pytest.approx(100 + net.res_line["pl_mw"].sum(), abs=0.02)
