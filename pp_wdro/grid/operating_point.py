"""A copy of the net that stands at given outputs, ready for a power flow."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from pp_wdro.grid.model import GridModel
from pp_wdro.grid.power_flow import scratch_copy
from pp_wdro.grid.tables import Key, Net, flags, numbers


def net_at(net: Net, model: GridModel, outputs: pd.Series, lost: Key | None = None) -> Net:
    """`outputs` is p_mw by (element, index), and `lost` is an element that has failed.

    pandapower would split power between several slacks by their angles. So each island keeps one, and a further
    ext_grid becomes an added gen. An island that has lost its slack gets another.
    """
    scratch = scratch_copy(net)
    element, index = (outputs.index.get_level_values(level).to_numpy() for level in (0, 1))
    for name in set(element) - {"ext_grid"}:
        table, own = scratch[name], element == name
        p_mw, scaling, rows = numbers(table, "p_mw"), numbers(table, "scaling"), table.index.get_indexer(index[own])
        if "q_mvar" in table:
            q_mvar = numbers(table, "q_mvar")
            q_mvar[rows] *= scaling[rows]
            table["q_mvar"] = q_mvar
        p_mw[rows], scaling[rows] = outputs.to_numpy()[own], 1.0
        table["p_mw"], table["scaling"] = p_mw, scaling
    if lost is not None:
        table = scratch[lost[0]]
        if "parallel" in table and table.at[lost[1], "parallel"] > 1:
            table.at[lost[1], "parallel"] -= 1
        else:
            table.at[lost[1], "in_service"] = False
    _keep_one_slack_each(scratch, model, outputs)
    return scratch


def _keep_one_slack_each(scratch: Net, model: GridModel, outputs: pd.Series) -> None:
    def islands_of(table: pd.DataFrame) -> np.ndarray:
        island = model.factors.island_of_node[model.network.nodes(table["bus"])]
        return np.where(model.network.energised(table), island, -1)

    grid_island, gen_island = islands_of(scratch.ext_grid), islands_of(scratch.gen)
    was_slack = flags(scratch.gen, "slack", False)
    is_slack, surplus, orphans = np.zeros(len(gen_island), dtype=bool), [], []
    for island in range(len(model.zones)):
        grids, gens = np.flatnonzero(grid_island == island), np.flatnonzero(gen_island == island)
        surplus += grids[1:].tolist()
        if not len(grids) and len(gens):
            size = np.nan_to_num(numbers(scratch.gen, "max_p_mw")[gens])
            is_slack[gens[np.lexsort((size, was_slack[gens]))[-1]]] = True
        elif not len(grids):
            orphans.append(model.zones[island])
    scratch.gen["slack"] = is_slack
    if surplus:
        grids = scratch.ext_grid.iloc[surplus]
        p_mw = [outputs.get(("ext_grid", index), 0.0) for index in grids.index]
        pp.create_gens(scratch, grids["bus"].to_numpy(), p_mw, vm_pu=numbers(grids, "vm_pu", 1.0))
        scratch.ext_grid.loc[grids.index, "in_service"] = False
    for orphan in orphans:
        # Only sgens, storage and loads are left. The added slack stands beside the largest, and takes the losses.
        units = orphan.problem.units
        by_range = [orphan.unit_keys[unit] for unit in np.argsort(units.p_min - units.p_max, kind="stable")]
        name, index = next(key for key in by_range if scratch[key[0]].at[key[1], "in_service"])
        pp.create_gen(scratch, scratch[name].at[index, "bus"], 0.0, slack=True)
