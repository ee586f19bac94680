"""Memory and threads of the machine we run on."""

from __future__ import annotations

import functools
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from threadpoolctl import ThreadpoolController

from pp_wdro.base.advice import Message
from pp_wdro.errors import InputError

_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, of version 2 and of version 1: the limit, the use, and the part of it that is only cached files.
_CGROUP_NAMES = {
    "": ("memory.max", "memory.current", "inactive_file", "active_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file", "total_active_file"),
}
_LIMITING = threading.Lock()


def available_bytes() -> float:
    """What this process can still get: from the machine, under its ulimits, and in its container or batch job."""
    return float(max(min(psutil.virtual_memory().available, *_room_under_ulimits(), *_room_in_cgroups(), 1e30), 0))


def _room_under_ulimits() -> Iterator[int]:
    if not hasattr(psutil, "RLIMIT_AS"):  # Windows has no such limits, and macOS does not enforce them.
        return
    process = psutil.Process()
    for kind, counted in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield limit - getattr(process.memory_info(), counted)


def _room_in_cgroups() -> Iterator[int]:
    """A limit may sit on any group above our own. A container sees its group as the root."""
    own = dict.fromkeys(_CGROUP_NAMES, "")
    with suppress(OSError, ValueError):
        own |= dict(line.split(":", 2)[1:] for line in _OWN_CGROUPS.read_text().splitlines())
    for controller, (limit, use, *cached) in _CGROUP_NAMES.items():
        group = Path(own[controller].lstrip("/"))
        for folder in (_CGROUP_ROOT / controller / each for each in (group, *group.parents)):
            try:
                room = int((folder / limit).read_text())
            except (OSError, ValueError):  # No such group, or "max".
                continue
            with suppress(OSError, ValueError, KeyError):
                figures = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                room -= int((folder / use).read_text()) - sum(int(figures[name]) for name in cached)
            yield room


def require_memory(needed_bytes: float, what: str, advice: str) -> None:
    """Refuse work that would not fit, before any of it is done."""
    available = available_bytes()
    if needed_bytes > available:
        need = f" would need about {needed_bytes / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. "
        raise InputError(Message(what, need, advice))


@contextmanager
def memory_errors() -> Iterator[None]:
    """For work that ran out of memory although no estimate foresaw it."""
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # They hold the arrays, and the caller needs the room.
        raise InputError(
            "This call needs more memory than the process can get"
            + f" ({error})" * bool(str(error))
            + ". Use fewer samples or outages or a smaller net, or allow the process more memory."
        ) from error


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Our matrix products are small: BLAS threads only spin, and starve parallel workers."""
    # A pool that another thread's call has limited is left alone: restoring that limit later would make it last.
    with _LIMITING:
        pools = _thread_pools().select(user_api="blas")
        busy = [pool["filepath"] for pool in pools.info() if pool["num_threads"] != 1]
        limit = pools.select(filepath=busy).limit(limits=1)
    with limit:
        yield
