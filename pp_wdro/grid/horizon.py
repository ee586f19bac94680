"""The columns that join steps, read from each step's net: ramps, the stores' energy, and the commitment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.grid.commitment import add_faults, of_fleet
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, numbers
from pp_wdro.horizon.data import Horizon, Running, Stores

RAMP_COLUMNS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h")
COMMITMENT_COLUMNS = ("committable", "start_cost_eur", "min_up_h", "min_down_h", "initial_on_h")
_COLUMNS = (*RAMP_COLUMNS, "initial_p_mw", "soc_end_percent", *COMMITMENT_COLUMNS)


class KeyedHorizon(NamedTuple):
    arrays: Horizon
    running_keys: list[Key]
    store_keys: list[Key]


def read_horizon(
    nets: Sequence[Net], models: Sequence[GridModel], hours: Floats, joins_stores: bool, findings: Findings
) -> KeyedHorizon:
    """Without `joins_stores`, the models already keep the stores within their energy."""
    steps = _Steps(nets, models)
    _check_columns(nets, has_commitment=models[0].fleet.committable is not None, findings=findings)
    running_keys, running = _running(steps, findings)
    store_keys, stores = _stores(steps, hours, joins_stores, findings)
    findings.raise_any()
    return KeyedHorizon(Horizon(hours, running, stores), running_keys, store_keys)


class _Steps:
    """Every unit that is in operation in any step. Tables are steps by those units."""

    def __init__(self, nets: Sequence[Net], models: Sequence[GridModel]) -> None:
        self.nets = nets
        self.keys = list(dict.fromkeys(key for model in models for key in model.fleet.keys))
        number_of = {key: number for number, key in enumerate(self.keys)}
        shape = len(nets), len(self.keys)
        self.part, self.unit = np.full((2, *shape), -1)
        self.p_min, self.p_max, self.no_load = np.zeros((3, *shape))
        self.dispatchable, self.committable = np.zeros((2, *shape), dtype=bool)
        part = 0
        for step, model in enumerate(models):
            for zone in model.zones:
                own = [number_of[key] for key in zone.keys_of(zone.elements)]
                self.part[step, own] = part
                self.unit[step, own] = zone.elements
                part += 1
            fleet, own = model.fleet, [number_of[key] for key in model.fleet.keys]
            while_on = fleet.units if fleet.while_on is None else fleet.while_on
            self.p_min[step, own], self.p_max[step, own] = while_on.p_min, while_on.p_max
            self.no_load[step, own] = fleet.units.no_load
            self.dispatchable[step, own] = fleet.dispatchable
            self.committable[step, own] = False if fleet.committable is None else fleet.committable

    def column(self, column: str, default: float = np.nan) -> Floats:
        """It is read again only where a profile has changed a table."""
        tables = [name for name in INJECTION_SIGN if any(column in net[name] for net in self.nets)]
        rows: list[Floats] = []
        for step, net in enumerate(self.nets):
            is_same = step > 0 and all(net[name] is self.nets[step - 1][name] for name in tables)
            rows.append(rows[-1] if is_same else of_fleet(net, self.keys, column, default))
        return np.array(rows)

    def chosen_keys(self, chosen: Bools | Ints) -> list[Key]:
        return [self.keys[number] for number in np.arange(len(self.keys))[chosen].tolist()]


def _check_columns(nets: Sequence[Net], has_commitment: bool, findings: Findings) -> None:
    for name in INJECTION_SIGN:
        table = nets[0][name]
        for column in table.columns.intersection(_COLUMNS):
            is_text = table[column].notna() & pd.to_numeric(table[column], errors="coerce").isna()
            findings.add_rows(table.index[is_text], "is not a number", name, column)
            if column in COMMITMENT_COLUMNS and not has_commitment:
                given = table.index[numbers(table, column, 0.0) != 0]
                findings.assume(name, given, Message(f"{column} is not used without ", Setting("commitment", True)))


def _running(steps: _Steps, findings: Findings) -> tuple[list[Key], Running]:
    keys, committable = steps.keys, steps.committable
    may_commit = _ever(committable)
    is_steered = (steps.dispatchable | committable).any(axis=0)
    ramp_up, ramp_down = (np.where(is_steered, steps.column(column, np.inf), np.inf) for column in RAMP_COLUMNS)
    for column, values in zip(RAMP_COLUMNS, (ramp_up, ramp_down), strict=True):
        add_faults(findings, keys, _ever(values < 0), "must not be negative", column)
    start_cost, min_up_h, min_down_h = (
        _amounts(steps, column, may_commit, findings) for column in ("start_cost_eur", "min_up_h", "min_down_h")
    )
    before = _state_before(steps, may_commit, findings)
    start_cost[0] = np.where(before.is_stated, start_cost[0], 0.0)

    # A unit that costs nothing to keep on at 0 MW may as well stay on.
    has_minimum = (steps.p_min > 0) | (steps.p_max < 0)
    is_held_off = (before.on_h < 0) & (-before.on_h < min_down_h[0])
    has_stake = (has_minimum | (steps.no_load > 0) | (start_cost > 0)).any(axis=0) | is_held_off
    is_open = committable & has_stake
    is_unlimited = (is_open & ~np.isfinite(steps.p_max - steps.p_min)).any(axis=0)
    fault = "a unit that may be switched off needs finite limits. Give it those, or set committable=False"
    add_faults(findings, keys, is_unlimited, fault, "max_p_mw")

    chosen = is_open.any(axis=0) | (np.isfinite(ramp_up) | np.isfinite(ramp_down)).any(axis=0)
    by_step = {
        "part": steps.part,
        "unit": steps.unit,
        "ramp_up": ramp_up,
        "ramp_down": ramp_down,
        "p_min": steps.p_min,
        "p_max": steps.p_max,
        "no_load": steps.no_load,
        "start_cost": start_cost,
        "is_open": is_open,
    }
    by_unit = {"min_up_h": min_up_h[0], "min_down_h": min_down_h[0], "initial_p": before.p, "initial_on_h": before.on_h}
    arrays = {name: table[..., chosen] for name, table in (by_step | by_unit).items()}
    return steps.chosen_keys(chosen), Running(**arrays)


def _amounts(steps: _Steps, column: str, is_read: Bools, findings: Findings) -> Floats:
    values = np.where(is_read, steps.column(column, 0.0), 0.0)
    is_faulty = _ever((values < 0) | np.isinf(values))
    add_faults(findings, steps.keys, is_faulty, "must be finite, and not negative", column)
    return values


class _Before(NamedTuple):
    """By unit."""

    p: Floats  # as injection
    on_h: Floats
    is_stated: Bools  # whether `on_h` is the user's


def _state_before(steps: _Steps, may_commit: Bools, findings: Findings) -> _Before:
    keys, first = steps.keys, steps.nets[0]
    p = of_fleet(first, keys, "initial_p_mw") * [INJECTION_SIGN[name] for name, _ in keys]
    on_h = np.where(may_commit, of_fleet(first, keys, "initial_on_h"), np.nan)
    add_faults(findings, keys, np.isinf(p), "must be finite, or empty", "initial_p_mw")
    add_faults(
        findings, keys, on_h == 0, "must be above 0 for a unit that is on, or below for one that is off", "initial_on_h"
    )
    has_output = np.abs(p) > VIOLATION_MW
    add_faults(
        findings, keys, (on_h < 0) & has_output, "is not 0, but initial_on_h says that it is off", "initial_p_mw"
    )
    is_below = (p < steps.p_min[0] - VIOLATION_MW) & (steps.part[0] >= 0)
    add_faults(
        findings, keys, (on_h > 0) & is_below, "is below min_p_mw, but initial_on_h says that it is on", "initial_p_mw"
    )

    # One that is out of service in the first step has come down already.
    p = np.where((steps.part[0] < 0) & has_output, 0.0, p)
    has_output &= steps.part[0] >= 0
    is_stated = ~np.isnan(on_h)
    # Without `initial_on_h`, a known output tells whether it was on, and no minimum time binds it.
    was_off = (may_commit | (steps.part[0] < 0)) & ~has_output
    from_output = np.where(np.isnan(p), np.nan, np.where(was_off, -np.inf, np.inf))
    return _Before(np.where(on_h < 0, 0.0, p), np.where(is_stated, on_h, from_output), is_stated)


def _stores(steps: _Steps, hours: Floats, joins_stores: bool, findings: Findings) -> tuple[list[Key], Stores]:
    is_store = np.array([name == "storage" for name, _ in steps.keys]) & steps.dispatchable.any(axis=0) & joins_stores
    keys = steps.chosen_keys(is_store)

    def column(name: str, default: float = np.nan) -> Floats:
        return np.array([of_fleet(net, keys, name, default) for net in steps.nets]).reshape(len(hours), len(keys))

    most, least = column("max_e_mwh"), column("min_e_mwh", 0.0)
    first_percent = column("soc_percent")[0]
    end_percent = column("soc_end_percent")[-1]
    for name, percent in (("soc_percent", first_percent), ("soc_end_percent", end_percent)):
        add_faults(findings, keys, (percent < 0) | (percent > 100), "must be 0 to 100", name)
    add_faults(findings, keys, _ever(most < np.maximum(least, 0)), "is below min_e_mwh", "max_e_mwh")
    is_known = np.isfinite(most).all(axis=0) & ~np.isnan(first_percent)
    unknown = [index for (_, index), known in zip(keys, is_known, strict=True) if not known]
    findings.assume("storage", unknown, "no soc_percent or max_e_mwh, so its energy sets no limit", warn=True)

    most, least = most[:, is_known], least[:, is_known]
    initial = most[0] * first_percent[is_known] / 100
    end = np.where(np.isnan(end_percent[is_known]), initial, most[-1] * end_percent[is_known] / 100)
    chosen = np.flatnonzero(is_store)[is_known]
    charge_efficiency = column("charge_efficiency", 1.0)[:, is_known]
    # No step can move more than the store holds, which stands in for a missing limit.
    full_power = np.maximum(most.max(axis=0, initial=0.0), initial) / hours[:, None]
    stores = Stores(
        part=steps.part[:, chosen],
        unit=steps.unit[:, chosen],
        least_mwh=np.minimum(least, initial),  # One that begins below its minimum must only not fall further.
        most_mwh=most,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=column("discharge_efficiency", 1.0)[:, is_known],
        most_charge_mw=_finite(np.maximum(-steps.p_min[:, chosen], 0.0), full_power / charge_efficiency),
        most_discharge_mw=_finite(np.maximum(steps.p_max[:, chosen], 0.0), full_power),
        initial_mwh=initial,
        end_mwh=end,
    )
    return steps.chosen_keys(chosen), stores


def _ever(by_step: Bools) -> Bools:
    return np.asarray(by_step.any(axis=0))


def _finite(limit: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isfinite(limit), limit, otherwise)
