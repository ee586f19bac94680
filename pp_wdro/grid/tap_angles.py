"""Which tap changer makes a transformer a phase shifter, and its angle at each tap, as the power flow has it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from pp_wdro.base.advice import option
from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.errors import InputError
from pp_wdro.grid.power_flow import dc_network, scratch_copy, shallow_copy
from pp_wdro.grid.step_tables import StepTable, check_step_tables
from pp_wdro.grid.tables import Findings, Net, numbers
from pp_wdro.grid.taps import Changer, check_taps

_MOST_TAPS = 1000
_LEAST_TURN_RADIANS = 1e-9
# The tables that a transformer's row refers to.
_LOOKUP_TABLES = ("trafo_characteristic_table", "characteristic")


class TapRange(NamedTuple):
    column: str  # "tap_pos" or "tap2_pos"
    present: float
    modelled: float  # the tap that the model is built at
    taps: Floats
    angles: Floats  # in radians, beyond that of the modelled tap
    moves_reactance: bool

    def at(self, tap: float) -> TapRange:
        return self._replace(modelled=tap, taps=np.array([tap]), angles=np.zeros(1))


def turns_angle(net: Net, changer: Changer) -> Bools:
    """For each row, whether the changer's data give its taps different angles."""
    has_step = changer.has_percent | changer.has_degree
    adds_askew = changer.has_percent & (np.abs(changer.degree) % 180 > 0)
    turns = changer.by_formula & np.where(changer.ideal, has_step, adds_askew)
    if changer.prefix == "tap" and changer.tabled.any():
        steps = StepTable(net, changer.name)
        element, row = steps.pairs()
        angle_counts = pd.Series(numbers(steps.table, "angle_deg")[row]).groupby(element).nunique()
        turns[angle_counts.index[angle_counts > 1]] = True
    return turns


def tap_columns(net: Net) -> pd.Series:
    """For each transformer, the column that `controls` sets: "tap_pos", or "tap2_pos" if that is the better shifter.

    It does not depend on where the taps stand, so it is the same on every copy of the net that has them moved.
    """
    columns = pd.Series("tap_pos", net.trafo.index)
    if "tap2_side" in net.trafo:
        columns[_fitness(net, "tap2") > _fitness(net, "tap")] = "tap2_pos"
    return columns


def _fitness(net: Net, prefix: str) -> np.ndarray:
    """2 for a changer that can be set as a shifter, 1 for a shifter with gaps, and 0 for any other."""
    changer = Changer(net, "trafo", prefix)
    is_whole = changer.has_range & changer.sided
    return np.where(turns_angle(net, changer), np.where(is_whole, 2, 1), 0)


def tap_ranges(net: Net, indices: list[int], findings: Findings) -> dict[int, TapRange]:
    """Those that are no phase shifters with a range get a fault instead."""
    if not indices:
        return {}
    columns = tap_columns(net).loc[indices]
    ranges: dict[int, TapRange] = {}
    for column in columns.unique():
        changer = Changer(net, "trafo", column.removesuffix("_pos"))
        ranges |= _changer_ranges(net, changer, columns.index[columns == column], findings)
    return {index: ranges[index] for index in indices if index in ranges}


def _changer_ranges(net: Net, changer: Changer, indices: pd.Index, findings: Findings) -> dict[int, TapRange]:
    def refuse(refused: pd.Index | list[int], fault: str) -> None:
        findings.add_rows(refused, fault, option("controls"), "trafo")

    prefix = changer.prefix
    rows = net.trafo.index.get_indexer(indices)
    turns = turns_angle(net, changer)[rows]
    has_range = (changer.has_range & (changer.highest - changer.lowest <= _MOST_TAPS))[rows]
    wanted = f"a {prefix}_min below its {prefix}_max, at most {_MOST_TAPS} taps apart"
    refuse(indices[turns & ~has_range], f"has no range: a phase shifter needs {wanted}")

    taps = {}
    for row in rows[turns & has_range]:
        present = np.nan_to_num(changer.position[row])
        taps[int(net.trafo.index[row])] = np.append(present, np.arange(changer.lowest[row], changer.highest[row] + 1))
    try:
        ranges = _ranges(net, f"{prefix}_pos", taps) if taps else {}
    except InputError:
        ranges = {}
        for index, own in taps.items():
            try:
                ranges |= _ranges(net, f"{prefix}_pos", {index: own})
            except InputError as error:
                cause = " ".join(filter(None, [error.faults[0].column, error.faults[0].message]))
                refuse([index], f"cannot take all its taps: {cause}")

    flat = [index for index, each in ranges.items() if np.ptp(each.angles) < _LEAST_TURN_RADIANS]
    advice = f"See {prefix}_changer_type, {prefix}_step_degree and {prefix}_step_percent"
    refuse([*indices[~turns], *flat], f"is not a phase shifter: its taps do not turn the angle. {advice}")
    return {index: each for index, each in ranges.items() if index not in flat}


def _ranges(net: Net, column: str, taps: dict[int, Floats]) -> dict[int, TapRange]:
    """One power flow on a net that has a copy of each transformer for each tap, the present one first."""
    counts = [len(own) for own in taps.values()]
    small = _without_elements(net)
    copies = net.trafo.loc[np.repeat(list(taps), counts)]
    sides = [net.bus.loc[net.trafo.loc[list(taps), "hv_bus"]], net.bus.loc[copies["lv_bus"]]]
    small["bus"] = pd.concat(sides, ignore_index=True).assign(in_service=True)
    small["trafo"] = copies.reset_index(drop=True).assign(
        hv_bus=np.repeat(np.arange(len(taps)), counts),
        lv_bus=len(taps) + np.arange(len(copies)),
        in_service=True,
        **{column: np.concatenate(list(taps.values()))},
    )
    findings = Findings()
    check_taps(small, findings)
    check_step_tables(small, findings)
    findings.raise_any()
    pp.create_gens(small, np.arange(len(taps)), 0.0, slack=True)
    network = dc_network(scratch_copy(small))
    ranges = {}
    for (index, own), rows in zip(taps.items(), np.split(np.arange(len(copies)), np.cumsum(counts)[:-1]), strict=True):
        shift = network.shift[rows]
        angles = np.angle(np.exp(1j * (shift[1:] - shift[0])))
        moves_reactance = bool(np.ptp(network.susceptance[rows] / network.susceptance[rows[0]]) > 1e-12)
        ranges[index] = TapRange(column, own[0], own[0], own[1:], angles, moves_reactance)
    return ranges


def _without_elements(net: Net) -> Net:
    """Any table may refer to buses, so only those that are known not to are kept."""
    bare = shallow_copy(net)
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and name not in _LOOKUP_TABLES and (len(table) or name == "gen"):
            bare[name] = table.iloc[:0].copy()
    return bare
