"""Read columns of element tables that may be absent, of any dtype, or have gaps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message
from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.errors import Faults, NotedError, listing

Net = Any
Key = tuple[str, int]  # (table, index)

# The direction in which a table's p_mw counts: +1 into the grid.
INJECTION_SIGN = {"gen": 1.0, "ext_grid": 1.0, "sgen": 1.0, "storage": -1.0, "load": -1.0}
# The column of net.bus with a bus's number in the MATPOWER case that it was read from.
BUS_NUMBER = "matpower_number"
# pandapower writes this for "no limit".
_NO_LIMIT_MW = 1e9


@dataclass
class Findings(Faults):
    """What reading the input turned up: faults, defaults that mattered, and things to warn about."""

    found: list[Any] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # For each note on rows of a table: the table, the rows, and what follows for them.
    _subjects: dict[str, tuple[str, list[Any], str]] = field(default_factory=dict)

    def assume(self, table: str, index: Any, consequence: str, warn: bool = False) -> None:
        if len(index):
            note = _note(table, index, consequence)
            self._subjects[note] = table, list(index), consequence
            self.assumptions.append(note)
            if warn:
                self.warnings.append(note)

    def absorb(self, other: Findings) -> None:
        """Takes the notes of another step. Those that say the same of other rows become one."""
        self._subjects |= other._subjects
        self.assumptions = self._merged(self.assumptions + other.assumptions)
        self.warnings = self._merged(self.warnings + other.warnings)

    def _merged(self, notes: list[str]) -> list[str]:
        merged: dict[Any, str] = {}
        for note in notes:
            if note not in self._subjects:
                merged[note] = note
                continue
            table, rows, consequence = self._subjects[note]
            earlier = merged.get((table, consequence), note)
            if self._subjects[earlier][1] != rows:
                rows = list(dict.fromkeys([*self._subjects[earlier][1], *rows]))
                note = _note(table, rows, consequence)
                self._subjects[note] = table, rows, consequence
            merged[table, consequence] = note
        return list(merged.values())

    @contextmanager
    def added_to_errors(self) -> Iterator[None]:
        """Any of our errors that ends the block carries the notes so far, the warnings first. One may be its cause."""
        try:
            yield
        except NotedError as error:
            error.assumptions = list(dict.fromkeys([*self.warnings, *self.assumptions]))
            raise


def _note(table: str, index: Any, consequence: str) -> Message:
    return Message(f"{table} ", listing(index), ": ", consequence)


def numbers(table: pd.DataFrame, column: str, default: float = np.nan) -> Floats:
    if column not in table:
        return np.full(len(table), default)
    series = table[column]
    if series.dtype.kind not in "fiub":
        series = pd.to_numeric(series, errors="coerce")
    if isinstance(series.dtype, np.dtype):  # The general route below costs several times as much.
        values = np.asarray(series.values, dtype=float)
    else:
        values = series.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def flags(table: pd.DataFrame, column: str, default: bool) -> Bools:
    return numbers(table, column, float(default)) != 0


def power_limit(table: pd.DataFrame, column: str) -> Floats:
    """NaN where no limit is given, and infinite where pandapower's stand-in for none is."""
    values = numbers(table, column)
    return np.where(np.abs(values) >= _NO_LIMIT_MW, np.copysign(np.inf, values), values)


def setpoints(table: pd.DataFrame) -> Floats:
    return numbers(table, "p_mw") * numbers(table, "scaling", 1.0)


def controllable(net: Net, name: str) -> Bools:
    """As in pandapower's OPF: a gen unless it says no, an ext_grid always, anything else only if it says yes."""
    if name == "ext_grid":
        return np.ones(len(net[name]), dtype=bool)
    return flags(net[name], "controllable", name == "gen")


def key_columns(keys: list[Key]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([key[0] for key in keys], dtype=object), np.array([key[1] for key in keys], dtype=int)


def table_of(element: str) -> str:
    """The net's table for a kind of element: a winding such as "trafo3w_hv" belongs to "trafo3w"."""
    return "trafo3w" if element.startswith("trafo3w") else element


def describe(net: Net, key: Key) -> str:
    """An element as an engineer would look for it, such as "line 26 (16-17)"."""
    element, index = key
    table = net[table_of(element)]
    name = name_of(table, index)
    ends = [column for column in ("from_bus", "to_bus", "hv_bus", "lv_bus") if column in table]
    if name is None and ends:
        name = _place(net, [table.at[index, end] for end in ends])
    elif BUS_NUMBER in net.bus and element == "bus":
        name = f"number {_place(net, [index])}"
    elif BUS_NUMBER in net.bus and name is None and "bus" in table:
        name = f"at bus {_place(net, [table.at[index, 'bus']])}"
    return f"{element} {index}" + (f" ({name})" if name else "")


def caps_text(net: Net, caps: Mapping[Key, float], most: int = 8) -> str:
    """Such as "sgen 0 (north) at 41.5 MW". Plants without a cap are left out."""
    return listing((f"{describe(net, key)} at {cap:,.1f} MW" for key, cap in caps.items() if np.isfinite(cap)), most)


def _place(net: Net, buses: list[int]) -> str:
    """Buses by name, after their numbers in the MATPOWER case if the net came from one."""
    names = "-".join(name_of(net.bus, bus) or str(bus) for bus in buses)
    if BUS_NUMBER not in net.bus:
        return names
    in_case = numbers(net.bus, BUS_NUMBER)[net.bus.index.get_indexer(buses)]
    if np.isnan(in_case).any():
        return names
    return ", ".join(dict.fromkeys(["-".join(f"{number:.0f}" for number in in_case), names]))


def name_of(table: pd.DataFrame, index: int) -> str | None:
    name = table.at[index, "name"] if "name" in table else None
    name = name.iloc[0] if isinstance(name, pd.Series) else name  # A group has a row for each kind of member.
    return None if name is None or pd.isna(name) or name == "" else str(name)
