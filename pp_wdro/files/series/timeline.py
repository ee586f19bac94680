"""From the time columns to the index of a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.advice import Message
from pp_wdro.errors import warn
from pp_wdro.files.series.fields import Field, fields_of, relevant
from pp_wdro.files.series.headings import time_heading
from pp_wdro.files.series.notes import with_notes
from pp_wdro.files.series.reading import read_fields
from pp_wdro.files.series.rivals import best_reading
from pp_wdro.files.series.stamps import Unclear
from pp_wdro.files.series.steps import Nanoseconds
from pp_wdro.files.series.zones import Zone


@dataclass(frozen=True)
class Timeline:
    """`lengths` are those that the file states. If the index is text, `doubt` says why."""

    index: pd.Index
    lengths: Nanoseconds | None = None
    doubt: Message | None = None
    zone_by_heading: bool = False


def read_timeline(
    columns: Sequence[Field],
    dayfirst: bool | None,
    tz: Zone | None,
    plants: NDArray[np.intp],
    notes: Sequence[str] = (),
) -> Timeline:
    """A DatetimeIndex if the columns have exactly one reading, and otherwise their text, joined by spaces.

    `notes` are the lines above and below the table.
    """
    try:
        fields = with_notes([field for column in columns for field in fields_of(column)], notes)
        reading = best_reading(relevant(fields), partial(read_fields, dayfirst=dayfirst, tz=tz, plants=plants))
    except Unclear as unclear:
        if unclear.loud:
            warn(Message("The stamps stay text: ", unclear.reason, "."))
        shown = [column for column in columns if column.chosen and column.kind == "other"] or columns
        texts = [" ".join(parts) for parts in zip(*(column.texts for column in shown), strict=True)]
        return Timeline(pd.Index(texts), doubt=unclear.reason)
    return Timeline(reading.index, reading.lengths, zone_by_heading=reading.zone_by_heading)


def timeline_of_labels(labels: pd.Index) -> Timeline:
    """As `read_timeline`, for the index of a frame."""
    name = str(labels.name or "")
    column = Field(name, time_heading(name), [str(label).strip() for label in labels])
    return read_timeline([column], None, None, np.zeros(len(labels), dtype=np.intp))
