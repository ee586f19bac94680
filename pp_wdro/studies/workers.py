"""Run tasks here or on any executor, and record a dispatch that fails as a row like any other."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any, TypeVar

from pp_wdro.errors import InfeasibleDispatch, InputError
from pp_wdro.results.result import DispatchResult

Task = TypeVar("Task")
Row = dict[str, Any]
DISPATCHED, OVERLOADED, INFEASIBLE, FAILED = "dispatched", "overloaded", "infeasible", "failed"
RESERVES = ("reserve_up_mw", "reserve_down_mw", "reserve_con_mw")


def require_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        kind = type(executor).__name__
        raise InputError(
            f"executor: expected a concurrent.futures.Executor, got {kind}; for Dask, client.get_executor()"
        )


def run_tasks(
    work: Callable[[Task], list[Row]], tasks: Sequence[Task], executor: Executor | None
) -> Generator[tuple[Task, list[Row] | BaseException], None, None]:
    """Each task with its rows, as it ends. A worker that dies yields its error, and the others go on."""
    if executor is None:
        yield from ((task, work(task)) for task in tasks)
        return
    futures = {}
    try:
        for task in tasks:
            futures[executor.submit(work, task)] = task
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()


def result_row(result: DispatchResult) -> Row:
    return {
        "status": OVERLOADED if len(result.overloads) else DISPATCHED,
        "cost": result.cost,
        **{name: float(result.units[name].sum()) for name in RESERVES},
        "expected_spill_mw": result.expected_spill_mw,
        "theta": result.theta,
        "certified_risk": result.certified_risk,
    }


def failure_row(error: BaseException) -> Row:
    if isinstance(error, InfeasibleDispatch):
        return {"status": INFEASIBLE, "message": str(error)}
    return {"status": FAILED, "message": f"{type(error).__name__}: {error}"}
