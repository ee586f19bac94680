"""The options of `read_samples`, checked."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import InputError, listing, option_error
from pp_wdro.files.series.stamps import read_duration
from pp_wdro.files.series.units import UNITS, unit_named
from pp_wdro.files.series.zones import Zone, zone_named


@dataclass(frozen=True)
class SharedColumns:
    """A value of `columns` that serves several files, so that each needs to have only some of the names."""

    names: list[str]


@dataclass(frozen=True)
class Selection:
    """The columns that the user named. Each maps to its new label or its meaning, if one is given."""

    columns: dict[str, str | None]
    times: dict[str, str | None]
    plant: str | None
    is_shared: bool


def check_text_options(decimal: Any, encoding: Any, dayfirst: Any) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(Message(Setting("decimal"), f" must be '.' or ',', not {decimal!r}"))
    if dayfirst not in (None, True, False):
        raise option_error("dayfirst", f"expected True or False, got {dayfirst!r}")
    try:
        io.TextIOWrapper(io.BytesIO(), encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(Message(Setting("encoding", encoding), " is not a known text encoding")) from None


def selection(columns: Any, time_column: Any, plant_column: Any) -> Selection:
    if plant_column is not None and not _is_name(plant_column):
        raise option_error("plant_column", f"expected the name of one column, got {plant_column!r}")
    plant = None if plant_column is None else str(plant_column)
    is_shared = isinstance(columns, SharedColumns)
    wanted = _names("columns", columns.names if is_shared else columns)
    return Selection(wanted, _names("time_column", time_column), plant, is_shared)


def check_meaning(name: str, meaning: str) -> None:
    if meaning not in ("start", "end") and read_duration(meaning) is None:
        expected = "start, end or a length such as 30min"
        raise option_error("time_column", f"expected {expected} for {name!r}, got {meaning!r}")


def _is_name(given: Any) -> bool:
    return isinstance(given, str | int | np.integer) and not isinstance(given, bool)


def _names(option: str, given: Any) -> dict[str, str | None]:
    if given is None:
        return {}
    pairs: list[tuple[Any, Any]]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        is_list = np.iterable(given) and not isinstance(given, str | bytes)
        pairs = [(name, None) for name in (given if is_list else [given])]
    if not pairs or not all(_is_name(name) and (value is None or _is_name(value)) for name, value in pairs):
        raise option_error(option, f"expected a column's name, or a list or dict of names, got {given!r}")
    names = {str(name): None if value is None else str(value) for name, value in pairs}
    if len(names) < len(pairs):
        raise option_error(option, "a column is named twice")
    return names


def checked_unit(unit: Any) -> str | None:
    if unit is None:
        return None
    if not isinstance(unit, str) or unit.startswith("mW") or (known := unit_named(unit)) is None:
        raise option_error("unit", f"expected one of {listing(UNITS)}, got {unit!r}")
    return known


def checked_zone(tz: Any) -> Zone | None:
    if tz is None or isinstance(tz, tzinfo):
        return tz
    if not isinstance(tz, str) or (zone := zone_named(tz)) is None:
        raise option_error("tz", f"expected a zone such as Europe/Berlin, UTC or UTC+01:00, got {tz!r}")
    return zone
