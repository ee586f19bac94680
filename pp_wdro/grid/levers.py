"""DC links and phase shifters: what they inject as they stand, and how far `controls` frees them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pp_wdro.base.advice import Message, Setting, option
from pp_wdro.base.arrays import Floats
from pp_wdro.grid.element_lists import listed_keys
from pp_wdro.grid.power_flow import DcNetwork, dc_network, scratch_copy, shallow_copy
from pp_wdro.grid.tables import Findings, Key, Net, flags, numbers, power_limit
from pp_wdro.grid.tap_angles import TapRange, tap_ranges

Settings = Mapping[Key, float]  # a transformer's tap_pos, and a link's p_mw
SETTING_COLUMN = {"trafo": "tap_pos", "dcline": "p_mw"}
Injections = tuple[tuple[int, float], ...]  # (node, MW)
# At 0 MW pandapower counts a link as running backward, which decides the end that pays `loss_mw`.
_LEAST_FORWARD_MW = 1e-6
_ROUNDING_MW = 1e-6


class Lever(NamedTuple):
    """A link's value is its p_mw. A shifter's is its susceptance times its angle beyond the model's, in MW."""

    key: Key
    low: float
    high: float
    home: float
    present: float  # the setting in the net's tables
    ends: Injections = ()  # for each unit of the value
    branch: int = -1
    values: Floats | None = None  # of a shifter's `taps`, in order
    taps: Floats | None = None
    needs_holding: bool = False  # the model is exact only at one tap, or in one direction

    def setting(self, value: float) -> float:
        if self.values is None or self.taps is None:
            return value + 0.0
        return float(self.taps[np.abs(self.values - value).argmin()])

    def value(self, setting: float) -> float:
        """NaN for a setting that the lever cannot take."""
        if self.values is None or self.taps is None:
            return setting if self.low - 1e-5 <= setting <= self.high + 1e-5 else np.nan
        return float(self.values[self.taps == setting][0]) if setting in self.taps else np.nan


def listed_controls(net: Net, given: Any, findings: Findings) -> list[Key]:
    if isinstance(given, str) and given == "all":
        if findings.found:  # The power flow may fail on them.
            return []
        if not (found := available_controls(net, dc_network(scratch_copy(net)))):
            findings.warnings.append(Message(Setting("controls", "all"), " frees nothing: no control has a range"))
        return found
    example = 'a dict such as {"trafo": {"index": [0]}, "dcline": {"index": [0]}}, or "all"'
    return [] if given is None else listed_keys(net, given, "controls", tuple(SETTING_COLUMN), example, findings)


def with_settings(net: Net, settings: Settings) -> Net:
    """A net that shares all other tables with this one."""
    changed = shallow_copy(net)
    for name, column in SETTING_COLUMN.items():
        if own := {index: setting for (table, index), setting in settings.items() if table == name}:
            values = numbers(net[name], column)
            values[net[name].index.get_indexer(list(own))] = list(own.values())
            changed[name] = net[name].assign(**{column: values})
    return changed


