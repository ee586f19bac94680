"""A solved island."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.arrays import Floats
from pp_wdro.clock import Clock
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.policies import Policies
from pp_wdro.dispatch.problem import DOWN, UP, Outcomes, Problem
from pp_wdro.dispatch.screening import Limits
from pp_wdro.uncertainty.joint import Faces


@dataclass(frozen=True, eq=False)
class Prices:
    """What one more MW would cost (of demand, or of a reserve requirement) or save (of a rating)."""

    balance: float
    reserve: Floats  # by product
    limits: Limits
    limit: Floats
    cover: Floats  # states by products: the part of `reserve` that each state's requirement causes

    @staticmethod
    def merged(limits: Limits, prices: Floats, least: float) -> tuple[Limits, Floats]:
        """Add up the prices of repeated limits, and drop those up to `least`."""
        keys = (limits.state * (limits.branch.max(initial=0) + 1) + limits.branch) * 2 + (limits.sign > 0)
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        totals = np.bincount(group, prices, len(first)).astype(float)
        return limits[first[totals > least]], totals[totals > least]


@dataclass(frozen=True, eq=False)
class ZoneDispatch:
    """If the problem is infeasible, this is the dispatch that misses least, and `missing_mw` is positive."""

    problem: Problem
    outcomes: Outcomes
    p: Floats
    policies: Policies
    reserves: Floats  # units by products
    overload: Floats  # by branch
    missing_reserve: Floats  # by product
    missing_power: float  # at the forecast; negative for a surplus
    penalty: float  # what the solver charged for the missing MW
    prices: Prices
    size: tuple[int, int]  # variables and constraints of the last program

    @property
    def missing_rating(self) -> Floats:
        """By branch. An overload that is paid for is not missing."""
        return self.overload if self.problem.overload_cost is None else np.zeros_like(self.overload)

    @property
    def missing_mw(self) -> float:
        return float(self.missing_reserve.sum() + abs(self.missing_power) + self.missing_rating.sum())

    @property
    def costs(self) -> dict[str, float]:
        units = self.problem.units
        up, down, con, con_down = (self.reserves * units.reserve_price).sum(axis=0).tolist()
        return {
            "energy": units.energy_cost(self.p),
            "reserve_up": up,
            "reserve_down": down,
            "reserve_con": con + con_down,
            "overload": (self.problem.overload_cost or 0.0) * float(self.overload.sum()),
        }

    def flows(self, clock: Clock, outcomes: Outcomes | None = None) -> Flows:
        return Flows(self.problem, self.p, self.policies, outcomes or self.outcomes, clock)

    def bus_prices(self) -> Floats:
        """The cost of one more MW of load at each bus."""
        problem, limits = self.problem, self.prices.limits
        signed = limits.sign * self.prices.limit
        by_branch = np.bincount(limits.branch, signed, problem.branch_count).astype(float)
        moved = problem.outage_factors(limits.branch, limits.state) * signed[:, None]
        np.add.at(by_branch, problem.states.tripped[limits.state], moved)
        used = np.flatnonzero(by_branch)
        return self.prices.balance - by_branch[used] @ problem.factors.rows(used)

    def priced_faces(self, clock: Clock) -> Faces:
        """The directions in which a larger set would cost more."""
        limits, sign = self.prices.limits, self.problem.plant_sign
        _, directions = self.flows(clock).affine(limits.branch, limits.state, limits.sign)
        return Faces(
            np.vstack([-sign, sign, directions]), np.append(self.prices.reserve[[UP, DOWN]], self.prices.limit)
        )
