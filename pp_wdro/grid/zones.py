"""The problem of each zone: an island, or several that freed DC links join."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats, Ints, Sets
from pp_wdro.errors import InputError
from pp_wdro.grid.flowgates import Flowgate
from pp_wdro.grid.levers import Injections, Lever
from pp_wdro.grid.outages import Outage
from pp_wdro.grid.power_flow import DcNetwork
from pp_wdro.grid.ratings import Ratings
from pp_wdro.grid.shedding import SheddableLoads
from pp_wdro.grid.tables import INJECTION_SIGN, Key
from pp_wdro.grid.units import Fleet
from pp_wdro.network.damage import Damage, Split
from pp_wdro.network.factors import FactorCache, FlowFactors
from pp_wdro.network.outage_factors import OutageFactors
from pp_wdro.network.topology import Circuit, components
from pp_wdro.options.checked import Options
from pp_wdro.problem.network import ZoneNetwork
from pp_wdro.problem.problem import Problem, UncertainShedding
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
    keys: list[Key]  # for each of the problem's units. A shedding unit has that of its load.
    levers: dict[int, Lever]  # by unit
    loads: SheddableLoads
    gates: list[Flowgate]  # in the order of the network's gates

    @property
    def elements(self) -> Ints:
        """The units that are elements of the net, and whose setpoint is that element's injection."""
        units = self.problem.units
        return np.flatnonzero(~units.is_lever & ~units.is_shedding)

    @property
    def shedding(self) -> Ints:
        """The unit of each of the `loads`."""
        return np.flatnonzero(self.problem.units.is_shedding)

    def keys_of(self, units: Ints) -> list[Key]:
        return [self.keys[unit] for unit in units.tolist()]

    def setting(self, unit: int, value: float) -> float:
        """A unit's value as its own table has it: a tap, or p_mw. For a shed load, that is what is served."""
        if unit in self.levers:
            return self.levers[unit].setting(value)
        return INJECTION_SIGN[self.keys[unit][0]] * value + self._demand(unit)

    def value(self, unit: int, setting: float) -> float:
        if unit in self.levers:
            return self.levers[unit].value(setting)
        return INJECTION_SIGN[self.keys[unit][0]] * (setting - self._demand(unit))

    def _demand(self, unit: int) -> float:
        return float(self.loads.demand[self.shedding == unit].sum())

    def of_branches(self, values: Floats, padding: float = np.inf) -> Floats:
        """Values of the network's branches, for the problem's; it has further ones for splits and flowgates."""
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
    links: Mapping[int, Injections]  # the fixed injections at their ends
    loads: SheddableLoads
    gates: Sequence[Flowgate]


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


class _Port(NamedTuple):
    injections: Injections  # for each unit of its value
    links: Sequence[tuple[int, Injections]] = ()  # the part of those that lies at the ends of links, by their index


