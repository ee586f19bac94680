"""`read_profiles`: what changes from step to step, and the net of each step."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Detail, Message, Setting
from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.errors import Faults, InputError
from pp_wdro.files.profiles import FLAG_COLUMNS
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.storage import EFFICIENCIES
from pp_wdro.grid.tables import Findings, Net, numbers
from pp_wdro.options.checked import Options
from pp_wdro.planning.cells import Cell
from pp_wdro.planning.labels import as_labels, chosen_rows, in_order
from pp_wdro.planning.lengths import has_times, stated_hours, step_hours
from pp_wdro.planning.sources import Source, const_controls, constant_source, controller_source, read_source

_MOST_FAULTS = 10


class _Column(NamedTuple):
    """One column of one table, as the profiles set it."""

    name: str
    rows: Ints
    values: Floats  # steps by rows
    base: np.ndarray  # the net's own column, of a type that can hold these values


class Profiles:
    """`index` labels the steps, and `hours` is how long each lasts. `values` has a column for each of the `cells`."""

    def __init__(
        self, net: Net, index: pd.Index, hours: Floats, cells: Sequence[Cell], values: Floats, findings: Findings
    ) -> None:
        self.net = net
        self.index = index
        self.hours = hours
        self.cells = list(cells)
        self.values = values
        self.findings = findings
        self._columns = _by_table(net, self.cells, values)
        self._frames: dict[tuple[str, bytes], pd.DataFrame] = {}

    def __len__(self) -> int:
        return len(self.index)

    @property
    def changed(self) -> set[tuple[str, str]]:
        """The (table, column) pairs that are set."""
        return {(table, column.name) for table, columns in self._columns.items() for column in columns}

    def net_at(self, position: int) -> Net:
        """A shallow copy, whose tables must not be written into.

        A table that no profile sets is the net's own object. Steps that give a table the same values share one frame.
        """
        net = shallow_copy(self.net)
        for table, columns in self._columns.items():
            key = table, b"".join(column.values[position].tobytes() for column in columns)
            if key not in self._frames:
                self._frames[key] = _frame_at(self.net[table], columns, position)
            net[table] = self._frames[key]
        return net

    def with_values(self, cells: Sequence[Cell], values: Floats) -> Profiles:
        """With these cells set too, in place of any profile that they had. `values` is steps by cells."""
        replaced = set(cells)
        kept = [position for position, cell in enumerate(self.cells) if cell not in replaced]
        all_cells = [*(self.cells[position] for position in kept), *cells]
        all_values = np.hstack([self.values[:, kept], values])
        return Profiles(self.net, self.index, self.hours, all_cells, all_values, self.findings)


def read_profiles(
    net: Net,
    profiles: Any,
    steps: Any = None,
    step_minutes: Any = Options.step_minutes,
    *,
    stamps: pd.Index | None = None,
) -> Profiles:
    """The arguments are those of `plan`. Without any profile, `steps` chooses among `stamps`, if those are given."""
    findings = Findings()
    source = _source(net, profiles, steps, stamps, findings)
    if source.index.empty:
        raise InputError("profiles: there are no steps")
    order = in_order(source.index)
    chosen = chosen_rows(source.index[order], steps)
    rows = order[chosen]
    index, values = source.index[rows], source.values(rows)

    stated = stated_hours(step_minutes, len(rows))
    if stated is None:
        stated = _known_hours(net, source, order, chosen, findings)
    hours = step_hours(index, stated, findings)
    _check_values(source, index, values)
    return Profiles(net, index, hours, source.cells, values, findings)


def _source(net: Net, profiles: Any, steps: Any, stamps: pd.Index | None, findings: Findings) -> Source:
    if profiles is not None:
        if len(net.get("controller", ())):
            findings.assumptions.append("profiles are given, so the net's controllers are not run")
        return read_source(net, profiles)
    if controllers := const_controls(net, findings):
        return controller_source(net, controllers, steps)
    if stamps is not None and stamps.empty:
        fault = "there is nothing to plan: there are no profiles, and the forecast ends with the last outcome. "
        past = Detail("past_steps", "steps=slice(start, end)")
        raise InputError(Message(fault, "Add the coming steps to the forecast, or name past ones with ", past))
    if stamps is None and steps is None:
        fault = "profiles: there are none, and the net has no ConstControl with a data source"
        hint = "; for a simbench net, pass simbench.get_absolute_values(net, True)" if "profiles" in net else ""
        raise InputError(fault + hint)
    findings.assumptions.append("there are no profiles, so the loads are the same in every step")
    return constant_source(as_labels(steps) if stamps is None else stamps)


def _known_hours(net: Net, source: Source, order: Ints, chosen: Ints, findings: Findings) -> Floats | None:
    """The lengths of the chosen steps, where more is known of them than their own labels show."""
    if source.hours is not None:
        return source.hours[order[chosen]]
    if not has_times(source.index):
        return _simbench_hours(net, source.index, order[chosen], findings)
    if chosen[-1] + 1 < len(order) and (np.diff(chosen) == 1).all():
        # The next row ends the last step, unless rows are missing before it.
        with suppress(InputError):
            return step_hours(source.index[order[chosen[0] : chosen[-1] + 2]], None, Findings())[:-1]
    return None


def _simbench_hours(net: Net, index: pd.Index, rows: Ints, findings: Findings) -> Floats | None:
    """simbench numbers its steps, which last 15 minutes, and keeps their stamps in `net.profiles`."""
    tables = net.get("profiles")
    times = tables.get("load", {}).get("time") if isinstance(tables, dict) else None
    if times is None or len(times) < 2 or not index.equals(times.index):
        return None
    first, second = pd.to_datetime(times.iloc[:2], dayfirst=True)
    stride = rows[1] - rows[0] if len(rows) > 1 else 1
    hours = stride * (second - first) / pd.Timedelta(hours=1)
    findings.assumptions.append(
        Message(f"each step lasts {60 * hours:g} minutes, as in net.profiles; see ", Setting("step_minutes"))
    )
    return np.full(len(rows), hours)


def _check_values(source: Source, index: pd.Index, values: Floats) -> None:
    columns = np.array([cell.column for cell in source.cells], dtype=object)
    is_known = ~np.isnan(values)
    rules = {
        "is missing, or is not a number": ~is_known,
        "must be True or False": is_known & np.isin(columns, FLAG_COLUMNS) & (values != 0) & (values != 1),
        "must be above 0 and at most 1": np.isin(columns, EFFICIENCIES) & ((values <= 0) | (values > 1)),
    }
    faults = Faults()
    for message, is_wrong in rules.items():
        wrong = np.flatnonzero(is_wrong.any(axis=0))
        for column in wrong[:_MOST_FAULTS]:
            faults.add_rows(index[is_wrong[:, column]], message, "profiles", source.headers[column])
        if len(wrong) > _MOST_FAULTS:
            faults.add(f"in {len(wrong) - _MOST_FAULTS:,} more columns a value {message}", "profiles")
    faults.raise_any()


def _by_table(net: Net, cells: Sequence[Cell], values: Floats) -> dict[str, list[_Column]]:
    positions: dict[tuple[str, str], list[int]] = {}
    for position, cell in enumerate(cells):
        positions.setdefault((cell.table, cell.column), []).append(position)
    columns: dict[str, list[_Column]] = {}
    for (table, name), own in positions.items():
        rows = np.array([cells[position].row for position in own])
        own_values = np.ascontiguousarray(values[:, own])
        columns.setdefault(table, []).append(_Column(name, rows, own_values, _base(net[table], name, own_values)))
    return columns


def _base(table: pd.DataFrame, column: str, values: Floats) -> np.ndarray:
    """pandapower needs its flags as booleans, and text in the other rows must stay for the net's check to find."""
    if column not in table:
        return np.full(len(table), np.nan)
    dtype = table[column].dtype
    if isinstance(dtype, np.dtype) and dtype.kind == "O":
        return np.asarray(table[column])
    if isinstance(dtype, np.dtype) and dtype.kind in "biu":
        with np.errstate(invalid="ignore"):
            if (values.astype(dtype) == values).all():
                return np.asarray(table[column])
    return numbers(table, column)


def _frame_at(table: pd.DataFrame, columns: list[_Column], position: int) -> pd.DataFrame:
    frame = table.copy(deep=False)
    for column in columns:
        values = column.base.copy()
        own = column.values[position]
        values[column.rows] = own != 0 if column.name in FLAG_COLUMNS else own
        frame[column.name] = values
    return frame
