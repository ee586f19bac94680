"""Convex energy costs within a linear program.

A kink is exact: it has a column for the MW beyond it. A quadratic term is written about a centre x,

    c₂ p²  =  constant  +  2 c₂ x p  +  c₂ (p − x)²,

and the last term is replaced by its secants. The secant from a to b MW away from x has the slope c₂ (a + b). They grow
geometrically away from the centre, so each solve lands a few times nearer the optimum. Then the centre moves there
and the secants shorten. That changes no matrix entry, so the basis stays warm.
"""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.dispatch.master.scales import Scales
from pp_wdro.lp.program import Program
from pp_wdro.problem.units import Units

# Where the secants begin and end, in steps from the centre. The last goes on without end.
_STARTS = np.append(0.0, 3.0 ** np.arange(5))
_ENDS = 3.0 ** np.arange(6)
# The first step is this share of a unit's range, or of `_WIDEST_MW`.
_FIRST_STEP, _WIDEST_MW = 1 / 300, 1e4
# A new step is this many times shorter than the last move, which then ends at the last secant but one.
_SHRINK = 27
# With shorter steps, or slopes that differ by less, the solver could not tell neighbouring secants apart.
_FINEST_MW, _FINEST_SLOPE = 1e-5, 1e-6
# A move of up to so many of the finest steps counts as none.
_SETTLED_STEPS = 10


class EnergyCosts:
    """`money` multiplies the costs. `centre` is a guess at the setpoints."""

    def __init__(self, units: Units, scales: Scales, money: float, centre: Floats | None) -> None:
        self._units = units
        self._money = money
        self._curved = np.flatnonzero((units.quadratic > 0) & (units.p_max > units.p_min))
        self._quadratic = units.quadratic[self._curved]
        p_min, p_max = (limit[self._curved] for limit in scales.limits(units))
        if centre is None:
            is_limited = np.isfinite(units.p_max - units.p_min)[self._curved]
            self._centre = np.clip(np.where(is_limited, (p_min + p_max) / 2, 0.0), p_min, p_max)
        else:
            self._centre = np.clip(centre[self._curved], p_min, p_max)
        span = p_max - p_min
        self._finest = np.minimum(np.maximum(_FINEST_MW, _FINEST_SLOPE / (self._quadratic * money)), span)
        self._step = np.maximum(np.minimum(span, _WIDEST_MW) * _FIRST_STEP, self._finest)

    def setpoint_costs(self) -> Floats:
        """For the setpoints' columns: the linear terms, and the tangents at the centre."""
        costs = self._units.linear.copy()
        costs[self._curved] += 2 * self._quadratic * self._centre
        return costs * self._money

    def add_to(self, program: Program, p: Ints) -> None:
        """The kinks and the secants, given the setpoints' columns."""
        units = self._units
        unit, kink = np.nonzero(units.kink_slope)
        beyond = program.add_columns(len(unit), units.kink_slope[unit, kink] * self._money, 0.0, np.inf)
        program.add_rows([(p[unit], 1.0), (beyond, -1.0)], units.kink_at[unit, kink])
        if not len(self._curved):
            return
        self._p = p[self._curved]
        slopes, lengths = self._secants()
        self._secant_columns = program.add_columns(len(slopes), slopes, 0.0, lengths)
        # p − Σ rises + Σ falls = centre
        signs = np.repeat([-1.0, 1.0], len(_STARTS))
        secants = zip(self._secant_columns.reshape(len(self._curved), -1).T, signs, strict=True)
        self._links = program.add_rows([(self._p, 1.0), *secants], self._centre, equal=True)

    def _secants(self) -> tuple[Floats, Floats]:
        """The slope and the length of each unit's rises, then of its falls."""
        step = self._step[:, None]
        slopes = self._money * self._quadratic[:, None] * (step * _STARTS + step * _ENDS)
        lengths = np.column_stack([np.diff(step * _STARTS), np.full(len(step), np.inf)])
        return np.tile(slopes, 2).ravel(), np.tile(lengths, 2).ravel()

    def recentre(self, program: Program, p: Floats, refine: bool) -> bool:
        """Whether `p` is optimal for the true costs. If not, the secants follow it; only `refine` shortens them."""
        if not len(self._curved):
            return True
        moves = np.abs(p[self._curved] - self._centre)
        if (np.maximum(moves / _SETTLED_STEPS, self._step) <= self._finest).all():
            return True
        if refine or (moves > _SHRINK * self._step).any():
            shortest = np.maximum(self._step / _SHRINK, self._finest) if refine else self._step
            self._centre = p[self._curved]
            self._step = np.maximum(moves / _SHRINK, shortest)
            slopes, lengths = self._secants()
            program.set_equalities(self._links, self._centre)
            program.set_costs(self._p, self.setpoint_costs()[self._curved])
            program.set_costs(self._secant_columns, slopes)
            program.set_bounds(self._secant_columns, 0.0, lengths)
        return False
