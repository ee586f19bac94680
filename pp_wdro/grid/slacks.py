"""Give each island exactly one slack. pandapower would split power between several by their angles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from pp_wdro.grid.tables import INJECTION_SIGN, Key, Net, controllable, flags, numbers


class Slacks(NamedTuple):
    of_island: dict[int, Key]
    gen_of_grid: dict[int, int]  # the added gen that stands for each further ext_grid
    # For each island whose slack is none in the user's net: all its gens, the slack first.
    stand_ins: dict[int, list[int]]


def keep_one_slack_each(scratch: Net, island_of_bus: pd.Series) -> Slacks:
    """The ext_grid with the lowest index; or else the largest gen with slack=True; or else the largest gen.

    `scratch.ext_grid` has a column p_mw, with the setpoints. `island_of_bus` is -1 for a dead bus.
    """
    grids = _in_operation(scratch, "ext_grid", island_of_bus)
    gens = _in_operation(scratch, "gen", island_of_bus)
    gens["was_slack"] = flags(scratch.gen, "slack", False)[gens["row"]]
    gens = gens.sort_values(["was_slack", "size"], ascending=False, kind="stable")
    scratch.gen["slack"] = False

    slacks = Slacks({}, {}, {})
    for island in np.unique(island_of_bus[island_of_bus >= 0]).tolist():
        own_grids = grids.index[grids["island"] == island].tolist()
        if own_grids:
            slacks.of_island[island] = "ext_grid", own_grids[0]
            for grid in own_grids[1:]:
                slacks.gen_of_grid[grid] = _replace_by_gen(scratch, grid)
            continue
        own_gens = gens.index[gens["island"] == island].tolist()
        if not own_gens:
            own_gens = [_add_gen_beside_largest_unit(scratch, island_of_bus, island)]
        scratch.gen.at[own_gens[0], "slack"] = True
        slacks.of_island[island] = "gen", own_gens[0]
        if not gens["was_slack"].get(own_gens[0], False):
            slacks.stand_ins[island] = own_gens
    return slacks


def _in_operation(scratch: Net, name: str, island_of_bus: pd.Series) -> pd.DataFrame:
    """In the order of the index, so that the order of the rows decides nothing."""
    table = scratch[name]
    island = island_of_bus.to_numpy()[island_of_bus.index.get_indexer(table["bus"])]
    columns = {"row": np.arange(len(table)), "island": island, "size": numbers(table, "max_p_mw", 0.0)}
    return pd.DataFrame(columns, table.index)[flags(table, "in_service", True) & (island >= 0)].sort_index()


def _replace_by_gen(scratch: Net, grid: int) -> int:
    row = scratch.ext_grid.loc[grid]
    scratch.ext_grid.at[grid, "in_service"] = False
    return int(pp.create_gen(scratch, row["bus"], row["p_mw"], vm_pu=row["vm_pu"]))


def _add_gen_beside_largest_unit(scratch: Net, island_of_bus: pd.Series, island: int) -> int:
    """Only sgens, storage and loads are left. The largest holds 1 pu, with the reactive power that it has to spare."""
    candidates = []
    for name in ("sgen", "storage", "load"):
        units = _in_operation(scratch, name, island_of_bus)
        units = units[units["island"] == island]
        is_dispatched = controllable(scratch, name)[units["row"]]
        for index, size, dispatched in zip(units.index, units["size"], is_dispatched, strict=True):
            candidates.append(((dispatched, size), name, index))
    _, name, index = max(candidates, key=lambda candidate: candidate[0])
    host = scratch[name].loc[[index]]
    spare = np.array([numbers(host, "min_q_mvar", -1e9)[0], numbers(host, "max_q_mvar", 1e9)[0]])
    spare -= numbers(host, "q_mvar")[0] * numbers(host, "scaling")[0]
    low, high = np.sort(INJECTION_SIGN[name] * spare)
    return int(pp.create_gen(scratch, host.at[index, "bus"], 0.0, min_q_mvar=low, max_q_mvar=high))
