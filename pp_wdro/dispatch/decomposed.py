"""The fast solver: a small master program, tightened by cuts until every state has a policy that holds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.clock import Clock
from pp_wdro.dispatch.leeway import Leeway
from pp_wdro.dispatch.master import Master
from pp_wdro.dispatch.objective import MISSING_POWER_WEIGHT
from pp_wdro.dispatch.policies import Policies, Proposal
from pp_wdro.dispatch.problem import CUT_TOLERANCE, Outcomes, Problem
from pp_wdro.dispatch.separation import Separator
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import SolverError

_MOST_ROUNDS = 2000


class DecomposedSolver:
    """Solves one island for one set after another; each solve starts from the cuts and policies of the last."""

    def __init__(self, problem: Problem, solver: str, clock: Clock) -> None:
        self.problem, self.solver, self.clock = problem, solver, clock
        self._master: Master | None = None
        self._proposal: Proposal | None = None
        self._policies: Policies | None = None
        self._separator = Separator(problem, solver, clock)

    def solve(self, outcomes: Outcomes, elastic: bool = True) -> ZoneDispatch | None:
        """The optimum. If there is none: with `elastic` the dispatch that misses least, and otherwise None."""
        master = self._new_master(outcomes)
        self._separator.move_to(outcomes)
        leeway, exact, after_cuts = Leeway(master), False, False
        for _ in range(_MOST_ROUNDS):
            if (proposal := master.solve(exact)) is None:
                if master.elastic:
                    raise SolverError("The master program failed numerically.")
                if not elastic:
                    return None
                master.open_slacks()
                continue
            self._proposal = wide = leeway.widened(proposal)
            self._policies = policies = Policies.within(self.problem, wide, self._policies)
            cuts = self._separator.cuts(leeway.with_rounding(wide, after_cuts), policies, outcomes)
            self.clock.tick(f"{len(cuts)} limits to add")
            if len(cuts):
                master.purge()
                master.add(cuts)
            elif master.settled:
                return self._solution(master, replace(proposal, overload=wide.overload), policies)
            exact, after_cuts = not len(cuts), bool(len(cuts))
        raise SolverError(f"The dispatch did not converge in {_MOST_ROUNDS} rounds.")

    def _new_master(self, outcomes: Outcomes) -> Master:
        master = Master(
            self.problem, outcomes, self.solver, self.clock, None if self._proposal is None else self._proposal.p
        )
        if self._master is not None:
            master.add(self._master.cuts.moved_to(outcomes))
            if master.size == self._master.size:
                master.program.start_from(self._master.program)
        self._master = master
        return master

    def _solution(self, master: Master, proposal: Proposal, policies: Policies) -> ZoneDispatch:
        problem, scales = self.problem, master.scales
        overload = np.where(proposal.overload > CUT_TOLERANCE, proposal.overload, 0.0)
        missing, missing_power = master.missing_reserve(), master.missing_power()
        penalty = scales.reserve_penalty * (missing.sum() + MISSING_POWER_WEIGHT * abs(missing_power))
        if problem.overload_cost is None:
            penalty += scales.overload_penalty * overload.sum()
        return ZoneDispatch(
            problem=problem,
            outcomes=master.outcomes,
            p=proposal.p,
            policies=policies,
            reserves=policies.reserves(len(problem.units), *master.imbalances),
            overload=overload,
            missing_reserve=missing,
            missing_power=missing_power,
            penalty=penalty,
            prices=master.prices(proposal),
            size=master.size,
        )
