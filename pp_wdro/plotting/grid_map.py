"""The grid, coloured by worst loading."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.grid.element_lists import group_members
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Findings, Key, Net, flags, numbers
from pp_wdro.plotting import style
from pp_wdro.plotting.branch_table import branch_table
from pp_wdro.plotting.geometry import geometry, midpoint
from pp_wdro.results.security import LOAD_LOST, LOAD_SHED
from pp_wdro.validation.stored import keys_of, require_current

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 40


def grid(net: Net, *, ax: Axes | None = None) -> Axes:
    """Lines, transformers and impedances, coloured by their worst N-1 loading, as pandapower collections.

    Buses with no geodata get a computed place. The net is not changed.
    """
    table = branch_table(net)[::-1]  # Later ones lie on top, so a parallel circuit cannot hide the worse one.
    net = require_current(net)
    ax = style.axes(ax, (8.0, 7.0))
    from matplotlib import colormaps, colors
    from pandapower.plotting import create_bus_collection, draw_collections

    places, paths = geometry(net)
    sketch = _sketch(net, places, paths)
    scale = float(np.clip(10 / np.sqrt(len(places)), 0.3, 1.4))
    rated = list(table.index)
    switches = [key for key in paths if key[0] == "switch"]
    running = net.dcline.index[flags(net.dcline, "in_service", True)]
    links = [key for key in paths if key[0] == "dcline" and key[1] in running]
    others = sorted(set(paths) - {*rated, *switches, *links})
    # The palest end of viridis would vanish on white.
    palette = colors.ListedColormap(colormaps["viridis_r"](np.linspace(0.04, 1, 256)))
    top = max([100.0, *np.minimum(table["worst"], table[["normal", "emergency"]].max(axis=1))])
    worst = table["worst"].to_numpy()
    widths = scale * (1.2 + 2.8 * np.minimum(worst / top, 1) ** 2)
    coloured = _lines(sketch, rated, z=worst, cmap=palette, norm=colors.Normalize(0, top), linewidths=widths, zorder=2)
    radius = _bus_radius(places, paths, scale)
    collections = [
        _lines(sketch, switches, color=style.GREY, linewidths=scale, zorder=1, label="Closed switch"),
        _lines(sketch, others, color=style.GREY, linewidths=scale, linestyles=":", zorder=1, label="Unrated or off"),
        _lines(sketch, links, color=style.PURPLE, linewidths=1.5 * scale, linestyles="--", zorder=1, label="DC link"),
        coloured,
        create_bus_collection(sketch, size=radius, color=style.INK, linewidth=0, zorder=3),
    ]
    drawn = [collection for collection in collections if collection is not None]
    draw_collections(drawn, ax=ax, plot_colorbars=False, copy_collections=False, draw=False)
    ax.margins(0.04)
    if coloured is not None:
        extend = "max" if worst.max() > top + 1e-3 else "neither"
        ax.figure.colorbar(coloured, ax=ax, shrink=0.7, aspect=30, pad=0.02, extend=extend).set_label(
            "Worst N-1 loading (% of rating)"
        )

    def middles(keys: Any) -> list[Floats]:
        return [midpoint(key, paths[key]) for key in keys]

    plants = [net[name].at[index, "bus"] for name, index in keys_of(net.res_uncertainty)]
    transformers = middles(key for key in paths if key[0].startswith("trafo"))
    size = 45 * max(scale, 0.6)
    _mark(ax, transformers, "Transformer", "s", "white", 14 * scale**2)
    _mark(ax, places[net.bus.index.get_indexer(plants)], "Uncertain injection", "^", style.SKY, size * 1.3)
    _mark(ax, middles(table.index[table["at_limit"]]), "At limit", "o", style.ORANGE, size * 0.8)
    _mark(ax, middles(table.index[table["over"]]), "Over limit", "X", style.RED, size * 1.6)
    _mark(ax, middles(keys_of(net.res_controls)), "Control", "D", style.GREEN, size * 0.6)
    for status, effect, colour in (
        (LOAD_LOST, "cuts off load", style.PURPLE),
        (LOAD_SHED, "drops armed load", "white"),
    ):
        failing = _parts(net, keys_of(net.res_contingency[net.res_contingency["status"] == status]))
        buses = [key[1] if key[0] == "bus" else net[key[0]].at[key[1], "bus"] for key in failing if key not in paths]
        points = [*middles(key for key in failing if key in paths), *places[net.bus.index.get_indexer(buses)]]
        _mark(ax, points, f"Its outage {effect}", "v", colour, size)
    for column, label, colour, share in (
        ("armed_mw", "Armed load", style.ORANGE, 2),
        ("shed_mw", "Shed load", style.RED, 1),
    ):
        loads = net.load.loc[net.res_load.index[numbers(net.res_load, column, 0.0) > 0]]
        _mark(ax, places[net.bus.index.get_indexer(loads["bus"])], label, "P", colour, share * size)
    if len(places) <= _MOST_NAMES:
        _name_buses(ax, net, places)
    style.heading(ax, "The grid at its worst N-1 loading")
    return ax


def _parts(net: Net, outages: list[Key]) -> list[Key]:
    """The elements that fail, with each group's members in its place."""
    return [
        part for key in outages for part in (group_members(net, key[1], Findings()) if key[0] == "group" else [key])
    ]


