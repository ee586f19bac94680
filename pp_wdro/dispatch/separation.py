"""Given a proposal, find policies that hold in every state, or cuts that it breaks."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Ints, largest_per_group
from pp_wdro.dispatch.cuts import Cuts, single_row_cuts
from pp_wdro.dispatch.exposure import Exposure, Outcomes
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.policies import Policies, Proposal
from pp_wdro.dispatch.problem import CUT_TOLERANCE, Problem
from pp_wdro.dispatch.recourse import RowMemory, repair
from pp_wdro.dispatch.screening import Rows, Screen
from pp_wdro.errors import SolverError
from pp_wdro.runtime.clock import Clock

_MOST_REPAIRS = 200
# With fewer cuts than this, a dearer search costs less than the extra rounds would.
_ENOUGH_CUTS = 6
_ROWS_PER_STATE = 8
_MOST_KNAPSACK_ITEMS = 100_000
_MANY_ROWS = 2000
_FIRST_FULL_PASS = 4
# So few pairs of branch and state take hardly longer to screen than the watched ones.
_FEW_PAIRS = 50_000
_INTACT = np.zeros(1, dtype=int)


class Separator:
    """Between passes over all branches, it looks only at those that have failed before."""

    def __init__(self, problem: Problem, solver: str, clock: Clock) -> None:
        self._problem, self._solver, self._clock = problem, solver, clock
        self._watched = np.zeros(problem.branch_count, dtype=bool)
        self._states = np.arange(len(problem.states))
        # The more states, the dearer a round, and the more it should achieve.
        self._most_cuts = int(np.clip(len(self._states) // 50, 100, 200))
        self._first_mended = int(np.clip(len(self._states) // 20, 32, 200))
        self._memory = RowMemory(problem)
        self._no_cuts = Cuts.none(problem)
        self._round, self._next_full_pass = 0, _FIRST_FULL_PASS
        # While very many limits are broken, the worst of each branch are enough.
        self._is_far_off = True
        self.full_looks = 0

    def move_to(self, outcomes: Outcomes) -> None:
        self._memory.move_to(outcomes)

    def look_everywhere_next(self) -> None:
        self._next_full_pass = 0

    def cuts(self, exposure: Exposure, proposal: Proposal, policies: Policies) -> Cuts:
        """Sought from the cheapest way to the dearest. If there are none, `policies` hold everywhere."""
        flows, rated = Flows(exposure, proposal.p, policies, self._clock), self._problem.rated
        for branches in self._scopes():
            cuts, screen = self._no_cuts, Screen(flows, proposal.overload, branches, self._states)
            if self._is_far_off:
                cuts = self._single_row_cuts(flows, proposal, self._violations(screen, worst_only=True))
            if len(cuts) >= _ENOUGH_CUTS:
                return cuts
            # Most outages share the intact policy, so that one is settled first.
            intact_alpha, intact = policies.alpha[0].copy(), Screen(flows, proposal.overload, rated, _INTACT)
            if len(intact_cuts := self._settle(intact, proposal)):
                return intact_cuts.extended(cuts)
            if not np.array_equal(intact_alpha, policies.alpha[0]):
                flows = Flows(exposure, proposal.p, policies, self._clock)
                screen = Screen(flows, proposal.overload, branches, self._states)
            if len(cuts := self._settle(screen, proposal)):
                return cuts
        return self._no_cuts

    def _scopes(self) -> list[Ints]:
        """A branch that is found late restarts the slow last rounds, so full passes come early and then thin out."""
        watched, everything = np.flatnonzero(self._watched), self._problem.rated
        self._round += 1
        if self._round >= self._next_full_pass or len(everything) * len(self._states) <= _FEW_PAIRS:
            self._next_full_pass = self._round + max(_FIRST_FULL_PASS, self._round // 3)
            return [everything]
        return [watched, everything] if 0 < len(watched) < len(everything) / 2 else [everything]

    def _violations(self, screen: Screen, worst_only: bool = False) -> Rows:
        rows, branches, states = screen.violations(worst_only), screen.branches, screen.states
        self._watched[rows.branch] = True
        self.full_looks += not worst_only and len(branches) == len(self._problem.rated) and len(states) > 1
        if len(states) == len(self._states):
            self._is_far_off = worst_only or len(rows) > _MANY_ROWS
        return rows

    def _single_row_cuts(self, flows: Flows, proposal: Proposal, rows: Rows) -> Cuts:
        """Cuts from rows that no policy can keep even alone: the deepest for each branch and kind of state."""
        if not len(rows):
            return self._no_cuts
        states = self._problem.states
        groups = rows.branch * 4 + 2 * states.acted[rows.state] + (states.lost.counts[rows.state] > 0)
        if len(rows) * len(flows.policies.units) > _MOST_KNAPSACK_ITEMS:
            worst = largest_per_group(groups, rows.excess, _ROWS_PER_STATE)
            rows, groups = rows[worst], groups[worst]
        cuts, excess = single_row_cuts(flows, proposal, rows)
        chosen = largest_per_group(groups, excess)[: self._most_cuts]
        return cuts.select(chosen[excess[chosen] > CUT_TOLERANCE])

    def _settle(self, screen: Screen, proposal: Proposal) -> Cuts:
        """Mend the policies of the failing outages, the worst first, until some prove beyond mending."""
        flows, rows = screen.flows, self._violations(screen)
        cuts = self._single_row_cuts(flows, proposal, rows)
        if len(cuts) >= _ENOUGH_CUTS or not len(rows):
            return cuts
        first = self._problem.states.first
        rows = rows[~np.isin(first[rows.state], cuts.state)]
        failing = first[rows.state[largest_per_group(first[rows.state], rows.excess)]]
        start, count = 0, self._first_mended
        while start < len(failing) and not (start and len(cuts)):
            some = rows[np.isin(first[rows.state], failing[start : start + count])]
            cuts = cuts.extended(self._mend(flows, proposal, screen.branches, some.worst(_ROWS_PER_STATE)))
            start, count = start + count, 2 * count
        return cuts

    def _mend(self, flows: Flows, proposal: Proposal, branches: Ints, rows: Rows) -> Cuts:
        """Alternate between the best policy for the rows so far and the rows that it breaks."""
        cuts, rows, states = self._no_cuts, Rows.join([rows, self._memory.of(rows.state)]), self._problem.states
        for _ in range(_MOST_REPAIRS):
            mended, new_cuts, decisive = repair(flows, proposal, rows, self._solver)
            self._memory.add(decisive)
            cuts = cuts.extended(new_cuts)
            if 0 in mended:
                flows = Flows(flows.exposure, proposal.p, flows.policies, self._clock)
            screen = Screen(flows, proposal.overload, branches, np.unique(states.stages(mended)))
            if not len(broken := self._violations(screen).worst(_ROWS_PER_STATE)):
                return cuts
            rows = Rows.join([rows[np.isin(states.first[rows.state], states.first[broken.state])], broken])
        raise SolverError("The search for an outage's policy did not converge.")
