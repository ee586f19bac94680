"""Phase shifts that add up to a whole turn round a loop, such as 330° beside −30°.

They drive no flow, but the DC model is linear in the angle and takes them for 360°.
"""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.grid.tables import Net, flags, numbers
from pp_wdro.grid.taps import Changer, changers

# Each winding is a branch, with the column of its fixed shift. A trafo3w's run from its star point to its buses.
_WINDINGS = (
    ("trafo", "lv", "shift_degree"),
    ("trafo3w", "hv", None),
    ("trafo3w", "mv", "shift_mv_degree"),
    ("trafo3w", "lv", "shift_lv_degree"),
)


def remove_full_turns(scratch: Net) -> None:
    """Change fixed shifts by whole turns until no loop adds up to more than half of one."""
    taps = list(changers(scratch))
    shifts = [_shift(scratch, taps, *winding) for winding in _WINDINGS]
    if sum(np.abs(shift).sum() for shift in shifts) < 180:
        return
    area = _areas(scratch)
    stars = len(area) + np.arange(len(scratch.trafo3w))
    graph = nx.MultiGraph()
    for number, ((name, side, _), shift) in enumerate(zip(_WINDINGS, shifts, strict=True)):
        table = scratch[name]
        starts = area[_bus_rows(scratch, table, "hv_bus")] if name == "trafo" else stars
        ends = area[_bus_rows(scratch, table, f"{side}_bus")]
        for row in np.flatnonzero(_closed(scratch, name, side)):
            graph.add_edge(starts[row], ends[row], (number, row), start=starts[row], shift=shift[row])

    turns = [np.zeros(len(shift)) for shift in shifts]
    lag = _lags(graph)
    for one, other, (number, row), edge in graph.edges(keys=True, data=True):
        start, end = (one, other) if edge["start"] == one else (other, one)
        turns[number][row] = round((edge["shift"] - lag[end] + lag[start]) / 360)
    # The hv winding has no column of its own, so its turns go to the other two.
    turns[2:] = [each - turns[1] for each in turns[2:]]
    for (name, _, column), each in zip(_WINDINGS, turns, strict=True):
        if column and each.any():
            scratch[name][column] = numbers(scratch[name], column) - 360 * each


def _shift(scratch: Net, taps: list[Changer], name: str, side: str, column: str | None) -> Floats:
    """The degrees by which a winding's end lags its start, as pandapower will add them up."""
    shift = numbers(scratch[name], column, 0.0) if column else np.zeros(len(scratch[name]))
    for changer in taps:
        if changer.name == name == "trafo":
            shift += changer.angle("hv") - changer.angle("lv")
        elif changer.name == name and changer.prefix == "tap":
            shift -= changer.angle(side)
    return shift


def _lags(graph: nx.MultiGraph) -> dict[int, float]:
    """How far each node lags the first of its island, along a spanning tree."""
    lag: dict[int, float] = {}
    for root in graph:
        if root not in lag:
            lag[root] = 0.0
            for known, new in nx.bfs_edges(graph, root):
                edge = next(iter(graph[known][new].values()))
                lag[new] = lag[known] + (edge["shift"] if edge["start"] == known else -edge["shift"])
    return lag


def _areas(scratch: Net) -> Ints:
    """For each bus, a number that it shares with all that it reaches without a transformer."""
    switch = scratch.switch
    couplers = switch[(switch["et"] == "b").to_numpy() & flags(switch, "closed", True)]
    links = [(scratch[name][_closed(scratch, name)], "from_bus", "to_bus") for name in ("line", "impedance")]
    links.append((couplers, "bus", "element"))
    starts, ends = (np.concatenate([_bus_rows(scratch, link[0], link[end]) for link in links]) for end in (1, 2))
    alive = flags(scratch.bus, "in_service", True)
    kept = alive[starts] & alive[ends]
    joined = coo_array((np.ones(kept.sum()), (starts[kept], ends[kept])), shape=(len(alive), len(alive)))
    return connected_components(joined, directed=False)[1]


def _bus_rows(scratch: Net, table: pd.DataFrame, column: str) -> Ints:
    return scratch.bus.index.get_indexer(numbers(table, column).astype(int))


def _closed(scratch: Net, name: str, side: str = "") -> Bools:
    """The rows that are in service with no open switch; of a trafo3w, none on this side."""
    table, switch = scratch[name], scratch.switch
    kind = {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(name)
    opened = switch[(switch["et"] == kind).to_numpy() & ~flags(switch, "closed", True)]
    rows = table.index.get_indexer(numbers(opened, "element").astype(int))
    if name == "trafo3w":
        rows = rows[numbers(table, f"{side}_bus")[rows] == numbers(opened, "bus")]
    return flags(table, "in_service", True) & ~np.isin(np.arange(len(table)), rows)
