"""The figures under the verdict. Whatever limits the word "secure" has one, and shows only where it is not 0."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.errors import mw_text
from pp_wdro.planning.step_table import outage_counts
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.wording import counted, money, percent_at_most

PLAIN, CAUTION, DANGER = "plain", "caution", "danger"


class Figure(NamedTuple):
    value: str
    label: str
    tone: str = PLAIN


def tone_of(figures: list[Figure]) -> str:
    tones = {figure.tone for figure in figures}
    return next((tone for tone in (DANGER, CAUTION) if tone in tones), PLAIN)


def as_one_step(result: DispatchResult) -> pd.DataFrame:
    """With the columns of a plan's `steps` that the figures read."""
    row = outage_counts(result) | {
        "overload_mw": result.overloads["overload_mw"].max() if len(result.overloads) else 0.0,
        "unrated_branches": result._coverage.unrated_branches,
        "shed_mw": result.shedding["shed_mw"].sum(),
        "armed_mw": result.shedding["armed_mw"].sum(),
        "unserved_mw": result.unserved["p_mw"].sum(),
    }
    return pd.DataFrame([row])


def figures(cost: float, gap: float, steps: pd.DataFrame) -> list[Figure]:
    """Of several steps, each figure is that of the step in which it is worst."""
    shown = [Figure(money(cost), f"cost of {steps['hours'].sum():,.6g} h" if "hours" in steps else "cost an hour")]
    if not math.isfinite(gap):
        shown.append(Figure("Not known", "how far this cost is above the least", CAUTION))
    elif gap > 0:
        shown.append(Figure(percent_at_most(gap), "at most above the least cost"))
    return [*shown, *_of_steps(steps)]


def _of_steps(steps: pd.DataFrame) -> Iterator[Figure]:
    when = "" if len(steps) == 1 else ", in the worst step"
    worst = steps.iloc[(steps["outages"] - steps["secured_outages"]).argmax()]
    if not steps["outages"].any():
        yield Figure("No outage", "is covered", CAUTION)
    else:
        secured, total = int(worst["secured_outages"]), int(worst["outages"])
        yield Figure(f"{secured:,} of {total:,}", f"outages secured{when}", PLAIN if secured == total else CAUTION)
    if (overload := steps["overload_mw"].max()) > 0:
        yield Figure(f"{mw_text(overload)} MW", f"largest overload{when}", DANGER)
    for column, label, tone in (
        ("ac_diverged_outages", "with no AC solution", DANGER),
        ("skipped_outages", "skipped, so not covered", CAUTION),
    ):
        if count := int(steps[column].max()):
            yield Figure(counted(count, "outage"), label + when, tone)
    if unrated := int(steps["unrated_branches"].max()):
        yield Figure(f"{unrated:,} unrated", "among the branches, so not limited", CAUTION)
    for column, label in (("shed_mw", "of load shed in advance"), ("armed_mw", "of load armed")):
        if (mw := steps[column].max()) > VIOLATION_MW:
            yield Figure(f"{mw_text(mw)} MW", label + when, CAUTION)
    for column, label in (
        ("lost_load_mw", "of load at most cut off by a covered outage"),
        ("unserved_mw", "of load with no path to a slack"),
    ):
        if (mw := steps[column].max()) > VIOLATION_MW:
            yield Figure(f"{mw:,.1f} MW" if mw >= 0.1 else f"{mw_text(mw)} MW", label + when, CAUTION)
