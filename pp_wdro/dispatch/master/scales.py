"""The sizes that keep a program well posed, whatever the currency and the size of the grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.units import Units

_TYPICAL_PRICE = 100
_TIE_SHARE = 1e-6  # of a typical price
# Each of these is ten times dearer than the one before: any real price, a missing rating, and a missing reserve.
_PENALTY_STEP = 10
_LEAST_PENALTY = 1e3  # times a typical price
# Missing power is dearer than missing reserve by this factor, or dropping load would pass for a way to free some.
_MISSING_POWER_WEIGHT = 3
_LEAST_HUGE_MW = 1e6
# In ties. The widest lever pays the least for each MW that it moves, and a narrower one more, up to the most.
_LEAST_LEVER_TIES, _MOST_LEVER_TIES = 10, 1000


@dataclass(frozen=True)
class Scales:
    money: float  # multiplies all costs, so that a typical price is `_TYPICAL_PRICE`
    tie: float  # stands in for a price of zero, so that nothing free is taken without need
    rating_penalty: float  # for each MW that is missing
    huge_mw: float  # stands in for a missing limit; an optimum that reaches it is unbounded

    @classmethod
    def of(cls, exposure: Exposure) -> Scales:
        problem, units = exposure.problem, exposure.problem.units
        demand = float(np.abs(problem.demand(exposure.outcomes.forecast)).sum())
        size = np.minimum(np.maximum(np.abs(units.p_min), np.abs(units.p_max)), demand)
        marginal = np.abs(units.linear) + 2 * units.quadratic * size + units.kink_slope.sum(axis=1)
        prices = np.concatenate([marginal, units.reserve_price.ravel(), [problem.overload_cost or 0.0]])
        usual = marginal[~units.is_shedding]
        positive = usual[usual > 0] if usual.any() else prices[prices > 0]
        typical = float(np.median(positive)) if len(positive) else 1.0
        limits = np.abs(np.append(units.p_min, units.p_max))
        largest_limit = limits[np.isfinite(limits)].max(initial=0.0)
        return cls(
            money=_TYPICAL_PRICE / typical,
            tie=_TIE_SHARE * typical,
            rating_penalty=max(_LEAST_PENALTY * typical, _PENALTY_STEP * prices.max()),
            huge_mw=max(_LEAST_HUGE_MW, 10 * demand, 10 * largest_limit),
        )

    @classmethod
    def common(cls, exposures: Sequence[Exposure]) -> Scales:
        """For steps in one program, whose costs must be comparable."""
        each = [cls.of(exposure) for exposure in exposures]
        return cls(
            money=min(own.money for own in each),
            tie=max(own.tie for own in each),
            rating_penalty=max(own.rating_penalty for own in each),
            huge_mw=max(own.huge_mw for own in each),
        )

    @property
    def reserve_penalty(self) -> float:
        return _PENALTY_STEP * self.rating_penalty

    @property
    def power_penalty(self) -> float:
        return _MISSING_POWER_WEIGHT * self.reserve_penalty

    def limits(self, units: Units, slack: float = 1.0) -> tuple[Floats, Floats]:
        """`p_min` and `p_max`, made finite."""
        return np.maximum(units.p_min, -slack * self.huge_mw), np.minimum(units.p_max, slack * self.huge_mw)

    def setpoints(self, units: Units) -> tuple[Floats, Floats]:
        return np.maximum(units.setpoint_min, -self.huge_mw), np.minimum(units.setpoint_max, self.huge_mw)

    def setpoint_prices(self, units: Units) -> Floats:
        """The linear costs. No load is shed for nothing."""
        return np.where(units.is_shedding, np.maximum(units.linear, self.tie), units.linear)

    def reserve_prices(self, units: Units) -> Floats:
        """Units by products. No reserve is held for nothing."""
        return np.maximum(units.reserve_price, self.tie * units.balances[:, None])

    def reserve_max(self, units: Units) -> Floats:
        return np.minimum(units.reserve_max, self.huge_mw)

    def reluctance(self, units: Units) -> Floats:
        """A tiny price on each unit's distance from its home.

        Units without limits could trade any amount at equal prices. Levers move least, as shares of their ranges,
        and do not move to save a reserve that is free.
        """
        spans = units.p_max - units.p_min
        prices = np.where(np.isfinite(spans), 0.0, self.tie)
        levers = np.flatnonzero(units.is_lever & (spans > 0))
        narrowness = spans[levers].max(initial=0.0) / spans[levers]
        prices[levers] = self.tie * np.minimum(_LEAST_LEVER_TIES * narrowness, _MOST_LEVER_TIES)
        return prices
