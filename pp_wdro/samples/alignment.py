"""Pairing past forecasts with their outcomes, by timestamp and by plant."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Detail, Message, Setting, for_table
from pp_wdro.base.arrays import Bools
from pp_wdro.base.names import name_key
from pp_wdro.errors import Faults, InputError, listing, warn
from pp_wdro.files.samples import DOUBT, ZONE_BY_HEADING, read_samples
from pp_wdro.files.series.stamps import is_stamp
from pp_wdro.files.series.steps import unexplained_repeats
from pp_wdro.files.series.timeline import timeline_of_labels
from pp_wdro.files.source import FilePath
from pp_wdro.samples.plausibility import history_suspicion
from pp_wdro.samples.resolution import on_common_steps

_ROLES = {
    role: re.compile(rf"^(?:{words})[ _:-]{{1,3}}|[ _-]{{1,3}}[(\[]?(?:{words})[)\]]?$", re.IGNORECASE)
    for role, words in (
        ("forecast", "forecast|forecasted|expected|predicted|prognose"),
        ("actual", "actuals?|measured|metered|observed|realised|realized|ist"),
    )
}
_VIA_READER = Detail("reader", ". Such options go to read_samples(..., keep_gaps=True), whose result can be passed")


class Paired(NamedTuple):
    """Both tables on the sorted stamps of the forecast at the common step, with its labels and zone. A gap is NaN."""

    forecast: pd.DataFrame
    actual: pd.DataFrame


class Aligned(NamedTuple):
    """`stamps` are those of the forecast at the common step, with or without a gap, and `paired` has all their rows."""

    forecast: pd.DataFrame
    actual: pd.DataFrame
    stamps: pd.Index
    paired: Paired


def read_both(forecast: pd.DataFrame | FilePath, actual: pd.DataFrame | FilePath) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables with the labels and zone of `forecast`. Each keeps all its own stamps, and its gaps."""
    forecast, actual = _own_columns(_series(forecast, "forecast"), _series(actual, "actual"))
    forecast, actual = _same_clock(forecast, _same_columns(actual, forecast.columns))
    return _without_repeats(forecast, "forecast"), _without_repeats(actual, "actual")


def read_one(given: pd.DataFrame | FilePath, what: str) -> pd.DataFrame:
    """A series alone, as `read_both` gives it."""
    return _without_repeats(_series(given, what), what)


def align_series(forecast: pd.DataFrame | FilePath, actual: pd.DataFrame | FilePath) -> Aligned:
    """Both tables on the sorted stamps at which every value is known, with the labels and zone of `forecast`."""
    paired, is_common = _pair(forecast, actual)
    known = np.isfinite(paired.forecast.to_numpy()) & np.isfinite(paired.actual.to_numpy())
    complete = known.all(axis=1)
    worst = paired.forecast.columns[known.sum(axis=0).argmin()]
    if not complete.any():
        raise InputError(f"every common timestamp has a gap in forecast or actual; {worst} has the most")
    if complete[is_common].mean() < 0.5:
        warn(f"Gaps leave only {complete.sum()} of {is_common.sum()} rows of the history; {worst} has the most.")
    forecast, actual = paired.forecast[complete], paired.actual[complete]
    if suspicion := history_suspicion(forecast.to_numpy(), actual.to_numpy(), list(forecast.columns)):
        warn(suspicion)
    return Aligned(forecast, actual, paired.forecast.index, paired)


def pair_series(forecast: pd.DataFrame | FilePath, actual: pd.DataFrame | FilePath) -> Paired:
    return _pair(forecast, actual)[0]


def complete_rows(paired: Paired) -> Bools:
    """Where every plant has both a forecast and an outcome."""
    return np.isfinite(paired.forecast.to_numpy()).all(axis=1) & np.isfinite(paired.actual.to_numpy()).all(axis=1)


def _pair(forecast: pd.DataFrame | FilePath, actual: pd.DataFrame | FilePath) -> tuple[Paired, Bools]:
    """Also the rows whose stamps are in both tables."""
    forecast, actual = on_common_steps(*read_both(forecast, actual))
    partner = _row_keys(actual.index).get_indexer(_row_keys(forecast.index))
    is_common = partner >= 0
    if not is_common.any():
        spans = [f"{table.index[0]} to {table.index[-1]}" for table in (forecast, actual)]
        raise InputError(f"forecast ({spans[0]}) and actual ({spans[1]}) have no timestamp in common")
    outcomes = np.where(is_common[:, None], actual.to_numpy()[partner], np.nan)
    return Paired(forecast, pd.DataFrame(outcomes, forecast.index, forecast.columns)), is_common


def _series(given: pd.DataFrame | FilePath, what: str) -> pd.DataFrame:
    """A table of floats, sorted by its timestamps or step numbers."""
    if isinstance(given, pd.Series):
        given = given.to_frame()
    table = given if isinstance(given, pd.DataFrame) else read_samples(given, keep_gaps=True)
    if len(table) and pd.api.types.is_integer_dtype(table.index):
        stamped = [label for label, value in table.iloc[0].items() if is_stamp(str(value))]
        table = table.set_index(stamped[0]) if len(stamped) == 1 else table
    if isinstance(table.index, pd.MultiIndex):
        raise InputError(f"{what} must have one level of timestamps as its index")
    table = table[table.index.notna()]
    if table.empty:
        raise InputError(f"{what} is empty")
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    if not isinstance(table.index, pd.DatetimeIndex) and not pd.api.types.is_integer_dtype(table.index):
        timeline = timeline_of_labels(table.index) if DOUBT not in table.attrs else None
        if timeline is None or timeline.doubt or timeline.index.hasnans:
            fault = f"the stamps of {what}, such as {table.index[0]!r}, are not dates with exactly one reading: "
            cause = table.attrs.get(DOUBT) or (timeline and timeline.doubt) or "their zone skips some"
            raise InputError(Message(fault, for_table(cause, what), _VIA_READER))
        table = table.set_axis(timeline.index.rename(table.index.name))
        table.attrs = {ZONE_BY_HEADING: True} if timeline.zone_by_heading else {}
    if table.index[0] > table.index[-1]:
        table = table[::-1]  # So that the first pass through a doubled hour comes first.
    try:
        return table.astype(float).sort_index(kind="stable")
    except (TypeError, ValueError) as error:
        columns = table.select_dtypes(exclude="number").columns
        raise InputError(f"{what} must hold only numbers; check {listing(columns)} ({error})") from None


