"""Narrow a valid slab where the support lengthens the samples' ways out.

A slab is a pair of levels here, (−lower, upper): each moves its face outward, and their sum is the width. It is valid
if the nearest samples' distances, weighted by their shares, reach the budget θN. Those distances are convex in the
levels, so the valid pairs are not a convex set, and the search is a branch and bound over cells of pairs.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from pp_wdro.base.arrays import Bools, Floats, Ints, blocks
from pp_wdro.uncertainty.support import Support, Ways
from pp_wdro.uncertainty.transport import nearest, needed_margin, sample_shares

_SPLIT = 8
# The share of the width by which the result may miss the optimum.
_PRECISION = 1e-9
# Bounds the work if rounding blurs a flat optimum. Dropping cells can cost width, never validity.
_MOST_CELLS = 256


class SlabSearch:
    """`edges` are the levels of the support itself."""

    def __init__(
        self, samples: Floats, normal: Floats, support: Support, risk: float, theta: float, edges: Floats
    ) -> None:
        self._samples, self._count, self._risk, self._theta, self._edges = samples, len(samples), risk, theta, edges
        self._shares, self._budget = sample_shares(risk, len(samples)), theta * len(samples)
        self._ways = Ways(support, -normal, edges[0]), Ways(support, normal, edges[1])
        self._normal, self._dual_norm = normal, float(support.dual_norms(normal))

    def narrowest(self, levels: Floats) -> Floats:
        """`levels` is the narrowest slab that is valid with straight distances."""
        self._best, tail = levels, len(self._shares)
        heights = np.outer([-1.0, 1.0], self._samples @ self._normal)
        first = np.argpartition(-heights, tail - 1, axis=1)[:, :tail]
        # A face any farther in has all the samples that count outside it; one farther out cannot beat the start.
        inner = heights[[0, 1], first[:, -1]]
        outer = np.minimum(levels.sum() - inner[::-1], self._edges)
        extreme = self._samples[first]
        straight = (outer[:, None] - np.take_along_axis(heights, first, axis=1)) / self._dual_norm
        bent = np.array([self._ways[side].lengths(extreme[side], outer[side : side + 1])[0] for side in (0, 1)])
        if np.all(bent <= straight * (1 + 1e-12) + 1e-12):
            return levels

        # Each face must make its extreme samples cost the budget, and chords between levels overstate their distances.
        grid = np.linspace(inner, outer, _SPLIT + 1).T
        tables = [self._ways[side].lengths(extreme[side], grid[side]) for side in (0, 1)]
        inner = np.array([np.interp(self._budget, tables[s].clip(0.0) @ self._shares, grid[s]) for s in (0, 1)])
        outer = np.clip(levels.sum() - inner[::-1], inner, outer)
        reach = np.array([np.interp(outer[side], grid[side], tables[side].max(axis=1)) for side in (0, 1)])
        # A detour never shrinks as its face moves out, so the other samples are not among the nearest at any level.
        near = (outer[:, None] - heights) / self._dual_norm <= reach[:, None] + 1e-9
        np.put_along_axis(near, first, True, axis=1)
        self._keep(near)
        self._slack = _PRECISION * levels.sum() + 1e-14 * np.abs(levels).max()
        for side in (0, 1):
            self._one_sided(side, inner[side])
        outer = np.minimum(self._best.sum() - inner[::-1], outer)
        if np.all(outer > inner):
            self._two_sided(inner, outer - inner)
        return self._best

    def _keep(self, near: Bools) -> None:
        """Forget the samples that count for neither face. `near` has a row for each."""
        either = near.any(axis=0)
        self._samples, self._near = self._samples[either], near[:, either]

    def _distances(self, side: int, levels: Floats) -> Floats:
        """Levels by samples."""
        table = np.full((len(levels), len(self._samples)), np.inf)
        table[:, self._near[side]] = self._ways[side].lengths(self._samples[self._near[side]], levels)
        return table

    def _widening(self, distances: Floats) -> float:
        """How far to move the faces out to be sure of the budget: no way out grows more slowly than a straight one."""
        return self._dual_norm * float(needed_margin(distances, self._risk, self._theta, self._count))

    def _offer(self, levels: Floats) -> None:
        levels = np.minimum(levels, self._edges)
        if levels.sum() < self._best.sum():
            self._best = levels

    def _one_sided(self, side: int, inner: float) -> None:
        """The other face stands on the support's edge, where it has no outside."""

        def lacking(level: float) -> float:
            return self._widening(self._distances(side, np.array([level]))[0])

        outer = min(self._best.sum() - self._edges[1 - side], self._edges[side])
        if outer > inner and lacking(outer) < 0:
            levels = self._edges.copy()
            level = brentq(lacking, inner, outer, xtol=self._slack / 100, disp=False) if lacking(inner) > 0 else inner
            levels[side] = level + max(lacking(level), 0.0)
            self._offer(levels)

    def _two_sided(self, origin: Floats, size: Floats) -> None:
        """A cell is the place of its narrowest corner on a lattice that gets finer in each round."""
        cells = np.zeros((1, 2), dtype=np.int64)
        inside = np.column_stack(np.divmod(np.arange(_SPLIT**2), _SPLIT))
        while len(cells) and size.sum() > self._slack:
            size = size / _SPLIT
            cells = (_SPLIT * cells[:, None] + inside).reshape(-1, 2)
            cells = cells[origin.sum() + cells @ size < self._best.sum() - self._slack]
            if not len(cells):
                return
            lines = [np.union1d(cells[:, side], cells[:, side] + 1) for side in (0, 1)]
            tables = [self._distances(side, origin[side] + lines[side] * size[side]) for side in (0, 1)]
            rows = np.column_stack([np.searchsorted(lines[side], cells[:, side]) for side in (0, 1)])

            # Widening never raises the risk, so a cell whose widest corner fails holds no valid slab.
            spent, last = self._spent(tables, rows + 1)
            valid = spent >= self._budget
            if not valid.any():
                return
            cells, rows, last = cells[valid], rows[valid], last[valid]
            corners = origin + cells * size
            self._offer(corners[np.argmin(corners.sum(axis=1))] + size)

            moves, least = _least_moves(*self._chords(tables, rows, size), size)
            bounds = corners.sum(axis=1) + least
            order = np.argsort(bounds, kind="stable")[:_MOST_CELLS]
            trial = corners[order[0]] + moves[order[0]]
            distances = np.minimum(self._distances(0, trial[:1]), self._distances(1, trial[1:]))[0]
            self._offer(trial + max(self._widening(distances), 0.0))

            order = order[bounds[order] < self._best.sum() - self._slack]
            cells, rows, last = cells[order], rows[order], last[order, None] + 1e-9
            self._keep(np.array([(tables[side][rows[:, side]] <= last).any(axis=0) for side in (0, 1)]))

    def _spent(self, tables: list[Floats], rows: Ints) -> tuple[Floats, Floats]:
        """For each pair of rows, the weighted sum of the nearest distances, and the last of them."""
        spent, last = np.empty((2, len(rows)))
        for block in blocks(len(rows), len(self._samples)):
            counted = nearest(np.minimum(tables[0][rows[block, 0]], tables[1][rows[block, 1]]), len(self._shares))
            spent[block], last[block] = np.maximum(counted, 0.0) @ self._shares, counted[:, -1]
        return spent, last

    def _chords(self, tables: list[Floats], rows: Ints, size: Floats) -> tuple[Floats, Floats]:
        """Two conditions slopesᵀmove ≥ need on each cell's valid slabs, as moves from its narrowest corner.

        Any fixed choice of samples and faces spends at least what the nearest do, and its chords lie above it. The
        choices are those that are nearest at the two corners where one face is in and the other is out.
        """
        tail = len(self._shares)
        slopes, needs = np.empty((2, len(rows), 2)), np.empty((2, len(rows)))
        out = np.eye(2, dtype=np.int64)[:, :, None]
        for block in blocks(len(rows), 2 * len(self._samples)):
            low, up = rows[block].T
            below, above = tables[0][low + out[0]], tables[1][up + out[1]]
            chosen = np.argpartition(np.minimum(below, above), tail - 1, axis=2)[..., :tail]
            downward = np.take_along_axis(below <= above, chosen, axis=2)
            start, end = (
                np.where(downward, tables[0][low[:, None] + k, chosen], tables[1][up[:, None] + k, chosen]).clip(0.0)
                for k in (0, 1)
            )
            needs[:, block] = self._budget - start @ self._shares
            for side, own in enumerate((downward, ~downward)):
                slopes[:, block, side] = ((end - start) * own) @ self._shares / size[side]
        return slopes, needs


