"""How long each step lasts, and whether one is missing or repeated."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.errors import InputError, listing, option_error
from pp_wdro.files.series.steps import HOUR, nanoseconds, near_clock_change, unexplained_repeats
from pp_wdro.grid.tables import Findings
from pp_wdro.options.checked import Options, is_number

# Spreadsheets round stamps, so lengths within a second are the same.
_SAME_HOURS = 1 / 3600
_IF_MEANT = Message(". If the steps are meant so, give a list of their lengths as ", Setting("step_minutes"))


def stated_hours(step_minutes: Any, count: int) -> Floats | None:
    """The lengths that the user gave, as one number or one for each step. The default states nothing."""
    is_list = pd.api.types.is_list_like(step_minutes)
    minutes = list(step_minutes) if is_list else [step_minutes]
    if not all(is_number(each, lambda value: 0 < value < np.inf) for each in minutes):
        raise option_error("step_minutes", f"expected positive numbers of minutes, got {step_minutes!r}")
    if is_list and len(minutes) != count:
        raise option_error("step_minutes", f"it has {len(minutes)} lengths for {count} steps")
    if not is_list and step_minutes == Options.step_minutes:
        return None
    return np.broadcast_to(np.array(minutes, dtype=float) / 60, count).copy()


def has_times(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)


def step_hours(index: pd.Index, stated: Floats | None, findings: Findings) -> Floats:
    """Each step's length. `index` is in order; stamps in it must agree with the lengths that are `stated`."""
    if (repeats := unexplained_repeats(index)).any():
        raise InputError(f"profiles: the step {listing(index[repeats].unique(), 3)} is repeated")
    if pd.api.types.is_integer_dtype(index):
        _require_every_number(index)
    if not has_times(index) or len(index) == 1:
        if stated is None:
            default = f"no stamps show how long a step is, so each lasts {Options.step_minutes} minutes; see "
            findings.assumptions.append(Message(default, Setting("step_minutes")))
        return np.full(len(index), Options.step_minutes / 60) if stated is None else stated

    spacing = _spacing(index, stated, findings)
    if stated is not None:
        _require_agreement(index, spacing, stated)
        return stated
    if (skips := _skips(spacing)).any():
        before = int(skips.argmax())
        raise InputError(
            Message(f"profiles: a step is missing between {index[before]} and {index[before + 1]}", _IF_MEANT)
        )
    if np.ptp(spacing) > _SAME_HOURS:
        span = f"{60 * spacing.min():g} to {60 * spacing.max():g} minutes"
        findings.assumptions.append(
            f"by their stamps the steps last {span}, and the last is as long as the one before it"
        )
    return np.append(spacing, spacing[-1])


def _require_every_number(index: pd.Index) -> None:
    strides = np.diff(index.to_numpy())
    if len(strides) and (wide := strides != strides.min()).any():
        before = int(wide.argmax())
        raise InputError(f"profiles: a step is missing between {index[before]} and {index[before + 1]}")


def _spacing(index: pd.Index, stated: Floats | None, findings: Findings) -> Floats:
    """The hours from each stamp to the next. Local stamps with no zone show an hour more or less at a clock change."""
    spacing = np.diff(nanoseconds(index)) / HOUR
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None:
        return spacing
    for position in np.flatnonzero(near_clock_change(index[:-1]) | near_clock_change(index[1:])).tolist():
        expected = _nearest_two(spacing, position) if stated is None else stated[[position]]
        if not len(expected) or np.ptp(expected) > _SAME_HOURS:
            continue
        shift = spacing[position] - expected[0]
        if abs(abs(shift) - 1) > _SAME_HOURS:
            continue
        spacing[position] = expected[0]
        findings.warnings.append(
            f"Between {index[position]} and {index[position + 1]} the clocks are taken to go "
            f"{'forward' if shift > 0 else 'back'}, so that step lasts {60 * expected[0]:g} minutes. "
            "Give the stamps a time zone to settle that."
        )
    if (backwards := spacing <= 0).any():
        raise InputError(f"profiles: the step {index[int(backwards.argmax()) + 1]} is repeated or out of order")
    return spacing


def _nearest_two(spacing: Floats, position: int) -> Floats:
    """At either end of the plan, one neighbour alone could itself be the odd one."""
    first = max(min(position - 1, len(spacing) - 3), 0)
    return np.delete(spacing[first : first + 3], position - first)


def _neighbours(spacing: Floats, position: int) -> Floats:
    return spacing[[each for each in (position - 1, position + 1) if 0 <= each < len(spacing)]]


def _skips(spacing: Floats) -> Bools:
    """Where one spacing is longer than those beside it, and a multiple of one. Several in a row are longer steps."""
    skips = np.zeros(len(spacing), dtype=bool)
    for position, own in enumerate(spacing):
        beside = _neighbours(spacing, position)
        is_multiple = np.abs(own - np.round(own / beside) * beside) < _SAME_HOURS
        skips[position] = (beside < own - _SAME_HOURS).all() and is_multiple.any()
    return skips


def _require_agreement(index: pd.Index, spacing: Floats, stated: Floats) -> None:
    if (differs := np.abs(spacing - stated[:-1]) > _SAME_HOURS).any():
        step = int(differs.argmax())
        fault = "a step is missing, or the length is wrong" if spacing[step] > stated[step] else "they overlap"
        raise InputError(
            f"profiles: the step {index[step]} is said to last {60 * stated[step]:g} minutes, "
            f"but the next begins at {index[step + 1]}: {fault}"
        )
