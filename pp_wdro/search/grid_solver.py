"""The whole grid's dispatch for one set after another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Bools
from pp_wdro.dispatch.branching import draft_step, solve_steps
from pp_wdro.dispatch.loop import Step
from pp_wdro.dispatch.zone_dispatch import WarmStart, ZoneDispatch
from pp_wdro.problem.exposure import Outcomes
from pp_wdro.problem.problem import Problem
from pp_wdro.runtime.clock import Clock
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.sets import UncertaintySet


class GridSolver:
    """Each solve starts from the cuts of the one before, and the first from those of `start`. It keeps nothing else."""

    def __init__(
        self,
        problems: Sequence[Problem],
        solver: str,
        clock: Clock,
        spill_price: float = 0.0,
        start: Dispatch | None = None,
    ) -> None:
        self.problems = problems
        self.clock = clock
        self.spill_price = spill_price
        self._solver = solver
        self._starts: list[WarmStart | None] = [None] * len(problems)
        if start is not None:
            self._starts = [zone.warm_start for zone in start.zones]

    def solve(self, uncertainty: Uncertainty, chosen: UncertaintySet) -> Dispatch:
        zones = [self._solve(step, elastic=True) for step in self._steps(uncertainty, chosen)]
        return self._dispatch([zone for zone in zones if zone is not None], uncertainty, chosen)

    def draft(self, uncertainty: Uncertainty, chosen: UncertaintySet, to_beat: float) -> Dispatch:
        """Quicker, and the more so if its merit turns out above `to_beat`. It may be a draft."""
        # Of several zones, none alone can tell that the sum has lost.
        left = to_beat - self.spill_cost(uncertainty) if len(self.problems) == 1 else math.inf
        zones = [draft_step(step, self._solver, self.clock, left) for step in self._steps(uncertainty, chosen)]
        return self._dispatch(zones, uncertainty, chosen)

    def settled(self, dispatch: Dispatch) -> Dispatch:
        """The exact dispatch for a draft's set."""
        if not dispatch.is_draft:
            return dispatch
        return replace(dispatch, zones=self.solve(dispatch.uncertainty, dispatch.set).zones)

    def is_feasible(self, uncertainty: Uncertainty, chosen: UncertaintySet) -> bool:
        """Quicker than `solve` where the answer is no."""
        return all(self._solve(step, elastic=False) is not None for step in self._steps(uncertainty, chosen))

    def spill_cost(self, uncertainty: Uncertainty) -> float:
        return self.spill_price * float(uncertainty.spill.sum())

    def _steps(self, uncertainty: Uncertainty, chosen: UncertaintySet) -> list[Step]:
        outcomes = Outcomes(chosen, uncertainty.forecast)
        return [Step(problem, outcomes, start) for problem, start in zip(self.problems, self._starts, strict=True)]

    def _solve(self, step: Step, elastic: bool) -> ZoneDispatch | None:
        found = solve_steps([step], self._solver, self.clock, elastic=elastic)
        return None if found is None else found[0]

    def _dispatch(self, zones: list[ZoneDispatch], uncertainty: Uncertainty, chosen: UncertaintySet) -> Dispatch:
        self._starts = [zone.warm_start for zone in zones]
        return Dispatch(zones, uncertainty, chosen, self.spill_cost(uncertainty))


class Trials:
    """The solves of one search. They are exact, or else drafts that must beat the best feasible merit so far."""

    def __init__(self, solver: GridSolver, exact: bool, to_beat: float = math.inf) -> None:
        self.solver = solver
        self._exact = exact
        self._to_beat = to_beat

    def solve(self, uncertainty: Uncertainty, chosen: UncertaintySet) -> Dispatch:
        if self._exact:
            return self.solver.solve(uncertainty, chosen)
        dispatch = self.solver.draft(uncertainty, chosen, self._to_beat)
        if dispatch.feasible:
            self._to_beat = min(self._to_beat, dispatch.merit)
        return dispatch


def generates(problems: Sequence[Problem]) -> Bools:
    """For each plant, whether it feeds the grid, and so can be capped."""
    return np.vstack([problem.network.plant_signs for problem in problems]).max(axis=0) > 0
