"""The whole grid's dispatch for one set after another."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.dispatch.exposure import Outcomes
from pp_wdro.dispatch.problem import Problem
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.dispatch.zone_solver import ZoneSolver
from pp_wdro.runtime.clock import Clock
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
    def is_rough(self) -> bool:
        return any(zone.is_rough for zone in self.zones)

    @property
    def missing_mw(self) -> float:
        return sum(zone.missing_mw for zone in self.zones)

    @property
    def costs(self) -> dict[str, float]:
        parts = [zone.costs for zone in self.zones]
        return {**{name: sum(part[name] for part in parts) for name in parts[0]}, "curtailment": self.spill_cost}

    @property
    def penalty(self) -> float:
        """A steep price on whatever is missing."""
        return sum(zone.penalty for zone in self.zones)

    @property
    def merit(self) -> float:
        return sum(self.costs.values()) + self.penalty

    def beats(self, other: Dispatch, by: float = 0.0) -> bool:
        return self.feasible if self.feasible != other.feasible else self.merit < other.merit - by

    def or_else(self, simpler: Dispatch) -> Dispatch:
        """This one, unless the simpler is as good within rounding."""
        return self if self.beats(simpler, by=1e-8 * abs(self.merit)) else simpler

    def priced_faces(self, clock: Clock) -> Faces:
        faces = Faces.join([zone.priced_faces(clock) for zone in self.zones])
        return faces[(faces.price > 0) & faces.direction.any(axis=1)]


class GridSolver:
    def __init__(self, problems: Sequence[Problem], solver: str, clock: Clock, spill_price: float = 0.0) -> None:
        self.problems, self.clock, self.spill_price = problems, clock, spill_price
        self._solvers = [ZoneSolver(problem, solver, clock) for problem in problems]
        self._to_beat: float | None = None

    def rough(self, to_beat: float = math.inf) -> GridSolver:
        """A quicker one with the same cuts, for one search's steps. It is roughest with those that lose."""
        other = copy.copy(self)
        other._to_beat = to_beat
        return other

    def solve(self, uncertainty: Uncertainty, chosen: UncertaintySet, ball_margins: Floats | None = None) -> Dispatch:
        outcomes = Outcomes(chosen, uncertainty.forecast)
        spill_cost, to_beat = self.spill_cost(uncertainty), self._to_beat
        if to_beat is not None:
            to_beat = to_beat - spill_cost if len(self._solvers) == 1 else math.inf
        zones = [zone for solver in self._solvers if (zone := solver.solve(outcomes, to_beat)) is not None]
        dispatch = Dispatch(zones, uncertainty, chosen, spill_cost, ball_margins)
        if self._to_beat is not None and dispatch.feasible:
            self._to_beat = min(self._to_beat, dispatch.merit)
        return dispatch

    def spill_cost(self, uncertainty: Uncertainty) -> float:
        return self.spill_price * float(uncertainty.spill.sum())

    def is_feasible(self, uncertainty: Uncertainty, chosen: UncertaintySet) -> bool:
        """Quicker than `solve` where the answer is no."""
        outcomes = Outcomes(chosen, uncertainty.forecast)
        return all(solver.solve(outcomes, elastic=False) is not None for solver in self._solvers)


def generates(problems: Sequence[Problem]) -> np.ndarray:
    """For each plant, whether it feeds the grid, and so can be capped."""
    return np.vstack([problem.plant_signs for problem in problems]).max(axis=0) > 0
