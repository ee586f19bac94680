"""The narrowest slab along one normal that every distribution in the ball leaves with at most a given risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.uncertainty.slab_search import SlabSearch
from pp_wdro.uncertainty.support import Support
from pp_wdro.uncertainty.transport import allowed_outside, nearest, sample_shares

# The search for the samples to leave outside starts from at most this many ranges on each side.
_FIRST_RANGES = 32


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
    tied, support = support.tied_to(normal != 0)
    lower, upper = _narrowest(samples[:, tied], normal[tied], support, risk, theta)
    return Slab(normal, float(lower), float(upper))


def _narrowest(samples: Floats, normal: Floats, support: Support, risk: float, theta: float) -> tuple[float, float]:
    heights = samples @ normal
    count = len(heights)
    if theta == 0:
        outside = allowed_outside(risk, count)
        lowers, uppers = nearest(heights, outside + 1), -nearest(-heights, outside + 1)[::-1]
        best = np.argmin(uppers - lowers)
        return lowers[best], uppers[best]

    edges = support.edge(np.array([-normal, normal]))
    bottom, top = -edges[0], edges[1]
    # A sample may stick out of the support by rounding, and must not turn the slab inside out.
    heights = np.clip(heights, bottom, top)
    tail = len(sample_shares(risk, count))
    tails = _Tail(nearest(heights, tail)), _Tail(nearest(-heights, tail))
    mass, budget = risk * count, theta * count * float(support.dual_norms(normal))
    # A side on the support's edge has no outside, so the other side gets the whole risk.
    candidates = [
        _two_sided(*tails, mass, budget),
        (tails[0].one_sided(mass, budget), top),
        (bottom, -tails[1].one_sided(mass, budget)),
    ]
    levels = np.minimum(np.array(candidates) * [-1, 1], edges)
    levels = levels[np.argmin(levels.sum(axis=1))]
    if len(normal) > 1 and levels.sum() > 0:
        levels = SlabSearch(samples, normal, support, risk, theta, edges).narrowest(levels)
    return -levels[0], levels[1]


class _Tail:
    """The lowest heights, in order."""

    def __init__(self, heights: Floats) -> None:
        self.heights = heights
        # The last height goes on for ever, for windows that reach past it.
        self._ranks = np.append(np.arange(len(heights) + 1.0), 4.0 * len(heights))
        rises = heights - heights[0]
        self._sums = np.cumsum([0.0, *rises, 3 * len(heights) * rises[-1]])

    def mean(self, skipped: Floats, mass: Floats) -> Floats:
        """The mean of the next `mass` samples after the `skipped` lowest; the last may count in part."""
        total = np.interp(skipped + mass, self._ranks, self._sums) - np.interp(skipped, self._ranks, self._sums)
        return self.heights[0] + total / mass

    def one_sided(self, mass: float, budget: float) -> float:
        skipped = np.arange(len(self.heights), dtype=float)
        return float(np.max(self.mean(skipped, mass - skipped) - budget / (mass - skipped)))


def _two_sided(bottom: _Tail, top: _Tail, mass: float, budget: float) -> tuple[float, float]:
    """The optimum while the support does not interfere. `top` holds negated heights.

    Leave i samples below and j above, so that q = mass − i − j remains. The rest is a linear program, whose optimum
    gives each side q/2: the width is the distance between the means of those two tails, plus 2 budget / q.
    """
    tail, size, best = len(bottom.heights), 1, (np.inf, 0, 0)
    while size * _FIRST_RANGES < tail:
        size *= 2
    # Each (i, j) starts a square of `size` values on both sides, which is halved while it may hold a better pair.
    i, j = (np.indices((-(-tail // size),) * 2) * float(size)).reshape(2, -1)
    while len(i):
        i, j = i[i + j < tail], j[i + j < tail]
        left = mass - i - j
        widths = 2 * budget / left - top.mean(j, left / 2) - bottom.mean(i, left / 2)
        at = np.argmin(widths)
        best = min(best, (widths[at], int(i[at]), int(j[at])))
        if size == 1:
            break
        # Within the square q only falls, and each mean's window moves inward by less than the size.
        open_ = 2 * budget / left - top.mean(j + size - 1, left / 2) - bottom.mean(i + size - 1, left / 2) < best[0]
        size //= 2
        i, j = (i[open_, None] + [0, 0, size, size]).ravel(), (j[open_, None] + [0, size, 0, size]).ravel()
    width, below, above = best
    half = (mass - below - above) / 2
    # Both faces stand equally far from the last sample that their side counts.
    inner_low, inner_high = bottom.heights[below + int(half)], -top.heights[above + int(half)]
    centre = (inner_low + inner_high) / 2
    return centre - width / 2, centre + width / 2
