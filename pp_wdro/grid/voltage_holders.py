"""Islands in which a commitment has switched off everything that holds a voltage."""

from __future__ import annotations

import pandas as pd

from pp_wdro.errors import listing
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import Net


def voltage_note(net: Net, model: GridModel) -> str | None:
    gens = _last_gens_off(net, model)
    if not gens:
        return None
    return f"gen {listing(gens)}: all are off, so nothing holds their island's voltage. Set committable=False for one"


def _last_gens_off(net: Net, model: GridModel) -> list[int]:
    """The gens of each island that has no ext_grid, and no gen that runs."""
    off = [index for name, index in model.off if name == "gen"]
    if not off:
        return []
    islands = {}
    for name in ("ext_grid", "gen"):
        table = net[name][model.network.energised(net[name])]
        islands[name] = pd.Series(model.circuit.island[model.network.nodes(table["bus"])], table.index)
    gens = islands["gen"]
    held = {*islands["ext_grid"], *gens.drop(off)}
    return gens.index[~gens.isin(held)].tolist()
