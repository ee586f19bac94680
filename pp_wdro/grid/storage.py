"""What a storage unit's energy lets it give and take."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.grid.tables import Findings, flags, numbers, setpoints

EFFICIENCIES = ("charge_efficiency", "discharge_efficiency")
_ROUNDING_MW = 1e-6


def deliverable_mw(table: pd.DataFrame, step_minutes: float) -> tuple[Floats, Floats]:
    """What each storage unit can give, and take, for a whole step. NaN without the figures."""
    most = numbers(table, "max_e_mwh")
    with np.errstate(invalid="ignore"):
        stored = most * numbers(table, "soc_percent") / 100
        above, below = np.maximum([stored - numbers(table, "min_e_mwh", 0.0), most - stored], 0.0) * 60 / step_minutes
    charge, discharge = (np.clip(numbers(table, column, 1.0), 1e-9, 1.0) for column in EFFICIENCIES)
    return above * discharge, below / charge


def energy_range(tables: Sequence[pd.DataFrame]) -> tuple[Floats, Floats, Floats]:
    """Of a plan, from each step's table: the MWh at the start, and for each step the least and the most at its end.

    A store that begins below its minimum must only not fall further, unless a later step raises that minimum.
    """
    initial = numbers(tables[0], "max_e_mwh") * numbers(tables[0], "soc_percent") / 100
    least = np.array([numbers(table, "min_e_mwh", 0.0) for table in tables])
    most = np.array([numbers(table, "max_e_mwh") for table in tables])
    return initial, np.where(least <= least[0], np.fmin(least, initial), least), most


def energy_gains(tables: Sequence[pd.DataFrame], hours: Floats, drawn_mw: Floats) -> Floats:
    """Steps by stores, in MWh."""
    charge, discharge = (np.array([numbers(table, column, 1.0) for table in tables]) for column in EFFICIENCIES)
    return hours[:, None] * np.where(drawn_mw > 0, drawn_mw * charge, drawn_mw / np.maximum(discharge, 1e-9))


def check_efficiencies(table: pd.DataFrame, findings: Findings) -> None:
    if not len(table):
        return
    is_used = flags(table, "in_service", True) & flags(table, "controllable", False)
    for column in EFFICIENCIES:
        share = numbers(table, column, 1.0)
        fault = "must be a share above 0 and at most 1, such as 0.95"
        findings.add_rows(table.index[is_used & ~((share > 0) & (share <= 1))], fault, "storage", column)
    unread = is_used & ~np.isnan(numbers(table, "efficiency_percent")) & np.isnan(numbers(table, EFFICIENCIES[0]))
    consequence = (
        f"efficiency_percent is not read, so it has no losses. Give it {' and '.join(EFFICIENCIES)}, as shares"
    )
    findings.assume("storage", table.index[unread], consequence, warn=True)


def within_energy(
    table: pd.DataFrame, free: Bools, p_min: Floats, p_max: Floats, step_minutes: float, findings: Findings
) -> tuple[Floats, Floats]:
    """The limits on the injection of the dispatched (`free`) units, narrowed to what their energy sustains."""
    charge, most, least = (numbers(table, column) for column in ("soc_percent", "max_e_mwh", "min_e_mwh"))
    findings.add_rows(table.index[free & ((charge < 0) | (charge > 100))], "must be 0 to 100", "storage", "soc_percent")
    findings.add_rows(table.index[free & (most < np.fmax(least, 0))], "is below min_e_mwh", "storage", "max_e_mwh")
    given, taken = deliverable_mw(table, step_minutes)
    unknown = np.isnan(given)
    findings.assume("storage", table.index[free & unknown], "no soc_percent or max_e_mwh, so its energy sets no limit")
    low, high = np.where(free, [np.fmax(p_min, -taken), np.fmin(p_max, given)], [p_min, p_max])
    fault = f"its energy cannot keep it within min_p_mw and max_p_mw for {step_minutes:g} minutes"
    findings.add_rows(table.index[(low > high) & (p_min <= p_max)], fault, "storage")

    gives_less = high < p_max - _ROUNDING_MW
    takes_less = low > p_min + _ROUNDING_MW
    is_empty = gives_less & (given < _ROUNDING_MW)
    is_full = takes_less & (taken < _ROUNDING_MW)
    remedy = "If that is not so, correct soc_percent, which runs from 0 to 100, or min_e_mwh and max_e_mwh"
    findings.assume("storage", table.index[is_empty], f"is empty, so it gives no power or reserve. {remedy}", warn=True)
    findings.assume("storage", table.index[is_full], f"is full, so it takes no power. {remedy}")
    is_narrowed = (gives_less & ~is_empty) | (takes_less & ~is_full)
    narrowed = (
        f"at this soc_percent it cannot hold its power limits for {step_minutes:g} minutes, so it is held to less"
    )
    findings.assume("storage", table.index[is_narrowed], narrowed)
    return low, high


def note_fixed_storage(table: pd.DataFrame, fixed: Bools, step_minutes: float, findings: Findings) -> None:
    """A unit that is not dispatched runs at its p_mw, whatever its energy."""
    given, taken = deliverable_mw(table, step_minutes)
    drawn = setpoints(table)
    runs_out = (-drawn > given + _ROUNDING_MW) | (drawn > taken + _ROUNDING_MW)
    consequence = (
        f"its energy cannot sustain its p_mw for {step_minutes:g} minutes, but the dispatch counts on that. "
        "Correct p_mw or soc_percent, or set controllable=True"
    )
    findings.assume("storage", table.index[fixed & runs_out], consequence, warn=True)
