"""Run tasks here or on any executor, and record a dispatch that fails as a row like any other."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar
from uuid import uuid4

from pp_wdro.base.advice import Message, Setting, message_of
from pp_wdro.errors import InfeasibleDispatch, InputError
from pp_wdro.options.checked import Options
from pp_wdro.results.figures import without_shed_loads
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.security import AC_DIVERGED, LOAD_SHED, WITH_POLICY
from pp_wdro.runtime.threads import one_core

Task = TypeVar("Task")
Row = dict[str, Any]
DISPATCHED, OVERLOADED, INFEASIBLE, FAILED = "dispatched", "overloaded", "infeasible", "failed"
NO_DATA = "no_data"
WITH_DISPATCH = (DISPATCHED, OVERLOADED, AC_DIVERGED, LOAD_SHED)
RESERVES = ("reserve_up_mw", "reserve_down_mw", "reserve_con_mw")
AFTER_OUTAGES = ("reserve_con_down_mw", "lost_load_mw", "action_count", "skipped_outages")
SHEDDING = ("shed_mw", "armed_mw")  # Tables have these only with `shedding_cost`.


def require_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        kind = type(executor).__name__
        raise InputError(
            f"executor: expected a concurrent.futures.Executor, got {kind}; for Dask, client.get_executor()"
        )


def run_tasks(
    work: Callable[[Task], list[Row]], tasks: Sequence[Task], executor: Executor | None
) -> Generator[tuple[Task, list[Row] | Exception], None, None]:
    """Each task with its rows, as it ends. A worker that dies yields its error, and the others go on."""
    if executor is None:
        yield from ((task, work(task)) for task in tasks)
        return
    futures: dict[Future[list[Row]], Task] = {}
    # `as_completed` would wait for ever on a future that `shutdown(cancel_futures=True)` has cancelled.
    ended: SimpleQueue[Future[list[Row]]] = SimpleQueue()
    try:
        for task in tasks:
            futures[future := _submit(executor, work, task, is_first=not futures)] = task
            future.add_done_callback(ended.put)
        for _ in tasks:
            future = _next_of(ended)
            outcome: list[Row] | Exception
            try:
                outcome = future.result()
            except CancelledError:
                outcome = CancelledError("the executor cancelled this task")
            except Exception as error:  # Ctrl-C in a worker is none, and stops the study.
                outcome = error
            yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()


def _next_of(ended: SimpleQueue[Future[list[Row]]]) -> Future[list[Row]]:
    while True:
        with suppress(Empty):
            return ended.get(timeout=0.2)  # On Windows, Ctrl-C does not end an unlimited wait.


def _on_one_core(work: Callable[[Task], list[Row]], ticket: str, task: Task) -> list[Row]:
    """`ticket` makes each call unique. Dask hands out a result that it still holds for any call that looks the same."""
    with one_core():
        return work(task)


def _submit(executor: Executor, work: Callable[[Task], list[Row]], task: Task, is_first: bool) -> Future[list[Row]]:
    """A pool can break, or be shut down, while tasks are still being handed to it."""
    try:
        return executor.submit(partial(_on_one_core, work, uuid4().hex), task)
    except Exception as error:
        if is_first and not isinstance(error, BrokenExecutor):
            raise InputError(f"executor: it takes no tasks ({type(error).__name__}: {error})") from error
        lost: Future[list[Row]] = Future()
        lost.set_exception(error)
        return lost


def status_of(result: DispatchResult) -> str:
    if len(result.overloads):
        return OVERLOADED
    if diverges(result):
        return AC_DIVERGED
    return LOAD_SHED if len(result.shedding) else DISPATCHED


def diverges(result: DispatchResult) -> bool:
    """Whether some outage has no AC solution. The status does not show that if there are overloads too."""
    return bool((result.contingencies["status"] == AC_DIVERGED).any())


def skipped_note(most: float) -> list[Message]:
    """For a study's summary, given the most outages that any of its dispatches skipped; no line if none did."""
    if not most > 0:
        return []
    text = f"This does not cover {most:,.0f} skipped outage(s). A single dispatch names them, and "
    return [Message(text, Setting("islanding", "secure"), " covers those that split the grid.")]


def most_load_lost(result: DispatchResult) -> float:
    """In MW, by any one outage that was not skipped."""
    outages = result.contingencies
    return float(outages.loc[outages["status"].isin(WITH_POLICY), "lost_load_mw"].to_numpy().max(initial=0.0))


def shedding_columns(options: Options) -> tuple[str, ...]:
    return () if options.shedding_cost is None else SHEDDING


def shedding_row(result: DispatchResult) -> Row:
    if "shedding" not in result.cost_breakdown:
        return {}
    return {name: float(result.shedding[name].sum()) for name in SHEDDING}


def result_row(result: DispatchResult) -> Row:
    """Armed load does not count as reserve."""
    units = without_shed_loads(result)
    return {
        "status": status_of(result),
        "cost": result.cost,
        **{name: float(units[name].sum()) for name in RESERVES},
        "expected_spill_mw": result.expected_spill_mw,
        "theta": result.theta,
        "certified_risk": result.certified_risk,
        "reserve_con_down_mw": float(units["reserve_con_down_mw"].sum()),
        "lost_load_mw": most_load_lost(result),
        "action_count": len(result.actions),
        "skipped_outages": len(result.skipped),
        **shedding_row(result),
    }


def failure_row(error: BaseException) -> Row:
    if isinstance(error, InfeasibleDispatch):
        return {"status": INFEASIBLE, "message": str(error.text)}
    return {"status": FAILED, "message": Message(f"{type(error).__name__}: ", message_of(error))}