def read_links(
    net: Net, network: DcNetwork, controls: list[Key], held: Settings, findings: Findings
) -> tuple[dict[int, Injections], list[Lever]]:
    """The fixed injections of each link in operation, and the levers of those that are freed."""
    if not len(table := net.dcline):
        return {}, []
    used, (starts, ends) = (
        flags(table, "in_service", True),
        (network.nodes(table[end]) for end in ("from_bus", "to_bus")),
    )
    p_mw, percent, loss_mw = (numbers(table, column) for column in ("p_mw", "loss_percent", "loss_mw"))
    # pandapower would keep the live end running, on power that comes from nowhere or goes nowhere.
    stranded = used & ((starts >= 0) != (ends >= 0)) & ((p_mw != 0) | (loss_mw != 0))
    message = "one end has no path to a slack. Give that part a slack, or take the dcline out of service"
    findings.add_rows(table.index[stranded], message, "dcline")
    least, most = power_limit(table, "min_p_mw"), power_limit(table, "max_p_mw")
    is_held = used & ~table.index.isin([index for name, index in controls if name == "dcline"])
    # Without a lower limit, max_p_mw holds in both directions.
    above = np.where(np.isnan(least), np.abs(p_mw), p_mw) > most + _ROUNDING_MW
    for rows, limit in ((above, "beyond max_p_mw"), (p_mw < least - _ROUNDING_MW, "below min_p_mw")):
        consequence = f"p_mw lies {limit}, so the link is overloaded while it is held there"
        findings.assume("dcline", table.index[is_held & rows], consequence, warn=True)
    least = np.where(np.isnan(least), np.minimum(p_mw, 0.0), least)
    fixed, levers = {}, []
    for row in np.flatnonzero(used & (starts >= 0) & (ends >= 0)).tolist():
        key, start, end = ("dcline", int(table.index[row])), int(starts[row]), int(ends[row])
        low, high, p, kept, loss = least[row], most[row], p_mw[row], 1 - percent[row] / 100, loss_mw[row]
        is_free, is_open = key in controls, bool(low < 0 < high and (kept != 1 or loss != 0))
        is_forward = p > 0 if not is_free else held.get(key, 1.0) > 0 if is_open else high > 0
        if is_free and is_open and key not in held:
            kept, loss = 1.0, 0.0
        elif is_free and (kept != 1 or loss != 0):
            low, high = (max(low, _LEAST_FORWARD_MW * (loss != 0)), high) if is_forward else (low, min(high, 0.0))
        per_mw = ((start, -1.0), (end, kept)) if is_forward else ((start, -kept), (end, 1.0))
        paid = ((start, 0.0), (end, -loss)) if is_forward else ((start, -loss), (end, 0.0))
        fixed[key[1]] = tuple(
            (node, mw + (not is_free) * p * per) for (node, mw), (_, per) in zip(paid, per_mw, strict=True)
        )
        if is_free and not (least[row] < most[row] and np.isfinite(most[row] - least[row])):
            fault = "has no range: it needs a finite max_p_mw above its min_p_mw"
            findings.add_rows([key[1]], fault, option("controls"), "dcline")
        elif is_free:
            levers.append(Lever(key, low, high, p, p, per_mw, needs_holding=is_open))
    return fixed, levers


def read_shifters(net: Net, controls: list[Key], held: Settings, findings: Findings) -> dict[int, TapRange]:
    """`held` narrows a range to one tap where the reactance moves with it."""
    ranges = tap_ranges(net, [index for name, index in controls if name == "trafo"], findings)
    return {
        index: each.at(held["trafo", index]) if each.moves_reactance and ("trafo", index) in held else each
        for index, each in ranges.items()
    }


def shifter_levers(network: DcNetwork, ranges: Mapping[int, TapRange]) -> list[Lever]:
    levers = []
    for index, each in ranges.items():
        for branch in np.flatnonzero((network.element == "trafo") & (network.index == index)).tolist():
            order = np.argsort(values := network.susceptance[branch] * each.angles, kind="stable")
            values, taps = values[order], each.taps[order]
            key = ("trafo", index)
            levers.append(
                Lever(key, values[0], values[-1], 0.0, each.present, (), branch, values, taps, each.moves_reactance)
            )
    return levers


def available_controls(net: Net, network: DcNetwork) -> list[Key]:
    """Every link and phase shifter that `controls` would accept."""
    _, links = read_links(net, network, [("dcline", index) for index in net.dcline.index.tolist()], {}, Findings())
    table = net.trafo[net.trafo.index.isin(network.index[network.element == "trafo"])]
    may_turn = (numbers(table, "tap_step_degree", 0.0) != 0) | flags(table, "tap_dependency_table", False)
    may_turn |= (table["tap_changer_type"] == "Ideal").to_numpy() if "tap_changer_type" in table else False
    shifters = tap_ranges(net, table.index[may_turn].tolist(), Findings())
    return [*(link.key for link in links), *(("trafo", index) for index in shifters)]
