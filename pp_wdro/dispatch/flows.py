"""The flows of one dispatch in every state, as affine functions of the forecast error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, blocks, row_dots
from pp_wdro.dispatch.exposure import SIGNS, Exposure
from pp_wdro.dispatch.policies import Policies
from pp_wdro.dispatch.problem import Limits
from pp_wdro.runtime.clock import Clock


@dataclass(frozen=True)
class Pairs(Limits):
    """Limits, with what the state's losses and its policy add to the branch's flow."""

    moved: Floats  # MW at the forecast
    share: Floats  # of the shortfall, beyond the intact policy's


class Flows:
    """It stays valid while outage policies change, but not once the intact policy does."""

    def __init__(self, exposure: Exposure, p: Floats, policies: Policies, clock: Clock) -> None:
        self.exposure, self.p, self.policies, self.clock = exposure, p, policies, clock
        self.problem, self.outcomes = problem, outcomes = exposure.problem, exposure.outcomes
        self.values = problem.port_values(p, outcomes.forecast)
        amounts, varying = np.zeros((len(self.values), 2)), len(p) + problem.plant_count
        amounts[:varying, 0], amounts[policies.units, 1] = self.values[:varying], policies.alpha[0]
        flows = problem.ports.flows(amounts)
        # Each branch's part of its island's shortfall, under the intact policy.
        self.at_forecast, self.shares = problem.fixed_flow + flows[:, 0], flows[:, 1].copy()
        swing, self._is_exact = exposure.swings(self.shares)
        # Upper bounds on each branch's intact flow, forward and backward.
        self.peak = SIGNS[:, None] * self.at_forecast + swing

    def tighten(self, side: Ints, branch: Ints) -> bool:
        """Make these entries of `peak` exact. Returns whether any was not."""
        loose = ~self._is_exact[side, branch]
        if not loose.any():
            return False
        side, branch = side[loose], branch[loose]
        swing = self.exposure.exact_swings(side, branch, self.shares)
        self.peak[side, branch], self._is_exact[side, branch] = SIGNS[side] * self.at_forecast[branch] + swing, True
        return True

    def tighten_rated(self) -> tuple[Ints, Ints]:
        """Make `peak` exact on both sides of every rated branch, and return those (side, branch)."""
        side, branch = np.repeat([0, 1], len(self.problem.rated)), np.tile(self.problem.rated, 2)
        self.tighten(side, branch)
        return side, branch

    def pairs(self, limits: Limits) -> Pairs:
        problem, policies = self.problem, self.policies
        moved, share = -problem.lost_flow(limits, self.values), np.zeros(len(limits))
        own = np.flatnonzero(policies.row[limits.state] > 0)
        for block in blocks(len(own), len(policies.units), numbers=1_000_000):
            some = own[block]
            rows, response = policies.row[limits.state[some]], problem.port_flows(limits[some], policies.units)
            moved[some] += row_dots(response, policies.delta[rows])
            share[some] = row_dots(response, policies.alpha[rows] - policies.alpha[0])
        return Pairs(limits.branch, limits.state, limits.sign, limits.factors, moved, share)

    def intact_pairs(self, side: Ints, branch: Ints) -> Pairs:
        zeros, factors = np.zeros(len(branch)), np.zeros((len(branch), self.problem.outages.tripped.shape[1]))
        return Pairs(branch, zeros.astype(int), SIGNS[side], factors, zeros, zeros)

    def affine(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """For each pair, (offset, v) such that the signed flow is offset + vᵀerror."""
        problem = self.problem
        offset = problem.in_state(self.at_forecast, pairs) + pairs.moved
        slopes, share = problem.in_state(problem.plant_flows, pairs), problem.in_state(self.shares, pairs) + pairs.share
        signs = problem.plant_signs
        slopes -= share[:, None] * (signs if len(signs) == 1 else signs[problem.branch_island[pairs.branch]])
        slopes *= pairs.sign[:, None]
        return pairs.sign * offset, problem.surviving(slopes, pairs.state)

    def maximum(self, pairs: Pairs, floor: Floats | None = None) -> Floats:
        """For each pair, the largest signed flow over the outcomes; or minus infinity, if it stays below `floor`."""
        values = np.full(len(pairs), -np.inf)
        for block in blocks(len(pairs), self.problem.plant_count, numbers=262_144):
            self.clock.tick()
            offset, slopes = self.affine(pairs[block])
            if floor is None or self.outcomes.set.rough_is_exact:
                values[block] = offset + self.outcomes.maximum(slopes)
            elif len(likely := np.flatnonzero(offset + self.outcomes.rough_bound(slopes) > floor[block])):
                values[block.start + likely] = offset[likely] + self.outcomes.maximum(slopes[likely])
        return values
