"""The narrowest slab along one normal that every distribution in the ball leaves with at most a given risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.arrays import Bools, Floats, blocks
from pp_wdro.uncertainty.support import Support
from pp_wdro.uncertainty.transport import affordable_radius, allowed_outside, nearest, sample_shares

_SEARCH_CELLS = 24
_SEARCH_SPLIT = 4
_SEARCH_PRECISION = 1e-8


@dataclass(frozen=True, eq=False)
class Slab:
    """lower ≤ normalᵀξ ≤ upper, in MW."""

    normal: Floats
    lower: float
    upper: float

    @property
    def width(self) -> float:
        return self.upper - self.lower


def narrowest_slab(samples: Floats, normal: Floats, support: Support, risk: float, theta: float) -> Slab:
    heights = samples @ normal
    count = len(heights)
    if theta == 0:
        outside = allowed_outside(risk, count)
        lowers, uppers = nearest(heights, outside + 1), -nearest(-heights, outside + 1)[::-1]
        best = np.argmin(uppers - lowers)
        return Slab(normal, float(lowers[best]), float(uppers[best]))

    top, negated_bottom = support.edge(np.array([normal, -normal]))
    tail = len(sample_shares(risk, count))
    tails = _Tail(nearest(heights, tail)), _Tail(nearest(-heights, tail))
    mass, budget = risk * count, theta * count * float(support.dual_norms(normal))
    # A side on the support's edge has no outside, so the other side gets the whole risk.
    candidates = [
        _two_sided(*tails, mass, budget),
        (tails[0].one_sided(mass, budget), top),
        (-negated_bottom, -tails[1].one_sided(mass, budget)),
    ]
    slabs = [Slab(normal, float(max(lower, -negated_bottom)), float(min(upper, top))) for lower, upper in candidates]
    slab = min(slabs, key=lambda candidate: candidate.width)
    if np.count_nonzero(normal) == 1 and not len(support.rows):
        return slab
    return _SlabSearch(samples, slab, support, risk, theta, (-negated_bottom, top)).narrowest()


class _Tail:
    """The lowest heights, in order."""

    def __init__(self, heights: Floats) -> None:
        self.heights = heights
        self._sums = np.concatenate([[0.0], np.cumsum(heights - heights[0])])

    def mean(self, skipped: Floats, mass: Floats) -> Floats:
        """The mean of the next `mass` samples after the `skipped` lowest; the last may count in part."""
        ranks = np.arange(len(self._sums))
        total = np.interp(skipped + mass, ranks, self._sums) - np.interp(skipped, ranks, self._sums)
        return self.heights[0] + total / mass

    def one_sided(self, mass: float, budget: float) -> float:
        skipped = np.arange(len(self.heights), dtype=float)
        return float(np.max(self.mean(skipped, mass - skipped) - budget / (mass - skipped)))


def _two_sided(bottom: _Tail, top: _Tail, mass: float, budget: float) -> tuple[float, float]:
    """The optimum while the support does not interfere. `top` holds negated heights.

    Leave i samples below and j above, so that q = mass − i − j remains. The rest is a linear program, whose optimum
    gives each side q/2: the width is the distance between the means of those two tails, plus 2 budget / q.
    """
    ranks = np.arange(len(bottom.heights), dtype=float)
    best = (np.inf, 0, 0)
    for block in blocks(len(ranks), len(ranks)):
        i, j = np.nonzero(ranks[block, None] + ranks < len(ranks))
        i = i + block.start
        left = mass - i - j
        widths = 2 * budget / left - top.mean(ranks[j], left / 2) - bottom.mean(ranks[i], left / 2)
        at = np.argmin(widths)
        best = min(best, (widths[at], int(i[at]), int(j[at])))
    width, below, above = best
    half = (mass - below - above) / 2
    # Both faces stand equally far from the last sample that their side counts.
    inner_low, inner_high = bottom.heights[below + int(half)], -top.heights[above + int(half)]
    centre = (inner_low + inner_high) / 2
    return centre - width / 2, centre + width / 2


class _SlabSearch:
    """Narrows a valid slab where the support lengthens the samples' ways out.

    Widening a slab never raises its risk. So a cell of (lower, upper) pairs is discarded if its widest corner fails,
    or if its narrowest cannot beat the best slab so far; the most promising cells are split again.
    """

    def __init__(
        self, samples: Floats, slab: Slab, support: Support, risk: float, theta: float, edges: tuple[float, float]
    ) -> None:
        self.slab, self.support, self.risk, self.theta, self.count = slab, support, risk, theta, len(samples)
        self.edges = edges
        self.tail = len(sample_shares(risk, self.count))
        heights = samples @ slab.normal
        highest_lower, lowest_upper = nearest(heights, self.tail)[-1], -nearest(-heights, self.tail)[-1]
        self.lowers = max(lowest_upper - slab.width, edges[0]), highest_lower
        self.uppers = lowest_upper, min(highest_lower + slab.width, edges[1])
        below, below_bent = self._near_face(samples, -1, -self.lowers[0])
        above, above_bent = self._near_face(samples, 1, self.uppers[1])
        self.samples = samples[below | above]
        self.support_interferes = below_bent or above_bent

    def _near_face(self, samples: Floats, side: int, level: float) -> tuple[Bools, bool]:
        """The samples that can be among the nearest to a face up to `level`, and whether the support is in the way."""
        direction = side * self.slab.normal
        straight = (level - samples @ direction) / self.support.dual_norms(direction)
        first = np.argpartition(straight, self.tail - 1)[: self.tail]
        bent = self._distances(samples[first], side, np.array([level]))[0]
        return straight <= bent.max() + 1e-9, bool((bent > straight[first] * (1 + 1e-9) + 1e-9).any())

    def _distances(self, samples: Floats, side: int, levels: Floats) -> Floats:
        unique, inverse = np.unique(levels, return_inverse=True)
        starts = np.tile(samples, (len(unique), 1))
        directions = np.broadcast_to(side * self.slab.normal, starts.shape)
        distances = self.support.distances(directions, starts, np.repeat(unique, len(samples)))
        distances = distances.reshape(len(unique), -1)
        distances[unique >= side * self.edges[side > 0]] = np.inf
        return distances[inverse]

    def _holds(self, lowers: Floats, uppers: Floats) -> Bools:
        distances = np.minimum(self._distances(self.samples, -1, -lowers), self._distances(self.samples, 1, uppers))
        return affordable_radius(distances, self.risk, self.count) >= self.theta

    def narrowest(self) -> Slab:
        best = self.slab
        if not self.support_interferes:
            return best
        # A cell is its widest corner; it reaches `size` inward on both sides.
        lowers, uppers = np.array([self.lowers[0]]), np.array([self.uppers[1]])
        size = max(self.lowers[1] - self.lowers[0], self.uppers[1] - self.uppers[0])
        inward_lower, inward_upper = np.divmod(np.arange(_SEARCH_SPLIT**2), _SEARCH_SPLIT)
        while len(lowers) and size > _SEARCH_PRECISION * self.slab.width:
            size /= _SEARCH_SPLIT
            lowers = (lowers[:, None] + size * inward_lower).ravel()
            uppers = (uppers[:, None] - size * inward_upper).ravel()
            promising = np.flatnonzero((uppers - lowers - 2 * size < best.width) & (uppers >= lowers))
            if not len(promising):
                break
            valid = promising[self._holds(lowers[promising], uppers[promising])]
            valid = valid[np.argsort(uppers[valid] - lowers[valid], kind="stable")[:_SEARCH_CELLS]]
            lowers, uppers = lowers[valid], uppers[valid]
            if len(valid) and uppers[0] - lowers[0] < best.width:
                best = Slab(best.normal, float(lowers[0]), float(uppers[0]))
        return best
