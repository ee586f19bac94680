"""What a chart of a plan shows of its units, in a figure or in a report."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.grid.commitment import SWITCHED_TABLES
from pp_wdro.grid.tables import Net, describe
from pp_wdro.planning.result import PlanResult
from pp_wdro.planning.step_table import GENERATING_TABLES
from pp_wdro.plotting import style

_MOST_NAMED = 8
_MOST_UNGROUPED = 20
# Dark and light in turn, so that neighbours differ also in grey.
_UNIT_COLOURS = ("#08306B", "#6BAED6", "#54278F", "#BCBDDC", "#8C510A", "#DFC27D", "#01665E", "#80CDC1")


def generation_layers(day: PlanResult, net: Net) -> list[tuple[str, Floats, str]]:
    """The name, the MW by step and the colour of each layer, from the bottom up."""
    steps, units = day.steps, _named_or_grouped(net, _units(day, "p_mw"))
    largest = units.abs().sum().nlargest(_MOST_NAMED).index
    # The steadiest lie lowest, or they would seem to move with those below them.
    named = (units[largest].std(ddof=0) / units[largest].abs().mean()).sort_values(kind="stable").index
    rest = units.drop(columns=named)
    return [
        *((name, units[name].to_numpy(), colour) for name, colour in zip(named, _UNIT_COLOURS, strict=False)),
        (f"{rest.shape[1]:,} more", rest.sum(axis=1).to_numpy(), style.PALE),
        ("Uncertain plants", steps["uncertain_mw"].to_numpy(), "#A1D99B"),
        ("Storage; below 0 it charges", steps["storage_mw"].to_numpy(), style.ORANGE),
        ("Load shed", steps["shed_mw"].to_numpy(), style.RED),
    ]


def commitment(day: PlanResult) -> pd.DataFrame:
    """Steps by (table, index), with 1 for on. Units that switch come first, then those that run the longest."""
    on = _units(day, "on")
    return on.iloc[:, np.lexsort((-on.sum(), on.nunique() == 1))]


def _units(day: PlanResult, column: str) -> pd.DataFrame:
    """Steps by (table, index), for the generators that are not uncertain."""
    tables = SWITCHED_TABLES if column == "on" else GENERATING_TABLES
    parts = {name: day.output[f"res_{name}.{column}"] for name in tables if f"res_{name}.{column}" in day.output}
    if not parts:
        return pd.DataFrame(index=day.steps.index)
    values = pd.concat(parts, axis=1).astype(float).fillna(0.0)
    plants = day.output["res_uncertainty.p_mw"].columns if "res_uncertainty.p_mw" in day.output else []
    return values.loc[:, ~values.columns.isin(plants)]


def _named_or_grouped(net: Net, units: pd.DataFrame) -> pd.DataFrame:
    """A column for each unit. In a large fleet no unit would show, so there is one for each table and `type`."""
    if units.shape[1] <= _MOST_UNGROUPED:
        return units.set_axis([describe(net, key) for key in units], axis=1)
    groups = []
    for name, index in units:
        kind = net[name].at[index, "type"] if "type" in net[name] else None
        # pandapower gives every sgen the type "wye", which is its winding.
        groups.append(f"{name}: {kind}" if isinstance(kind, str) and kind not in ("", "wye") else name)
    return units.T.groupby(np.array(groups), sort=False).sum().T
