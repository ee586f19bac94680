"""The labels of steps: as stamps where they can be, in order, and chosen with `steps`."""

from __future__ import annotations

import re
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Detail, Message, for_table
from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.errors import InputError, listing, option_error
from pp_wdro.files.series.stamps import is_stamp
from pp_wdro.files.series.steps import HOUR, nanoseconds
from pp_wdro.files.series.timeline import timeline_of_labels
from pp_wdro.options.checked import require_count

_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")
_VIA_READER = Detail("reader", ". Such options go to read_samples, whose result can be passed")


def read_labels(index: pd.Index, doubt: str | None = None) -> tuple[pd.Index, Floats | None]:
    """The starts of the steps, and their hours if the labels are periods. `doubt` is why a file's stamps are text."""
    if isinstance(index, pd.MultiIndex):
        raise InputError("profiles: the rows must have one level of labels, one for each step")
    if index.hasnans:
        raise InputError(f"profiles: row {int(index.isna().argmax()) + 1} has no label for its step")
    if isinstance(index, pd.PeriodIndex):
        index = pd.IntervalIndex.from_arrays(index.start_time, (index + 1).start_time, name=index.name)
    if isinstance(index, pd.IntervalIndex):
        if not isinstance(index.left, pd.DatetimeIndex | pd.TimedeltaIndex):
            raise InputError("profiles: intervals as labels must run between two times")
        return index.left.rename(index.name), (nanoseconds(index.right) - nanoseconds(index.left)) / HOUR
    if index.dtype.kind == "f" and not (index % 1).to_numpy().any():
        return index.astype(np.int64), None
    return (_from_text(index, doubt) if index.dtype.kind == "O" and len(index) else index), None


def _from_text(index: pd.Index, doubt: str | None) -> pd.Index:
    texts = [str(label).strip() for label in index]
    if all(map(str.isdecimal, texts)):
        return pd.Index([int(text) for text in texts], name=index.name)
    clocks = [clock for text in texts if (clock := _CLOCK.fullmatch(text))]
    if len(clocks) == len(texts):
        seconds = np.array([3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0) for clock in clocks])
        midnights = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -12 * 3600)
        return pd.to_timedelta(seconds + 24 * 3600 * midnights, unit="s").rename(index.name)
    if not any(map(is_stamp, texts)):
        return pd.Index(texts, name=index.name)
    # Stamps that stayed text would hide the length of the steps.
    if doubt is None:
        timeline = timeline_of_labels(index)
        if not timeline.doubt and not timeline.index.hasnans:
            return timeline.index.rename(index.name)
        doubt = timeline.doubt or "their zone skips some"
    fault = f"profiles: the stamps, such as {texts[0]!r}, are not dates with exactly one reading: "
    raise InputError(Message(fault, for_table(doubt, "profiles"), _VIA_READER))


def in_order(index: pd.Index) -> Ints:
    """The rows, earliest first. Text keeps its order, and so do the two passes through autumn's doubled hour."""
    rows = np.arange(len(index))
    if index.dtype.kind == "O":
        return rows
    if index.is_unique:
        return np.asarray(index.argsort())
    return rows[::-1] if index[0] > index[-1] else rows


def chosen_rows(index: pd.Index, steps: Any) -> Ints:
    """`steps` is None for all, a count, a slice without its end, or a list of labels or positions."""
    rows = np.arange(len(index))
    if steps is None:
        return rows
    if isinstance(steps, Integral):
        require_count("steps", steps)
        if int(steps) > len(index):
            raise option_error("steps", f"{steps} are asked for, but there are only {len(index)}")
        return rows[: int(steps)]
    rows = _sliced(index, steps) if isinstance(steps, slice) else _listed(index, as_labels(steps))
    if not len(rows):
        raise option_error("steps", f"none is chosen; those at hand run from {index[0]} to {index[-1]}")
    return rows


def as_labels(steps: Any) -> pd.Index:
    """The labels of a plan that has nothing but `steps` to go by."""
    if isinstance(steps, Integral):
        require_count("steps", steps)
        return pd.RangeIndex(steps)
    if not pd.api.types.is_list_like(steps):
        raise option_error("steps", f"expected a number of steps, or a list of their labels, got {steps!r}")
    labels = steps if isinstance(steps, pd.Index) else pd.Index(list(steps))
    if labels.empty:
        raise option_error("steps", "the list is empty")
    return labels


def position_of(index: pd.Index, step: Any) -> int:
    """A label's position. Where the labels are not whole numbers, a whole number is a position, also from the end."""
    if _is_position(index, step):
        if not -len(index) <= step < len(index):
            raise InputError(f"there is no step at position {step}; there are {len(index)}")
        return int(step) % len(index)
    found = np.flatnonzero(index == _like(index, step))
    if len(found) > 1:
        raise InputError(f"the clocks pass {step} twice; name the step by its position, {listing(found)}")
    if not len(found):
        raise InputError(f"there is no step {step}; they run from {index[0]} to {index[-1]}")
    return int(found[0])


def _is_position(index: pd.Index, step: Any) -> bool:
    is_whole = isinstance(step, Integral) and not isinstance(step, bool | np.timedelta64)
    return is_whole and (not pd.api.types.is_integer_dtype(index) or step < 0)


def _listed(index: pd.Index, labels: pd.Index) -> Ints:
    if labels.dtype == index.dtype and labels.isin(index).all() and not index.is_unique:
        return np.flatnonzero(index.isin(labels))
    try:
        return np.sort([position_of(index, label) for label in labels])
    except InputError as error:
        raise option_error("steps", str(error)) from None


def _sliced(index: pd.Index, span: slice) -> Ints:
    ends = [end for end in (span.start, span.stop) if end is not None]
    if all(_is_position(index, end) for end in ends):
        return np.arange(len(index))[span]
    inside = np.ones(len(index), dtype=bool)
    try:
        if span.start is not None:
            inside &= index >= _like(index, span.start)
        if span.stop is not None:
            inside &= index < _like(index, span.stop)
    except TypeError:
        raise option_error("steps", f"{listing(ends)} cannot be compared with labels such as {index[0]}") from None
    return np.flatnonzero(inside)[:: span.step]


def _like(index: pd.Index, label: Any) -> Any:
    """The label as a time of the index's kind. One without a zone is in the zone of the index."""
    try:
        if isinstance(index, pd.TimedeltaIndex):
            is_short = isinstance(label, str) and label.count(":") == 1
            return pd.Timedelta(f"{label}:00" if is_short else label)
        if not isinstance(index, pd.DatetimeIndex):
            return label
        stamp = pd.Timestamp(label)
        return stamp.tz_localize(index.tz) if stamp.tz is None else stamp
    except Exception as error:  # Each time zone library has its own errors.
        raise InputError(f"{label!r} is not a time with exactly one reading ({error})") from None
