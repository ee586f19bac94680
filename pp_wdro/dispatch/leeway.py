"""Room that a proposal can be given at no real cost, which spares the slow last rounds of a degenerate problem.

A cut that the wider proposal breaks is broken by the master's own proposal too, so the solver's loop stays valid.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.dispatch.master import Master
from pp_wdro.dispatch.policies import Proposal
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

    def widened(self, proposal: Proposal) -> Proposal:
        """With more of the reserves that are free; and if infeasible anyway, with a little more overload."""
        self._rounds += 1
        if self._rounds > _FREE_RESERVE_ROUND:
            proposal = self._with_free_reserves(proposal)
        if self._master.elastic and self._master.problem.overload_cost is None and self._rounds > _SHORTFALL_ROUND:
            extra = _SHORTFALL_STEP_MW * (self._rounds - _SHORTFALL_ROUND)
            proposal = replace(
                proposal, overload=proposal.overload + np.minimum(extra, _MOST_SHORTFALL_SHARE * proposal.overload)
            )
        return proposal

    def with_rounding(self, proposal: Proposal, after_cuts: bool) -> Proposal:
        """If cuts left the proposal where it was, what they asked for lies within the solvers' own tolerances."""
        numbers = np.concatenate(list(vars(proposal).values()))
        if after_cuts and np.allclose(numbers, self._previous, rtol=0, atol=1e-9):
            self._stalls += 1
        self._previous = numbers
        if self._stalls > 30:
            raise SolverError("The solver stalled numerically. Look for extreme values among reactances and limits.")
        return replace(proposal, overload=proposal.overload + min(self._stalls * CUT_TOLERANCE, _MOST_ROUNDING_MW))

    def _with_free_reserves(self, proposal: Proposal) -> Proposal:
        master, units = self._master, self._master.problem.units
        free, (shortfall, surplus) = units.reserve_price == 0, master.imbalances
        if not free.any():
            return proposal
        p_min, p_max = master.scales.bounded(units)
        largest = np.minimum(units.reserve_max, master.scales.huge_mw)
        headroom = np.maximum(p_max - proposal.p - proposal.delta_max - shortfall * proposal.alpha_max, 0.0)
        footroom = np.maximum(proposal.p - p_min + proposal.delta_min - surplus * proposal.alpha_max, 0.0)
        more_alpha = np.zeros(len(units))
        if max(shortfall, surplus) > 0:
            # Half of the room is left for the contingency reserves.
            more_alpha = np.minimum(1.0, largest / max(shortfall, surplus)) - proposal.alpha_max
            for imbalance, room in ((shortfall, headroom), (surplus, footroom)):
                more_alpha = np.minimum(more_alpha, room / 2 / imbalance) if imbalance > 0 else more_alpha
            more_alpha = np.maximum(more_alpha, 0.0) * (free[:, UP] & free[:, DOWN])
        con = free[:, CON] & master.problem.states.loses_units.any()
        more_up = np.maximum(np.minimum(headroom - shortfall * more_alpha, largest - proposal.delta_max), 0.0) * con
        more_down = np.maximum(np.minimum(footroom - surplus * more_alpha, largest + proposal.delta_min), 0.0) * con
        alpha_max, delta_min = (
            proposal.alpha_max + more_alpha,
            proposal.delta_min - more_down * master.problem.loses_consumer.any(),
        )
        return replace(proposal, alpha_max=alpha_max, delta_max=proposal.delta_max + more_up, delta_min=delta_min)
