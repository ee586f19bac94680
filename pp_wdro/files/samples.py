"""`read_samples`: a table of MW values from a CSV, TSV or xlsx file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import InputError, listing, option_error, warn
from pp_wdro.files.series import options
from pp_wdro.files.series.body import Body, read_body, samples_in
from pp_wdro.files.series.decimals import NumberReader
from pp_wdro.files.series.header import read_header
from pp_wdro.files.series.layout import Layout, find_layout
from pp_wdro.files.series.plants import check_wide, plant_codes, widen
from pp_wdro.files.series.power import in_mw
from pp_wdro.files.series.rows import HEAD_ROWS, Row, text_rows, workbook_rows
from pp_wdro.files.series.timeline import Timeline, read_timeline
from pp_wdro.files.series.zones import Zone
from pp_wdro.files.source import FALLBACK_ENCODING, FilePath, as_path, detect_encoding, is_workbook, naming, read_bytes

Names = str | Sequence[str] | Mapping[str, str]

# Keys in a frame's `attrs`, for a history: why its stamps are text, and whether only a heading gave their zone.
DOUBT = "pp_wdro_stamp_doubt"
ZONE_BY_HEADING = "pp_wdro_zone_by_heading"
# The key for the names among `SharedColumns` that the file lacks.
ABSENT = "pp_wdro_absent_columns"


def read_samples(
    path: FilePath,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    dayfirst: bool | None = None,
    keep_gaps: bool = False,
    columns: Names | None = None,
    time_column: Names | None = None,
    plant_column: str | None = None,
    unit: str | None = None,
    tz: str | tzinfo | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file with a row for each sample and a column for each plant.

    The options are needed only where a file is ambiguous; the error or warning then names the one to use.

    Parameters
    ----------
    decimal
        "." or ",". The other mark then groups thousands.
    encoding
        The code page of a text file, such as "cp1250".
    sheet
        The sheet of a workbook.
    header_row
        The row that names the columns, counted from 1.
    dayfirst
        Whether 01/02/2024 is in February.
    keep_gaps
        Read a missing value as NaN instead of refusing it.
    columns
        The columns of values to read, or a dict from them to new labels. With `plant_column`, also the plants.
    time_column
        The column or columns with the time that the values are for. A dict also says what each holds: the
        "start" or the "end" of a period, or periods of a length such as "30min".
    plant_column
        The column that names each row's plant, in a file with a row for each plant and time.
    unit
        MW, kW, GW or W, or the same with "h" for the energy of each period. It overrides the file's unit.
    tz
        The time zone of the result, and of the stamps if the file states none.

    Returns
    -------
    DataFrame
        float64 columns of MW with text labels. Date and time columns become the index: a DatetimeIndex of each
        period's start if they have exactly one reading, and text otherwise.

    Raises
    ------
    InputError
        With the row and column of each cell that cannot be used, up to ten.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    return read_table(path, Meaning(), **keywords).frame


class Meaning:
    """What the cells stand for. Here all are MW; a table of other things overrides these steps of the reading."""

    def cells(self, rows: Iterator[Row]) -> Iterator[Row]:
        return rows

    def adjust(self, layout: Layout) -> None:
        """May change the role and the unit of each column."""


class Table(NamedTuple):
    frame: pd.DataFrame
    layout: Layout
    body: Body
    timeline: Timeline | None


def read_table(
    path: FilePath,
    meaning: Meaning,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    dayfirst: bool | None = None,
    keep_gaps: bool = False,
    columns: Names | None = None,
    time_column: Names | None = None,
    plant_column: str | None = None,
    unit: str | None = None,
    tz: str | tzinfo | None = None,
) -> Table:
    """`read_samples`, with all that was found in the file."""
    path = as_path(path)
    options.check_text_options(decimal, encoding, dayfirst)
    selection = options.selection(columns, time_column, plant_column)
    unit, zone = options.checked_unit(unit), options.checked_zone(tz)
    with naming(path, "read as a table"):
        data = read_bytes(path)
        guessed = False
        if is_workbook(data):
            rows, separator = workbook_rows(data, sheet), ""
        elif sheet is not None:
            raise InputError(Message(Setting("sheet"), " is given, but this is not a workbook"))
        else:
            encoding = encoding or detect_encoding(data)
            guessed = encoding is None
            rows, separator = text_rows(data, encoding or FALLBACK_ENCODING, decimal)
        rows = meaning.cells(rows)
        head = list(islice(rows, HEAD_ROWS))
        header = read_header(head, header_row)
        first_rows = [row for row in head if row.number > header.end]
        # The first look at the columns shows which rows are no samples; those would mislead the second.
        layout = find_layout(header, first_rows, selection)
        if (samples := list(samples_in(iter(first_rows), layout, []))) and len(samples) < len(first_rows):
            layout = find_layout(header, samples, selection)
        meaning.adjust(layout)
        numbers = NumberReader(decimal, usual="," if separator == ";" else ".")
        footer: list[str] = []
        body = read_body(samples_in(chain(first_rows, rows), layout, footer), layout, numbers, keep_gaps)
        frame, timeline = _frame(layout, body, footer, unit, zone, dayfirst, keep_gaps)
    if layout.absent:
        frame.attrs[ABSENT] = list(layout.absent)
    if guessed and (doubtful := [name for name in frame.columns if not name.isascii()]):
        guess = f"{path} is not Unicode and is read as Windows-1252. "
        warn(Message(guess, "Pass ", Setting("encoding"), f" if {listing(doubtful)} looks wrong."))
    return Table(frame, layout, body, timeline)


def _frame(
    layout: Layout,
    body: Body,
    footer: list[str],
    unit: str | None,
    zone: Zone | None,
    dayfirst: bool | None,
    keep_gaps: bool,
) -> tuple[pd.DataFrame, Timeline | None]:
    plants, names = plant_codes(layout, body)
    times = [replace(field, texts=body.texts[column]) for column, field in layout.times.items()]
    timeline = read_timeline(times, dayfirst, zone, plants, [*layout.header.titles, *footer]) if times else None
    if zone is not None and (timeline is None or timeline.doubt):
        raise option_error("tz", "there are no stamps to place: ", (timeline and timeline.doubt) or "no time column")
    if layout.plant is None:
        check_wide(layout, body, timeline.index if timeline else None)
    values = in_mw(layout, body, unit, timeline, plants)
    labels = [value.label for value in layout.values.values()]
    if timeline is None:
        return pd.DataFrame(values, columns=labels), None

    index = timeline.index.rename(" ".join(field.name for field in times).strip() or None)
    if index.hasnans:  # Some exports keep empty rows for the hour that spring skips.
        if (filled := index.isna() & ~np.isnan(values).all(axis=1)).any():
            fault = f"row {body.numbers[filled][0]}: the clocks of {index.tz} skip this time; is the file in another "
            raise InputError(
                Message(fault, "zone, or does it mark ends? See ", Setting("tz"), " and ", Setting("time_column"))
            )
        index, values, plants = index[index.notna()], values[index.notna()], plants[index.notna()]
    if names:
        frame = widen(layout, replace(timeline, index=index), values, plants, names, keep_gaps)
    else:
        frame = pd.DataFrame(values, index, labels)
    frame.attrs |= {
        key: said for key, said in ((DOUBT, timeline.doubt), (ZONE_BY_HEADING, timeline.zone_by_heading)) if said
    }
    return frame, timeline
