"""The solver's way in: a branch and bound over the discrete choices, around the loop.

Cuts hold in every branch, so each solve starts from the last one's. A *dive* rounds all choices at once first, which
usually comes so near the relaxed cost that nothing is left to search.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_wdro.dispatch.choices import (
    Choice,
    MixedSigns,
    mixed_signs,
    needs_least_actions,
    open_choices,
    with_least_actions,
)
from pp_wdro.dispatch.loop import Loop, Step
from pp_wdro.dispatch.master.master import Join
from pp_wdro.dispatch.master.scales import Scales
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import SolverError
from pp_wdro.problem.problem import Problem
from pp_wdro.runtime.clock import Clock

# Up to this many settings of the taps, the very best is sought. Beyond, one within a larger share of the cost.
_FEW_SETTINGS = 2000
_GAP_OF_FEW, _GAP_OF_MANY = 1e-9, 5e-4
# With more open signs than this, only those of the losses are tried, unless they fail.
_FEW_SIGNS = 4
_MOST_SOLVES = 300
# Where even relaxed taps leave something missing, its size matters little.
_MOST_SOLVES_IF_INFEASIBLE = 3


def solve_steps(
    steps: Sequence[Step], solver: str, clock: Clock, joins: Sequence[Join] = (), elastic: bool = True
) -> list[ZoneDispatch] | None:
    """The optimum. If there is none: with `elastic` the dispatch that misses least, and otherwise None."""
    return Branching(steps, solver, clock, joins).search(elastic)


def draft_step(step: Step, solver: str, clock: Clock, to_beat: float) -> ZoneDispatch:
    """For a trial of a search. It leaves out the discrete choices, and may stop early; see `EarlyStop`."""
    found = Loop([step], solver, clock).solve(to_beat=to_beat)
    assert found is not None
    (dispatch,) = found
    is_open = bool(step.problem.taps or needs_least_actions(dispatch) or mixed_signs(dispatch))
    return replace(dispatch, is_draft=dispatch.is_draft or is_open)


class _Node(NamedTuple):
    problems: list[Problem]  # by step, with the choices so far
    bound: float  # on the merit
    is_dive: bool = False  # then it is tried only while nothing feasible is known
    is_spare: bool = False  # other nodes cover it, so nothing is lost if it is dropped


class _Open(NamedTuple):
    step: int
    choice: Choice


class Branching:
    def __init__(
        self, steps: Sequence[Step], solver: str, clock: Clock, joins: Sequence[Join], keeps_cuts: bool = False
    ) -> None:
        self._keeps_cuts = keeps_cuts
        self.steps = list(steps)  # with the latest warm starts
        self._solver = solver
        self._clock = clock
        self._joins = joins
        self._has_taps = any(step.problem.taps for step in steps)
        settings = math.prod(len(taps) for step in steps for taps in step.problem.taps.values())
        self._gap = _GAP_OF_FEW if settings <= _FEW_SETTINGS else _GAP_OF_MANY
        self._nodes = [_Node([step.problem for step in steps], -math.inf)]
        self._best: list[ZoneDispatch] | None = None
        self._least_merit = math.inf
        self._least_dropped = math.inf  # the least bound of any node that was given up
        self._solves = 0
        self._most_solves = _MOST_SOLVES

    def search(self, elastic: bool) -> list[ZoneDispatch] | None:
        while self._nodes and self._has_solves_left():
            node = self._nodes.pop()
            if node.bound < self._merit_to_beat() and not (node.is_dive and self._is_cured()):
                self._visit(node, elastic and not self._is_cured())
            else:
                self._drop(node, node.bound)
        if self._nodes and self._most_solves == _MOST_SOLVES and not self._is_cured():
            trials = f"{self._solves} trials"
            raise SolverError(f"No whole taps were found in {trials}, though there may be some. Free fewer.")
        if self._best is None:
            return None
        best = [replace(own, warm_start=step.start) for own, step in zip(self._best, self.steps, strict=True)]
        if self._has_taps and self._nodes:
            least_bound = min(node.bound for node in self._nodes)
            best[0] = replace(best[0], tap_gap=max(self._least_merit - least_bound, 0.0))
        for node in self._nodes:
            self._drop(node, node.bound)
        best[0] = replace(best[0], unproved=max(self._least_merit - self._least_dropped, 0.0))
        return best

    def _drop(self, node: _Node, bound: float) -> None:
        if not node.is_spare:
            self._least_dropped = min(self._least_dropped, bound)

    def _has_solves_left(self) -> bool:
        return self._solves < (2 * _MOST_SOLVES if self._best is None else self._most_solves)

    def _is_cured(self) -> bool:
        return self._best is not None and _is_feasible(self._best)

    def _merit_to_beat(self) -> float:
        return math.inf if self._best is None else self._least_merit - self._gap * abs(self._least_merit)

    def _visit(self, node: _Node, elastic: bool) -> None:
        found = self._solve(node, elastic)
        if found is None:
            return
        merit = sum(map(_merit, found)) + found[0].across_steps_cost
        if merit >= self._merit_to_beat():
            self._drop(node, merit)
            return
        if self._solves == 1 and not _is_feasible(found):
            self._most_solves = _MOST_SOLVES_IF_INFEASIBLE
        choices = [_Open(step, choice) for step, own in enumerate(found) for choice in open_choices(own)]
        if not choices and (self._has_taps or _is_feasible(found)):
            found, choices = self._with_least_actions(found)
        if choices:
            self._nodes += _children(node, merit, choices)
        else:
            self._best = found
            self._least_merit = merit

    def _solve(self, node: _Node, elastic: bool) -> list[ZoneDispatch] | None:
        self._solves += 1
        steps = [replace(step, problem=problem) for step, problem in zip(self.steps, node.problems, strict=True)]
        loop = Loop(steps, self._solver, self._clock, self._joins, self._keeps_cuts)
        found = loop.solve(elastic)
        self.steps = [replace(step, start=start) for step, start in zip(steps, loop.warm_starts(), strict=True)]
        return found

    def _with_least_actions(self, found: list[ZoneDispatch]) -> tuple[list[ZoneDispatch], list[_Open]]:
        """Also returns the taps that stay open after the actions."""
        settled, choices = list(found), []
        for step, own in enumerate(found):
            if needs_least_actions(own):
                settled[step], stuck = with_least_actions(own, self._solver, self._clock)
                choices += [_Open(step, tap) for tap in stuck]
        return settled, choices


def _is_feasible(dispatches: Sequence[ZoneDispatch]) -> bool:
    return not any(own.missing_mw for own in dispatches)


def _merit(dispatch: ZoneDispatch) -> float:
    """What the master minimises."""
    units = dispatch.problem.units
    reluctance = float(Scales.of(dispatch.exposure).reluctance(units) @ np.abs(dispatch.p - units.home))
    return dispatch.problem.hours * (sum(dispatch.costs.values()) + dispatch.penalty + reluctance)


def _children(node: _Node, bound: float, choices: list[_Open]) -> list[_Node]:
    """The two branches of the first choice, and the dive. The last is tried first."""
    node = node._replace(bound=bound)
    branches = [node._replace(problems=_chosen(node.problems, choices[:1], nearer)) for nearer in (False, True)]
    if len(choices) == 1:
        return branches
    rounded = node._replace(problems=_chosen(node.problems, choices, nearer=True))
    if isinstance(choices[0].choice, MixedSigns) and len(choices) > _FEW_SIGNS:
        return [*(branch._replace(is_dive=True) for branch in branches), rounded]
    return [*branches, rounded._replace(is_dive=True, is_spare=True)]


def _chosen(problems: list[Problem], choices: list[_Open], nearer: bool) -> list[Problem]:
    problems = list(problems)
    for step, choice in choices:
        problems[step] = choice.chosen(problems[step], nearer)
    return problems
