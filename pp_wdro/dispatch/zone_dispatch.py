"""The answer for one zone in one step."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.dispatch.cuts.recipes import Cuts
from pp_wdro.dispatch.prices import Prices
from pp_wdro.dispatch.recourse.memory import Memory
from pp_wdro.lp.model import PartialBasis
from pp_wdro.problem.exposure import Exposure, Outcomes
from pp_wdro.problem.policies import Policies
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.proposal import Proposal
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, UP
from pp_wdro.runtime.clock import Clock
from pp_wdro.screening.flows import Flows
from pp_wdro.uncertainty.joint import Faces


@dataclass(frozen=True, eq=False, kw_only=True)
class WarmStart:
    """What a solve has learnt. It serves any problem with the same states and units, whatever its set and limits.

    It saves rounds, and decides only between equally cheap dispatches.
    """

    cuts: Cuts
    outcomes: Outcomes  # the set whose worst errors the cuts have
    admitted: list[Ints]  # the shedding units that have columns, in the groups in which they got them
    memory: Memory
    p: Floats | None
    policies: Policies | None
    basis: PartialBasis | None
    joins_basis: PartialBasis | None  # of the rows that joined it to other steps


@dataclass(frozen=True, eq=False, kw_only=True)
class ZoneDispatch:
    """If the problem is infeasible, this is the dispatch that misses least, and `missing_mw` is positive."""

    exposure: Exposure
    proposal: Proposal  # it may hold more of a free reserve than the policies use
    policies: Policies
    reserves: Floats  # units by products: what the policies use
    overload: Floats  # by branch
    missing_reserve: Floats  # islands by products
    missing_power: Floats  # by island, at the forecast; negative for a surplus
    penalty: float  # what the solver charged for the missing MW
    prices: Prices
    size: tuple[int, int]  # variables and constraints of the last program
    warm_start: WarmStart | None = None
    # Of the columns that joins have added to the master: the values of those with a name, and the cost of them all.
    across_steps: dict[str, Floats] = field(default_factory=dict)
    across_steps_cost: float = 0.0
    # For all steps of one solve, on the first: the most that other whole taps could save, where their search was cut
    # short; and the most that any other taps or signs could, whatever the reason that they were not tried.
    tap_gap: float = 0.0
    unproved: float = 0.0
    is_draft: bool = False  # then it may not hold, and its cost is only a lower bound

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
        """For one hour."""
        units = self.problem.units
        energy = units.energy_costs(self.p)
        reserves = self.reserves * units.reserve_price
        sheds = units.is_shedding
        by_product = reserves[~sheds].sum(axis=0).tolist()
        return {
            "energy": float(energy[~sheds].sum()),
            "reserve_up": by_product[UP],
            "reserve_down": by_product[DOWN],
            "reserve_con": by_product[CON] + by_product[CON_DOWN],
            "overload": (self.problem.overload_cost or 0.0) * float(self.overload.sum()),
            "shedding": float(energy[sheds].sum()),
            "armed_shedding": float(reserves[sheds].sum()),
        }

    def lever_values(self, lever: int) -> Floats:
        """Before any outage, and then under each policy."""
        return self.p[lever] + np.append(0.0, self.policies.delta[:, self.policies.units == lever])

    def flows(self, clock: Clock, outcomes: Outcomes | None = None) -> Flows:
        """Over its own outcomes, or over others."""
        exposure = self.exposure if outcomes is None else Exposure(self.problem, outcomes)
        return Flows(exposure, self.p, self.policies, clock)

    def node_prices(self) -> Floats:
        """The cost of one more MW of load at each node."""
        network = self.problem.network
        injection = np.eye(network.island_count)[:, network.factors.circuit.island]
        return self.prices.worth(network, network.factors.nodes, injection, network.states.cut_off)

    def plant_worth(self) -> Floats:
        """What one more MW of each plant's forecast would save, with the errors as they are."""
        network = self.problem.network
        return self.prices.worth(network, network.ports, network.balance, network.states.lost)[network.plant_ports]

    def priced_faces(self, clock: Clock) -> Faces:
        """The directions in which a larger set would cost more: those of the ranges, and of the priced limits."""
        range_prices = self.prices.ranges.ravel()
        of_ranges = self.exposure.directions.reshape(len(range_prices), self.problem.network.plant_count)
        flows = self.flows(clock)
        _, of_limits = flows.affine(flows.pairs(self.prices.limits))
        return Faces(np.vstack([of_ranges, of_limits]), np.append(range_prices, self.prices.limit))
