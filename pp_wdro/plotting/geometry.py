"""Where a net's buses and branches lie on paper."""

from __future__ import annotations

import json
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.grid.tables import Key, Net, flags
from pp_wdro.plotting.bus_positions import is_usable, layout

_ENDS = {
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": ["hv_bus", "mv_bus", "lv_bus"],
    "impedance": ["from_bus", "to_bus"],
    "dcline": ["from_bus", "to_bus"],
    "switch": ["bus", "element"],
}


def geometry(net: Net) -> tuple[Floats, dict[Key, Floats]]:
    """A point for each bus, and a path for each branch and closed bus-bus switch. Geodata are used where they exist."""
    ends = _ends(net)
    known = _known_places(net)
    ties = [buses for key, buses in ends.items() if key[0] == "switch"]
    edges = [pair for key, buses in ends.items() if key[0] != "switch" for pair in combinations(buses, 2)]
    places = layout(known, *(np.array(pairs, dtype=int).reshape(-1, 2) for pairs in (edges, ties)))

    paths = {key: places[buses] for key, buses in ends.items()}
    paths = {key: path for key, path in paths.items() if key[0] != "switch" or (path[0] != path[1]).any()}
    for key in (key for key in paths if key[0] == "trafo3w"):
        hv, mv, lv = paths[key]
        star = (hv + mv + lv) / 3
        paths[key] = np.array([hv, star, mv, star, lv])
    # A line's own route makes sense only if its buses stayed where the geodata put them.
    kept = (places == known).all(axis=1)
    for index, geo in net.line.get("geo", pd.Series()).dropna().items():
        if ("line", index) in ends and kept[ends["line", index]].all() and len(route := _coordinates(geo)) > 1:
            paths["line", index] = route
    return places, paths


def has_geodata(net: Net) -> bool:
    """Whether `geometry` keeps the net's own places, and does not lay it out afresh."""
    return is_usable(_known_places(net))


def _known_places(net: Net) -> Floats:
    known = np.full((len(net.bus), 2), np.nan)
    for row, geo in enumerate(net.bus.get("geo", ())):
        if len(point := _coordinates(geo)) == 1:
            known[row] = point[0]
    return known


def midpoint(key: Key, path: Floats) -> Floats:
    """Halfway along a path, or a three-winding transformer's star point."""
    if key[0] == "trafo3w":
        return path[1]
    travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    return np.array([np.interp(travelled[-1] / 2, travelled, coordinate) for coordinate in path.T])


def _ends(net: Net) -> dict[Key, list[int]]:
    """The rows of `net.bus` that each connection joins."""
    ends: dict[Key, list[int]] = {}
    for name, columns in _ENDS.items():
        if (table := net[name]).empty:
            continue
        if name == "switch":
            table = table[(table["et"] == "b").to_numpy() & flags(table, "closed", False)]
        rows = np.column_stack([net.bus.index.get_indexer(table[column]) for column in columns]).tolist()
        ends |= {(name, index): buses for index, buses in zip(table.index, rows, strict=True) if min(buses) >= 0}
    return ends


def _coordinates(geo: Any) -> Floats:
    """The points of a GeoJSON Point or LineString; none if it is missing or unreadable."""
    try:
        shape = json.loads(geo) if isinstance(geo, str) else geo
        points = np.atleast_2d(np.array(shape["coordinates"], dtype=float))[:, :2]
    except (TypeError, ValueError, KeyError, IndexError):
        return np.zeros((0, 2))
    return points if points.shape[1:] == (2,) and np.isfinite(points).all() else np.zeros((0, 2))
