"""Tables as the page's script reads them. Each name and each column is stored once, however many steps share it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.errors import mw_text
from pp_wdro.grid.model import INTACT
from pp_wdro.grid.tables import Key, Net, describe, table_of

Json = dict[str, Any]
WHOLE_GRID: Key = ("grid", -1)
_NOT_ELEMENTS = {INTACT: "none (intact grid)", WHOLE_GRID: "The whole grid"}


class Column(NamedTuple):
    key: str  # by which the script finds it
    heading: str | None  # None hides it
    kind: str  # "text", "number", or a number among the names: "element", or "outage", which a click chooses
    cells: list[Any]
    digits: int = 0


def text(key: str, heading: str | None, values: Iterable[Any]) -> Column:
    return Column(key, heading, "text", ["" if value is None else str(value) for value in values])


def number(key: str, heading: str | None, values: Any, digits: int = 1) -> Column:
    rounded = np.round(np.asarray(values, dtype=float), digits)
    return Column(key, heading, "number", json_numbers(rounded), digits)


def power(key: str, heading: str, values: Any) -> Column:
    """With more decimals where the whole column is small, as in a distribution grid."""
    largest = np.abs(np.nan_to_num(np.asarray(values, dtype=float), posinf=0.0, neginf=0.0)).max(initial=0.0)
    digits = 1
    if VIOLATION_MW < largest < 5:
        digits = 3 if largest < 0.5 else 2
    return number(key, heading, values, digits)


def flaw(key: str, heading: str, values: Any) -> Column:
    """MW that are missing, overloaded or shed. They are rounded up as in the verdict, so none shows as 0."""
    amounts = [float(mw_text(mw)) if mw > 0 else np.nan for mw in np.asarray(values, dtype=float).tolist()]
    return Column(key, heading, "number", json_numbers(np.array(amounts)), digits=1)


def if_any(*columns: Column) -> list[Column]:
    """Without those that are all zeros and gaps."""
    return [column for column in columns if any(column.cells)]


def json_numbers(values: np.ndarray) -> list[Any]:
    """JSON has no NaN or infinity, and whole numbers are shorter without their ".0"."""
    cells = [value if math.isfinite(value) else None for value in values.tolist()]
    return [int(cell) if cell is not None and cell == int(cell) else cell for cell in cells]


def bus_names(net: Net) -> pd.Series:
    """The index stands in for a missing name."""
    names = net.bus.get("name", pd.Series(None, net.bus.index, dtype=object))
    return names.astype(object).where(names.notna() & (names != ""), names.index).map(str)


class Packer:
    """`names` and `lists` go into the page. Tables hold positions in them."""

    def __init__(self, net: Net) -> None:
        self.names: list[str] = []
        self.lists: list[list[Any]] = []
        self.ids: dict[Key, int] = {}
        self._net = net
        self._positions: dict[str, int] = {}

    def id_of(self, key: Key) -> int:
        """A winding counts as its transformer."""
        key = table_of(key[0]), key[1]
        if key not in self.ids:
            self.ids[key] = len(self.names)
            self.names.append(self._name(key))
        return self.ids[key]

    def _name(self, key: Key) -> str:
        if key in _NOT_ELEMENTS:
            return _NOT_ELEMENTS[key]
        return "{} {}".format(*key) if self._net is None else describe(self._net, key)

    def elements(self, heading: str, keys: Iterable[Key]) -> Column:
        return Column("element", heading, "element", [self.id_of(key) for key in keys])

    def outages(self, heading: str, keys: Iterable[Key]) -> Column:
        return Column("outage", heading, "outage", [self.id_of(key) for key in keys])

    def stored(self, values: list[Any]) -> int:
        """The list's position in `lists`."""
        written = json.dumps(values)
        if written not in self._positions:
            self._positions[written] = len(self.lists)
            self.lists.append(values)
        return self._positions[written]

    def table(self, columns: Sequence[Column]) -> list[Json]:
        return [column._asdict() | {"cells": self.stored(column.cells)} for column in columns]
