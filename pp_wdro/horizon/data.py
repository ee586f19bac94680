"""What joins the steps of a plan, as arrays. Unless a comment says otherwise, each is steps by units.

The solver sees a plan as a list of *parts*: the zones of the first step, then those of the second, and so on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch

# Steps begin at sums of their lengths, which are rounded.
NO_HOURS = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Places:
    """Where some units are in each step. Both are -1 where one is out of operation."""

    part: Ints
    unit: Ints

    @property
    def count(self) -> int:
        return self.part.shape[1]

    @property
    def is_present(self) -> Bools:
        return self.part >= 0

    def of(self, by_part: Sequence[Floats]) -> Floats:
        """Their entries of each part's array by unit; 0 where they are absent."""
        starts = np.cumsum([0, *map(len, by_part)])
        joined = np.concatenate([*by_part, np.zeros_like(by_part[0][:1])])
        return joined[np.where(self.is_present, starts[self.part] + self.unit, -1)]

    def first(self, steps: int) -> Self:
        arrays: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: array[:steps] for name, array in arrays.items() if array.ndim == 2})


@dataclass(frozen=True, eq=False, kw_only=True)
class Running(Places):
    """The units that have a ramp, or that may be switched off."""

    ramp_up: Floats  # MW in an hour; infinite for no limit
    ramp_down: Floats
    p_min: Floats  # while it is on
    p_max: Floats
    no_load: Floats  # what an hour costs just for being on
    start_cost: Floats
    is_open: Bools  # whether the plan decides if it is on. Elsewhere it is on if it is present.
    # These are by unit.
    min_up_h: Floats
    min_down_h: Floats
    initial_p: Floats  # NaN if the first step has no ramp
    initial_on_h: Floats  # negative if it was off; NaN if the first step is free

    @property
    def was_on(self) -> Floats:
        """1 or 0 by unit, or NaN."""
        return np.where(np.isnan(self.initial_on_h), np.nan, self.initial_on_h > 0)

    def changes(self, on: Bools) -> tuple[Bools, Bools]:
        """The starts and the stops. A stop belongs to the first step in which the unit is off."""
        before = np.vstack([np.where(np.isnan(self.was_on), on[0], self.was_on > 0), on[:-1]])
        return on & ~before, ~on & before


@dataclass(frozen=True, eq=False, kw_only=True)
class Stores(Places):
    least_mwh: Floats
    most_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    most_charge_mw: Floats  # finite; 0 where it is out of operation
    most_discharge_mw: Floats
    fixed_mw: Floats  # its injection in the steps in which it is no unit, but runs at its p_mw
    # These are by store.
    initial_mwh: Floats
    end_mwh: Floats  # the least at the end; minus infinity for no rule

    def injections(self, parts: Sequence[ZoneDispatch]) -> Floats:
        return self.of([part.p for part in parts]) + self.fixed_mw

    def gains(self, hours: Floats, p: Floats) -> Floats:
        """The MWh that each step adds, for these injections."""
        per_hour = np.where(p < 0, -p * self.charge_efficiency, -p / self.discharge_efficiency)
        return hours[:, None] * per_hour

    def energy(self, hours: Floats, p: Floats) -> Floats:
        """At the end of each step."""
        return self.initial_mwh + self.gains(hours, p).cumsum(axis=0)


@dataclass(frozen=True, eq=False)
class Horizon:
    hours: Floats  # by step
    running: Running
    stores: Stores

    @property
    def joins_anything(self) -> bool:
        return bool(self.running.count or self.stores.count)

    @property
    def begins_h(self) -> Floats:
        return self.hours.cumsum() - self.hours

    @property
    def ramp_hours(self) -> Floats:
        """By step: the time that a unit has to get there from the step before. It is the mean of their lengths."""
        return (self.hours + np.append(self.hours[0], self.hours[:-1])) / 2

    def first(self, steps: int) -> Horizon:
        """The stores have no rule for the end there."""
        stores = replace(self.stores.first(steps), end_mwh=np.full(self.stores.count, -np.inf))
        return Horizon(self.hours[:steps], self.running.first(steps), stores)
