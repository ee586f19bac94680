"""The dispatch problem of one zone, as arrays. Power is in MW, and injection counts as positive.

A zone is an island, or several that controlled DC links join. Whatever can be set or lost is a port: first the units,
then the uncertain plants, and then the bundles of fixed injections that single outages take.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pp_wdro.base.arrays import Bools, Columns, Floats, Ints, row_dots
from pp_wdro.dispatch.states import EMERGENCY, NORMAL, TEMPORARY, Offsets, States
from pp_wdro.network.factors import FlowFactors
from pp_wdro.network.outage_factors import OutageFactors
from pp_wdro.network.sensitivities import Sensitivities

# Each stage tolerates a little more than the one before, so that rounding never sends work back.
CUT_TOLERANCE = 1e-6
SCREEN_TOLERANCE = 2e-6
VIOLATION_TOLERANCE = 1e-5

# Against forecast errors, up and down; against the loss of generation, and of consumption.
PRODUCTS = ("up", "down", "con", "con_down")
UP, DOWN, CON, CON_DOWN = range(4)

BoundsAfter = Mapping[tuple[int, int], tuple[float, float]]  # by (state, lever): where it may end up


@dataclass(frozen=True)
class Units(Columns):
    """Energy costs constant + linear p + quadratic p² + Σ kink_slope (p − kink_at)⁺.

    A lever, such as a DC link or a phase shifter, is a unit that costs nothing and takes no part in balancing.
    """

    island: Ints
    p_min: Floats  # for setpoint and reserves together
    p_max: Floats
    setpoint_min: Floats
    setpoint_max: Floats
    reserve_max: Floats
    reserve_price: Floats  # units by products
    home: Floats  # where a lever stands now; NaN for any other unit
    acts: Bools  # whether the operator may move it after an outage
    constant: Floats
    linear: Floats
    quadratic: Floats
    kink_at: Floats  # units by kinks, padded with slopes of zero
    kink_slope: Floats

    @property
    def is_lever(self) -> Bools:
        return ~np.isnan(self.home)

    def energy_cost(self, p: Floats) -> float:
        kinks = self.kink_slope * np.maximum(p[:, None] - self.kink_at, 0.0)
        return float((self.constant + self.linear * p + self.quadratic * p**2).sum() + kinks.sum())


@dataclass(frozen=True)
class Limits(Columns):
    """Each is: sign × the branch's flow in the state ≤ its rating."""

    branch: Ints
    state: Ints
    sign: Floats
    factors: Floats  # the share of each tripped branch's flow that moves onto the branch


