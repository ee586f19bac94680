"""What a set of outcomes asks of a zone: the range of each state's shortfall, and how far each flow can swing."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints, blocks, row_dots
from pp_wdro.dispatch.problem import Problem
from pp_wdro.uncertainty.sets import UncertaintySet

SIGNS = np.array([1.0, -1.0])
_NO_MW = 1e-9
# A swing's bound is found afresh once changes of the policy have widened it by this share.
_STALE_SHARE = 0.05


class Outcomes:
    """The forecast errors to withstand: those of a set, and no error at all, since the tables show the forecast."""

    def __init__(self, uncertainty_set: UncertaintySet, forecast: Floats) -> None:
        self.set, self.forecast = uncertainty_set, forecast

    def rough_bound(self, directions: Floats) -> Floats:
        return np.maximum(self.set.rough_bound(directions) - directions @ self.forecast, 0.0)

    def bound(self, directions: Floats) -> Floats:
        return np.maximum(self.set.bound(directions) - directions @ self.forecast, 0.0)

    def argmax(self, directions: Floats) -> Floats:
        errors = self.set.argmax(directions) - self.forecast
        errors[row_dots(directions, errors) < 0] = 0.0
        return errors

    def maximum(self, directions: Floats) -> Floats:
        return self.bound(directions) if self.set.bound_is_exact else row_dots(directions, self.argmax(directions))


class Exposure:
    """`ranges` holds the largest shortfall and surplus, for each set of surviving plants in each island."""

    def __init__(self, problem: Problem, outcomes: Outcomes) -> None:
        self.problem, self.outcomes = problem, outcomes
        alive, self.kind = problem.survivors
        self.directions = -SIGNS[:, None] * (alive[:, None, :] * problem.plant_signs)[:, :, None, :]
        shape = self.directions.shape[:3]
        ranges = outcomes.maximum(self.directions.reshape(np.prod(shape), problem.plant_count)).reshape(shape)
        self.ranges = np.where(ranges > _NO_MW, ranges, 0.0)
        # Without any imbalance to share, α is free. Otherwise a range is the intact grid's, or the state's own.
        self.is_free: Bools = self.ranges.max(axis=2) == 0
        self.is_own = (self.ranges != self.ranges[0]).any(axis=2) & ~self.is_free
        # Programs hold α times this, so that one tolerance in MW fits every row.
        self.alpha_mw = np.maximum(self.ranges[0].max(axis=1), 1e-3)
        # Sides by plants: the largest error upward and downward. It matters only where plants are lost.
        axes = np.eye(problem.plant_count * (len(alive) > 1), problem.plant_count)
        self.plant_ranges = outcomes.bound(np.vstack([axes, -axes])).reshape(2, -1) if len(axes) else axes
        self._anchor, self._swing = np.full((2, 2, problem.branch_count), np.nan)
        self._is_exact = np.zeros(self._swing.shape, dtype=bool)

    @cached_property
    def may_lose(self) -> tuple[Bools, Bools]:
        """States by islands: whether the lost injection can be positive, and whether it can be negative."""
        problem, units, lost = self.problem, self.problem.units, self.problem.states.lost
        ends = [problem.port_values(p, self.outcomes.forecast) for p in (units.setpoint_min, units.setpoint_max)]
        injections = np.clip(ends, -1e12, 1e12)[:, None, :] * problem.balance
        most, least = (np.column_stack(list(map(lost.totals, end))) for end in (injections.max(0), injections.min(0)))
        return most > _NO_MW, least < -_NO_MW

    @cached_property
    def may_move(self) -> tuple[Bools, Bools]:
        """States by islands: whether δ may be positive, and whether it may be negative."""
        (generation, consumption), states = self.may_lose, self.problem.states
        acted = states.acted[:, None]
        return (generation & (states.sign >= 0)) | acted, (consumption & (states.sign <= 0)) | acted

    def swings(self, shares: Floats) -> tuple[Floats, Bools]:
        """Sides by branches: bounds on the intact flow's swing, and which are exact.

        `shares` is each branch's part of its island's shortfall. A change in it can add at most that much of the range.
        """
        change = SIGNS[:, None] * (shares - self._anchor)
        shortfall, surplus = self.ranges[0, self.problem.branch_island].T
        drift = np.maximum(change * shortfall, -change * surplus)
        side, branch = np.nonzero(~(drift <= _STALE_SHARE * self._swing))
        self._swing[side, branch] = self._over_set(self.outcomes.rough_bound, side, branch, shares)
        self._anchor[side, branch], self._is_exact[side, branch] = shares[branch], self.outcomes.set.rough_is_exact
        drift[side, branch] = 0.0
        return self._swing + drift, self._is_exact & (drift < 1e-11)

    def exact_swings(self, side: Ints, branch: Ints, shares: Floats) -> Floats:
        self._swing[side, branch] = swings = self._over_set(self.outcomes.maximum, side, branch, shares)
        self._anchor[side, branch], self._is_exact[side, branch] = shares[branch], True
        return swings

    def _over_set(self, reach: Callable[[Floats], Floats], side: Ints, branch: Ints, shares: Floats) -> Floats:
        problem, swings = self.problem, np.empty(len(branch))
        for block in blocks(len(branch), problem.plant_count, numbers=262_144):
            some = branch[block]
            slopes = problem.plant_flows[some]
            slopes -= shares[some, None] * problem.plant_signs[problem.branch_island[some]]
            slopes *= SIGNS[side[block], None]
            swings[block] = reach(slopes)
        return swings
