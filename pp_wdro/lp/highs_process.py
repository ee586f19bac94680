"""HiGHS as a guest in the user's process: it leaves no scheduler behind, and lets Ctrl-C through."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TypeVar

import highspy

Result = TypeVar("Result")
_POLL_SECONDS, _GRACE_SECONDS = 0.1, 2.0
_THREAD = threading.local()
_NOTHING = nullcontext()


def own_scheduler() -> AbstractContextManager[None]:
    """A thread's first solve starts a scheduler, and HiGHS then rejects any model that asks for another `threads`.

    So we use the one that is there, or start one without workers and end it afterwards. Only the outermost use costs
    time.
    """
    return _NOTHING if vars(_THREAD) else _scheduler()


@contextmanager
def _scheduler() -> Iterator[None]:
    empty = highspy.Highs()
    empty.setOptionValue("output_flag", False)
    empty.setOptionValue("threads", 1)
    # Older versions cannot be asked, so there a scheduler of one thread ends too. The next solve starts another.
    is_ours = not getattr(empty, "getThreadSchedulerNumThreads", int)() and empty.run() != highspy.HighsStatus.kError
    try:
        _THREAD.has_scheduler = True
        yield
    finally:
        vars(_THREAD).clear()
        if is_ours:
            highspy.Highs.resetGlobalScheduler(True)


def interruptible(solve: Callable[[], Result], highs: highspy.Highs | None = None) -> Result:
    """`solve()`, in a thread of its own: Python handles a signal only in the main thread, and not while it is in C++.

    On Ctrl-C, `highs` is stopped; without it, any HiGHS model that `solve` holds, as CVXPY does. Another solver is
    left to finish unseen. HiGHS's own way is a callback in each iteration, which waits for the GIL whenever another
    thread is busy.
    """
    if threading.current_thread() is not threading.main_thread():
        with own_scheduler():
            return solve()
    outcome: Future[Result] = Future()

    def work() -> None:
        try:
            with own_scheduler():
                result = solve()
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(result)

    worker = threading.Thread(target=work, name="pp_wdro solver", daemon=True)
    try:
        try:
            worker.start()
        except RuntimeError:  # A ulimit allows no further thread.
            work()
        while not outcome.done():
            wait([outcome], _POLL_SECONDS)
    except BaseException:
        for _ in range(round(_GRACE_SECONDS / _POLL_SECONDS)):
            for model in [highs] if highs is not None else _models_in(worker):
                model.setOptionValue("time_limit", 0.0)  # The simplex method reads it in each iteration.
            if wait([outcome], _POLL_SECONDS).done:
                break
        raise
    return outcome.result()


def _models_in(thread: threading.Thread) -> Iterator[highspy.Highs]:
    frame = sys._current_frames().get(thread.ident or 0)
    while frame is not None:
        yield from (value for value in list(frame.f_locals.values()) if isinstance(value, highspy.Highs))
        frame = frame.f_back
