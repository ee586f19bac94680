"""The commands that read a history: the hours that their flags choose, and their reports."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.cli.console import Report, worded
from pp_wdro.cli.reports import dispatch, formatted, framed, outage_notes, report_of
from pp_wdro.errors import InputError, option_error
from pp_wdro.grid.tables import Net
from pp_wdro.options.checked import require_count
from pp_wdro.samples.lead import lead_text
from pp_wdro.studies.calibration_result import CalibrationResult, summary
from pp_wdro.studies.next_step import DispatchedStep
from pp_wdro.studies.past import usable_times
from pp_wdro.studies.workers import RESERVES, SHEDDING

_CALIBRATION_FIELDS = (
    "theta",
    "method",
    "epsilon",
    "confidence",
    "hours",
    "independent_hours",
    "skipped_outages",
    "lead",
    "update",
    "curve",
)


def chosen_times(args: Namespace, forecast: pd.DataFrame, actual: pd.DataFrame) -> pd.DatetimeIndex:
    times = usable = usable_times(forecast, actual, args.n, args.lead)
    if args.start is not None:
        times = times[times >= _in_zone_of(usable, "start", args.start)]
    if args.end is not None:
        times = times[times < _in_zone_of(usable, "end", args.end)]
    if not len(times):
        span = f" leave no hour to replay; those with enough history run from {usable[0]} to {usable[-1]}"
        raise InputError(Message(Setting("start"), " and ", Setting("end"), span))
    if args.hours is None:
        return times
    require_count("hours", args.hours)
    if args.hours >= len(times):
        return times
    # One from each of so many stretches, at a place that shifts: a fixed stride could meet only one time of day.
    edges = np.arange(args.hours + 1) * len(times) // args.hours
    return times[np.random.default_rng(0).integers(edges[:-1], edges[1:])]


def _in_zone_of(times: pd.DatetimeIndex, name: str, moment: datetime) -> pd.Timestamp:
    stamp = pd.Timestamp(moment)
    if stamp.tz is not None and times.tz is None:
        raise option_error(name, "it has a time zone, and the history has none")
    return stamp if stamp.tz else stamp.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")


def step_report(net: Net, step: DispatchedStep, files: list[str]) -> Report:
    report = dispatch(net, step.result, files)
    lead = None if step.corrected_lead is None else lead_text(step.corrected_lead)
    how = "as given" if lead is None else f"as updated {lead} ahead"
    title = f"The step at {step.time}, on its forecast {how}."
    document = {**report.document, "at": str(step.time), "updated_lead": lead}
    return framed(replace(report, document=document), before=f"{title}\n\n")


def backtest_report(table: pd.DataFrame, epsilon: float, files: list[str]) -> Report:
    counts, violated = table["status"].value_counts(), table["violated"].dropna()
    share, means = violated.mean() if len(violated) else np.nan, table[["cost", *RESERVES, "spill_mw"]].mean()
    lines = [
        f"Backtest of {len(table):,} hour(s) from {table.index[0]} to {table.index[-1]}",
        ", ".join(f"{count:,} {status.replace('_', ' ')}" for status, count in counts.items()) + ".",
    ]
    if len(violated):
        up, down, con = means[list(RESERVES)]
        lines += [
            f"{violated.sum():,} of the {len(violated):,} with a dispatch ({share:.1%}) were violated; "
            f"{100 * epsilon:g}% is allowed.",
            f"On average an hour costs {means['cost']:,.2f}, and holds {up:,.1f} MW up, {down:,.1f} MW down and "
            f"{con:,.1f} MW to raise output after an outage.",
        ]
    if acting := (table["action_count"] > 0).sum():
        lines.append(f"In {acting:,} hour(s) the operator would have had to act after some outage.")
    lines += outage_notes(table, "hour")
    figures = {"violated_count": violated.sum(), "violation_probability": share, "mean_cost": means["cost"]}
    document = {"status": "backtested", "epsilon": epsilon, "counts": counts.to_dict(), **figures, "hours": table}
    return report_of(["\n  ".join(lines)], document, files)


def calibration_report(result: CalibrationResult, files: list[str]) -> Report:
    curve = result.curve
    shown = pd.DataFrame(
        {
            "theta": formatted(curve["theta"], "g"),
            "mean cost": formatted(curve["cost"], ",.2f"),
            "violated": formatted(curve["violation_probability"], ".2%"),
            "at most": formatted(curve["upper_bound"], ".2%"),
            **{f"mean {name}": formatted(curve[name], ",.1f") for name in SHEDDING if name in curve},
            "infeasible": curve["infeasible"],
            "hours run": curve["solved"],
            "": np.where(curve["chosen"], "chosen", ""),
        }
    )
    note = f"Where fewer than {result.hours:,} hours were run, the shares are estimates, and there is no cost."
    document = {"status": "calibrated", **{name: getattr(result, name) for name in _CALIBRATION_FIELDS}}
    verbose_parts = [worded(result.details()), f"{shown.to_string(index=False)}\n{note}"]
    return report_of([worded(summary(result))], document, files, verbose_parts)