@dataclass(frozen=True, eq=False)
class Problem:
    factors: FlowFactors
    outages: OutageFactors
    ports: Sensitivities
    balance: Floats  # islands by ports: the injection for each unit of the port
    fixed_flow: Floats  # of fixed injections and phase shifts
    fixed_injection: Floats  # by island
    ratings: Floats  # levels by branches
    branch_island: Ints
    units: Units
    plant_count: int
    states: States
    overload_cost: float | None = None
    taps: Mapping[int, Floats] = field(default_factory=dict)  # the only values, in order, that these levers can take
    bounds_after: BoundsAfter = field(default_factory=dict)
    offsets: Offsets | None = None

    @property
    def branch_count(self) -> int:
        return len(self.fixed_flow)

    @cached_property
    def plant_ports(self) -> Ints:
        return len(self.units) + np.arange(self.plant_count)

    @cached_property
    def plant_signs(self) -> Floats:
        """Islands by plants: +1 generates, -1 consumes, 0 lies elsewhere."""
        return self.balance[:, self.plant_ports]

    @cached_property
    def plant_flows(self) -> Floats:
        """Branches by plants."""
        return self.ports.block(np.arange(self.branch_count), self.plant_ports)

    @cached_property
    def survivors(self) -> tuple[Bools, Ints]:
        """The distinct sets of surviving plants, the intact grid's first, and each state's among them."""
        state, plant = self.states.lost.among(np.arange(len(self.states)), self.plant_ports)
        losing, row = np.unique(state, return_inverse=True)
        lost = np.zeros((len(losing) + 1, self.plant_count), dtype=bool)
        lost[row + 1, plant] = True
        kinds = np.zeros(len(self.states), dtype=int)
        if len(losing):
            lost, kind = np.unique(lost, axis=0, return_inverse=True)
            kinds[losing] = kind.ravel()[1:]
        return ~lost, kinds

    @cached_property
    def rated(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.ratings).any(axis=0))

    @cached_property
    def has_uniform_limits(self) -> bool:
        """Whether a branch has one limit in all outages of a stage, and none stricter than in the intact grid."""
        relaxed = (self.ratings[EMERGENCY] >= self.ratings[NORMAL]).all()
        return self.offsets is None and len(self.balance) == 1 and bool(relaxed)

    def with_states(self, keep: Bools) -> Problem:
        return replace(self, states=self.states[np.flatnonzero(keep | (self.states.label < 0))])

    def port_values(self, p: Floats, forecast: Floats) -> Floats:
        return np.concatenate([p, forecast, np.ones(self.balance.shape[1] - len(p) - len(forecast))])

    def demand(self, forecast: Floats) -> Floats:
        """What each island's units must inject in all."""
        return -self.fixed_injection - self.plant_signs @ forecast

    def lost_injection(self, values: Floats) -> Floats:
        """States by islands, for these values of the ports."""
        return np.column_stack([self.states.lost.totals(values * weights) for weights in self.balance])

    def stated_rating(self, branch: Ints, state: Ints) -> Floats:
        return self.ratings[self.states.level[state, self.branch_island[branch]], branch]

    def rating(self, limits: Limits) -> Floats:
        """What the model's flow may reach."""
        rating = self.stated_rating(limits.branch, limits.state)
        if self.offsets is None:
            return rating
        return rating - self.offsets.of(self.states, limits.state, limits.branch, (limits.sign < 0).astype(int))

    def least_ratings(self, states: Ints) -> Floats:
        """Sides by branches: none of these states has a lower rating."""
        levels = [level for level in (NORMAL, EMERGENCY, TEMPORARY) if (self.states.level[states] == level).any()]
        least = self.ratings[levels].min(axis=0)
        return np.array([least, least]) if self.offsets is None else least - self.offsets.largest

    def tripped(self, state: Ints) -> Ints:
        return self.outages.tripped[self.states.outage[state]]

    def limits(self, branch: Ints, state: Ints, sign: Floats) -> Limits:
        outage = self.states.outage[state]
        factors, struck = np.zeros((len(branch), self.outages.tripped.shape[1])), self.outages.rank[outage] > 0
        if struck.any():
            outage, rank = outage[struck], self.outages.rank[outage].max()
            transfers = self.factors.transfers.entries(branch[struck], self.outages.tripped[outage, :rank])
            factors[struck, :rank] = np.einsum("nr,nrs->ns", transfers, self.outages.gain[outage, :rank, :rank])
        return Limits(branch, state, sign, factors)

    def in_state(self, intact: Floats, limits: Limits) -> Floats:
        """For each limit, its branch's entry after the outage, of anything that is linear in the intact flows."""
        tripped, values = self.tripped(limits.state), intact[limits.branch]
        values += (intact[tripped[:, 0]].T * limits.factors[:, 0]).T
        for column in range(1, tripped.shape[1]):
            if len(some := np.flatnonzero(limits.factors[:, column])):
                values[some] += (intact[tripped[some, column]].T * limits.factors[some, column]).T
        return values

    def port_flows(self, limits: Limits, ports: Ints | None = None) -> Floats:
        """Limits by ports: the flow in the state for each unit of the port."""
        tripped, flows = self.tripped(limits.state), self.ports.block(limits.branch, ports)
        for column in range(tripped.shape[1]):
            if len(some := np.flatnonzero(limits.factors[:, column])) == len(flows):
                flows += self.ports.block(tripped[:, column], ports) * limits.factors[:, column, None]
            elif len(some):
                flows[some] += self.ports.block(tripped[some, column], ports) * limits.factors[some, column, None]
        return flows

    def lost_flow(self, limits: Limits, values: Floats) -> Floats:
        """For each limit, what the lost ports at these values would have sent over its branch."""
        flow = np.zeros(len(limits))
        if len(losing := np.flatnonzero(self.states.lost.counts[limits.state])):
            limits = limits[losing]
            position, port = self.states.lost.members(limits.state)
            each = self.ports.entries(limits.branch[position], port)
            for tripped, factors in zip(self.tripped(limits.state).T, limits.factors.T, strict=True):
                if len(some := np.flatnonzero(factors[position])):
                    each[some] += self.ports.entries(tripped[position[some]], port[some]) * factors[position[some]]
            flow[losing] = np.bincount(position, each * values[port])
        return flow

    def surviving(self, by_plant: Floats, state: Ints) -> Floats:
        """With zeros for the plants that each row's state has lost."""
        alive, kind = self.survivors
        return by_plant if len(alive) == 1 else by_plant * alive[kind[state]]

    def shortfall(self, limits: Limits, errors: Floats) -> Floats:
        """For each limit, the shortfall of its branch's island at its error."""
        return -row_dots(self.surviving(errors, limits.state), self.plant_signs[self.branch_island[limits.branch]])
