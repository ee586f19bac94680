"""What each unit does in each state: it delivers p + α m + δ, where m is its island's shortfall."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.states import INTACT_STATE, States
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, PRODUCTS, UP

# The row of the intact grid's policy.
INTACT_ROW = 0


@dataclass(eq=False)
class Policies:
    """Most states share a policy, and most units never respond. So only distinct rows and some units are held.

    A branch outage shares the intact policy unless it needs its own. The two stages of an outage have the same α, and
    share a row unless the operator acts.
    """

    units: Ints  # sorted
    row: Ints  # by state
    owner: Ints  # by row: the first state that has it
    alpha: Floats  # rows by `units`
    delta: Floats  # rows by `units`; 0 for a lost unit
    tailored: Bools  # by state: whether its policy was chosen for its flows

    @classmethod
    def blank(cls, states: States, units: Ints, own: Bools) -> Policies:
        """With a row of zeros for the intact grid, and for each of the `own` states."""
        owner = np.union1d(INTACT_STATE, np.flatnonzero(own))
        row = np.full(len(own), INTACT_ROW)
        row[owner] = np.arange(len(owner))
        row = np.where(own, row, row[states.at_once])
        shape = len(owner), len(units)
        return cls(units, row, owner, np.zeros(shape), np.zeros(shape), np.zeros(len(own), dtype=bool))

    @property
    def intact_alpha(self) -> Floats:
        return self.alpha[INTACT_ROW]

    def over(self, units: Ints) -> Policies:
        """A copy, over more units."""
        alpha = spread(self.units, self.alpha, units)
        delta = spread(self.units, self.delta, units)
        return Policies(units, self.row.copy(), self.owner, alpha, delta, self.tailored.copy())

    def assign(self, states: Ints, alpha: Floats, delta: Floats) -> None:
        """Give each of these states a policy of its own. The stages of an outage must come together."""
        sharing = states[self.owner[self.row[states]] != states]
        if len(sharing):
            self.row[sharing] = len(self.owner) + np.arange(len(sharing))
            self.owner = np.append(self.owner, sharing)
            new_rows = np.empty((len(sharing), len(self.units)))
            self.alpha = np.vstack([self.alpha, new_rows])
            self.delta = np.vstack([self.delta, new_rows])
        self.alpha[self.row[states]] = alpha
        self.delta[self.row[states]] = delta
        self.tailored[states] = True

    def largest_shares(self, exposure: Exposure) -> Floats:
        """Kinds of state by `units`: the largest α."""
        if len(exposure.ranges) == 1:
            return self.alpha.max(axis=0, keepdims=True)
        shares = np.zeros((len(exposure.ranges), len(self.units)))
        np.maximum.at(shares, exposure.kind[self.owner], self.alpha)
        return shares

    def reserves(self, exposure: Exposure) -> Floats:
        """All the problem's units by products: the least reserves that these policies use."""
        units = exposure.problem.units
        ranges = exposure.ranges[:, units.island[self.units]]  # kinds by `units` by (shortfall, surplus)
        used = np.empty((len(self.units), len(PRODUCTS)))
        used[:, [UP, DOWN]] = (self.largest_shares(exposure)[..., None] * ranges).max(axis=0)
        used[:, CON] = self.delta.max(axis=0)
        used[:, CON_DOWN] = -self.delta.min(axis=0)
        reserves = np.zeros((len(units), len(PRODUCTS)))
        reserves[self.units] = np.where(used > 0, used, 0.0)
        reserves[units.is_lever] = 0.0
        return reserves


def spread(units: Ints, values: Floats, onto: Ints) -> Floats:
    """Columns over `units` as columns over other units."""
    _, here, there = np.intersect1d(onto, units, assume_unique=True, return_indices=True)
    moved = np.zeros((len(values), len(onto)))
    moved[:, here] = values[:, there]
    return moved
