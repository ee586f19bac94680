"""What reaches the terminal: one report, and warnings as plain lines."""

from __future__ import annotations

import errno
import json
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TextIO

from pp_wdro.base.advice import Detail, Message, Setting, message_of
from pp_wdro.options.table import flag_of

_SPELLED_OUT = {"θ": "theta", "ε": "epsilon", "≤": "<=", "≥": ">=", "−": "-", "×": "x"}
# What the command line says for each topic of a `Detail`.
_DETAILS = {
    "support": "--support LOW HIGH",
    "shortfalls": "which --json lists",
    "violations": ", which --out and --json list",
    "details": "see --verbose",
    "shedding": "; see below",
    "reader": "",
    "actions": "; see below",
    "ac": "--json lists them",
    "more_hours": "raise --hours, or widen --start and --end",
    "past_steps": "--start and --end",
    "one_hour": "'pp-wdro dispatch --history --at TIME'",
    "dispatch": "'pp-wdro dispatch --out FILE'",
}


class ExitCode(IntEnum):
    DONE = 0
    INTERNAL_ERROR = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    SOLVER_ERROR = 4
    INTERRUPTED = 130


@dataclass(frozen=True)
class Report:
    """The outcome of a command, for people and for scripts."""

    text: str
    document: dict[str, Any]
    code: ExitCode = ExitCode.DONE
    verbose_text: str | None = None  # takes the place of `text` with --verbose


def failure(code: ExitCode, message: str, assumptions: Sequence[str] = (), **details: Any) -> Report:
    message = worded(message)
    notes = [worded(note) for note in assumptions]
    text = "\n".join([f"error: {message}", *(f"Assumed: {note}" for note in notes)])
    return Report(text, {"status": code.name.lower(), "message": message, "assumptions": notes, **details}, code)


def worded(text: str, **details: str) -> str:
    """A message of the library, with its advice in terms of the command line. `details` overrides topics."""

    def word(part: Setting | Detail) -> str:
        if isinstance(part, Detail):
            return (_DETAILS | details).get(part.topic, part.python)
        flag = flag_of(f"{part.table}_{part.name}" if part.table else part.name)
        if part.value is False:
            return f"--no-{flag[2:]}"
        return flag if part.value is None or part.value is True else f"{flag} {part.value_text}"

    return Message(text).worded(word)


class Console:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._warnings: list[str] = []

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Show our own warnings, drop other packages' logs and warnings, and keep their prints off stdout."""
        level = logging.root.manager.disable
        logging.disable(logging.CRITICAL)
        try:
            with warnings.catch_warnings(), redirect_stdout(sys.stderr):
                warnings.simplefilter("always")
                warnings.showwarning = self._warn
                yield
        finally:
            logging.disable(level)

    def _warn(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        # By name, since imports warn too, before the class exists.
        if category.__name__ == "DispatchWarning" and (text := worded(message_of(message))) not in self._warnings:
            self._warnings.append(text)
            write(sys.stderr, f"warning: {text}\n")

    def show(self, report: Report) -> None:
        if report.code or not self._as_json:
            write(sys.stderr if report.code else sys.stdout, report.text + "\n")
        if self._as_json:
            document = {**report.document, "exit_code": int(report.code), "warnings": self._warnings}
            write(sys.stdout, json.dumps(document, indent=2, allow_nan=False) + "\n")


def write(stream: TextIO | None, text: str) -> None:
    """Neither a narrow encoding nor a reader that has gone away is an error."""
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for symbol, word in _SPELLED_OUT.items():
        if not symbol.encode(encoding, "ignore"):
            text = text.replace(symbol, word)
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # Python flushes again at exit, and would complain then.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        # Windows reports a closed pipe as EINVAL.
        if stream is sys.stdout and error.errno not in (errno.EPIPE, errno.EINVAL):
            raise OutputError(f"standard output cannot be written: {error.strerror}") from None


class OutputError(Exception):
    """Standard output is a file that cannot take the report."""