def _least_moves(slopes: Floats, needs: Floats, size: Floats) -> tuple[Floats, Floats]:
    """For each cell, 0 ≤ move ≤ size that meets both conditions, and a lower bound on the least sum of such a move.

    By duality the bound is that of the best mix of the two: either alone, or the one with equal slopes.
    """
    tilt = slopes[..., 0] - slopes[..., 1]
    crossing = tilt[0] * tilt[1] < 0
    mix = np.where(crossing, tilt[1] / np.where(crossing, tilt[1] - tilt[0], 1.0), 0.0)
    slopes = np.concatenate([slopes, [mix[:, None] * slopes[0] + (1 - mix[:, None]) * slopes[1]]]).clip(1e-100)
    needs = np.concatenate([needs, [mix * needs[0] + (1 - mix) * needs[1]]])
    # One condition is met most cheaply by moving its steeper face first.
    second = np.stack([slopes[..., 0] < slopes[..., 1], slopes[..., 0] >= slopes[..., 1]], axis=-1)
    moves = np.clip((needs[..., None] - second * (slopes * size)[..., ::-1]) / slopes, 0.0, size)
    sums = moves.sum(axis=-1)
    move, least = moves[sums.argmax(axis=0), np.arange(len(mix))], sums.max(axis=0)
    # Where they cross, share that sum between the faces so as to meet the first exactly.
    lower = (needs[0] - slopes[0, :, 1] * least) / np.where(crossing, tilt[0], 1.0)
    lower = np.clip(lower, np.maximum(least - size[1], 0.0), np.minimum(least, size[0]))
    mixed = crossing & (sums[2] >= least)
    return np.where(mixed[:, None], np.column_stack([lower, least - lower]), move), least
