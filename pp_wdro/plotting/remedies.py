"""What the operator does: the redispatch and the controls before any outage, and the actions after one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wdro.grid.checks import require_net
from pp_wdro.grid.tables import INJECTION_SIGN, Key, Net, describe, numbers
from pp_wdro.plotting import style
from pp_wdro.plotting.stack import unit_table
from pp_wdro.validation.stored import keys_of, require_current, stored_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_UNITS, _MOST_CONTROLS, _MOST_OUTAGES, _MOST_ELEMENTS = 16, 8, 20, 12
_LEAST_MOVE_MW = 1e-3


def remedial_actions(net: Net) -> Figure:
    """A figure of the moves from the schedule, the controls within their ranges, and the actions after each outage.

    A long list is cut to its largest moves, and a note says so. `net.res_actions` has them all.
    """
    require_net(net)
    net = require_current(net)
    figure = style.pyplot().figure(figsize=(14, 7.5), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.08)
    before, after = figure.subfigures(1, 2, width_ratios=(1, 1.35))
    upper, lower = before.subplots(2, height_ratios=(7, 2 + 0.6 * min(len(net.res_controls), _MOST_CONTROLS)))
    _redispatch(net, upper)
    _controls(net, lower)
    _actions(net, after.subplots())
    return figure


def _redispatch(net: Net, ax: Axes) -> None:
    title, units = "Redispatch from the schedule", unit_table(net)
    moves = units["p_mw"] - units["scheduled_p_mw"]
    if moves.isna().all():
        return _blank(ax, title, "This dispatch did not start from a schedule.")
    if (moves := moves[moves.abs() > _LEAST_MOVE_MW]).empty:
        return _blank(ax, title, "Every unit stays at its schedule.")
    shown = moves.loc[moves.abs().nlargest(_MOST_UNITS).index].sort_values(ascending=False)
    _name_rows(ax, net, list(shown.index))
    for sign, name, colour in ((1, "Up", style.ORANGE), (-1, "Down", style.SKY)):
        if len(rows := np.flatnonzero(sign * shown > 0)):
            label = f"{name}, {(sign * moves).clip(lower=0).sum():,.1f} MW"
            bars = ax.barh(rows, shown.iloc[rows], 0.7, color=colour, label=label)
            ax.bar_label(bars, [_signed(value) for value in shown.iloc[rows]], padding=3, fontsize=8)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.22)
    ax.grid(visible=False)
    ax.set_xlabel("Change of injection (MW)")
    style.heading(ax, title)
    if len(shown) < len(moves):
        style.footnote(ax, f"The {len(shown)} largest of {len(moves):,} moves; the totals cover all.")


def _controls(net: Net, ax: Axes) -> None:
    title, table, keys = "Controls", net.res_controls, keys_of(net.res_controls)
    if table.empty:
        return _blank(ax, title, "No phase shifter or DC link was freed.")
    low, high = np.transpose(
        [_range(net, key, quantity) for key, quantity in zip(keys, table["quantity"], strict=True)]
    )
    before, after = (100 * (numbers(table, column) - low) / (high - low) for column in ("before", "after"))
    rows = np.sort(np.argsort(-np.abs(after - before), kind="stable")[:_MOST_CONTROLS])
    _name_rows(ax, net, [keys[row] for row in rows])
    y, acted = np.arange(len(rows)), net.res_actions.groupby(["element", "element_index"])["after"].unique()
    ax.hlines(y, 0, 100, style.PALE, linewidth=5, zorder=1)
    ax.plot(before[rows], y, "o", color="white", markeredgecolor=style.INK, markersize=9, label="In the net")
    ax.plot(after[rows], y, "o", color=style.GREEN, label="Before any outage")
    later = [
        (100 * (value - low[row]) / (high[row] - low[row]), place)
        for place, row in enumerate(rows)
        for value in acted.get(keys[row], ())
    ]
    if later:
        ax.plot(*np.transpose(later), "|", color=style.INK, markersize=11, label="After an outage")
    for place, row in enumerate(table.iloc[rows].itertuples()):
        where = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "va": "center"}
        ax.annotate(f"{row.quantity} {_step(row.before, row.after)}", (1, place), (4, 0), fontsize=8, **where)
    ax.set_xlabel("Place in its range (%)")
    style.heading(ax, title)
    if len(rows) < len(table):
        style.footnote(ax, f"The {len(rows)} of {len(table):,} controls that move most before any outage.")


def _range(net: Net, key: Key, quantity: str) -> tuple[float, float]:
    row = net[key[0]].loc[key[1]]
    if key[0] == "trafo":
        return row[quantity.replace("_pos", "_min")], row[quantity.replace("_pos", "_max")]
    return min(row["p_mw"], 0.0) if pd.isna(row.get("min_p_mw")) else row["min_p_mw"], row["max_p_mw"]


def _actions(net: Net, ax: Axes) -> None:
    title, table = "Actions after an outage", net.res_actions
    if table.empty:
        is_curative = stored_options(net).curative
        return _blank(ax, title, "No outage needs an action." if is_curative else "This dispatch is not curative.")
    change = (table["after"] - table["before"]) * table["element"].map(INJECTION_SIGN).fillna(1.0)
    table = table.assign(change=change, mw=change.abs().where(table["quantity"] == "p_mw", 0.0))
    by_outage = table.groupby(["outage_element", "outage_index"], sort=False)
    outages = by_outage["mw"].sum().sort_values(ascending=False, kind="stable").index[:_MOST_OUTAGES]
    shown = pd.concat([by_outage.get_group(key) for key in outages], keys=range(len(outages)), names=["row"])
    counts = shown.groupby(["element", "element_index"]).size()
    elements = sorted(counts.sort_values(ascending=False, kind="stable").index[:_MOST_ELEMENTS])
    column_of = {key: column for column, key in enumerate(elements)}
    shown = shown.assign(column=[column_of.get(key, -1) for key in keys_of(shown)]).reset_index("row")
    shown = shown[shown["column"] >= 0]

    _name_rows(ax, net, list(outages))
    is_unit = shown["element"].isin(list(INJECTION_SIGN))
    for cells, label, colour in (
        (shown[is_unit & (shown["change"] > 0)], "More injection (MW)", style.ORANGE),
        (shown[is_unit & (shown["change"] < 0)], "Less injection (MW)", style.SKY),
        (shown[~is_unit], "New tap, or MW on a link", style.GREEN),
    ):
        if len(cells):
            bars = ax.bar(cells["column"], 0.86, 0.94, cells["row"] - 0.43, color=colour, alpha=0.55, label=label)
            texts = [
                _signed(c.change) if c.element in INJECTION_SIGN else _step(c.before, c.after)
                for c in cells.itertuples()
            ]
            ax.bar_label(bars, texts, label_type="center", fontsize=8 if len(elements) <= 8 else 6.5)
    style.name_ticks(ax, [describe(net, key) for key in elements])
    ax.set_ylim(max(len(outages), 6) - 0.4, -0.6)
    ax.set_xlim(-0.6, max(len(elements), 4) - 0.4)
    ax.set_ylabel("After the loss of")
    style.heading(ax, title)
    if len(shown) < len(table):
        note = f"{len(shown):,} of {len(table):,} moves, for {len(outages)} of {by_outage.ngroups:,} outages."
        style.footnote(ax, f"{note} A row may be incomplete: act on net.res_actions.")


def _name_rows(ax: Axes, net: Net, keys: list[Key]) -> None:
    """The first row lies on top."""
    style.axes(ax)
    ax.set_yticks(range(len(keys)), [style.short(describe(net, key)) for key in keys], fontsize=8, **style.PLAIN)
    ax.set_ylim(max(len(keys), 2) - 0.4, -0.6)


def _blank(ax: Axes, title: str, reason: str) -> None:
    ax.set_axis_off()
    ax.text(0, 0.95, reason, color=style.GREY, va="top", transform=ax.transAxes)
    style.heading(ax, title)


def _signed(mw: float) -> str:
    return (f"{mw:+,.1f}" if abs(mw) >= 0.1 else f"{mw:+.1g}").replace("-", "−")


def _step(before: float, after: float) -> str:
    return f"{round(before, 1):z.6g} → {round(after, 1):z.6g}".replace("-", "−")
