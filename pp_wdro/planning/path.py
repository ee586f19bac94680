"""The limits that join the steps, checked along the path that the units really take.

It reads nothing but the steps' nets, so it is a second route to what the solver claims.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.grid.schedule import REDISPATCH_PRICES
from pp_wdro.grid.storage import energy_gains, energy_range
from pp_wdro.grid.tables import INJECTION_SIGN, Net, controllable, flags, numbers


class Breach(NamedTuple):
    """`excess` is in MW, and for energy in MWh."""

    position: int
    limit: str
    element: str
    element_index: int
    excess: float


def _inputs(nets: Sequence[Net], name: str, column: str, default: float) -> Floats:
    """Steps by elements."""
    return np.array([numbers(net[name], column, default) for net in nets])


def _results(nets: Sequence[Net], name: str, column: str, default: float) -> Floats:
    return np.array([numbers(net[f"res_{name}"].reindex(net[name].index), column, default) for net in nets])


def _in_operation(nets: Sequence[Net], name: str) -> Bools:
    """A bus that is out of service, or cut off, has no angle."""
    rows = []
    for net in nets:
        angles = numbers(net.res_bus.reindex(net[name]["bus"]), "va_degree")
        rows.append(flags(net[name], "in_service", True) & ~np.isnan(angles))
    return np.array(rows)


def _dispatched(nets: Sequence[Net], name: str) -> Bools:
    rows = []
    for net in nets:
        plants = net.res_uncertainty
        uncertain = plants["element_index"][plants["element"] == name] if len(plants) else []
        is_unit = flags(net[name], "in_service", True) & controllable(net, name)
        rows.append(is_unit & ~net[name].index.isin(uncertain))
    return np.array(rows)


def _may_stop(net: Net, name: str) -> Bools:
    """Whether a committed plan could switch each element off. In a redispatch, that takes both of its prices."""
    may_stop = numbers(net[name], "committable") != 0
    if net.res_scdispatch.iloc[0].get("objective") != "redispatch":
        return may_stop
    costs = net.poly_cost[net.poly_cost["et"] == name]
    is_priced = np.isfinite([numbers(costs, column) for column in REDISPATCH_PRICES]).all(axis=0)
    return may_stop & net[name].index.isin(costs["element"][is_priced])


def ramp_breaches(nets: Sequence[Net], hours: Floats, name: str, p_mw: Floats) -> Iterator[Breach]:
    """`p_mw` is steps by the elements of one table, and counts as in that table. Ramps count as injection.

    A unit that starts may reach its minimum at once, and one that stops may leave from there. A planned outage is a
    stop and a start.
    """
    first, sign = nets[0][name], INJECTION_SIGN[name]
    is_unit = _dispatched(nets, name)
    is_present = _in_operation(nets, name)
    is_on = is_present & (_results(nets, name, "on", 1.0) != 0)
    initial = numbers(first, "initial_p_mw")
    was_on_at_first = is_present[0]
    if "on" in nets[0][f"res_{name}"]:
        hours_on = numbers(first, "initial_on_h")
        was_running = np.where(np.isnan(hours_on), initial != 0, hours_on > 0)
        must_run = ~np.any([_may_stop(net, name) for net in nets], axis=0)
        was_on_at_first = is_present[0] & (was_running | must_run)
    initial = np.where(was_on_at_first, initial, 0.0)

    now = np.where(is_present, sign * p_mw, 0.0)
    before = _shifted(now, sign * initial)
    was_on = _shifted(is_on, was_on_at_first)
    starts, stops = is_on & ~was_on, was_on & ~is_on
    counts = is_unit.any(axis=0)
    between = (hours + np.append(hours[0], hours[:-1]))[:, None] / 2
    least = _inputs(nets, name, "min_p_mw", 0.0)
    start_jump = np.where(starts, least, 0.0)
    stop_jump = np.where(stops, _shifted(least, least[0]), 0.0)
    # A load starts downward, and stops upward.
    jump_up, jump_down = (start_jump, stop_jump) if sign > 0 else (stop_jump, start_jump)
    up = np.maximum(between * _inputs(nets, name, "ramp_up_mw_per_h", np.inf), jump_up)
    down = np.maximum(between * _inputs(nets, name, "ramp_down_mw_per_h", np.inf), jump_down)
    # Each of the two steps may be off by the tolerance. A missing initial_p_mw gives NaN, which breaks nothing.
    for limit, excess in (("ramp_up", now - before - up), ("ramp_down", before - now - down)):
        yield from _breaches(limit, name, first.index, excess, counts & (excess > 2 * VIOLATION_MW))


def _shifted(by_step: np.ndarray, before_the_plan: np.ndarray) -> np.ndarray:
    """For each step, the row of the step before."""
    return np.vstack([before_the_plan, by_step[:-1]])


def stored_energy(nets: Sequence[Net], hours: Floats, p_mw: Floats) -> Floats:
    """MWh at the end of each step, by step and storage. `p_mw` is what each draws."""
    tables = [net.storage for net in nets]
    return energy_range(tables)[0] + energy_gains(tables, hours, p_mw).cumsum(axis=0)


def energy_breaches(nets: Sequence[Net], hours: Floats, p_mw: Floats) -> Iterator[Breach]:
    """A store must stay within its energy, also if it had to give its outage reserve for the whole of any one step."""
    tables = [net.storage for net in nets]
    energy = stored_energy(nets, hours, p_mw)
    at_start = energy - energy_gains(tables, hours, p_mw)
    emptiest = at_start + energy_gains(tables, hours, p_mw - _results(nets, "storage", "reserve_con_mw", 0.0))
    fullest = at_start + energy_gains(tables, hours, p_mw + _results(nets, "storage", "reserve_con_down_mw", 0.0))
    _, least, most = energy_range(tables)
    allowance = VIOLATION_MW * (1 + np.cumsum(hours))[:, None]
    is_present, index = _in_operation(nets, "storage"), tables[0].index
    for limit, excess, with_reserve in (
        ("min_energy", least - energy, least - emptiest),
        ("max_energy", energy - most, fullest - most),
    ):
        is_broken = is_present & (excess > allowance)
        yield from _breaches(limit, "storage", index, excess, is_broken)
        lacks_reserve = is_present & ~is_broken & (with_reserve > allowance)
        yield from _breaches(f"{limit}_after_outage", "storage", index, with_reserve, lacks_reserve)


def _breaches(limit: str, name: str, index: pd.Index, excess: Floats, is_broken: Bools) -> Iterator[Breach]:
    for position, row in np.argwhere(is_broken).tolist():
        yield Breach(position, limit, name, int(index[row]), float(excess[position, row]))
