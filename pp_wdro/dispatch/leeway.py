"""Room that a proposal can be given at no real cost, which spares the slow last rounds of a degenerate problem.

A cut that the wider proposal breaks is broken by the master's own proposal too, so the loop stays valid.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import CUT_MW, STALL_MW
from pp_wdro.dispatch.master.scales import Scales
from pp_wdro.errors import SolverError
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.proposal import Proposal
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, UP

# Until this round, the loop goes for the very least of a reserve that is free.
_FREE_RESERVE_ROUND = 12
# Where ratings are missing, it goes for the very least until this round, and then allows so many MW more in each.
_MISSING_RATING_ROUND, _MISSING_RATING_STEP_MW = 60, 0.01
# With so many branches short, it allows more at once. It never overstates what is missing by more than this share.
_MANY_SHORT_BRANCHES, _MOST_OVERSTATED = 50, 0.005
_MOST_STALLS = 30


class Leeway:
    """For the rounds of one step in one solve."""

    def __init__(self, exposure: Exposure) -> None:
        self._exposure = exposure
        self._rounds = 0
        self._stalls = 0
        self._previous: Proposal | None = None

    def widened(self, proposal: Proposal, is_elastic: bool) -> Proposal:
        """With more of the reserves that are free; and if infeasible anyway, with a little more overload."""
        self._rounds += 1
        if self._rounds > _FREE_RESERVE_ROUND or is_elastic:
            proposal = with_free_reserves(self._exposure, proposal)
        if is_elastic and self._exposure.problem.overload_cost is None:
            proposal = replace(proposal, overload=proposal.overload + self._more_overload(proposal.overload))
        return proposal

    def _more_overload(self, overload: Floats) -> Floats:
        short_count = np.count_nonzero(overload)
        if short_count > _MANY_SHORT_BRANCHES:
            # Half of the share goes to all alike, since the last rounds would only raise the small ones.
            alike = np.where(overload > 0, overload.sum() / short_count, 0.0)
            return _MOST_OVERSTATED * (overload + alike) / 2
        late_rounds = max(self._rounds - _MISSING_RATING_ROUND, 0)
        return np.minimum(_MISSING_RATING_STEP_MW * late_rounds, _MOST_OVERSTATED * overload)

    def with_rounding(self, proposal: Proposal, after_cuts: bool) -> Proposal:
        """If cuts left the proposal where it was, what they asked for lies within the solvers' own tolerances."""
        if after_cuts and self._previous is not None and proposal.is_like(self._previous):
            self._stalls += 1
        self._previous = proposal
        if self._stalls > _MOST_STALLS:
            raise SolverError("The solver stalled numerically. Look for extreme values among reactances and limits.")
        return replace(proposal, overload=proposal.overload + min(self._stalls * CUT_MW, STALL_MW))


def with_free_reserves(exposure: Exposure, proposal: Proposal) -> Proposal:
    """Each running unit holds as much of its free reserves as its limits allow, unless other steps limit them too."""
    units = exposure.problem.units
    is_free = (units.reserve_price == 0) & units.runs[:, None]
    if exposure.problem.joined is not None:
        is_free &= ~exposure.problem.joined
    if not is_free.any():
        return proposal
    scales = Scales.of(exposure)
    p_min, p_max = scales.limits(units)
    largest = scales.reserve_max(units)[:, None]
    # Each of these is units by (upward, downward).
    ranges = exposure.intact_ranges[units.island]
    for_errors = proposal.reserves[:, [UP, DOWN]]
    for_outages = proposal.reserves[:, [CON, CON_DOWN]]
    room = np.maximum(np.column_stack([p_max - proposal.p, proposal.p - p_min]) - for_errors - for_outages, 0.0)

    # Half of the room is left for the outage reserves.
    spare_mw = np.maximum(np.minimum(room / 2, largest - for_errors), 0.0)
    spare_alpha = np.divide(spare_mw, ranges, out=np.ones(ranges.shape), where=ranges > 0).min(axis=1)
    takes_alpha = is_free[:, UP] & is_free[:, DOWN] & ranges.any(axis=1)
    more_alpha = np.where(takes_alpha, np.clip(1.0 - proposal.max_alpha, 0.0, spare_alpha), 0.0)
    more_for_errors = ranges * more_alpha[:, None]

    is_used = [allowed.any() for allowed in exposure.may_move]
    spare_mw = np.maximum(np.minimum(room - more_for_errors, largest - for_outages), 0.0)
    more_for_outages = np.where(is_free[:, [CON, CON_DOWN]] & is_used, spare_mw, 0.0)

    reserves = proposal.reserves.copy()
    reserves[:, [UP, DOWN]] += more_for_errors
    reserves[:, [CON, CON_DOWN]] += more_for_outages
    return replace(proposal, reserves=reserves, max_alpha=proposal.max_alpha + more_alpha)
