"""The market's schedule, and what it costs to move away from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools
from pp_wdro.grid.power_flow import run_dc, scratch_copy
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, flags, numbers, setpoints
from pp_wdro.problem.units import Units

REDISPATCH_PRICES = ("redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw")
_ROUNDING_MW = 1e-6
_UNPRICED = (
    "a redispatch price is missing, so it stays at its schedule. "
    f"To let it move, give it {' and '.join(REDISPATCH_PRICES)} in poly_cost"
)
_STARTED = (
    "is scheduled at 0 MW, which min_p_mw or max_p_mw rules out, so it is made to run whatever the grid needs, and "
    "that is paid as redispatch. If it is off, set in_service=False; if it may stay at 0 MW, widen that limit"
)
_MOVED_WITHIN = (
    "its schedule lies outside its limits, so it is moved within them whatever the grid needs, and that is paid as "
    "redispatch. Correct the schedule or the limits"
)


def read_schedule(net: Net, findings: Findings) -> dict[str, pd.Series]:
    """By table, each element's p_mw as `rundcpp` gives it for the net as it stands."""
    for name in ("gen", "sgen", "load", "storage"):
        table = net[name]
        blank = flags(table, "in_service", True) & ~flags(table, "slack", False) & ~np.isfinite(setpoints(table))
        findings.add_rows(table.index[blank], "is the schedule, and must be a finite number", name, "p_mw")
    run_dc(scratch := scratch_copy(net))
    return {name: scratch[f"res_{name}"]["p_mw"].reindex(net[name].index) for name in INJECTION_SIGN}


def with_redispatch_costs(
    net: Net, keys: Sequence[Key], units: Units, dispatchable: Bools, schedule: dict[str, pd.Series], findings: Findings
) -> Units:
    """up (p − p⁰)⁺ + down (p⁰ − p)⁺ is a line with one kink."""
    start = np.array([INJECTION_SIGN[name] * schedule[name].at[index] for name, index in keys])
    table, unit_of = net.poly_cost, {key: unit for unit, key in enumerate(keys) if dispatchable[unit]}
    owner = np.array([unit_of.get(key, -1) for key in zip(table["et"], table["element"], strict=True)], dtype=int)
    repeated = (owner >= 0) & pd.Index(owner).duplicated()
    findings.add_rows(table.index[repeated], "is a second cost for the same element; drop one", "poly_cost")
    up, down = prices = np.full((2, len(keys)), np.nan)
    for own, column in zip(prices, REDISPATCH_PRICES, strict=True):
        values = numbers(table, column)
        given = table[column].notna().to_numpy() if column in table else False
        unusable = table.index[(owner >= 0) & given & ~np.isfinite(values)]
        findings.add_rows(unusable, "must be a finite number, or empty", "poly_cost", column)
        own[owner[owner >= 0]] = values[owner >= 0]
    stays = ~np.isfinite(prices).all(axis=0)
    prices[:, stays] = 0.0
    outside = (start < units.p_min - _ROUNDING_MW) | (start > units.p_max + _ROUNDING_MW)
    is_off = np.abs(start) <= _ROUNDING_MW
    none_moves = bool(stays.all())
    for name in INJECTION_SIGN:

        def among(chosen: Bools, name: str = name) -> list[int]:
            return [index for table, index in compress(keys, chosen & dispatchable) if table == name]

        both = " + ".join(REDISPATCH_PRICES)
        findings.add_rows(among(up + down < 0), f"{both} is below 0, so moving both ways would earn money", name)
        fault = "lacks a redispatch price, so it must stay at its schedule, which is outside its limits. "
        fault += "Give it both prices, or set in_service=False if it is off"
        findings.add_rows(among(stays & outside), fault, name)
        findings.assume(name, among(stays & ~outside), _UNPRICED, warn=none_moves)
        findings.assume(name, among(~stays & outside & is_off), _STARTED, warn=True)
        findings.assume(name, among(~stays & outside & ~is_off), _MOVED_WITHIN, warn=True)
    pinned = np.clip(start, units.p_min, units.p_max)
    return replace(
        units,
        setpoint_min=np.where(stays, pinned, units.p_min),
        setpoint_max=np.where(stays, pinned, units.p_max),
        constant=down * start,
        linear=-down,
        quadratic=np.zeros(len(keys)),
        kink_at=start[:, None],
        kink_slope=(up + down)[:, None],
    )
