"""What is decided in advance, and which policies that allows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.base.tolerances import NO_MW
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.problem import BoundsAfter
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, UP


@dataclass(frozen=True, eq=False)
class Proposal:
    p: Floats  # by unit
    reserves: Floats  # units by products. For a lever, CON and CON_DOWN are its room to move.
    max_alpha: Floats  # by unit: the largest share of the intact grid's range that its UP and DOWN reserves cover
    overload: Floats  # by branch: the MW by which it may exceed its ratings

    def is_like(self, other: Proposal) -> bool:
        """Within rounding."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.abs(own - others).max(initial=0.0) <= NO_MW for own, others in pairs)

    def alpha_limits(self, exposure: Exposure, states: Ints, units: Ints) -> Floats:
        """States by units: the largest α."""
        problem = exposure.problem
        kind = exposure.kind[states, None]
        island = problem.units.island[units]
        is_free = exposure.is_free[kind, island]
        limits = np.where(is_free, problem.units.runs[units], self.max_alpha[units])
        if exposure.is_own.any():
            # α ≤ up reserve / shortfall, and α ≤ down reserve / surplus, with the state's own range.
            row, column = np.nonzero(exposure.is_own[kind, island])
            ranges = exposure.ranges[kind[row, 0], island[column]]
            held = self.reserves[units[column]][:, [UP, DOWN]]
            shares = np.divide(held, ranges, out=np.full(ranges.shape, np.inf), where=ranges > 0)
            limits[row, column] = shares.min(axis=1)
        lost = problem.states.lost.among(states, units)
        limits[lost] = 0.0
        stands_in = problem.units.balances[units] & ~problem.units.runs[units]
        if stands_in.any() and is_free.any():
            # α must sum to 1 even where no running unit is left. It asks nothing of the others, as m is 0.
            is_in_island = island == np.arange(problem.network.island_count)[:, None]
            is_orphaned = (limits @ is_in_island.T == 0)[:, island]
            limits[is_free & is_orphaned & stands_in] = 1.0
            limits[lost] = 0.0
        return limits

    def delta_limits(
        self, exposure: Exposure, states: Ints, units: Ints, more_bounds: BoundsAfter | None = None
    ) -> tuple[Floats, Floats]:
        """States by units: the least and the largest δ. `more_bounds` go before those of the problem."""
        may_rise, may_fall = exposure.movable(states, units)
        lower = -self.reserves[units, CON_DOWN] * may_fall
        upper = self.reserves[units, CON] * may_rise
        for (state, lever), (least, most) in {**exposure.problem.bounds_after, **(more_bounds or {})}.items():
            cell = np.ix_(states == state, units == lever)
            lower[cell] = least - self.p[lever]
            upper[cell] = most - self.p[lever]
        return lower, upper

    def responsive(self, exposure: Exposure) -> Ints:
        """The units that hold any reserve, and enough others to take α wherever it is free."""
        units = exposure.problem.units
        chosen = (self.max_alpha > 0) | (self.reserves > 0).any(axis=1)
        for island in np.flatnonzero(exposure.is_free.any(axis=0)).tolist():
            own = np.flatnonzero((units.island == island) & units.balances)
            best_first = own[np.lexsort((-units.reserve_max[own], ~units.runs[own]))]
            # One more than any outage takes, so that one always survives.
            chosen[best_first[: exposure.problem.network.most_lost_units + 1]] = True
        return np.flatnonzero(chosen)
