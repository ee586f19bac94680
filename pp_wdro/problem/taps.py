"""Levers that stand between two of their taps, and the narrower problems in which they cannot."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import ON_TAP_MW
from pp_wdro.problem.problem import BoundsAfter, Problem
from pp_wdro.problem.states import INTACT_STATE


class BetweenTaps(NamedTuple):
    """In the intact state, or after the actions. Each method takes the side of the `nearer` tap, or the other."""

    state: int
    lever: int
    below: float
    above: float
    is_nearer_below: bool

    def bounds(self, problem: Problem, known: BoundsAfter, nearer: bool) -> BoundsAfter:
        key = self.state, self.lever
        whole_range = problem.units.p_min[self.lever], problem.units.p_max[self.lever]
        least, most = known.get(key, whole_range)
        return {**known, key: self._narrowed(least, most, nearer)}

    def chosen(self, problem: Problem, nearer: bool) -> Problem:
        if self.state != INTACT_STATE:
            return replace(problem, bounds_after=self.bounds(problem, problem.bounds_after, nearer))
        least, most = problem.units.setpoint_min.copy(), problem.units.setpoint_max.copy()
        least[self.lever], most[self.lever] = self._narrowed(least[self.lever], most[self.lever], nearer)
        return replace(problem, units=replace(problem.units, setpoint_min=least, setpoint_max=most))

    def _narrowed(self, least: float, most: float, nearer: bool) -> tuple[float, float]:
        return (least, self.below) if nearer == self.is_nearer_below else (self.above, most)


def between_taps(problem: Problem, state: int, values: Floats) -> list[BetweenTaps]:
    """For a value of each unit."""
    found = []
    for lever, taps in problem.taps.items():
        value = values[lever]
        if np.abs(taps - value).min() > ON_TAP_MW and taps[0] < value < taps[-1]:
            next_tap = int(np.searchsorted(taps, value))
            below, above = float(taps[next_tap - 1]), float(taps[next_tap])
            found.append(BetweenTaps(state, lever, below, above, bool(2 * value < below + above)))
    return found
