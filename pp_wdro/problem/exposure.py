"""What a set of outcomes asks of a zone in one step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints, row_dots
from pp_wdro.base.tolerances import NO_MW
from pp_wdro.problem.network import SIGNS
from pp_wdro.problem.problem import Problem
from pp_wdro.uncertainty.sets import ScenarioSet, UncertaintySet

# Stands in for a missing limit where infinity times zero would give NaN.
_ENDLESS_MW = 1e12


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The forecast errors to withstand: those of a set, and no error at all, since the tables show the forecast.

    Each method takes directions v, as rows by plants, and is about the largest vᵀerror.
    """

    set: UncertaintySet
    forecast: Floats

    @classmethod
    def certain(cls, forecast: Floats) -> Outcomes:
        return cls(ScenarioSet(forecast[None]), forecast)

    def rough_bound(self, directions: Floats) -> Floats:
        return np.maximum(self.set.rough_bound(directions) - directions @ self.forecast, 0.0)

    def bound(self, directions: Floats) -> Floats:
        return np.maximum(self.set.bound(directions) - directions @ self.forecast, 0.0)

    def argmax(self, directions: Floats) -> Floats:
        errors = self.set.argmax(directions) - self.forecast
        errors[row_dots(directions, errors) < 0] = 0.0
        return errors

    def maximum(self, directions: Floats) -> Floats:
        if self.set.bound_is_exact:
            return self.bound(directions)
        return row_dots(directions, self.argmax(directions))


def with_shedding_limits(problem: Problem, outcomes: Outcomes) -> Problem:
    """An uncertain load can only be shed down from the least that the outcomes allow it."""
    if problem.uncertain_shedding is None:
        return problem
    units, plants, share = problem.uncertain_shedding
    downward = -np.eye(problem.network.plant_count)[plants]
    least_load = outcomes.forecast[plants] - outcomes.maximum(downward)
    p_max = problem.units.p_max.copy()
    p_max[units] = share * np.maximum(least_load, 0.0)
    setpoint_max = np.minimum(problem.units.setpoint_max, p_max)
    return replace(problem, units=replace(problem.units, p_max=p_max, setpoint_max=setpoint_max))


class Exposure:
    """A problem with its outcomes. The *shortfall* m is the MW by which an island's plants inject less than forecast.

    kind         by state                            which plants survive; see `Survivors`
    directions   kinds by islands by 2 by plants     v such that m = vᵀerror; and the same for the surplus −m
    ranges       kinds by islands by 2               the largest shortfall and surplus, for the reserves UP and DOWN
    is_free      kinds by islands                    there is neither, so α needs no reserve
    is_own       kinds by islands                    the range is not free, and is not the intact grid's
    """

    def __init__(self, problem: Problem, outcomes: Outcomes) -> None:
        self.problem = problem
        self.outcomes = outcomes
        network = problem.network
        alive, self.kind = network.survivors
        injection = alive[:, None, :] * network.plant_signs  # kinds by islands by plants
        self.directions = -SIGNS[:, None] * injection[:, :, None, :]
        shape = self.directions.shape[:3]
        ranges = outcomes.maximum(self.directions.reshape(np.prod(shape), network.plant_count)).reshape(shape)
        self.ranges: Floats = np.where(ranges > NO_MW, ranges, 0.0)
        self.is_free: Bools = self.ranges.max(axis=2) == 0
        self.is_own: Bools = (self.ranges != self.ranges[0]).any(axis=2) & ~self.is_free

    @property
    def intact_ranges(self) -> Floats:
        """Islands by (shortfall, surplus)."""
        return self.ranges[0]

    @cached_property
    def plant_ranges(self) -> Floats:
        """(Upward, downward) by plants: bounds on each one's error."""
        axes = np.eye(self.problem.network.plant_count)
        return self.outcomes.bound(np.vstack([axes, -axes])).reshape(2, -1)

    @cached_property
    def has_alpha(self) -> bool:
        """Whether α matters anywhere."""
        return not self.is_free.all()

    @cached_property
    def has_delta(self) -> bool:
        """Whether δ may be other than 0 anywhere."""
        return any(allowed.any() for allowed in self.may_move)

    def port_values(self, p: Floats) -> Floats:
        """At the forecast."""
        return self.problem.network.port_values(p, self.outcomes.forecast)

    def lost_injection(self, p: Floats) -> Floats:
        """States by islands: what the outage takes, at the forecast. The survivors' δ must add up to it."""
        return self.problem.network.lost_injection(self.port_values(p))

    @cached_property
    def lost_besides_units(self) -> Floats:
        """States by islands: the part of the lost injection that no setpoint changes."""
        return self.lost_injection(np.zeros(self.problem.network.unit_count))

    @cached_property
    def may_lose(self) -> tuple[Bools, Bools]:
        """States by islands: whether the lost injection can be positive, and whether it can be negative."""
        units, network = self.problem.units, self.problem.network
        ends = [self.port_values(units.setpoint_min), self.port_values(units.setpoint_max)]
        injections = np.clip(ends, -_ENDLESS_MW, _ENDLESS_MW)[:, None, :] * network.balance  # ends by islands by ports
        most = np.column_stack([network.states.lost.totals(island) for island in injections.max(axis=0)])
        least = np.column_stack([network.states.lost.totals(island) for island in injections.min(axis=0)])
        return most > NO_MW, least < -NO_MW

    @cached_property
    def may_move(self) -> tuple[Bools, Bools]:
        """States by islands: whether δ may be positive, and whether it may be negative.

        At once, units only replace what is lost. The operator may move them either way.
        """
        may_rise, may_fall = self.may_lose
        if self.problem.delta_sign is not None:
            may_rise = may_rise & (self.problem.delta_sign >= 0)
            may_fall = may_fall & (self.problem.delta_sign <= 0)
        acted = self.problem.states.acted[:, None]
        return may_rise | acted, may_fall | acted

    @cached_property
    def moves(self) -> Bools:
        """By state: whether any δ may be other than 0."""
        may_rise, may_fall = self.may_move
        return np.asarray((may_rise | may_fall).any(axis=1))

    def movable(self, states: Ints, units: Ints) -> tuple[Bools, Bools]:
        """States by units: whether δ may be positive, and whether it may be negative. A lost unit has no δ."""
        problem = self.problem
        able = ~problem.states.lost.mask(states, units)
        is_lever = problem.units.is_lever[units]
        if is_lever.any():
            operated = problem.states.acted[states, None] & problem.units.acts[units]
            able &= ~is_lever | operated
        island = problem.units.island[units]
        may_rise, may_fall = self.may_move
        return able & may_rise[states][:, island], able & may_fall[states][:, island]
