"""What stays over its limit, by how much, and in which states."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.screening.flows import Flows
from pp_wdro.screening.screen import Screen

# A few badly overloaded branches usually settle most states. So they are looked at in groups that end at these ranks.
_GROUP_ENDS = [1, 4, 16, 64]


class Overloads(NamedTuple):
    """Each branch's MW over its limit; 0 unless that is a violation."""

    intact: Floats
    worst: Floats  # in any state


def overloads(flows: Flows, are_expected: bool = True) -> Overloads:
    problem = flows.problem
    intact = np.zeros(problem.branch_count)
    side, branch = flows.tighten_rated()
    np.maximum.at(intact, branch, flows.peak[side, branch] - problem.rating(flows.intact_pairs(side, branch)))

    worst = intact.copy()
    outage_states = np.flatnonzero(~problem.states.is_intact)
    # Where many may be broken, the likeliest states raise the allowance first, so that the look at all finds few.
    for worst_only in (True, False) if are_expected else (False,):
        rows = Screen(flows, worst, problem.rated, outage_states).violations(worst_only)
        np.maximum.at(worst, rows.branch, worst[rows.branch] + rows.excess)
    return Overloads(np.where(intact > VIOLATION_MW, intact, 0.0), np.where(worst > VIOLATION_MW, worst, 0.0))


def overloaded_states(flows: Flows, overload: Floats) -> Bools:
    """The states in which any branch with an `overload` is over its limit."""
    overloaded = np.zeros(len(flows.problem.states), dtype=bool)
    allowance = np.full(len(overload), VIOLATION_MW / 2)
    worst_first = np.argsort(-overload)[: np.count_nonzero(overload)]
    for branches in np.split(worst_first, _GROUP_ENDS):
        if len(branches) and not overloaded.all():
            rows = Screen(flows, allowance, branches, np.flatnonzero(~overloaded)).violations()
            overloaded[rows.state] = True
    return overloaded
