"""Which outages to secure, and how each one changes the flows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_wdro.advice import Message, Setting, option
from pp_wdro.arrays import Bools, Floats, Ints
from pp_wdro.dispatch.problem import States, Units
from pp_wdro.errors import InputError
from pp_wdro.grid.power_flow import DcNetwork
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, flags, numbers, table_of
from pp_wdro.network.factors import Factors, IslandFactors

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
ISLANDING, ONLY_UNIT = "islanding", "only_unit"


@dataclass(frozen=True)
class Outage:
    key: Key
    island: int
    skipped: str | None = None
    units: tuple[int, ...] = ()  # numbered over the whole network
    tripped: tuple[int, ...] = ()  # like `dead`, numbered within the island
    dead: tuple[int, ...] = ()
    share: float = 1.0  # of the tripped branch: one of several parallel circuits is less than all


def listed_outages(net: Net, cases: Any, plants: Sequence[Key], findings: Findings) -> list[Key] | None:
    """The keys in `nminus1_cases`, or None for the default list."""
    if cases is None:
        return None
    if not isinstance(cases, Mapping):
        findings.add('expected a dict such as {"line": {"index": [0, 1]}}', option("nminus1_cases"))
        return []
    keys: list[Key] = []
    for name, entry in cases.items():
        labels = entry.get("index") if isinstance(entry, Mapping) and set(entry) == {"index"} else None
        if name not in (*BRANCH_TABLES, *INJECTION_SIGN):
            tables = ", ".join((*BRANCH_TABLES, *INJECTION_SIGN))
            findings.add(f"outages of {name!r} cannot be modelled; the tables are {tables}", option("nminus1_cases"))
        elif not isinstance(labels, Iterable) or isinstance(labels, str):
            findings.add('expected {"index": [...]}', option("nminus1_cases"), name)
        else:
            known, labels = set(net[name].index), list(labels)
            valid = [isinstance(x, int | float | np.number) and not isinstance(x, bool) and x in known for x in labels]
            unknown = [label for label, is_valid in zip(labels, valid, strict=True) if not is_valid]
            findings.add_rows(unknown, f"the net has no such {name}", option("nminus1_cases"), name)
            own = [(name, int(label)) for label, is_valid in zip(labels, valid, strict=True) if is_valid]
            uncertain = [key[1] for key in own if key in plants]
            findings.add_rows(
                uncertain, "the loss of an uncertain element cannot be modelled", option("nminus1_cases"), name
            )
            keys += own
    return list(dict.fromkeys(keys))


class OutageFinder:
    def __init__(
        self, net: Net, network: DcNetwork, factors: Factors, unit_keys: list[Key], units: Units, dispatchable: Bools
    ) -> None:
        self._net, self._network, self._factors = net, network, factors
        self._units, self._dispatchable = units, dispatchable
        self._unit_of = {key: unit for unit, key in enumerate(unit_keys)}
        self._island_of_unit = factors.island_of_node[units.bus]
        self._dispatchable_count = np.bincount(self._island_of_unit, dispatchable, len(factors.islands))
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
        self._has_bus = np.isin(np.arange(len(network.injection)), network.node_of_bus.to_numpy())

    def find(self, listed: list[Key] | None, findings: Findings) -> list[Outage]:
        if listed is None:
            listed = [*self._branches_of, *(key for key in self._unit_of if self._is_conventional(key))]
            limitless = [key[1] for key in self._unit_of if key[0] == "ext_grid" and not self._is_conventional(key)]
            findings.assume("ext_grid", limitless, "no finite max_p_mw, so its loss is not among the outages")
        idle = [key for key in listed if key not in self._branches_of and key not in self._unit_of]
        for name in dict.fromkeys(name for name, _ in idle):
            findings.assume(name, [key[1] for key in idle if key[0] == name], "not in operation, so it cannot fail")
        return [
            self._unit_outage(key) if key in self._unit_of else self._branch_outage(key)
            for key in listed
            if key in self._branches_of or key in self._unit_of
        ]

    def _is_conventional(self, key: Key) -> bool:
        return key[0] != "load" and (key[0] != "ext_grid" or bool(np.isfinite(self._units.p_max[self._unit_of[key]])))

    def _unit_outage(self, key: Key) -> Outage:
        unit = self._unit_of[key]
        island = int(self._island_of_unit[unit])
        alone = self._dispatchable_count[island] - self._dispatchable[unit] < 1
        return Outage(key, island, ONLY_UNIT if alone else None, (unit,))

    def _branch_outage(self, key: Key) -> Outage:
        rows = self._branches_of[key]
        number = int(self._factors.island_of_branch[rows[0]])
        island, branches = self._factors.islands[number], tuple(self._factors.local_branch[rows].tolist())
        if key in self._circuits:
            return Outage(key, number, tripped=branches, share=1 / self._circuits[key])
        if key[0] == "trafo3w":
            return self._winding_outage(key, number, branches)
        if not island.is_bridge[branches[0]]:
            return Outage(key, number, tripped=branches, dead=branches)
        if self._has_bus[self._network.start[rows[0]]] and self._has_bus[self._network.end[rows[0]]]:
            return Outage(key, number, ISLANDING)
        # It ends at an open switch, so it carries nothing to begin with.
        return Outage(key, number, dead=branches)

    def _winding_outage(self, key: Key, number: int, windings: tuple[int, ...]) -> Outage:
        """A winding that feeds only empty buses, as a tertiary often does, is lost with them and does no harm."""
        island = self._factors.islands[number]
        parts = island.parts_without(list(windings))
        tripped: list[int] = []
        for winding in windings:
            if not island.parts_without([*tripped, winding]).any():
                tripped.append(winding)
        if len(set(parts[self._is_occupied()[island.nodes]])) > 1:
            return Outage(key, number, ISLANDING)
        return Outage(key, number, tripped=tuple(tripped), dead=windings)

    def _is_occupied(self) -> Bools:
        occupied = np.abs(self._network.injection) > 0
        for name in INJECTION_SIGN:
            nodes = self._network.nodes(self._net[name]["bus"])[flags(self._net[name], "in_service", True)]
            occupied[nodes[nodes >= 0]] = True
        return occupied


def island_states(island: IslandFactors, outages: Sequence[Outage], labels: Sequence[int], local_unit: Ints) -> States:
    """The intact state and those of the outages with these numbers."""
    own = [outages[label] for label in labels]
    tripped, dead = _padded([outage.tripped for outage in own]), _padded([outage.dead for outage in own])
    lost = _padded([[local_unit[unit] for unit in outage.units] for outage in own])
    shares = np.array([1.0, *(outage.share for outage in own)])[:, None] * (tripped >= 0)
    tripped = np.maximum(tripped, 0)
    gain = _gains(island, tripped, shares, own) if len(island.branches) else np.zeros((len(lost), 1, 1))
    return States(np.array([-1, *labels]), lost, tripped, gain, dead)


def _padded(sets: Sequence[Sequence[int]]) -> Ints:
    """An empty row for the intact grid, and one for each set."""
    width = max([1, *map(len, sets)])
    return np.array([(*each, *[-1] * (width - len(each))) for each in [(), *sets]])


def _gains(island: IslandFactors, tripped: Ints, shares: Floats, outages: Sequence[Outage]) -> Floats:
    """Transfers t across the tripped branches stand in for their loss: t = share (F + h t), so t = gain F."""
    identity = np.eye(tripped.shape[1])
    system = identity - shares[:, :, None] * island.factors.transfers(tripped[:, :, None], tripped[:, None, :])
    if len(singular := np.flatnonzero(np.abs(np.linalg.det(system)) < 1e-11)):
        fault = "the loss of {} {} leaves a singular DC model: ".format(*outages[singular[0] - 1].key)
        advice = "look for extreme or cancelling reactances, or leave it out of "
        raise InputError(Message(fault, advice, Setting("nminus1_cases")))
    return np.linalg.solve(system, shares[:, :, None] * identity).astype(float)
