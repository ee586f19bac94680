"""How far the forecast errors can move each branch's flow in the intact grid."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pp_wdro.base.arrays import LARGE_BLOCK, Bools, Floats, Ints, blocks
from pp_wdro.base.tolerances import NO_VALUE
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.network import SIGNS

# A bound is found afresh once changes of the policy have widened it by this share.
_STALE_SHARE = 0.05


class Swings:
    """An error e moves a branch's flow by  plant_flows·e + share × m,  where m is the shortfall. The largest signed
    value of that is the branch's *swing*, and `shares` has each branch's flow for each MW of m under the intact α.

    Asking the set is dear, and α changes little from round to round. So this object remembers each swing with the
    share that it was found for. A change Δ in the share adds at most the largest Δ × m to it.
    """

    def __init__(self, exposure: Exposure) -> None:
        self._exposure = exposure
        shape = len(SIGNS), exposure.problem.branch_count
        self._swing = np.full(shape, np.nan)
        self._found_for = np.full(shape, np.nan)
        self._is_exact = np.zeros(shape, dtype=bool)

    def bounds(self, shares: Floats) -> tuple[Floats, Bools]:
        """Sides by branches: upper bounds on the swings, and which of them are exact."""
        outcomes, network = self._exposure.outcomes, self._exposure.problem.network
        change = SIGNS[:, None] * (shares - self._found_for)
        shortfall, surplus = self._exposure.intact_ranges[network.branch_island].T
        drift = np.maximum(change * shortfall, -change * surplus)
        is_fresh = drift <= _STALE_SHARE * self._swing  # False for NaN
        side, branch = np.nonzero(~is_fresh)
        self._find(outcomes.rough_bound, outcomes.set.rough_is_exact, side, branch, shares)
        drift[side, branch] = 0.0
        return self._swing + drift, self._is_exact & (drift < NO_VALUE)

    def exact(self, side: Ints, branch: Ints, shares: Floats) -> Floats:
        self._find(self._exposure.outcomes.maximum, True, side, branch, shares)
        return self._swing[side, branch]

    def _find(
        self, reach: Callable[[Floats], Floats], is_exact: bool, side: Ints, branch: Ints, shares: Floats
    ) -> None:
        network = self._exposure.problem.network
        for block in blocks(len(branch), network.plant_count, LARGE_BLOCK):
            some = branch[block]
            slopes = network.plant_flows[some]
            slopes -= shares[some, None] * network.plant_signs[network.branch_island[some]]
            slopes *= SIGNS[side[block], None]
            self._swing[side[block], some] = reach(slopes)
        self._found_for[side, branch] = shares[branch]
        self._is_exact[side, branch] = is_exact
