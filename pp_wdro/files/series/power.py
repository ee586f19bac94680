"""Values in the file's units to MW."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError, listing, warn
from pp_wdro.files.series.body import Body
from pp_wdro.files.series.layout import Layout
from pp_wdro.files.series.lengths import lengths_by_spacing
from pp_wdro.files.series.steps import HOUR, nanoseconds
from pp_wdro.files.series.timeline import Timeline
from pp_wdro.files.series.units import in_mega, is_energy, is_not_power, title_unit, unit_named, warn_of_hints

_GAP_CODES = (-999, -9999, -99999)


def in_mw(layout: Layout, body: Body, unit: str | None, timeline: Timeline | None, plants: NDArray[np.intp]) -> Floats:
    """Energy becomes the mean power of its period. `unit` comes before what the file says."""
    values = body.values
    if (coded := np.isin(values, _GAP_CODES)).any():
        row = body.numbers[coded.any(axis=1)][0]
        warn(f"Row {row} holds {values[coded][0]:g}, which is read as a value. If it marks a gap, empty such cells.")
    hours = None
    for position, stated in enumerate(_stated_units(layout, body, unit)):
        for name in set(stated) - {"MW"}:
            rows = slice(None) if len(stated) == 1 else np.array(stated) == name
            values[rows, position] = in_mega(values[rows, position], name)
            if is_energy(name):
                hours = _hours(name, timeline, plants) if hours is None else hours
                values[rows, position] /= hours[rows]
    return values


def _stated_units(layout: Layout, body: Body, unit: str | None) -> list[list[str]]:
    """For each column, its unit, or one for each row."""
    titles = layout.header.titles
    by_row = [] if layout.unit is None else [unit_named(text) or text for text in body.texts[layout.unit]]
    units = [[value.unit] if value.unit else by_row or [title_unit(titles) or ""] for value in layout.values.values()]
    if unit is not None:
        if overridden := {name for each in units for name in set(each)} - {unit, ""}:
            warn(Message(Setting("unit", unit), f" overrides the file's {listing(sorted(overridden))}."))
        return [[unit]] * len(units)
    for row, name in enumerate(by_row):
        if unit_named(name) is None and not np.isnan(body.values[row]).all():
            raise InputError(
                Message(f"row {body.numbers[row]}: {name[:40]!r} is no unit of power; see ", Setting("unit"))
            )
    unstated = {
        column: value for (column, value), each in zip(layout.values.items(), units, strict=True) if each == [""]
    }
    if others := [
        value.name for column, value in unstated.items() if is_not_power(value.name, layout.header.below(column))
    ]:
        warn(
            Message(
                f"The unit of {listing(others)} is not one of power. Choose what to read with ", Setting("columns"), "."
            )
        )
    elif unstated:
        warn_of_hints([*(value.name for value in unstated.values()), *titles])
    return [[unit_named(name) or "MW" for name in each] for each in units]


def _hours(unit: str, timeline: Timeline | None, plants: NDArray[np.intp]) -> Floats:
    cause: str = "the file has no stamps"
    if timeline is not None:
        lengths = timeline.lengths
        if lengths is None and isinstance(index := timeline.index, pd.DatetimeIndex):
            lengths = np.full(len(index), HOUR)  # Rows at a time that the clocks skip hold no values.
            spaced = lengths_by_spacing(nanoseconds(index[index.notna()]), plants[index.notna()])
            lengths[index.notna()] = 0 if spaced is None else spaced
        if lengths is not None and lengths.all():
            return lengths / HOUR
        lone = "a plant has a single row" if np.bincount(plants).min() == 1 else "the stamps keep no one step"
        uneven = f"{lone}; give each row an end, or state the length as in "
        cause = timeline.doubt or Message(uneven, Setting("time_column", "NAME=15min"))
    fault = f"{unit} is energy, and the length of each row is not known: "
    raise InputError(Message(fault, cause, ". For hourly values, pass ", Setting("unit", unit[:-1])))
