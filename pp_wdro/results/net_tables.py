"""The entries that a dispatch puts into the net. They are all built first, and then written in one step."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.ac.corrections import LOSSES, OFFSETS, offset_table
from pp_wdro.ac.loop import Correction
from pp_wdro.grid.commitment import SWITCHED_TABLES
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.flowgate_table import flowgate_table
from pp_wdro.grid.levers import with_settings
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.operating_point import net_at, operating_point
from pp_wdro.grid.power_flow import require_same_flows, run_dc
from pp_wdro.grid.tables import INJECTION_SIGN, Net, flags, numbers, table_of
from pp_wdro.results.bus_power import with_link_ends
from pp_wdro.results.fingerprint import fingerprint
from pp_wdro.results.flowgates import COLUMNS as FLOWGATE_COLUMNS
from pp_wdro.results.frames import RESERVE_COLUMNS, bus_prices
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.security import WORST_TEMPORARY, Security
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.solving.inputs import Inputs

FORMAT_VERSION = 3
_FROM_RESULT = ("method", "epsilon", "theta", "sample_count", "cost", "certified_risk", "expected_spill_mw")
STORED_OPTIONS = ("islanding", "step_minutes", "curative", "objective")
# Tables that only some dispatches write. A dispatch without one removes that of an earlier dispatch.
OCCASIONAL_TABLES = (LOSSES, OFFSETS, "res_flowgate")


def net_entries(
    net: Net,
    inputs: Inputs,
    dispatch: Dispatch,
    result: DispatchResult,
    security: Security,
    correction: Correction | None,
) -> dict[str, Any]:
    model = inputs.model
    if correction is None:
        tables = _result_tables(net, _dc_flow(net, model, dispatch))
    else:
        _dc_flow(net, correction.dc.inputs.model, correction.dc.dispatch)  # Forecast errors still act through it.
        tables = _result_tables(net, correction.flows.intact.net)
        tables |= {LOSSES: correction.losses, OFFSETS: offset_table(model)}
    tables["res_bus"] = _with_columns(tables["res_bus"], {"lam_p": bus_prices(model, dispatch), "lam_q": 0.0})
    for name in INJECTION_SIGN:
        tables[f"res_{name}"] = _with_units(tables[f"res_{name}"], name, result)
        if model.schedule is not None:
            tables[f"res_{name}"] = tables[f"res_{name}"].assign(scheduled_p_mw=model.schedule[name])
    if "on" in result.units:
        tables |= {f"res_{name}": _with_status(tables[f"res_{name}"], net, name, result) for name in SWITCHED_TABLES}
    for name in BRANCH_TABLES:
        tables[f"res_{name}"] = _with_loadings(tables[f"res_{name}"], name, security.branches)
    tables["res_trafo"] = _with_taps(tables["res_trafo"], net, model, dispatch)
    summary = {name: getattr(result, name) for name in (*_FROM_RESULT, "certified_theta")}
    summary |= {name: getattr(inputs.options, name) for name in STORED_OPTIONS}
    if "on" in result.units:
        summary |= {"commitment": True, "gap": result.gap}
    if inputs.options.shedding_cost is not None:
        summary["shedding_cost"] = float(inputs.options.shedding_cost)
        summary |= {name: float(result.shedding[name].sum()) for name in ("shed_mw", "armed_mw")}
        tables["res_load"] = _with_shedding(tables["res_load"], result)
    if len(flowgate_table(net)):
        tables["res_flowgate"] = result.flowgates.reindex(flowgate_table(net).index, columns=FLOWGATE_COLUMNS)
    if result.ac is not None:
        summary |= {"ac": True, "ac_rounds": result.ac["rounds"], "dc_cost": result.ac["dc_cost"]}
    tables["res_contingency"], tables["res_uncertainty"] = result.contingencies.copy(), result.plants.copy()
    tables["res_controls"] = result.controls.copy()
    return {
        **tables,
        "res_participation": result.participation.copy(),
        "res_actions": result.actions.copy(),
        "res_scdispatch": pd.DataFrame([{"format_version": FORMAT_VERSION, **summary}]),
        "res_scdispatch_checksums": fingerprint(net, tables, FORMAT_VERSION, correction is not None),
        "res_cost": result.cost,
        "OPF_converged": True,
        "converged": False,
    }


def _dc_flow(net: Net, model: GridModel, dispatch: Dispatch) -> Net:
    """A copy with the results of `rundcpp`, which must be those of our model."""
    setpoints, forecast = [zone.p for zone in dispatch.zones], dispatch.uncertainty.forecast
    scratch = net_at(net, model, operating_point(model, setpoints, forecast))
    # As in `rundcopp`; at other setpoints a line at its MW limit would not show its limit.
    for name in ("gen", "ext_grid", "xward"):
        scratch[name]["vm_pu"] = 1.0
    if len(scratch.dcline):
        scratch.dcline[["vm_from_pu", "vm_to_pu"]] = 1.0
    run_dc(scratch)
    require_same_flows(model.network, model.flows(setpoints, forecast), scratch)
    return scratch


def _result_tables(net: Net, scratch: Net) -> dict[str, pd.DataFrame]:
    scratch["res_bus"] = with_link_ends(scratch)
    for name in ("gen", "switch"):  # The copy may have gained some.
        scratch[f"res_{name}"] = scratch[f"res_{name}"].iloc[: len(net[name])]
    return {name: table for name, table in scratch.items() if name.startswith("res_") and table is not net.get(name)}


def _with_units(table: pd.DataFrame, name: str, result: DispatchResult) -> pd.DataFrame:
    own = result.units.index.get_level_values(0) == name
    rows = table.index.get_indexer(result.units.index.get_level_values(1)[own])
    if name == "load" and not own.any():
        return table
    columns = {}
    for column in ("p_mw", *RESERVE_COLUMNS, "participation"):
        columns[column] = numbers(table, column) if column == "p_mw" else np.zeros(len(table))
        if (name, column) != ("load", "p_mw"):  # The flow has that already, and in AC it may follow the voltage.
            columns[column][rows] = result.units[column].to_numpy()[own]
    if name in ("sgen", "gen"):
        plants = result.plants[result.plants["element"] == name]
        columns["cap_mw"] = np.full(len(table), np.nan)
        columns["cap_mw"][table.index.get_indexer(plants["element_index"])] = plants["cap_mw"]
    return _with_columns(table, columns)


def _with_taps(table: pd.DataFrame, net: Net, model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    """With the column of each changer that is a control on some transformer."""
    columns = sorted({lever.column for lever in model.levers if lever.key[0] == "trafo"})
    if not columns:
        return table
    as_set = with_settings(net, model.settings([zone.p for zone in dispatch.zones])).trafo
    return table.assign(**{column: as_set[column] for column in columns})


def _with_status(table: pd.DataFrame, net: Net, name: str, result: DispatchResult) -> pd.DataFrame:
    """An element that is no unit is on if it is in service."""
    on, started = flags(net[name], "in_service", True), np.zeros(len(table), dtype=bool)
    own = result.units[result.units.index.get_level_values(0) == name]
    rows = table.index.get_indexer(own.index.get_level_values(1))
    on[rows], started[rows] = own["on"], own["started"]
    return table.assign(on=on, started=started)


def _with_shedding(table: pd.DataFrame, result: DispatchResult) -> pd.DataFrame:
    shedding = result.shedding.set_index("element_index")[["shed_mw", "armed_mw"]].reindex(table.index, fill_value=0.0)
    unit_columns = {column: numbers(table, column, 0.0) for column in (*RESERVE_COLUMNS, "participation")}
    return _with_columns(table, unit_columns | {column: shedding[column].to_numpy() for column in shedding})


def _with_loadings(table: pd.DataFrame, name: str, branches: pd.DataFrame) -> pd.DataFrame:
    """A three-winding transformer shows its worst winding. A branch with no rating shows NaN: nothing is claimed."""
    blanks = {"worst_loading_percent": np.nan, "worst_element": None, "worst_index": -1, "overload_mw": np.nan}
    blanks |= {WORST_TEMPORARY: np.nan} if WORST_TEMPORARY in branches else {}
    columns = {column: np.full(len(table), blank) for column, blank in blanks.items()}
    if len(table) and len(own := branches.loc[[table_of(element) == name for element in branches["element"]]]):
        own = own.sort_values("worst_loading_percent", kind="stable")
        rows = table.index.get_indexer(own["element_index"])
        for column, values in columns.items():
            values[rows] = own[column]
        for column in columns.keys() & {"overload_mw", WORST_TEMPORARY}:
            np.maximum.at(columns[column], rows, own[column].to_numpy())
    return _with_columns(table, columns)


def _with_columns(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """Like `assign`, which on a small net takes longer than the solver. pandapower's results are nearly all floats."""
    is_plain = all(dtype == np.float64 for dtype in table.dtypes.to_numpy())
    present = zip(table.columns, table.to_numpy().T, strict=True) if is_plain else table.items()
    return pd.DataFrame({**dict(present), **columns}, table.index)
