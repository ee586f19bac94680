"""Tap changers: what each does to its winding, and where pandapower would drop or misread it.

The corrections describe a changer in a form that pandapower reads rightly. They do not fold its position into other
columns, so `tap_pos` still acts on the corrected copy.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.grid.step_tables import MISREAD, StepTable
from pp_wdro.grid.tables import Findings, Net, flags, numbers

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_FORMULAS = ("Ratio", "Symmetrical", "Ideal")
_NUMBERS = ("pos", "neutral", "step_percent", "step_degree")


class Changer:
    """The first (`prefix` "tap") or second ("tap2") changer of each row of a table, as arrays."""

    def __init__(self, net: Net, name: str, prefix: str) -> None:
        table = net[name]
        self.name, self.prefix, self.table = name, prefix, table
        given, self.neutral, self.percent, self.degree = (numbers(table, f"{prefix}_{each}") for each in _NUMBERS)
        self.position = np.where(np.isnan(given), self.neutral, given)
        self.lowest = np.ceil(numbers(table, f"{prefix}_min"))
        self.highest = np.floor(numbers(table, f"{prefix}_max"))
        self.has_range = self.lowest < self.highest
        self.side = _words(table, f"{prefix}_side", str.lower)
        self.type = _words(table, f"{prefix}_changer_type", str.capitalize)
        if f"{prefix}_phase_shifter" in table:  # pandapower 2 had this flag in place of a type.
            self.type[(self.type == "") & flags(table, f"{prefix}_phase_shifter", False)] = "Ideal"
            if f"{prefix}_changer_type" not in table:
                self.type[self.type == ""] = "Ratio"
        self.tabled = flags(table, f"{prefix}_dependency_table", False)
        self.by_formula = np.isin(self.type, _FORMULAS) & ~self.tabled
        self.ideal = self.by_formula & (self.type == "Ideal")
        self.at_star_point = flags(table, "tap_at_star_point", False) & (name == "trafo3w")
        # pandapower drops these, and dispatches stored with such nets rest on that.
        self.lacks_star_angle = self.at_star_point & ~self.ideal & np.isnan(self.degree)
        self.sided = np.isin(self.side, SIDES[name])
        self.has_percent, self.has_degree = np.abs(self.percent) > 0, np.abs(self.degree) > 0
        self.ratio, self.turn = self._effect(net)

    def _effect(self, net: Net) -> tuple[Floats, Floats]:
        """The factor on its winding's voltage, and the degrees by which it turns it. NaN if there is no value."""
        with np.errstate(all="ignore"):
            steps, degree = np.nan_to_num(self.position - self.neutral), np.nan_to_num(self.degree)
            added = steps * np.nan_to_num(self.percent) / 100
            turned = np.where(self.has_degree, steps * degree, np.degrees(2 * np.arcsin(added / 2)))
            boosted = 1 + added * np.exp(1j * np.radians(degree))
            boosted[~(boosted.real > 0)] = np.nan
            ratio = np.where(self.by_formula & ~self.ideal, np.abs(boosted), 1.0)
            turn = np.where(self.by_formula, np.where(self.ideal, turned, np.angle(boosted, deg=True)), 0.0)
        if self.prefix == "tap" and self.tabled.any():
            listed = StepTable(net, self.name).at(self.position, "voltage_ratio", "angle_deg")
            ratio, turn = np.where(self.tabled, listed, [ratio, turn])
        return ratio, turn

    def angle(self, side: str) -> Floats:
        return np.where((self.side == side) & np.isfinite(self.turn), self.turn, 0.0)


def _words(table: pd.DataFrame, column: str, spelling: Callable[[str], str]) -> np.ndarray:
    cells = table[column].tolist() if column in table else [""] * len(table)
    words = [spelling(cell.strip()) if isinstance(cell, str) else "" for cell in cells]
    return np.array(["" if word.lower() in ("none", "nan") else word for word in words], dtype=object)


def changers(net: Net) -> Iterator[Changer]:
    for name in SIDES:
        for prefix in ("tap", "tap2") if len(net[name]) else ():
            if prefix == "tap" or "tap2_pos" in net[name]:
                yield Changer(net, name, prefix)


def check_taps(net: Net, findings: Findings) -> None:
    for changer in changers(net):
        _Audit(changer, findings).run()


def correct_taps(net: Net, scratch: Net) -> None:
    """Write the changers of `net` into its scratch copy. One that `check_taps` lets pass with gaps has no effect."""
    for changer in changers(net):
        table, prefix = scratch[changer.name], changer.prefix
        # With this column, whatever it holds, pandapower looks the second changer up in the table of the first.
        if "tap2_dependency_table" in table:
            del table["tap2_dependency_table"]
        acts = changer.by_formula & changer.sided & np.isfinite(changer.turn + changer.neutral)
        acts &= ~changer.lacks_star_angle
        acts &= ~(changer.ideal & changer.has_percent & changer.has_degree)
        columns = {
            f"{prefix}_changer_type": np.where(acts, changer.type, ""),
            f"{prefix}_side": changer.side,
            f"{prefix}_pos": changer.position,
            f"{prefix}_neutral": changer.neutral,
            f"{prefix}_step_percent": np.nan_to_num(changer.percent),
            f"{prefix}_step_degree": np.nan_to_num(changer.degree),
        }
        if changer.name == "trafo3w" and prefix == "tap":
            # A pure turn is the same at either end of a winding, and pandapower gets only the terminal right.
            columns["tap_at_star_point"] = changer.at_star_point & ~changer.ideal
        for column, values in columns.items():
            table[column] = values


