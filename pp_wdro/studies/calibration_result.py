"""What `calibrate` returns, or why it has no answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting, joined
from pp_wdro.base.arrays import Bools
from pp_wdro.errors import InfeasibleDispatch, SolverError, mw_text, warn
from pp_wdro.results.security import AC_DIVERGED, LOAD_SHED
from pp_wdro.studies.correlation import share_bound
from pp_wdro.studies.past import Past
from pp_wdro.studies.radius_search import HELD, RadiusSearch
from pp_wdro.studies.workers import DISPATCHED, FAILED, INFEASIBLE, OVERLOADED, shedding_columns, skipped_note

_ODD = (FAILED, INFEASIBLE, OVERLOADED, AC_DIVERGED)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibrationResult:
    """The radius that a history supports, and the evidence.

    Attributes
    ----------
    theta
        The smallest θ, to about 10%, whose `upper_bound` is at most `epsilon`. Every hour was dispatched at it.
    curve
        A row for each θ tried. `violation_probability` is the share of hours violated, diverged in AC, infeasible or
        failed, and `upper_bound` its one-sided bound at `confidence`. `cost` is the mean over the dispatched hours.
        Where `solved` is less than `hours`, the other hours are inferred from neighbouring radii, and the figures are
        estimates. With `shedding_cost`, `shed_mw` and `armed_mw` are means like `cost`.
    method, epsilon, confidence
        As used.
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

    def __repr__(self) -> str:
        return str(summary(self))


def summary(result: CalibrationResult) -> Message:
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
        lines[-1] += f" At θ = 0 it costs {at_zero['cost']:,.2f}, with {at_zero['violation_probability']:.1%} violated."
    elif result.method != "joint":
        lines.append(Message("No margin is needed. ", Setting("method", "joint"), " may keep the risk at less cost."))
    if chosen.get("shed_mw", 0.0) + chosen.get("armed_mw", 0.0) > 0:
        shedding = f"{mw_text(chosen['shed_mw'])} MW are shed, and {mw_text(chosen['armed_mw'])} MW are armed"
        lines.append(f"That holds only with load shedding: on average {shedding}.")
    same = Message(
        Setting("method", result.method), ", ", Setting("theta", result.theta), " and the same other options"
    )
    return joined("\n  ", [*lines, *skipped_note(result.skipped_outages), Message("Dispatch with ", same, ".")])


def summarise(
    past: Past, search: RadiusSearch, theta: float | None, independent_hours: Callable[[Bools], float]
) -> CalibrationResult:
    options, rows = past.options, []
    for radius, fates in sorted(search.fates.items()):
        share = float((fates != HELD).mean())
        bound = share_bound(share, independent_hours(fates != HELD), options.confidence)
        solved = sum(radius in by_radius for by_radius in search.rows)
        rows.append((radius, share, bound, int((fates == INFEASIBLE).sum()), solved, radius == theta))
    columns = ["theta", "violation_probability", "upper_bound", "infeasible", "solved", "chosen"]
    curve = pd.DataFrame(rows, columns=columns)
    if theta is None:
        raise _no_radius(past, search, curve)
    curve.insert(1, "cost", _means(search, theta, "cost"))
    for column in shedding_columns(options):
        curve[column] = _means(search, theta, column).clip(min=0.0)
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
    )


def _means(search: RadiusSearch, chosen: float, column: str) -> np.ndarray:
    """Where only some hours ran, the panel's figures, scaled to meet the true means at 0 and at the chosen θ."""
    figures = pd.DataFrame([{theta: row.get(column, np.nan) for theta, row in rows.items()} for rows in search.rows])
    figures = figures.sort_index(axis=1)
    panel = figures.iloc[search.panel].sub(figures[chosen].iloc[search.panel], axis=0).mean()
    true_step = (figures[0.0] - figures[chosen]).mean()
    scale = true_step / panel[0.0] if true_step * panel[0.0] > 0 else 1.0
    is_complete = [all(theta in rows for rows in search.rows) for theta in figures.columns]
    return np.where(is_complete, figures.mean(), figures[chosen].mean() + scale * panel)


def _first(past: Past, search: RadiusSearch, theta: float, *statuses: str) -> tuple[int, str]:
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
    count, first = _first(past, search, theta, AC_DIVERGED)
    if count:
        warn(f"{count:,} hour(s) have outages with no AC solution, and count as violated. {first}")
    count, first = _first(past, search, theta, DISPATCHED, LOAD_SHED, OVERLOADED)
    if count:
        warn(f"{count:,} of {len(past.hours):,} hours gave warnings at the chosen θ. {first}")
    if failed := [radius for radius, fates in search.fates.items() if (fates == FAILED).any()]:
        count, first = _first(past, search, failed[0], FAILED)
        warn(f"{count:,} hour(s) failed at θ = {failed[0]:g} and count as violated, so θ may be too large. {first}")


def _no_radius(past: Past, search: RadiusSearch, curve: pd.DataFrame) -> Exception:
    best = curve.loc[curve["upper_bound"].idxmin()]
    text = (
        f"No θ keeps the share of violated hours within ε = {100 * past.options.epsilon:g}%. The best was "
        f"θ = {best['theta']:g} MW, with {best['violation_probability']:.1%} of {len(past.hours):,} hours lost "
        f"(at most {best['upper_bound']:.1%} with confidence {past.options.confidence:g}). "
    )
    # Ties go to the smallest θ.
    found = [(*_first(past, search, theta, status), status, theta) for theta in curve["theta"] for status in _ODD]
    count, first, status, theta = max(found, key=lambda each: each[0])
    if not count:
        text += "Some outcomes break a limit at any θ, as those do that lie outside the plants' limits."
    else:
        text += f"At θ = {theta:g}, {count:,} hour(s) have the status {status}. {first}"
        if status == FAILED:
            return SolverError(text)
    advice = Message("\nA backtest shows each hour. A larger ", Setting("epsilon"), " or more hours may pass.")
    return InfeasibleDispatch(Message(text, advice), cause="uncertainty")
