"""The dispatch problem of one connected island, as arrays. Power is in MW, and injection counts as positive."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_wdro.arrays import Bools, Columns, Floats, Ints, row_dots
from pp_wdro.network.flow_factors import FlowFactors
from pp_wdro.uncertainty.sets import UncertaintySet

# Each stage tolerates a little more than the one before, so that rounding never sends work back.
CUT_TOLERANCE = 1e-6
SCREEN_TOLERANCE = 2e-6
VIOLATION_TOLERANCE = 1e-5

# Against forecast errors, up and down; against the loss of a unit that generates, and of one that consumes.
PRODUCTS = ("up", "down", "con", "con_down")
UP, DOWN, CON, CON_DOWN = range(4)


@dataclass(frozen=True)
class Units(Columns):
    """Energy costs constant + linear p + quadratic p² + Σ kink_slope (p − kink_at)⁺."""

    bus: Ints
    p_min: Floats
    p_max: Floats
    reserve_max: Floats
    reserve_price: Floats  # units by products
    constant: Floats
    linear: Floats
    quadratic: Floats
    kink_at: Floats  # units by kinks, padded with slopes of zero
    kink_slope: Floats

    def energy_cost(self, p: Floats) -> float:
        kinks = self.kink_slope * np.maximum(p[:, None] - self.kink_at, 0.0)
        return float((self.constant + self.linear * p + self.quadratic * p**2).sum() + kinks.sum())


@dataclass(frozen=True)
class States(Columns):
    """The intact grid first, then one state for each outage, which takes a set of units or a set of branches.

    After a branch outage, flows F become F + h gain F[tripped], where column r of h is the flow that a transfer
    across tripped[r] causes. A three-winding transformer needs two columns; unused ones have no gain.
    """

    label: Ints  # the caller's number for the outage, -1 for the intact grid
    lost: Ints  # the set of lost units, padded with -1
    tripped: Ints
    gain: Floats
    dead: Ints  # branches that carry nothing in this state, padded with -1

    @property
    def loses_units(self) -> Bools:
        return self.lost[:, 0] >= 0

    def is_lost(self, states: Ints, units: Ints) -> Bools:
        """States by units."""
        return np.any(self.lost[states].T[:, :, None] == units, axis=0)

    def lost_mw(self, states: Ints, p: Floats) -> Floats:
        """The setpoints of `lost[states]`."""
        return np.where(self.lost[states] >= 0, p[self.lost[states]], 0.0)


@dataclass(frozen=True, eq=False)
class Problem:
    factors: FlowFactors
    fixed_flow: Floats  # of fixed injections and phase shifts
    fixed_injection: float
    normal_rating: Floats
    emergency_rating: Floats
    units: Units
    plant_bus: Ints
    plant_sign: Floats  # +1 generates, -1 consumes, 0 lies in another island
    states: States
    overload_cost: float | None = None

    @property
    def branch_count(self) -> int:
        return len(self.fixed_flow)

    @cached_property
    def unit_ptdf(self) -> Floats:
        return self.factors.columns(self.units.bus)

    @cached_property
    def plant_ptdf(self) -> Floats:
        return self.factors.columns(self.plant_bus) * self.plant_sign

    @cached_property
    def rated(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.normal_rating) | np.isfinite(self.emergency_rating))

    @cached_property
    def loses_consumer(self) -> Bools:
        """For each state, whether a lost unit may have been consuming, so that others must be able to go down."""
        return np.any((self.states.lost >= 0) & (self.units.p_min[self.states.lost] < 0), axis=1)

    def with_states(self, keep: Bools) -> Problem:
        return replace(self, states=self.states[keep | (self.states.label < 0)])

    def demand(self, forecast: Floats) -> float:
        """What the units must inject in all."""
        return -self.fixed_injection - float(self.plant_sign @ forecast)

    def rating(self, branch: Ints, state: Ints) -> Floats:
        return np.where(state == 0, self.normal_rating[branch], self.emergency_rating[branch])

    def lost_flow(self, p: Floats, branch: Ints, state: Ints) -> Floats:
        """The flow that the state's lost units caused on the branch. The two broadcast."""
        return (self.unit_ptdf[branch[..., None], self.states.lost[state]] * self.states.lost_mw(state, p)).sum(axis=-1)

    def outage_factors(self, branch: Ints, state: Ints) -> Floats:
        """For each pair, the share of each tripped branch's flow that moves onto the branch."""
        transfers = self.factors.transfers(branch[:, None], self.states.tripped[state])
        return np.einsum("nr,nrs->ns", transfers, self.states.gain[state])

    def in_state(self, intact: Floats, branch: Ints, state: Ints) -> Floats:
        """For each pair, the branch's entry after the outage, of anything that is linear in the intact flows."""
        factors, tripped = self.outage_factors(branch, state), self.states.tripped[state]
        values = intact[branch]
        for column in range(tripped.shape[1]):
            values += (intact[tripped[:, column]].T * factors[:, column]).T
        return values


def participation_mw(imbalances: tuple[float, float]) -> float:
    """Programs hold α times this, so that one tolerance in MW fits every row."""
    return max(*imbalances, 1e-3)


class Outcomes:
    """The forecast errors to withstand: those of a set, and no error at all, since the tables show the forecast."""

    def __init__(self, uncertainty_set: UncertaintySet, forecast: Floats) -> None:
        self.set, self.forecast = uncertainty_set, forecast

    def bound(self, directions: Floats) -> Floats:
        return np.maximum(self.set.bound(directions) - directions @ self.forecast, 0.0)

    def argmax(self, directions: Floats) -> Floats:
        errors = self.set.argmax(directions) - self.forecast
        errors[row_dots(directions, errors) < 0] = 0.0
        return errors

    def maximum(self, directions: Floats) -> Floats:
        return self.bound(directions) if self.set.bound_is_exact else row_dots(directions, self.argmax(directions))

    def imbalances(self, plant_sign: Floats) -> tuple[float, float]:
        """The largest shortfall and the largest surplus of an island."""
        shortfall, surplus = self.maximum(np.array([-plant_sign, plant_sign]))
        return float(shortfall), float(surplus)
