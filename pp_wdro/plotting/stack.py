"""Setpoints and reserves, unit by unit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wdro.grid.checks import require_net
from pp_wdro.grid.tables import INJECTION_SIGN, Net, controllable, describe, numbers, power_limit
from pp_wdro.grid.units import unit_rows
from pp_wdro.plotting import style
from pp_wdro.results.frames import RESERVE_COLUMNS
from pp_wdro.validation.stored import keys_of, require_current

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS = 36
# Each reserve, outwards from the setpoint: its name, its direction and its look.
LAYERS = {
    "reserve_up_mw": ("Up reserve", 1, {"color": style.GREEN}),
    "reserve_con_mw": ("Contingency reserve", 1, {"color": style.ORANGE}),
    "reserve_down_mw": ("Down reserve", -1, {"color": style.BLUE}),
    "reserve_con_down_mw": ("Contingency, down", -1, {"color": style.PURPLE}),
}


def dispatch(net: Net, *, ax: Axes | None = None) -> Axes:
    """Each unit's setpoint, with its upward reserves stacked above it and its downward ones below.

    Power counts as injection, so a charging storage or a controllable load points down. Of more than 36 units, those
    with the most reserve are shown, and a note adds up the rest. The legend's totals cover all units. Load that is
    shed or armed has one bar of its own.
    """
    require_net(net)
    net = require_current(net)
    units = unit_table(net)
    reserve = units[RESERVE_COLUMNS].sum(axis=1)
    ranked = np.lexsort((-units["p_mw"].abs(), -reserve.round(6)))
    shown = units.iloc[ranked[:_MOST_UNITS]].sort_values("p_mw", ascending=False, kind="stable")
    rest = units.iloc[ranked[_MOST_UNITS:]]

    ax = style.axes(ax)
    x, p_mw = np.arange(len(shown)), shown["p_mw"].to_numpy()
    ax.bar(x, p_mw, color=style.PALE, label=f"Setpoint, {_mw(units['p_mw'].sum())}")
    reached = {1: p_mw, -1: p_mw}
    for column, (name, sign, look) in LAYERS.items():
        if (total := units[column].sum()) > 1e-6:
            step = sign * shown[column].to_numpy()
            for bar in ax.bar(x, step, bottom=reached[sign], label=f"{name}, {_mw(total)}", **look):
                bar.sticky_edges.y.clear()
            reached[sign] = reached[sign] + step
    if shown["scheduled_p_mw"].notna().any():
        ax.plot(x, shown["scheduled_p_mw"], "D", color=style.INK, markersize=3.5, label="Schedule")
    # A slack's huge limit would flatten every bar.
    most = shown["most_mw"].to_numpy()
    if (near := np.abs(most) <= 2 * np.abs([*reached[1], *reached[-1]]).max()).any():
        ax.hlines(most[near], x[near] - 0.4, x[near] + 0.4, style.INK, linewidth=1.2, label="Upper limit")
    ax.axhline(0, color=style.INK, linewidth=0.8)
    names = [describe(net, key) for key in shown.index]
    shed, armed = (numbers(net.res_load, column, 0.0).sum() for column in ("shed_mw", "armed_mw"))
    if shed + armed > 0:
        ax.bar(len(names), shed, color=style.RED, label=f"Shed load, {_mw(shed)}")
        look = {"color": "white", "edgecolor": style.RED, "hatch": "////"}
        ax.bar(len(names), armed, bottom=shed, label=f"Armed load, {_mw(armed)}", **look)
        names.append("load shedding")
    style.name_ticks(ax, names)
    ax.set_ylabel("Injection (MW)")
    style.thousands(ax)
    style.heading(ax, "Setpoints and reserves")
    if len(rest):
        ax.set_xlabel(f"The {len(shown)} of {len(units):,} units with the most reserve, then the most power")
        held = _mw(rest[RESERVE_COLUMNS].to_numpy().sum())
        style.footnote(ax, f"The other {len(rest):,} inject {_mw(rest['p_mw'].sum())} and hold {held} of reserve.")
    return ax


def unit_table(net: Net) -> pd.DataFrame:
    """By (element, index), as injections."""
    parts = {}
    for name, rows in unit_rows(net, keys_of(net.res_uncertainty), ()).items():
        if not rows.any():
            continue
        table, sign = net[name][rows], INJECTION_SIGN[name]
        results = net[f"res_{name}"].reindex(table.index)
        most = sign * power_limit(table, "max_p_mw" if sign > 0 else "min_p_mw")
        columns = {
            "p_mw": sign * numbers(results, "p_mw", 0.0),
            "scheduled_p_mw": sign * numbers(results, "scheduled_p_mw"),
            "most_mw": np.where(controllable(net, name)[rows], most, np.nan),
            **{column: numbers(results, column, 0.0) for column in RESERVE_COLUMNS},
        }
        parts[name] = pd.DataFrame(columns, table.index)
    return pd.concat(parts)


def _mw(value: float) -> str:
    return f"{value:,.0f} MW" if abs(value) >= 100 else f"{round(value, 6) + 0.0:.3g} MW"
