"""Flowgates as weights on the network's branches and on the ends of its links. Each is then one more branch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.base.flowgate_columns import TABLE
from pp_wdro.errors import listing
from pp_wdro.grid.flowgate_table import GateRow, read_gate_rows
from pp_wdro.grid.levers import Injections, Lever
from pp_wdro.grid.outages import Outage
from pp_wdro.grid.power_flow import DcNetwork
from pp_wdro.grid.tables import Findings, Key, Net, table_of
from pp_wdro.network.topology import Circuit
from pp_wdro.problem.states import EMERGENCY, NORMAL, TEMPORARY

_ONE_GATE_EACH = "Make a flowgate for each"
_BUS_COLUMNS = ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]


class Flowgate(NamedTuple):
    """Its flow is  Σ weights × the branches' flows  +  Σ a link's weights × what it takes out at its two ends."""

    key: Key
    island: int
    branches: Ints  # of the network
    weights: Floats
    ends: Ints  # where each branch's flow counts once it has losses: 0 at its start, 1 at its end
    links: dict[int, tuple[float, float]]  # by index: the weights of the from end and of the to end
    ratings: Floats  # levels by sides

    def link_flow(self, link: int, ends: Injections) -> float:
        """For these injections at the link's ends."""
        weights = self.links.get(link, (0.0, 0.0))
        return -sum(weight * mw for weight, (_, mw) in zip(weights, ends, strict=True))


def read_flowgates(
    net: Net, network: DcNetwork, circuit: Circuit, links: Mapping[int, Injections], findings: Findings
) -> list[Flowgate]:
    gates = []
    for row in read_gate_rows(net, findings):
        try:
            if row.buses:
                weights, link_weights = _by_buses(net, row, network, circuit, links)
            else:
                weights, link_weights = _by_members(row, network, links, findings)
            gates.append(_gate(row, weights, link_weights, circuit, links))
        except ValueError as error:
            findings.add_rows([row.label], str(error), TABLE)
    unlimited = [gate.key[1] for gate in gates if np.isinf(gate.ratings).all()]
    findings.assume(TABLE, unlimited, "has no limit, so its flow is only reported")
    return gates


_Weights = tuple[Floats, dict[int, tuple[float, float]]]


def _by_members(row: GateRow, network: DcNetwork, links: Mapping[int, Injections], findings: Findings) -> _Weights:
    weights = np.zeros(len(network.start))
    link_weights = {}
    for table, label, weight in row.members:
        element = "trafo3w_hv" if table == "trafo3w" else table
        is_member = (network.element == element) & (network.index == label)
        weights[is_member] = weight
        if table == "dcline" and label in links:
            link_weights[label] = weight, 0.0
        elif not is_member.any():
            findings.assume(table, [label], f"is in flowgate {row.label}, but not in operation, so it carries nothing")
    return weights, link_weights


def _by_buses(
    net: Net, row: GateRow, network: DcNetwork, circuit: Circuit, links: Mapping[int, Injections]
) -> _Weights:
    node_of_bus = network.node_of_bus[network.node_of_bus >= 0]
    is_listed = node_of_bus.index.isin(row.buses)
    is_inside = np.zeros(circuit.node_count, dtype=bool)
    is_inside[node_of_bus[is_listed]] = True
    is_on_busbar = np.isin(circuit.busbar[node_of_bus], circuit.busbar[is_inside])
    joined = node_of_bus.index[is_on_busbar & ~is_listed]
    if len(joined):
        raise ValueError(
            f"a closed switch joins its buses to bus {listing(joined)}, and the flow through a switch is not modelled. "
            "List both sides of the switch, or neither"
        )
    is_inside[_inner_nodes(net, row.buses, network)] = True
    link_weights = {}
    for label, ((start, _), (end, _)) in links.items():
        if is_inside[start] != is_inside[end]:
            link_weights[label] = float(is_inside[start]), float(is_inside[end])
    return is_inside[network.start].astype(float) - is_inside[network.end], link_weights


def _inner_nodes(net: Net, buses: list[int], network: DcNetwork) -> Ints:
    """The nodes that are no bus, such as a star point or an open end, of elements that have only these buses."""
    ends = np.array([network.start, network.end])
    is_no_bus = ~np.isin(ends, network.node_of_bus)
    is_within = np.zeros(len(network.start), dtype=bool)
    for element in set(network.element[is_no_bus.any(axis=0)]):
        table = net[table_of(element)]
        within = table.index[table[table.columns.intersection(_BUS_COLUMNS)].isin(buses).all(axis=1)]
        is_within |= (network.element == element) & np.isin(network.index, within)
    return ends[is_no_bus & is_within]


