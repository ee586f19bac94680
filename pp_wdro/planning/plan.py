"""`plan`: from a net, its profiles and samples to a plan of several steps."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import InputError, option_error, warn
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Net, controllable
from pp_wdro.lp.call import one_call
from pp_wdro.options.checked import Options, require_count, require_flag, reusable
from pp_wdro.planning.history import Records, drawn_samples, read_records
from pp_wdro.planning.profiles import Profiles, read_profiles
from pp_wdro.planning.result import PlanResult
from pp_wdro.planning.samples import step_samples
from pp_wdro.planning.solve import SolvedPlan, solve_plan
from pp_wdro.planning.step_table import cost_breakdown, step_table
from pp_wdro.run_steps import StepInput

_DEFAULT_DRAWS = 300


@one_call
def plan(
    net: Net,
    profiles: Any = None,
    samples: Any = None,
    *,
    history: Any = None,
    steps: Any = None,
    n: int = _DEFAULT_DRAWS,
    update: bool = False,
    **options: Any,
) -> PlanResult:
    """Find the cheapest secure dispatch of several steps, joined by the units' ramps and the stores' energy.

    Each step is the whole problem of `run_scdispatch`, with its own samples, reserves and policies. The guarantee is
    for each step: with probability 1 − `epsilon` its errors lie in its set, and while they do, every limit holds,
    ramps and energy too. The net is not changed.

    Parameters
    ----------
    net
        A pandapower net. Units may have `ramp_up_mw_per_h`, `ramp_down_mw_per_h` and `initial_p_mw`. Storage starts
        from `soc_percent`, and may have `charge_efficiency`, `discharge_efficiency` and `soc_end_percent`.
    profiles
        What changes from step to step: any column that a dispatch reads, also limits, prices, ratings and `in_service`.

        - A DataFrame or file with a row for each step, headed such as `load:3`, `sgen:5:max_p_mw`,
          `gen:0:cp1_eur_per_mw` or an element's name. The column defaults to `p_mw`.
        - A dict such as `{("load", "p_mw"): frame}` with element indices as headers, as simbench gives it.
        - None, for the net's own `ConstControl` objects.
    samples
        One table for all steps, in any form that `run_scdispatch` takes; or a table for each step, in a list or in a
        dict by step. They are errors, actual minus forecast, unless `sample_kind` is "output". Each step's forecast is
        its `p_mw * scaling`. None gives the deterministic plan.
    history
        `(forecast, actual)` as in `samples_from_history`, in place of `samples`. Each step draws on the past hours
        that are most like it, among those that had ended when the plan starts. A plant without a profile takes its
        forecast from the first table. Without any profiles or `steps`, the plan covers the forecasts that come after
        the last outcome.
    steps
        The steps to plan, by default all: the first so many, a list or range of labels, or a slice, which leaves out
        its end. Where the labels are not whole numbers, whole numbers are positions.
    n
        The number of samples that each step draws from `history`.
    update
        Correct each step's forecast with the last outcomes in `history` before the plan, as `update_forecast` does.
    options
        Those of `run_scdispatch`. Stamps give the length of each step; without them it is `step_minutes`, which may
        here be a list with one length for each step. `time_limit` is for the whole plan.

    Returns
    -------
    PlanResult
        With `cost`, a table of the `steps`, each result column by step in `output`, and each step's `net`.

    Raises
    ------
    InputError, InfeasibleDispatch, SolverError
        As `run_scdispatch` does.
    """
    started = time.perf_counter()
    require_net(net)
    require_count("n", n)
    require_flag("update", update)
    if update and history is None:
        raise InputError(Message(Setting("update"), " needs the last outcomes, so give ", Setting("history")))
    step_minutes = options.pop("step_minutes", Options.step_minutes)
    settings = _settings(options, samples, history)
    records = None if history is None else read_records(history)
    series = read_profiles(_own_copy(net), profiles, steps, step_minutes, stamps=_stamps(records, steps))
    _drop_time_series(series.net)
    if records is not None:
        series, tables = drawn_samples(records, series, n, update, settings)
    else:
        tables = step_samples(samples, series, settings)
        if n != _DEFAULT_DRAWS:
            series.findings.assumptions.append(Message("option ", Setting("n"), ": no effect without a history"))
    for message in series.findings.warnings:
        warn(message)

    inputs = [
        StepInput(label, float(series.hours[position]), series.net_at(position), tables[position])
        for position, label in enumerate(series.index)
    ]
    reading = time.perf_counter() - started
    solved = solve_plan(inputs, settings)
    unread = _unread_setpoints(series, solved, settings)
    for message in unread:
        warn(message)
    table = step_table(series.index, series.hours, solved)
    return PlanResult(
        cost=float(table["cost"].sum()),
        cost_breakdown=cost_breakdown(series.hours, solved),
        gap=solved.gap,
        method=settings.method if table["sample_count"].any() else "deterministic",
        epsilon=settings.epsilon,
        steps=table,
        assumptions=list(dict.fromkeys([*series.findings.assumptions, *unread, *solved.assumptions])),
        timings={"profiles": reading, **solved.timings, "total": time.perf_counter() - started},
        _nets=solved.nets,
    )


def _settings(options: dict[str, Any], samples: Any, history: Any) -> Options:
    if samples is not None and history is not None:
        raise InputError(Message("give either samples or ", Setting("history"), ", not both"))
    kind = Options.sample_kind if samples is None else "error"
    settings = Options.from_keywords({"sample_kind": kind, **reusable(options)})
    if history is not None and settings.sample_kind != "output":
        raise option_error("sample_kind", "the samples are outputs that are drawn from the history, so leave it out")
    return settings


def _stamps(records: Records | None, steps: Any) -> pd.Index | None:
    """What `steps` chooses from if there are no profiles. A list of stamps needs nothing to choose from."""
    if records is None or (pd.api.types.is_list_like(steps) and not isinstance(steps, range)):
        return None
    names_start = isinstance(steps, slice) and steps.start is not None and not isinstance(steps.start, int)
    return records.forecast.index if names_start else records.stamps_ahead


def _own_copy(net: Net) -> Net:
    """The steps share their tables, and must not follow what the user does to the net afterwards."""
    own = shallow_copy(net)
    for name, value in net.items():
        if isinstance(value, pd.DataFrame | dict) and not name.startswith("_"):
            own[name] = value.copy()
    return own


def _drop_time_series(net: Net) -> None:
    """The net of one step has no use for a year of profiles, which each copy and each file would carry."""
    net.pop("profiles", None)
    for name in ("controller", "output_writer"):
        if isinstance(net.get(name), pd.DataFrame):
            net[name] = net[name].iloc[:0].copy()


def _unread_setpoints(series: Profiles, solved: SolvedPlan, options: Options) -> list[str]:
    """Wind that is dispatched, and has its forecast as a profile of p_mw, would run at its full size all day."""
    if options.objective == "redispatch":
        return []
    findings = Findings()
    plants = pd.concat([result.plants for result in solved.results if len(result.plants)] or [solved.results[0].plants])
    for name in INJECTION_SIGN:
        rows = [cell.row for cell in series.cells if cell.table == name and cell.column in ("p_mw", "scaling")]
        if not rows:
            continue
        index = series.net[name].index
        is_dispatched = np.all([controllable(net, name) for net in solved.nets], axis=0)
        is_dispatched &= ~index.isin(plants.loc[plants["element"] == name, "element_index"])
        consequence = "is dispatched, so its profile of p_mw is not used. Give it one of max_p_mw, or fix it with "
        findings.assume(name, index[rows][is_dispatched[rows]].unique(), consequence + "controllable=False")
    return findings.assumptions
