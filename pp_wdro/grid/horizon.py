"""The columns that join steps, read from each step's net: ramps, the stores' energy, and the commitment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.grid.commitment import add_faults, of_fleet
from pp_wdro.grid.fleet_by_steps import FleetBySteps
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.stores import read_stores
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, flags, numbers
from pp_wdro.horizon.data import Horizon, Running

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
    steps = FleetBySteps(nets, models)
    _check_columns(nets, has_commitment=models[0].fleet.committable is not None, findings=findings)
    running_keys, running = _running(steps, findings)
    store_keys, stores = read_stores(steps, hours, joins_stores, findings)
    findings.raise_any()
    return KeyedHorizon(Horizon(hours, running, stores), running_keys, store_keys)


def _check_columns(nets: Sequence[Net], has_commitment: bool, findings: Findings) -> None:
    for name in INJECTION_SIGN:
        table = nets[0][name]
        for column in table.columns.intersection(_COLUMNS):
            is_text = table[column].notna() & pd.to_numeric(table[column], errors="coerce").isna()
            findings.add_rows(table.index[is_text], "is not a number", name, column)
            if column in COMMITMENT_COLUMNS and not has_commitment:
                given = table.index[numbers(table, column, 0.0) != 0]
                findings.assume(name, given, Message(f"{column} is not used without ", Setting("commitment", True)))


def _running(steps: FleetBySteps, findings: Findings) -> tuple[list[Key], Running]:
    keys, committable = steps.keys, steps.committable
    may_commit = _ever(committable)
    is_steered = _ever(steps.dispatchable | committable)
    ramp_up, ramp_down = (np.where(is_steered, steps.column(column, np.inf), np.inf) for column in RAMP_COLUMNS)
    for column, values in zip(RAMP_COLUMNS, (ramp_up, ramp_down), strict=True):
        add_faults(findings, keys, _ever(values < 0), "must not be negative", column)
    start_cost, min_up_h, min_down_h = (
        _amounts(steps, column, may_commit, findings) for column in ("start_cost_eur", "min_up_h", "min_down_h")
    )
    before = _state_before(steps, may_commit, findings)
    is_free_start = ~before.is_stated & (before.on_h < 0) & (start_cost[0] > 0) & (steps.part[0] >= 0)
    free_start = "a start in the first step is not paid, since there is no initial_on_h. Give it one below 0"
    _assume(findings, steps.chosen_keys(is_free_start), free_start)
    start_cost[0] = np.where(before.is_stated, start_cost[0], 0.0)
    _note_unread(steps, is_steered, may_commit, findings)

    # A unit that costs nothing to keep on at 0 MW may as well stay on.
    has_minimum = (steps.p_min > 0) | (steps.p_max < 0)
    is_held_off = (before.on_h < 0) & (-before.on_h < min_down_h[0])
    is_held_off |= (min_down_h[0] > 0) & _ever(steps.part < 0)
    has_stake = _ever(has_minimum | (steps.no_load > 0) | (start_cost > 0)) | is_held_off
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


def _note_unread(steps: FleetBySteps, is_steered: Bools, may_commit: Bools, findings: Findings) -> None:
    first = steps.nets[0]
    steered = set(steps.chosen_keys(is_steered))
    for name in INJECTION_SIGN:
        has_ramp = np.isfinite([numbers(first[name], column) for column in RAMP_COLUMNS]).any(axis=0)
        has_ramp &= flags(first[name], "in_service", True)
        fixed = [index for index in first[name].index[has_ramp].tolist() if (name, index) not in steered]
        findings.assume(name, fixed, "is not dispatched, so its ramps are not held")
    if steps.models[0].fleet.committable is not None:
        was_off = (of_fleet(first, steps.keys, "initial_on_h") < 0) & ~may_commit
        _assume(findings, steps.chosen_keys(was_off), "must run, so initial_on_h and min_down_h are not used")


def _assume(findings: Findings, keys: list[Key], consequence: str) -> None:
    for name in INJECTION_SIGN:
        findings.assume(name, [index for table, index in keys if table == name], consequence, warn=True)


def _amounts(steps: FleetBySteps, column: str, is_read: Bools, findings: Findings) -> Floats:
    values = np.where(is_read, steps.column(column, 0.0), 0.0)
    is_faulty = _ever((values < 0) | np.isinf(values))
    add_faults(findings, steps.keys, is_faulty, "must be finite, and not negative", column)
    return values


class _Before(NamedTuple):
    """By unit."""

    p: Floats  # as injection
    on_h: Floats
    is_stated: Bools  # whether `on_h` is the user's


def _state_before(steps: FleetBySteps, may_commit: Bools, findings: Findings) -> _Before:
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


def _ever(by_step: Bools) -> Bools:
    return np.asarray(by_step.any(axis=0))
