"""The fast solver's loop: a small master program, tightened by cuts until every state has a policy that holds.

    1. The master proposes each step's setpoints and reserves.
    2. Each step seeks policies for its proposal. Where an outage has none, it gives a cut.
    3. The cuts go into the master. If there were none, the proposals are optimal.

They are optimal because no cut ever excludes a proposal that has policies, and these have them. Taps may stand between
their steps here, and δ may have both signs where the dispatch decides which is right; `branching.py` settles those.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.base.tolerances import CUT_MW
from pp_wdro.dispatch.cuts.multipliers import cover_cuts
from pp_wdro.dispatch.cuts.recipes import Cuts
from pp_wdro.dispatch.drafts import EarlyStop
from pp_wdro.dispatch.leeway import Leeway
from pp_wdro.dispatch.master.admission import admit
from pp_wdro.dispatch.master.cut_rows import CutRows
from pp_wdro.dispatch.master.master import Join, Master
from pp_wdro.dispatch.prices import Prices
from pp_wdro.dispatch.recourse.fitting import first_guess
from pp_wdro.dispatch.recourse.memory import Memory
from pp_wdro.dispatch.recourse.separator import Separator
from pp_wdro.dispatch.zone_dispatch import WarmStart, ZoneDispatch
from pp_wdro.errors import SolverError
from pp_wdro.lp.model import PartialBasis
from pp_wdro.lp.program import Program
from pp_wdro.problem.exposure import Exposure, Outcomes, with_shedding_limits
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.proposal import Proposal
from pp_wdro.runtime.clock import Clock

_MOST_ROUNDS = 2000


@dataclass(frozen=True, eq=False)
class Step:
    """What is asked of one zone in one step, and what is known from an earlier solve."""

    problem: Problem
    outcomes: Outcomes
    start: WarmStart | None = None


class Loop:
    """One solve of these steps together. A single dispatch has one step, and no joins.

    With `keeps_cuts`, none is dropped for being idle.
    """

    def __init__(
        self, steps: Sequence[Step], solver: str, clock: Clock, joins: Sequence[Join] = (), keeps_cuts: bool = False
    ) -> None:
        self._clock = clock
        self._keeps_cuts = keeps_cuts
        self._recourses = [_Recourse(step, solver, clock, is_thorough=len(steps) > 1) for step in steps]
        exposures = [recourse.exposure for recourse in self._recourses]
        centres = [None if step.start is None else step.start.p for step in steps]
        self.master = Master(Program(solver, clock), exposures, centres, joins)
        for step, cut_rows in zip(steps, self.master.cut_rows, strict=True):
            if step.start is not None:
                for units in step.start.admitted:
                    admit(cut_rows, units)
                is_same_set = step.start.outcomes is step.outcomes
                cut_rows.add(step.start.cuts if is_same_set else step.start.cuts.moved_to(step.outcomes))
        bases = [None if step.start is None else step.start.basis for step in steps]
        bases.append(None if steps[0].start is None else steps[0].start.joins_basis)
        self.master.program.start_from(self.master.spans, bases)

    def solve(self, elastic: bool = True, to_beat: float | None = None) -> list[ZoneDispatch] | None:
        """The optimum. If there is none: with `elastic` the dispatch that misses least, and otherwise None.

        A single step that is given a cost `to_beat` may stop early, with a draft.
        """
        master, recourses = self.master, self._recourses
        early_stop = None
        if to_beat is not None:
            (only,) = recourses
            early_stop = EarlyStop(only.exposure.problem, only.separator, to_beat)
        exact = False
        for _ in range(_MOST_ROUNDS):
            proposals = self._propose(exact, elastic)
            if proposals is None:
                return None
            if self._add_cover_cuts(proposals):
                continue
            for recourse, proposal in zip(recourses, proposals, strict=True):
                recourse.take(proposal, master.is_elastic)
            if early_stop is not None and early_stop.is_reached(master.blocks[0].cost(proposals[0])):
                return [self._draft(proposals[0])]

            cuts = [recourse.cuts() for recourse in recourses]
            cut_count = sum(map(len, cuts))
            self._clock.tick(f"{cut_count} limits to add")
            if not cut_count and master.is_settled:
                return self._dispatches(proposals)
            self._add(cuts)
            # Quadratic costs are worth refining only once no cut is missing.
            exact = not cut_count
        raise SolverError(f"The dispatch did not converge in {_MOST_ROUNDS} rounds.")

    def warm_starts(self) -> list[WarmStart]:
        """For each step, what has been learnt so far, also if there was no dispatch."""
        *bases, joins_basis = self.master.program.bases(self.master.spans)
        steps = zip(self._recourses, self.master.cut_rows, bases, strict=True)
        return [recourse.warm_start(cut_rows, basis, joins_basis) for recourse, cut_rows, basis in steps]

    def _propose(self, exact: bool, elastic: bool) -> list[Proposal] | None:
        master = self.master
        proposals = master.solve(exact)
        if proposals is None and elastic and not master.is_elastic:
            master.open_slacks()
            proposals = master.solve(exact)
        if proposals is None and master.is_elastic:
            raise SolverError("The master program failed numerically.")
        return proposals

    def _add_cover_cuts(self, proposals: Sequence[Proposal]) -> bool:
        """Until there are none, some state has no α at all."""
        added = False
        for recourse, cut_rows, proposal in zip(self._recourses, self.master.cut_rows, proposals, strict=True):
            if recourse.exposure.is_own.any():
                cuts = cover_cuts(recourse.exposure, proposal)
                cut_rows.add(cuts)
                added = added or bool(len(cuts))
        return added

    def _add(self, cuts: Sequence[Cuts]) -> None:
        for cut_rows, own in zip(self.master.cut_rows, cuts, strict=True):
            if len(own):
                if not self._keeps_cuts:
                    cut_rows.purge()
                cut_rows.add(own)

    def _draft(self, proposal: Proposal) -> ZoneDispatch:
        """It pays for the master's reserves, since its policies are not settled."""
        (dispatch,) = self._dispatches([proposal])
        reserves = np.where(dispatch.problem.units.balances[:, None], proposal.reserves, 0.0)
        return replace(dispatch, reserves=reserves, is_draft=True)

    def _dispatches(self, proposals: Sequence[Proposal]) -> list[ZoneDispatch]:
        by_step = zip(self.master.prices(proposals), self.warm_starts(), strict=True)
        dispatches = [self._dispatch(step, prices, start) for step, (prices, start) in enumerate(by_step)]
        if not self.master.named_columns:
            return dispatches
        values, cost = self.master.named_values(self.master.values), self.master.cost_of_joins()
        return [replace(dispatch, across_steps=values, across_steps_cost=cost) for dispatch in dispatches]

    def _dispatch(self, step: int, prices: Prices, start: WarmStart) -> ZoneDispatch:
        master, recourse = self.master, self._recourses[step]
        block, scales = master.blocks[step], master.scales
        proposal, policies = recourse.proposal, recourse.policies
        assert proposal is not None and policies is not None
        overload = np.where(proposal.overload > CUT_MW, proposal.overload, 0.0)
        missing_reserve = block.missing_reserve(master.values)
        missing_power = block.missing_power(master.values)
        penalty = scales.reserve_penalty * missing_reserve.sum() + scales.power_penalty * np.abs(missing_power).sum()
        if block.problem.overload_cost is None:
            penalty += scales.rating_penalty * overload.sum()
        return ZoneDispatch(
            exposure=recourse.exposure,
            proposal=proposal,
            policies=policies,
            reserves=policies.reserves(recourse.exposure),
            overload=overload,
            missing_reserve=missing_reserve,
            missing_power=missing_power,
            penalty=penalty,
            prices=prices,
            size=master.program.shape,
            warm_start=start,
        )


