"""The flows of one dispatch in every state, as affine functions of the forecast error."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_wdro.arrays import Floats, Ints, blocks, row_dots
from pp_wdro.clock import Clock
from pp_wdro.dispatch.policies import Policies
from pp_wdro.dispatch.problem import Outcomes, Problem

SIGNS = np.array([1.0, -1.0])


class Changes(NamedTuple):
    """Branches by states: how much a state can add to the intact flow's peak, forward ([0]) and backward ([1])."""

    branches: Ints
    states: Ints
    rise: Floats


class Flows:
    """Exact flows for chosen pairs of branch and state, and quick bounds for all pairs.

    It stays valid while outage policies change, but not once the intact policy does.
    """

    def __init__(self, problem: Problem, p: Floats, policies: Policies, outcomes: Outcomes, clock: Clock) -> None:
        self.problem, self.p, self.policies, self.outcomes, self.clock = problem, p, policies, outcomes, clock
        self.at_forecast = problem.fixed_flow + problem.plant_ptdf @ outcomes.forecast + problem.unit_ptdf @ p
        self.response_ptdf = problem.unit_ptdf.take(policies.units, axis=1)
        self.imbalances = outcomes.imbalances(problem.plant_sign)
        self._slopes = problem.plant_ptdf - np.outer(self.response_ptdf @ policies.alpha[0], problem.plant_sign)
        swing = outcomes.bound(np.vstack([self._slopes, -self._slopes])).reshape(2, -1)
        # Upper bounds on each branch's intact flow, forward and backward.
        self.peak = SIGNS[:, None] * self.at_forecast + swing
        self._loose = np.full(self.peak.shape, not outcomes.set.bound_is_exact)

    def tighten(self, side: Ints, branch: Ints) -> None:
        """Make these entries of `peak` exact."""
        loose = self._loose[side, branch]
        if loose.any():
            side, branch = side[loose], branch[loose]
            swing = self.outcomes.maximum(SIGNS[side, None] * self._slopes[branch])
            self.peak[side, branch] = SIGNS[side] * self.at_forecast[branch] + swing
            self._loose[side, branch] = False

    def affine(self, branch: Ints, state: Ints, sign: Floats) -> tuple[Floats, Floats]:
        """For each triple, (offset, v) such that the signed flow is offset + vᵀerror."""
        problem, policies = self.problem, self.policies
        offset = problem.in_state(self.at_forecast, branch, state)
        slopes = problem.in_state(self._slopes, branch, state)
        own = np.flatnonzero(policies.row[state] > 0)
        for block in blocks(len(own), len(policies.units)):
            pairs = own[block]
            rows = policies.row[state[pairs]]
            response = problem.in_state(self.response_ptdf, branch[pairs], state[pairs])
            loss = problem.lost_flow(self.p, branch[pairs], state[pairs])
            offset[pairs] += row_dots(response, policies.delta[rows]) - loss
            slopes[pairs] -= np.outer(row_dots(response, policies.alpha[rows] - policies.alpha[0]), problem.plant_sign)
        return sign * offset, sign[:, None] * slopes

    def maximum(self, branch: Ints, state: Ints, sign: Floats) -> Floats:
        """For each triple, the largest signed flow over the outcomes."""
        values = np.empty(len(branch))
        for block in blocks(len(branch), len(self.problem.plant_sign)):
            offset, slopes = self.affine(branch[block], state[block], sign[block])
            values[block] = offset + self.outcomes.maximum(slopes)
            self.clock.tick()
        return values

    def changes(self, branches: Ints, states: Ints) -> Iterator[Changes]:
        """Bounds for every given branch in every given outage state, a block at a time."""
        unit_lost, own = self.problem.states.loses_units[states], self.policies.row[states] > 0
        if unit_lost.any():
            yield from self._unit_changes(branches, states[unit_lost])
        for group in (states[~unit_lost & ~own], states[~unit_lost & own]):
            if len(group):
                yield from self._branch_changes(branches, group)

    def _unit_changes(self, branches: Ints, states: Ints) -> Iterator[Changes]:
        rows = self.policies.row[states]
        delta, other_alpha = self.policies.delta[rows].T, (self.policies.alpha[rows] - self.policies.alpha[0]).T
        for block in blocks(len(branches), len(states)):
            self.clock.tick()
            some = branches[block]
            response = self.response_ptdf[some]
            middle = response @ delta - self.problem.lost_flow(self.p, some[:, None], states)
            yield Changes(some, states, _rises(*self._with_other_alpha(middle, 0.0, response @ other_alpha)))

    def _branch_changes(self, branches: Ints, states: Ints) -> Iterator[Changes]:
        problem, policies = self.problem, self.policies
        tripped, gain, dead = problem.states.tripped[states], problem.states.gain[states], problem.states.dead[states]

        def transferred(flow: Floats, factor: Floats = gain) -> Floats:
            return np.einsum("srq,sq->rs", factor, flow)

        middles = transferred((self.peak[0] - self.peak[1])[tripped] / 2)
        radii = transferred((self.peak[0] + self.peak[1])[tripped] / 2, np.abs(gain))
        own = policies.row[states[0]] > 0
        if own:
            other_alpha = policies.alpha[policies.row[states]] - policies.alpha[0]
            other_shares = transferred(np.einsum("sru,su->sr", self.response_ptdf[tripped], other_alpha))
        position = np.full(problem.branch_count + 1, -1)
        position[branches] = np.arange(len(branches))
        dead_state, dead_slot = np.nonzero(position[dead] >= 0)
        dead_branch = position[dead[dead_state, dead_slot]]

        for block, transfers in problem.factors.outage_pass(branches, tripped):
            self.clock.tick()
            some = branches[block]
            middle = _weighted_sum(transfers, middles)
            radius = _weighted_sum([np.abs(transfer) for transfer in transfers], radii)
            if own:
                shares = self.response_ptdf[some] @ other_alpha.T + _weighted_sum(transfers, other_shares)
                middle, radius = self._with_other_alpha(middle, radius, shares)
            rise = _rises(middle, radius)
            here = (dead_branch >= block.start) & (dead_branch < block.stop)
            rise[:, dead_branch[here] - block.start, dead_state[here]] = -np.inf
            yield Changes(some, states, rise)

    def _with_other_alpha(self, middle: Floats, radius: Floats | float, shares: Floats) -> tuple[Floats, Floats]:
        """Widen the bounds for a policy that sends `shares` more of the shortfall over each branch."""
        shortfall, surplus = self.imbalances
        return middle + shares * ((shortfall - surplus) / 2), radius + np.abs(shares) * ((shortfall + surplus) / 2)


def _weighted_sum(matrices: list[Floats], weights: Floats) -> Floats:
    total = matrices[0] * weights[0]
    for matrix, weight in zip(matrices[1:], weights[1:], strict=True):
        total += matrix * weight
    return total


def _rises(middle: Floats, radius: Floats) -> Floats:
    rise = np.empty((2, *middle.shape))
    np.add(radius, middle, out=rise[0])
    np.subtract(radius, middle, out=rise[1])
    return rise
