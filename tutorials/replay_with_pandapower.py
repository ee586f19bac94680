"""Replay a saved dispatch with pandapower alone:  python replay_with_pandapower.py NET.json SAMPLES.csv

NET.json is a dispatched net from `pp.to_json`. SAMPLES.csv has a column of outputs in MW for each uncertain sgen,
headed by its name or index. One DC power flow runs for each sample and state, so start with a few dozen samples.

Covered: one island with one slack; single-circuit lines and two-winding transformers; gens and the ext_grid as units;
uncertain sgens, with their caps; the loss of one such branch or unit. Other nets are refused, and so is a dispatch with
`ac`, `curative`, `controls`, `islanding="secure"`, shedding, flowgates or commitment. Outages that the dispatch skipped
are not replayed.
"""

import logging
import sys

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import connected_components, create_nxgraph

TOLERANCE_MW = 1e-5
UNITS, BRANCHES = ["gen", "ext_grid"], ["line", "trafo"]


def column(table, name):
    """An optional column, in which 0 also means "not given"."""
    return table.reindex(columns=[name])[name].astype(float).replace(0, np.nan)


def require_covered(net):
    if "res_contingency" not in net or not net.OPF_converged:
        sys.exit("The net holds no dispatch. Save it straight after run_scdispatch.")
    slacks = net.ext_grid.in_service.sum() + (net.gen.slack & net.gen.in_service).sum()
    options = net.res_scdispatch.iloc[0]
    found = {
        f"stored format {options.format_version}": options.format_version > 3,
        "ac=True": options.get("ac", False),
        "curative actions": options.get("curative", False),
        "controls": options.format_version > 1 and len(net.get("res_controls", ())) > 0,
        'islanding="secure"': options.get("islanding") == "secure",
        "load shedding": "shed_mw" in net.res_load,
        "flowgates": "res_flowgate" in net,
        "commitment": "on" in net.res_gen,
        "several slacks": slacks > 1,
        "several islands": len(list(connected_components(create_nxgraph(net)))) > 1,
        "buses out of service": not net.bus.in_service.all(),
        "parallel circuits": any((net[name].parallel > 1).any() for name in BRANCHES),
    }
    for name in ("trafo3w", "impedance", "dcline"):
        found[name] = net[name].in_service.any()
    for name in ("sgen", "storage", "load"):
        found[f"controllable {name}"] = (column(net[name], "controllable") > 0).any()
    found |= {f"uncertain {name}": name != "sgen" for name in net.res_uncertainty.element}
    found |= {f"{name} outages": name not in UNITS + BRANCHES for name in net.res_contingency.element}
    if reasons := [reason for reason, present in found.items() if present]:
        sys.exit(f"This script does not cover: {', '.join(reasons)}.")


def read_outputs(net, path):
    """The samples by sgen index, cut off at each plant's cap."""
    samples, names = pd.read_csv(path), net.sgen.name.dropna().drop_duplicates(keep=False)
    index_of = {str(index): index for index in net.sgen.index} | {str(name): index for index, name in names.items()}
    if unknown := [label for label in samples if label not in index_of]:
        sys.exit(f"These columns do not name one sgen each: {unknown}.")
    samples = samples.rename(columns=index_of).apply(pd.to_numeric, errors="coerce")
    if missing := [index for index in net.res_uncertainty.element_index if index not in samples]:
        sys.exit(f"These uncertain sgens have no column: {missing}.")
    if samples.empty or not np.isfinite(samples.to_numpy()).all():
        sys.exit("The samples must be numbers, without gaps.")
    return samples.clip(upper=net.res_sgen.cap_mw[samples.columns].fillna(np.inf), axis=1)


def read_ratings(net):
    """Each branch's MW at 100% loading, and its limits in percent before and after an outage."""
    line_mw = np.sqrt(3) * net.line.from_bus.map(net.bus.vn_kv) * column(net.line, "max_i_ka")
    branches = pd.concat({"line": net.line.assign(mw=line_mw), "trafo": net.trafo.assign(mw=net.trafo.sn_mva)})
    normal = column(branches, "max_loading_percent").fillna(100)
    emergency = column(branches, "max_loading_percent_nminus1").fillna(column(branches, "max_loading_nminus1_percent"))
    return column(branches, "mw") * column(branches, "df").fillna(1), normal, emergency.fillna(normal)


def results(net, names):
    return pd.concat({name: net[f"res_{name}"] for name in names if len(net[name])}).copy()


def replay(net, samples):
    """The worst loading in percent, and for each sample whether it breaks a limit. This changes the net."""
    units = results(net, UNITS)  # Read the dispatch now, since rundcpp overwrites the result tables.
    shortfalls = (net.res_sgen.p_mw[samples.columns] - samples).sum(axis=1)
    rating_mw, normal, emergency = read_ratings(net)
    outages = net.res_contingency.query("status in ['secured', 'overloaded']")
    policies = net.res_participation.set_index(["element", "element_index"])
    net.gen["scaling"] = net.sgen.loc[samples.columns, "scaling"] = 1.0
    worst, violated = 0.0, pd.Series(False, samples.index)

    for element, index in [("intact", -1), *zip(outages.element, outages.element_index, strict=True)]:
        # A lost unit needs no switching: its policy takes it to 0 MW.
        policy = units[["participation"]].assign(redispatch_mw=0.0)
        policy.update(policies[(policies.outage_element == element) & (policies.outage_index == index)])
        running = [unit != (element, index) for unit in units.index]
        limit_mw = rating_mw * (normal if element == "intact" else emergency) / 100
        if element in BRANCHES:
            net[element].at[index, "in_service"] = False
        for sample, outputs in samples.iterrows():
            response, redispatch = policy.participation * shortfalls[sample], policy.redispatch_mw
            p_mw = units.p_mw + response + redispatch
            net.gen["p_mw"] = [p_mw["gen", gen] for gen in net.gen.index]
            net.sgen.loc[samples.columns, "p_mw"] = outputs
            pp.rundcpp(net)
            if not np.allclose(results(net, UNITS).p_mw, p_mw, rtol=0, atol=1e-3):
                sys.exit("The slack does not deliver what its policy says. Was the net changed after the dispatch?")
            flow_mw = pd.concat({"line": net.res_line.p_from_mw, "trafo": net.res_trafo.p_hv_mw}).abs()
            reserves = [response - units.reserve_up_mw, -response - units.reserve_down_mw]
            reserves += [redispatch - units.reserve_con_mw, -redispatch - units.reserve_con_down_mw]
            reserve_excess = pd.concat(reserves, axis=1).max(axis=1)[running].max()
            violated[sample] |= reserve_excess > TOLERANCE_MW or (flow_mw - limit_mw).max() > TOLERANCE_MW
            worst = max(worst, (100 * flow_mw / rating_mw).max())
        if element in BRANCHES:
            net[element].at[index, "in_service"] = True
    return worst, violated


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    logging.getLogger("pandapower.auxiliary").setLevel(logging.ERROR)  # Without numba, each power flow logs a hint.
    net = pp.from_json(sys.argv[1])
    require_covered(net)
    worst, violated = replay(net, read_outputs(net, sys.argv[2]))
    print(f"Worst loading: {worst:.2f}%")
    print(f"Violated in {violated.sum()} of {len(violated)} samples: {violated.mean():.2%}")
