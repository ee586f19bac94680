"""The user's net as every AC flow gets it: checked, and with only the options that are known to be safe."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from pp_wdro.ac.elements import COMPENSATOR_TABLES, check_elements, in_service
from pp_wdro.ac.pf_options import TABLE, kept_options
from pp_wdro.ac.voltage_loads import PERCENT_COLUMNS, follows_voltage
from pp_wdro.grid.power_flow import dc_network, scratch_copy, shallow_copy
from pp_wdro.grid.tables import Findings, Key, Net, controllable, flags, numbers
from pp_wdro.grid.units import among


def ready_for_ac(net: Net, plants: Collection[Key], findings: Findings) -> Net:
    """A net that shares the unchanged tables with this one. It is of no use if `findings` has gained faults."""
    options = kept_options(net, findings)
    check_elements(net, options, dc_network(scratch_copy(net)).node_of_bus, findings)
    ready = shallow_copy(net)
    ready[TABLE] = options
    ready["load"] = _with_usable_shares(net, plants, options.get("voltage_depend_loads", True), findings)
    for name in ("gen", "sgen"):
        ready[name] = _without_scaling(name, net[name])
    for name in COMPENSATOR_TABLES:
        table = net[name]
        ready[name] = table.assign(in_service=in_service(table), controllable=flags(table, "controllable", True))
    return ready


def _with_usable_shares(net: Net, plants: Collection[Key], is_wanted: bool, findings: Findings) -> pd.DataFrame:
    load = net.load
    follows = follows_voltage(load) & bool(is_wanted)
    is_dispatched = controllable(net, "load") & ~among("load", load, plants)
    held = "dispatched, so it takes its setpoint at any voltage, whatever its const_z and const_i shares"
    findings.assume("load", load.index[follows & is_dispatched], held, warn=True)
    follows &= ~is_dispatched
    misread = "voltage-dependent, each by its own shares; where one shares its bus, runpp on your net gives other flows"
    findings.assume("load", load.index[follows], misread)
    columns = [column for pair in PERCENT_COLUMNS.values() for column in pair]
    return load.assign(**{column: np.where(follows, numbers(load, column, 0.0), 0.0) for column in columns})


def _without_scaling(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """pandapower applies reactive limits before the scaling, so a new setpoint with a scaling of 1 would move them."""
    scaling = numbers(table, "scaling", 1.0)
    if (scaling == 1).all():
        return table
    columns = {"p_mw": numbers(table, "p_mw") * scaling}
    if name == "sgen":
        columns["q_mvar"] = numbers(table, "q_mvar") * scaling
        low, high = (numbers(table, column) * scaling for column in ("min_q_mvar", "max_q_mvar"))
        columns["min_q_mvar"] = np.where(scaling < 0, high, low)
        columns["max_q_mvar"] = np.where(scaling < 0, low, high)
    return table.assign(scaling=1.0, **columns)
