"""Given a proposal, find policies that hold in every state, or cuts that the proposal breaks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Ints, largest_per_group
from pp_wdro.base.tolerances import CUT_MW
from pp_wdro.dispatch.cuts.multipliers import single_row_cuts
from pp_wdro.dispatch.cuts.recipes import Cuts
from pp_wdro.dispatch.recourse.memory import Memory
from pp_wdro.dispatch.recourse.repair import repair
from pp_wdro.errors import SolverError
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.policies import Policies
from pp_wdro.problem.proposal import Proposal
from pp_wdro.problem.states import INTACT_STATE
from pp_wdro.runtime.clock import Clock
from pp_wdro.screening.flows import Flows
from pp_wdro.screening.screen import Rows, Screen
from pp_wdro.screening.swings import Swings

_MOST_REPAIRS = 200
# With fewer cuts than this, a dearer search costs less than the extra rounds would.
_ENOUGH_CUTS = 6
# A recourse program starts from, and gains, so many of a state's worst rows.
_ROWS_PER_STATE = 8
# With more broken limits than this, the proposal is far off, and the worst of each branch are enough.
_MANY_ROWS = 2000
# With more rows × units than this, only the worst rows are tried as cuts.
_MOST_KNAPSACK_ITEMS = 100_000


class Separator:
    """For one exposure. `memory` is replaced as it learns; whoever holds an earlier one still has that.

    It usually stops at the first few cuts. Where the master's solves are dear, one that `is_thorough` seeks them all.
    """

    def __init__(
        self, exposure: Exposure, memory: Memory, solver: str, clock: Clock, is_thorough: bool = False
    ) -> None:
        self._is_thorough = is_thorough
        self.memory = memory
        self.full_looks = 0  # at every limit of every outage
        self._exposure = exposure
        self._solver = solver
        self._clock = clock
        self._swings = Swings(exposure)
        self._states = exposure.problem.states
        self._all_states = np.arange(len(self._states))
        self._rated = exposure.problem.rated
        self._no_cuts = Cuts.none(exposure.problem.network)
        # The more states, the dearer a round, and the more it should achieve.
        self._most_cuts = int(np.clip(len(self._states) // 50, 100, 200))
        self._first_mended = int(np.clip(len(self._states) // 20, 32, 200))

    def look_everywhere_next(self) -> None:
        self.memory = replace(self.memory, next_full_look=0)

    def cuts(self, proposal: Proposal, policies: Policies) -> Cuts:
        """They are sought from the cheapest way to the dearest.

        It changes `policies`. If it returns no cut, those hold on every branch, in every state, for every outcome.
        """
        flows = Flows(self._exposure, proposal.p, policies, self._clock, self._swings)
        if self._is_thorough:
            return self._all_cuts(flows, proposal)
        for branches in self._scopes():
            quick_cuts = self._no_cuts
            if self.memory.is_far_off:
                worst = self._violations(flows, proposal, branches, self._all_states, worst_only=True)
                quick_cuts = self._single_row_cuts(flows, proposal, worst)
                if len(quick_cuts) >= _ENOUGH_CUTS:
                    return quick_cuts

            # Most outages share the intact policy, so that one is settled first.
            alpha_before = policies.intact_alpha.copy()
            intact_cuts = self._settle(flows, proposal, self._rated, np.array([INTACT_STATE]))
            if len(intact_cuts):
                return intact_cuts.extended(quick_cuts)
            if not np.array_equal(alpha_before, policies.intact_alpha):
                flows = flows.renewed()

            cuts = self._settle(flows, proposal, branches, self._all_states)
            if len(cuts):
                return cuts
        return self._no_cuts

    def _all_cuts(self, flows: Flows, proposal: Proposal) -> Cuts:
        intact_cuts = self._settle(flows, proposal, self._rated, np.array([INTACT_STATE]))
        states = self._all_states[1:] if len(intact_cuts) else self._all_states
        return intact_cuts.extended(self._settle(flows.renewed(), proposal, self._rated, states))

    def _scopes(self) -> list[Ints]:
        """The branches to look at, in turn. The last are always all of them."""
        self.memory, is_full_look = self.memory.in_next_round()
        watched = np.flatnonzero(self.memory.watched)
        if not is_full_look and 0 < len(watched) < len(self._rated) / 2:
            return [watched, self._rated]
        return [self._rated]

    def _violations(
        self, flows: Flows, proposal: Proposal, branches: Ints, states: Ints, worst_only: bool = False
    ) -> Rows:
        rows = Screen(flows, proposal.overload, branches, states).violations(worst_only)
        self.memory = self.memory.watching(rows.branch)
        if not worst_only and len(branches) == len(self._rated) and len(states) > 1:
            self.full_looks += 1
        if len(states) == len(self._states):
            self.memory = replace(self.memory, is_far_off=worst_only or len(rows) > _MANY_ROWS)
        return rows

    def _single_row_cuts(self, flows: Flows, proposal: Proposal, rows: Rows) -> Cuts:
        """From rows that no policy can keep even alone: the deepest for each branch and sort of state."""
        if not len(rows):
            return self._no_cuts
        loses_ports = self._states.lost.counts[rows.state] > 0
        groups = 4 * rows.branch + 2 * self._states.acted[rows.state] + loses_ports
        if len(rows) * len(flows.policies.units) > _MOST_KNAPSACK_ITEMS:
            worst = largest_per_group(groups, rows.excess, _ROWS_PER_STATE)
            rows, groups = rows[worst], groups[worst]
        cuts, excess = single_row_cuts(flows, proposal, rows)
        deepest = largest_per_group(groups, excess)[: self._most_cuts]
        return cuts.select(deepest[excess[deepest] > CUT_MW])

    def _settle(self, flows: Flows, proposal: Proposal, branches: Ints, states: Ints) -> Cuts:
        """Mend the policies of the failing outages, the worst first, until some prove beyond mending."""
        rows = self._violations(flows, proposal, branches, states)
        cuts = self._single_row_cuts(flows, proposal, rows)
        if not len(rows) or (len(cuts) >= _ENOUGH_CUTS and not self._is_thorough):
            return cuts
        rows = rows[~np.isin(self._states.at_once[rows.state], cuts.state)]
        outage = self._states.at_once[rows.state]
        failing = outage[largest_per_group(outage, rows.excess)]
        count = self._first_mended
        while len(failing):
            some = rows[np.isin(outage, failing[:count])]
            cuts = cuts.extended(self._mend(flows, proposal, branches, some.worst(_ROWS_PER_STATE)))
            if len(cuts):
                break
            failing = failing[count:]
            count *= 2
        return cuts

    def _mend(self, flows: Flows, proposal: Proposal, branches: Ints, rows: Rows) -> Cuts:
        """Alternate between the best policy for the rows so far and the rows that it breaks."""
        # Most trials of a search never get here, so the remembered rows move to a new set only now.
        self.memory = self.memory.moved_to(self._exposure.outcomes)
        rows = Rows.join([rows, self._of_same_outages(self.memory.decisive, rows)])
        cuts = self._no_cuts
        for _ in range(_MOST_REPAIRS):
            mended, new_cuts, decisive = repair(flows, proposal, rows, self._solver)
            self.memory = self.memory.with_decisive(decisive)
            cuts = cuts.extended(new_cuts)
            if INTACT_STATE in mended:
                flows = flows.renewed()
            broken = self._violations(flows, proposal, branches, np.unique(self._states.stages(mended)))
            if not len(broken):
                return cuts
            rows = Rows.join([self._of_same_outages(rows, broken), broken.worst(_ROWS_PER_STATE)])
        raise SolverError("The search for an outage's policy did not converge.")

    def _of_same_outages(self, rows: Rows, others: Rows) -> Rows:
        return rows[np.isin(self._states.at_once[rows.state], self._states.at_once[others.state])]
