"""Flowgates on a plain net, summed from pandapower's result tables as an engineer would sum them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.grid.flowgate_table import GateRow
from pp_wdro.grid.tables import Net, numbers

# A member is measured at the first.
_ENDS = {
    **dict.fromkeys(("line", "impedance", "dcline"), ("from", "to")),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}


def gate_flow(solved: Net, gate: GateRow) -> float:
    """In MW, on a net that has had a power flow."""
    if gate.buses:
        return _export(solved, gate.buses)
    flows = [solved[f"res_{table}"].at[label, f"p_{_ENDS[table][0]}_mw"] for table, label, _ in gate.members]
    return float(np.nan_to_num(flows) @ [member.weight for member in gate.members])


def _export(solved: Net, buses: list[int]) -> float:
    """What they send into every element that also has a bus elsewhere."""
    ends = {name: solved[name][[f"{end}_bus" for end in own]].set_axis(own, axis=1) for name, own in _ENDS.items()}
    # Only a switch with an impedance can lie on the border, and that has a flow.
    switches = solved.switch[solved.switch["et"] == "b"]
    ends["switch"] = pd.DataFrame({"from": switches["bus"], "to": switches["element"]})
    export = 0.0
    for name, table in ends.items():
        is_inside = table.isin(buses)
        crosses = ~is_inside.all(axis=1)
        for end in table:
            results = solved[f"res_{name}"].reindex(table.index[crosses & is_inside[end]])
            export += numbers(results, f"p_{end}_mw", 0.0).sum()
    return float(export)
