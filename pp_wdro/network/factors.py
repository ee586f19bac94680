"""Islands, their power transfer distribution factors, and their bridges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.arrays import Bools, Floats, Ints
from pp_wdro.clock import Clock
from pp_wdro.machine import require_memory
from pp_wdro.network.flow_factors import FlowFactors
from pp_wdro.network.topology import Topology, bridges, components


@dataclass(frozen=True, eq=False)
class IslandFactors:
    """`nodes` and `branches` number the whole network; everything else is numbered within the island."""

    nodes: Ints
    branches: Ints
    start: Ints
    end: Ints
    factors: FlowFactors
    is_bridge: Bools
    slack: int

    def flows(self, network: Topology, injection: Floats) -> Floats:
        """The flows of an injection at each node of the network, phase shifts included."""
        shifted = (network.susceptance * network.shift)[self.branches]
        count = len(self.nodes)
        equivalent = np.bincount(self.start, shifted, count) - np.bincount(self.end, shifted, count)
        return self.factors.flows(injection[self.nodes] + equivalent) - shifted

    def parts_without(self, branches: list[int]) -> Ints:
        """A label for each node's part of the island, once these branches are gone."""
        return components(len(self.nodes), np.delete(self.start, branches), np.delete(self.end, branches))


class Factors:
    """The factors of every island. They depend on nothing but topology, reactances and the place of the slacks."""

    def __init__(self, network: Topology, clock: Clock) -> None:
        self._source = _topology(network)
        self.island_of_node = components(len(network.injection), network.start, network.end)
        self.island_of_branch = self.island_of_node[network.start]
        count = self.island_of_node.max() + 1
        entries = np.bincount(self.island_of_node, minlength=count) @ np.bincount(
            self.island_of_branch, minlength=count
        )
        what = f"The flow factors of {len(network.start):,} branches and {len(network.injection):,} buses"
        require_memory(1.5 * 8 * float(entries), what, "Reduce the net, or use a machine with more memory.")
        # Each node's and branch's number within its island.
        self.local_node, self.local_branch = np.empty_like(self.island_of_node), np.empty_like(self.island_of_branch)
        self.islands = [self._island(network, number, clock) for number in range(count)]

    def fits(self, network: Topology) -> bool:
        return all(np.array_equal(old, new) for old, new in zip(self._source, _topology(network), strict=True))

    def flows(self, network: Topology, injection: Floats) -> Floats:
        flows = np.empty(len(network.start))
        for island in self.islands:
            flows[island.branches] = island.flows(network, injection)
        return flows

    def _island(self, network: Topology, number: int, clock: Clock) -> IslandFactors:
        nodes, branches = np.flatnonzero(self.island_of_node == number), np.flatnonzero(self.island_of_branch == number)
        self.local_node[nodes], self.local_branch[branches] = np.arange(len(nodes)), np.arange(len(branches))
        start, end = self.local_node[network.start[branches]], self.local_node[network.end[branches]]
        slack = self.local_node[network.slack_nodes[self.island_of_node[network.slack_nodes] == number][0]]
        factors = FlowFactors(len(nodes), start, end, network.susceptance[branches], slack, clock)
        return IslandFactors(nodes, branches, start, end, factors, bridges(len(nodes), start, end), slack)


class FactorCache:
    """Keeps the last factors, for runs that dispatch one grid many times."""

    def __init__(self) -> None:
        self._factors: Factors | None = None

    def of(self, network: Topology, clock: Clock) -> Factors:
        if self._factors is None or not self._factors.fits(network):
            self._factors = None  # Frees the old ones first.
            self._factors = Factors(network, clock)
        return self._factors


def _topology(network: Topology) -> tuple[np.ndarray, ...]:
    return network.start, network.end, network.susceptance, network.slack_nodes, np.array(len(network.injection))
