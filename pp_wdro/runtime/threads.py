"""Independent blocks of NumPy work on several cores. The blocks and their order never depend on the thread count."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# The work is bound by memory, so more would gain little and hold more blocks at once.
_MOST_THREADS = 4
_ALONE: ContextVar[bool] = ContextVar("alone", default=False)


def thread_count() -> int:
    """Job schedulers and Dask say how many cores are ours through OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return 1 if _ALONE.get() else max(min(cores, int(asked) if asked.isdecimal() else cores, _MOST_THREADS), 1)


@contextmanager
def one_core() -> Iterator[None]:
    """For a study's workers, which already fill the machine."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


def in_order(work: Callable[[Item], Outcome], items: Iterable[Item], worthwhile: bool = True) -> Iterator[Outcome]:
    """Like `map`. Items are drawn, and outcomes used, on the calling thread."""
    if not worthwhile or (count := thread_count()) == 1:
        yield from map(work, items)
        return
    pending: deque[Future[Outcome]] = deque()
    with ThreadPoolExecutor(count) as pool:
        for item in items:
            try:
                pending.append(pool.submit(work, item))
            except RuntimeError as error:
                raise MemoryError(f"no thread can be started: {error}") from None
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
