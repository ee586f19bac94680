"""Where the uncertain values can lie, and how far a point can move within that."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog
from scipy.sparse import csc_matrix

from pp_wdro.arrays import Bools, Floats, row_dots
from pp_wdro.errors import InputError, SolverError

DUAL_NORM = {1.0: np.inf, 2.0: 2.0, np.inf: 1.0}
# MW by which a point may stick out and still count as inside.
INSIDE_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The support {ξ : A ξ ≤ b}, with a column of `A` for each column of the samples."""

    A: ArrayLike
    b: ArrayLike


@dataclass(frozen=True, eq=False)
class Support:
    """low ≤ ξ ≤ high and rows ξ ≤ limits, with the norm that measures transport. The box is tight around the rows."""

    low: Floats
    high: Floats
    rows: Floats
    limits: Floats
    norm: float = 2.0

    @classmethod
    def box(cls, low: Floats, high: Floats, norm: float = 2.0) -> Support:
        return cls(low, high, np.zeros((0, len(low))), np.zeros(0), norm)

    @classmethod
    def polyhedron(cls, rows: Floats, limits: Floats, norm: float = 2.0) -> Support:
        width = rows.shape[1]
        if linprog(np.zeros(width), A_ub=rows, b_ub=limits, bounds=(None, None)).status == 2:
            raise InputError("support: the polyhedron is empty")
        loose = cls(np.full(width, -np.inf), np.full(width, np.inf), rows, limits, norm)
        axes = np.eye(width)
        slanted = np.count_nonzero(rows, axis=1) > 1
        scale = np.linalg.norm(rows[slanted], axis=1)
        return cls(-loose.edge(-axes), loose.edge(axes), rows[slanted] / scale[:, None], limits[slanted] / scale, norm)

    def capped(self, caps: Floats) -> Support:
        """A support of min(ξ, caps). Lowering a value can break only a row with a negative entry for it."""
        kept = (self.rows[:, caps < self.high] >= 0).all(axis=1)
        low, high = np.minimum(self.low, caps), np.minimum(self.high, caps)
        return Support(low, high, self.rows[kept], self.limits[kept], self.norm)

    def inequalities(self) -> tuple[Floats, Floats]:
        """(A, b) with A ξ ≤ b, finite bounds included."""
        axes = np.eye(len(self.low))
        rows, limits = np.vstack([axes, -axes, self.rows]), np.concatenate([self.high, -self.low, self.limits])
        return rows[np.isfinite(limits)], limits[np.isfinite(limits)]

    def contains(self, points: Floats) -> Bools:
        in_box = (points >= self.low - INSIDE_TOLERANCE) & (points <= self.high + INSIDE_TOLERANCE)
        return in_box.all(axis=1) & ~self._breaks_rows(points)

    def dual_norms(self, directions: Floats) -> Floats:
        return np.linalg.norm(directions, DUAL_NORM[self.norm], axis=-1)

    def box_edge(self, directions: Floats) -> Floats:
        """max vᵀξ over the box alone, for each row v."""
        return row_dots(directions, np.where(directions > 0, self.high, np.where(directions < 0, self.low, 0.0)))

    def edge(self, directions: Floats) -> Floats:
        """max vᵀξ over the support, for each row v."""
        if not len(self.rows):
            return self.box_edge(directions)
        bounds = np.column_stack([self.low, self.high])
        optima = [linprog(-v, A_ub=self.rows, b_ub=self.limits, bounds=bounds) for v in directions]
        return np.array([-optimum.fun if optimum.status == 0 else np.inf for optimum in optima])

    def farthest(self, directions: Floats, starts: Floats, radii: Floats) -> Floats:
        """Row by row, the point that maximises vᵀξ within the radius of the start."""
        gains, room = np.abs(directions), self._room(directions, starts)
        points = starts + np.sign(directions) * _longest_steps(gains, room, radii, self.norm)
        for row in np.flatnonzero(self._breaks_rows(points)):
            points[row] = starts[row] + self._conic_step(directions[row], starts[row], radius=radii[row])[:-1]
        return points

    def distances(self, directions: Floats, starts: Floats, levels: Floats) -> Floats:
        """Row by row, the distance from the start to {ξ : vᵀξ > level} within the support.

        It is infinite where the support has no such point, and minus the distance to the plane for a start beyond it.
        """
        gaps = levels - row_dots(directions, starts)
        with np.errstate(divide="ignore", invalid="ignore"):
            distances = np.where(self.box_edge(directions) > levels, gaps / self.dual_norms(directions), np.inf)
        distances[(gaps < 0) & (distances > 0)] = -np.inf
        ahead = np.flatnonzero((gaps > 0) & np.isfinite(distances))
        directions, starts, gaps = directions[ahead], starts[ahead], gaps[ahead]
        steps = _shortest_steps(np.abs(directions), self._room(directions, starts), gaps, self.norm)
        distances[ahead] = np.linalg.norm(steps, self.norm, axis=1)
        for row in np.flatnonzero(self._breaks_rows(starts + np.sign(directions) * steps)):
            distances[ahead[row]] = self._conic_step(directions[row], starts[row], gap=gaps[row])[-1]
        return distances

    def _room(self, directions: Floats, starts: Floats) -> Floats:
        room = np.where(directions > 0, self.high - starts, starts - self.low)
        return np.where(directions == 0, 0.0, np.maximum(room, 0.0))

    def _breaks_rows(self, points: Floats) -> Bools:
        return np.any(points @ self.rows.T > self.limits + INSIDE_TOLERANCE, axis=1)

    def _conic_step(self, v: Floats, start: Floats, radius: float | None = None, gap: float = 0.0) -> Floats:
        """(step, its length): the most gain within `radius`, or else the shortest step that gains `gap`."""
        width = len(v)
        rows, limits = self.inequalities()
        scale = np.linalg.norm(v)
        # Variables: the step, a bound on each entry's size, and the length.
        step, sizes, length = np.split(np.eye(2 * width + 1), [width, 2 * width])
        gain = (v / scale) @ step
        goal, level, cost = (-gain, -gap / scale, length[0]) if radius is None else (length[0], radius, -gain)
        within = sizes.sum(axis=0, keepdims=True) - length if self.norm == 1 else sizes - length
        linear = np.vstack([rows @ step, goal, step - sizes, -step - sizes, within])
        matrix = np.vstack([linear, -length, -step]) if self.norm == 2 else linear
        rhs = np.zeros(len(matrix))
        rhs[: len(rows) + 1] = [*np.maximum(limits - rows @ start, 0.0), level]
        cones: list[Any] = [clarabel.NonnegativeConeT(len(linear))]
        if self.norm == 2:
            cones.append(clarabel.SecondOrderConeT(width + 1))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        no_quadratic = csc_matrix((len(cost), len(cost)))
        solution = clarabel.DefaultSolver(no_quadratic, cost, csc_matrix(matrix), rhs, cones, settings).solve()
        if str(solution.status).endswith("Solved"):
            return np.array([*solution.x[:width], solution.x[-1]])
        if radius is None and (str(solution.status).endswith("PrimalInfeasible") or self._at_edge(v, start, gap)):
            return np.full(width + 1, np.inf)
        raise SolverError(f"A distance within the polyhedral support could not be computed: {solution.status}.")

    def _at_edge(self, v: Floats, start: Floats, gap: float) -> bool:
        return bool(v @ start + gap >= self.edge(v[None])[0] - INSIDE_TOLERANCE * np.linalg.norm(v))


