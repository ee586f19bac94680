"""What AC flows add to a model: losses at its nodes, and offsets on its limits. Both are stored as tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_wdro.ac.runpp import AcFlow
from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.grid.model import INTACT, GridModel
from pp_wdro.grid.tables import key_columns, numbers
from pp_wdro.grid.zones import Zone
from pp_wdro.problem.offsets import Offsets
from pp_wdro.problem.states import INTACT_STATE

LOSSES, OFFSETS = "res_ac_losses", "res_ac_offsets"
COLUMNS = {
    LOSSES: ("element", "element_index", "loss_mw"),
    OFFSETS: (
        "element",
        "element_index",
        "outage_element",
        "outage_index",
        "after_actions",
        "forward_mw",
        "backward_mw",
    ),
}


def loss_table(model: GridModel, flow: AcFlow, total_mw: Floats) -> pd.DataFrame:
    """Each branch's losses. The rest of an island's total, as from shunts off 1 pu, stands at its reference bus."""
    network, circuit, mw = model.network, model.circuit, (flow.power[0] - flow.power[1]).real
    rest = total_mw - np.bincount(circuit.island[network.start], mw, len(total_mw))
    buses = [network.node_of_bus.index[network.node_of_bus == node][0] for node in circuit.references]
    columns = np.append(network.element, ["bus"] * len(buses)), np.append(network.index, buses), np.append(mw, rest)
    table = pd.DataFrame(dict(zip(COLUMNS[LOSSES], columns, strict=True)))
    return table[table["loss_mw"] != 0].reset_index(drop=True)


def losses_by_node(model: GridModel, losses: pd.DataFrame) -> Floats:
    network, mw, at_bus = model.network, numbers(losses, "loss_mw"), (losses["element"] == "bus").to_numpy()
    branches, nodes = _branches(model, losses[~at_bus]), network.nodes(losses["element_index"][at_bus].astype(int))
    nodes = np.concatenate([nodes, network.start[branches], network.end[branches]])
    return np.bincount(nodes, np.append(mw[at_bus], np.tile(mw[~at_bus] / 2, 2)), len(network.injection)).astype(float)


def corrected(model: GridModel, losses: pd.DataFrame, offsets: Sequence[Offsets | None]) -> GridModel:
    """`model` has no corrections yet.

    Losses stay scheduled in every state. Those that an outage cuts off are part of the change that the slack takes,
    and the state's offsets, which are measured against these flows, make up for them.
    """
    drawn, zones = losses_by_node(model, losses), []
    for zone, own in zip(model.zones, offsets, strict=True):
        problem, injection = zone.problem, -drawn[zone.nodes]
        fixed_flow = problem.fixed_flow + problem.network.factors.flows(injection, np.zeros(len(zone.branches)))
        fixed_injection = problem.fixed_injection + np.bincount(problem.network.factors.circuit.island, injection)
        problem = replace(problem, fixed_flow=fixed_flow, fixed_injection=fixed_injection, offsets=own)
        zones.append(replace(zone, problem=problem))
    return replace(model, zones=zones)


def pair_offsets(zone: Zone, usual: Floats, state: Ints, branch: Ints, own: Floats) -> Offsets:
    """`own` is sides by pairs."""
    keys = Offsets.key(zone.problem.states, state, branch, np.arange(2)[:, None]).ravel()
    order = np.argsort(keys)
    return Offsets(usual, keys[order], own.ravel()[order])


def own_pairs(zone: Zone, offsets: Offsets) -> tuple[Ints, Ints]:
    """(state, branch) of the pairs that have their own."""
    states, (stage, branch) = zone.problem.states, np.divmod(offsets.keys[::2] // 2, zone.problem.branch_count)
    return np.searchsorted(2 * states.outage + states.acted, stage), branch


def offset_table(model: GridModel) -> pd.DataFrame:
    """A branch's row for the intact grid also serves each outage that has none."""
    parts = []
    for zone in model.zones:
        problem, offsets = zone.problem, zone.problem.offsets
        assert offsets is not None
        state, branch = own_pairs(zone, offsets)
        listed = np.append(problem.rated_branches, problem.network.gates)
        state = np.append(np.full(len(listed), INTACT_STATE), state)
        branch = np.append(listed, branch)
        outages = key_columns([model.outage_key(zone, each) for each in range(len(problem.states))])
        keys = *(column[branch] for column in _branch_keys(model, zone)), *(column[state] for column in outages)
        mw = np.hstack([offsets.usual[:, listed], offsets.own.reshape(-1, 2).T])
        parts.append([*keys, problem.states.acted[state], *mw])
    return pd.DataFrame({name: np.concatenate(own) for name, *own in zip(COLUMNS[OFFSETS], *parts, strict=True)})


def read_offsets(model: GridModel, table: pd.DataFrame) -> list[Offsets]:
    branches = pd.MultiIndex.from_arrays([table["element"], table["element_index"].astype(int)])
    mw = np.array([numbers(table, column) for column in COLUMNS[OFFSETS][-2:]])
    outages = pd.MultiIndex.from_arrays([table["outage_element"], table["outage_index"].astype(int)])
    found = []
    for zone in model.zones:
        firsts = np.flatnonzero(~zone.problem.states.acted)
        known = pd.MultiIndex.from_tuples([INTACT, *(model.outage_key(zone, state) for state in firsts[1:].tolist())])
        branch = pd.MultiIndex.from_arrays(_branch_keys(model, zone)).get_indexer(branches)
        outage = known.get_indexer(outages)
        intact, own = (branch >= 0) & (outage == 0), (branch >= 0) & (outage > 0)
        usual = np.zeros((2, zone.problem.branch_count))
        usual[:, branch[intact]] = mw[:, intact]
        state = firsts[outage] + numbers(table, "after_actions").astype(int)
        found.append(pair_offsets(zone, usual, state[own], branch[own], mw[:, own]))
    return found


def _branch_keys(model: GridModel, zone: Zone) -> tuple[np.ndarray, Ints]:
    """The element and the index of each of the problem's branches. Those that stand for splits are in no table."""
    element = np.full(zone.problem.branch_count, "split", dtype=object)
    index = np.arange(zone.problem.branch_count)
    element[: len(zone.branches)] = model.network.element[zone.branches]
    index[: len(zone.branches)] = model.network.index[zone.branches]
    for branch, gate in zip(zone.problem.network.gates, zone.gates, strict=True):
        element[branch], index[branch] = gate.key
    return element, index


def _branches(model: GridModel, table: pd.DataFrame) -> Ints:
    known = pd.MultiIndex.from_arrays([model.network.element, model.network.index])
    return known.get_indexer(pd.MultiIndex.from_arrays([table["element"], table["element_index"].astype(int)]))
