"""For outages whose policy fails: find one that holds, or the cut that shows why none can."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Ints
from pp_wdro.base.tolerances import CUT_MW, NO_FACTOR
from pp_wdro.dispatch.cuts.multipliers import choose_multipliers
from pp_wdro.dispatch.cuts.recipes import Cuts, Multipliers
from pp_wdro.dispatch.recourse.policy_program import Aim, Found, PolicyProgram, batches
from pp_wdro.errors import SolverError
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.proposal import Proposal
from pp_wdro.screening.flows import Flows
from pp_wdro.screening.screen import Rows

_LEAST_EXCESS = Aim(
    # With a small cost, the solver's tolerance on reduced costs, times hundreds of MW, would pass for an excess.
    excess_cost=1e3,
    # A new policy seeks a MW to spare, so that it survives the proposal's next small change.
    least_excess=-1.0,
    most_excess=np.inf,
)


class Repair(NamedTuple):
    mended: Ints  # the outages that now keep their rows, by their states at once
    cuts: Cuts  # one for each of the others
    decisive: Rows  # those that had a weight


def repair(flows: Flows, proposal: Proposal, rows: Rows, solver: str) -> Repair:
    """Give each outage of `rows` the policy with the least worst excess on them."""
    states = flows.network.states
    rows = rows[np.argsort(rows.state, kind="stable")]
    parts = [_solve(PolicyProgram(flows, proposal, rows[batch]), solver) for batch in batches(states, rows)]
    found = Found(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    failed = found.excess > CUT_MW
    is_decisive = found.weights > NO_FACTOR
    outage_of_row = np.searchsorted(found.outages, states.at_once[rows.state])
    in_cut = failed[outage_of_row] & is_decisive
    row_counts = np.bincount(outage_of_row[in_cut], minlength=len(found.outages))
    multipliers = Multipliers.blank(flows.network, found.outages[failed], row_counts[failed])
    cuts = Cuts(rows[in_cut], found.weights[in_cut], multipliers)
    if len(cuts):
        is_tied = _ties_knapsacks(flows.problem)
        if is_tied:
            multipliers.delta_price[:] = found.delta_prices[failed]
        choose_multipliers(flows, proposal, cuts, keep_delta_prices=is_tied)
    return Repair(found.outages[~failed], cuts, rows[is_decisive])


def _ties_knapsacks(problem: Problem) -> bool:
    """A link that loses power, or joins islands, changes what the others must sum to. Only the program then knows λ."""
    operated = problem.units.is_lever & problem.units.acts
    return bool(problem.network.unit_balance[:, operated].any())


def _solve(program: PolicyProgram, solver: str) -> Found:
    found = program.solve(solver, _LEAST_EXCESS)
    if found is None:
        raise SolverError("The search for an outage's policy failed numerically.")
    return found
