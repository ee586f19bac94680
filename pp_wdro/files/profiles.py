"""A file of profiles. It is read as samples are, but beside MW it may hold prices, ratings, and True or False."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError, listing, option_error
from pp_wdro.files.samples import Meaning, Table, read_table
from pp_wdro.files.series.headings import is_descriptive
from pp_wdro.files.series.layout import Layout, Value
from pp_wdro.files.series.rows import HEAD_ROWS, Row
from pp_wdro.files.series.steps import HOUR
from pp_wdro.files.series.units import unit_named
from pp_wdro.files.source import FilePath

FLAG_COLUMNS = ("in_service", "closed", "controllable", "slack")
STEP_HEADER = re.compile(r"(time.?)?steps?|index|period|hour|time|unnamed: 0|", re.IGNORECASE)

_FLAG_HEADER = re.compile(rf".+: ?({'|'.join(FLAG_COLUMNS).replace('_', '[_ ]')})", re.IGNORECASE)
_FLAG_WORDS = {
    **dict.fromkeys(("true", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "verdadero"), "1"),
    **dict.fromkeys(("false", "no", "n", "off", "falsch", "nein", "faux", "non", "falso"), "0"),
}
_BRACKETS = re.compile(r" ?[\[(]([^\])]*)[\])]$")

# From a header to the column of the net that it sets, or None if it sets none.
ColumnOf = Callable[[str], str | None]


class ProfileTable(NamedTuple):
    """`hours` is the length of each row, if the table states it."""

    frame: pd.DataFrame
    hours: Floats | None = None


def read_profile_file(path: FilePath, column_of: ColumnOf, **options: Any) -> ProfileTable:
    """`options` are those of `read_samples`. Gaps stay, since only those in the steps of the plan are faults."""
    table = read_table(path, _Profiles(column_of, options.get("unit")), keep_gaps=True, **options)
    frame, timeline = table.frame, table.timeline
    if timeline is None:
        return ProfileTable(frame.set_axis(_step_numbers(table)))
    if timeline.lengths is None or table.layout.plant is not None:
        return ProfileTable(frame)
    return ProfileTable(frame, timeline.lengths[timeline.index.notna()] / HOUR)


def _step_numbers(table: Table) -> pd.Index:
    """Samples have no use for a column that counts the rows, but here it shows a missing or repeated step."""
    for column, name in table.layout.dropped.items():
        texts = table.body.texts[column]
        if STEP_HEADER.fullmatch(name) and all(map(str.isdecimal, texts)):
            return pd.Index(np.array(texts, dtype=np.int64))
    return table.frame.index


class _Profiles(Meaning):
    def __init__(self, column_of: ColumnOf, unit: str | None) -> None:
        self._column_of = column_of
        self._unit = unit

    def cells(self, rows: Iterator[Row]) -> Iterator[Row]:
        """True and False become 1 and 0, below a header that names a flag."""
        flagged: list[int] = []
        for count, row in enumerate(rows):
            for column in flagged:
                if word := _FLAG_WORDS.get(row.text(column).casefold()):
                    row.cells[column] = word
            if count < HEAD_ROWS:
                with_colon = (column for column, cell in enumerate(row.cells) if ":" in str(cell))
                flagged += [column for column in with_colon if _FLAG_HEADER.fullmatch(row.text(column))]
            yield row

    def adjust(self, layout: Layout) -> None:
        """A column that is not power is in the unit that its name has in the net, whatever else the file says."""
        if spoilt := [name for name in layout.texts.values() if ":" in name or not is_descriptive(name)]:
            fault = f"the column {listing(spoilt)} holds text, not numbers; mend it, or choose what to read with "
            raise InputError(Message(fault, Setting("columns")))
        for position, value in layout.values.items():
            label = _BRACKETS.sub("", value.name)
            column = self._column_of(label) if ":" in label else None
            if column is not None and not _is_power(column):
                self._refuse_other_units(value.name, column)
                # MW is the unit that leaves numbers as they are.
                layout.values[position] = Value(value.name, label, "MW")

    def _refuse_other_units(self, header: str, column: str) -> None:
        if self._unit is not None:
            remedy = "State the unit in each header of power instead, as in 'load:3 [kW]'"
            raise option_error("unit", f"it acts on every column, and {header!r} is not power. {remedy}")
        bracketed = _BRACKETS.search(header)
        unit = unit_named(bracketed[1]) if bracketed else None
        if unit is not None and f"_{unit.lower()}_" not in f"{column}_":
            raise InputError(f"the column {header} is in {unit}, but must be in the unit of {column}")


def _is_power(column: str) -> bool:
    return column.endswith("_mw") and "_per_" not in column
