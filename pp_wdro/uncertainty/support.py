"""Where the uncertain values can lie, and how far a point can move within that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from pp_wdro.base.arrays import Bools, Floats, blocks, row_dots
from pp_wdro.errors import option_error
from pp_wdro.uncertainty.detours import ShortestDetour, highest_levels, longest_detours

DUAL_NORM = {1.0: np.inf, 2.0: 2.0, np.inf: 1.0}
# MW by which a point may stick out and still count as inside.
INSIDE_TOLERANCE = 1e-7
# MW within which a plane counts as on the support's edge, which is known only up to rounding.
EDGE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The support {ξ : A ξ ≤ b}, with a column of `A` for each column of the samples."""

    A: ArrayLike
    b: ArrayLike


@dataclass(frozen=True, eq=False)
class Support:
    """low ≤ ξ ≤ high and rows ξ ≤ limits, with the norm that measures transport. The rows have unit length."""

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
        width, scale = rows.shape[1], np.linalg.norm(rows, axis=1)
        scale[scale == 0] = 1.0
        rows, limits = rows / scale[:, None], limits / scale
        if linprog(np.zeros(width), A_ub=rows, b_ub=limits, bounds=(None, None)).status == 2:
            raise option_error("support", "the polyhedron is empty")
        loose = cls(np.full(width, -np.inf), np.full(width, np.inf), rows, limits, norm)
        low, high = -loose.edge(-np.eye(width)), loose.edge(np.eye(width))
        box = cls.box(np.minimum(low, high), np.maximum(low, high), norm)
        cutting = (np.count_nonzero(rows, axis=1) > 1) & (box.box_edge(rows) > limits)
        return cls(box.low, box.high, rows[cutting], limits[cutting], norm)

    def capped(self, caps: Floats) -> Support:
        """A support of min(ξ, caps). Lowering a value can break only a row with a negative entry for it."""
        kept = (self.rows[:, caps < self.high] >= 0).all(axis=1)
        low, high = np.minimum(self.low, caps), np.minimum(self.high, caps)
        return Support(low, high, self.rows[kept], self.limits[kept], self.norm)

    def tied_to(self, columns: Bools) -> tuple[Bools, Support]:
        """These columns with all that rows tie to them, and their support. No move gains from changing the others."""
        touches = self.rows != 0
        while True:
            own = touches[:, columns].any(axis=1)
            tied = columns | touches[own].any(axis=0)
            if (tied == columns).all():
                rows = self.rows[own][:, tied]
                return tied, Support(self.low[tied], self.high[tied], rows, self.limits[own], self.norm)
            columns = tied

    def inequalities(self) -> tuple[Floats, Floats]:
        """(A, b) with A ξ ≤ b, finite bounds included."""
        axes = np.eye(len(self.low))
        rows, limits = np.vstack([axes, -axes, self.rows]), np.concatenate([self.high, -self.low, self.limits])
        return rows[np.isfinite(limits)], limits[np.isfinite(limits)]

    def contains(self, points: Floats) -> Bools:
        in_box = (points >= self.low - INSIDE_TOLERANCE) & (points <= self.high + INSIDE_TOLERANCE)
        return in_box.all(axis=1) & np.all(points @ self.rows.T <= self.limits + INSIDE_TOLERANCE, axis=1)

    def dual_norms(self, directions: Floats) -> Floats:
        return np.linalg.norm(directions, DUAL_NORM[self.norm], axis=-1)

    def box_edge(self, directions: Floats) -> Floats:
        """max vᵀξ over the box alone, for each row v."""
        return row_dots(directions, np.where(directions > 0, self.high, np.where(directions < 0, self.low, 0.0)))

    def edge(self, directions: Floats) -> Floats:
        """max vᵀξ over the support, for each row v."""
        if not len(self.rows):
            return self.box_edge(directions)
        return highest_levels(directions, self.low, self.high, self.rows, self.limits)

    def farthest(self, directions: Floats, starts: Floats, radii: Floats) -> Floats:
        """Row by row, the point that maximises vᵀξ within the radius of the start."""
        gains, room = np.abs(directions), self._room(directions, starts)
        points = starts + np.sign(directions) * _longest_steps(gains, room, radii, self.norm)
        if len(self.rows) and (blocked := self._leaves(starts, points - starts)).any():
            rows, limits = self.inequalities()
            slacks = np.maximum(limits - starts[blocked] @ rows.T, 0.0)
            steps = longest_detours(directions[blocked], rows, slacks, radii[blocked], self.norm)
            points[blocked] = starts[blocked] + steps
        return points

    def distances(self, directions: Floats, starts: Floats, levels: Floats) -> Floats:
        """Row by row, the distance from the start to {ξ : vᵀξ > level} within the support.

        It is infinite where the support has no such point, and minus the distance to the plane for a start beyond it.
        """
        gaps = levels - row_dots(directions, starts)
        norms = self.dual_norms(directions)
        beyond = levels + EDGE_TOLERANCE * norms
        reachable = self.box_edge(directions) > beyond
        if len(self.rows) and reachable.any():
            unique, which = np.unique(directions[reachable], axis=0, return_inverse=True)
            reachable[reachable] = self.edge(unique)[which.ravel()] > beyond[reachable]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            distances = np.where(reachable | (gaps < 0), gaps / norms, np.inf)
        ahead = np.flatnonzero((gaps > 0) & np.isfinite(distances))
        directions, starts, gaps = directions[ahead], starts[ahead], gaps[ahead]
        steps = _shortest_steps(np.abs(directions), self._room(directions, starts), gaps, self.norm)
        lengths = np.linalg.norm(steps, self.norm, axis=1)
        if len(blocked := np.flatnonzero(self._leaves(starts, np.sign(directions) * steps))):
            unique, which = np.unique(directions[blocked], axis=0, return_inverse=True)
            for number, direction in enumerate(unique):
                own = blocked[which.ravel() == number]
                lengths[own] = np.maximum(lengths[own], Ways(self, direction).detours(starts[own], gaps[own]))
        distances[ahead] = lengths
        return distances

    def _room(self, directions: Floats, starts: Floats) -> Floats:
        room = np.where(directions > 0, self.high - starts, starts - self.low)
        return np.where(directions == 0, 0.0, np.maximum(room, 0.0))

    def _leaves(self, starts: Floats, steps: Floats) -> Bools:
        """Whether each step breaks a row. A start that sticks out by rounding may stay as far out."""
        return np.any(steps @ self.rows.T > np.maximum(self.limits - starts @ self.rows.T, 0.0) + 1e-11, axis=-1)


