"""A dispatch on one page."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from pp_wdro.errors import mw_text
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.tables import Net
from pp_wdro.plotting import style
from pp_wdro.plotting.branch_chart import loading
from pp_wdro.plotting.branch_table import branch_table
from pp_wdro.plotting.gate_chart import flowgates, gate_table
from pp_wdro.plotting.grid_map import grid
from pp_wdro.plotting.stack import dispatch
from pp_wdro.results.security import AC_DIVERGED, LOAD_LOST, LOAD_SHED, OVERLOADED, SECURED, WITH_POLICY
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS
from pp_wdro.validation.stored import require_current

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def overview(net: Net) -> Figure:
    """A figure with `dispatch`, `loading`, `grid` and any `flowgates`, headed by the cost, outages and method."""
    require_net(net)
    net = require_current(net)
    figure = style.pyplot().figure(figsize=(14, 8.4), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.08)
    figure.suptitle(textwrap.fill(_headline(net), 150), fontsize=12, **style.PLAIN)
    charts, side = figure.subfigures(1, 2, width_ratios=(1.1, 1))
    upper, lower = charts.subplots(2)
    dispatch(net, ax=upper)
    loading(net, ax=lower)
    if gate_table(net).empty:
        grid(net, ax=side.subplots())
    else:
        above, below = side.subfigures(2, height_ratios=(1.5, 1))
        grid(net, ax=above.subplots())
        flowgates(net, ax=below.subplots())
    return figure


def _headline(net: Net) -> str:
    summary, status = net.res_scdispatch.iloc[0], net.res_contingency["status"]
    parts = [f"{summary['cost']:,.0f} EUR/h", f"{(status == SECURED).sum():,} of {len(status):,} outages secured"]
    if cutting := (status == LOAD_LOST).sum():
        lost_mw = net.res_contingency.loc[status == LOAD_LOST, "lost_load_mw"].max()
        parts.append(f"{cutting:,} with up to {lost_mw:,.1f} MW of load lost")
    if dropping := (status == LOAD_SHED).sum():
        parts.append(f"{dropping:,} with armed load dropped")
    if acting := len(net.res_actions.drop_duplicates(["outage_element", "outage_index"])):
        parts.append(f"{acting:,} with actions")
    if overloaded := (status == OVERLOADED).sum():
        parts.append(f"{overloaded:,} overloaded")
    if diverged := (status == AC_DIVERGED).sum():
        parts.append(f"{diverged:,} with no AC solution")
    if skipped := (~status.isin(WITH_POLICY)).sum():
        parts.append(f"{skipped:,} skipped")
    if summary["sample_count"]:
        parts.append(f"{summary['method']} on {summary['sample_count']:,.0f} samples")
    if summary["method"] in METHODS_WITH_RADIUS:
        parts.append(f"ε = {100 * summary['epsilon']:g}%, θ = {summary['theta']:.3g} MW")
    if summary.get("shed_mw", 0.0) + summary.get("armed_mw", 0.0) > 0:
        parts.insert(0, f"{mw_text(summary['shed_mw'])} MW of load shed and {mw_text(summary['armed_mw'])} MW armed")
    if overloaded or branch_table(net)["over"].any() or gate_table(net)["overload_mw"].any():
        parts.insert(0, "NOT secure")
    return (f"{net.name}: " if net.get("name") else "") + ", ".join(parts)
