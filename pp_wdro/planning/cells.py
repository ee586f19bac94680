"""Which cell of the net a profile sets, from its header or from a table, an index and a column."""

from __future__ import annotations

import difflib
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.flowgate_columns import LIMITS as GATE_LIMITS
from pp_wdro.base.names import name_key
from pp_wdro.errors import InputError, listing
from pp_wdro.grid.checks import BUS_COLUMNS, REQUIRED, column_kinds
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.horizon import RAMP_COLUMNS
from pp_wdro.grid.schedule import REDISPATCH_PRICES
from pp_wdro.grid.storage import EFFICIENCIES
from pp_wdro.grid.tables import INJECTION_SIGN, Net, numbers
from pp_wdro.grid.units import RESERVE_PRICES

_TABLES = (*REQUIRED, "poly_cost", "flowgate")
_LIMITS = ("min_p_mw", "max_p_mw")
_OF_UNITS = (*_LIMITS, "controllable", "max_reserve_mw", *RESERVE_PRICES, *RAMP_COLUMNS, "start_cost_eur")
_RATINGS = (
    *("max_loading_percent", "max_loading_percent_nminus1", "max_loading_nminus1_percent"),
    "max_loading_percent_temporary",
)
# The columns that are read if present, beside pandapower's standard ones. A profile may add them to the net.
_OPTIONAL = {
    **dict.fromkeys(INJECTION_SIGN, _OF_UNITS),
    **dict.fromkeys(BRANCH_TABLES, _RATINGS),
    "load": (*_OF_UNITS, "max_shedding_percent", "shedding_eur_per_mw"),
    "storage": (*_OF_UNITS, *EFFICIENCIES),
    "dcline": _LIMITS,
    "poly_cost": REDISPATCH_PRICES,
    "flowgate": GATE_LIMITS,
}
_FOR_THE_WHOLE_PLAN = (
    *("initial_p_mw", "initial_on_h", "soc_percent", "soc_end_percent"),
    *("committable", "min_up_h", "min_down_h"),
)
_IDENTITY = (*BUS_COLUMNS, "name", "element", "et")


class Cell(NamedTuple):
    table: str
    row: int  # the position in the table
    column: str


def _column_key(column: str) -> str:
    """`Max P`, `max_p` and `max_p_mw` are one column."""
    return name_key(column).replace(" ", "_")


class CellFinder:
    """Looks up cells in one net. What cannot be found, or be set, is an `InputError`."""

    def __init__(self, net: Net) -> None:
        self._net = net
        self._tables = [name for name in _TABLES if isinstance(net.get(name), pd.DataFrame)]
        self._rows_by_index: dict[str, dict[Any, int]] = {}
        self._rows_by_name: dict[str, dict[str, list[int]]] = {}
        self._columns: dict[str, dict[str, str]] = {}

    def by_index(self, table: str, index: Any, column: str) -> Cell:
        """As in pandapower, an element is its index. Text may also be its name."""
        if table not in self._tables:
            raise InputError(f"{table!r} is no table that a profile can set; those are {', '.join(self._tables)}")
        if isinstance(index, str):
            rows = self._rows(table, index)
        else:
            row = self._indices(table).get(index)
            rows = [] if row is None else [row]
        return self._cell(table, self._only(table, index, rows), column)

    def by_header(self, header: Hashable) -> Cell:
        """`table:element:column`, where the column defaults to p_mw, and a name needs no table."""
        text = ":".join(str(part) for part in header if part != "") if isinstance(header, tuple) else str(header)
        start, _, rest = text.partition(":")
        table = name_key(start)
        if not rest or table not in self._tables:
            return self._by_name(text)
        element, column = rest, "p_mw"
        if ":" in rest and not self._rows(table, rest):  # A name may hold a colon.
            element, _, column = rest.rpartition(":")
        return self.by_index(table, element, column)

    def column_of(self, header: str) -> str | None:
        try:
            return self.by_header(header).column
        except InputError:
            return None

    def _by_name(self, text: str) -> Cell:
        readings = [(text, "p_mw")]
        if ":" in text:
            name, _, column = text.rpartition(":")
            readings.append((name, column))
        for name, column in readings:
            found = [(table, row) for table in self._tables for row in self._names(table).get(name_key(name), [])]
            # A bus often bears the name of its load, and has no p_mw.
            fitting = [(table, row) for table, row in found if _column_key(column) in self._settable(table)] or found
            if len(fitting) == 1:
                return self._cell(*fitting[0], column)
            if fitting:
                elements = [f"{table}:{self._net[table].index[row]}" for table, row in fitting]
                raise InputError(f"several elements have this name; write one of {listing(elements)}")
        raise InputError("no element has this name. A header is a name, or such as load:3 or sgen:5:max_p_mw")

    def _rows(self, table: str, text: str) -> list[int]:
        key = name_key(text)
        by_index = self._indices(table).get(int(key)) if key.isdecimal() else None
        # Converters often number the names from 1, and `load:3` must still be index 3.
        return self._names(table).get(key, []) if by_index is None else [by_index]

    def _only(self, table: str, element: Any, rows: list[int]) -> int:
        if not rows:
            raise InputError(f"the net has no {table} with the index or name {str(element).strip()}")
        if len(rows) > 1:
            raise InputError(f"{table} {listing(self._net[table].index[rows])} share this name; write the index")
        return rows[0]

    def _cell(self, table: str, row: int, given: str) -> Cell:
        key = _column_key(given)
        if key in map(_column_key, _FOR_THE_WHOLE_PLAN):
            raise InputError(f"{given} holds for the plan as a whole, so set it in net.{table}")
        columns = self._settable(table)
        if key in columns:
            return Cell(table, row, columns[key])
        if table in INJECTION_SIGN and key in self._settable("poly_cost"):
            return Cell("poly_cost", self._cost_row(table, row), self._settable("poly_cost")[key])
        close = difflib.get_close_matches(given.strip().lower(), list(columns.values()), 1)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise InputError(f"{table} has no column {given.strip()} that a profile can set{hint}")

    def _cost_row(self, table: str, row: int) -> int:
        costs, index = self._net.poly_cost, self._net[table].index[row]
        rows = np.flatnonzero((costs["et"].to_numpy() == table) & (numbers(costs, "element") == index))
        if len(rows) != 1:
            raise InputError(f"{table} {index} needs one row in poly_cost for this price, and has {len(rows)}")
        return int(rows[0])

    def _indices(self, table: str) -> dict[Any, int]:
        if table not in self._rows_by_index:
            self._rows_by_index[table] = {index: row for row, index in enumerate(self._net[table].index.tolist())}
        return self._rows_by_index[table]

    def _names(self, table: str) -> dict[str, list[int]]:
        if table not in self._rows_by_name:
            rows: dict[str, list[int]] = {}
            for row, name in enumerate(self._net[table].get("name", ())):
                if not pd.isna(name):
                    rows.setdefault(name_key(name), []).append(row)
            self._rows_by_name[table] = rows
        return self._rows_by_name[table]

    def _settable(self, table: str) -> dict[str, str]:
        """The columns of numbers and flags, by their key."""
        if table not in self._columns:
            kinds = column_kinds(table) if table != "flowgate" else {}
            standard = [column for column, kind in kinds.items() if kind in ("number", "flag")]
            present = [column for column, dtype in self._net[table].dtypes.items() if dtype.kind in "fiub"]
            columns = [*present, *standard, *_OPTIONAL.get(table, ())]
            self._columns[table] = {_column_key(column): column for column in columns if column not in _IDENTITY}
        return self._columns[table]
