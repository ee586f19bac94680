"""Each step's forecast and samples, from past forecasts and outcomes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting, message_of
from pp_wdro.base.arrays import Floats, nan_for_infinite
from pp_wdro.errors import InputError, listing, option_error
from pp_wdro.files.series.steps import nanoseconds
from pp_wdro.grid.certain import certain_plants_note
from pp_wdro.grid.tables import Key, Net, numbers, setpoints
from pp_wdro.options.checked import Options
from pp_wdro.planning.cells import Cell
from pp_wdro.planning.periods import require_same_clock, row_ends, step_means
from pp_wdro.planning.profiles import Profiles
from pp_wdro.planning.samples import checked_plants, of_plants, refuse_options_by_plant, running, with_all_plants
from pp_wdro.runtime.silence import no_warnings
from pp_wdro.samples.alignment import read_both
from pp_wdro.samples.columns import read_support
from pp_wdro.samples.history import History
from pp_wdro.samples.update import updated_steps, within_limits


class Records(NamedTuple):
    """The two tables of a history. The forecast may run on past the last outcome."""

    forecast: pd.DataFrame
    actual: pd.DataFrame

    @property
    def stamps_ahead(self) -> pd.DatetimeIndex:
        """Those of the forecasts that come after every outcome."""
        last = self.actual.dropna(how="all").index.max()
        forecast = self.forecast.dropna(how="all")
        return forecast.index[forecast.index > last]


class Basis(NamedTuple):
    """What one step is planned on: the MW of each plant, and the past whose errors apply to that forecast."""

    forecast: Floats
    past: History


def read_records(history: Any) -> Records:
    if not isinstance(history, tuple | list) or len(history) != 2:
        raise option_error("history", "expected a pair (forecast, actual) of DataFrames or files")
    records = Records(*read_both(*history))
    if not isinstance(records.forecast.index, pd.DatetimeIndex):
        raise option_error("history", "forecast and actual need timestamps, to tell what was known before the plan")
    return records


def drawn_samples(
    records: Records, profiles: Profiles, n: int, update: bool, options: Options
) -> tuple[Profiles, list[Any]]:
    """The profiles with each plant's forecast in them, and each step's samples of the plants' output."""
    if not isinstance(profiles.index, pd.DatetimeIndex):
        raise option_error("history", "the steps need timestamps, to tell what was known before the plan")
    require_same_clock(profiles.index, records.forecast.index, "the history")
    nets = [profiles.net_at(position) for position in range(len(profiles))]
    whole = with_all_plants(profiles.net, nets)
    # Only the columns are matched here, so a gap in the first row must not count.
    columns = pd.DataFrame(0.0, [0], records.forecast.columns)
    keys = checked_plants(whole, columns).keys
    if note := certain_plants_note(whole, keys):
        profiles.findings.warnings.append(f"In forecast and actual, {note}.")

    bases = _choose_bases(records, profiles, nets, keys)
    if update:
        bases = _updated(bases, profiles, nets, keys)
    tables = [_draw(*each, keys, n, options) for each in zip(profiles.index, bases, nets, strict=True)]
    if short := [len(table) for table in tables if table is not None and len(table) < n]:
        few = f"For {len(short):,} step(s) the history has fewer than {n} usable rows, and as few as {min(short)}."
        profiles.findings.warnings.append(few)
    return _with_forecasts(profiles, nets, keys, np.array([basis.forecast for basis in bases])), tables


def _choose_bases(records: Records, profiles: Profiles, nets: list[Net], keys: list[Key]) -> list[Basis]:
    """A plant's forecast is its profile if it has one, and otherwise that of the history for the step's own time."""
    forecasts = np.array([of_plants(net, keys, setpoints) for net in nets])
    profiled = set(profiles.cells)
    from_history = np.array([not profiled & _power_cells(profiles.net, key) for key in keys])
    if from_history.any():
        table = records.forecast.loc[:, from_history]
        try:
            forecasts[:, from_history] = step_means(table, profiles.index, profiles.hours, "forecast")
        except InputError as error:
            remedy = ". A plant needs a profile, or forecasts in the history that reach to the plan's end"
            raise InputError(Message(message_of(error), remedy)) from None
        profiles.findings.assume("plant", table.columns, "no profile, so its forecast is that of the history")
    past = _known_before(records, profiles)
    return [Basis(forecast, past) for forecast in forecasts]


