"""The power that each bus draws, with the ends of DC links, which pandapower's `res_bus` leaves out."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.grid.tables import INJECTION_SIGN, Net, numbers

_DRAWING_TABLES = ("ward", "xward", "motor", "shunt", "svc", "ssc")
# Each place where an element meets a bus: (table, bus column, p column, q column, +1 if those count as drawn).
_TERMINALS = (
    *((name, "bus", "p_mw", "q_mvar", -sign) for name, sign in INJECTION_SIGN.items()),
    *((name, "bus", "p_mw", "q_mvar", 1.0) for name in _DRAWING_TABLES),
    *(("dcline", f"{end}_bus", f"p_{end}_mw", f"q_{end}_mvar", 1.0) for end in ("from", "to")),
)


def with_link_ends(solved: Net) -> pd.DataFrame:
    """`res_bus` of a net that has had a power flow.

    Buses with a link are summed afresh and not corrected, so that a pandapower which counts links does no harm.
    """
    buses = solved.res_bus
    if not len(solved.dcline):
        return buses
    drawn = {"p_mw": np.zeros(len(buses)), "q_mvar": np.zeros(len(buses))}
    for name, bus_column, p_column, q_column, sign in _TERMINALS:
        if not len(solved[name]):
            continue
        results = solved[f"res_{name}"].reindex(solved[name].index)
        rows = buses.index.get_indexer(solved[name][bus_column])
        np.add.at(drawn["p_mw"], rows, sign * numbers(results, p_column, 0.0))
        np.add.at(drawn["q_mvar"], rows, sign * numbers(results, q_column, 0.0))
    has_link = buses.index.isin(solved.dcline[["from_bus", "to_bus"]].to_numpy().ravel())
    return buses.assign(**{name: buses[name].mask(has_link & buses[name].notna(), drawn[name]) for name in drawn})
