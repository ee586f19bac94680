"""The three forms of profiles: a table or file, simbench's dict, and the net's own ConstControls."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.control import ConstControl

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.errors import Faults, InputError, listing
from pp_wdro.files.profiles import STEP_HEADER, ProfileTable, read_profile_file
from pp_wdro.files.samples import DOUBT
from pp_wdro.files.series.stamps import is_stamp
from pp_wdro.grid.tables import Findings, Net, flags
from pp_wdro.planning.cells import Cell, CellFinder
from pp_wdro.planning.labels import as_labels, read_labels

_MOST_FAULTS = 10


class Source(NamedTuple):
    """Profiles in any form. `values(rows)` has those rows, and a column for each cell; NaN is a gap."""

    index: pd.Index
    hours: Floats | None  # of each row, if the source states them
    cells: list[Cell]
    headers: list[str]  # of each cell, for messages
    values: Callable[[Ints], Floats]


def read_source(net: Net, profiles: Any) -> Source:
    if isinstance(profiles, str | os.PathLike):
        profiles = read_profile_file(profiles, CellFinder(net).column_of)
    elif isinstance(profiles, pd.DataFrame | pd.Series):
        profiles = ProfileTable(pd.DataFrame(profiles))
    if isinstance(profiles, ProfileTable):
        return _from_table(net, profiles)
    if isinstance(profiles, Mapping):
        return _from_dict(net, profiles)
    expected = 'a DataFrame, a file, or a dict such as {("load", "p_mw"): frame}'
    raise InputError(f"profiles: expected {expected}, got {type(profiles).__name__}")


def constant_source(index: pd.Index) -> Source:
    """Steps in which nothing changes."""
    return Source(*read_labels(index), [], [], lambda rows: np.zeros((len(rows), 0)))


def _from_table(net: Net, table: ProfileTable) -> Source:
    frame, finder = _with_steps_as_index(table.frame), CellFinder(net)
    headers = [str(header) for header in frame.columns]
    cells = _find_all(headers, lambda position: finder.by_header(frame.columns[position]))
    index, hours = read_labels(frame.index, frame.attrs.get(DOUBT))
    return Source(
        index, hours if table.hours is None else table.hours, cells, headers, lambda rows: _floats(frame.iloc[rows])
    )


def _with_steps_as_index(frame: pd.DataFrame) -> pd.DataFrame:
    """`pandas.read_csv` leaves the stamps, or the numbers of the steps, in a column."""
    if frame.empty or not pd.api.types.is_integer_dtype(frame.index):
        return frame
    stamped = [header for header, value in frame.iloc[0].items() if not _is_float(value) and is_stamp(str(value))]
    counting = [header for header in frame.columns if STEP_HEADER.fullmatch(str(header))]
    if not stamped and not counting:
        return frame
    chosen = (stamped or counting)[0]
    return frame.drop(columns=[header for header in counting if header != chosen]).set_index(chosen)


def _is_float(value: Any) -> bool:
    return isinstance(value, float | int | np.number)


def _from_dict(net: Net, profiles: Mapping[Any, Any]) -> Source:
    frames: dict[tuple[str, str], pd.DataFrame] = {}
    for key, frame in profiles.items():
        pair = tuple(key.split(".")) if isinstance(key, str) else key
        if not isinstance(pair, tuple) or len(pair) != 2 or not isinstance(frame, pd.DataFrame):
            raise InputError(f'profiles: a dict maps pairs such as ("load", "p_mw") to DataFrames; see {key!r}')
        if len(frame.columns):  # simbench gives a frame also for a table with no elements.
            frames[str(pair[0]), str(pair[1])] = frame
    if not frames:
        raise InputError("profiles: the dict holds no profile")
    (first_key, first), *others = frames.items()
    for key, frame in others:
        if not frame.index.equals(first.index):
            unpaired = first.index.symmetric_difference(frame.index, sort=False)
            cause = f"only one has {listing(unpaired, 3)}" if len(unpaired) else "their order or their repeats differ"
            raise InputError(f"profiles: {first_key} and {key} must have the same steps, but {cause}")

    def values(rows: Ints) -> Floats:
        return np.hstack([_floats(frame.iloc[rows]) for frame in frames.values()])

    targets = [(table, element, column) for (table, column), frame in frames.items() for element in frame.columns]
    return Source(*read_labels(first.index), *_cells_of(net, targets), values)


def const_controls(net: Net, findings: Findings) -> list[Any]:
    """The controllers that give a profile. pandapower would run the others too, so they are named."""
    table = net.get("controller", ())
    if not len(table):
        return []
    running = table.loc[flags(table, "in_service", True), "object"]
    is_plain = np.array([getattr(type(each), "time_step", None) is ConstControl.time_step for each in running], bool)
    findings.assume("controller", running.index[~is_plain], "is no plain ConstControl, so a plan does not run it", True)
    return [each for each in running[is_plain] if each.data_source is not None]


def controller_source(net: Net, controllers: list[Any], steps: Any) -> Source:
    """The steps are those of the first data source that has a table, and otherwise `steps` must list them."""
    tables = [each.data_source.df for each in controllers if hasattr(each.data_source, "df")]
    if not tables and (steps is None or isinstance(steps, slice)):
        raise InputError("steps: the net's data sources do not say which steps they have, so list them")
    labels = tables[0].index if tables else as_labels(steps)
    elements = [np.atleast_1d(each.element_index).tolist() for each in controllers]

    def values(rows: Ints) -> Floats:
        steps = labels[rows]
        return np.hstack([_controlled(each, steps, len(own)) for each, own in zip(controllers, elements, strict=True)])

    targets = [
        (each.element, element, each.variable)
        for each, own in zip(controllers, elements, strict=True)
        for element in own
    ]
    return Source(*read_labels(labels), *_cells_of(net, targets), values)


def _controlled(controller: Any, steps: pd.Index, width: int) -> Floats:
    """What the controller would write in each step."""
    values = np.empty((len(steps), width))
    for position, step in enumerate(steps):
        try:
            value = controller.data_source.get_time_step_value(
                time_step=step, profile_name=controller.profile_name, scale_factor=controller.scale_factor
            )
            values[position] = np.asarray(value, dtype=float)
        except (LookupError, TypeError, ValueError) as error:
            cause = f"{type(error).__name__}: {error}"
            fault = f"controller {controller.index} has no value for each of its elements in step {step} ({cause})"
            raise InputError(fault) from None
    return values


def _cells_of(net: Net, targets: list[tuple[str, Any, str]]) -> tuple[list[Cell], list[str]]:
    finder = CellFinder(net)
    headers = [":".join(map(str, target)) for target in targets]
    return _find_all(headers, lambda position: finder.by_index(*targets[position])), headers


def _find_all(headers: list[str], find: Callable[[int], Cell]) -> list[Cell]:
    """One `InputError` names the headers that set no cell, or the same cell as another."""
    faults = Faults()
    header_of: dict[Cell, str] = {}
    for position, header in enumerate(headers):
        try:
            cell = find(position)
        except InputError as error:
            faults.add(str(error), "profiles", header)
            continue
        if cell in header_of:
            faults.add(f"sets the same value as {header_of[cell]}", "profiles", header)
        header_of[cell] = header
    if (more := len(faults.found) - _MOST_FAULTS) > 0:
        del faults.found[_MOST_FAULTS:]
        faults.add(f"{more:,} more columns cannot be used", "profiles")
    faults.raise_any()
    return list(header_of)


def _floats(frame: pd.DataFrame) -> Floats:
    """Text and times become gaps."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float)
    columns = [pd.to_numeric(column.astype(object), errors="coerce") for _, column in frame.items()]
    return np.column_stack([column.to_numpy(dtype=float, na_value=np.nan) for column in columns])
