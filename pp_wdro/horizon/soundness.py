"""Whether a plan keeps its ramps, its stores' energy and its minimum times. It reads only setpoints and reserves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.certificate.soundness import Flaw
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.horizon.data import NO_HOURS, Horizon, Places
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, UP


class StorageMisses(NamedTuple):
    """In MWh; negative where there is room. The first two are steps by stores."""

    too_empty: Floats
    too_full: Floats
    below_end_level: Floats


def _held(places: Places, parts: Sequence[ZoneDispatch], product: int) -> Floats:
    return places.of([part.reserves[:, product] for part in parts])


def storage_misses(horizon: Horizon, parts: Sequence[ZoneDispatch]) -> StorageMisses:
    stores = horizon.stores
    energy = stores.energy(horizon.hours, stores.injections(parts))
    per_mw = horizon.hours[:, None] / stores.discharge_efficiency
    drawn = (per_mw * _held(stores, parts, UP)).cumsum(axis=0) + per_mw * _held(stores, parts, CON)
    spared = (per_mw * _held(stores, parts, DOWN)).cumsum(axis=0) + per_mw * _held(stores, parts, CON_DOWN)
    return StorageMisses(
        stores.least_mwh - energy + drawn, energy + spared - stores.most_mwh, stores.end_mwh - energy[-1]
    )


def flaws_across_steps(horizon: Horizon, parts: Sequence[ZoneDispatch], on: Bools) -> Iterator[Flaw]:
    misses = storage_misses(horizon, parts)
    yield Flaw.of("a store's energy", misses.too_empty, misses.too_full)
    yield Flaw.of("a store's end level", misses.below_end_level)

    running = horizon.running
    p = running.of([part.p for part in parts])
    high, low = p + _held(running, parts, UP), p - _held(running, parts, DOWN)
    yield Flaw.of("the rest of a unit that is off", np.abs(high[~on]), np.abs(low[~on]))
    yield Flaw.of("a unit's limit", (high - running.p_max)[on], (running.p_min - low)[on])
    yield _ramp_flaw(horizon, high, low, on)
    yield Flaw.of("a minimum time", np.array([_hours_short(horizon, on, unit) for unit in range(running.count)]))


def _ramp_flaw(horizon: Horizon, high: Floats, low: Floats, on: Bools) -> Flaw:
    running = horizon.running
    starts, stops = running.changes(on)
    # The size of a unit's least output, whichever way that points.
    least = np.maximum(np.maximum(running.p_min, -running.p_max), 0.0)
    jump = np.where(starts, least, np.where(stops, np.vstack([least[0], least[:-1]]), 0.0))
    rise = high - np.vstack([running.initial_p, low[:-1]])
    fall = np.vstack([running.initial_p, high[:-1]]) - low
    hours = horizon.ramp_hours[:, None]
    beyond = [rise - np.maximum(hours * running.ramp_up, jump), fall - np.maximum(hours * running.ramp_down, jump)]
    is_known = np.ones(on.shape, dtype=bool)
    is_known[0] = ~np.isnan(running.initial_p)
    return Flaw.of("a ramp", *(each[is_known] for each in beyond))


def _hours_short(horizon: Horizon, on: Bools, unit: int) -> float:
    """The most by which any of its runs, on or off, ends too early."""
    running = horizon.running
    if not running.is_open[:, unit].any():
        return 0.0
    before = running.initial_on_h[unit]
    state = bool(on[0, unit]) if np.isnan(before) else bool(before > 0)
    hours = np.inf if np.isnan(before) else abs(before)
    short = 0.0
    for step, is_on in enumerate(on[:, unit].tolist()):
        if is_on != state:
            minimum = running.min_up_h[unit] if state else running.min_down_h[unit]
            if running.is_present[step, unit]:  # A planned outage may end any run.
                short = max(short, minimum - hours - NO_HOURS)
            state, hours = is_on, 0.0
        hours += horizon.hours[step]
    return short
