"""The shadow of an uncertainty set on one or two of its columns."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Floats, row_dots
from pp_wdro.uncertainty.sets import UncertaintySet

# As a share of the outline's size: far below one pixel.
_TOLERANCE = 1e-5


def _farthest(chosen: UncertaintySet, columns: list[int], directions: Floats) -> Floats:
    lifted = np.zeros((len(directions), len(chosen.support.low)))
    lifted[:, columns] = directions
    return chosen.argmax(lifted)[:, columns]


def interval(chosen: UncertaintySet, column: int) -> Floats:
    return _farthest(chosen, [column], np.array([[-1.0], [1.0]]))[:, 0]


def outline(chosen: UncertaintySet, columns: list[int]) -> Floats:
    """The corners of the projection's convex hull, anticlockwise.

    Each edge is pushed out along its normal until the set reaches no farther, which finds every corner of a polytope.
    """
    points = _farthest(chosen, columns, np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]]))
    slack = _TOLERANCE * np.ptp(points, axis=0) + 1e-9 * (1 + np.abs(points).max())
    unsettled = np.ones(len(points), dtype=bool)
    while unsettled.any():
        along = np.roll(points, -1, axis=0) - points
        edges = np.flatnonzero(unsettled & along.any(axis=1))
        if not len(edges):
            break
        normals = np.column_stack([along[edges, 1], -along[edges, 0]])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        found = _farthest(chosen, columns, normals)
        beyond = row_dots(normals, found - points[edges]) > np.abs(normals) @ slack
        split = edges[beyond]
        unsettled = np.insert(np.isin(np.arange(len(points)), split), split + 1, True)
        points = np.insert(points, split + 1, found[beyond], axis=0)
    distinct = (points != np.roll(points, 1, axis=0)).any(axis=1)
    return points[distinct] if distinct.any() else points[:1]
