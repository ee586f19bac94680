"""What each unit does in each state: it delivers p + α m + δ, where m is the island's shortfall."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.arrays import Floats, Ints
from pp_wdro.dispatch.problem import Problem


@dataclass(frozen=True, eq=False)
class Proposal:
    """The decisions made in advance, as far as they limit the policies."""

    p: Floats
    alpha_max: Floats
    delta_max: Floats
    delta_min: Floats  # applies after the loss of a unit that may consume
    overload: Floats  # MW by which each branch may exceed its ratings

    def limits(self, problem: Problem, states: Ints, units: Ints) -> tuple[Floats, Floats, Floats]:
        """States by units: the largest α, the least δ and the largest δ, leaving out the lost unit's own δ."""
        survives, responds = ~problem.states.is_lost(states, units), problem.states.loses_units[states, None]
        delta_min = self.delta_min[units] * (survives & problem.loses_consumer[states, None])
        return self.alpha_max[units] * survives, delta_min, self.delta_max[units] * (survives & responds)

    def lost_power(self, problem: Problem, states: Ints) -> Floats:
        return problem.states.lost_mw(states, self.p).sum(axis=1)

    @property
    def responsive(self) -> Ints:
        """The units that hold any reserve."""
        return np.flatnonzero((self.alpha_max > 0) | (self.delta_max > 0) | (self.delta_min < 0))


@dataclass(eq=False)
class Policies:
    """Rows of α and δ over `units`. Row 0 is the intact policy, which branch outages share unless they need their own.

    δ leaves out the lost unit, whose own change is always −p.
    """

    units: Ints
    row: Ints  # for each state
    alpha: Floats
    delta: Floats

    @classmethod
    def within(cls, problem: Problem, proposal: Proposal, previous: Policies | None = None) -> Policies:
        """Policies that the proposal allows: the previous ones adjusted, or shares in proportion to the reserves."""
        own = problem.states.loses_units if previous is None else previous.row > 0
        states = np.concatenate([[0], np.flatnonzero(own)])
        row = np.zeros(len(own), dtype=int)
        row[states] = np.arange(len(states))
        units = proposal.responsive
        alpha, delta = np.zeros((2, len(states), len(units)))
        if previous is not None:
            _, here, there = np.intersect1d(units, previous.units, return_indices=True)
            alpha[:, here] = previous.alpha[previous.row[states]][:, there]
            delta[:, here] = previous.delta[previous.row[states]][:, there]
        alpha_max, delta_min, delta_max = proposal.limits(problem, states, units)
        alpha = fit(alpha, np.zeros_like(alpha), alpha_max, np.ones(len(states)))
        return cls(units, row, alpha, fit(delta, delta_min, delta_max, proposal.lost_power(problem, states)))

    def assign(self, states: Ints, alpha: Floats, delta: Floats) -> None:
        sharing = states[(self.row[states] == 0) & (states > 0)]
        if len(sharing):
            self.row[sharing] = len(self.alpha) + np.arange(len(sharing))
            room = np.empty((len(sharing), len(self.units)))
            self.alpha, self.delta = np.vstack([self.alpha, room]), np.vstack([self.delta, room])
        self.alpha[self.row[states]], self.delta[self.row[states]] = alpha, delta

    def reserves(self, unit_count: int, shortfall: float, surplus: float) -> Floats:
        """Units by products: the least reserve that these policies use."""
        reserves = np.zeros((unit_count, 4))
        share = self.alpha.max(axis=0)
        used = [share * shortfall, share * surplus, self.delta.max(axis=0), -self.delta.min(axis=0)]
        reserves[self.units] = np.maximum(np.column_stack(used), 0.0) + 0.0
        return reserves


def fit(values: Floats, lower: Floats, upper: Floats, totals: Floats) -> Floats:
    """Clip each row to its bounds, then spread what it lacks of its total in proportion to the room left."""
    values = np.clip(values, lower, upper)
    gaps = totals - values.sum(axis=1)
    room = np.where(gaps[:, None] > 0, upper - values, values - lower)
    total_room = room.sum(axis=1)
    shares = np.divide(gaps, total_room, out=np.zeros_like(gaps), where=total_room > 0)
    return values + room * np.clip(shares, -1, 1)[:, None]
