"""How far each flowgate's flow can go, against its limits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wdro.base.flowgate_columns import LIMITS, TABLE
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.flowgate_table import flowgate_table
from pp_wdro.grid.tables import Net, describe, numbers
from pp_wdro.plotting import style
from pp_wdro.results.flowgates import COLUMNS
from pp_wdro.validation.stored import require_current

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GATES = 30
_WIDTH = 0.36
# The suffix of its columns, its name, its shift from the flowgate's place, and its colour.
_STAGES = (("", "Intact grid", -_WIDTH / 2, style.SKY), ("_nminus1", "After an outage", _WIDTH / 2, style.BLUE))


def flowgates(net: Net, *, ax: Axes | None = None) -> Axes:
    """Each flowgate's range of flows over the whole set, in the intact grid and after outages, and its limits.

    The 30 with the least room are shown, and the tightest comes first.
    """
    require_net(net)
    net = require_current(net)
    table = gate_table(net)
    ax = style.axes(ax)
    ax.set_ylabel("Flow (MW)")
    if table.empty:
        style.heading(ax, "Flowgates: none is in service")
        return ax
    shown = table.head(_MOST_GATES)
    x = np.arange(len(shown))
    ax.use_sticky_edges = False
    for suffix, name, shift, colour in _STAGES:
        low, high = shown[f"lowest_mw{suffix}"], shown[f"highest_mw{suffix}"]
        if low.notna().any():
            # The edge keeps a range of no width visible.
            ax.bar(x + shift, high - low, _WIDTH, low, color=colour, edgecolor=colour, linewidth=2, label=name)
    limits = np.array([[shown[f"{end}_p_mw{stage[0]}"] for stage in _STAGES] for end in ("max", "min")])
    places = np.broadcast_to([x + stage[2] for stage in _STAGES], limits.shape)[np.isfinite(limits)]
    if len(places):
        ends = places - _WIDTH / 2, places + _WIDTH / 2
        ax.hlines(limits[np.isfinite(limits)], *ends, style.INK, linewidth=1.4, zorder=3, label="Limit")
    ax.plot(x - _WIDTH / 2, shown["p_mw"], "o", color=style.INK, markersize=4, label="At the forecast")
    if (over := (shown["overload_mw"] > 0).to_numpy()).any():
        label = f"Over limit ({(table['overload_mw'] > 0).sum():,})"
        ax.plot(x[over], [0.98] * over.sum(), "X", color=style.RED, transform=ax.get_xaxis_transform(), label=label)
    style.name_ticks(ax, [describe(net, (TABLE, index)) for index in shown.index])
    style.thousands(ax)
    style.heading(ax, "Flowgates", columns=5)
    if len(shown) < len(table):
        style.footnote(ax, f"The {len(shown)} of {len(table):,} flowgates with the least room.")
    return ax


def gate_table(net: Net) -> pd.DataFrame:
    """`res_flowgate` of those in service, with their limits; the one with the least room first."""
    results = net.get("res_flowgate", pd.DataFrame(columns=COLUMNS)).dropna(subset="p_mw")
    given = flowgate_table(net).reindex(results.index)
    table = results.assign(**{column: numbers(given, column) for column in LIMITS})
    room = np.full(len(table), np.inf)
    for suffix, *_ in _STAGES:
        room = np.fmin(room, numbers(table, f"max_p_mw{suffix}") - numbers(table, f"highest_mw{suffix}"))
        room = np.fmin(room, numbers(table, f"lowest_mw{suffix}") - numbers(table, f"min_p_mw{suffix}"))
    return table.iloc[np.argsort(room, kind="stable")]
