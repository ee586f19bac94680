"""From steps that were each solved alone to a plan in which ramps, stores and starts join them.

A dispatch that withstands a set keeps that set's guarantee. So each step's θ, joint set and caps are those that it
found alone. Where those came from a local search, they are then refined on the plan.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import SAME_COST
from pp_wdro.dispatch.loop import Step
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import SolverError
from pp_wdro.horizon.commitment import with_commitment
from pp_wdro.horizon.data import Horizon
from pp_wdro.horizon.neighbours import between_neighbours
from pp_wdro.horizon.whole import Joined, JoinedSolver, gap_between
from pp_wdro.options.checked import Options
from pp_wdro.runtime.clock import Clock, TimeLimitReached
from pp_wdro.solving.solve import Solved

# A plan that misses least only shows where to look, so its whole numbers need not be the best.
_ELASTIC_GAP = 0.02
_MOST_RESCUES = 4
# A step whose setpoints are this near its own has nothing to refine.
_UNMOVED_MW = 1e-3


@dataclass(frozen=True, eq=False)
class Plan:
    steps: list[Solved]  # their models have the units' limits for the commitment
    joined: Joined
    gap: float

    @property
    def total(self) -> float:
        return self.joined.merit + _spill_cost(self.steps, self.joined.hours)


def _spill_cost(steps: Sequence[Solved], hours: Floats) -> float:
    return float(hours @ [step.dispatch.spill_cost for step in steps])


def _gap(steps: Sequence[Solved], joined: Joined) -> float:
    spill_cost = _spill_cost(steps, joined.hours)
    return gap_between(joined.merit + spill_cost, joined.bound + spill_cost)


def _cut_short(plan: Plan) -> Plan:
    return replace(plan, joined=replace(plan.joined, is_cut_short=True))


class Together:
    def __init__(self, horizon: Horizon, options: Options, clock: Clock) -> None:
        self.horizon = horizon
        self._options = options
        self._clock = clock

    def solve(self, steps: Sequence[Solved], known: Plan | None = None) -> Plan | None:
        """The cheapest plan, or None if there is none for any sets that were tried."""
        if not self.horizon.joins_anything and all(step.dispatch.feasible for step in steps) and known is None:
            return self._as_they_are(steps)
        plan = self._for_these_sets(steps, known)
        if not any(step.search.is_local for step in steps):
            return plan
        if plan is None:
            return self._rescued(steps)
        try:
            return plan if plan.joined.is_cut_short else self._refined(plan, steps)
        except TimeLimitReached:
            return _cut_short(plan)

    def with_same_commitment(self, steps: Sequence[Solved], known: Plan) -> Plan:
        """If that is infeasible, a new search is made. If that fails too, this is the plan that misses least."""
        joined = self.solver(steps, elastic=True).with_commitment(known.joined.on)
        if joined is not None and joined.feasible:
            return replace(self._plan(steps, joined), gap=known.gap)
        plan = self.solve(steps, known)
        if plan is not None:
            return plan
        return self.missing_least(steps) if joined is None else self._plan(steps, joined)

    def missing_least(self, steps: Sequence[Solved]) -> Plan:
        """Each step may miss its limits. The rows between steps hold, unless they alone contradict each other."""
        for is_soft in (False, True):
            joined = self.solver(steps, elastic=True, is_soft=is_soft).solve(_ELASTIC_GAP)
            if joined is not None:
                return self._plan(steps, joined)
        raise SolverError("The plan that misses least was not found.")

    def solver(self, steps: Sequence[Solved], elastic: bool = False, is_soft: bool = False) -> JoinedSolver:
        """For these first steps of the horizon."""
        horizon = self._horizon_of(steps)
        parts = [
            Step(replace(problem, hours=float(hours)), zone.outcomes, zone.warm_start)
            for step, hours in zip(steps, horizon.hours, strict=True)
            for problem, zone in zip(step.search.problems, step.dispatch.zones, strict=True)
        ]
        spill_cost = _spill_cost(steps, horizon.hours)
        return JoinedSolver(parts, horizon, self._options.search_solver, self._clock, elastic, is_soft, spill_cost)

    def in_full(self, plan: Plan) -> Plan:
        """The same problem as one program, with the plan's sets and whole numbers."""
        from pp_wdro.reference.plan import solve_plan_in_full  # CVXPY is slow to import.

        parts = solve_plan_in_full(plan.joined, self.horizon, self._options.solver.lower(), self._clock)
        if parts is None:
            raise SolverError("The full formulation was found infeasible, but the decomposed one is not.")
        return replace(self._plan(plan.steps, replace(plan.joined, parts=parts)), gap=plan.gap)

    def _horizon_of(self, steps: Sequence[Solved]) -> Horizon:
        return self.horizon if len(steps) == len(self.horizon.hours) else self.horizon.first(len(steps))

    def _as_they_are(self, steps: Sequence[Solved]) -> Plan:
        hours, running = self.horizon.hours, self.horizon.running
        parts = [zone for step in steps for zone in step.dispatch.zones]
        merit = float(hours @ [step.dispatch.merit for step in steps]) - _spill_cost(steps, hours)
        unproved = float(hours @ [sum(zone.unproved for zone in step.dispatch.zones) for step in steps])
        no_stores = np.zeros((len(steps), 0), dtype=int)
        joined = Joined(parts, running.is_present, no_stores, hours, merit, bound=merit - unproved)
        return Plan(list(steps), joined, _gap(steps, joined))

    def _for_these_sets(self, steps: Sequence[Solved], known: Plan | None) -> Plan | None:
        joined = self.solver(steps).solve(self._options.gap, None if known is None else known.joined)
        return None if joined is None else self._plan(steps, joined)

    def _plan(self, steps: Sequence[Solved], joined: Joined) -> Plan:
        problems = [problem for step in steps for problem in step.inputs.model.problems]
        committed = _by_step(steps, with_commitment(problems, self._horizon_of(steps).running, joined.on))
        solved = [
            step._replace(
                inputs=replace(step.inputs, model=step.inputs.model.with_problems(own_problems)),
                dispatch=replace(step.dispatch, zones=parts),
            )
            for step, own_problems, parts in zip(steps, committed, _by_step(steps, joined.parts), strict=True)
        ]
        return Plan(solved, joined, _gap(steps, joined))

    # --- Sets and caps on the plan ---

    def _refined(self, plan: Plan, alone: Sequence[Solved]) -> Plan:
        """It is solved again only if the new sets promise more than the search for whole numbers leaves open anyway."""
        has_moved = [
            _have_moved(own.dispatch.zones, step.dispatch.zones) for own, step in zip(plan.steps, alone, strict=True)
        ]
        steps, promised = self._searched_again(plan, has_moved)
        if promised <= max(plan.gap / 2, SAME_COST) * abs(plan.total):
            return plan
        other = self._for_these_sets(steps, plan)
        if other is None:
            return plan
        if other.total < plan.total:
            return other
        return _cut_short(plan) if other.joined.is_cut_short else plan

    def _rescued(self, steps: Sequence[Solved]) -> Plan | None:
        """Lower caps, or another joint set, may be all that the failing steps need."""
        for _ in range(_MOST_RESCUES):
            failed = self.missing_least(steps)
            steps, promised = self._searched_again(failed, [not step.dispatch.feasible for step in failed.steps])
            if not promised:
                break
            plan = self._for_these_sets(steps, None)
            if plan is not None:
                return plan
        return None

    def _searched_again(self, plan: Plan, chosen: Sequence[bool]) -> tuple[list[Solved], float]:
        """The chosen steps search for their sets within the room that their neighbours leave. Also returns the gain."""
        problems = [problem for step in plan.steps for problem in step.search.problems]
        problems = with_commitment(problems, self.horizon.running, plan.joined.on)
        narrowed = _by_step(plan.steps, between_neighbours(problems, self.horizon, plan.joined))
        steps, gain = list(plan.steps), 0.0
        for number, step in enumerate(plan.steps):
            if not chosen[number] or not step.search.is_local:
                continue
            found = replace(step.search, problems=narrowed[number]).best(step.dispatch.theta, step.dispatch)
            if found.clearly_beats(step.dispatch):
                gain += self.horizon.hours[number] * abs(step.dispatch.merit - found.merit)
                steps[number] = step._replace(dispatch=found)
        return steps, gain


def _by_step(steps: Sequence[Solved], by_part: Sequence) -> list[list]:
    parts = iter(by_part)
    return [list(islice(parts, len(step.dispatch.zones))) for step in steps]


def _have_moved(zones: Sequence[ZoneDispatch], others: Sequence[ZoneDispatch]) -> bool:
    return any(np.abs(own.p - other.p).max() > _UNMOVED_MW for own, other in zip(zones, others, strict=True))
