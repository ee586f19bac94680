"""What the plants really gave in each step of a plan, and what the units then did."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.errors import InputError, warn
from pp_wdro.files.samples import DOUBT, read_samples
from pp_wdro.files.series.stamps import is_stamp
from pp_wdro.grid.checks import slack_buses
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.power_flow import dc_network, scratch_copy
from pp_wdro.grid.tables import INJECTION_SIGN, Key, Net, numbers, setpoints
from pp_wdro.network.topology import components
from pp_wdro.planning.periods import step_means
from pp_wdro.planning.samples import checked_plants, of_plants, running, with_all_plants
from pp_wdro.samples.alignment import read_one
from pp_wdro.samples.plausibility import suspicion
from pp_wdro.validation.stored import keys_of

_SWITCHING_TABLES = ("bus", "switch", "dcline", *BRANCH_TABLES)

Islands = dict[str, Ints]


class Outcomes(NamedTuple):
    keys: list[Key]
    values: Floats  # steps by plants: MW before any cap


def read_outcomes(steps: pd.DataFrame, nets: Sequence[Net], actual: Any, sample_kind: str) -> Outcomes:
    if isinstance(actual, Mapping):
        tables: Any = {name: _on_steps(table, steps) for name, table in actual.items()}
    else:
        tables = _on_steps(actual, steps)
    plants = checked_plants(with_all_plants(nets[0], list(nets)), tables)
    forecasts = np.array([of_plants(net, plants.keys, setpoints) for net in nets])
    if doubt := suspicion(plants.samples, forecasts.mean(axis=0), plants.low, plants.high, sample_kind):
        warn(doubt)
    if sample_kind == "output":
        return Outcomes(plants.keys, plants.samples)
    low = np.array([_stored(net, plants.keys, "support_low_mw", -np.inf) for net in nets])
    high = np.array([_stored(net, plants.keys, "support_high_mw", np.inf) for net in nets])
    return Outcomes(plants.keys, np.clip(forecasts + plants.samples, low, high))


def _on_steps(actual: Any, steps: pd.DataFrame) -> Any:
    """The table with one row for each step, in their order."""
    index = steps.index
    if isinstance(actual, str | os.PathLike):
        actual = read_samples(actual, keep_gaps=True)
    if isinstance(actual, pd.DataFrame | pd.Series) and len(actual):
        table = pd.DataFrame(actual)
        table.attrs = actual.attrs
        if isinstance(index, pd.DatetimeIndex) and _has_stamps(table):
            table = read_one(table, "actual")
            return pd.DataFrame(step_means(table, index, steps["hours"].to_numpy(), "actual"), index, table.columns)
        if table.index.is_unique and index.isin(table.index).all():
            return table.loc[index]
    if not hasattr(actual, "__len__") or len(actual) != len(index):
        raise InputError(f"actual: expected a table with a row for each of the {len(index)} steps, or with stamps")
    return actual


def _has_stamps(table: pd.DataFrame) -> bool:
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) or DOUBT in table.attrs:
        return True
    first_row = [table.index[0], *table.iloc[0]]
    return any(is_stamp(str(value)) for value in first_row if not isinstance(value, float | int | np.number))


def _stored(net: Net, keys: list[Key], column: str, missing: float) -> Floats:
    """A column of `res_uncertainty` for these plants, of which the step may know only some."""
    plants = net.res_uncertainty
    value_of = dict(zip(keys_of(plants), numbers(plants, column, missing), strict=True)) if len(plants) else {}
    return np.array([value_of.get(key, missing) for key in keys])


def realised_power(nets: Sequence[Net], outcomes: Outcomes) -> dict[str, Floats]:
    """By table, steps by elements: each p_mw in the intact grid."""
    steps = []
    islands_of: dict[tuple[Any, ...], Islands] = {}
    for net, values in zip(nets, outcomes.values, strict=True):
        # Steps share the tables that no profile sets, and most plans switch nothing.
        grid = (*(id(net[name]) for name in _SWITCHING_TABLES), *slack_buses(net))
        if outcomes.keys and grid not in islands_of:
            islands_of[grid] = _islands(net)
        steps.append(_in_one_step(net, islands_of.get(grid, {}), outcomes.keys, values))
    return {name: np.array([step[name] for step in steps]) for name in INJECTION_SIGN}


def _in_one_step(net: Net, islands: Islands, keys: list[Key], values: Floats) -> dict[str, Floats]:
    """Each unit gives its setpoint, plus its share of its island's shortfall."""
    results = {name: net[f"res_{name}"].reindex(net[name].index) for name in INJECTION_SIGN}
    p_mw = {name: numbers(table, "p_mw", 0.0) for name, table in results.items()}
    if not keys:
        return p_mw
    count = max(int(own.max(initial=0)) for own in islands.values()) + 1
    shortfall = np.zeros(count + 1)  # by island; the last is for the dead buses
    shed = numbers(results["load"], "shed_mw", 0.0)
    delivered = np.minimum(values, _stored(net, keys, "cap_mw", np.inf))
    for (name, index), is_running, value in zip(keys, running(net, keys), delivered, strict=True):
        row = net[name].index.get_loc(index)
        if is_running and islands[name][row] >= 0:
            served = value - shed[row] if name == "load" else value
            shortfall[islands[name][row]] += INJECTION_SIGN[name] * (p_mw[name][row] - served)
            p_mw[name][row] = served
    for name, sign in INJECTION_SIGN.items():
        p_mw[name] += sign * numbers(results[name], "participation", 0.0) * shortfall[islands[name]]
    return p_mw


def _islands(net: Net) -> Islands:
    """By table, the island of each element, or -1 if it has no path to a slack."""
    scratch = scratch_copy(net)
    for name in INJECTION_SIGN:  # A dispatched unit needs no p_mw, and the islands do not depend on any.
        scratch[name]["p_mw"], scratch[name]["scaling"] = 0.0, 1.0
    network = dc_network(scratch)
    of_node = np.append(components(len(network.injection), network.start, network.end), -1)
    return {name: of_node[network.nodes(net[name]["bus"])] for name in INJECTION_SIGN}
