"""MATPOWER's ramp rates and start costs, as the columns that a plan reads."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_cost import STARTUP
from pandapower.pypower.idx_gen import PMAX, PMIN, RAMP_10, RAMP_30, RAMP_AGC

from pp_wdro.base.arrays import Floats
from pp_wdro.errors import listing, warn
from pp_wdro.files.matpower_case import Case

UNIT_TABLES = ("ext_grid", "gen", "sgen")
COLUMNS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h", "start_cost_eur")


def add_dynamics(net: pp.pandapowerNet, units: pd.DataFrame, case: Case) -> None:
    """`units` has the table and index of each row of `mpc.gen`. No table gets an empty column."""
    ramps = _hourly_ramps(case["gen"])
    columns = {"ramp_up_mw_per_h": ramps, "ramp_down_mw_per_h": ramps}
    if "gencost" in case:  # Further rows are the costs of reactive power.
        columns["start_cost_eur"] = _given(case["gencost"][: len(ramps), STARTUP])
    for column, values in columns.items():
        for name in UNIT_TABLES:
            own = (units["element_type"] == name).to_numpy() & ~np.isnan(values)
            if own.any():
                net[name][column] = pd.Series(values[own], units["element"][own].astype(int))


def _given(values: Floats) -> Floats:
    """Cases write 0 where they have no figure."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _hourly_ramps(gen: Floats) -> Floats:
    """RAMP_AGC is in MW a minute; RAMP_10 and RAMP_30 are the MW in 10 and 30 minutes. The longest span counts."""
    in_1, in_10, in_30 = (
        _given(gen[:, column]) if column < gen.shape[1] else np.full(len(gen), np.nan)
        for column in (RAMP_AGC, RAMP_10, RAMP_30)
    )
    hourly = np.where(np.isnan(in_10), 60 * in_1, 6 * in_10)
    hourly = np.where(np.isnan(in_30), hourly, 2 * in_30)
    # RTS-GMLC repeats the rate for one minute in all three, which would make its units 30 times too slow.
    is_repeated = (in_1 == in_10) & (in_1 == in_30)
    if (matters := is_repeated & (hourly < gen[:, PMAX] - gen[:, PMIN])).any():
        warn(
            f"mpc.gen, row {listing(np.flatnonzero(matters) + 1)}: RAMP_AGC, RAMP_10 and RAMP_30 are equal, "
            "so all are taken as MW a minute. Only a plan reads them, as ramp_up_mw_per_h and ramp_down_mw_per_h."
        )
    return np.where(is_repeated, 60 * in_1, hourly)
