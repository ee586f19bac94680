"""Convex energy costs within a linear program, and the scales that keep it well posed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.dispatch.exposure import Exposure
from pp_wdro.dispatch.problem import Units
from pp_wdro.dispatch.program_builder import ProgramBuilder
from pp_wdro.lp.solvers import LinearProgram

# Where the secants end, in steps from the centre; one more has no end.
_RUNGS = 3.0 ** np.arange(5)
_COARSE_STEPS = 300
_SHRINK = 27
# Missing power is dearer than missing reserve by this factor, or shedding load would pass for a way to free some.
MISSING_POWER_WEIGHT = 3


@dataclass(frozen=True)
class Scales:
    money: float  # multiplies all costs, so that a typical price is 100 in any currency
    tie: float  # stands in for a price of zero, so that nothing free is taken without need
    overload_penalty: float
    reserve_penalty: float
    huge_mw: float  # stands in for a missing limit; an optimum that reaches it is unbounded

    @classmethod
    def of(cls, exposure: Exposure) -> Scales:
        problem, units = exposure.problem, exposure.problem.units
        limits = np.abs(np.append(units.p_min, units.p_max))
        demand = float(np.abs(problem.demand(exposure.outcomes.forecast)).sum())
        size = np.minimum(np.maximum(np.abs(units.p_min), np.abs(units.p_max)), demand)
        marginal = np.abs(units.linear) + 2 * units.quadratic * size + units.kink_slope.sum(axis=1)
        prices = np.concatenate([marginal, units.reserve_price.ravel(), [problem.overload_cost or 0.0]])
        positive = marginal[marginal > 0] if marginal.any() else prices[prices > 0]
        typical = float(np.median(positive)) if len(positive) else 1.0
        penalty = max(1e3 * typical, 10 * prices.max())
        huge_mw = max(1e6, 10 * demand, 10 * limits[np.isfinite(limits)].max(initial=0.0))
        return cls(100 / typical, 1e-6 * typical, penalty, 10 * penalty, huge_mw)

    def bounded(self, units: Units, slack: float = 1.0) -> tuple[Floats, Floats]:
        return np.maximum(units.p_min, -slack * self.huge_mw), np.minimum(units.p_max, slack * self.huge_mw)

    def setpoints(self, units: Units) -> tuple[Floats, Floats]:
        return np.maximum(units.setpoint_min, -self.huge_mw), np.minimum(units.setpoint_max, self.huge_mw)

    def reluctance(self, units: Units) -> tuple[Floats, Floats]:
        """A tiny price on each unit's distance from a point, and that point.

        Units without limits could trade any amount at equal prices. Levers move least, as shares of their ranges,
        and do not move to save a reserve that is free.
        """
        spans = units.p_max - units.p_min
        weights, levers = self.tie * ~np.isfinite(spans), np.flatnonzero(units.is_lever & (spans > 0))
        weights[levers] = 10 * self.tie * np.minimum(spans[levers].max(initial=0.0) / spans[levers], 100)
        return weights, np.nan_to_num(units.home)


class EnergyCosts:
    """Kinks are exact. A quadratic term is its tangent at a centre, plus secants of c₂ (p − centre)².

    The secants grow geometrically away from the centre, so each solve lands a few times nearer the optimum. Then the
    centre moves there and the secants shorten. That changes no matrix entry, so the basis stays warm.
    """

    def __init__(self, builder: ProgramBuilder, units: Units, p: Ints, scales: Scales, centre: Floats | None) -> None:
        self._money = scales.money
        unlimited, linear = ~np.isfinite(units.p_max - units.p_min), units.linear.copy()
        unit, kink = np.nonzero(units.kink_slope)
        beyond = builder.columns(len(unit), units.kink_slope[unit, kink] * scales.money, 0.0, np.inf)
        builder.rows([(p[unit], 1.0), (beyond, -1.0)], units.kink_at[unit, kink])

        self._curved = np.flatnonzero((units.quadratic > 0) & (units.p_max > units.p_min))
        p_min, p_max = (limit[self._curved] for limit in scales.bounded(units))
        self._p, self._linear, self._quadratic = p[self._curved], linear[self._curved], units.quadratic[self._curved]
        start = np.where(unlimited[self._curved], 0.0, (p_min + p_max) / 2) if centre is None else centre[self._curved]
        self._centre = np.clip(start, p_min, p_max)
        linear[self._curved] += 2 * self._quadratic * self._centre
        builder.set_costs(p, linear * scales.money)
        if len(self._curved):
            self._add_ladder(builder, p_max - p_min)

    def _add_ladder(self, builder: ProgramBuilder, span: Floats) -> None:
        # Below this step, the solver could not tell neighbouring slopes apart.
        self._finest = np.minimum(np.maximum(1e-5, 1e-6 / (self._quadratic * self._money)), span)
        self._step = np.maximum(np.minimum(span, 1e4) / _COARSE_STEPS, self._finest)
        slopes, lengths = self._secants()
        self._ladder = builder.columns(len(slopes), slopes, 0.0, lengths)
        signs = np.repeat([-1.0, 1.0], len(_RUNGS) + 1)
        rungs = zip(self._ladder.reshape(len(span), -1).T, signs, strict=True)
        self._links = builder.rows([(self._p, 1.0), *rungs], self._centre, equal=True)

    def _secants(self) -> tuple[Floats, Floats]:
        """The slope and the length of each unit's rises, then of its falls."""
        starts = self._step[:, None] * np.append(0.0, _RUNGS)
        slopes = (
            self._money * self._quadratic[:, None] * (starts + self._step[:, None] * np.append(_RUNGS, 3 * _RUNGS[-1]))
        )
        lengths = np.column_stack([np.diff(starts), np.full(len(starts), np.inf)])
        return np.tile(slopes, 2).ravel(), np.tile(lengths, 2).ravel()

    def recentre(self, program: LinearProgram, p: Floats, refine: bool) -> bool:
        """Whether `p` is optimal for the true costs. If not, the secants follow it; only `refine` shortens them."""
        if not len(self._curved):
            return True
        moves = np.abs(p[self._curved] - self._centre)
        if (np.maximum(moves / 10, self._step) <= self._finest).all():
            return True
        if refine or (moves > _RUNGS[-2] * self._step).any():
            least = np.maximum(self._step / _SHRINK, self._finest) if refine else self._step
            self._centre, self._step = p[self._curved], np.maximum(moves / _SHRINK, least)
            slopes, lengths = self._secants()
            program.set_equalities(self._links, self._centre)
            program.set_costs(self._p, (self._linear + 2 * self._quadratic * self._centre) * self._money)
            program.set_costs(self._ladder, slopes)
            program.set_bounds(self._ladder, np.zeros(len(lengths)), lengths)
        return False
