"""Why a calibration has no answer, and what to do about it."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from pp_wdro.base.advice import Detail, Message, Setting, message_of
from pp_wdro.errors import InfeasibleDispatch, SolverError
from pp_wdro.results.security import AC_DIVERGED
from pp_wdro.studies.calibration_result import first_with_status
from pp_wdro.studies.losses import Losses
from pp_wdro.studies.past import Past
from pp_wdro.studies.radius_search import RadiusSearch
from pp_wdro.studies.workers import FAILED, INFEASIBLE, OVERLOADED

_ODD = (FAILED, INFEASIBLE, OVERLOADED, AC_DIVERGED)


def more_hours(past: Past, needed: int) -> Message:
    """How to replay so many hours: the history may hold more than were chosen."""
    if past.usable_hours - len(past.missing) >= needed:
        return Message(
            f"The history has {past.usable_hours:,} hours to replay: ", Detail("more_hours", "pass more times")
        )
    first_rows = Message("Its first ", Setting("n"), " rows, and one ", Setting("lead"), " more, only serve as samples")
    return Message("Bring a longer history. ", first_rows)


def too_many_lost(past: Past, losses: Losses) -> Exception:
    """For a calibration that ends at θ = 0, before all hours have run."""
    lost = losses.count(INFEASIBLE) + losses.count(FAILED)
    text = (
        f"{_no_radius_keeps(past)} Even at θ = 0, {lost:,} of the first {losses.finished:,} hours have no dispatch, "
        f"which is too many for {len(past.hours):,} hours. "
    )
    status = max((FAILED, INFEASIBLE), key=losses.count)
    return _with_cause(text, losses.explained(status), _advice(past, lost / losses.finished))


def no_radius(past: Past, curve: pd.DataFrame, search: RadiusSearch, losses: Mapping[float, Losses]) -> Exception:
    """For a search that has ended without a θ."""
    best = curve.loc[curve["upper_bound"].idxmin()]
    text = (
        f"{_no_radius_keeps(past)} The best was θ = {best['theta']:g} MW, with {best['violation_probability']:.1%} of "
        f"{len(past.hours):,} hours lost (at most {best['upper_bound']:.1%} with confidence "
        f"{past.options.confidence:g}). "
    )
    advice = _advice(past, best["violation_probability"])
    # Ties go to the smallest θ.
    found = [
        (*first_with_status(past, search, theta, status), status, theta) for theta in curve["theta"] for status in _ODD
    ]
    count, first, status, theta = max(found, key=lambda each: each[0])
    if not count:
        text += "Some outcomes break a limit at any θ, as those do that lie outside the plants' limits."
    else:
        text += f"At θ = {theta:g}, {count:,} hour(s) have the status {status}. "
        if status in (FAILED, INFEASIBLE):
            return _with_cause(text, losses[theta].explained(status), advice)
        text += first
    return InfeasibleDispatch(Message(text, advice), cause="uncertainty")


def _no_radius_keeps(past: Past) -> str:
    return f"No θ keeps the share of violated hours within ε = {100 * past.options.epsilon:g}%."


def _advice(past: Past, lost_share: float) -> Message:
    """More hours only narrow the bound, so they help only a share that is within ε itself."""
    if lost_share >= past.options.epsilon:
        return Message("\nA backtest shows each hour.")
    narrow = "\nThe share itself is within ε, so more hours may pass. "
    return Message(narrow, more_hours(past, len(past.hours) + 1), ".")


def _with_cause(text: str, cause: InfeasibleDispatch | SolverError, advice: Message) -> Exception:
    message = Message(text, message_of(cause))
    if isinstance(cause, SolverError):
        return SolverError(message)
    return InfeasibleDispatch(Message(message, advice), cause.shortfalls, cause.cause)
