"""Nodes and branches: their islands, and their bridges."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from pp_wdro.base.arrays import Bools, Floats, Ints


def components(count: int, start: Ints, end: Ints) -> Ints:
    """A label for each node's connected part."""
    if not len(start):
        return np.arange(count)
    graph = csr_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)


def incidence(count: int, start: Ints, end: Ints) -> csr_array:
    """Branches by nodes."""
    rows = np.tile(np.arange(len(start)), 2)
    return csr_array((np.repeat([1.0, -1.0], len(start)), (rows, np.append(start, end))), shape=(len(start), count))


class Bridges(NamedTuple):
    """Behind bridge k lie the nodes `order[first[k]:last[k]]`. For any other branch, that range is empty."""

    order: Ints
    first: Ints
    last: Ints

    @property
    def mask(self) -> Bools:
        return self.last > self.first


@dataclass(frozen=True, eq=False)
class Circuit:
    """A branch carries susceptance × (angle at start − angle at end) MW. A coupler's susceptance is infinite."""

    node_count: int
    start: Ints
    end: Ints
    susceptance: Floats
    slack_nodes: Ints  # the first in each island is its reference

    @cached_property
    def island(self) -> Ints:
        return components(self.node_count, self.start, self.end)

    @cached_property
    def references(self) -> Ints:
        return self.slack_nodes[np.unique(self.island[self.slack_nodes], return_index=True)[1]]

    @cached_property
    def is_coupler(self) -> Bools:
        return np.isinf(self.susceptance)

    @cached_property
    def busbar(self) -> Ints:
        """A label that coupled nodes share, as they share their angle."""
        return components(self.node_count, self.start[self.is_coupler], self.end[self.is_coupler])

    @cached_property
    def bridges(self) -> Bridges:
        """In a depth-first tree, a branch is a bridge if no other leads from below it to above it."""
        count, roots = self.node_count, self.references
        start, end = np.append(self.start, np.full(len(roots), count)), np.append(self.end, roots)
        graph = csr_array((np.ones(len(start)), (start, end)), shape=(count + 1, count + 1))
        order, parent = depth_first_order(graph, count, directed=False)
        rank = np.empty(count + 1, dtype=int)
        rank[order] = np.arange(count + 1)
        upper, lower = np.minimum(rank[start], rank[end]), np.maximum(rank[start], rank[end])
        above = rank[np.maximum(parent[order], 0)]
        to_parent = np.flatnonzero((above[lower] == upper) & (lower > upper))
        in_tree = np.zeros(len(start), dtype=bool)
        in_tree[to_parent[np.unique(lower[to_parent], return_index=True)[1]]] = True
        highest = np.arange(count + 1)
        np.minimum.at(highest, lower[~in_tree], upper[~in_tree])
        reach, size = highest.tolist(), [1] * (count + 1)
        for node, up in zip(range(count, 0, -1), above[:0:-1].tolist(), strict=True):
            reach[up], size[up] = min(reach[up], reach[node]), size[up] + size[node]
        behind = np.array(size)[lower] * (in_tree & (np.array(reach)[lower] == lower))
        return Bridges(order[1:].astype(int), lower[: -len(roots)] - 1, (lower + behind)[: -len(roots)] - 1)

    def part(self, nodes: Ints) -> tuple[Circuit, Ints]:
        """The circuit of some whole islands, numbered afresh, and its branches' numbers here."""
        if len(nodes) == self.node_count:
            return self, np.arange(len(self.start))
        local = np.full(self.node_count, -1)
        local[nodes] = np.arange(len(nodes))
        branches, slacks = np.flatnonzero(local[self.start] >= 0), local[self.slack_nodes]
        start, end = local[self.start[branches]], local[self.end[branches]]
        return Circuit(len(nodes), start, end, self.susceptance[branches], slacks[slacks >= 0]), branches
