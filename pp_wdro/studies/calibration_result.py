"""What `calibrate` returns, or why it has no answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from pp_wdro.base.advice import Message, Setting, joined
from pp_wdro.base.arrays import Bools
from pp_wdro.errors import mw_text, warn
from pp_wdro.results import wording
from pp_wdro.results.security import AC_DIVERGED, LOAD_SHED
from pp_wdro.samples.lead import lead_text
from pp_wdro.studies.correlation import share_bound
from pp_wdro.studies.past import Past
from pp_wdro.studies.radius_search import HELD, RadiusSearch
from pp_wdro.studies.workers import DISPATCHED, FAILED, INFEASIBLE, OVERLOADED, shedding_columns, skipped_note


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibrationResult:
    """The radius that a history supports, and the evidence.

    Attributes
    ----------
    theta
        The smallest θ, to about 10%, whose `upper_bound` is at most `epsilon`. Every hour was dispatched at it.
    curve
        A row for each θ tried. `violation_probability` is the share of hours violated, diverged in AC, infeasible or
        failed, and `upper_bound` its one-sided bound at `confidence`. Where `solved` is less than `hours`, the other
        hours are inferred from neighbouring radii, and these are estimates. `cost` is the mean over the hours that
        have a dispatch at `theta`, and NaN at a θ at which some of them have none, or did not run. With
        `shedding_cost`, `shed_mw` and `armed_mw` are means like `cost`.
    method, epsilon, confidence, lead, update
        As used. With `update`, `theta` is for that `lead` alone.
    hours, independent_hours
        How many hours were replayed, and how many independent ones they are worth at `theta`.
    skipped_outages
        The most outages that any hour's dispatch left out. Nothing here speaks for them.
    """

    theta: float
    curve: pd.DataFrame
    method: str
    epsilon: float
    confidence: float
    hours: int
    independent_hours: float
    skipped_outages: int = 0
    lead: str = "24h"
    update: bool = False

    def details(self) -> str:
        """The summary with all that it leaves out: the bound and its confidence, and what θ = 0 would have done."""
        return details(self)

    def __repr__(self) -> str:
        return str(summary(self))


def summary(result: CalibrationResult) -> Message:
    chosen = result.curve[result.curve["chosen"]].iloc[0]
    violated = f"{round(chosen['violation_probability'] * result.hours):,} of {result.hours:,} past hours"
    infeasible = f", counting {chosen['infeasible']:,} with no secure dispatch" if chosen["infeasible"] else ""
    shed, armed = chosen.get("shed_mw", 0.0), chosen.get("armed_mw", 0.0)
    shedding = f"That holds only with load shedding: on average {wording.mw(shed)} shed and {wording.mw(armed)} armed."
    lead = f", for forecasts that are updated {result.lead} ahead" if result.update else ""
    lines = [
        f"Calibrated θ = {result.theta:g} MW{lead}.",
        f"An hour costs {wording.money(chosen['cost'])} on average.",
        f"Risk: at most {wording.percent_at_most(result.epsilon)} of hours like those replayed break a limit.",
        f"{violated} were violated{infeasible}.",
        shedding if shed + armed > 0 else "",
        wording.not_covered_line(int(result.skipped_outages), 0.0, 0.0, "up to "),
        _how_to_dispatch(result),
        wording.more_line(),
    ]
    return wording.as_text(lines)


def details(result: CalibrationResult) -> Message:
    chosen, at_zero = result.curve[result.curve["chosen"]].iloc[0], result.curve.iloc[0]
    share = chosen["violation_probability"]
    infeasible = f", counting {chosen['infeasible']:,} with no secure dispatch" * bool(chosen["infeasible"])
    lines = [
        f"Calibrated θ = {result.theta:g} MW ({result.method}, {result.curve['solved'].sum():,} dispatches)",
        f"{round(share * result.hours):,} of {result.hours:,} past hours ({share:.1%}) were violated{infeasible}.",
        f"They are worth {result.independent_hours:,.0f} independent hours, so with {100 * result.confidence:g}% "
        f"confidence the risk is at most {chosen['upper_bound']:.2%}; {100 * result.epsilon:g}% is allowed.",
        f"An hour costs {chosen['cost']:,.2f} on average.",
    ]
    if result.theta:
        cost = "" if pd.isna(at_zero["cost"]) else f", at {at_zero['cost']:,.2f}"
        lines[-1] += f" With θ = 0, {at_zero['violation_probability']:.1%} of the hours were violated{cost}."
    elif result.method != "joint":
        lines.append(Message("No margin is needed. ", Setting("method", "joint"), " may keep the risk at less cost."))
    if chosen.get("shed_mw", 0.0) + chosen.get("armed_mw", 0.0) > 0:
        shedding = f"{mw_text(chosen['shed_mw'])} MW are shed, and {mw_text(chosen['armed_mw'])} MW are armed"
        lines.append(f"That holds only with load shedding: on average {shedding}.")
    lines += skipped_note(result.skipped_outages)
    if result.update:
        lines.append(f"This θ is for forecasts that are updated {result.lead} ahead. Calibrate again for another lead.")
    return wording.as_text([*lines, _how_to_dispatch(result)])


def _how_to_dispatch(result: CalibrationResult) -> str:
    settings = [Setting("method", result.method), Setting("theta", result.theta)]
    if result.update:
        settings += [Setting("update", True), Setting("lead", result.lead)]
    return Message("Dispatch with ", joined(", ", map(Message, settings)), " and the same other options.")


def risk_curve(past: Past, search: RadiusSearch, independent_hours: Callable[[Bools], float]) -> pd.DataFrame:
    rows = []
    for radius, fates in sorted(search.fates.items()):
        share = float((fates != HELD).mean())
        bound = share_bound(share, independent_hours(fates != HELD), past.options.confidence)
        solved = sum(radius in by_radius for by_radius in search.rows)
        rows.append((radius, share, bound, int((fates == INFEASIBLE).sum()), solved))
    return pd.DataFrame(rows, columns=["theta", "violation_probability", "upper_bound", "infeasible", "solved"])


def summarise(
    past: Past, search: RadiusSearch, theta: float, independent_hours: Callable[[Bools], float]
) -> CalibrationResult:
    options = past.options
    curve = risk_curve(past, search, independent_hours)
    curve.insert(1, "cost", _means(search, theta, "cost"))
    curve["chosen"] = curve["theta"] == theta
    for column in shedding_columns(options):
        curve[column] = _means(search, theta, column)
    _warn_of_odd_hours(past, search, theta)
    return CalibrationResult(
        theta=theta,
        curve=curve,
        method=options.method,
        epsilon=options.epsilon,
        confidence=options.confidence,
        hours=len(past.hours),
        independent_hours=independent_hours(search.fates[theta] != HELD),
        skipped_outages=max(rows[theta].get("skipped_outages", 0) for rows in search.rows),
        lead=lead_text(past.lead),
        update=past.update,
    )


def _means(search: RadiusSearch, chosen: float, column: str) -> list[float]:
    """By θ, over the hours that have a dispatch at the chosen one. Means over other hours could not be compared."""
    hours = [rows for rows in search.rows if "cost" in rows[chosen]]
    means = []
    for theta in sorted(search.fates):
        figures = pd.Series([rows.get(theta, {}).get(column) for rows in hours], dtype=float)
        means.append(figures.mean(skipna=False))
    return means


def first_with_status(past: Past, search: RadiusSearch, theta: float, *statuses: str) -> tuple[int, str]:
    """How many hours ran at θ with one of these statuses and a message, and the first of them."""
    found = [
        (hour.time, row["message"])
        for hour, rows in zip(past.hours, search.rows, strict=True)
        if (row := rows.get(theta)) and row["status"] in statuses and row["message"]
    ]
    return len(found), "The first is {}: {}".format(*found[0]).splitlines()[0] if found else ""


def _warn_of_odd_hours(past: Past, search: RadiusSearch, theta: float) -> None:
    if past.missing:
        warn(f"{len(past.missing):,} of {len(past.stamps):,} hours have no data, and were left out.")
    count, first = first_with_status(past, search, theta, AC_DIVERGED)
    if count:
        warn(f"{count:,} hour(s) have outages with no AC solution, and count as violated. {first}")
    count, first = first_with_status(past, search, theta, DISPATCHED, LOAD_SHED, OVERLOADED)
    if count:
        warn(f"{count:,} of {len(past.hours):,} hours gave warnings at the chosen θ. {first}")
    if failed := [radius for radius, fates in search.fates.items() if (fates == FAILED).any()]:
        count, first = first_with_status(past, search, failed[0], FAILED)
        warn(f"{count:,} hour(s) failed at θ = {failed[0]:g} and count as violated, so θ may be too large. {first}")
