"""A dispatch's discrete choices: whole taps, and one sign for each outage's δ.

The sign is open only where an outage may take generation or consumption, as the dispatch has it, such as a store.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Ints
from pp_wdro.base.tolerances import CUT_MW
from pp_wdro.dispatch.leeway import with_free_reserves
from pp_wdro.dispatch.recourse.actions import LeastActions
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.states import INTACT_STATE
from pp_wdro.problem.taps import BetweenTaps, between_taps
from pp_wdro.problem.units import CON
from pp_wdro.runtime.clock import Clock
from pp_wdro.screening.flows import Flows


class MixedSigns(NamedTuple):
    """An island whose δ has both signs after an outage."""

    state: int
    island: int
    sign: int  # of what it has lost, which is the `nearer` choice

    def chosen(self, problem: Problem, nearer: bool) -> Problem:
        signs = _signs(problem).copy()
        signs[self.state, self.island] = self.sign if nearer else -self.sign
        return replace(problem, delta_sign=signs)


Choice = MixedSigns | BetweenTaps


def _signs(problem: Problem) -> Ints:
    return np.zeros_like(problem.states.level) if problem.delta_sign is None else problem.delta_sign


def has_choices(exposure: Exposure) -> bool:
    return bool(exposure.problem.taps) or bool(np.logical_and(*exposure.may_lose).any())


def open_choices(dispatch: ZoneDispatch) -> list[Choice]:
    """Of those made in advance. Signs go first."""
    return [*mixed_signs(dispatch)] or [*between_taps(dispatch.problem, INTACT_STATE, dispatch.p)]


def mixed_signs(dispatch: ZoneDispatch) -> list[MixedSigns]:
    problem, policies = dispatch.problem, dispatch.policies
    state, island = np.nonzero(np.logical_and(*dispatch.exposure.may_move) & ~problem.states.acted[:, None])
    if not len(state):
        return []
    is_in_island = problem.units.island[policies.units] == island[:, None]
    delta = np.where(is_in_island, policies.delta[policies.row[state]], 0.0)
    upward = np.maximum(delta, 0).sum(axis=1)
    downward = np.maximum(-delta, 0).sum(axis=1)
    is_mixed = np.minimum(upward, downward) > CUT_MW
    sign = _signs_of_losses(dispatch)[state, island]
    return [MixedSigns(*each) for each in np.column_stack([state, island, sign])[is_mixed].tolist()]


def _signs_of_losses(dispatch: ZoneDispatch) -> Ints:
    return np.where(dispatch.exposure.lost_injection(dispatch.p) < 0, -1, 1)


def with_signs_of(dispatch: ZoneDispatch) -> Problem:
    """The problem in which every δ must have the sign of what this dispatch loses."""
    signs = _signs(dispatch.problem)
    is_open = np.logical_and(*dispatch.exposure.may_lose) & (signs == 0)
    return replace(dispatch.problem, delta_sign=np.where(is_open, _signs_of_losses(dispatch), signs))


def with_choices_of(dispatch: ZoneDispatch) -> Problem:
    """The continuous problem that is left once signs and taps are those of this dispatch."""
    problem, policies = with_signs_of(dispatch), dispatch.policies
    units, states, tapped = problem.units, problem.states, list(problem.taps)
    least, most = units.setpoint_min.copy(), units.setpoint_max.copy()
    least[tapped] = most[tapped] = dispatch.p[tapped]
    bounds_after = {}
    for column, lever in enumerate(policies.units.tolist()):
        if lever not in tapped or not units.acts[lever]:
            continue
        for state in np.flatnonzero(states.acted).tolist():
            if lever not in states.lost.row(state):
                value = float(dispatch.p[lever] + policies.delta[policies.row[state], column])
                bounds_after[state, lever] = value, value
    return replace(problem, units=replace(units, setpoint_min=least, setpoint_max=most), bounds_after=bounds_after)


def needs_least_actions(dispatch: ZoneDispatch) -> bool:
    """Whether its policies might move units, or drop load, without need."""
    problem = dispatch.problem
    return problem.states.is_curative or bool(dispatch.reserves[problem.units.is_shedding, CON].any())


def with_least_actions(dispatch: ZoneDispatch, solver: str, clock: Clock) -> tuple[ZoneDispatch, list[BetweenTaps]]:
    """Also returns the taps that could not be made whole within the dispatch's reserves."""
    exposure = Exposure(replace(with_signs_of(dispatch), bounds_after={}), dispatch.outcomes)
    proposal = with_free_reserves(exposure, dispatch.proposal)
    policies = dispatch.policies.over(np.union1d(dispatch.policies.units, proposal.responsive(exposure)))
    stuck = LeastActions(Flows(exposure, proposal.p, policies, clock), proposal, solver).settle()
    return replace(dispatch, policies=policies, reserves=policies.reserves(exposure)), stuck