def _gate(
    row: GateRow,
    weights: Floats,
    link_weights: dict[int, tuple[float, float]],
    circuit: Circuit,
    links: Mapping[int, Injections],
) -> Flowgate:
    """It belongs to one island, whose forecast errors move it. Each of its links must end there."""
    branches = np.flatnonzero(weights)
    islands = set(circuit.island[circuit.start[branches]].tolist())
    if len(islands) > 1:
        raise ValueError(f"its branches lie in several islands. {_ONE_GATE_EACH}")
    islands = islands or set(range(len(circuit.references)))
    for label in link_weights:
        islands &= {int(circuit.island[node]) for node, _ in links[label]}
    if not islands:
        raise ValueError(f"its members have no island in common. {_ONE_GATE_EACH}")
    ratings = np.empty((3, 2))
    ratings[NORMAL], ratings[EMERGENCY] = row.limits
    ratings[TEMPORARY] = ratings[EMERGENCY]
    # An export counts at the buses' own end. That is the branch's end where its weight is −1.
    ends = (weights[branches] < 0).astype(int) if row.buses else np.zeros(len(branches), dtype=int)
    return Flowgate((TABLE, row.label), min(islands), branches, weights[branches], ends, link_weights, ratings)


def after_outages(gates: Sequence[Flowgate], outages: Sequence[Outage], findings: Findings) -> list[Flowgate]:
    """The gates as these outages need them."""
    if not gates:
        return []
    secured = [outage for outage in outages if not outage.skipped]
    only_intact = [gate.key[1] for gate in gates if np.isinf(gate.ratings[EMERGENCY]).all()]
    if secured:
        findings.assume(TABLE, only_intact, "has no min_p_mw_nminus1 or max_p_mw_nminus1, so no limit after an outage")
    return [_held_through_distant_outages(gate, secured) for gate in gates]


def _held_through_distant_outages(gate: Flowgate, secured: Sequence[Outage]) -> Flowgate:
    """An outage in another island leaves the intact flows here. So those must keep the limits after outages too."""
    if all(gate.island in outage.islands for outage in secured):
        return gate
    ratings = gate.ratings.copy()
    ratings[NORMAL] = np.minimum(ratings[NORMAL], ratings[EMERGENCY])
    return gate._replace(ratings=ratings)


def without_loop_flows(
    outages: Sequence[Outage], gates: Sequence[Flowgate], network: DcNetwork, levers: Sequence[Lever]
) -> list[Outage]:
    """A part that is cut off stays in the model without its injections. A phase shift would still drive flows in it.

    No limit holds on its branches, but a gate would count them. So where one has a member there, the loops are opened.
    """
    if not gates:
        return list(outages)
    members = {branch for gate in gates for branch in gate.branches.tolist()}
    shifts = network.shift != 0
    shifts[[lever.branch for lever in levers if not lever.ends]] = True
    return [
        _with_loops_opened(outage, network, shifts)
        if outage.damage.stranded and not members.isdisjoint(outage.damage.dead)
        else outage
        for outage in outages
    ]


def _with_loops_opened(outage: Outage, network: DcNetwork, shifts: Bools) -> Outage:
    """It also trips each shifting branch that would close a loop. Those left are bridges, and drive nothing."""
    damage = outage.damage
    is_within = np.isin(network.start, damage.stranded) & np.isin(network.end, damage.stranded)
    branches = np.flatnonzero(is_within)
    parts = DisjointSet(damage.stranded)
    opened = []
    for branch in branches[np.argsort(shifts[branches], kind="stable")].tolist():
        element, index = network.key(branch)
        if (table_of(element), index) in outage.members:
            continue
        closes_loop = not parts.merge(network.start[branch], network.end[branch])
        if closes_loop and shifts[branch]:
            opened.append(branch)
    # A split moves no branch that trips.
    splits = []
    for split in damage.splits:
        moved = {branch: sign for branch, sign in zip(split.branches, split.signs, strict=True) if branch not in opened}
        splits.append(split._replace(branches=tuple(moved), signs=tuple(moved.values())))
    return outage._replace(damage=damage._replace(tripped=(*damage.tripped, *opened), splits=tuple(splits)))
