"""The time limit, the timings and the progress bar of one call."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

from tqdm import tqdm
from tqdm.std import TqdmDefaultWriteLock

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import SolverError

Progress = bool | Literal["auto"]
_LONG_WORK_SECONDS = 3.0


class TimeLimitReached(SolverError):
    """`time_limit` has passed."""


class _Bar(tqdm):
    """tqdm's own lock would fix the start method of `multiprocessing`, and its monitor thread outlives the call."""

    _lock = TqdmDefaultWriteLock.th_lock
    monitor_interval = 0


class _Stderr:
    """Standard error may be missing, closed or a broken pipe, and a bar is not worth failing for."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _try(self, method: str, *arguments: str) -> Any:
        with suppress(AttributeError, OSError, ValueError):
            return getattr(self._stream, method)(*arguments)

    def write(self, text: str) -> None:
        self._try("write", text)

    def flush(self) -> None:
        self._try("flush")

    def isatty(self) -> bool:
        return bool(self._try("isatty"))


def progress_bar(progress: Progress, **style: Any) -> tqdm:
    """A bar on standard error. With "auto" it appears only once the work has proved long."""
    stream = _Stderr()
    return _Bar(
        disable=not progress,
        delay=_LONG_WORK_SECONDS if progress == "auto" else 0.0,
        mininterval=0.2 if stream.isatty() else 2.0,  # A log file keeps every refresh.
        dynamic_ncols=stream.isatty(),
        leave=False,
        file=stream,
        miniters=0,
        **style,
    )


class Clock:
    """Long loops call `tick`, which moves the bar and raises once the time is up."""

    def __init__(self, time_limit: float | None = None, progress: Progress = False) -> None:
        self.timings: dict[str, float] = {}
        self.status = ""  # for the bar, beside the stage
        self._start = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self._nested_seconds = 0.0
        self._stages = ["dispatch"]
        self._bar = (
            progress_bar(progress, desc="pp_wdro", bar_format="{desc} [{elapsed}, round {n}{postfix}]")
            if progress
            else None
        )

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return max(self._limit - self.elapsed, 0.0)

    def timeout(self) -> TimeLimitReached:
        return TimeLimitReached(
            Message("No dispatch was proved secure within ", Setting("time_limit", float(self._limit)), " s.")
        )

    def tick(self, finished_round: str | None = None) -> None:
        if self.remaining <= 0:
            raise self.timeout()
        if self._bar is not None:
            doing = ", ".join(filter(None, [self._stages[-1].replace("_", " "), self.status]))
            self._bar.set_description_str(f"pp_wdro: {doing}", refresh=False)
            if finished_round:
                self._bar.set_postfix_str(finished_round, refresh=False)
            self._bar.update(1 if finished_round else 0)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Book the time of a block under `name`, less that of the stages inside it."""
        self._stages.append(name)
        self.tick()
        start, outer = self.elapsed, self._nested_seconds
        self._nested_seconds = 0.0
        try:
            yield
        finally:
            self._stages.pop()
            spent = self.elapsed - start
            self.timings[name] = self.timings.get(name, 0.0) + spent - self._nested_seconds
            self._nested_seconds = outer + spent

    @contextmanager
    def at_most(self, seconds: float) -> Iterator[None]:
        """A tighter limit for work that may be left unfinished."""
        limit = self._limit
        self._limit = min(limit, self.elapsed + seconds)
        try:
            yield
        finally:
            self._limit = limit

    def lift_limit(self) -> None:
        """For the check of an answer that was found in time. It is never left out."""
        self._limit = math.inf

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
