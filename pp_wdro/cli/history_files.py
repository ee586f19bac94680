"""Reading FORECAST and ACTUAL, each with its own flags before those that they share."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from pp_wdro.base.advice import Message, Setting, for_table, message_of
from pp_wdro.cli.parser import HISTORY_TABLES, READER_OPTIONS
from pp_wdro.errors import DispatchWarning, InputError, listing, option_error, warn
from pp_wdro.files.samples import ABSENT, read_samples
from pp_wdro.files.series.options import SharedColumns

Content = TypeVar("Content")


def read_history(args: Namespace, paths: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts and the outcomes. `--columns` may hold each file's own names, but none that both lack."""
    forecast, actual = (_read_table(args, table, path) for table, path in zip(HISTORY_TABLES, paths, strict=True))
    lacking = [set(frame.attrs.pop(ABSENT, ())) for frame in (forecast, actual)]
    if unknown := lacking[0] & lacking[1]:
        raise option_error("columns", f"neither file has a column {listing(map(repr, sorted(unknown)))}")
    return forecast, actual


def _read_table(args: Namespace, table: str, path: str) -> pd.DataFrame:
    """`table` is "forecast" or "actual"."""
    own = own_flags(args, f"{table}_")
    shared = {name: value for name, value in own_flags(args, "").items() if name not in own}
    if args.columns and not any(getattr(args, f"{each}_columns") for each in HISTORY_TABLES):
        shared["columns"] = SharedColumns(args.columns)
    return read_with_flags(lambda: read_samples(path, keep_gaps=True, **shared, **own), table, shared)


def read_with_flags(read: Callable[[], Content], table: str, shared: dict[str, Any]) -> Content:
    """Advice names the table's own flags, as a shared one would also act on another."""
    notes: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as notes:
            return read()
    except InputError as error:
        faults = [replace(fault, message=_with_own_flags(fault.message, table, shared)) for fault in error.faults]
        raise InputError(*faults) from error.__cause__
    finally:
        for note in notes:
            if isinstance(note.message, DispatchWarning):
                warn(Message(f"{table.upper()}: ", _with_own_flags(message_of(note.message), table, shared)))


def own_flags(args: Namespace, prefix: str) -> dict[str, Any]:
    given = {name: getattr(args, prefix + name) for name in READER_OPTIONS}
    return {name: value for name, value in given.items() if value is not None}


def _with_own_flags(text: str, table: str, shared: dict[str, Any]) -> Message:
    """A shared flag that was given keeps its name, since it may be the cause."""
    message = for_table(text, table, but=shared)
    named = [part.name for part in message.parts if isinstance(part, Setting) and part.name in shared]
    if not named:
        return message
    return Message(
        message, " (", Setting(named[0]), " goes to both files, and ", Setting(named[0], table=table), " to this one)"
    )
