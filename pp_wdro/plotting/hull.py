"""Which points lie in the convex hull of a set."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from pp_wdro.base.arrays import Bools, Floats, row_dots
from pp_wdro.uncertainty.sets import UncertaintySet

_TOLERANCE_MW = 1e-4
_MOST_ROUNDS = 300


def in_hull(chosen: UncertaintySet, points: Floats) -> Bools:
    """Wolfe's nearest-point method: gather extreme points until they enclose a point, or a plane parts it from the set.

    A point that is still undecided at the end counts as outside.
    """
    inside = chosen.contains(points)
    rows = np.flatnonzero(~inside)
    # All relative to each point: the extreme points in use, and the way to the point from their hull.
    corners = {row: np.zeros((0, points.shape[1])) for row in rows}
    gaps = points[rows] - chosen.argmax(np.ones((1, points.shape[1])))
    for _ in range(_MOST_ROUNDS):
        if not len(rows):
            break
        found = chosen.argmax(gaps) - points[rows]
        reached = row_dots(gaps, found) >= 0
        rows, gaps = rows[reached], gaps[reached]
        for position, (row, corner) in enumerate(zip(rows, found[reached], strict=True)):
            own = np.vstack([corners[row], corner])
            weights = nnls(np.vstack([own.T, np.ones(len(own))]), np.append(np.zeros(len(corner)), 1.0))[0]
            corners[row], gaps[position] = own[weights > 0], -(weights @ own) / weights.sum()
        enclosed = np.linalg.norm(gaps, axis=1) <= _TOLERANCE_MW
        inside[rows[enclosed]] = True
        rows, gaps = rows[~enclosed], gaps[~enclosed]
    return inside
