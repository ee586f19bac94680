"""Maximise many linear functions over one bounded polytope, which falls apart into independent groups of columns."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import HalfspaceIntersection, QhullError

from pp_wdro.base.arrays import Floats, Ints, blocks
from pp_wdro.errors import SolverError
from pp_wdro.lp.model import Optimum, SolverModel
from pp_wdro.lp.program import new_model

_MOST_DIMENSIONS_FOR_VERTICES = 7
_MOST_ROWS_FOR_VERTICES = 30


class Polytope:
    """low ≤ ξ ≤ high and lower ≤ rows ξ ≤ upper."""

    def __init__(self, low: Floats, high: Floats, rows: Floats, lower: Floats, upper: Floats) -> None:
        self._low, self._high = low, high
        # A column that cannot vary, as under a cap of 0, would make its whole group too flat to list its vertices.
        fixed = high <= low
        offsets, rows = rows[:, fixed] @ low[fixed], np.where(fixed, 0.0, rows)
        lower, upper = lower - offsets, upper - offsets
        rows[np.abs(rows).sum(axis=1) < 1e-11] = 0.0
        touches = (rows != 0).astype(float)
        _, labels = connected_components(csr_array(touches.T @ touches), directed=False)
        self._free = ~touches.any(axis=0)
        self._groups: list[tuple[Ints, _Vertices | _Program]] = []
        for label in np.unique(labels[~self._free]):
            columns = np.flatnonzero(labels == label)
            own = touches[:, columns].any(axis=1)
            group = low[columns], high[columns], rows[own][:, columns], lower[own], upper[own]
            self._groups.append((columns, _Vertices.of(*group) or _Program(*group)))
        self.bound_is_exact = all(isinstance(group, _Vertices) for _, group in self._groups)

    def box_bound(self, directions: Floats) -> Floats:
        return _box_bound(directions, self._low, self._high)

    def bound(self, directions: Floats) -> Floats:
        total = _box_bound(directions[:, self._free], self._low[self._free], self._high[self._free])
        for columns, group in self._groups:
            total += group.bound(directions[:, columns])
        return total

    def argmax(self, directions: Floats) -> Floats:
        points = np.where(directions > 0, self._high, self._low)
        for columns, group in self._groups:
            points[:, columns] = group.argmax(directions[:, columns])
        return points


def _box_bound(directions: Floats, low: Floats, high: Floats) -> Floats:
    return directions @ ((low + high) / 2) + np.abs(directions) @ ((high - low) / 2)


def _solved(program: SolverModel) -> Optimum:
    if (optimum := program.solve()) is None:
        raise SolverError("The uncertainty set is numerically empty.")
    return optimum


class _Vertices:
    def __init__(self, vertices: Floats) -> None:
        self._vertices = vertices

    @classmethod
    def of(cls, low: Floats, high: Floats, rows: Floats, lower: Floats, upper: Floats) -> _Vertices | None:
        """None if the vertices are too many, or the polytope too flat to list them reliably."""
        width = len(low)
        if width > _MOST_DIMENSIONS_FOR_VERTICES or len(rows) > _MOST_ROWS_FOR_VERTICES:
            return None
        if width == 1:
            ends = np.sort(np.array([lower, upper]) / rows[:, 0], axis=0)
            return cls(np.clip([[ends[0].max()], [ends[1].min()]], low, high))
        axes = np.eye(width)
        normals, levels = np.vstack([axes, -axes, rows, -rows]), np.concatenate([high, -low, upper, -lower])
        normals, levels = normals[np.isfinite(levels)], levels[np.isfinite(levels)]
        largest_ball = new_model(np.append(np.zeros(width), -1.0), np.append(low, -1.0), np.append(high, np.inf))
        largest_ball.add_rows(csr_array(np.column_stack([normals, np.linalg.norm(normals, axis=1)])), levels)
        ball = _solved(largest_ball).values
        if ball[-1] <= 1e-5 * np.max(high - low) + 1e-9:
            return None
        try:
            return cls(HalfspaceIntersection(np.column_stack([normals, -levels]), ball[:-1]).intersections)
        except QhullError:
            return None

    def bound(self, directions: Floats) -> Floats:
        values = np.empty(len(directions))
        for block in blocks(len(directions), len(self._vertices)):
            values[block] = (self._vertices @ directions[block].T).max(axis=0)
        return values

    def argmax(self, directions: Floats) -> Floats:
        best = np.empty(len(directions), dtype=int)
        for block in blocks(len(directions), len(self._vertices)):
            best[block] = (directions[block] @ self._vertices.T).argmax(axis=1)
        return self._vertices[best]


class _Program:
    """One warm linear program for each direction, and two boxes around the polytope for quick bounds."""

    def __init__(self, low: Floats, high: Floats, rows: Floats, lower: Floats, upper: Floats) -> None:
        self._shape = low, high, rows, lower, upper
        self._program: SolverModel | None = None
        # The slab normals of one partition are orthonormal; completed, they span a second, rotated box.
        frame = rows[np.isfinite(lower)]
        if not np.allclose(frame @ frame.T, np.eye(len(frame))):
            frame = frame[:0]
        self._frame = np.vstack([frame, null_space(frame).T]) if len(frame) else np.eye(len(low))
        self._frame_low = (self.argmax(-self._frame) * self._frame).sum(axis=1)
        self._frame_high = (self.argmax(self._frame) * self._frame).sum(axis=1)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_program": None}

    def bound(self, directions: Floats) -> Floats:
        rotated = _box_bound(directions @ self._frame.T, self._frame_low, self._frame_high)
        return np.minimum(_box_bound(directions, *self._shape[:2]), rotated)

    def argmax(self, directions: Floats) -> Floats:
        low, high, rows, lower, upper = self._shape
        if self._program is None:
            self._program = new_model(np.zeros(len(low) + len(rows)), np.append(low, lower), np.append(high, upper))
            self._program.add_rows(csr_array(np.hstack([rows, -np.eye(len(rows))])), np.zeros(len(rows)), equal=True)
        columns = np.arange(len(low))
        points = np.empty(directions.shape)
        for row, direction in enumerate(directions):
            # Large costs make the solver's absolute tolerance on them negligible.
            self._program.set_costs(columns, direction * (-1e3 / max(np.abs(direction).max(), 1e-300)))
            points[row] = _solved(self._program).values[: len(low)]
        return points
