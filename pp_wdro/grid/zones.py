"""The problem of each zone: an island, or several that freed DC links join."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats, Ints, Sets
from pp_wdro.errors import InputError
from pp_wdro.grid.levers import Injections, Lever
from pp_wdro.grid.outages import Outage
from pp_wdro.grid.power_flow import DcNetwork
from pp_wdro.grid.ratings import Ratings
from pp_wdro.grid.tables import INJECTION_SIGN, Key
from pp_wdro.grid.units import Fleet
from pp_wdro.network.damage import Damage, Split
from pp_wdro.network.factors import FactorCache, FlowFactors
from pp_wdro.network.outage_factors import OutageFactors
from pp_wdro.network.topology import Circuit, components
from pp_wdro.options.checked import Options
from pp_wdro.problem.network import ZoneNetwork
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.states import EMERGENCY, NORMAL, TEMPORARY, Stage, States
from pp_wdro.problem.units import Role, Units
from pp_wdro.runtime.clock import Clock


@dataclass(frozen=True, eq=False)
class Zone:
    """`islands`, `nodes` and `branches` number the whole network; the problem numbers its own."""

    problem: Problem
    islands: Ints
    nodes: Ints
    branches: Ints
    unit_keys: list[Key]  # the problem's units begin with these, and end with the levers
    levers: list[Lever]

    def of_branches(self, values: Floats, padding: float = np.inf) -> Floats:
        """Values of the network's branches, for the problem's; it has further ones for busbars that split."""
        return _padded(values, self.branches, self.problem.branch_count, padding)


class Grid(NamedTuple):
    """What zones are cut from."""

    network: DcNetwork
    circuit: Circuit
    ratings: Ratings
    fleet: Fleet
    levers: Sequence[Lever]
    plants: Mapping[Key, int]  # their nodes, -1 if dead
    outages: Sequence[Outage]


def build_zones(grid: Grid, options: Options, clock: Clock, cache: FactorCache) -> list[Zone]:
    island = grid.circuit.island
    links = np.array([[island[node] for node, _ in lever.ends] for lever in grid.levers if lever.ends], dtype=int)
    zone_of = components(len(grid.circuit.references), *links.reshape(-1, 2).T)
    labels: list[list[int]] = [[] for _ in range(zone_of.max() + 1)]
    zones = zone_of.tolist()
    for label, outage in enumerate(grid.outages):
        for zone in () if outage.skipped else {zones[each] for each in outage.islands}:
            labels[zone].append(label)
    return [
        _ZoneBuilder(grid, np.flatnonzero(zone_of == zone), own).build(options, clock, cache, zone)
        for zone, own in enumerate(labels)
    ]


class _ZoneBuilder:
    def __init__(self, grid: Grid, islands: Ints, labels: list[int]) -> None:
        self._grid, self._islands, self._labels = grid, islands, labels
        self._outages = [grid.outages[label] for label in labels]
        self._nodes = np.flatnonzero(np.isin(grid.circuit.island, islands))
        self._circuit, self._branches = grid.circuit.part(self._nodes)
        # One more entry, so that the -1 of a dead node is in no zone.
        self._node, self._branch = np.full(grid.circuit.node_count + 1, -1), np.full(len(grid.circuit.start) + 1, -1)
        self._node[self._nodes], self._branch[self._branches] = (
            np.arange(len(self._nodes)),
            np.arange(len(self._branches)),
        )
        self._members = np.flatnonzero(self._node[grid.fleet.nodes] >= 0)
        self._keys = [grid.fleet.keys[unit] for unit in self._members.tolist()]
        self._levers = [
            lever
            for lever in grid.levers
            if (self._node[lever.ends[0][0]] if lever.ends else self._branch[lever.branch]) >= 0
        ]

    def build(self, options: Options, clock: Clock, cache: FactorCache, number: int) -> Zone:
        grid, circuit = self._grid, self._circuit
        damages = [Damage(), *(self._local(outage.damage) for outage in self._outages)]
        factors = cache.of(number, circuit, list(dict.fromkeys(split for each in damages for split in each.splits)))
        levels = (grid.ratings.normal, grid.ratings.emergency, grid.ratings.temporary)
        ratings = np.array([_padded(level, self._branches, factors.branch_count, np.inf) for level in levels])
        outage_factors = factors.after(damages, ratings[EMERGENCY], clock)
        for singular in np.flatnonzero(outage_factors.singular)[:1].tolist():
            fault = "the loss of {} {} leaves a singular DC model: ".format(*self._outages[singular - 1].key)
            advice = "look for extreme or cancelling reactances, or leave it out of "
            raise InputError(Message(fault, advice, Setting("nminus1_cases")))
        units = self._units()
        injection = grid.network.injection[self._nodes]
        problem = Problem(
            network=self._network(factors, outage_factors, damages, len(units), options.curative),
            units=units,
            fixed_flow=factors.flows(injection, grid.network.shift[self._branches]),
            fixed_injection=np.bincount(circuit.island, injection).astype(float),
            ratings=np.repeat(ratings[:, None], 2, axis=1),
            overload_cost=options.overload_cost,
            taps={
                len(self._keys) + place: np.unique(lever.values)
                for place, lever in enumerate(self._levers)
                if lever.values is not None and len(lever.values) > 1
            },
        )
        return Zone(problem, self._islands, self._nodes, self._branches, self._keys, self._levers)

    def _network(
        self, factors: FlowFactors, outages: OutageFactors, damages: list[Damage], unit_count: int, curative: bool
    ) -> ZoneNetwork:
        island = self._circuit.island
        injections, shifts, lost = self._ports()
        entries = injections.tocoo()
        balance = np.zeros((len(self._islands), injections.shape[1]))
        np.add.at(balance, (island[entries.row], entries.col), entries.data)
        split_nodes = np.array([split.nodes[0] for split in factors.splits], dtype=int)
        first_bundle = unit_count + len(self._grid.plants)
        return ZoneNetwork(
            factors=factors,
            outages=outages,
            states=self._states(damages, lost, factors.branch_count, curative),
            ports=factors.of(injections, shifts),
            balance=balance,
            branch_island=island[np.append(self._circuit.start, split_nodes)].astype(int),
            unit_count=unit_count,
            plant_ports=np.arange(unit_count, first_bundle),
            gates=np.zeros(0, dtype=int),
            bundle_ports=np.arange(first_bundle, injections.shape[1]),
        )

    def _local(self, damage: Damage) -> Damage:
        if self._circuit is self._grid.circuit:
            return damage

        def own(numbers: Ints, items: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(number for number in numbers[list(items)].tolist() if number >= 0)

        splits = [Split(own(self._node, s.nodes), own(self._branch, s.branches), s.signs) for s in damage.splits]
        return damage._replace(
            tripped=own(self._branch, damage.tripped),
            splits=tuple(split for split in splits if split.nodes),
            dead=own(self._branch, damage.dead),
            cut_off=own(self._node, damage.cut_off),
        )

    def _units(self) -> Units:
        fleet, island, levers = self._grid.fleet, self._circuit.island, self._levers
        units = replace(fleet.units[self._members], island=island[self._node[fleet.nodes[self._members]]])
        if not levers:
            return units
        low, high, home = np.array([(lever.low, lever.high, lever.home) for lever in levers]).T
        nodes = [lever.ends[0][0] if lever.ends else self._grid.circuit.start[lever.branch] for lever in levers]
        acts = np.array([bool(lever.ends) or not lever.needs_holding for lever in levers])
        free = Units.without_costs(Role.LEVER, island[self._node[nodes]], low, high, units.kink_at.shape[1])
        return Units.join([units, replace(free, home=home, acts=acts)])

    def _ports(self) -> tuple[csc_array, csc_array, Sets]:
        """What each port injects at nodes, and shifts on branches; and the ports that each outage takes."""
        grid = self._grid
        ports: list[Injections] = [((node, 1.0),) for node in grid.fleet.nodes[self._members].tolist()]
        ports += [lever.ends for lever in self._levers]
        ports += [((node, INJECTION_SIGN[name]),) for (name, _), node in grid.plants.items()]
        keys = [*self._keys, *(lever.key for lever in self._levers), *grid.plants]
        port_of = {key: port for port, key in enumerate(keys) if ports[port] and self._node[ports[port][0][0]] >= 0}
        lost: list[list[int]] = [[]]
        for outage in self._outages:
            lost.append([port_of[key] for key in outage.lost if key in port_of] if outage.lost else [])
            if outage.fixed and any(mw and self._node[node] >= 0 for node, mw in outage.fixed):
                lost[-1].append(len(ports))
                ports.append(outage.fixed)
        node, mw = np.array([entry for port in ports for entry in port]).T
        row, column = self._node[node.astype(int)], np.repeat(np.arange(len(ports)), list(map(len, ports)))
        injections = csc_array((mw[row >= 0], (row[row >= 0], column[row >= 0])), (len(self._nodes), len(ports)))
        shifted = self._branch[[lever.branch for lever in self._levers]]
        place = np.flatnonzero(shifted >= 0)
        shifts = np.ones(len(place)), (shifted[place], len(self._keys) + place)
        return injections, csc_array(shifts, (len(self._branches), len(ports))), Sets.of(lost, len(ports))

    def _states(self, damages: list[Damage], lost: Sets, branch_count: int, curative: bool) -> States:
        struck = np.arange(len(damages))[:, None] > 0
        if len(self._islands) > 1:
            struck = np.array([np.isin(self._islands, each) for each in [(), *(o.islands for o in self._outages)]])
        outage = np.append(0, np.repeat(np.arange(1, len(damages)), 1 + curative))
        acted = np.append(False, outage[1:] == outage[:-1])
        level = np.where(struck[outage], np.where(acted | (not curative), EMERGENCY, TEMPORARY)[:, None], NORMAL)
        dead = Sets.of([damage.dead for damage in damages], branch_count)
        cut_off = Sets.of([damage.cut_off for damage in damages], len(self._nodes))
        label = np.array([-1, *self._labels])[outage]
        stage = np.select([label < 0, acted], [Stage.INTACT, Stage.AFTER_ACTIONS], Stage.AT_ONCE)
        return States(label, outage, stage, level, lost[outage], dead[outage], cut_off[outage])


def _padded(values: Floats, branches: Ints, count: int, padding: float) -> Floats:
    return np.append(values[branches], np.full(count - len(branches), padding))
