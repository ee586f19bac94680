"""Loads that follow the voltage, each by its own shares.

pandapower averages the shares of the loads at a bus, applies them to all the power there, an sgen's included, and
leaves them out of what a gen or the slack at that bus gives. So `runpp` gets each such load in another form.

At the voltage v, a load S with the shares z (impedance) and i (current) takes S (1 − z − i + i v + z v²). Near a
guess u, v = u / 2 + v² / (2 u) − (v − u)² / (2 u). Without the last term, the load is a fixed power
S (1 − z − i + i u / 2) beside an impedance that takes S (z + i / (2 u)) at 1 pu, which is a ward. The error is of
second order, so a few flows with u set to the last v remove it. With no current share, the first flow is exact.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandapower as pp
import pandas as pd

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.grid.tables import Net, flags, numbers

PERCENT_COLUMNS = {
    "p_mw": ("const_z_p_percent", "const_i_p_percent"),
    "q_mvar": ("const_z_q_percent", "const_i_q_percent"),
}
_MOST_FLOWS = 8
_ERROR_SHARE = 1e-9  # of a load


def follows_voltage(load: pd.DataFrame) -> Bools:
    percents = [numbers(load, column, 0.0) for columns in PERCENT_COLUMNS.values() for column in columns]
    return flags(load, "in_service", True) & np.any(percents, axis=0)


def voltage_factor(load: pd.DataFrame, column: str, vm_pu: Floats) -> Floats:
    """What each load takes at its voltage, as a share of its p_mw or q_mvar."""
    impedance, current = _shares(load, column)
    return 1 + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1)


def run_with_voltage_loads(scratch: Net, run: Callable[[Net], None]) -> None:
    """`run` is a power flow that takes every load as a fixed power."""
    follows = follows_voltage(scratch.load)
    if not follows.any():
        run(scratch)
        return
    all_loads = scratch.load
    all_wards = scratch.ward
    loads = all_loads[follows]
    current_share = np.max([np.abs(_shares(loads, column)[1]) for column in PERCENT_COLUMNS], axis=0)
    first_ward = max(all_wards.index, default=-1) + 1
    added = pd.RangeIndex(first_ward, first_ward + len(loads))

    guess = np.ones(len(loads))
    scratch["load"] = all_loads.assign(in_service=all_loads["in_service"] & ~follows)
    try:
        for _ in range(_MOST_FLOWS):
            wards = _as_wards(loads, guess).set_axis(added)
            scratch["ward"] = pd.concat([all_wards, wards]) if len(all_wards) else wards
            run(scratch)
            found = numbers(scratch.res_bus.loc[loads["bus"]], "vm_pu", 1.0)
            if (current_share * (found - guess) ** 2 / (2 * guess)).max() < _ERROR_SHARE:
                break
            guess = found
        else:
            raise pp.LoadflowNotConverged("the loads at constant current find no steady voltage")
    finally:
        scratch["load"] = all_loads
        scratch["ward"] = all_wards
    columns = list(PERCENT_COLUMNS)
    scratch.res_load.loc[loads.index, columns] = scratch.res_ward.loc[added, columns].to_numpy()
    scratch["res_ward"] = scratch.res_ward.drop(added)


def _shares(load: pd.DataFrame, column: str) -> list[Floats]:
    """Of constant impedance, and of constant current."""
    return [numbers(load, percent, 0.0) / 100 for percent in PERCENT_COLUMNS[column]]


def _as_wards(loads: pd.DataFrame, guess: Floats) -> pd.DataFrame:
    wards = {"bus": loads["bus"].to_numpy(), "in_service": True}
    for column, fixed, at_one_pu in (("p_mw", "ps_mw", "pz_mw"), ("q_mvar", "qs_mvar", "qz_mvar")):
        power = numbers(loads, column) * numbers(loads, "scaling")
        impedance, current = _shares(loads, column)
        wards[fixed] = power * (1 - impedance - current + current * guess / 2)
        wards[at_one_pu] = power * (impedance + current / (2 * guess))
    return pd.DataFrame(wards)
