"""A net as one dispatch problem for each island."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.arrays import Floats, Ints
from pp_wdro.clock import Clock
from pp_wdro.dispatch.problem import Problem
from pp_wdro.errors import InputError
from pp_wdro.grid.outages import Outage, OutageFinder, island_states, listed_outages
from pp_wdro.grid.power_flow import DcNetwork, dc_network, require_same_flows, scratch_copy
from pp_wdro.grid.ratings import Ratings, read_ratings
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, flags, numbers, setpoints
from pp_wdro.grid.units import among, read_units, unit_rows
from pp_wdro.network.factors import FactorCache, Factors

INTACT: Key = ("intact", -1)


@dataclass(frozen=True, eq=False)
class Zone:
    problem: Problem
    nodes: Ints
    branches: Ints
    unit_keys: list[Key]


@dataclass(frozen=True, eq=False)
class GridModel:
    network: DcNetwork
    factors: Factors
    ratings: Ratings
    zones: list[Zone]
    outages: list[Outage]
    plant_keys: list[Key]
    unserved: pd.DataFrame

    def outage_key(self, island: Zone, state: int) -> Key:
        return INTACT if state == 0 else self.outages[island.problem.states.label[state]].key

    def state_of(self, element: str | None, index: int | None) -> tuple[Outage, int]:
        """A secured outage, and the number of its state in its island."""
        for label, outage in enumerate(self.outages):
            if outage.key == (element, index):
                if outage.skipped:
                    raise InputError(f"the outage of {element} {index} was skipped: {outage.skipped}")
                return outage, int(np.searchsorted(self.zones[outage.island].problem.states.label, label))
        raise InputError(f"{element} {index} is not among the outages")

    def branch_key(self, island: Zone, branch: int) -> Key:
        return self.network.key(island.branches[branch])

    @property
    def problems(self) -> list[Problem]:
        return [island.problem for island in self.zones]

    def injection(self, setpoints: Sequence[Floats], forecast: Floats) -> Floats:
        """The MW at each node, given each island's setpoints."""
        injection = self.network.injection.copy()
        for island, p in zip(self.zones, setpoints, strict=True):
            np.add.at(injection, island.nodes[island.problem.units.bus], p)
            np.add.at(injection, island.nodes[island.problem.plant_bus], island.problem.plant_sign * forecast)
        return injection


def build_model(
    net: Net,
    plants: Sequence[Key],
    nminus1_cases: Any,
    findings: Findings,
    clock: Clock,
    overload_cost: float | None = None,
    cache: FactorCache | None = None,
) -> GridModel:
    """`net` has passed `check_net`. Faults already in `findings` are raised together with those found here."""
    listed = listed_outages(net, nminus1_cases, plants, findings)
    rows = unit_rows(net, plants, listed or ())
    scratch = scratch_copy(net)
    for name in ("gen", "sgen", "load", "storage"):
        if (variable := rows[name] | among(name, net[name], plants)).any():
            scratch[name]["p_mw"] = np.where(variable, 0.0, numbers(scratch[name], "p_mw"))
    network = dc_network(scratch)
    ratings = read_ratings(net, network, findings)
    unit_keys, units, dispatchable = read_units(net, network, rows, findings)
    _check_dclines(net, network, findings)
    findings.raise_any()

    factors = (cache or FactorCache()).of(network, clock)
    require_same_flows(network, factors.flows(network, network.injection + network.slack_injection), scratch)
    outages = OutageFinder(net, network, factors, unit_keys, units, dispatchable).find(listed, findings)
    if listed is None:
        for name in ("gen", "sgen"):
            findings.assume(name, [i for element, i in plants if element == name], "uncertain, so never lost")

    plant_nodes = np.array([network.node_of_bus.at[net[name].at[index, "bus"]] for name, index in plants], dtype=int)
    plant_signs = np.array([INJECTION_SIGN[name] for name, _ in plants])
    island_of_unit, local_unit = factors.island_of_node[units.bus], np.empty(len(units), dtype=int)
    islands = []
    for number, island in enumerate(factors.islands):
        members = np.flatnonzero(island_of_unit == number)
        if not len(members):
            buses = network.node_of_bus.index[network.node_of_bus.isin(island.nodes)]
            findings.add_rows(buses, "this island has no unit to balance it", "bus")
            findings.raise_any()
        local_unit[members] = np.arange(len(members))
        here = (plant_nodes >= 0) & (factors.island_of_node[plant_nodes] == number)
        labels = [label for label, outage in enumerate(outages) if outage.island == number and not outage.skipped]
        problem = Problem(
            factors=island.factors,
            fixed_flow=island.flows(network, network.injection),
            fixed_injection=float(network.injection[island.nodes].sum()),
            normal_rating=ratings.normal[island.branches],
            emergency_rating=ratings.emergency[island.branches],
            units=replace(units[members], bus=factors.local_node[units.bus[members]]),
            plant_bus=np.where(here, factors.local_node[plant_nodes], 0),
            plant_sign=plant_signs * here,
            states=island_states(island, outages, labels, local_unit),
            overload_cost=overload_cost,
        )
        islands.append(Zone(problem, island.nodes, island.branches, [unit_keys[unit] for unit in members]))
    unserved = _cut_off(net, network, findings)
    return GridModel(network, factors, ratings, islands, outages, list(plants), unserved)


def _check_dclines(net: Net, network: DcNetwork, findings: Findings) -> None:
    if not len(table := net.dcline):
        return
    used, ends = flags(table, "in_service", True), [network.nodes(table[end]) >= 0 for end in ("from_bus", "to_bus")]
    # pandapower would keep the live end running, on power that comes from nowhere or goes nowhere.
    stranded = used & (ends[0] != ends[1]) & ((numbers(table, "p_mw") != 0) | (numbers(table, "loss_mw") != 0))
    message = "one end has no path to a slack. Give that part a slack, or take the dcline out of service"
    findings.add_rows(table.index[stranded], message, "dcline")
    findings.assume("dcline", table.index[used & ends[0] & ends[1]], "held at p_mw at no cost, and never lost")


def _cut_off(net: Net, network: DcNetwork, findings: Findings) -> pd.DataFrame:
    """pandapower drops whatever has no path to a slack without a word. Returns the demand among it."""
    records: list[tuple[str, int, float]] = []
    for name in (*INJECTION_SIGN, "motor", "ward", "xward") if (network.node_of_bus < 0).any() else ():
        if not len(net[name]):
            continue
        table = net[name][flags(net[name], "in_service", True) & ~network.energised(net[name])]
        if INJECTION_SIGN.get(name, -1) > 0:
            findings.assume(name, table.index, "has no path to a slack, so it is not used", warn=True)
            continue
        if name == "motor":
            share = numbers(table, "scaling") * numbers(table, "loading_percent") / numbers(table, "efficiency_percent")
            demand = numbers(table, "pn_mech_mw") * share
        else:
            demand = setpoints(table) if name in INJECTION_SIGN else numbers(table, "ps_mw") + numbers(table, "pz_mw")
        records += zip([name] * len(table), table.index.tolist(), demand.tolist(), strict=True)
        findings.assume(name, table.index, f"has no path to a slack, so {np.nansum(demand):g} MW is unserved", True)
    return pd.DataFrame(records, columns=["element", "element_index", "p_mw"])
