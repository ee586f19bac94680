"""A net as one dispatch problem for each zone."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting, option
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError
from pp_wdro.grid.busbars import network_with_couplers
from pp_wdro.grid.commitment import with_freedom_to_stop, with_units_off
from pp_wdro.grid.costs import read_costs
from pp_wdro.grid.demand import unserved
from pp_wdro.grid.element_lists import listed_cases
from pp_wdro.grid.flowgates import after_outages, read_flowgates, without_loop_flows
from pp_wdro.grid.levers import (
    Lever,
    Settings,
    frees_all,
    listed_controls,
    read_links,
    read_shifters,
    shifter_levers,
    with_settings,
)
from pp_wdro.grid.main_parts import note_lost_grids
from pp_wdro.grid.outages import Outage, OutageFinder
from pp_wdro.grid.power_flow import DcNetwork, require_same_flows, scratch_copy
from pp_wdro.grid.ratings import Ratings, read_ratings
from pp_wdro.grid.schedule import read_schedule, with_redispatch_costs
from pp_wdro.grid.shedding import read_sheddable
from pp_wdro.grid.tables import Findings, Key, Net, numbers
from pp_wdro.grid.units import Fleet, among, read_units, unit_rows
from pp_wdro.grid.unused import note_unused
from pp_wdro.grid.zones import Grid, Zone, build_zones
from pp_wdro.network.factors import FactorCache
from pp_wdro.network.topology import Circuit
from pp_wdro.options.checked import Options
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.units import Role
from pp_wdro.runtime.clock import Clock

INTACT: Key = ("intact", -1)


@dataclass(frozen=True, eq=False)
class GridModel:
    network: DcNetwork
    circuit: Circuit
    ratings: Ratings
    fleet: Fleet
    zones: list[Zone]
    outages: list[Outage]
    plant_keys: list[Key]
    unserved: pd.DataFrame
    schedule: dict[str, pd.Series] | None

    @property
    def problems(self) -> list[Problem]:
        return [zone.problem for zone in self.zones]

    @property
    def levers(self) -> list[Lever]:
        return [lever for zone in self.zones for lever in zone.levers.values()]

    @property
    def off(self) -> list[Key]:
        """The units that do not run."""
        is_off = [zone.problem.units.role == Role.OFF.value for zone in self.zones]
        return [key for zone, own in zip(self.zones, is_off, strict=True) for key in zone.keys_of(np.flatnonzero(own))]

    def with_problems(self, problems: Sequence[Problem]) -> GridModel:
        zones = [replace(zone, problem=problem) for zone, problem in zip(self.zones, problems, strict=True)]
        return replace(self, zones=zones)

    def outage_key(self, zone: Zone, state: int) -> Key:
        return INTACT if state == 0 else self.outages[zone.problem.states.label[state]].key

    def label_of(self, element: str | None, index: int | None) -> int:
        """The number of an outage that is not skipped."""
        for label, outage in enumerate(self.outages):
            if outage.key == (element, index):
                if outage.skipped:
                    raise InputError(f"the outage of {element} {index} was skipped: {outage.skipped}")
                return label
        raise InputError(f"{element} {index} is not among the outages")

    def states_of(self, label: int, acted: bool = False) -> list[int]:
        """Each zone's state in an outage, at once or after the actions; 0 in a zone that it leaves intact."""
        found = [np.flatnonzero(zone.problem.states.label == label) for zone in self.zones]
        return [int(states[-1 if acted else 0]) if len(states) else 0 for states in found]

    def branch_key(self, zone: Zone, branch: int) -> Key:
        if branch < len(zone.branches):
            return self.network.key(zone.branches[branch])
        return zone.gates[zone.problem.network.gates.tolist().index(branch)].key

    def settings(self, values: Sequence[Floats]) -> dict[Key, float]:
        """The taps and the links' p_mw, given the values of each zone's units."""
        return {
            lever.key: lever.setting(float(own[unit]))
            for zone, own in zip(self.zones, values, strict=True)
            for unit, lever in zone.levers.items()
        }

    def flows(self, setpoints: Sequence[Floats], forecast: Floats) -> Floats:
        """On each branch of the intact network, given each zone's setpoints."""
        flows = np.empty(len(self.network.start))
        for zone, p in zip(self.zones, setpoints, strict=True):
            amounts = np.zeros(zone.problem.network.balance.shape[1])
            amounts[: len(p) + len(forecast)] = np.append(p, forecast)
            flows[zone.branches] = (zone.problem.fixed_flow + zone.problem.network.ports.flows(amounts))[
                : len(zone.branches)
            ]
        return flows


