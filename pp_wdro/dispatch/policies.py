"""What each unit does in each state: it delivers p + α m + δ, where m is its island's shortfall."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.dispatch.exposure import Exposure
from pp_wdro.dispatch.problem import BoundsAfter, Problem


@dataclass(frozen=True, eq=False)
class Proposal:
    """The decisions made in advance, as far as they limit the policies."""

    p: Floats
    alpha_max: Floats  # for the intact grid's range of the shortfall
    up: Floats  # the reserves, which limit α for any other range
    down: Floats
    delta_max: Floats
    delta_min: Floats
    overload: Floats  # MW by which each branch may exceed its ratings

    def alpha_limits(self, exposure: Exposure, states: Ints, units: Ints) -> Floats:
        """States by units."""
        problem = exposure.problem
        kind, island = exposure.kind[states, None], problem.units.island[units]
        limits = np.where(exposure.is_free[kind, island], ~problem.units.is_lever[units], self.alpha_max[units])
        if exposure.is_own.any():
            row, column = np.nonzero(exposure.is_own[kind, island])
            ranges, held = exposure.ranges[kind[row, 0], island[column]].T, np.array([self.up, self.down])
            pieces = np.divide(held[:, units[column]], ranges, out=np.full(ranges.shape, np.inf), where=ranges > 0)
            limits[row, column] = pieces.min(axis=0)
        limits[problem.states.lost.among(states, units)] = 0.0
        return limits

    def delta_limits(self, exposure: Exposure, states: Ints, units: Ints) -> tuple[Floats, Floats]:
        """States by units: the least and the largest δ, leaving out a lost unit's own."""
        rises, falls = movable(exposure, states, units)
        lower, upper = self.delta_min[units] * falls, self.delta_max[units] * rises
        self.restrict(lower, upper, states, units, exposure.problem.bounds_after)
        return lower, upper

    def restrict(self, lower: Floats, upper: Floats, states: Ints, units: Ints, bounds: BoundsAfter) -> None:
        for (state, lever), (least, most) in bounds.items():
            cell = np.ix_(states == state, units == lever)
            lower[cell], upper[cell] = least - self.p[lever], most - self.p[lever]

    def lost_injection(self, exposure: Exposure) -> Floats:
        """States by islands."""
        return exposure.problem.lost_injection(exposure.problem.port_values(self.p, exposure.outcomes.forecast))

    def responsive(self, exposure: Exposure) -> Ints:
        """The units that hold any reserve, and enough others to take α wherever it is free."""
        held = (self.alpha_max > 0) | (self.up > 0) | (self.down > 0) | (self.delta_max > 0) | (self.delta_min < 0)
        units, lost = exposure.problem.units, exposure.problem.states.lost
        for island in np.flatnonzero(exposure.is_free.any(axis=0)).tolist():
            own = np.flatnonzero((units.island == island) & ~units.is_lever)
            held[own[np.argsort(-units.reserve_max[own], kind="stable")[: lost.counts.max() + 1]]] = True
        return np.flatnonzero(held)


def movable(exposure: Exposure, states: Ints, units: Ints) -> tuple[Bools, Bools]:
    """States by units: whether δ may be positive, and whether it may be negative."""
    problem = exposure.problem
    able = ~problem.states.lost.mask(states, units)
    if (is_lever := problem.units.is_lever[units]).any():
        able &= ~is_lever | (problem.states.acted[states, None] & problem.units.acts[units])
    rises, falls = (able & allowed[states][:, problem.units.island[units]] for allowed in exposure.may_move)
    return rises, falls


