"""The worst loading of each branch against its limit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pp_wdro.grid.tables import Net, describe
from pp_wdro.plotting import style
from pp_wdro.plotting.branch_table import branch_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 45


def loading(net: Net, *, ax: Axes | None = None) -> Axes:
    """Each rated branch's worst loading, over all outages and the whole set, beside its loading at the forecast.

    The branches nearest their limit come first. Up to 45 are named bars; more become a curve over their rank.
    After a curative dispatch the bars show the loading after the actions, and triangles the loading before them.
    """
    table = branch_table(net)
    ax = style.axes(ax)
    ax.set_ylabel("Loading (% of rating)")
    if table.empty:
        style.heading(ax, "Worst N-1 loading: no branch has a rating")
        return ax
    named, x = len(table) <= _MOST_NAMES, np.arange(len(table))
    edges = np.arange(len(table) + 1) - 0.5
    classes = (
        (~table["at_limit"] & ~table["over"], style.SKY, "Worst case, within limit"),
        (table["at_limit"], style.ORANGE, "At limit"),
        (table["over"], style.RED, "Over limit"),
    )
    for rows, colour, name in classes:
        if not rows.any():
            continue
        label = f"{name} ({rows.sum():,})"
        if named:
            ax.bar(x[rows], table["worst"][rows], color=colour, label=label)
        else:
            # The edge keeps one overloaded branch visible among thousands.
            ax.stairs(table["worst"].where(rows), edges, fill=True, color=colour, linewidth=0.8, label=label)
    size = 4.0 if named else float(np.clip(60 / np.sqrt(len(table)), 1.2, 3.5))
    ax.plot(x, table["forecast"], "o", color=style.INK, markersize=size, markeredgewidth=0, label="At the forecast")

    limits = {"normal": ("Normal limit", "-"), "emergency": ("Emergency limit", "--")}
    if np.allclose(table["normal"], table["emergency"]):
        limits = {"normal": ("Limit", "-")}
    if table["at_once"].notna().any():
        look = {"color": style.PURPLE, "markersize": 1.4 * size, "markeredgewidth": 0}
        ax.plot(x, table["at_once"], "^", label="Before the actions", **look)
        limits["temporary"] = ("Temporary limit", ":")
    for column, (label, dashes) in limits.items():
        values = table[column].to_numpy()
        if np.allclose(values, values[0]):
            ax.hlines(values[0], edges[0], edges[-1], style.INK, dashes, label=label, linewidth=1)
        else:
            ax.hlines(values, edges[:-1], edges[1:], style.INK, dashes, label=label, linewidth=1.4)
    # A limit that stands in for "none" must not flatten the rest.
    highest = table[["worst", "forecast", "at_once"]].max(axis=None)
    in_view = [limit for limit in table[list(limits)].to_numpy().ravel() if limit <= max(2 * highest, 200)]
    ax.set_ylim(0, 1.05 * max([highest, *in_view, 1.0]))
    if named:
        style.name_ticks(ax, [describe(net, key) for key in table.index])
    else:
        ax.set_xlim(-0.01 * len(table), 1.01 * len(table))
        ax.set_xlabel(f"All {len(table):,} rated branches, the nearest to its limit first (rank)")
        style.footnote(ax, f"First: {', '.join(describe(net, key) for key in table.index[:4])}.")
    style.heading(ax, "Worst N-1 loading of each branch", columns=4)
    return ax
