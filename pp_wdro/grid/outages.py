"""Which outages to secure, and all that each one takes from the net."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.grid.demand import LOAD_TABLES, fixed_by_node, injections, load_and_generation
from pp_wdro.grid.element_lists import BRANCH_TABLES, FIXED_DEMAND_TABLES, Case
from pp_wdro.grid.levers import Injections
from pp_wdro.grid.power_flow import DcNetwork
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, flags, numbers, table_of
from pp_wdro.grid.units import Fleet
from pp_wdro.network.damage import Damage, DamageFinder
from pp_wdro.network.topology import Circuit

ISLANDING, ONLY_UNIT = "islanding", "only_unit"
_UNLIMITED_MW = 1e9


class Outage(NamedTuple):
    """Nodes, branches and islands are numbered over the whole network."""

    key: Key
    members: tuple[Key, ...]
    islands: tuple[int, ...]  # that it strikes
    damage: Damage
    skipped: str | None = None
    lost: tuple[Key, ...] = ()  # units, plants and links, be they members or cut off
    fixed: Injections = ()  # the fixed injections that it takes
    fixed_mw: tuple[float, float] = (0.0, 0.0)  # the load and the generation among those


class OutageFinder:
    """`network.injection` leaves out units, plants and links.

    `ties_by_row` settles a tie for the main part by the order of the buses, as older stored dispatches did.
    """

    def __init__(
        self,
        net: Net,
        network: DcNetwork,
        circuit: Circuit,
        fleet: Fleet,
        plants: Mapping[Key, int],
        links: Mapping[int, Injections],
        secures_islanding: bool,
        ties_by_row: bool = False,
    ) -> None:
        self._net, self._network, self._circuit, self._fleet = net, network, circuit, fleet
        self._plants, self._links, self._secures_islanding = plants, links, secures_islanding
        self._unit_of = {key: unit for unit, key in enumerate(fleet.keys)}
        self._nodes_of: dict[Key, list[int]] = {
            **{key: [node] for key, node in (*zip(fleet.keys, fleet.nodes.tolist(), strict=True), *plants.items())},
            **{("dcline", index): [node for node, _ in ends] for index, ends in links.items()},
        }
        self._nodes_of = {key: nodes for key, nodes in self._nodes_of.items() if nodes[0] >= 0}
        self._keys_at: dict[int, list[Key]] = {}
        for key, nodes in self._nodes_of.items():
            for node in nodes:
                self._keys_at.setdefault(node, []).append(key)
        self._branches_of: dict[Key, list[int]] = {}
        for row, (element, index) in enumerate(zip(network.element.tolist(), network.index.tolist(), strict=True)):
            if (name := table_of(element)) in BRANCH_TABLES:
                self._branches_of.setdefault((name, index), []).append(row)
        self._circuits = {
            (name, index): count
            for name in ("line", "trafo")
            for index, count in zip(net[name].index.tolist(), numbers(net[name], "parallel").tolist(), strict=True)
            if count > 1
        }
        self._island, self._start = circuit.island.tolist(), circuit.start.tolist()
        self._is_bridge = circuit.bridges.mask.tolist()
        nodes = network.node_of_bus.to_numpy()
        self._capacity = np.clip(fleet.units.p_max, 0.0, _UNLIMITED_MW) * fleet.dispatchable
        self._buses = np.bincount(nodes[nodes >= 0], minlength=circuit.node_count)
        capacity = np.bincount(fleet.nodes, self._capacity, circuit.node_count).astype(float)
        # A dispatched load's p_mw is no input, so the main part must not depend on it.
        self.load = fixed_by_node(net, network, list(compress(fleet.keys, fleet.dispatchable)))[0]
        if ties_by_row:
            no_preference = np.zeros(circuit.node_count)
            self._finder = DamageFinder(circuit, capacity, self._buses, no_preference, no_preference)
        else:
            lowest_bus = np.full(circuit.node_count, np.inf)
            np.minimum.at(lowest_bus, nodes[nodes >= 0], network.node_of_bus.index.to_numpy()[nodes >= 0])
            self._finder = DamageFinder(circuit, capacity, self._buses, self.load, lowest_bus)
        self._dispatchable_count = np.bincount(circuit.island[fleet.nodes], fleet.dispatchable, len(circuit.references))

    def usual_cases(self, extended: bool, findings: Findings) -> list[Case]:
        """Every branch and conventional unit; if `extended`, also every uncertain generator and every link."""
        limitless = [key for key, unit in self._unit_of.items() if key[0] == "ext_grid" and self._is_limitless(unit)]
        findings.assume(
            "ext_grid", [key[1] for key in limitless], "no finite max_p_mw, so its loss is not among the outages"
        )
        keys = [*self._branches_of, *(key for key in self._unit_of if key[0] != "load" and key not in limitless)]
        if extended:
            keys += [key for key in self._nodes_of if key not in self._unit_of and key[0] != "load"]
        for name in () if extended else ("gen", "sgen"):
            findings.assume(name, [index for table, index in self._plants if table == name], "uncertain, so never lost")
        return [Case(key, (key,)) for key in keys]

    def find(self, cases: Sequence[Case], findings: Findings) -> list[Outage]:
        outages = [self._outage(case) for case in cases]
        idle = [outage.key for outage in outages if not outage.islands]
        for name in dict.fromkeys(name for name, _ in idle):
            findings.assume(name, [key[1] for key in idle if key[0] == name], "not in operation, so it cannot fail")
        return [outage for outage in outages if outage.islands]

    def _is_limitless(self, unit: int) -> bool:
        return not np.isfinite(self._fleet.units.p_max[unit])

    def _outage(self, case: Case) -> Outage:
        key, members = case
        if len(own := self._branches_of.get(key, [])) == 1 and (key in self._circuits or not self._is_bridge[own[0]]):
            # The usual outage, of which a large net has tens of thousands.
            count = self._circuits.get(key, 1)
            damage = Damage((own[0],), (), () if count > 1 else (own[0],), share=1 / count)
            return Outage(key, members, (self._island[self._start[own[0]]],), damage)
        branches = [branch for member in members for branch in self._branches_of.get(member, ())]
        buses = [self._network.node_of_bus.at[index] for name, index in members if name == "bus"]
        nodes, lost = [node for node in buses if node >= 0], [member for member in members if member in self._nodes_of]
        capacity = None
        if (branches or nodes) and (units := [self._unit_of[each] for each in lost if each in self._unit_of]):
            gone = np.bincount(self._fleet.nodes[units], self._capacity[units], self._circuit.node_count)
            capacity = self._finder.capacity - gone
        damage = self._finder.of(branches, nodes, capacity)
        struck = [*(self._start[branch] for branch in branches), *nodes]
        lost = list(dict.fromkeys([*lost, *(each for node in damage.cut_off for each in self._keys_at.get(node, ()))]))
        fixed, fixed_mw = self._fixed_losses(members, damage.cut_off, lost)
        unbalanced = [*(node for each in lost for node in self._nodes_of[each]), *(node for node, _ in fixed)]
        islands = tuple(sorted({self._island[node] for node in (*struck, *unbalanced)}))
        skipped = None
        if not self._secures_islanding and self._splits_island(damage, branches):
            skipped = ISLANDING
        elif self._leaves_no_unit(lost, {self._island[node] for node in unbalanced}):
            skipped = ONLY_UNIT
        return Outage(key, members, islands, damage, skipped, tuple(lost), fixed, fixed_mw)

    def _fixed_losses(
        self, members: Sequence[Key], cut_off: Sequence[int], lost: Sequence[Key]
    ) -> tuple[Injections, tuple[float, float]]:
        injection = self._network.injection
        fixed = [(node, float(injection[node])) for node in cut_off if injection[node]]
        fixed += [end for name, index in lost if name == "dcline" for end in self._links[index]]
        amounts = self._fixed_by_node[:, list(cut_off)].sum(axis=1) if cut_off else np.zeros(2)
        for name, index in (member for member in members if member[0] in FIXED_DEMAND_TABLES):
            table = self._net[name].loc[[index]]
            if self._network.energised(table)[0] and (node := int(self._network.nodes(table["bus"])[0])) not in cut_off:
                fixed.append((node, float((mw := injections(name, table))[0])))
                amounts += load_and_generation(name in LOAD_TABLES, mw)[:, 0]
        return tuple(fixed), (float(amounts[0]), float(amounts[1]))

    def _splits_island(self, damage: Damage, branches: Sequence[int]) -> bool:
        """A winding that feeds only empty buses, as a tertiary often does, is lost with them and does no harm."""
        if not damage.stranded:
            return False
        lost = branches if len(damage.cut_off) == len(damage.stranded) else damage.dead
        if any(self._network.element[branch].startswith("trafo3w") for branch in lost):
            return bool(self._is_occupied[list(damage.stranded)].any())
        # A branch that ends at an open switch carries nothing to begin with.
        return bool(self._buses[list(damage.stranded)].any())

    def _leaves_no_unit(self, lost: Sequence[Key], islands: set[int]) -> bool:
        units = [self._unit_of[key] for key in lost if key in self._unit_of]
        gone = [self._island[self._fleet.nodes[unit]] for unit in units if self._fleet.dispatchable[unit]]
        return any(self._dispatchable_count[island] - gone.count(island) < 1 for island in islands)

    @cached_property
    def _fixed_by_node(self) -> Floats:
        return fixed_by_node(self._net, self._network, [*self._unit_of, *self._plants])

    @cached_property
    def _is_occupied(self) -> Bools:
        occupied = np.abs(self._network.injection) > 0
        occupied[list(self._keys_at)] = True
        for name in INJECTION_SIGN:
            nodes: Ints = self._network.nodes(self._net[name]["bus"])[flags(self._net[name], "in_service", True)]
            occupied[nodes[nodes >= 0]] = True
        return occupied
