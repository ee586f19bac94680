"""Cost or risk over the radius."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wdro.errors import InputError
from pp_wdro.plotting import style
from pp_wdro.plotting.runs import Setting, error_bar, look, settings_by_method, spread_note

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VALUES = {
    "cost": (style.COST_LABEL, "Cost over the radius"),
    "violation_probability": (style.RISK_LABEL, "Out-of-sample risk over the radius"),
}
_ROW_HEIGHT = 0.05


def radius_sweep(table: pd.DataFrame, value: str = "cost", *, ax: Axes | None = None) -> Axes:
    """The mean and range of "cost" or "violation_probability" over θ, from `compare`'s table.

    Methods with no radius are horizontal bands. A curve joins only the radii at which every draw gave a secure
    dispatch; the others get a cross above the plot, with the number of draws that did not.
    """
    if not isinstance(value, str) or value not in _VALUES:
        raise InputError(f'value: expected "cost" or "violation_probability", got {value!r}')
    by_method = settings_by_method(table)
    settings = [setting for own in by_method.values() for setting in own]
    ax = style.axes(ax, (8.0, 5.6))
    style.scale_by_decades(ax, "x", table["theta"])
    if value == "violation_probability":
        style.scale_by_decades(ax, "y", [setting.spread(value) for setting in settings])
    else:
        style.thousands(ax)

    rows = 0
    for method, own in by_method.items():
        if fixed := [setting for setting in own if not np.isnan(setting.theta)]:
            _curve(ax, method, fixed, value)
        if troubled := [setting for setting in fixed if not setting.complete]:
            _crosses(ax, troubled, 1 - _ROW_HEIGHT * (rows + 0.6))
            rows += 1
        for setting in (setting for setting in own if np.isnan(setting.theta)):
            name = f"{method}, auto θ" if setting.auto else method
            label = name if setting.complete else f"{name} ({setting.trouble})"
            if setting.solved.empty:
                ax.plot([], [], "x", color=look(method)[0], label=label)
            else:
                (_star if setting.auto else _band)(ax, setting, value, label)
    # Room for the crosses, so that they are not read as values.
    ax.autoscale_view()
    headroom = 1 / (1 - _ROW_HEIGHT * rows)
    ax.set_ylim(top=(ax.transScale + ax.transLimits).inverted().transform((0.5, headroom))[1])
    ax.set(xlabel=style.THETA_LABEL, ylabel=_VALUES[value][0])
    style.heading(ax, _VALUES[value][1])
    crosses = "Crosses count the draws with no secure dispatch. " if rows else ""
    style.footnote(ax, crosses + spread_note(by_method))
    return ax


def _curve(ax: Axes, method: str, settings: list[Setting], value: str) -> None:
    colour, marker = look(method)
    thetas = [setting.theta for setting in settings]
    least, mean, most = np.transpose([each.spread(value) if each.complete else [np.nan] * 3 for each in settings])
    ax.fill_between(thetas, least, most, color=colour, alpha=0.15, linewidth=0)
    # A band has no width at a radius with no neighbour.
    ax.vlines(thetas, least, most, colour, alpha=0.4, linewidth=1)
    ax.plot(thetas, mean, marker=marker, markersize=5, color=colour, label=method)
    for setting in settings:
        if not setting.complete and len(setting.solved):
            spread = setting.spread(value)
            ax.errorbar(setting.theta, spread[1], error_bar(spread), marker=marker, color=colour, mfc="white", lw=1)


def _crosses(ax: Axes, settings: list[Setting], height: float) -> None:
    colour, at_top = look(settings[0].method)[0], ax.get_xaxis_transform()
    thetas = [setting.theta for setting in settings]
    ax.plot(thetas, [height] * len(thetas), "x", color=colour, markeredgewidth=2, transform=at_top)
    ax.update_datalim([(theta, 1) for theta in thetas], updatey=False)
    for setting in settings:
        counts = ", ".join(part.split()[0] for part in setting.trouble.split(", "))
        place = (setting.theta, height)
        ax.annotate(counts, place, (6, 0), xycoords=at_top, textcoords="offset points", va="center", fontsize=8)


def _star(ax: Axes, setting: Setting, value: str, label: str) -> None:
    colour, spread, theta = look(setting.method)[0], setting.spread(value), setting.spread("theta")
    face = colour if setting.complete else "white"
    ax.errorbar(theta[1], spread[1], error_bar(spread), error_bar(theta), "none", ecolor=(colour, 0.5), elinewidth=1)
    ax.plot(theta[1], spread[1], "*", markersize=12, color=colour, markerfacecolor=face, label=label)


def _band(ax: Axes, setting: Setting, value: str, label: str) -> None:
    colour, (least, mean, most) = look(setting.method)[0], setting.spread(value)
    ax.axhspan(least, most, color=colour, alpha=0.15, linewidth=0)
    ax.axhline(mean, color=colour, linestyle="--" if setting.complete else ":", label=label)
