"""Branch ratings in MW, at nominal voltage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Columns, Floats
from pp_wdro.grid.power_flow import FLOW_RESULTS, DcNetwork
from pp_wdro.grid.tables import Findings, Net, numbers

_EMERGENCY_COLUMNS = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")
_TEMPORARY_COLUMN = "max_loading_percent_temporary"


@dataclass(frozen=True)
class Ratings(Columns):
    """For each branch; infinite where it has no rating."""

    nominal: Floats  # 100% loading
    normal: Floats
    emergency: Floats
    temporary: Floats  # until the operator has acted


def read_ratings(net: Net, network: DcNetwork, findings: Findings, curative: bool = False) -> Ratings:
    ratings = Ratings(*np.full((4, len(network.start)), np.inf))
    for element in FLOW_RESULTS:
        if not len(rows := np.flatnonzero(network.element == element)):
            continue
        name, _, winding = element.partition("_")
        table = net[name].loc[network.index[rows]]
        nominal, column = _nominal_mw(net, name, winding, table)
        findings.add_rows(table.index[nominal < 0], "gives a negative rating", name, column)
        unrated = ~((nominal > 0) & np.isfinite(nominal))
        findings.assume(name, table.index[unrated], f"no {column}, so the flow is neither limited nor secured", True)
        # The three windings share their loading limits, so one report serves.
        percents = _loading_limits(name, table, ~unrated, findings if winding in ("", "hv") else Findings())
        ratings.nominal[rows] = np.where(unrated, np.inf, nominal)
        ratings.normal[rows], ratings.emergency[rows] = ratings.nominal[rows] * percents / 100
        temporary = numbers(table, _TEMPORARY_COLUMN) if curative else np.zeros(len(rows))
        if winding in ("", "hv"):
            findings.add_rows(table.index[temporary < 0], "must not be negative", name, _TEMPORARY_COLUMN)
        ratings.temporary[rows] = ratings.nominal[rows] * np.fmax(np.minimum(temporary, 1e12), percents[1]) / 100
    if curative and not (ratings.temporary > ratings.emergency).any():
        why = f" can gain nothing: no branch has a {_TEMPORARY_COLUMN} above its N-1 limit"
        findings.warnings.append(Message(Setting("curative", True), why))
    switches = network.index[(network.element == "switch") & np.isfinite(network.susceptance)]
    findings.assume("switch", switches, "has an impedance, but its flow has no limit")
    return ratings


def _nominal_mw(net: Net, name: str, winding: str, table: pd.DataFrame) -> tuple[Floats, str]:
    if name == "trafo3w":
        return numbers(table, f"sn_{winding}_mva"), f"sn_{winding}_mva"
    circuits = numbers(table, "df", 1.0) * numbers(table, "parallel", 1.0)
    if name == "line":
        voltage = numbers(net.bus, "vn_kv")[net.bus.index.get_indexer(table["from_bus"])]
        return np.sqrt(3) * voltage * numbers(table, "max_i_ka") * circuits, "max_i_ka"
    return numbers(table, "sn_mva") * circuits, "sn_mva"


def _loading_limits(name: str, table: pd.DataFrame, rated: np.ndarray, findings: Findings) -> Floats:
    """The normal and the emergency limit, in percent. As in pandapower, 0 counts as not given."""
    given = {}
    for column in ("max_loading_percent", *_EMERGENCY_COLUMNS):
        values = numbers(table, column)
        findings.add_rows(table.index[values < 0], "must not be negative", name, column)
        given[column] = np.where(values > 0, np.minimum(values, 1e12), np.nan)
    normal, first, second = given.values()
    findings.assume(name, table.index[rated & np.isnan(normal)], "max_loading_percent is missing or 0, so held to 100%")
    clash = np.abs(first - second) > 1e-9
    findings.add_rows(table.index[clash], f"differs from {_EMERGENCY_COLUMNS[1]}", name, _EMERGENCY_COLUMNS[0])
    normal, emergency = np.nan_to_num(normal, nan=100.0), np.fmin(first, second)
    return np.array([normal, np.where(np.isnan(emergency), normal, emergency)])
