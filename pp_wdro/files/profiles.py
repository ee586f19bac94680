"""A file of profiles. It is read as samples are, but beside MW it may hold prices, ratings, and True or False."""

from __future__ import annotations

import re
from collections.abc import Iterator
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
from pp_wdro.files.source import FilePath

FLAG_COLUMNS = ("in_service", "closed", "controllable", "slack")
STEP_HEADER = re.compile(r"(time.?)?steps?|index|period|hour|time|unnamed: 0|", re.IGNORECASE)

_FLAG_HEADER = re.compile(rf".+: ?({'|'.join(FLAG_COLUMNS)})", re.IGNORECASE)
_FLAG_WORDS = {
    **dict.fromkeys(("true", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "verdadero"), "1"),
    **dict.fromkeys(("false", "no", "n", "off", "falsch", "nein", "faux", "non", "falso"), "0"),
}
# A header that ends in a column of the net, such as "line:3:max_i_ka [kA]". Such a name has an underscore.
_NAMES_COLUMN = re.compile(
    r"(?P<label>.+: ?(?P<column>[a-z][a-z0-9]*(_[a-z0-9]+)+|scaling|df|step|parallel|closed|controllable|slack))"
    r"( ?[\[(][^\])]*[\])])?",
    re.IGNORECASE,
)
_POWER_COLUMN = re.compile(r"(?!.*_per_).*_mw|(min_|max_)?p_[kg]w|(min|max)_p", re.IGNORECASE)


class ProfileTable(NamedTuple):
    """`hours` is the length of each row, if the table states it."""

    frame: pd.DataFrame
    hours: Floats | None = None


def read_profile_file(path: FilePath, **options: Any) -> ProfileTable:
    """`options` are those of `read_samples`. Gaps stay, since only those in the steps of the plan are faults."""
    table = read_table(path, _Profiles(options.get("unit")), keep_gaps=True, **options)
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
    def __init__(self, unit: str | None) -> None:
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
            named = _NAMES_COLUMN.fullmatch(value.name)
            if named is None or _POWER_COLUMN.fullmatch(named["column"]):
                continue
            if self._unit is not None:
                remedy = "State the unit in each header of power instead, as in 'load:3 [kW]'"
                raise option_error("unit", f"it acts on every column, and {value.name!r} is not power. {remedy}")
            # MW is the unit that leaves numbers as they are.
            layout.values[position] = Value(value.name, named["label"], "MW")
