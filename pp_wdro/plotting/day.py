"""A plan on one page, step by step."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.errors import InputError
from pp_wdro.grid.tables import Net, describe, numbers
from pp_wdro.planning.result import PlanResult
from pp_wdro.planning.summary import verdict
from pp_wdro.plotting import style
from pp_wdro.plotting.day_layers import commitment, generation_layers
from pp_wdro.plotting.stack import LAYERS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COMMITTED = 30
_MOST_TICKS = 12


def plan(day: PlanResult) -> Figure:
    """A figure of a plan over time: generation, prices and the worst loading.

    Reserves, stored energy and the commitment get a panel where the plan has them. Each step is as wide as it is long.
    """
    if not isinstance(day, PlanResult):
        raise InputError(f"expected the result of plan or read_plan, got {type(day).__name__}")
    net = day.net(day.steps.index[0] if pd.api.types.is_integer_dtype(day.steps.index) else 0)
    panels = [(_generation, 3.0)]
    if (day.steps[[*LAYERS, "armed_mw"]] > VIOLATION_MW).any(axis=None):
        panels.append((_reserves, 1.6))
    if "units_on" in day.steps:
        panels.append((_commitment, 0.8 + 0.13 * min(commitment(day).shape[1], _MOST_COMMITTED)))
    if day.steps["stored_mwh"].any():
        panels.append((_energy, 1.3))
    panels += [(_prices, 1.3), (_loading, 1.3)]
    heights = [height for _, height in panels]
    figure, axes = style.pyplot().subplots(
        len(panels), sharex=True, figsize=(11, 1 + 1.25 * sum(heights)), height_ratios=heights, layout="constrained"
    )
    edges = np.append(0.0, day.steps["hours"].cumsum())
    for (draw, _), ax in zip(panels, axes, strict=True):
        draw(style.axes(ax), day, net, edges)
    _time_axis(axes[-1], day.steps.index, edges)
    figure.suptitle(f"{verdict(day.steps)} It costs {day.cost:,.0f} EUR.", fontsize=11, wrap=True, **style.PLAIN)
    figure.align_ylabels(axes)
    return figure


def _stack(ax: Axes, edges: Floats, layers: list[tuple[str, Floats, dict]]) -> None:
    """What is above 0 is stacked upwards, and what is below it downwards."""
    top, bottom = np.zeros((2, len(edges) - 1))
    for label, values, look in layers:
        if not (np.abs(values) > VIOLATION_MW).any():
            continue
        base = np.where(values >= 0, top, bottom)
        ax.stairs(base + values, edges, baseline=base, fill=True, linewidth=0, label=label, **look)
        top = top + np.maximum(values, 0.0)
        bottom = bottom + np.minimum(values, 0.0)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set_ylabel("MW")
    style.thousands(ax)


def _generation(ax: Axes, day: PlanResult, net: Net, edges: Floats) -> None:
    layers = [(style.short(name), mw, {"color": colour}) for name, mw, colour in generation_layers(day, net)]
    _stack(ax, edges, layers)
    ax.stairs(day.steps["demand_mw"], edges, baseline=None, color=style.INK, linewidth=1.6, label="Demand")
    style.heading(ax, "Generation", columns=5)


def _reserves(ax: Axes, day: PlanResult, net: Net, edges: Floats) -> None:
    steps = day.steps
    _stack(ax, edges, [(name, sign * steps[column].to_numpy(), look) for column, (name, sign, look) in LAYERS.items()])
    if (steps["armed_mw"] > VIOLATION_MW).any():
        ax.stairs(steps["armed_mw"], edges, baseline=None, color=style.RED, linewidth=1.6, label="Load armed")
    style.heading(ax, "Reserves", columns=5)


def _commitment(ax: Axes, day: PlanResult, net: Net, edges: Floats) -> None:
    on = commitment(day)
    shown = on.iloc[:, :_MOST_COMMITTED]
    rows = np.arange(shown.shape[1] + 1) - 0.5
    look = {"cmap": "Blues", "vmin": 0, "vmax": 1.4, "edgecolors": "white", "linewidth": 0.5 * (len(on) <= 100)}
    ax.pcolormesh(edges, rows, shown.to_numpy().T, **look)
    ax.set_yticks(rows[:-1] + 0.5, [style.short(describe(net, key)) for key in shown], fontsize=7.5, **style.PLAIN)
    ax.invert_yaxis()
    ax.grid(False)
    some = f"; {shown.shape[1]} of {on.shape[1]:,} units, first those that switch" if on.shape != shown.shape else ""
    style.heading(ax, f"Commitment: dark is on, with {int(day.steps['starts'].sum()):,} start(s){some}")


def _energy(ax: Axes, day: PlanResult, net: Net, edges: Floats) -> None:
    capacity = numbers(net.storage, "max_e_mwh")
    is_known = day.output["res_storage.e_mwh"].iloc[0].reindex(net.storage.index).notna().to_numpy()
    at_first = np.nansum((capacity * numbers(net.storage, "soc_percent") / 100)[is_known])
    ax.plot(edges, np.append(at_first, day.steps["stored_mwh"]), color=style.ORANGE, linewidth=2, label="All stores")
    ax.axhline(np.nansum(capacity[is_known]), color=style.GREY, linestyle="--", linewidth=1, label="Capacity")
    ax.set_ylim(bottom=0)
    ax.set_ylabel("MWh")
    style.thousands(ax)
    style.heading(ax, "Stored energy")


def _prices(ax: Axes, day: PlanResult, net: Net, edges: Floats) -> None:
    prices = day.output["res_bus.lam_p"]
    band = {"fill": True, "color": style.SKY, "alpha": 0.4, "linewidth": 0}
    ax.stairs(
        prices.max(axis=1), edges, baseline=prices.min(axis=1), label="From the cheapest bus to the dearest", **band
    )
    mean = day.steps["price_eur_per_mwh"]
    ax.stairs(mean, edges, baseline=None, color=style.BLUE, linewidth=1.6, label="Mean, weighted by load")
    ax.use_sticky_edges = False
    ax.set_ylabel("EUR/MWh")
    style.thousands(ax)
    style.heading(ax, "Prices")


def _loading(ax: Axes, day: PlanResult, net: Net, edges: Floats) -> None:
    worst = day.steps["worst_loading_percent"].to_numpy()
    ax.stairs(worst, edges, baseline=None, color=style.BLUE, linewidth=1.6, label="Over all outages and errors covered")
    ax.axhline(100, color=style.GREY, linestyle="--", linewidth=1, zorder=0.9, label="Rating")
    if (is_overloaded := day.steps["overload_mw"].to_numpy() > 0).any():
        middles = (edges[:-1] + edges[1:]) / 2
        ax.plot(middles[is_overloaded], worst[is_overloaded], "X", color=style.RED, label="Overloaded")
    ax.set_ylim(np.nanmin([*worst, 100]) - 10, np.nanmax([*worst, 100]) + 10)
    ax.set_ylabel("% of rating")
    style.heading(ax, "Worst branch loading")


def _time_axis(ax: Axes, index: pd.Index, edges: Floats) -> None:
    """The axis counts the hours that pass, so it stays even when the clocks change."""
    ticks = np.arange(0, len(index), -(-len(index) // _MOST_TICKS))
    labels = [style.short(str(label)) for label in index[ticks]]
    if isinstance(index, pd.TimedeltaIndex):
        labels = list((pd.Timestamp(0) + index[ticks]).strftime("%H:%M"))
    if isinstance(index, pd.DatetimeIndex):
        is_new_day = ~index[ticks].normalize().duplicated()
        stamps = index[ticks]
        labels = list(np.where(is_new_day, stamps.strftime("%H:%M\n%Y-%m-%d"), stamps.strftime("%H:%M")))
    ax.set_xticks(edges[ticks], labels, **style.PLAIN)
    ax.set_xlim(edges[0], edges[-1])
    zone = getattr(index, "tz", None)
    ax.set_xlabel("Start of the step" + ("" if zone is None else f" ({zone})"), **style.PLAIN)
