"""The smallest θ at which few enough past hours fail, found with about two dispatches for each hour.

Every hour runs at θ = 0. A larger θ then needs only the hours whose fate is open: one that holds at some θ is taken to
hold above it, and one that fares alike at two radii to fare so between them. That is nearly always true, so it steers
the search, but the answer does not rest on it: a θ passes only once every hour has run at it.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pp_wdro.base.arrays import Bools
from pp_wdro.results.security import AC_DIVERGED
from pp_wdro.studies.workers import FAILED, INFEASIBLE, Row

HELD, VIOLATED = "held", "violated"
_RUNGS_PER_DECADE, _DECADES = 24, 6
_STRIDE = 12  # in rungs: about a factor of 3
_FIRST_BATCH = 16


def ladder(largest: float) -> list[float]:
    """0, then radii of two digits that lie about 10% apart. Other hours meet the same rungs, and so a checkpoint."""
    top = math.ceil(_RUNGS_PER_DECADE * math.log10(largest))
    rungs = range(top - _DECADES * _RUNGS_PER_DECADE, top + 1)
    return [0.0, *(float(f"{10 ** (rung / _RUNGS_PER_DECADE):.2g}") for rung in rungs)]


def _fate(row: Row) -> str:
    if row["status"] in (INFEASIBLE, FAILED):
        return str(row["status"])
    # A checkpoint's row may have diverged and yet not be marked as violated.
    return VIOLATED if row["violated"] or row["status"] == AC_DIVERGED else HELD


class RadiusSearch:
    """`solve(θ, hours)` gives a row for each of those hours, and `passes(lost)` judges a mask over all of them."""

    def __init__(
        self, count: int, solve: Callable[[float, list[int]], Sequence[Row]], passes: Callable[[Bools], bool]
    ) -> None:
        self._count, self._solve, self._passes = count, solve, passes
        self.rows: list[dict[float, Row]] = [{} for _ in range(count)]  # by hour and θ
        self.fates: dict[float, np.ndarray] = {}  # of every hour at each θ tried, whether run or inferred

    def smallest_passing(self, radii: list[float], guess: float) -> float | None:
        """None if there is no such θ among `radii`, which start at 0."""
        rung: int | None = 0
        while rung is not None:
            if self._holds_in_full(radii[rung]):
                return radii[rung]
            rung = self._next_candidate(radii, rung, bisect.bisect_left(radii, guess) if rung == 0 else rung + 1)
        return None

    def look_at(self, theta: float) -> np.ndarray:
        """Each hour's fate, running only the open ones."""
        self._run(theta, [hour for hour in range(self._count) if self._inferred(hour, theta) is None])
        return self.fates[theta]

    def _next_candidate(self, radii: list[float], low: int, rung: int) -> int | None:
        """The lowest rung above `low` that may pass. A larger θ mends violations, but no infeasible hour."""
        stays_lost, high, stride = self.fates[radii[low]] == INFEASIBLE, len(radii), 1 if low else _STRIDE
        if not self._passes(stays_lost | (self.fates[radii[low]] == FAILED)):
            return None
        while high - low > 1:
            rung = min(max(rung, low + 1), high - 1)
            if self._passes(stays_lost | np.isin(self.look_at(radii[rung]), (VIOLATED, FAILED))):
                high = rung
            else:
                low = rung
            # Stride away from the guess until the answer is enclosed, then bisect.
            rung = low + stride if high == len(radii) else max((low + high) // 2, high - stride)
            stride *= 2
        return high if high < len(radii) else None

    def _holds_in_full(self, theta: float) -> bool:
        """The hours that came nearest to a violation go first, so a θ that will fail does so early."""
        waiting = [hour for hour in range(self._count) if theta not in self.rows[hour]]
        waiting.sort(key=lambda hour: min((row.get("headroom", 0.0) for row in self.rows[hour].values()), default=0.0))
        size = _FIRST_BATCH if theta else len(waiting)
        while waiting and (not theta or self._passes(self.fates[theta] != HELD)):
            self._run(theta, waiting[:size])
            waiting, size = waiting[size:], 2 * size
        return self._passes(self.fates[theta] != HELD)

    def _run(self, theta: float, hours: Iterable[int]) -> None:
        new = sorted({hour for hour in hours if theta not in self.rows[hour]})
        for hour, row in zip(new, self._solve(theta, new), strict=True):
            self.rows[hour][theta] = row
        earlier = self.fates.get(theta, [None] * self._count)
        self.fates[theta] = np.array([self._inferred(hour, theta) or earlier[hour] for hour in range(self._count)])

    def _inferred(self, hour: int, theta: float) -> str | None:
        rows = self.rows[hour]
        if theta in rows:
            return _fate(rows[theta])
        below = max((tried for tried in rows if tried < theta), default=None)
        above = min((tried for tried in rows if tried > theta), default=None)
        if below is None or (fate := _fate(rows[below])) == FAILED:
            return None
        is_settled = fate != VIOLATED if above is None else fate == _fate(rows[above])
        return fate if is_settled else None
