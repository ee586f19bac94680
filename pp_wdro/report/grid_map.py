"""Where each element that the page names lies on its map."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.grid.element_lists import group_members
from pp_wdro.grid.flowgate_table import TABLE as FLOWGATE
from pp_wdro.grid.flowgate_table import read_gate_rows
from pp_wdro.grid.tables import Findings, Key, Net
from pp_wdro.plotting.geometry import geometry, has_geodata, midpoint
from pp_wdro.report.packing import Json, Packer, bus_names

# Places are whole numbers up to this, which keeps them short and is finer than any screen.
_SPAN = 100_000
_MOST_ROUTE_POINTS = 12


def map_data(packer: Packer, net: Net) -> Json:
    """Call it last, since it places the elements that `packer` has named so far."""
    places, paths = geometry(net)
    is_given = has_geodata(net)
    stretch = _stretch(places) if is_given else np.ones(2)
    low = places.min(axis=0)
    scale = stretch * _SPAN / ((np.ptp(places, axis=0) * stretch).max() or 1.0)

    def flat(points: Floats) -> list[int]:
        return np.rint((points - low) * scale).astype(int).ravel().tolist()

    parts = {own: [packer.id_of(part) for part in parts] for own, parts in _parts(packer, net).items()}
    branches = [[packer.id_of(key), flat(_thinned(path)), flat(midpoint(key, path))] for key, path in paths.items()]
    return {
        "hasGeodata": is_given,
        "buses": flat(places),
        "busNames": bus_names(net).tolist(),
        "branches": branches,
        "links": [packer.id_of(key) for key in paths if key[0] == "dcline"],
        "switches": [packer.id_of(key) for key in paths if key[0] == "switch"],
        "busOf": {own: row for key, own in packer.ids.items() if (row := _bus_row(net, key)) is not None},
        "parts": parts,
    }


def _stretch(places: Floats) -> Floats:
    """Away from the equator a degree of longitude is shorter than one of latitude. Sketches start near 0."""
    longitude, latitude = np.abs(places).T
    are_degrees = longitude.max() <= 180 and latitude.min() > 20 and latitude.max() < 80
    return np.array([np.cos(np.radians(latitude.mean())) if are_degrees else 1.0, 1.0])


def _thinned(path: Floats) -> Floats:
    if len(path) <= _MOST_ROUTE_POINTS:
        return path
    return path[np.linspace(0, len(path) - 1, _MOST_ROUTE_POINTS).round().astype(int)]


def _parts(packer: Packer, net: Net) -> dict[int, list[Key]]:
    """The members of each group and flowgate."""
    parts = {own: list(group_members(net, key[1], Findings())) for key, own in packer.ids.items() if key[0] == "group"}
    for gate in read_gate_rows(net, Findings()):
        members = [(member.table, member.label) for member in gate.members]
        parts[packer.id_of((FLOWGATE, gate.label))] = members + [("bus", bus) for bus in gate.buses]
    return parts


def _bus_row(net: Net, key: Key) -> int | None:
    name, index = key
    if name == "bus":
        return int(net.bus.index.get_loc(index))
    if name != "switch" and "bus" in net.get(name, ()):
        return int(net.bus.index.get_loc(net[name].at[index, "bus"]))
    return None
