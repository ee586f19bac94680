"""What an outage takes from a circuit, and which openings stand for that in the flows.

A part that is cut off stays attached by one of its lost branches. With its injections gone, that branch carries
nothing, and the circuit stays connected, so the intact factors still serve.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.network.topology import Circuit, components


class Split(NamedTuple):
    """Coupled nodes that an outage parts from the rest of their busbar. It counts as a further branch, which trips."""

    nodes: tuple[int, ...]
    branches: tuple[int, ...]  # that go with them
    signs: tuple[float, ...]  # +1 where the branch starts at these nodes, -1 where it ends there


class Damage(NamedTuple):
    tripped: tuple[int, ...] = ()  # branches that open
    splits: tuple[Split, ...] = ()
    dead: tuple[int, ...] = ()  # branches that carry nothing
    cut_off: tuple[int, ...] = ()  # nodes outside the main part, the lost ones included
    stranded: tuple[int, ...] = ()  # those among them that are whole, and only have no path left
    share: float = 1.0  # of the tripped branch: one of several parallel circuits is less than all


@dataclass(frozen=True, eq=False)
class DamageFinder:
    """An island's main part has the most `capacity` left.

    On a tie it has the most `buses`, then the most `load`, and then the lowest `label`. All four are by node.
    """

    circuit: Circuit
    capacity: Floats
    buses: Ints
    load: Floats
    label: Floats

    def of(self, branches: Collection[int], nodes: Collection[int] = (), capacity: Floats | None = None) -> Damage:
        """The loss of these branches and nodes. `capacity` is what is left, if units are lost too."""
        circuit = self.circuit
        if len(branches) <= 1 and not nodes and capacity is None:
            return self._of_branch(*branches) if branches else Damage()
        is_lost = np.zeros(circuit.node_count, dtype=bool)
        is_lost[list(nodes)] = True
        lost = is_lost[circuit.start] | is_lost[circuit.end]
        lost[list(branches)] = True
        part = components(circuit.node_count, circuit.start[~lost], circuit.end[~lost])
        outside = ~np.isin(part, self._main_parts(part, is_lost, self.capacity if capacity is None else capacity))
        outside |= is_lost
        tripped, splits = self._openings(lost, is_lost, part)
        dead, cut_off, stranded = (
            tuple(np.flatnonzero(mask).tolist())
            for mask in (lost | outside[circuit.start], outside, outside & ~is_lost)
        )
        return Damage(tripped, splits, dead, cut_off, stranded)

    def _of_branch(self, branch: int) -> Damage:
        order, first, last = self.circuit.bridges
        if first[branch] == last[branch]:
            return Damage(tripped=(branch,), dead=(branch,))
        behind = order[first[branch] : last[branch]]
        if self.capacity[behind].sum() >= 0.499 * self._island_capacity[self.circuit.island[behind[0]]]:
            return self.of([branch], capacity=self.capacity)  # The main part may lie behind the bridge.
        nodes = tuple(behind.tolist())
        dead = {branch, *(each for node in nodes for each in self._starting_at[node])}
        return Damage(dead=tuple(dead), cut_off=nodes, stranded=nodes)

    @cached_property
    def _starting_at(self) -> list[list[int]]:
        branches: list[list[int]] = [[] for _ in range(self.circuit.node_count)]
        for branch, node in enumerate(self.circuit.start.tolist()):
            branches[node].append(branch)
        return branches

    @cached_property
    def _island_capacity(self) -> Floats:
        return np.bincount(self.circuit.island, self.capacity).astype(float)

    def _main_parts(self, part: Ints, is_lost: Bools, capacity: Floats) -> Ints:
        first = np.unique(part, return_index=True)[1]
        island = self.circuit.island[first]

        def most(amounts: Floats | Ints) -> Floats:
            return -np.bincount(part, amounts * ~is_lost).astype(float).round(6)

        lowest_label = np.full(len(first), np.inf)
        np.minimum.at(lowest_label, part, self.label)
        order = np.lexsort((lowest_label, most(self.load), most(self.buses), most(capacity), island))
        return order[np.unique(island[order], return_index=True)[1]]

    def _openings(self, lost: Bools, is_lost: Bools, part: Ints) -> tuple[tuple[int, ...], tuple[Split, ...]]:
        circuit = self.circuit
        # Lost branches count as ending at their busbar's anchor, so that a split moves live branches only.
        anchor, parts, splits = np.arange(circuit.node_count), DisjointSet(range(part.max() + 1)), []
        kept = circuit.is_coupler & ~lost
        struck = np.unique(circuit.busbar[circuit.start[circuit.is_coupler & lost]])
        piece = components(circuit.node_count, circuit.start[kept], circuit.end[kept]) if len(struck) else anchor
        for busbar in struck.tolist():
            nodes = np.flatnonzero(circuit.busbar == busbar)
            anchor[nodes] = root = nodes[is_lost[nodes].argmin()]
            for label in np.setdiff1d(piece[nodes], piece[root]).tolist():
                inside = piece == label
                if not parts.merge(part[root], part[inside.argmax()]):
                    signs = (inside[circuit.start] * 1.0 - inside[circuit.end]) * ~(lost | circuit.is_coupler)
                    columns = np.flatnonzero(inside), np.flatnonzero(signs), signs[signs != 0]
                    splits.append(Split(*(tuple(column.tolist()) for column in columns)))
        branches = np.flatnonzero(lost & ~circuit.is_coupler).tolist()
        ends = part[anchor[circuit.start[branches]]].tolist(), part[anchor[circuit.end[branches]]].tolist()
        return tuple(branch for branch, *pair in zip(branches, *ends, strict=True) if not parts.merge(*pair)), (
            *splits,
        )
