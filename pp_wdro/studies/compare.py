"""`compare`: methods by radii by repeated draws, each validated on fresh samples."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import Faults, InputError, warn
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.plants import read_plants
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Net
from pp_wdro.lp.call import one_call
from pp_wdro.options.checked import Options, require_count, reusable
from pp_wdro.run import dispatch_net
from pp_wdro.runtime.clock import Progress, progress_bar
from pp_wdro.samples.columns import loaded
from pp_wdro.samples.provenance import series_warning
from pp_wdro.solving.context import Context
from pp_wdro.studies.workers import (
    AFTER_OUTAGES,
    FAILED,
    RESERVES,
    Row,
    failure_row,
    require_executor,
    result_row,
    run_tasks,
    shedding_columns,
)
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS
from pp_wdro.validation.validate import validate_net

_COLUMNS = [
    *("method", "theta", "auto_theta", "draw", "status", "cost", "violation_probability", "violation_low"),
    *("violation_high", "certified_risk", *RESERVES, "expected_spill_mw", "variables", "constraints", "seconds"),
    *("message", *AFTER_OUTAGES),
]
_FRESH_SAMPLES = 10_000


@dataclass(frozen=True, eq=False)
class _Draw:
    number: int
    net: Net
    training: Any
    validation: Any
    runs: list[Options]


@one_call
def compare(
    net: Net,
    samples: Any,
    *,
    validation: Any = None,
    methods: Sequence[str] = ("polyset", "boxset", "scenario", "joint"),
    thetas: Sequence[float | str] = ("auto",),
    draws: int = 10,
    n: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress = "auto",
    **options: Any,
) -> pd.DataFrame:
    """Dispatch by each method at each θ on repeated draws of samples, and validate on samples that were not used.

    Parameters
    ----------
    samples
        A pool in any form that `run_scdispatch` takes, or a function `(n, seed)` that makes samples.
    validation
        The samples to validate on. By default, the rest of the pool, or 10,000 more from the function.
    methods, thetas
        "scenario" and "worst_case" have no radius: they run once for each draw, with `theta` NaN.
    draws, n, seed
        How many draws, and the samples in each: by default half the pool, or 50 from a function. Within a draw,
        every run sees the same samples.
    executor
        Any `concurrent.futures.Executor`; each draw is one task.
    options
        Passed on to `run_scdispatch`.

    Returns
    -------
    DataFrame
        A row for each method, θ and draw. `status` is "dispatched", "load_shed", "overloaded", "ac_diverged",
        "infeasible" or "failed"; the last two have NaN figures and a `message`. The net is not changed.
    """
    require_net(net)
    require_executor(executor)
    require_count("draws", draws)
    require_count("seed", seed, least=0)
    if samples is None:
        raise InputError("samples: compare needs a pool of samples, or a function (n, seed) that makes them")
    runs = _runs(methods, thetas, reusable(options))
    # Files are read here, since a worker may not see them.
    samples = loaded(samples)
    validation = loaded(validation)
    # A draw from the pool has too many breaks to be known for a time series.
    if runs[0].sample_kind == "output" and (warning := series_warning(samples)):
        warn(warning)
    splits = _splits(net, samples, validation, draws, n, seed)
    tasks = [_Draw(number, net, *split, runs) for number, split in enumerate(splits)]
    by_draw: dict[int, list[Row]] = {}
    bar = progress_bar(progress, total=draws, desc="pp_wdro: compare", unit="draw")
    with bar, closing(run_tasks(_run_draw, tasks, executor)) as outcomes:
        for task, rows in outcomes:
            if isinstance(rows, InputError):
                raise rows
            if isinstance(rows, Exception):
                rows = [{**_labels(run, task.number), **failure_row(rows)} for run in runs]
            by_draw[task.number] = rows
            bar.update()
    ordered = [by_draw[draw][run] for run in range(len(runs)) for draw in range(draws)]
    for message in dict.fromkeys(message for row in ordered for message in row.get("warnings", ())):
        warn(message)
    if failed := [row["message"] for row in ordered if row["status"] == FAILED]:
        warn(Message(f"{len(failed)} of {len(ordered)} runs failed. The first: ", failed[0]))
    return pd.DataFrame([{"message": "", **row} for row in ordered], columns=[*_COLUMNS, *shedding_columns(runs[0])])


def _runs(methods: Any, thetas: Any, options: Mapping[str, Any]) -> list[Options]:
    for name in {"method", "theta"} & set(options):
        raise InputError(f"compare takes a list, {name}s=[...], in place of {name}")
    methods, thetas = (
        list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        for given in (methods, thetas)
    )
    if not methods or not thetas:
        raise InputError("compare needs at least one method and one θ")
    runs = {}
    for method, theta in itertools.product(methods, thetas):
        run = Options.from_keywords({**options, "method": method, "theta": theta, "progress": False})
        run = run if method in METHODS_WITH_RADIUS else replace(run, theta="auto")
        runs[method, run.theta] = run
    return list(runs.values())


def _splits(net: Net, samples: Any, validation: Any, draws: int, n: int | None, seed: int) -> Iterator[tuple[Any, Any]]:
    if n is not None:
        require_count("n", n)
    random = np.random.default_rng(seed)
    if callable(samples):
        fresh_seed, *seeds = random.integers(2**31, size=draws + 1).tolist()
        fresh = loaded(samples(_FRESH_SAMPLES, fresh_seed)) if validation is None else validation
        yield from ((loaded(samples(n or 50, each)), fresh) for each in seeds)
        return
    faults = Faults()
    count = len(read_plants(net, samples, faults).samples)
    faults.raise_any()
    n = n or max(count // 2, 1)
    if n > count - (validation is None):
        too_few = f" leaves too few of the {count} samples; lower it, or pass more as "
        raise InputError(Message(Setting("n", n), too_few, Setting("validation")))
    for _ in range(draws):
        chosen, rest = (np.sort(rows) for rows in np.split(random.permutation(count), [n]))
        yield _take(samples, chosen), _take(samples, rest) if validation is None else validation


def _take(pool: Any, rows: np.ndarray) -> Any:
    if isinstance(pool, Mapping):
        return {name: _take(table, rows) for name, table in pool.items()}
    return pool.iloc[rows] if isinstance(pool, pd.DataFrame | pd.Series) else np.asarray(pool)[rows]


def _labels(run: Options, draw: int) -> Row:
    is_auto = run.theta == "auto"
    theta = np.nan if is_auto else float(run.theta)
    return {
        "method": run.method,
        "theta": theta,
        "auto_theta": is_auto and run.method in METHODS_WITH_RADIUS,
        "draw": draw,
    }


@one_call
def _run_draw(draw: _Draw) -> list[Row]:
    warnings: list[str] = []
    context, rows = Context(warn=warnings.append, seeks_remedies=False), []
    for run in draw.runs:
        net, start = shallow_copy(draw.net), time.perf_counter()
        row = {**_labels(run, draw.number), "warnings": warnings}
        try:
            result = dispatch_net(net, draw.training, run, context)
            checked = validate_net(net, draw.validation, context, sample_kind=run.sample_kind)
        except InputError:
            raise
        except Exception as error:
            rows.append({**row, **failure_row(error), "seconds": time.perf_counter() - start})
            continue
        row |= {**result_row(result), **result.size, "seconds": result.timings["total"]}
        row["theta"] = result.theta if run.method in METHODS_WITH_RADIUS else np.nan
        row["violation_probability"] = checked.violation_probability
        row["violation_low"], row["violation_high"] = checked.interval
        rows.append(row)
    return rows
