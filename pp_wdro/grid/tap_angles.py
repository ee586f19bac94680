"""A phase shifter's angle at each of its taps, as the power flow has it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from pp_wdro.base.advice import option
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError
from pp_wdro.grid.checks import REQUIRED
from pp_wdro.grid.power_flow import dc_network, scratch_copy, shallow_copy
from pp_wdro.grid.step_tables import check_step_tables
from pp_wdro.grid.tables import Findings, Net, numbers
from pp_wdro.grid.taps import check_taps

_MOST_TAPS = 1000


class TapRange(NamedTuple):
    present: float
    modelled: float  # the tap that the model is built at
    taps: Floats
    angles: Floats  # in radians, beyond that of the modelled tap
    moves_reactance: bool

    def at(self, tap: float) -> TapRange:
        return self._replace(modelled=tap, taps=np.array([tap]), angles=np.zeros(1))


def tap_ranges(net: Net, indices: list[int], findings: Findings) -> dict[int, TapRange]:
    """Those that are no phase shifters with a range get a fault instead."""
    if not indices:
        return {}
    table, place = net.trafo.loc[indices], (option("controls"), "trafo")
    least, most = np.ceil(numbers(table, "tap_min")), np.floor(numbers(table, "tap_max"))
    present = np.where(np.isnan(position := numbers(table, "tap_pos")), numbers(table, "tap_neutral", 0.0), position)
    usable = (least < most) & (most - least <= _MOST_TAPS)
    fault = f"has no range: a phase shifter needs a tap_min below its tap_max, at most {_MOST_TAPS} taps apart"
    findings.add_rows(table.index[~usable], fault, *place)
    taps = {
        indices[row]: np.append(present[row], np.arange(least[row], most[row] + 1)) for row in np.flatnonzero(usable)
    }
    try:
        ranges = _ranges(net, taps) if taps else {}
    except InputError:
        ranges = {}
        for index, own in taps.items():
            try:
                ranges |= _ranges(net, {index: own})
            except InputError as error:
                findings.add_rows(
                    [index], f"cannot take all its taps: {error.faults[0].column} {error.faults[0].message}", *place
                )
    flat = [index for index, each in ranges.items() if np.ptp(each.angles) < 1e-9]
    fault = "is not a phase shifter: its taps do not turn the angle. See tap_changer_type and tap_step_degree"
    findings.add_rows(flat, fault, *place)
    return {index: each for index, each in ranges.items() if index not in flat}


def _ranges(net: Net, taps: dict[int, Floats]) -> dict[int, TapRange]:
    """One power flow on a net that has a copy of each transformer for each tap, the present one first."""
    counts, small = [len(own) for own in taps.values()], shallow_copy(net)
    for name in REQUIRED:
        small[name] = net[name].iloc[:0].copy()
    copies = net.trafo.loc[np.repeat(list(taps), counts)]
    sides = [net.bus.loc[net.trafo.loc[list(taps), "hv_bus"]], net.bus.loc[copies["lv_bus"]]]
    small["bus"] = pd.concat(sides, ignore_index=True).assign(in_service=True)
    small["trafo"] = copies.reset_index(drop=True).assign(
        hv_bus=np.repeat(np.arange(len(taps)), counts),
        lv_bus=len(taps) + np.arange(len(copies)),
        tap_pos=np.concatenate(list(taps.values())),
        in_service=True,
    )
    findings = Findings()
    check_taps(small, findings)
    check_step_tables(small, findings)
    findings.raise_any()
    pp.create_gens(small, np.arange(len(taps)), 0.0, slack=True)
    network, ranges = dc_network(scratch_copy(small)), {}
    for (index, own), rows in zip(taps.items(), np.split(np.arange(len(copies)), np.cumsum(counts)[:-1]), strict=True):
        shift, susceptance = network.shift[rows], network.susceptance[rows]
        angles = np.angle(np.exp(1j * (shift[1:] - shift[0])))
        ranges[index] = TapRange(own[0], own[0], own[1:], angles, bool(np.ptp(susceptance / susceptance[0]) > 1e-12))
    return ranges
