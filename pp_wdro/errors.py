"""What pp_wdro raises and warns about."""

from __future__ import annotations

import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

import pandas as pd
from pandapower.auxiliary import OPFNotConverged

from pp_wdro.base.advice import Detail, Message, Setting, joined

_PACKAGE_FOLDER = str(Path(__file__).parent)


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [item if isinstance(item, Message) else str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return Message(joined(", ", texts[:most]), rest)


def mw_text(missing: float) -> str:
    """A positive shortfall for a message, rounded up so that adding the figure is enough."""
    if missing <= 0:
        return "0"
    decimals = max(1, 1 - math.floor(math.log10(missing)))
    return f"{math.ceil(missing * 10**decimals - 1e-5) / 10**decimals:.{decimals}f}"


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and where it is: in a `table`, or in an `option(name)`."""

    message: str
    table: str | None = None
    column: str | None = None
    index: tuple[Any, ...] = ()

    @property
    def text(self) -> Message:
        place = joined(".", (part for part in (self.table, self.column) if part))
        rows = f" at index {listing(self.index)}" if self.index else ""
        return Message(place, rows, ": " if place or rows else "", self.message)

    def __str__(self) -> str:
        return str(self.text)


class NotedError(Exception):
    """`text` gives the cause alone. `assumptions` holds the notes on the input, which no result is there to carry."""

    assumptions: Sequence[str] = ()

    @property
    def text(self) -> Message:
        cause = self.args[0] if len(self.args) == 1 else None
        return Message(cause if isinstance(cause, str) else super().__str__())

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"Assumed: {note}" for note in self.assumptions)])


class InputError(NotedError, ValueError):
    """The net, the samples or an option cannot be used. `faults` holds every cause that was found."""

    def __init__(self, *faults: Fault | str) -> None:
        self.faults = tuple(Fault(fault) if isinstance(fault, str) else fault for fault in faults)
        super().__init__(*self.faults)

    @property
    def text(self) -> Message:
        heading = [f"{len(self.faults)} faults in the input:"] * (len(self.faults) != 1)
        return joined("\n- ", [*heading, *(fault.text for fault in self.faults)])


def option_error(name: str, *parts: str | Setting | Detail) -> InputError:
    """What is wrong with the value of one option."""
    return InputError(Message(Setting(name), ": ", *parts))


class InfeasibleDispatch(NotedError, OPFNotConverged):
    """No dispatch keeps every limit.

    `shortfalls` lists the missing MW, worst first. `cause` is "intact", "n-1" or "uncertainty"; or "steps", where
    ramps, stores or whole units are to blame. For a plan, `step` is the first that fails.
    """

    def __init__(self, message: str, shortfalls: pd.DataFrame | None = None, cause: str | None = None) -> None:
        super().__init__(message)
        self.shortfalls = pd.DataFrame() if shortfalls is None else shortfalls
        self.cause = cause
        self.step: Any = None
        self._snapshot: Any = None  # of the net that failed; a calibration has no single one

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file that works offline, and shows where the MW are missing. It needs Jinja2 and Plotly."""
        from pp_wdro.report.writing import write_failure

        write_failure(self, path)


class SolverError(NotedError, OPFNotConverged):
    """The solver ran out of time, is not available, or failed numerically."""


class DispatchWarning(UserWarning):
    """The call went through, but something in its input or result needs a look."""


def warn(message: str) -> None:
    """Issue a `DispatchWarning` that points at the first line outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DispatchWarning, stacklevel=level)


class Faults:
    """Collects faults, so that one `InputError` can name them all."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    def add(self, message: str, table: str | None = None, column: str | None = None) -> None:
        self.found.append(Fault(message, table, column))

    def add_rows(self, index: Iterable[Any], message: str, table: str, column: str | None = None) -> None:
        """Record a fault in the given rows of a table; no rows, no fault."""
        if labels := list(index):
            self.found.append(Fault(message, table, column, tuple(pd.Index(labels).tolist())))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the faults of an `InputError`, and carry on."""
        try:
            yield
        except InputError as error:
            self.found += error.faults

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)
