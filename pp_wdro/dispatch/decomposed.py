"""The fast solver: a small master program, tightened by cuts until every state has a policy that holds."""

from __future__ import annotations

import numpy as np

from pp_wdro.arrays import Ints, largest_per_group
from pp_wdro.clock import Clock
from pp_wdro.dispatch.cuts import Cuts, strongest_cuts
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.master import Master
from pp_wdro.dispatch.policies import Plan, Policies
from pp_wdro.dispatch.problem import CUT_TOLERANCE, Outcomes, Problem
from pp_wdro.dispatch.recourse import repair, worst_rows
from pp_wdro.dispatch.screening import Rows, violations
from pp_wdro.dispatch.solution import Solution
from pp_wdro.errors import SolverError

_MOST_ROUNDS = 2000
_MOST_REPAIRS = 200
_CUTS_PER_ROUND = 200
_ROWS_PER_STATE = 8
_FIRST_STATES = 32
_INTACT = np.zeros(1, dtype=int)


class DecomposedSolver:
    """Solves one island for one set after another; each solve starts from the cuts and policies of the last."""

    def __init__(self, problem: Problem, solver: str, clock: Clock) -> None:
        self.problem, self.solver, self.clock = problem, solver, clock
        self._master: Master | None = None
        self._plan: Plan | None = None
        self._policies: Policies | None = None
        self._watched = np.zeros(len(problem.ptdf), dtype=bool)
        self._states = np.arange(len(problem.states))

    def solve(self, outcomes: Outcomes, elastic: bool = True) -> Solution | None:
        """The optimum. If there is none: with `elastic` the dispatch that misses least, and otherwise None."""
        master = self._new_master(outcomes)
        exact = False
        for _ in range(_MOST_ROUNDS):
            if (plan := master.solve(exact)) is None:
                if master.elastic:
                    raise SolverError("The master program failed numerically.")
                if not elastic:
                    return None
                master.open_slacks()
                continue
            self._plan = plan
            self._policies = policies = Policies.within(self.problem, plan, self._policies)
            cuts = self._separate(plan, policies, outcomes, thorough=master.settled)
            self.clock.tick(f"{len(cuts)} limits to add")
            if len(cuts):
                master.purge()
                master.add(cuts)
            elif master.settled:
                return self._solution(master, plan, policies)
            exact = not len(cuts)
        raise SolverError(f"The dispatch did not converge in {_MOST_ROUNDS} rounds.")

    def _new_master(self, outcomes: Outcomes) -> Master:
        master = Master(self.problem, outcomes, self.solver, self.clock, None if self._plan is None else self._plan.p)
        if self._master is not None:
            master.add(self._master.cuts.moved_to(outcomes))
            if master.size == self._master.size:
                master.program.start_from(self._master.program)
        self._master = master
        return master

    def _separate(self, plan: Plan, policies: Policies, outcomes: Outcomes, thorough: bool) -> Cuts:
        """Cuts that the plan breaks, sought from the cheapest way to the dearest.

        If a thorough search finds none, the policies hold on every branch in every state.
        """
        flows = Flows(self.problem, plan.p, policies, outcomes, self.clock)
        watched, everything = np.flatnonzero(self._watched), self.problem.rated
        cuts = Cuts.none(len(self.problem.plant_sign))
        for branches in (watched, everything) if 0 < len(watched) < len(everything) / 2 else (everything,):
            rows = self._screen(flows, plan, branches, self._states, worst_only=True)
            cuts = self._single_row_cuts(flows, plan, rows)
            if len(cuts):
                break
            if not thorough:
                continue
            # Most outages share the intact policy, so that one is settled first.
            intact_alpha = policies.alpha[0].copy()
            cuts = self._settle(flows, plan, everything, _INTACT)
            if len(cuts):
                break
            if not np.array_equal(intact_alpha, policies.alpha[0]):
                flows = Flows(self.problem, plan.p, policies, outcomes, self.clock)
            cuts = self._settle(flows, plan, branches, self._states[1:])
            if len(cuts):
                break
        return cuts

    def _screen(self, flows: Flows, plan: Plan, branches: Ints, states: Ints, worst_only: bool = False) -> Rows:
        rows = violations(flows, plan.overload, branches, states, worst_only)
        self._watched[rows.branch] = True
        return rows

    def _single_row_cuts(self, flows: Flows, plan: Plan, rows: Rows) -> Cuts:
        """Cuts from rows that no policy can keep even alone: the deepest for each branch and kind of outage."""
        if not len(rows):
            return Cuts.none(len(self.problem.plant_sign))
        cuts, excess = strongest_cuts(flows, plan, rows)
        kind = self.problem.states.unit[rows.state] >= 0
        chosen = largest_per_group(rows.branch * 2 + kind, excess)[:_CUTS_PER_ROUND]
        return cuts.select(chosen[excess[chosen] > CUT_TOLERANCE])

    def _settle(self, flows: Flows, plan: Plan, branches: Ints, states: Ints) -> Cuts:
        """Mend the policies of the failing states, the worst first, until some prove beyond mending."""
        rows = self._screen(flows, plan, branches, states)
        cuts = self._single_row_cuts(flows, plan, rows)
        failing = rows.state[largest_per_group(rows.state, rows.excess)]
        start, count = 0, _FIRST_STATES
        while start < len(failing) and not len(cuts):
            some = rows[np.isin(rows.state, failing[start : start + count])]
            cuts = self._mend(flows, plan, branches, worst_rows(some, _ROWS_PER_STATE))
            start, count = start + count, 2 * count
        return cuts

    def _mend(self, flows: Flows, plan: Plan, branches: Ints, rows: Rows) -> Cuts:
        """Alternate between the best policy for the rows so far and the rows that it breaks."""
        cuts = Cuts.none(len(self.problem.plant_sign))
        for _ in range(_MOST_REPAIRS):
            mended, new_cuts = repair(flows, plan, rows, self.solver)
            cuts = cuts.extended(new_cuts)
            if 0 in mended:
                flows = Flows(self.problem, plan.p, flows.policies, flows.outcomes, self.clock)
            broken = worst_rows(self._screen(flows, plan, branches, mended), _ROWS_PER_STATE)
            if not len(broken):
                return cuts
            rows = Rows.join([rows[np.isin(rows.state, broken.state)], broken])
        raise SolverError("The search for an outage's policy did not converge.")

    def _solution(self, master: Master, plan: Plan, policies: Policies) -> Solution:
        problem, scales = self.problem, master.scales
        overload = np.where(plan.overload > CUT_TOLERANCE, plan.overload, 0.0)
        missing, missing_power = master.missing_reserve(), master.missing_power()
        penalty = scales.reserve_penalty * (missing.sum() + 3 * abs(missing_power))
        if problem.overload_cost is None:
            penalty += scales.overload_penalty * overload.sum()
        return Solution(
            problem=problem,
            outcomes=master.outcomes,
            p=plan.p,
            policies=policies,
            reserves=policies.reserves(len(problem.units), *master.imbalances),
            overload=overload,
            missing_reserve=missing,
            missing_power=missing_power,
            penalty=penalty,
            prices=master.prices(plan),
            size=master.size,
        )
