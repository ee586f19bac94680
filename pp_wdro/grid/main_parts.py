"""Notes on outages after which the main part is not the one that an engineer would call the grid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import listing
from pp_wdro.grid.outages import Outage
from pp_wdro.grid.tables import Findings, Key
from pp_wdro.grid.units import Fleet
from pp_wdro.network.topology import Circuit


def note_lost_grids(
    outages: Sequence[Outage], circuit: Circuit, fleet: Fleet, fixed_load: Floats, findings: Findings
) -> None:
    """Name the unit that makes its part the main one, if most of the load lies in a part with units of its own.

    `fixed_load` is by node. A dispatched load counts with the most that it may draw.
    """
    is_load = fleet.dispatchable & np.array([name == "load" for name, _ in fleet.keys])
    most_drawn = np.nan_to_num(-fleet.units.p_min[is_load], posinf=0.0)
    load = fixed_load + np.bincount(fleet.nodes[is_load], most_drawn, circuit.node_count)
    island_load = np.bincount(circuit.island, load)
    supplies = fleet.dispatchable & (fleet.units.p_max > 0)
    unit_island = circuit.island[fleet.nodes]
    found: dict[tuple[int, bool], list[Key]] = {}
    for outage in outages:
        if not outage.damage.stranded:
            continue
        stranded = np.array(outage.damage.stranded)
        cut_off = np.array(outage.damage.cut_off)
        for island in outage.islands:
            stranded_load = load[stranded[circuit.island[stranded] == island]].sum()
            kept_load = island_load[island] - load[cut_off[circuit.island[cut_off] == island]].sum()
            if stranded_load <= kept_load + 1e-6:
                continue
            is_whole = supplies & (unit_island == island) & np.array([key not in outage.members for key in fleet.keys])
            kept = np.flatnonzero(is_whole & ~np.isin(fleet.nodes, cut_off))
            if len(kept) and np.isin(fleet.nodes[is_whole], stranded).any():
                largest = int(kept[fleet.units.p_max[kept].argmax()])
                found.setdefault((largest, outage.skipped is None), []).append(outage.key)

    for (unit, is_secured), keys in found.items():
        name, index = fleet.keys[unit]
        is_limited = np.isfinite(fleet.units.p_max[unit])
        why = "its part has the most capacity" if is_limited else "it has no limit to its power"
        causes = listing(f"{table} {label}" for table, label in keys)
        consequence = Message(
            f"{why}, so it is in the main part after the loss of {causes}, and most of the load counts as lost. "
            "To secure that load without it, ",
            "" if is_limited else "give it its real max_p_mw, or ",
            "list a group that holds it and the lost elements, in ",
            Setting("nminus1_cases"),
            *(() if is_secured else (", with ", Setting("islanding", "secure"))),
        )
        findings.assume(name, [index], consequence, warn=is_secured)