def _bus_radius(places: Floats, paths: dict[Key, Floats], scale: float) -> float:
    """Small enough to leave a typical branch in view."""
    lengths = [length for path in paths.values() if (length := np.linalg.norm(path[-1] - path[0]))]
    radius = 0.007 * scale**1.3 * (np.ptp(places, axis=0).max() or 1.0)
    return float(min(radius, 0.1 * np.median(lengths)) if lengths else radius)


def _sketch(net: Net, places: Floats, paths: dict[Key, Floats]) -> Net:
    """A stand-in net in which every connection is a line, so that one collection and one colour scale cover all."""
    sketch = shallow_copy(net)
    points = [json.dumps({"coordinates": place, "type": "Point"}) for place in places.tolist()]
    routes = [json.dumps({"coordinates": path.tolist(), "type": "LineString"}) for path in paths.values()]
    sketch["bus"] = pd.DataFrame({"geo": points}, net.bus.index)
    sketch["line"] = pd.DataFrame({"geo": routes, "key": list(paths)})
    return sketch


def _lines(sketch: Net, keys: list[Key], **look: Any) -> Any:
    """The collection's `info` holds the (element, index) of each path."""
    from pandapower.plotting import create_line_collection

    if not keys:
        return None
    row_of = {key: row for row, key in enumerate(sketch.line["key"])}
    rows = [row_of[key] for key in keys]
    return create_line_collection(sketch, rows, infofunc=sketch.line["key"].get, capstyle="round", **look)


def _mark(ax: Axes, points: Any, label: str, marker: str, colour: str, size: float) -> None:
    if len(points):
        x, y = np.transpose(points)
        ax.scatter(x, y, size, colour, marker=marker, edgecolors=style.INK, linewidths=0.6, zorder=4, label=label)


def _name_buses(ax: Axes, net: Net, places: Floats) -> None:
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=2, foreground="white")]
    names = net.bus.get("name", pd.Series(None, net.bus.index))
    for row in np.unique(places, axis=0, return_index=True)[1]:
        name = names.iloc[row]
        text = str(names.index[row]) if pd.isna(name) or name == "" else str(name)
        # Long names would cover the grid.
        text = text if len(text) <= 12 else str(names.index[row])
        look = {"fontsize": 8, "path_effects": halo, "zorder": 5, **style.PLAIN}
        ax.annotate(text, tuple(places[row]), (5, 4), textcoords="offset points", **look)
