"""Cost against risk."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wdro.plotting import style
from pp_wdro.plotting.runs import Setting, error_bar, look, settings_by_method, spread_note

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pareto(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Cost against out-of-sample violation probability for each method and θ in `compare`'s table.

    The front joins the settings that no other beats in both. One that lacks a secure dispatch in any draw is hollow,
    is named in the note, and stays off the front.
    """
    by_method = settings_by_method(table)
    drawn = [setting for own in by_method.values() for setting in own if len(setting.solved)]
    ax = style.axes(ax, (8.0, 5.6))
    style.scale_by_decades(ax, "x", [setting.spread("violation_probability") for setting in drawn])
    if front := _front([_point(setting) for setting in drawn if setting.complete]):
        ax.step(*np.transpose(front), where="post", color=style.PALE, linewidth=5, zorder=1, label="Pareto front")
    for method, settings in by_method.items():
        colour, marker = look(method)
        if not any(len(setting.solved) for setting in settings):
            ax.plot([], [], "x", color=colour, label=f"{method}: no dispatch")
            continue
        curve = [_point(setting) for setting in settings if setting.complete and not setting.auto]
        ax.plot(*np.reshape(curve, (-1, 2)).T, marker=marker, color=colour, linewidth=1, label=method)
    for setting in drawn:
        colour, marker = look(setting.method)
        ranges = error_bar(setting.spread("cost")), error_bar(setting.spread("violation_probability"))
        ax.errorbar(
            *_point(setting),
            *ranges,
            marker="*" if setting.auto else marker,
            markersize=12 if setting.auto else 6,
            markerfacecolor=colour if setting.complete else "white",
            color=colour,
            ecolor=(colour, 0.35),
            elinewidth=1,
        )
    if any(setting.auto for setting in drawn):
        ax.plot([], [], "*", color=style.GREY, markersize=10, label="auto θ")
    _name_radii(ax, [setting for setting in drawn if not np.isnan(setting.theta)])
    ax.set(xlabel=style.RISK_LABEL, ylabel=style.COST_LABEL)
    style.thousands(ax)
    style.heading(ax, "Cost against out-of-sample risk", columns=4)
    style.footnote(ax, f"θ in MW. {spread_note(by_method)}")
    return ax


def _point(setting: Setting) -> tuple[float, float]:
    return setting.spread("violation_probability")[1], setting.spread("cost")[1]


def _front(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    front: list[tuple[float, float]] = []
    for risk, cost in sorted(points):
        if not front or cost < front[-1][1]:
            front.append((risk, cost))
    return front


def _name_radii(ax: Axes, settings: list[Setting]) -> None:
    """A label that would run into an earlier one is left out."""
    ax.autoscale_view()
    to_fraction, taken = ax.transScale + ax.transLimits, np.empty((0, 2))
    for setting in settings:
        place = to_fraction.transform(_point(setting))
        if not (np.abs(taken - place) < (0.11, 0.045)).all(axis=1).any():
            taken = np.vstack([taken, place])
            colour = look(setting.method)[0]
            ax.annotate(setting.radius, _point(setting), (5, 5), textcoords="offset points", fontsize=8, color=colour)
