"""Convex energy costs within a linear program, and the scales that keep it well posed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.arrays import Floats, Ints
from pp_wdro.dispatch.layout import Layout
from pp_wdro.dispatch.problem import Outcomes, Problem, Units
from pp_wdro.linear_program import LinearProgram

_LADDER_RATIO = 3.0


@dataclass(frozen=True)
class Scales:
    money: float  # multiplies all costs, so that a typical price is 100 in any currency
    tie: float  # stands in for a price of zero, so that nothing free is taken without need
    overload_penalty: float
    reserve_penalty: float
    huge_mw: float  # stands in for a missing limit; an optimum that reaches it is unbounded

    @classmethod
    def of(cls, problem: Problem, outcomes: Outcomes) -> Scales:
        units = problem.units
        limits = np.abs(np.append(units.p_min, units.p_max))
        demand = abs(problem.demand(outcomes.forecast))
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


class EnergyCosts:
    """Kinks are exact. A quadratic term is its tangent at a centre, plus secants of c₂ (p − centre)².

    The secants grow geometrically away from the centre, so each solve lands a few times nearer the optimum. Moving
    the centre there changes one cost and one right-hand side for each unit, and the basis stays warm.
    """

    def __init__(self, layout: Layout, units: Units, p: Ints, scales: Scales, centre: Floats | None) -> None:
        self._money = scales.money
        # Units without limits could trade any amount at equal prices; a tiny cost on |p| keeps them modest.
        unlimited = ~np.isfinite(units.p_max - units.p_min)
        linear = units.linear - scales.tie * unlimited
        kink_slope = np.column_stack([units.kink_slope, 2 * scales.tie * unlimited])
        kink_at = np.column_stack([units.kink_at, np.zeros(len(units))])
        unit, kink = np.nonzero(kink_slope)
        beyond = layout.columns(len(unit), kink_slope[unit, kink] * scales.money, 0.0, np.inf)
        layout.rows([(p[unit], 1.0), (beyond, -1.0)], kink_at[unit, kink])

        self._curved = np.flatnonzero((units.quadratic > 0) & (units.p_max > units.p_min))
        p_min, p_max = (limit[self._curved] for limit in scales.bounded(units))
        self._p, self._linear, self._quadratic = p[self._curved], linear[self._curved], units.quadratic[self._curved]
        start = np.where(unlimited[self._curved], 0.0, (p_min + p_max) / 2) if centre is None else centre[self._curved]
        self._centre = np.clip(start, p_min, p_max)
        linear[self._curved] += 2 * self._quadratic * self._centre
        layout.set_costs(p, linear * scales.money)
        if len(self._curved):
            self._add_ladder(layout, p_max - p_min)

    def _add_ladder(self, layout: Layout, span: Floats) -> None:
        # Below this step, the solver could not tell neighbouring slopes apart.
        self._finest = np.minimum(np.maximum(1e-5, 1e-6 / (self._quadratic * self._money)), span)
        rungs = int(np.ceil(np.log((span / self._finest).max()) / np.log(_LADDER_RATIO))) + 1
        ends = self._finest[:, None] * _LADDER_RATIO ** np.arange(rungs)
        starts = np.column_stack([np.zeros(len(span)), ends[:, :-1]])
        slopes = (self._quadratic[:, None] * (starts + ends) * self._money).ravel()
        lengths = np.where(starts < span[:, None], ends - starts, 0.0).ravel()
        rises, falls = (layout.columns(len(slopes), slopes, 0.0, lengths).reshape(-1, rungs) for _ in range(2))
        factors = np.tile(np.repeat([1.0, -1.0, 1.0], [1, rungs, rungs]), (len(span), 1))
        self._links = layout.dense_rows(np.column_stack([self._p, rises, falls]), factors, self._centre, equal=True)

    def recentre(self, program: LinearProgram, p: Floats) -> bool:
        """Move the centres to `p`, or say that they are there already."""
        if not len(self._curved) or (np.abs(p[self._curved] - self._centre) <= 10 * self._finest).all():
            return True
        self._centre = p[self._curved]
        program.set_equalities(self._links, self._centre)
        program.set_costs(self._p, (self._linear + 2 * self._quadratic * self._centre) * self._money)
        return False