class _Recourse:
    """One step's side of the loop: its latest proposal, and the policies for that."""

    def __init__(self, step: Step, solver: str, clock: Clock, is_thorough: bool) -> None:
        self.exposure = Exposure(with_shedding_limits(step.problem, step.outcomes), step.outcomes)
        self.proposal: Proposal | None = None
        self.policies = None if step.start is None else step.start.policies
        memory = Memory.blank(step.problem.network) if step.start is None else step.start.memory
        self.separator = Separator(self.exposure, memory, solver, clock, is_thorough)
        self._leeway = Leeway(self.exposure)
        self._gave_cuts = False
        self._taken: Proposal | None = None
        self._holds = False  # whether the policies are proved for the proposal

    def take(self, proposal: Proposal, is_elastic: bool) -> None:
        # In the last rounds of a plan, most steps stay as they are.
        self._holds = self._holds and self._taken is not None and proposal.is_like(self._taken)
        if self._holds:
            return
        self._taken = proposal
        self.proposal = self._leeway.widened(proposal, is_elastic)
        self.policies = first_guess(self.exposure, self.proposal, self.policies)

    def cuts(self) -> Cuts:
        assert self.proposal is not None and self.policies is not None
        if self._holds:
            return Cuts.none(self.exposure.problem.network)
        cuts = self.separator.cuts(self._leeway.with_rounding(self.proposal, self._gave_cuts), self.policies)
        self._gave_cuts = bool(len(cuts))
        self._holds = not self._gave_cuts
        return cuts

    def warm_start(self, cut_rows: CutRows, basis: PartialBasis | None, joins_basis: PartialBasis | None) -> WarmStart:
        p = None if self.proposal is None else self.proposal.p
        return WarmStart(
            cuts=cut_rows.cuts,
            outcomes=self.exposure.outcomes,
            admitted=list(cut_rows.block.admitted),
            memory=self.separator.memory,
            p=p,
            policies=self.policies,
            basis=basis,
            joins_basis=joins_basis,
        )
