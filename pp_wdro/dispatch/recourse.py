"""For outages whose policy fails: find one that holds, or the cut that shows why none can."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, largest_per_group
from pp_wdro.dispatch.cuts import Cuts, Multipliers, strengthen
from pp_wdro.dispatch.exposure import Outcomes
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.policies import Proposal
from pp_wdro.dispatch.policy_program import PolicyProgram, batches
from pp_wdro.dispatch.problem import CUT_TOLERANCE, Problem
from pp_wdro.dispatch.screening import Rows
from pp_wdro.errors import SolverError

# MW of slack that a new policy seeks, so that it survives the proposal's next small change.
_MARGIN = 1.0
# A large cost, or the solver's tolerance on reduced costs, times hundreds of MW, would pass for an excess.
_COST = 1e3
_REMEMBERED_PER_STATE = 16


class RowMemory:
    """The rows that last decided each state's policy. Starting from them saves most of the alternation."""

    def __init__(self, problem: Problem) -> None:
        self._rows, self._first = Rows.none(problem), problem.states.first
        self._outcomes: Outcomes | None = None  # those that the rows have yet to move to
        self._mixer = np.sqrt(np.arange(2, problem.plant_count + 2))

    def of(self, states: Ints) -> Rows:
        if self._outcomes is not None:
            self._rows, self._outcomes = self._rows.moved_to(self._outcomes), None
        return self._rows[np.isin(self._first[self._rows.state], self._first[states])]

    def add(self, new: Rows) -> None:
        rows = Rows.join([new, self._rows])
        keys = 2 * rows.branch + (rows.sign > 0) + 1j * (rows.state + 1e-3 * (rows.error @ self._mixer))
        distinct = np.unique(keys, return_index=True)[1]
        self._rows = rows[
            distinct[largest_per_group(rows.state[distinct], -distinct.astype(float), _REMEMBERED_PER_STATE)]
        ]

    def move_to(self, outcomes: Outcomes) -> None:
        """Most of a search's steps never ask for the rows."""
        self._outcomes = outcomes


def repair(flows: Flows, proposal: Proposal, rows: Rows, solver: str) -> tuple[Ints, Cuts, Rows]:
    """Give each outage of `rows` the policy with the least worst excess on them.

    Returns the first states of those that now keep their rows, a cut for each of the others, and the rows that decided.
    """
    problem = flows.problem
    rows = rows[np.argsort(rows.state, kind="stable")]
    parts = [_solve(PolicyProgram(flows, proposal, rows[span]), solver) for span in batches(problem, rows)]
    firsts, excess, weights, delta_prices = (np.concatenate(each) for each in zip(*parts, strict=True))
    failed, decided = excess > CUT_TOLERANCE, weights > 1e-12
    owner = np.searchsorted(firsts, problem.states.first[rows.state])
    used = failed[owner] & decided
    counts = np.bincount(owner[used], minlength=len(firsts))[failed]
    cuts = Cuts(rows[used], weights[used], Multipliers.blank(problem, firsts[failed], counts))
    if len(cuts):
        # A link that loses power, or joins islands, ties their knapsacks together: only the program knows the prices.
        is_tied = bool(problem.balance[:, : len(problem.units)][:, problem.units.is_lever & problem.units.acts].any())
        cuts.multipliers.delta_price[:] = delta_prices[failed] * is_tied
        strengthen(flows, proposal, cuts, keep_delta_prices=is_tied)
    return firsts[~failed], cuts, rows[decided]


def _solve(program: PolicyProgram, solver: str) -> tuple[Ints, Floats, Floats, Floats]:
    """The outages, each one's excess, each row's weight, and the prices of δ."""
    if (found := program.solve(solver, _COST, -_MARGIN, np.inf)) is None:
        raise SolverError("The search for an outage's policy failed numerically.")
    return program.firsts, found.excess, found.row_prices / _COST, -found.balance_prices / _COST