def build_model(
    net: Net,
    plants: Sequence[Key],
    options: Options,
    findings: Findings,
    clock: Clock,
    cache: FactorCache | None = None,
    held: Settings | None = None,
    ties_by_row: bool = False,
    off: Collection[Key] = (),
) -> GridModel:
    """`net` has passed `check_net`. Faults already in `findings` are raised together with those found here.

    `held` gives the tap or the direction of those levers whose model is exact only there. For `ties_by_row`, see
    `OutageFinder`. `off` are the units that a stored commitment has switched off.
    """
    cases, controls = (
        listed_cases(net, options.nminus1_cases, findings),
        listed_controls(net, options.controls, findings),
    )
    failing = [member for case in cases or () for member in case.members]
    rows, tap_ranges = unit_rows(net, plants, failing), read_shifters(net, controls, held or {}, findings)
    scratch = scratch_copy(with_settings(net, {("trafo", index): own.modelled for index, own in tap_ranges.items()}))
    for name in ("gen", "sgen", "load", "storage"):
        if (variable := rows[name] | among(name, net[name], plants)).any():
            scratch[name]["p_mw"] = np.where(variable, 0.0, numbers(scratch[name], "p_mw"))
    if len(scratch.dcline):
        scratch.dcline[["p_mw", "loss_mw"]] = 0.0
    bare = network_with_couplers(scratch, [index for name, index in failing if name == "bus"])
    ratings = read_ratings(net, bare, findings, options.curative)
    fleet, schedule = _fleet(net, bare, rows, options, findings)
    if options.commitment:
        fleet = with_freedom_to_stop(net, fleet, options.objective == "cost", findings)
    links, levers = read_links(net, bare, controls, held or {}, findings)
    levers += shifter_levers(bare, tap_ranges)
    circuit = Circuit(len(bare.injection), bare.start, bare.end, bare.susceptance, bare.slack_nodes)
    _require_operation(bare, links, controls, findings)
    loads = read_sheddable(net, bare, plants, options, findings)
    gates = read_flowgates(net, bare, circuit, links, findings)
    note_unused(net, plants, controls, options, findings)
    findings.raise_any()
    _require_units(bare, circuit, fleet, findings)

    plant_nodes = {key: int(bare.node_of_bus.at[net[key[0]].at[key[1], "bus"]]) for key in plants}
    finder = OutageFinder(net, bare, circuit, fleet, plant_nodes, links, options.islanding == "secure", ties_by_row)
    outages = finder.find(
        finder.usual_cases(options.nminus1_cases is not None, findings) if cases is None else cases, findings
    )
    note_lost_grids(outages, circuit, fleet, finder.load, findings)
    _note_links(links, controls, options, outages, findings)
    gates = after_outages(gates, outages, findings)
    outages = without_loop_flows(outages, gates, bare, levers)
    findings.raise_any()
    network = replace(bare, injection=bare.injection.copy())
    for node, mw in (end for ends in links.values() for end in ends):
        network.injection[node] += mw
    grid = Grid(
        network,
        circuit,
        ratings,
        with_units_off(fleet, off) if off else fleet,
        levers,
        plant_nodes,
        outages,
        links,
        loads,
        gates,
    )
    zones = build_zones(grid, options, clock, cache or FactorCache())
    # With couplers the scratch copy's flows are not the net's. The flows of the result are still compared.
    if not circuit.is_coupler.any():
        flows = np.empty(len(bare.start))
        for zone in zones:
            injection = (bare.injection + bare.slack_injection)[zone.nodes]
            own = zone.problem.network.factors.flows(injection, bare.shift[zone.branches])
            flows[zone.branches] = own[: len(zone.branches)]
        require_same_flows(bare, flows, scratch)
    return GridModel(
        network, circuit, ratings, fleet, zones, outages, list(plants), unserved(net, bare, findings), schedule
    )


def _fleet(
    net: Net, network: DcNetwork, rows: dict[str, np.ndarray], options: Options, findings: Findings
) -> tuple[Fleet, dict[str, pd.Series] | None]:
    fleet = read_units(net, network, rows, options.step_minutes, findings)
    if options.objective != "redispatch":
        costs = read_costs(net, fleet.keys, fleet.dispatchable, findings)
        return fleet._replace(units=replace(fleet.units, **costs._asdict())), None
    schedule = read_schedule(net, findings)
    units = with_redispatch_costs(net, fleet.keys, fleet.units, fleet.dispatchable, schedule, findings)
    return fleet._replace(units=units), schedule


def _require_operation(network: DcNetwork, links: Collection[int], controls: list[Key], findings: Findings) -> None:
    live = {"dcline": links, "trafo": network.index[network.element == "trafo"]}
    for name, indices in live.items():
        idle = [index for table, index in controls if table == name and index not in indices]
        findings.add_rows(idle, "is not in operation, so it cannot be controlled", option("controls"), name)


def _require_units(network: DcNetwork, circuit: Circuit, fleet: Fleet, findings: Findings) -> None:
    for island in np.setdiff1d(circuit.island, circuit.island[fleet.nodes])[:1].tolist():
        buses = network.node_of_bus.index[network.node_of_bus.isin(np.flatnonzero(circuit.island == island))]
        findings.add_rows(buses, "this island has no unit to balance it", "bus")
    findings.raise_any()


def _note_links(
    links: Collection[int], controls: list[Key], options: Options, outages: list[Outage], findings: Findings
) -> None:
    lost = {key for outage in outages if not outage.skipped for key in outage.lost} if links else set()
    fixed = [index for index in links if ("dcline", index) not in controls]
    advice = "" if frees_all(options.controls) else Message("; ", Setting("controls"), " would free it")
    findings.assume("dcline", fixed, Message("held at p_mw at no cost", advice))
    never = Message("never lost; ", Setting("nminus1_cases", "extended"), " would secure that")
    findings.assume("dcline", [index for index in links if ("dcline", index) not in lost], never)
