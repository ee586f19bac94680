"""Memory and threads of the machine we run on."""

from __future__ import annotations

import functools
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

from pp_wdro.advice import Message
from pp_wdro.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> float:
    available = float(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            available = min(available, float(Path(path).read_text()))
    return available


def require_memory(needed_bytes: float, what: str, advice: str) -> None:
    """Refuse work that would not fit, before any of it is done."""
    available = available_bytes()
    if needed_bytes > available:
        need = f" would need about {needed_bytes / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. "
        raise InputError(Message(what, need, advice))


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """Our matrix products are small: BLAS threads only spin, and starve parallel workers."""
    return _thread_pools().limit(limits=1, user_api="blas")
