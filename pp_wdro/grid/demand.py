"""What the elements that are not dispatched take and give, element by element."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.grid.element_lists import FIXED_DEMAND_TABLES
from pp_wdro.grid.power_flow import DcNetwork
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, flags, numbers, setpoints
from pp_wdro.grid.units import among

LOAD_TABLES = ("load", *FIXED_DEMAND_TABLES)


def injections(name: str, table: pd.DataFrame) -> Floats:
    if name == "motor":
        share = numbers(table, "scaling") * numbers(table, "loading_percent") / numbers(table, "efficiency_percent")
        return -numbers(table, "pn_mech_mw") * share
    if name in INJECTION_SIGN:
        return INJECTION_SIGN[name] * setpoints(table)
    return -numbers(table, "ps_mw") - numbers(table, "pz_mw")


def load_and_generation(is_load: np.ndarray | bool, injection: Floats) -> Floats:
    """Two rows. Storage that charges and a grid that takes power are neither."""
    return np.array([np.maximum(-injection, 0.0) * is_load, np.maximum(injection, 0.0)])


def fixed_by_node(net: Net, network: DcNetwork, others: Collection[Key]) -> Floats:
    """The load and the generation at each node, without these other elements."""
    totals = np.zeros((2, len(network.injection)))
    for name in (name for name in ("sgen", "storage", *LOAD_TABLES) if len(net[name])):
        own = network.energised(net[name]) & ~among(name, net[name], others)
        amounts = load_and_generation(name in LOAD_TABLES, injections(name, net[name])[own])
        np.add.at(totals.T, network.nodes(net[name]["bus"])[own], amounts.T)
    return totals


def unserved(net: Net, network: DcNetwork, findings: Findings) -> pd.DataFrame:
    """pandapower drops whatever has no path to a slack without a word. Returns the demand among it."""
    records: list[tuple[str, int, float]] = []
    for name in (*INJECTION_SIGN, "motor", "ward", "xward") if (network.node_of_bus < 0).any() else ():
        if not len(net[name]):
            continue
        table = net[name][flags(net[name], "in_service", True) & ~network.energised(net[name])]
        if INJECTION_SIGN.get(name, -1) > 0:
            findings.assume(name, table.index, "has no path to a slack, so it is not used", warn=True)
            continue
        demand = -injections(name, table)
        records += zip([name] * len(table), table.index.tolist(), demand.tolist(), strict=True)
        findings.assume(name, table.index, f"has no path to a slack, so {np.nansum(demand):g} MW is unserved", True)
    return pd.DataFrame(records, columns=["element", "element_index", "p_mw"])