def _updated(bases: list[Basis], profiles: Profiles, nets: list[Net], keys: list[Key]) -> list[Basis]:
    """Each step is corrected with the outcomes that are known when the plan starts, and so has its own lead."""
    past = bases[0].past
    labels = past.forecast.columns
    given = pd.DataFrame([basis.forecast for basis in bases], profiles.index, labels)
    steps = updated_steps(past, profiles.index[0], given)
    corrected = sum(step.lead is not None for step in steps)
    note = f": it corrected the forecast in {corrected:,} of {len(steps):,} steps; the others stay as given"
    profiles.findings.assumptions.append(Message("option ", Setting("update"), note))

    updated = []
    for basis, step, net in zip(bases, steps, nets, strict=True):
        forecast = basis.forecast.copy()
        if (kept := running(net, keys)).any():
            plants = checked_plants(net, pd.DataFrame(0.0, [0], labels[kept]))
            forecast[kept] = within_limits(step.forecast.to_numpy()[kept], forecast[kept], plants.low, plants.high)
        updated.append(Basis(forecast, step.history))
    return updated


def _power_cells(net: Net, key: Key) -> set[Cell]:
    name, index = key
    return {Cell(name, net[name].index.get_loc(index), column) for column in ("p_mw", "scaling")}


def _known_before(records: Records, profiles: Profiles) -> History:
    """The history of the rows that had ended when the plan starts."""
    start = nanoseconds(profiles.index)[0]
    forecast, actual = (table[row_ends(table.index, profiles.hours[0]) <= start] for table in records)
    if forecast.empty or actual.empty:
        first = max(table.index[0] for table in records)
        raise option_error("history", f"it begins at {first}, so nothing is known at the start, {profiles.index[0]}")
    return History.align(forecast, actual)


def _draw(step: Any, basis: Basis, net: Net, keys: list[Key], n: int, options: Options) -> pd.DataFrame | None:
    """Within the limits that the plants have in this step. One that is out of service has no column."""
    kept = running(net, keys)
    if not kept.any():
        return None
    refuse_options_by_plant(options, keys, kept)
    labels = basis.past.forecast.columns
    try:
        with no_warnings():
            draw = basis.past.draw(basis.forecast, n)
        plants = checked_plants(net, pd.DataFrame(0.0, [0], labels[kept]))
        support = read_support(options.support, plants.labels, plants.low, plants.high, float(options.norm))
    except InputError as error:
        raise InputError(Message(f"step {step}: ", message_of(error))) from None
    low, high = np.full((2, len(keys)), np.nan)
    low[kept], high[kept] = nan_for_infinite(support.low), nan_for_infinite(support.high)
    # Without their stamps, which could pass for a time series.
    return draw.within((low, high)).loc[:, kept].reset_index(drop=True)


def _with_forecasts(profiles: Profiles, nets: list[Net], keys: list[Key], forecasts: Floats) -> Profiles:
    """A forecast is p_mw × scaling. The scaling stays, as the plant's Mvar rest on it too."""
    given = np.array([of_plants(net, keys, lambda table: numbers(table, "p_mw")) for net in nets])
    scaling = np.array([of_plants(net, keys, lambda table: numbers(table, "scaling", 1.0)) for net in nets])
    differs = forecasts != given * scaling
    if (stuck := (differs & (scaling == 0)).any(axis=0)).any():
        names = listing("{} {}".format(*keys[column]) for column in np.flatnonzero(stuck))
        raise InputError(Message(f"{names}: its scaling is 0, so it cannot take the forecast of ", Setting("history")))
    p_mw = np.divide(forecasts, scaling, out=given, where=differs)
    cells = [Cell(name, profiles.net[name].index.get_loc(index), "p_mw") for name, index in keys]
    return profiles.with_values(cells, p_mw)
