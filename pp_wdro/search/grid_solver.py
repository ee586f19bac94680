"""The whole grid's dispatch for one set after another."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_wdro.arrays import Floats
from pp_wdro.clock import Clock
from pp_wdro.dispatch.exposure import Outcomes
from pp_wdro.dispatch.problem import Problem
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.dispatch.zone_solver import ZoneSolver
from pp_wdro.uncertainty.joint import Faces
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.sets import UncertaintySet


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The cheapest dispatch for a set or, if there is none, the one that misses least."""

    zones: list[ZoneDispatch]
    uncertainty: Uncertainty
    set: UncertaintySet
    spill_cost: float
    ball_margins: Floats | None = None  # what the joint method made its balls from

    @property
    def feasible(self) -> bool:
        return not self.missing_mw

    @property
    def missing_mw(self) -> float:
        return sum(zone.missing_mw for zone in self.zones)

    @property
    def costs(self) -> dict[str, float]:
        parts = [island.costs for island in self.zones]
        return {**{name: sum(part[name] for part in parts) for name in parts[0]}, "curtailment": self.spill_cost}

    @property
    def penalty(self) -> float:
        """A steep price on whatever is missing."""
        return sum(island.penalty for island in self.zones)

    @property
    def merit(self) -> float:
        return sum(self.costs.values()) + self.penalty

    def beats(self, other: Dispatch, by: float = 0.0) -> bool:
        return self.feasible if self.feasible != other.feasible else self.merit < other.merit - by

    def or_else(self, simpler: Dispatch) -> Dispatch:
        """This one, unless the simpler is as good within rounding."""
        return self if self.beats(simpler, by=1e-8 * abs(self.merit)) else simpler

    def priced_faces(self, clock: Clock) -> Faces:
        faces = Faces.join([island.priced_faces(clock) for island in self.zones])
        return faces[(faces.price > 0) & faces.direction.any(axis=1)]


class GridSolver:
    def __init__(self, problems: Sequence[Problem], solver: str, clock: Clock, spill_price: float = 0.0) -> None:
        self.problems, self.clock, self.spill_price = problems, clock, spill_price
        self._solvers = [ZoneSolver(problem, solver, clock) for problem in problems]
        self._is_relaxed = False

    @property
    def has_levers(self) -> bool:
        return any(problem.taps or problem.states.acted.any() for problem in self.problems)

    def relaxed(self) -> GridSolver:
        """A quicker one with the same cuts, whose taps need not be whole, nor its actions the least."""
        other = copy.copy(self)
        other._is_relaxed = True
        return other

    def solve(self, uncertainty: Uncertainty, chosen: UncertaintySet, ball_margins: Floats | None = None) -> Dispatch:
        outcomes = Outcomes(chosen, uncertainty.forecast)
        islands = [
            solution for solver in self._solvers if (solution := solver.solve(outcomes, self._is_relaxed)) is not None
        ]
        return Dispatch(islands, uncertainty, chosen, self.spill_cost(uncertainty), ball_margins)

    def spill_cost(self, uncertainty: Uncertainty) -> float:
        return self.spill_price * float(uncertainty.spill.sum())

    def is_feasible(self, uncertainty: Uncertainty, chosen: UncertaintySet) -> bool:
        """Quicker than `solve` where the answer is no."""
        outcomes = Outcomes(chosen, uncertainty.forecast)
        return all(solver.solve(outcomes, elastic=False) is not None for solver in self._solvers)


def generates(problems: Sequence[Problem]) -> np.ndarray:
    """For each plant, whether it feeds the grid, and so can be capped."""
    return np.vstack([problem.plant_signs for problem in problems]).max(axis=0) > 0
