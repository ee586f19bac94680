"""DC links and phase shifters: what they inject as they stand, and how far `controls` frees them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting, option
from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.grid.element_lists import listed_keys
from pp_wdro.grid.power_flow import DcNetwork, dc_network, scratch_copy, shallow_copy
from pp_wdro.grid.tables import Findings, Key, Net, flags, numbers, power_limit
from pp_wdro.grid.tap_angles import TapRange, tap_columns, tap_ranges, turns_angle
from pp_wdro.grid.taps import Changer

Settings = Mapping[Key, float]  # a transformer's tap, and a link's p_mw
CONTROL_TABLES = ("trafo", "dcline")
Injections = tuple[tuple[int, float], ...]  # (node, MW)
# At 0 MW pandapower counts a link as running backward, which decides the end that pays `loss_mw`.
_LEAST_FORWARD_MW = 1e-6
_ROUNDING_MW = 1e-6
_ALL = Setting("controls", "all")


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
    column: str = "p_mw"  # that holds the setting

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
    if frees_all(given):
        if findings.found:  # The power flow may fail on them.
            return []
        found = available_controls(net, dc_network(scratch_copy(net)), findings)
        if not found:
            findings.warnings.append(Message(_ALL, " frees nothing: no DC link or phase shifter can be set"))
        return found
    example = 'a dict such as {"trafo": {"index": [0]}, "dcline": {"index": [0]}}, or "all"'
    return [] if given is None else listed_keys(net, given, "controls", CONTROL_TABLES, example, findings)


def frees_all(controls: Any) -> bool:
    return isinstance(controls, str) and controls == "all"


def with_settings(net: Net, settings: Settings) -> Net:
    """A net that shares all other tables with this one."""
    changed = shallow_copy(net)
    for name in CONTROL_TABLES:
        own = {index: setting for (table, index), setting in settings.items() if table == name}
        if not own:
            continue
        columns = tap_columns(net).loc[list(own)] if name == "trafo" else pd.Series("p_mw", list(own))
        for column in columns.unique():
            indices = columns.index[columns == column]
            values = numbers(net[name], column)
            values[net[name].index.get_indexer(indices)] = [own[index] for index in indices]
            changed[name] = changed[name].assign(**{column: values})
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
    default = "no min_p_mw, so it may go down to 0 MW, or to its p_mw if that is lower"
    findings.assume("dcline", table.index[used & ~is_held & np.isnan(least)], default)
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
    if ranges:
        first_turns, second_turns = (turns_angle(net, Changer(net, "trafo", prefix)) for prefix in ("tap", "tap2"))
        doubled = net.trafo.index[first_turns & second_turns]
        for column in ("tap_pos", "tap2_pos"):
            own = [index for index, each in ranges.items() if each.column == column and index in doubled]
            findings.assume("trafo", own, f"both tap changers turn the angle, but only {column} is set", warn=True)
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
            lever = Lever(("trafo", index), values[0], values[-1], 0.0, each.present, (), branch, values, taps)
            levers.append(lever._replace(needs_holding=each.moves_reactance, column=each.column))
    return levers


def available_controls(net: Net, network: DcNetwork, findings: Findings | None = None) -> list[Key]:
    """Every link and phase shifter that `controls` accepts by name. `findings` learns why it refuses the others."""
    findings = findings or Findings()
    refusals = Findings()
    live_links, links = read_links(net, network, [("dcline", index) for index in net.dcline.index], {}, refusals)
    is_live = net.trafo.index.isin(network.index[network.element == "trafo"])
    is_shifter = _marked_as_shifter(net, "trafo")
    shifters = tap_ranges(net, net.trafo.index[is_live & is_shifter].tolist(), refusals)

    def leave_out(table: str, index: Any, reason: str, warn: bool = False) -> None:
        findings.assume(table, index, Message(_ALL, " leaves it out, as it ", reason), warn)

    for fault in refusals.found:
        if fault.table == "controls":
            leave_out(fault.column, fault.index, fault.message, warn=True)
    leave_out("dcline", net.dcline.index.difference(list(live_links)), "is not in operation")
    leave_out("trafo", net.trafo.index[is_shifter & ~is_live], "is not in operation")
    has_taps = Changer(net, "trafo", "tap").has_range | Changer(net, "trafo", "tap2").has_range
    leave_out("trafo", net.trafo.index[is_live & has_taps & ~is_shifter], "has no taps that turn the angle")
    with_three_windings = _marked_as_shifter(net, "trafo3w") & flags(net.trafo3w, "in_service", True)
    reason = "has three windings. Only a trafo can be set, so model its phase shifter as one"
    leave_out("trafo3w", net.trafo3w.index[with_three_windings], reason, warn=True)
    return [*(link.key for link in links), *(("trafo", index) for index in shifters)]


def _marked_as_shifter(net: Net, name: str) -> Bools:
    """The transformers whose taps turn the angle, or whose data suggest that they were meant to."""
    marked = np.zeros(len(net[name]), dtype=bool)
    for prefix in ("tap", "tap2"):
        changer = Changer(net, name, prefix)
        has_angle = np.abs(changer.degree) % 180 > 0
        marked |= turns_angle(net, changer) | has_angle | np.isin(changer.type, ("Ideal", "Symmetrical"))
    return marked
