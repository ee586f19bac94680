"""A solved zone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.dispatch.exposure import Exposure, Outcomes
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.policies import Policies, Proposal
from pp_wdro.dispatch.prices import Prices
from pp_wdro.dispatch.problem import Problem
from pp_wdro.runtime.clock import Clock
from pp_wdro.uncertainty.joint import Faces


@dataclass(frozen=True, eq=False)
class ZoneDispatch:
    """If the problem is infeasible, this is the dispatch that misses least, and `missing_mw` is positive."""

    exposure: Exposure
    proposal: Proposal
    policies: Policies
    reserves: Floats  # units by products
    overload: Floats  # by branch
    missing_reserve: Floats  # islands by products
    missing_power: Floats  # by island, at the forecast; negative for a surplus
    penalty: float  # what the solver charged for the missing MW
    prices: Prices
    size: tuple[int, int]  # variables and constraints of the last program
    tap_gap: float = 0.0  # the most that other whole taps could still save
    is_rough: bool = False  # then it may not hold, and its cost is only a lower bound

    @property
    def problem(self) -> Problem:
        return self.exposure.problem

    @property
    def outcomes(self) -> Outcomes:
        return self.exposure.outcomes

    @property
    def p(self) -> Floats:
        return self.proposal.p

    @property
    def missing_rating(self) -> Floats:
        """By branch. An overload that is paid for is not missing."""
        return self.overload if self.problem.overload_cost is None else np.zeros_like(self.overload)

    @property
    def missing_mw(self) -> float:
        return float(self.missing_reserve.sum() + np.abs(self.missing_power).sum() + self.missing_rating.sum())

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
        exposure = self.exposure if outcomes is None else Exposure(self.problem, outcomes)
        return Flows(exposure, self.p, self.policies, clock)

    def node_prices(self) -> Floats:
        """The cost of one more MW of load at each node."""
        problem = self.problem
        injection = (np.arange(len(problem.balance))[:, None] == problem.factors.circuit.island) * 1.0
        return self.prices.worth(problem, problem.factors.nodes, injection, problem.states.cut_off)

    def plant_worth(self) -> Floats:
        """What one more MW of each plant's forecast would save, with the errors as they are."""
        problem = self.problem
        return self.prices.worth(problem, problem.ports, problem.balance, problem.states.lost)[problem.plant_ports]

    def priced_faces(self, clock: Clock) -> Faces:
        """The directions in which a larger set would cost more."""
        flows, prices = self.flows(clock), self.prices.ranges.ravel()
        _, directions = flows.affine(flows.pairs(self.prices.limits))
        of_ranges = self.exposure.directions.reshape(len(prices), self.problem.plant_count)
        return Faces(np.vstack([of_ranges, directions]), np.append(prices, self.prices.limit))
