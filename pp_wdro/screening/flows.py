"""The flows of one dispatch in every state, as affine functions of the forecast error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import LARGE_BLOCK, Floats, Ints, blocks, row_dots
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.network import SIGNS, Limits
from pp_wdro.problem.policies import INTACT_ROW, Policies
from pp_wdro.problem.states import INTACT_STATE
from pp_wdro.runtime.clock import Clock
from pp_wdro.screening.swings import Swings

_RESPONSES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Pairs(Limits):
    """Limits, with what the state's lost ports and its policy add to the branch's flow."""

    moved: Floats  # MW at the forecast
    share: Floats  # for each MW of the shortfall, beyond the intact policy's

    @classmethod
    def plain(cls, branch: Ints, state: Ints, side: Ints, factors: Floats) -> Pairs:
        """In states that lose no port and keep the intact policy."""
        nothing = np.zeros(len(branch))
        return cls(branch, state, SIGNS[side], factors, moved=nothing, share=nothing)


class Flows:
    """It stays valid while the outages' policies change, but not once the intact policy does.

    values        by port             at the forecast
    at_forecast   by branch           the intact flow
    shares        by branch           the intact flow for each MW of the island's shortfall, as the units take it
    peak          sides by branches   an upper bound on the signed intact flow, over all outcomes

    `swings` are those of earlier flows with the same exposure, which saves finding them again.
    """

    def __init__(
        self, exposure: Exposure, p: Floats, policies: Policies, clock: Clock, swings: Swings | None = None
    ) -> None:
        self.exposure = exposure
        self.problem = exposure.problem
        self.network = exposure.problem.network
        self.outcomes = exposure.outcomes
        self.p = p
        self.policies = policies
        self.clock = clock
        self.values = exposure.port_values(p)

        amounts = np.zeros((len(self.values), 2))
        amounts[:, 0] = self.values
        amounts[self.network.bundle_ports, 0] = 0.0  # They are part of the fixed flow.
        amounts[policies.units, 1] = policies.intact_alpha
        flows = self.network.ports.flows(amounts)
        self.at_forecast = self.problem.fixed_flow + flows[:, 0]
        self.shares = flows[:, 1].copy()

        self._swings = swings or Swings(exposure)
        swing, self._is_exact = self._swings.bounds(self.shares)
        self.peak = SIGNS[:, None] * self.at_forecast + swing

    def renewed(self) -> Flows:
        """After a change of the intact policy."""
        return Flows(self.exposure, self.p, self.policies, self.clock, self._swings)

    def tighten(self, side: Ints, branch: Ints) -> bool:
        """Make these entries of `peak` exact. Returns whether any was not."""
        loose = ~self._is_exact[side, branch]
        if not loose.any():
            return False
        side, branch = side[loose], branch[loose]
        self.peak[side, branch] = SIGNS[side] * self.at_forecast[branch] + self._swings.exact(side, branch, self.shares)
        self._is_exact[side, branch] = True
        return True

    def tighten_rated(self) -> tuple[Ints, Ints]:
        """Make `peak` exact on both sides of every rated branch, and return those (side, branch)."""
        side = np.repeat([0, 1], len(self.problem.rated))
        branch = np.tile(self.problem.rated, 2)
        self.tighten(side, branch)
        return side, branch

    def above(self, branches: Ints, ceiling: Floats) -> tuple[Ints, Ints]:
        """(side, position) of the branches whose exact intact peak is above the ceiling, which is sides by them."""
        side, position = np.nonzero(self.peak[:, branches] > ceiling)
        if len(position) and self.tighten(side, branches[position]):
            side, position = np.nonzero(self.peak[:, branches] > ceiling)
        return side, position

    def pairs(self, limits: Limits) -> Pairs:
        network, policies = self.network, self.policies
        moved = -network.lost_flow(limits, self.values)
        share = np.zeros(len(limits))
        own = np.flatnonzero(policies.row[limits.state] != INTACT_ROW)
        for block in blocks(len(own), len(policies.units), _RESPONSES_AT_ONCE):
            some = own[block]
            rows = policies.row[limits.state[some]]
            response = network.port_flows(limits[some], policies.units)
            moved[some] += row_dots(response, policies.delta[rows])
            share[some] = row_dots(response, policies.alpha[rows] - policies.intact_alpha)
        return Pairs(limits.branch, limits.state, limits.sign, limits.factors, moved, share)

    def intact_pairs(self, side: Ints, branch: Ints) -> Pairs:
        factors = np.zeros((len(branch), self.network.most_tripped))
        return Pairs.plain(branch, np.full(len(branch), INTACT_STATE), side, factors)

    def affine(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """For each pair, (offset, v) such that its signed flow is offset + vᵀerror. v is pairs by plants."""
        network = self.network
        offset = network.in_state(self.at_forecast, pairs) + pairs.moved
        share = network.in_state(self.shares, pairs) + pairs.share
        signs = network.plant_signs
        if network.island_count > 1:
            signs = signs[network.branch_island[pairs.branch]]
        # The plants' own flows, and those of the units, which answer the shortfall m = −signs·error.
        slopes = network.in_state(network.plant_flows, pairs)
        slopes -= share[:, None] * signs
        slopes *= pairs.sign[:, None]
        return pairs.sign * offset, network.surviving(slopes, pairs.state)

    def maximum(self, pairs: Pairs) -> Floats:
        """For each pair, the largest signed flow over the outcomes."""
        values = np.empty(len(pairs))
        for block in blocks(len(pairs), self.network.plant_count, LARGE_BLOCK):
            self.clock.tick()
            offset, slopes = self.affine(pairs[block])
            values[block] = offset + self.outcomes.maximum(slopes)
        return values