class Ways:
    """The shortest ways within a support to planes with one normal, up to the plane on its `edge`."""

    def __init__(self, support: Support, direction: Floats, edge: float = np.inf) -> None:
        self._support, self._direction = support, direction
        self._gains, self._dual_norm = np.abs(direction), support.dual_norms(direction)
        self._last_level = edge - EDGE_TOLERANCE if len(support.rows) else edge

    def lengths(self, starts: Floats, levels: Floats) -> Floats:
        """Levels by starts. Unlike `Support.distances` it stays finite on the edge, so it is convex in the level."""
        support = self._support
        gaps = np.minimum(levels, self._last_level)[:, None] - starts @ self._direction
        lengths, room = gaps / self._dual_norm, support._room(self._direction, starts)
        # A straight way is open if it is shorter than the room on every axis that it uses.
        clear = 0.0 if len(support.rows) else room[:, self._gains > 0].min(axis=1)
        all_starts, all_levels = np.nonzero((lengths > clear).T)
        for block in blocks(len(all_starts), len(self._gains)):
            level, start = all_levels[block], all_starts[block]
            gains = np.broadcast_to(self._gains, (len(start), len(self._gains)))
            steps = _shortest_steps(gains, room[start], gaps[level, start], support.norm)
            found = np.linalg.norm(steps, support.norm, axis=1)
            if (
                len(support.rows)
                and (blocked := support._leaves(starts[start], np.sign(self._direction) * steps)).any()
            ):
                detours = self.detours(starts[start[blocked]], gaps[level, start][blocked])
                found[blocked] = np.maximum(found[blocked], detours)
            lengths[level, start] = np.maximum(lengths[level, start], found)
        return lengths

    def detours(self, starts: Floats, gaps: Floats) -> Floats:
        """Row by row, the length of the shortest way that gains the gap, from a solver."""
        rows, limits, solver = self._polyhedron
        return solver.lengths(np.maximum(limits - starts @ rows.T, 0.0), gaps)

    @cached_property
    def _polyhedron(self) -> tuple[Floats, Floats, ShortestDetour]:
        rows, limits = self._support.inequalities()
        return rows, limits, ShortestDetour(self._direction, rows, self._support.norm)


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
    # Not cumsum − ordered: its rounding error, divided by a gain that is itself rounding noise, is a long step.
    before = np.zeros_like(ordered)
    np.cumsum(ordered[:, :-1], axis=1, out=before[:, 1:])
    filled = np.empty_like(room)
    np.put_along_axis(filled, order, np.clip(totals[:, None] - before, 0, ordered), axis=1)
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
