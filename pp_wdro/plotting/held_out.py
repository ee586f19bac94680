"""How θ was chosen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pp_wdro.errors import InputError
from pp_wdro.plotting import style
from pp_wdro.results.result import DispatchResult
from pp_wdro.studies.calibration_result import CalibrationResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def theta_curve(result: DispatchResult, *, ax: Axes | None = None) -> Axes:
    """The held-out violations at each θ that `theta="auto"` tried, with their upper bound, ε and the choice."""
    if not isinstance(result, DispatchResult):
        raise InputError(f"expected the result of run_scdispatch, got {type(result).__name__}")
    if (curve := result.theta_curve) is None or curve.empty:
        raise InputError('this dispatch did not choose θ: that takes samples, theta="auto" and a method with a radius')
    ax = _risk_over_theta(ax, curve, "Held out", result.epsilon, result.theta)
    theta = curve["theta"]
    if len(lost := theta[~curve["feasible"]]):
        at_top = ax.get_xaxis_transform()
        ax.plot(lost, [0.97] * len(lost), "x", color=style.RED, markeredgewidth=2, transform=at_top, label="Infeasible")
        ax.update_datalim([(radius, 1) for radius in lost], updatey=False)
        ax.autoscale_view()
    style.heading(ax, f"Choice of θ from {result.sample_count:,} held-out samples", columns=4)
    if not (curve["upper_bound"] <= result.epsilon).any():
        style.footnote(ax, "No θ brought the bound down to ε, so the real risk may be higher.")
    return ax


def calibration(result: CalibrationResult, *, ax: Axes | None = None) -> Axes:
    """The violated share of past hours at each θ that `calibrate` tried, with its upper bound, and the mean cost."""
    if not isinstance(result, CalibrationResult):
        raise InputError(f"expected the result of calibrate, got {type(result).__name__}")
    curve = result.curve
    ax = _risk_over_theta(ax, curve, "Violated or infeasible", result.epsilon, result.theta)
    cost, look = ax.twinx(), {"color": style.PURPLE, "marker": "s", "markersize": 4}
    costed = curve.dropna(subset="cost")
    cost.plot(costed["theta"], costed["cost"], **look)
    cost.spines[["top"]].set_visible(False)
    cost.set_ylabel(style.COST_LABEL, color=style.PURPLE)
    style.thousands(cost)
    ax.plot([], [], label="Mean cost, on the right", **look)
    style.heading(ax, f"Choice of θ from {result.hours:,} past hours")
    if (is_partial := curve["solved"] < result.hours).any():
        complete = " and ".join(f"{theta:g}" for theta in curve["theta"][~is_partial])
        style.footnote(ax, f"Every hour was dispatched at θ = {complete}. The other points are estimates.")
    return ax


def _risk_over_theta(ax: Axes | None, curve: pd.DataFrame, label: str, epsilon: float, chosen: float) -> Axes:
    ax, theta = style.axes(ax), curve["theta"]
    style.scale_by_decades(ax, "x", theta)
    ax.plot(theta, 100 * curve["upper_bound"], "v--", color=style.ORANGE, label="Upper confidence bound", clip_on=False)
    ax.plot(theta, 100 * curve["violation_probability"], "o-", color=style.BLUE, label=label, clip_on=False)
    ax.axhline(100 * epsilon, color=style.INK, linewidth=1, label=f"ε = {100 * epsilon:g}%")
    ax.axvline(chosen, color=style.GREEN, linestyle=":", zorder=1, label=f"Chosen: θ = {chosen:.3g} MW")
    if len(curve) == 1:
        ax.set_xticks(theta, [f"{theta.iloc[0]:.3g}"])
    ax.set_ylim(0, 115 * max([epsilon, *curve["upper_bound"].dropna()]))
    ax.set(xlabel=style.THETA_LABEL, ylabel=style.RISK_LABEL)
    return ax