class _Audit:
    """A tap that may shift the phase is refused if its data have gaps. One that only scales the reactance is noted."""

    def __init__(self, changer: Changer, findings: Findings) -> None:
        self.changer, self.findings = changer, findings
        self.used = flags(changer.table, "in_service", True)
        self.moved = np.isfinite(changer.position) & (changer.position != changer.neutral)
        self.shifts = changer.has_degree | np.isin(changer.type, ("Symmetrical", "Ideal", "Tabular"))

    def refuse(self, rows: Bools, column: str, message: str) -> None:
        changer = self.changer
        self.findings.add_rows(changer.table.index[rows & self.used], message, changer.name, self._named(column))

    def note(self, rows: Bools, text: str, warn: bool = True) -> None:
        self.findings.assume(self.changer.name, self.changer.table.index[rows & self.used], self._named(text), warn)

    def _named(self, text: str) -> str:
        return text.replace("tap_", f"{self.changer.prefix}_")

    def run(self) -> None:
        changer, table = self.changer, self.changer.table
        for column in (f"tap_{each}" for each in _NUMBERS):
            self.refuse(np.isinf(numbers(table, self._named(column))), column, "must be a finite number")
        if changer.prefix == "tap2":
            self.refuse(
                changer.tabled, "tap_dependency_table", "cannot be modelled: only the first changer has a table"
            )
            if changer.name == "trafo3w":
                self.refuse(self.moved, "tap_pos", "cannot be modelled: a trafo3w has one tap changer")
                return
        self._check_formula()
        present = changer.by_formula | changer.tabled
        turns = np.abs(changer.ratio - 1) + np.abs(changer.turn) > 0
        self.refuse(changer.tabled & ~changer.sided & turns, "tap_side", self._sides_wanted())
        unset = np.isnan(numbers(table, self._named("tap_pos")))
        self.note(present & unset & changer.sided, "no tap_pos, so it stands at neutral", warn=False)
        low, high = (numbers(table, self._named(column)) for column in ("tap_min", "tap_max"))
        outside = (changer.position < np.minimum(low, high)) | (changer.position > np.maximum(low, high))
        self.note(present & outside, "tap_pos lies outside tap_min to tap_max, and is taken as it stands")
        for column, read in (("tap_side", changer.side), ("tap_changer_type", changer.type)):
            if (written := table.get(self._named(column))) is not None:
                respelled = turns & changer.sided & (written.astype(str).to_numpy() != read)
                respelled &= (column == "tap_side") | changer.by_formula
                self.note(respelled, f"{column} is not written as pandapower needs it. The tap counts, so {MISREAD}")
        starred = changer.at_star_point & changer.ideal & changer.sided & turns
        self.note(starred, f"the ideal shifter at the star point counts, so {MISREAD}", warn=False)

    def _sides_wanted(self) -> str:
        return "must be " + " or ".join(f'"{side}"' for side in SIDES[self.changer.name])

    def _check_formula(self) -> None:
        changer, moved = self.changer, self.moved & ~self.changer.tabled
        stepped = changer.has_percent | changer.has_degree
        untyped = moved & (changer.type == "") & (stepped | np.isfinite(changer.neutral))
        for shifts in (False, True):
            rows = untyped & (self.shifts == shifts)
            self.note(rows, "no tap_changer_type, so pandapower ignores tap_pos", warn=shifts)
        tabular = changer.type == "Tabular"
        self.refuse(moved & tabular, "tap_dependency_table", 'must be True for a changer of the type "Tabular"')
        unknown = moved & ~changer.by_formula & ~tabular & (changer.type != "")
        self.refuse(unknown, "tap_changer_type", 'must be "Ratio", "Symmetrical", "Ideal" or "Tabular"')

        moved &= changer.by_formula
        ideal, symmetrical = changer.ideal, changer.type == "Symmetrical"
        for column, missing in {
            "tap_side": ~changer.sided,
            "tap_neutral": np.isnan(changer.neutral),
            "tap_step_percent": ~ideal & np.isnan(changer.percent),
            "tap_step_degree": np.isnan(changer.degree) & (symmetrical | (ideal & np.isnan(changer.percent))),
        }.items():
            wanted = self._sides_wanted() if column == "tap_side" else "must be given"
            self.refuse(moved & missing & self.shifts, column, f"{wanted}, or the phase shift is unknown")
            self.note(moved & missing & ~self.shifts, f"no usable {column}, so pandapower ignores tap_pos")
        dropped = moved & changer.lacks_star_angle & ~symmetrical
        self.note(dropped, "pandapower ignores a tap at the star point that has no tap_step_degree; set that to 0")
        both = ideal & changer.has_percent & changer.has_degree
        self.refuse(both, "tap_step_percent", 'must be empty if an "Ideal" changer has a step in degrees')
        self.refuse(moved & np.isnan(changer.turn), "tap_pos", "lies too far from neutral to give a ratio or an angle")
        flat = moved & ~ideal & changer.has_degree & (changer.percent == 0)
        self.note(
            flat, 'tap_step_percent is 0, so tap_pos has no effect; a step in degrees alone needs the type "Ideal"'
        )
        askew = moved & symmetrical & changer.has_percent & (np.abs(np.abs(changer.degree) - 90) > 1e-6)
        self.note(askew, 'is "Symmetrical", but tap_step_degree is not ±90. As in pandapower, it acts like "Ratio"')
