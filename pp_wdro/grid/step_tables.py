"""Values that depend on a step: the characteristic tables of transformers and shunts, and pandapower 2's curves.

pandapower looks a table's values up by its id alone, so elements that share one all get the same step. For a step
that the table lacks it takes 1° and an impedance of 1%.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.grid.tables import Findings, Net, flags, numbers

MISREAD = "pandapower's own power flow gives other flows"
_ID = "id_characteristic_table"
_IMPEDANCES = {
    "trafo": ("vk_percent", "vkr_percent"),
    "trafo3w": tuple(f"{part}_{side}_percent" for side in ("hv", "mv", "lv") for part in ("vk", "vkr")),
}
_VALUES = {name: ("voltage_ratio", "angle_deg", *columns) for name, columns in _IMPEDANCES.items()} | {
    "shunt": ("p_mw",)
}


class StepTable:
    """The characteristic table as the elements of one kind see it."""

    def __init__(self, net: Net, name: str) -> None:
        kind, self.flag, self.step = ("shunt", "step", "step") if name == "shunt" else ("trafo", "tap", "tap_pos")
        self.flag += "_dependency_table"
        self.name, self.source, self.elements = name, f"{kind}_characteristic_table", net[name]
        table = net.get(self.source)
        self.table = table if isinstance(table, pd.DataFrame) else pd.DataFrame()
        self.ids, self.row_ids = numbers(self.elements, _ID), numbers(self.table, "id_characteristic")
        self.steps = numbers(self.table, "step")

    def used(self) -> Bools:
        return flags(self.elements, self.flag, False) & flags(self.elements, "in_service", True)

    def positions(self) -> Floats:
        given = numbers(self.elements, self.step)
        return np.where(np.isnan(given), numbers(self.elements, "tap_neutral"), given)

    def pairs(self) -> tuple[Ints, Ints]:
        """The positions of each element that uses a table and of each row of its table, by element."""
        users = np.flatnonzero(self.used() & np.isfinite(self.ids))
        left = pd.DataFrame({"id": self.ids[users], "element": users})
        joined = left.merge(pd.DataFrame({"id": self.row_ids, "row": np.arange(len(self.table))}), on="id")
        return joined["element"].to_numpy(), joined["row"].to_numpy()

    def at(self, positions: Floats, *columns: str) -> Floats:
        """For each column and element, the value at its position: NaN if there is none, or if several rows differ."""
        element, row = self.pairs()
        here = self.steps[row] == positions[element]
        element, row = element[here], row[here]
        found = np.full((len(columns), len(positions)), np.nan)
        for values, column in zip(found, columns, strict=True):
            values[element] = cells = numbers(self.table, column)[row]
            values[element[values[element] != cells]] = np.nan
        return found


def _in_use(net: Net) -> list[StepTable]:
    flagged = {name: "step_dependency_table" if name == "shunt" else "tap_dependency_table" for name in _VALUES}
    return [StepTable(net, name) for name, flag in flagged.items() if flags(net[name], flag, False).any()]


def check_step_tables(net: Net, findings: Findings) -> None:
    for steps in _in_use(net):
        name, index, used, positions = steps.name, steps.elements.index, steps.used(), steps.positions()
        known = np.isin(steps.ids, steps.row_ids)
        findings.add_rows(index[used & ~known], f"names no id_characteristic of net.{steps.source}", name, _ID)
        listed = np.isfinite(steps.at(positions, "step")[0])
        findings.add_rows(index[used & known & ~listed], f"is not a step of its {steps.source}", name, steps.step)
        found = dict(zip(_VALUES[name], steps.at(positions, *_VALUES[name]), strict=True))
        for column, values in found.items():
            wrong, wanted = ~np.isfinite(values), "one finite"
            if column == "voltage_ratio":
                wrong, wanted = wrong | (values <= 0), "one positive"
            elif column.startswith("vk_"):
                wrong |= np.abs(values) <= np.abs(found[column.replace("vk_", "vkr_")])
                wanted = "one finite, not merely resistive"
            message = f"net.{steps.source} needs {wanted} {column} for this {steps.step}"
            findings.add_rows(index[listed & wrong], message, name, _ID)
        if name != "shunt":
            shared = pd.Series(positions[listed]).groupby(steps.ids[listed]).transform("nunique").to_numpy() > 1
            findings.assume(name, index[listed][shared], f"share an {_ID}. Each has its own tap, so {MISREAD}")
    for name in _IMPEDANCES:
        curves, index = curve_values(net, name), net[name].index
        for column, (rows, values) in curves.items():
            message = "names no curve in net.characteristic that has a value at tap_pos"
            findings.add_rows(index[rows & ~np.isfinite(values)], message, name, f"{column}_characteristic")
        if (wanted_curves := _follows_curves(net[name])).any():
            given = np.any([np.zeros(len(index)), *(rows for rows, _ in curves.values())], axis=0)
            message = "is True, but no column such as vk_percent_characteristic names a curve"
            findings.add_rows(index[wanted_curves & ~given], message, name, "tap_dependent_impedance")
            if "tap_dependency_table" in net[name]:
                findings.assume(name, index[given], f"tap_dependent_impedance counts, so {MISREAD}")


def correct_step_tables(net: Net, scratch: Net) -> None:
    """Give each element in the scratch copy a table of its own, and the impedance that its curves have at its tap."""
    parts: dict[str, list[pd.DataFrame]] = {}
    first_id = 0
    for steps in _in_use(net):
        table, (element, row) = scratch[steps.name], steps.pairs()
        columns = {column: numbers(steps.table, column)[row] for column in (*_VALUES[steps.name], "step")}
        if steps.name == "shunt":
            columns["q_mvar"] = numbers(steps.table, "q_mvar", 0.0)[row]
        own = pd.DataFrame({"id_characteristic": first_id + element, **columns})
        parts.setdefault(steps.source, []).append(own.drop_duplicates(["id_characteristic", "step"]))
        table[steps.flag] = steps.used()
        table[_ID] = pd.Series(first_id + np.arange(len(table)), table.index, dtype="Int64").where(steps.used())
        first_id += len(table)
        for column in _IMPEDANCES.get(steps.name, ()):  # Whole numbers would cut the table's values short.
            table[column] = numbers(table, column)
    for source, tables in parts.items():
        scratch[source] = pd.concat(tables, ignore_index=True)
    for name in _IMPEDANCES:
        for column, (rows, values) in curve_values(net, name).items():
            scratch[name][column] = np.where(rows, values, numbers(scratch[name], column))


def _follows_curves(table: pd.DataFrame) -> Bools:
    wanted = flags(table, "tap_dependent_impedance", False)
    if not wanted.any():
        return wanted
    return wanted & flags(table, "in_service", True) & ~flags(table, "tap_dependency_table", False)


def curve_values(net: Net, name: str) -> dict[str, tuple[Bools, Floats]]:
    """By column, the rows that follow a curve of pandapower 2, and its value at their taps."""
    if not (wanted := _follows_curves(table := net[name])).any():
        return {}
    found, positions = {}, StepTable(net, name).positions()
    for column in _IMPEDANCES[name]:
        ids, values = numbers(table, f"{column}_characteristic"), np.full(len(table), np.nan)
        rows = wanted & np.isfinite(ids)
        for row in np.flatnonzero(rows):
            with suppress(AttributeError, LookupError, TypeError, ValueError):  # The gap is reported by name.
                values[row] = net["characteristic"].at[int(ids[row]), "object"](positions[row])
        found[column] = rows, values
    return found