def _longest_steps(gains: Floats, room: Floats, radii: Floats, norm: float) -> Floats:
    """0 ≤ step ≤ room with ‖step‖ ≤ radius and the largest gainsᵀstep."""
    if norm == np.inf:
        return np.minimum(room, radii[:, None])
    if norm == 1:
        return _fill_best_first(gains, room, radii)
    return np.sqrt(_fill_evenly(gains**2, room**2, radii**2))


def _shortest_steps(gains: Floats, room: Floats, gaps: Floats, norm: float) -> Floats:
    """0 ≤ step ≤ room with gainsᵀstep = gap and the least norm."""
    gain_room = gains * room
    if norm == 1:
        gained = _fill_best_first(gains, gain_room, gaps)
    else:
        gained = _fill_evenly(gains**2 if norm == 2 else gains, gain_room, gaps)
    return np.divide(gained, gains, out=np.zeros_like(gained), where=gains > 0)


def _fill_best_first(ranks: Floats, room: Floats, totals: Floats) -> Floats:
    order = np.argsort(-ranks, axis=1)
    ordered = np.minimum(np.take_along_axis(room, order, axis=1), totals[:, None])
    filled = np.empty_like(room)
    np.put_along_axis(filled, order, np.clip(totals[:, None] - (ordered.cumsum(axis=1) - ordered), 0, ordered), axis=1)
    return filled


def _fill_evenly(rates: Floats, room: Floats, totals: Floats) -> Floats:
    """min(μ rates, room), with the μ of each row that reaches its total, or else all the room."""
    full = (room <= 0) | (rates <= 0)
    room = np.where(rates > 0, room, 0.0)
    while True:
        free_rate = np.where(full, 0.0, rates).sum(axis=1)
        left = np.maximum(totals - np.where(full, room, 0.0).sum(axis=1), 0.0)
        filled = rates * (left / np.where(free_rate > 0, free_rate, 1.0))[:, None]
        overflowing = (filled > room) & ~full
        if not overflowing.any():
            return np.where(full, room, filled)
        full |= overflowing
