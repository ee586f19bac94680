"""Places for the nodes of a graph, such that distances on paper follow distances along the edges."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from pp_wdro.base.arrays import Floats, Ints

_PIVOTS = 80
_ROUNDS = 120
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def layout(known: Floats, edges: Ints, ties: Ints) -> Floats:
    """Complete `known`, which is NaN where a node has no place.

    If most have none, all are placed afresh, and nodes joined by `ties` then share one place.
    """
    if is_usable(known):
        return _complete(_graph(np.vstack([edges, ties]), len(known)), known)
    count, fused = connected_components(_graph(ties, len(known)), directed=False)
    graph = _graph(fused[edges], count)
    labels = connected_components(graph, directed=False)[1]
    groups = sorted((np.flatnonzero(labels == label) for label in np.unique(labels)), key=len, reverse=True)
    places = np.empty((count, 2))
    places[np.concatenate(groups)] = _side_by_side([_stress_layout(graph[nodes][:, nodes]) for nodes in groups])
    return places[fused]


def is_usable(known: Floats) -> bool:
    """Most nodes have a place, and not all the same one."""
    placed = np.isfinite(known).all(axis=1)
    return bool(2 * placed.sum() > len(known) and np.ptp(known[placed], axis=0).any())


def _graph(edges: Ints, count: int) -> csr_array:
    edges = edges[edges[:, 0] != edges[:, 1]]
    one_way = coo_array((np.ones(len(edges)), edges.T.astype(np.int32)), shape=(count, count))
    return csr_array((one_way + one_way.T) > 0, dtype=float)


def _complete(graph: csr_array, known: Floats) -> Floats:
    """Put each missing node beside its placed neighbours, and islands with none below the rest."""
    places = known.copy()
    placed = np.isfinite(places.sum(axis=1))
    low, step = places[placed].min(axis=0), 0.03 * np.ptp(places[placed], axis=0).max()
    strays = 0
    while not placed.all():
        neighbours = graph @ placed.astype(float)
        if len(new := np.flatnonzero(~placed & (neighbours > 0))):
            centres = (graph @ np.where(placed[:, None], places, 0.0))[new] / neighbours[new, None]
            places[new] = centres + step * np.column_stack([np.cos(new * _GOLDEN_ANGLE), np.sin(new * _GOLDEN_ANGLE)])
        else:
            new = np.flatnonzero(~placed)[:1]
            places[new] = low + step * np.array([strays % 32, -2 - strays // 32])
            strays += 1
        placed[new] = True
    return places


def _stress_layout(graph: csr_array) -> Floats:
    """Minimise Σ w (‖xᵢ − xⱼ‖ − dᵢⱼ)² with w = 1/d², over near pairs and a few pivots that stand for the far ones.

    The work grows with nodes × pivots, where a spring layout's grows with the square of the nodes.
    """
    count = graph.shape[0]
    if count <= 2:
        return np.column_stack([np.arange(count), np.zeros(count)])
    pivots, hops = _pivots(graph)
    near = coo_array(graph @ graph + graph)
    near_hops = np.where(graph[near.row, near.col] > 0, 1.0, 2.0)
    region = np.bincount(hops.argmin(axis=0), minlength=len(pivots))
    pivot, far = np.nonzero(hops > 2)
    node, other = np.append(near.row, far), np.append(near.col, pivots[pivot])
    length = np.append(near_hops, hops[pivot, far])
    weight = np.append(near.row != near.col, region[pivot]) / length**2
    mean = csr_array((weight / np.bincount(node, weight)[node], (node, np.arange(len(node)))))

    # Points are complex numbers here. The jitter parts leaves of one node, which start on the same spot.
    start = _classical_scaling(hops) @ [1, 1j]
    start *= length.sum() / np.abs(start[node] - start[other]).sum()
    points = start + 0.1 * np.exp(1j * _GOLDEN_ANGLE * np.arange(count))
    for _ in range(_ROUNDS):
        anchor = points[other]
        apart = points[node] - anchor
        points = 0.1 * points + 0.9 * (mean @ (anchor + apart * (length / np.maximum(np.abs(apart), 1e-9))))
    return np.column_stack([points.real, points.imag])


def _pivots(graph: csr_array) -> tuple[Ints, Floats]:
    """Nodes that lie far from each other, and the hops from each of them to every node."""
    pivots = [int(breadth_first_order(graph, 0, return_predecessors=False)[-1])]
    hops = [dijkstra(graph, indices=pivots[0])]
    nearest = hops[0]
    for _ in range(min(_PIVOTS, graph.shape[0]) - 1):
        pivots.append(int(nearest.argmax()))
        hops.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.array(hops)


def _classical_scaling(hops: Floats) -> Floats:
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    return centred.T @ np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1]


def _side_by_side(parts: list[Floats]) -> Floats:
    """Islands in rows, the largest first."""
    sizes = np.array([np.ptp(part, axis=0) + 1.5 for part in parts])
    width = max(sizes[:, 0].max(), 1.3 * np.sqrt(sizes.prod(axis=1).sum()))
    moved, x, top, height = [], 0.0, 0.0, 0.0
    for part, size in zip(parts, sizes, strict=True):
        if x + size[0] > width:
            x, top, height = 0.0, top - height, 0.0
        moved.append(part + np.array([x - part[:, 0].min(), top - part[:, 1].max()]))
        x, height = x + size[0], max(height, size[1])
    return np.vstack(moved)
