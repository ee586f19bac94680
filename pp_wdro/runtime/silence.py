"""Ignore warnings in one thread, and leave the others theirs."""

from __future__ import annotations

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThreadPattern(threading.local):
    """Stands in for a filter's compiled pattern, and matches only in a thread that has set its own `match`.

    No Python code may run in a match: another thread could then change the filters while they are being searched.
    """

    pattern = "(?!)"
    match: Any = re.compile(pattern).match

    def __reduce__(self) -> tuple[Any, ...]:
        return re.compile, (self.pattern,)  # Some libraries send the filters to their workers.


@contextmanager
def no_warnings() -> Iterator[None]:
    """`warnings.catch_warnings` would silence every thread, and two at once can leave all warnings off for good."""
    here = _ThreadPattern()
    here.match = re.compile("").match
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", here, Warning, None, 0))
    try:
        yield
    finally:
        del here.match  # Someone may have copied the list meanwhile.
        with suppress(ValueError):
            filters.remove(entry)