@dataclass(eq=False)
class Policies:
    """Rows of α and δ over `units`. Row 0 is the intact policy, which branch outages share unless they need their own.

    The two stages of an outage have the same α, and share a row unless the operator acts. δ leaves out lost units.
    """

    units: Ints
    row: Ints  # for each state
    owner: Ints  # for each row, its first state
    alpha: Floats
    delta: Floats
    tailored: Bools  # for each state, whether its policy was chosen for its flows

    @classmethod
    def of(cls, problem: Problem, units: Ints, own: Bools) -> Policies:
        """With a blank row for the intact grid and for each of these states."""
        owner = np.union1d(0, np.flatnonzero(own))
        row = np.zeros(len(own), dtype=int)
        row[owner] = np.arange(len(owner))
        row = np.where(own, row, row[problem.states.first])
        alpha, delta = np.zeros((2, len(owner), len(units)))
        return cls(units, row, owner, alpha, delta, np.zeros(len(own), dtype=bool))

    @classmethod
    def within(cls, exposure: Exposure, proposal: Proposal, previous: Policies | None = None) -> Policies:
        """Policies that the proposal allows: the tailored ones adjusted, and else shares that follow the reserves."""
        problem, states, units = exposure.problem, exposure.problem.states, proposal.responsive(exposure)
        tailored = np.zeros(len(states), dtype=bool) if previous is None else previous.tailored
        own = tailored | ((states.lost.counts > 0) & ~states.acted)
        for state, _ in problem.bounds_after:
            own[[state - 1, state]] = True
        policies = replace(cls.of(problem, units, own), tailored=tailored.copy())
        owner, alpha, delta = policies.owner, policies.alpha, policies.delta
        if previous is None:
            alpha[0] = proposal.alpha_max[units]
        else:
            kept = np.flatnonzero(tailored[owner] | (owner == 0))
            rows = previous.row[owner[kept]]
            alpha[kept], delta[kept] = (spread(previous.units, each[rows], units) for each in previous.both)
        alpha_max, island = proposal.alpha_limits(exposure, owner, units), problem.units.island[units]
        alpha[:1] = fit_alpha(alpha[:1], alpha_max[:1], island, exposure.is_free[:1] | (previous is None))
        alpha[1:] = np.where(tailored[owner[1:], None], alpha[1:], alpha[0])
        alpha[1:] = fit_alpha(alpha[1:], alpha_max[1:], island, exposure.is_free[exposure.kind[owner[1:]]])
        if len(owner) > 1:
            lower, upper = proposal.delta_limits(exposure, owner, units)
            lost = proposal.lost_injection(exposure)[owner]
            # Where both signs are still allowed, start from the one that will be asked for.
            at_once, is_positive = ~states.acted[owner, None], (lost >= 0)[:, island]
            lower[at_once & is_positive], upper[at_once & ~is_positive] = 0.0, 0.0
            delta[:] = fit_delta(problem, units, delta, lower, upper, lost)
        return policies

    @property
    def both(self) -> tuple[Floats, Floats]:
        return self.alpha, self.delta

    def over(self, units: Ints) -> Policies:
        """A copy, over more units."""
        alpha, delta = (spread(self.units, each, units) for each in self.both)
        return Policies(units, self.row.copy(), self.owner, alpha, delta, self.tailored.copy())

    def assign(self, states: Ints, alpha: Floats, delta: Floats) -> None:
        """An outage's stages are assigned together."""
        sharing = states[self.owner[self.row[states]] != states]
        if len(sharing):
            self.row[sharing], self.owner = len(self.owner) + np.arange(len(sharing)), np.append(self.owner, sharing)
            room = np.empty((len(sharing), len(self.units)))
            self.alpha, self.delta = np.vstack([self.alpha, room]), np.vstack([self.delta, room])
        self.alpha[self.row[states]], self.delta[self.row[states]], self.tailored[states] = alpha, delta, True

    def largest_shares(self, exposure: Exposure) -> Floats:
        """Sets of surviving plants by units: the largest α."""
        if len(exposure.ranges) == 1:
            return self.alpha.max(axis=0, keepdims=True)
        shares = np.zeros((len(exposure.ranges), len(self.units)))
        np.maximum.at(shares, exposure.kind[self.owner], self.alpha)
        return shares

    def reserves(self, exposure: Exposure) -> Floats:
        """Units by products: the least reserve that these policies use."""
        units = exposure.problem.units
        reserves = np.zeros((len(units), 4))
        balancing = (self.largest_shares(exposure)[..., None] * exposure.ranges[:, units.island[self.units]]).max(
            axis=0
        )
        used = np.column_stack([balancing, self.delta.max(axis=0), -self.delta.min(axis=0)])
        reserves[self.units] = np.maximum(used, 0.0) * ~units.is_lever[self.units, None] + 0.0
        return reserves


def spread(units: Ints, values: Floats, onto: Ints) -> Floats:
    """Columns over `units` as columns over other units."""
    _, here, there = np.intersect1d(onto, units, assume_unique=True, return_indices=True)
    moved = np.zeros((len(values), len(onto)))
    moved[:, here] = values[:, there]
    return moved


def fit_alpha(alpha: Floats, limits: Floats, island: Ints, rescale: Bools) -> Floats:
    """Each island's α sums to 1. Where `rescale` says so, by row and island, it keeps its proportions."""
    alpha = np.minimum(alpha, limits)
    for number in range(rescale.shape[1]):
        own = slice(None) if rescale.shape[1] == 1 else island == number
        part, totals = alpha[:, own], alpha[:, own].sum(axis=1)
        if (scaled := rescale[:, number] & (totals > 0)).any():
            part[scaled] /= totals[scaled, None]
        alpha[:, own] = _fit(part, 0.0, limits[:, own], np.ones(len(alpha)))
    return alpha


def fit_delta(problem: Problem, units: Ints, delta: Floats, lower: Floats, upper: Floats, lost: Floats) -> Floats:
    """Each island's δ replaces what it lost. Levers stay as they are, unless the units cannot make up for them."""
    is_lever, island = problem.units.is_lever[units], problem.units.island[units]
    if len(problem.balance) == 1 and not is_lever.any():
        return _fit(delta, lower, upper, lost[:, 0])
    delta, balance = np.clip(delta, lower, upper), problem.balance[:, units]
    for _ in range(2):
        needed = lost - delta[:, is_lever] @ balance[:, is_lever].T
        for number, totals in enumerate(needed.T):
            own = (island == number) & ~is_lever
            delta[:, own] = _fit(delta[:, own], lower[:, own], upper[:, own], totals)
        unbalanced = np.abs(delta @ balance.T - lost).max(axis=1) > 1e-6
        if not delta[cells := np.ix_(unbalanced, is_lever & balance.any(axis=0))].any():
            break
        delta[cells] = 0.0
    return delta


def _fit(values: Floats, lower: Floats | float, upper: Floats, totals: Floats) -> Floats:
    """Clip each row to its bounds, then spread what it lacks of its total in proportion to the room left."""
    values = np.minimum(np.maximum(values, lower), upper)
    gaps = totals - values.sum(axis=1)
    room = np.where(gaps[:, None] > 0, upper - values, values - lower)
    total_room = room.sum(axis=1)
    shares = np.divide(gaps, total_room, out=np.zeros_like(gaps), where=(total_room > 0) & (np.abs(gaps) > 1e-14))
    return values + room * np.minimum(np.maximum(shares, -1), 1)[:, None]