class _ZoneBuilder:
    def __init__(self, grid: Grid, islands: Ints, labels: list[int]) -> None:
        self._grid = grid
        self._islands = islands
        self._labels = labels
        self._outages = [grid.outages[label] for label in labels]
        self._nodes = np.flatnonzero(np.isin(grid.circuit.island, islands))
        self._circuit, self._branches = grid.circuit.part(self._nodes)
        self._node = _local_numbers(self._nodes, grid.circuit.node_count)
        self._branch = _local_numbers(self._branches, len(grid.circuit.start))
        self._gates = [gate for gate in grid.gates if gate.island in islands]

        # The units are numbered here: the fleet's, the levers, and those that shed.
        self._members = np.flatnonzero(self._node[grid.fleet.nodes] >= 0)
        self._levers = dict(enumerate(filter(self._has_lever, grid.levers), len(self._members)))
        self._loads = grid.loads[self._node[grid.loads.node] >= 0]
        self._keys = [grid.fleet.keys[unit] for unit in self._members.tolist()]
        self._keys += [lever.key for lever in self._levers.values()]
        self._shedding = len(self._keys) + np.arange(len(self._loads))
        self._keys += self._loads.keys

    def _has_lever(self, lever: Lever) -> bool:
        return bool((self._node[lever.ends[0][0]] if lever.ends else self._branch[lever.branch]) >= 0)

    def build(self, options: Options, clock: Clock, cache: FactorCache, number: int) -> Zone:
        grid, circuit = self._grid, self._circuit
        damages = [Damage(), *(self._local(outage.damage) for outage in self._outages)]
        splits = list(dict.fromkeys(split for each in damages for split in each.splits))
        factors = cache.of(number, circuit, splits, self._gate_weights())
        ratings = self._ratings(factors)
        outage_factors = factors.after(damages, _sizes(ratings, factors.gates), clock)
        for singular in np.flatnonzero(outage_factors.singular)[:1].tolist():
            fault = "the loss of {} {} leaves a singular DC model: ".format(*self._outages[singular - 1].key)
            advice = "look for extreme or cancelling reactances, or leave it out of "
            raise InputError(Message(fault, advice, Setting("nminus1_cases")))
        injection = grid.network.injection[self._nodes]
        fixed_flow = factors.flows(injection, grid.network.shift[self._branches])
        fixed_flow[factors.gates] += self._on_gates(_Port((), list(grid.links.items())))
        problem = Problem(
            network=self._network(factors, outage_factors, damages, options.curative),
            units=self._units(),
            fixed_flow=fixed_flow,
            fixed_injection=np.bincount(circuit.island, injection).astype(float),
            ratings=ratings,
            overload_cost=options.overload_cost,
            taps={
                unit: np.unique(lever.values)
                for unit, lever in self._levers.items()
                if lever.values is not None and len(lever.values) > 1
            },
            uncertain_shedding=self._uncertain_shedding(),
        )
        parts = self._keys, self._levers, self._loads, self._gates
        return Zone(problem, self._islands, self._nodes, self._branches, *parts)

    def _gate_weights(self) -> csr_array:
        weights = np.zeros((len(self._gates), len(self._branches)))
        for row, gate in zip(weights, self._gates, strict=True):
            row[self._branch[gate.branches]] = gate.weights
        return csr_array(weights)

    def _on_gates(self, port: _Port) -> list[float]:
        return [sum(gate.link_flow(*link) for link in port.links) for gate in self._gates]

    def _ratings(self, factors: FlowFactors) -> Floats:
        """Levels by sides by branches."""
        given = self._grid.ratings
        ratings = np.full((3, 2, factors.branch_count), np.inf)
        for level, mw in ((NORMAL, given.normal), (EMERGENCY, given.emergency), (TEMPORARY, given.temporary)):
            ratings[level, :, : len(self._branches)] = mw[self._branches]
        for branch, gate in zip(factors.gates, self._gates, strict=True):
            ratings[:, :, branch] = gate.ratings
        return ratings

    def _network(
        self, factors: FlowFactors, outages: OutageFactors, damages: list[Damage], curative: bool
    ) -> ZoneNetwork:
        island = self._circuit.island
        ports, lost = self._ports()
        injections = self._injections(ports)
        entries = injections.tocoo()
        balance = np.zeros((len(self._islands), len(ports)))
        np.add.at(balance, (island[entries.row], entries.col), entries.data)
        on_gates = csc_array(np.transpose([self._on_gates(port) for port in ports]) * 1.0) if self._gates else None
        split_nodes = np.array([split.nodes[0] for split in factors.splits], dtype=int)
        gate_islands = np.searchsorted(self._islands, [gate.island for gate in self._gates])
        first_bundle = len(self._keys) + len(self._grid.plants)
        return ZoneNetwork(
            factors=factors,
            outages=outages,
            states=self._states(damages, lost, factors.branch_count, curative),
            ports=factors.of(injections, self._shifts(len(ports)), on_gates),
            balance=balance,
            branch_island=np.append(island[np.append(self._circuit.start, split_nodes)], gate_islands).astype(int),
            unit_count=len(self._keys),
            plant_ports=np.arange(len(self._keys), first_bundle),
            bundle_ports=np.arange(first_bundle, len(ports)),
            gates=factors.gates,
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
        fleet, island = self._grid.fleet, self._circuit.island
        parts = [replace(fleet.units[self._members], island=island[self._node[fleet.nodes[self._members]]])]
        kink_count = fleet.units.kink_at.shape[1]
        if self._levers:
            levers = list(self._levers.values())
            low, high, home = np.array([(lever.low, lever.high, lever.home) for lever in levers]).T
            nodes = [lever.ends[0][0] if lever.ends else self._grid.circuit.start[lever.branch] for lever in levers]
            acts = np.array([bool(lever.ends) or not lever.needs_holding for lever in levers])
            free = Units.without_costs(Role.LEVER, island[self._node[nodes]], low, high, kink_count)
            parts.append(replace(free, home=home, acts=acts))
        if len(self._loads):
            parts.append(self._loads.units(island[self._node[self._loads.node]], kink_count))
        return Units.join(parts)

    def _uncertain_shedding(self) -> UncertainShedding | None:
        plant_of = {key: plant for plant, key in enumerate(self._grid.plants)}
        plants = np.array([plant_of.get(key, -1) for key in self._loads.keys], dtype=int)
        is_uncertain = plants >= 0
        if not is_uncertain.any():
            return None
        return UncertainShedding(self._shedding[is_uncertain], plants[is_uncertain], self._loads.share[is_uncertain])

    def _ports(self) -> tuple[list[_Port], Sets]:
        """All the ports, and those that each outage takes."""
        grid = self._grid
        ports = [_Port(((node, 1.0),)) for node in grid.fleet.nodes[self._members].tolist()]
        for lever in self._levers.values():
            ports.append(_Port(lever.ends, [(lever.key[1], lever.ends)] if lever.ends else []))
        ports += [_Port(((node, 1.0),)) for node in self._loads.node.tolist()]
        ports += [_Port(((node, INJECTION_SIGN[name]),)) for (name, _), node in grid.plants.items()]

        ports_of: dict[Key, list[int]] = {}
        for port, key in enumerate([*self._keys, *grid.plants]):
            if ports[port].injections and self._node[ports[port].injections[0][0]] >= 0:
                ports_of.setdefault(key, []).append(port)
        lost: list[set[int]] = [set()]
        for outage in self._outages:
            lost.append({port for key in outage.lost for port in ports_of.get(key, ())})
            if outage.damage.cut_off and len(self._loads):
                lost[-1].update(self._shedding[np.isin(self._loads.node, outage.damage.cut_off)].tolist())
            if outage.fixed and any(mw and self._node[node] >= 0 for node, mw in outage.fixed):
                lost[-1].add(len(ports))
                links = [(index, grid.links[index]) for name, index in outage.lost if name == "dcline"]
                ports.append(_Port(outage.fixed, links))
        return ports, Sets.of(lost, len(ports))

    def _injections(self, ports: list[_Port]) -> csc_array:
        """Nodes by ports."""
        node, mw = np.array([entry for port in ports for entry in port.injections]).T
        row = self._node[node.astype(int)]
        column = np.repeat(np.arange(len(ports)), [len(port.injections) for port in ports])
        is_here = row >= 0
        return csc_array((mw[is_here], (row[is_here], column[is_here])), (len(self._nodes), len(ports)))

    def _shifts(self, port_count: int) -> csc_array:
        """Branches by ports."""
        shifters = [unit for unit, lever in self._levers.items() if not lever.ends]
        branches = self._branch[[self._levers[unit].branch for unit in shifters]]
        return csc_array((np.ones(len(shifters)), (branches, shifters)), (len(self._branches), port_count))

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


def _local_numbers(chosen: Ints, count: int) -> Ints:
    """Each one's place among the chosen, or -1. It has one more entry, so that the -1 of a dead node is in no zone."""
    numbers = np.full(count + 1, -1)
    numbers[chosen] = np.arange(len(chosen))
    return numbers


def _sizes(ratings: Floats, gates: Ints) -> Floats:
    """By branch, the MW against which an outage factor counts as small. A flowgate's limits may be 0 or negative."""
    sizes = ratings[EMERGENCY, 0].copy()
    limits = np.abs(ratings[:, :, gates])
    sizes[gates] = np.where(np.isfinite(limits), limits, 0.0).max(axis=(0, 1), initial=1.0)
    return sizes


def _padded(values: Floats, branches: Ints, count: int, padding: float) -> Floats:
    return np.append(values[branches], np.full(count - len(branches), padding))
