"""Room that a plan can be given at no real cost, which spares the slow last rounds of a degenerate problem.

A cut that the wider plan breaks is broken by the master's own plan too, so the solver's loop stays valid.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.dispatch.master import Master
from pp_wdro.dispatch.policies import Plan
from pp_wdro.dispatch.problem import CON, CUT_TOLERANCE, DOWN, UP
from pp_wdro.errors import SolverError

# Until these rounds, the search goes for the very least free reserve, and for the very least shortfall.
_FREE_RESERVE_ROUND = 12
_SHORTFALL_ROUND = 60
_SHORTFALL_STEP_MW = 0.01
_MOST_SHORTFALL_SHARE = 0.005
# Together with the screening's own tolerance, this stays below that of a violation.
_MOST_ROUNDING_MW = 6e-6


class Leeway:
    def __init__(self, master: Master) -> None:
        self._master = master
        self._rounds, self._stalls = 0, 0
        self._previous = np.zeros(0)

    def widened(self, plan: Plan) -> Plan:
        """With more of the reserves that are free; and if infeasible anyway, with a little more overload."""
        self._rounds += 1
        if self._rounds > _FREE_RESERVE_ROUND:
            plan = self._with_free_reserves(plan)
        if self._master.elastic and self._master.problem.overload_cost is None and self._rounds > _SHORTFALL_ROUND:
            extra = _SHORTFALL_STEP_MW * (self._rounds - _SHORTFALL_ROUND)
            plan = replace(plan, overload=plan.overload + np.minimum(extra, _MOST_SHORTFALL_SHARE * plan.overload))
        return plan

    def with_rounding(self, plan: Plan, after_cuts: bool) -> Plan:
        """If cuts left the plan where it was, what they asked for lies within the solvers' own tolerances."""
        numbers = np.concatenate(list(vars(plan).values()))
        if after_cuts and np.allclose(numbers, self._previous, rtol=0, atol=1e-9):
            self._stalls += 1
        self._previous = numbers
        if self._stalls > 30:
            raise SolverError("The solver stalled numerically. Look for extreme values among reactances and limits.")
        return replace(plan, overload=plan.overload + min(self._stalls * CUT_TOLERANCE, _MOST_ROUNDING_MW))

    def _with_free_reserves(self, plan: Plan) -> Plan:
        master, units = self._master, self._master.problem.units
        free, (shortfall, surplus) = units.reserve_price == 0, master.imbalances
        if not free.any():
            return plan
        p_min, p_max = master.scales.bounded(units)
        largest = np.minimum(units.reserve_max, master.scales.huge_mw)
        headroom = np.maximum(p_max - plan.p - plan.delta_max - shortfall * plan.alpha_max, 0.0)
        footroom = np.maximum(plan.p - p_min + plan.delta_min - surplus * plan.alpha_max, 0.0)
        more_alpha = np.zeros(len(units))
        if max(shortfall, surplus) > 0:
            # Half of the room is left for the contingency reserves.
            more_alpha = np.minimum(1.0, largest / max(shortfall, surplus)) - plan.alpha_max
            for imbalance, room in ((shortfall, headroom), (surplus, footroom)):
                more_alpha = np.minimum(more_alpha, room / 2 / imbalance) if imbalance > 0 else more_alpha
            more_alpha = np.maximum(more_alpha, 0.0) * (free[:, UP] & free[:, DOWN])
        con = free[:, CON] & (master.problem.states.unit >= 0).any()
        more_up = np.maximum(np.minimum(headroom - shortfall * more_alpha, largest - plan.delta_max), 0.0) * con
        more_down = np.maximum(np.minimum(footroom - surplus * more_alpha, largest + plan.delta_min), 0.0) * con
        alpha_max, delta_min = (
            plan.alpha_max + more_alpha,
            plan.delta_min - more_down * master.problem.loses_consumer.any(),
        )
        return replace(plan, alpha_max=alpha_max, delta_max=plan.delta_max + more_up, delta_min=delta_min)
