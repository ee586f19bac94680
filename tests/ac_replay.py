"""Replay a stored dispatch at the forecast through `runpp`. It uses pandapower alone, and none of pp_wdro."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import connected_components, create_nxgraph

from tests.replay import INTACT, SIGNS, branch_limits, detach, gate_excesses, gate_flows, members, take_out

_CHANGING = ("bus", "switch", "line", "trafo", "trafo3w", "impedance", "dcline", "ward", "xward", "motor", *SIGNS)
_COLUMNS = ["element", "element_index", "acted", "converged", "of_limit", "loading_percent", "min_vm_pu", "slack_mw"]
_COLUMNS += ["gate_excess_mw", "gate_mw"]


def ac_replay(net, outages=None):
    """A row for the intact grid, and for each stage of each outage: by default, all that are said to hold.

    `of_limit` is the highest loading as a share of its limit, and `slack_mw` what the slacks give beyond the plan.
    """
    if outages is None:
        claimed = net.res_contingency[net.res_contingency["status"].isin(["secured", "load_lost", "load_shed"])]
        outages = zip(claimed["element"], claimed["element_index"], strict=True)
    stages = [False, True] if net.res_scdispatch.iloc[0]["curative"] else [None]
    base = at_setpoints(net)
    rows = [(*INTACT, None, *_run(net, base, INTACT, None))]
    for outage in outages:
        rows += [(*outage, acted, *_run(net, base, outage, acted)) for acted in stages]
    return pd.DataFrame(rows, columns=_COLUMNS)


def at_setpoints(net):
    """What an engineer would do: copy the results into the input tables. An ext_grid gains a column for its own."""
    base = copy.deepcopy(net)
    for name in (name for name in SIGNS if len(net[name])):
        table, result = base[name], net[f"res_{name}"]
        is_set = table.reindex(columns=["controllable"])["controllable"].astype(float).fillna(float(name == "gen")) > 0
        is_set |= (name == "ext_grid") | result.get("cap_mw", pd.Series(np.nan, table.index)).notna()
        if "q_mvar" in table:
            table.loc[is_set, "q_mvar"] *= table["scaling"]
        table.loc[is_set, "p_mw"], table.loc[is_set, "scaling"] = result["p_mw"], 1.0
        if "on" in result:
            table["in_service"] &= result["on"]
    if "shed_mw" in net.res_load:
        loads = base.load
        loads["q_mvar"] *= loads["scaling"]
        loads["p_mw"] = loads["p_mw"] * loads["scaling"] - net.res_load["shed_mw"]
        loads["scaling"] = 1.0
    for row in net.res_controls.itertuples():
        base[row.element].at[row.element_index, row.quantity] = row.after
    return base


def _run(net, base, outage, acted):
    state = copy.copy(base)
    for name in _CHANGING:
        state[name] = base[name].copy()
    shares = {(name, i): share for name in SIGNS for i, share in net[f"res_{name}"].get("participation", {}).items()}
    for row in _of(net.res_participation, outage):
        shares[row.element, row.element_index] = row.participation
        state[row.element].at[row.element_index, "p_mw"] += SIGNS[row.element] * row.redispatch_mw
    for row in _of(net.res_actions, outage) if acted else ():
        state[row.element].at[row.element_index, row.quantity] = row.after
    shares, stand_ins = {key: share for key, share in shares.items() if share > 0}, {}
    if outage[0] in ("line", "trafo"):
        take_out(state, *outage)
    elif outage != INTACT:
        for name, index in members(net, *outage):
            state[name].at[index, "in_service"] = False
    if outage != INTACT:
        stand_ins = _keep_main_parts(state, shares)
    shared = 0.0
    for _ in range(10):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                _runpp(state)
        except pp.LoadflowNotConverged:
            return False, np.nan, np.nan, np.nan, np.nan, np.nan, None
        beyond = state.res_gen["p_mw"] - state.gen["p_mw"] * state.gen["scaling"]
        if all(abs(beyond[gen]) < 1e-4 for gen in stand_ins):
            break
        for gen, buses in stand_ins.items():
            shared += beyond[gen]
            for (name, index), share in shares.items():
                if state[name].at[index, "bus"] in buses:
                    state[name].at[index, "p_mw"] += SIGNS[name] * share * beyond[gen]
    slack_mw = shared + beyond[_live(state, "gen")].sum()
    slack_mw += (state.res_ext_grid["p_mw"] - state.ext_grid.get("p_mw", 0.0))[_live(state, "ext_grid")].sum()
    carried = gate_flows(state)
    gate_excess = gate_excesses(net, carried, outage != INTACT).max(initial=0.0)
    return True, *_worst(net, state, outage, acted), state.res_bus["vm_pu"].min(), slack_mw, gate_excess, carried


def _runpp(state):
    """pandapower mixes up the loads at a bus, so each is set to what it takes at its last voltage, until none moves."""
    nominal = state.load
    follows = state.user_pf_options.get("voltage_depend_loads", True) and nominal.filter(like="const_").any(axis=None)
    iterations = 200 if state.user_pf_options.get("tdpf") else 30
    last = 1.0
    for _ in range(50):
        pp.runpp(state, numba=False, lightsim2grid=False, max_iteration=iterations, voltage_depend_loads=False)
        vm_pu = state.res_bus["vm_pu"].loc[nominal["bus"]].fillna(1.0).to_numpy()
        if not follows or np.abs(vm_pu - last).max() < 1e-6:
            break
        state["load"], last = nominal.copy(), vm_pu
        for kind, column in (("p", "p_mw"), ("q", "q_mvar")):
            z, i = nominal[f"const_z_{kind}_percent"] / 100, nominal[f"const_i_{kind}_percent"] / 100
            state.load[column] *= 1 - z - i + i * vm_pu + z * vm_pu**2
    state["load"] = nominal


def _of(table, outage):
    return table[(table["outage_element"] == outage[0]) & (table["outage_index"] == outage[1])].itertuples()


def _live(state, name):
    return state[name]["in_service"] & state.bus["in_service"].reindex(state[name]["bus"]).to_numpy()


def _keep_main_parts(state, shares):
    """Those with a unit that balances. Returns the gens that stand in for a lost slack, each with its part's buses."""
    detach(state)
    balancing, stand_ins = {state[name].at[index, "bus"] for name, index in shares}, {}
    for part in list(connected_components(create_nxgraph(state, include_dclines=False))):
        grids, gens = (state[name][_live(state, name) & state[name]["bus"].isin(part)] for name in ("ext_grid", "gen"))
        if not part & balancing:
            state.bus.loc[list(part), "in_service"] = False
        elif grids.empty and not gens["slack"].any():
            state.gen.at[gens.index[0], "slack"], stand_ins[gens.index[0]] = True, part
    detach(state)
    state.gen["slack"] &= _live(state, "gen")
    state.ext_grid["in_service"] = _live(state, "ext_grid")
    return stand_ins


def _worst(net, state, outage, acted):
    """The highest share of a limit, and the highest loading. All islands get the limits of an outage."""
    shares, loadings = [0.0], [0.0]
    for name, _, _, nominal, normal, emergency, temporary in branch_limits(net):
        result = state[f"res_{name}"]
        if name == "impedance":
            ends = [np.hypot(result[f"p_{end}_mw"], result[f"q_{end}_mvar"]) for end in ("from", "to")]
            result = result.assign(loading_percent=100 * np.maximum(*ends) / nominal)
        loading = result["loading_percent"].fillna(0.0).to_numpy()[rated := np.isfinite(nominal)]
        limit = normal if outage == INTACT else temporary if acted is False else emergency
        shares += (loading / 100 / limit[rated]).tolist()
        loadings += loading.tolist()
    return max(shares), max(loadings)
