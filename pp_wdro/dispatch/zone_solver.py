"""A zone's dispatch with its discrete choices: whole taps, and one sign for each outage's δ.

It is a branch and bound over the decomposed solver, whose cuts hold in every branch. A dive rounds all choices at
once first, which usually comes so near the relaxed cost that nothing is left to search.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_wdro.dispatch.actions import BetweenTaps, LeastActions, between_taps
from pp_wdro.dispatch.decomposed import DecomposedSolver
from pp_wdro.dispatch.exposure import Exposure, Outcomes
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.leeway import with_free_reserves
from pp_wdro.dispatch.objective import Scales
from pp_wdro.dispatch.problem import CUT_TOLERANCE, Problem
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import SolverError
from pp_wdro.runtime.clock import Clock

# Up to this many settings of the taps, the very best is sought. Beyond, one within this share of the cost.
_FEW_SETTINGS, _GAP = 2000, 5e-4
_FEW_SIGNS = 4
_MOST_SOLVES = 300
# Where even relaxed taps leave a shortfall, its size matters little.
_MOST_SOLVES_IF_INFEASIBLE = 3


class _Mixed(NamedTuple):
    """An island whose δ has both signs after an outage."""

    state: int
    island: int
    sign: int  # of what it has lost


class _Node(NamedTuple):
    problem: Problem
    bound: float
    is_dive: bool = False


class ZoneSolver:
    def __init__(self, problem: Problem, solver: str, clock: Clock) -> None:
        self.problem, self._solver, self._clock = problem, solver, clock
        self._relaxed = DecomposedSolver(problem, solver, clock)
        self._gap = 1e-9 if math.prod(map(len, problem.taps.values())) <= _FEW_SETTINGS else _GAP

    def solve(self, outcomes: Outcomes, to_beat: float | None = None, elastic: bool = True) -> ZoneDispatch | None:
        """The optimum. If there is none: with `elastic` the dispatch that misses least, and otherwise None.

        A search's step gives a cost `to_beat`. That leaves out the discrete choices, and a large zone's last rounds.
        """
        if to_beat is not None and (found := self._relaxed.solve(Exposure(self.problem, outcomes), True, to_beat)):
            is_open = found.is_rough or bool(self.problem.taps or self.problem.states.acted.any() or _mixed(found))
            return replace(found, is_rough=is_open)
        best, least, nodes, budget, solves = None, math.inf, [_Node(self.problem, -math.inf)], _MOST_SOLVES, 0
        while nodes and (solves < budget or (best is None and solves < 2 * _MOST_SOLVES)):
            node = nodes.pop()
            worth_trying = least - self._gap * abs(least) if best else math.inf
            is_cured = best is not None and not best.missing_mw
            if node.bound >= worth_trying or (node.is_dive and is_cured):
                continue
            solves += 1
            found = self._relaxed.solve(Exposure(node.problem, outcomes), elastic and not is_cured)
            if found is None or (merit := _merit(found)) >= worth_trying:
                continue
            if solves == 1 and found.missing_mw:
                budget = _MOST_SOLVES_IF_INFEASIBLE
            choices: list[_Mixed] | list[BetweenTaps] = _mixed(found) or between_taps(node.problem, 0, found.p)
            if not choices and self.problem.states.acted.any() and (self.problem.taps or not found.missing_mw):
                found, choices = with_least_actions(found, self._solver, self._clock)
            if choices:
                nodes += _children(node, merit, choices)
            else:
                best, least = found, merit
        if nodes and budget == _MOST_SOLVES and (best is None or best.missing_mw):
            raise SolverError(f"No whole taps were found in {solves} trials, though there may be some. Free fewer.")
        if best is not None and self.problem.taps and nodes:
            return replace(best, tap_gap=max(least - min(node.bound for node in nodes), 0.0))
        return best


def _merit(dispatch: ZoneDispatch) -> float:
    weights, home = Scales.of(dispatch.exposure).reluctance(dispatch.problem.units)
    return sum(dispatch.costs.values()) + dispatch.penalty + float(weights @ np.abs(dispatch.p - home))


def _mixed(dispatch: ZoneDispatch) -> list[_Mixed]:
    problem, policies = dispatch.problem, dispatch.policies
    state, island = np.nonzero(np.logical_and(*dispatch.exposure.may_move) & ~problem.states.acted[:, None])
    if not len(state):
        return []
    delta = policies.delta[policies.row[state]] * (problem.units.island[policies.units] == island[:, None])
    mixed = np.minimum(np.maximum(delta, 0).sum(axis=1), np.maximum(-delta, 0).sum(axis=1)) > CUT_TOLERANCE
    signs = np.where(dispatch.proposal.lost_injection(dispatch.exposure)[state, island] < 0, -1, 1)
    return [_Mixed(*each) for each in np.column_stack([state, island, signs])[mixed].tolist()]


def _children(node: _Node, bound: float, choices: list[_Mixed] | list[BetweenTaps]) -> list[_Node]:
    """The last is tried first."""
    branches = [_Node(_chosen(node.problem, choices[0], nearer), bound, node.is_dive) for nearer in (False, True)]
    if len(choices) == 1:
        return branches
    rounded = node.problem
    for choice in choices:
        rounded = _chosen(rounded, choice, True)
    if isinstance(choices[0], _Mixed) and len(choices) > _FEW_SIGNS:
        # Other signs are then a last resort, like a dive that is only taken while nothing feasible is known.
        return [*(branch._replace(is_dive=True) for branch in branches), _Node(rounded, bound, node.is_dive)]
    return [*branches, _Node(rounded, bound, True)]


def _chosen(problem: Problem, choice: _Mixed | BetweenTaps, nearer: bool) -> Problem:
    if isinstance(choice, _Mixed):
        signs = problem.states.sign.copy()
        signs[choice.state, choice.island] = choice.sign if nearer else -choice.sign
        return replace(problem, states=replace(problem.states, sign=signs))
    below = choice.is_nearer_below == nearer
    if choice.state:
        return replace(problem, bounds_after=choice.bounds(problem, problem.bounds_after, below))
    least, most = problem.units.setpoint_min.copy(), problem.units.setpoint_max.copy()
    (most if below else least)[choice.lever] = choice.below if below else choice.above
    return replace(problem, units=replace(problem.units, setpoint_min=least, setpoint_max=most))


def has_choices(exposure: Exposure) -> bool:
    return bool(exposure.problem.taps) or bool(np.logical_and(*exposure.may_lose).any())


def with_signs_of(dispatch: ZoneDispatch) -> Problem:
    """The problem in which every δ must have the sign of what this dispatch loses."""
    states, lost = dispatch.problem.states, dispatch.proposal.lost_injection(dispatch.exposure)
    open_signs = np.logical_and(*dispatch.exposure.may_lose)
    signs = np.where(states.sign != 0, states.sign, np.where(lost < 0, -1, 1) * open_signs)
    return replace(dispatch.problem, states=replace(states, sign=signs))


def with_choices_of(dispatch: ZoneDispatch) -> Problem:
    """The continuous problem that is left once signs and taps are those of this dispatch."""
    problem, policies, levers = with_signs_of(dispatch), dispatch.policies, list(dispatch.problem.taps)
    least, most = problem.units.setpoint_min.copy(), problem.units.setpoint_max.copy()
    least[levers] = most[levers] = dispatch.p[levers]
    after = {
        (state, lever): (float(dispatch.p[lever] + policies.delta[policies.row[state], column]),) * 2
        for column, lever in enumerate(policies.units.tolist())
        if lever in levers and problem.units.acts[lever]
        for state in np.flatnonzero(problem.states.acted).tolist()
        if lever not in problem.states.lost.row(state)
    }
    return replace(problem, units=replace(problem.units, setpoint_min=least, setpoint_max=most), bounds_after=after)


def with_least_actions(dispatch: ZoneDispatch, solver: str, clock: Clock) -> tuple[ZoneDispatch, list[BetweenTaps]]:
    """Also returns the taps that could not be made whole within the dispatch's reserves."""
    exposure = Exposure(replace(with_signs_of(dispatch), bounds_after={}), dispatch.outcomes)
    proposal = with_free_reserves(exposure, dispatch.proposal)
    policies = dispatch.policies.over(np.union1d(dispatch.policies.units, proposal.responsive(exposure)))
    stuck = LeastActions(Flows(exposure, proposal.p, policies, clock), proposal, solver).settle()
    return replace(dispatch, policies=policies, reserves=policies.reserves(exposure)), stuck
