"""What the steps of a zone share: how its branches' flows depend on each injection, in each state.

A zone is an island, or several that controlled DC links join. Whatever can be set or lost there is a *port*:

    a unit     its value is its setpoint
    a plant    an uncertain injection; its value is its forecast plus an error
    a bundle   the fixed injections that one outage takes; its value is 1

The intact flows are linear in the ports' values. An outage moves a share of each tripped branch's flow onto the
others (see `network/outage_factors.py`), so for anything x that is linear in the intact flows,

    x on branch l in the state  =  x[l] + Σ_r factors[l, r] x[tripped[r]].
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Columns, Floats, Ints, row_dots
from pp_wdro.network.factors import FlowFactors
from pp_wdro.network.outage_factors import OutageFactors
from pp_wdro.network.sensitivities import Sensitivities
from pp_wdro.problem.states import States

# The sign of a flow on each side of a branch: forward, and backward.
SIGNS = np.array([1.0, -1.0])


@dataclass(frozen=True)
class Limits(Columns):
    """Each is: sign × the branch's flow in the state ≤ its rating."""

    branch: Ints
    state: Ints
    sign: Floats
    factors: Floats  # limits by tripped branches: the share of each one's flow that moves onto the branch

    @property
    def side(self) -> Ints:
        return (self.sign < 0).astype(int)


class Survivors(NamedTuple):
    """States that keep the same plants are of one *kind*: they face the same shortfall. Kind 0 keeps them all."""

    alive: Bools  # kinds by plants
    kind: Ints  # by state


@dataclass(frozen=True, eq=False)
class ZoneNetwork:
    factors: FlowFactors
    outages: OutageFactors
    states: States
    ports: Sensitivities  # branches by ports: the intact flow for each unit of the port's value
    balance: Floats  # islands by ports: the injection for each unit of the port's value
    branch_island: Ints
    unit_count: int  # a unit's number is also that of its port
    plant_ports: Ints
    bundle_ports: Ints
    gates: Ints  # the branches that stand for flowgates

    @property
    def branch_count(self) -> int:
        return len(self.branch_island)

    @property
    def island_count(self) -> int:
        return len(self.balance)

    @property
    def port_count(self) -> int:
        return self.balance.shape[1]

    @property
    def plant_count(self) -> int:
        return len(self.plant_ports)

    @property
    def most_tripped(self) -> int:
        """The most branches that one outage opens, and at least 1. Shorter lists are padded, with factors of 0."""
        return self.outages.tripped.shape[1]

    @cached_property
    def most_lost_units(self) -> int:
        """A bound on the units that one outage takes."""
        return int(self.states.lost.counts.max())

    @property
    def unit_balance(self) -> Floats:
        """Islands by units."""
        return self.balance[:, : self.unit_count]

    @cached_property
    def plant_signs(self) -> Floats:
        """Islands by plants: +1 generates, -1 consumes, 0 lies elsewhere."""
        return self.balance[:, self.plant_ports]

    @cached_property
    def plant_flows(self) -> Floats:
        """Branches by plants."""
        return self.ports.block(np.arange(self.branch_count), self.plant_ports)

    @cached_property
    def survivors(self) -> Survivors:
        state, plant = self.states.lost.among(np.arange(len(self.states)), self.plant_ports)
        losing, row = np.unique(state, return_inverse=True)
        # The first row loses nothing. It sorts first, and so becomes kind 0.
        lost = np.zeros((len(losing) + 1, self.plant_count), dtype=bool)
        lost[row + 1, plant] = True
        kind = np.zeros(len(self.states), dtype=int)
        if len(losing):
            lost, kind_of_row = np.unique(lost, axis=0, return_inverse=True)
            kind[losing] = kind_of_row.ravel()[1:]
        return Survivors(~lost, kind)

    @property
    def loses_plants(self) -> bool:
        return len(self.survivors.alive) > 1

    def port_values(self, p: Floats, forecast: Floats) -> Floats:
        values = np.ones(self.port_count)
        values[: self.unit_count] = p
        values[self.plant_ports] = forecast
        return values

    def lost_injection(self, values: Floats) -> Floats:
        """States by islands, for these values of the ports."""
        return np.column_stack([self.states.lost.totals(values * weights) for weights in self.balance])

    def tripped(self, state: Ints) -> Ints:
        """These states by `most_tripped`."""
        return self.outages.tripped[self.states.outage[state]]

    def limits(self, branch: Ints, state: Ints, sign: Floats) -> Limits:
        factors = np.zeros((len(branch), self.most_tripped))
        outage = self.states.outage[state]
        trips = self.outages.rank[outage] > 0
        if trips.any():
            outage = outage[trips]
            rank = self.outages.rank[outage].max()
            transfers = self.factors.transfers.entries(branch[trips], self.outages.tripped[outage, :rank])
            factors[trips, :rank] = np.einsum("nr,nrs->ns", transfers, self.outages.gain[outage, :rank, :rank])
        return Limits(branch, state, sign, factors)

    def in_state(self, intact: Floats, limits: Limits) -> Floats:
        """For each limit, its branch's row as it is after the outage. `intact` has a row for each branch."""
        tripped = self.tripped(limits.state)
        values = intact[limits.branch]
        values += (intact[tripped[:, 0]].T * limits.factors[:, 0]).T
        # Few outages open several branches.
        for column in range(1, self.most_tripped):
            some = np.flatnonzero(limits.factors[:, column])
            values[some] += (intact[tripped[some, column]].T * limits.factors[some, column]).T
        return values

    def port_flows(self, limits: Limits, ports: Ints | None = None) -> Floats:
        """Limits by these ports, or by all: the flow in the state for each unit of the port's value."""
        tripped = self.tripped(limits.state)
        flows = self.ports.block(limits.branch, ports)
        for column in range(self.most_tripped):
            some = np.flatnonzero(limits.factors[:, column])
            if len(some):
                rows = slice(None) if len(some) == len(flows) else some  # A slice spares two copies.
                flows[rows] += self.ports.block(tripped[rows, column], ports) * limits.factors[rows, column, None]
        return flows

    def lost_flow(self, limits: Limits, values: Floats) -> Floats:
        """For each limit, what the lost ports at these values would have sent over its branch."""
        flow = np.zeros(len(limits))
        losing = np.flatnonzero(self.states.lost.counts[limits.state])
        if not len(losing):
            return flow
        limits = limits[losing]
        # One entry for each lost port of each limit.
        limit, port = self.states.lost.members(limits.state)
        per_unit = self.ports.entries(limits.branch[limit], port)
        for tripped, factors in zip(self.tripped(limits.state).T, limits.factors.T, strict=True):
            some = np.flatnonzero(factors[limit])
            if len(some):
                per_unit[some] += self.ports.entries(tripped[limit[some]], port[some]) * factors[limit[some]]
        flow[losing] = np.bincount(limit, per_unit * values[port])
        return flow

    def surviving(self, by_plant: Floats, state: Ints) -> Floats:
        """Rows by plants, with zeros for the plants that each row's state has lost."""
        if not self.loses_plants:
            return by_plant
        alive, kind = self.survivors
        return by_plant * alive[kind[state]]

    def shortfall(self, limits: Limits, errors: Floats) -> Floats:
        """For each limit, the MW that the surviving plants of its island fall short at its row of `errors`."""
        signs = self.plant_signs[self.branch_island[limits.branch]]
        return -row_dots(self.surviving(errors, limits.state), signs)