def _own_columns(forecast: pd.DataFrame, actual: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Where the columns are called `north forecast` and `north actual`, each table's own, called `north`."""
    tables = {"forecast": forecast, "actual": actual}
    own = {}
    for role, table in tables.items():
        marked = [bool(_ROLES[role].search(str(label))) for label in table.columns]
        if all(any(pattern.search(str(label)) for pattern in _ROLES.values()) for label in table.columns) and any(
            marked
        ):
            own[role] = table.loc[:, marked].rename(columns=lambda label, role=role: _ROLES[role].sub("", str(label)))
    keys = [set(map(name_key, own.get(role, table).columns)) for role, table in tables.items()]
    if keys[0] != keys[1]:
        return forecast, actual
    for role, table in own.items():
        if table.shape != tables[role].shape:
            doubt = f"{role} holds both forecasts and outcomes; only the columns that are called {role} or the like "
            warn(Message(doubt, "are used. Choose others with ", Setting("columns", table=role), "."))
    return own.get("forecast", forecast), own.get("actual", actual)


def _same_columns(actual: pd.DataFrame, plants: pd.Index) -> pd.DataFrame:
    labels = {"forecast": plants, "actual": actual.columns}
    keys = {what: pd.Index([name_key(label) for label in columns]) for what, columns in labels.items()}
    faults = Faults()
    for what, other in (("forecast", "actual"), ("actual", "forecast")):
        if len(repeated := labels[what][keys[what].duplicated()]):
            faults.add(f"{what} repeats the column {listing(repeated)}")
        if len(unpaired := labels[what][~keys[what].isin(keys[other])]):
            faults.add(f"{other} has no column for {listing(unpaired)}")
    if len(faults.found) > 1 and not keys["forecast"].isin(keys["actual"]).any():
        advice = (
            Setting("columns", "name=label", "forecast"),
            " for one and ",
            Setting("columns", "other=label", "actual"),
        )
        faults.add(Message("give them the same labels, as with ", *advice, " for the other", _VIA_READER))
    faults.raise_any()
    return actual.iloc[:, keys["actual"].get_indexer(keys["forecast"])].set_axis(plants, axis=1)


def _same_clock(forecast: pd.DataFrame, actual: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    if isinstance(forecast.index, pd.DatetimeIndex) != isinstance(actual.index, pd.DatetimeIndex):
        bare = "actual" if isinstance(forecast.index, pd.DatetimeIndex) else "forecast"
        advice = "a column of times in a file, or a DatetimeIndex"
        raise InputError(f"only one of forecast and actual has timestamps; {bare} needs them too: {advice}")
    zone, other_zone = getattr(forecast.index, "tz", None), getattr(actual.index, "tz", None)
    if (zone is None) == (other_zone is None):
        return forecast, actual if zone is None else actual.tz_convert(zone)
    aware, naive = ("actual", "forecast") if zone is None else ("forecast", "actual")
    fault = f"the stamps of {aware} have a time zone and those of {naive} have none"
    if not (actual if zone is None else forecast).attrs.get(ZONE_BY_HEADING):
        raise InputError(Message(fault, "; state it with ", Setting("tz", table=naive), _VIA_READER))
    # One source often names its zone in only some of its files.
    warn(
        Message(
            f"Both are read as {zone or other_zone}, as {fault}. If that is wrong, pass ",
            Setting("tz", table=naive),
            _VIA_READER,
            ".",
        )
    )
    forecast, actual = (table.tz_localize(None).sort_index(kind="stable") for table in (forecast, actual))
    return forecast, actual


def _without_repeats(table: pd.DataFrame, what: str) -> pd.DataFrame:
    """Where exports overlap, rows that agree count once, and those that do not are left out."""
    repeats = unexplained_repeats(table.index)
    if not repeats.any():
        return table
    fault = f"{what} repeats {listing(table.index[repeats].unique(), 3)}, which no clock change explains"
    copies = repeats & pd.DataFrame(table.to_numpy()).assign(stamp=table.index).duplicated().to_numpy()
    table, repeats = table[~copies], repeats[~copies]
    conflicts = repeats & table.index.duplicated(keep=False)
    if conflicts.mean() > 0.5:
        advice = (
            "; a column that tells the rows apart goes into ",
            Setting("plant_column", table=what),
            " or ",
            Setting("time_column", table=what),
        )
        raise InputError(Message(fault, *advice, _VIA_READER))
    warn(f"The {fault}. Rows that agree count once, and the others are left out.")
    return table[~conflicts]


def _row_keys(stamps: pd.Index) -> pd.MultiIndex:
    """Keys that pair the two passes through autumn's doubled hour in order, and only if both tables have both."""
    groups = pd.Series(0, index=stamps).groupby(level=0)
    return pd.MultiIndex.from_arrays([stamps, groups.cumcount().to_numpy(), groups.transform("size").to_numpy()])
