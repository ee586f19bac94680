"""Room that a proposal can be given at no real cost, which spares the slow last rounds of a degenerate problem.

A cut that the wider proposal breaks is broken by the master's own proposal too, so the solver's loop stays valid.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.dispatch.exposure import Exposure
from pp_wdro.dispatch.master import Master
from pp_wdro.dispatch.objective import Scales
from pp_wdro.dispatch.policies import Proposal
from pp_wdro.dispatch.problem import CON, CUT_TOLERANCE, DOWN, UP
from pp_wdro.errors import SolverError

# Until these rounds, the search goes for the very least free reserve, and for the very least shortfall.
_FREE_RESERVE_ROUND = 12
_SHORTFALL_ROUND = 60
_SHORTFALL_STEP_MW = 0.01
_MANY_SHORTFALLS = 50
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
        if self._rounds > _FREE_RESERVE_ROUND or self._master.elastic:
            proposal = with_free_reserves(self._master.exposure, proposal)
        if self._master.elastic and self._master.problem.overload_cost is None:
            overload, extra = proposal.overload, _SHORTFALL_STEP_MW * max(self._rounds - _SHORTFALL_ROUND, 0)
            if np.count_nonzero(overload) > _MANY_SHORTFALLS:
                # Where so much is missing, half of the share goes to all alike: the last rounds raise small ones.
                alike = (overload > 0) * overload.sum() / np.count_nonzero(overload)
                return replace(proposal, overload=overload + _MOST_SHORTFALL_SHARE * (overload + alike) / 2)
            proposal = replace(proposal, overload=overload + np.minimum(extra, _MOST_SHORTFALL_SHARE * overload))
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


def with_free_reserves(exposure: Exposure, proposal: Proposal) -> Proposal:
    units = exposure.problem.units
    free = (units.reserve_price == 0) & ~units.is_lever[:, None]
    if not free.any():
        return proposal
    scales, (shortfall, surplus) = Scales.of(exposure), exposure.ranges[0, units.island].T
    (p_min, p_max), largest = scales.bounded(units), np.minimum(units.reserve_max, scales.huge_mw)
    headroom = np.maximum(p_max - proposal.p - proposal.delta_max - proposal.up, 0.0)
    footroom = np.maximum(proposal.p - p_min + proposal.delta_min - proposal.down, 0.0)
    more_alpha = (1.0 - proposal.alpha_max) * (free[:, UP] & free[:, DOWN] & (shortfall + surplus > 0))
    for imbalance, room, held in ((shortfall, headroom, proposal.up), (surplus, footroom, proposal.down)):
        # Half of the room is left for the contingency reserves.
        more_mw = np.maximum(np.minimum(room / 2, largest - held), 0.0)
        more_alpha = np.minimum(more_alpha, np.divide(more_mw, imbalance, out=np.ones(len(units)), where=imbalance > 0))
    more_alpha = np.maximum(more_alpha, 0.0)
    rises, falls = (free[:, CON] & allowed.any() for allowed in exposure.may_move)
    more_up = np.maximum(np.minimum(headroom - shortfall * more_alpha, largest - proposal.delta_max), 0.0) * rises
    more_down = np.maximum(np.minimum(footroom - surplus * more_alpha, largest + proposal.delta_min), 0.0) * falls
    return replace(
        proposal,
        alpha_max=proposal.alpha_max + more_alpha,
        up=proposal.up + shortfall * more_alpha,
        down=proposal.down + surplus * more_alpha,
        delta_max=proposal.delta_max + more_up,
        delta_min=proposal.delta_min - more_down,
    )
