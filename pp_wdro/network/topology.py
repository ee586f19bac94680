"""A grid as a graph: its nodes and branches, its islands and its bridges."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pp_wdro.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Topology:
    """A branch carries susceptance × (angle at start − angle at end − shift) MW."""

    start: Ints
    end: Ints
    susceptance: Floats
    shift: Floats
    injection: Floats  # at each node, without the slacks
    slack_nodes: Ints  # an island's first is its reference


def components(count: int, start: Ints, end: Ints) -> Ints:
    graph = csr_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)


def incidence(count: int, start: Ints, end: Ints) -> csr_array:
    rows = np.tile(np.arange(len(start)), 2)
    return csr_array((np.repeat([1.0, -1.0], len(start)), (rows, np.append(start, end))), shape=(len(start), count))


def bridges(count: int, start: Ints, end: Ints) -> Bools:
    pairs = np.minimum(start, end) * count + np.maximum(start, end)
    _, pair, multiplicity = np.unique(pairs, return_inverse=True, return_counts=True)
    graph = nx.Graph(zip(start[start != end].tolist(), end[start != end].tolist(), strict=True))
    cut = [min(edge) * count + max(edge) for edge in nx.bridges(graph)]
    return np.isin(pairs, cut) & (multiplicity[pair] == 1)
