"""Samples, supports and partitions as users give them, checked and turned into arrays."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message
from pp_wdro.base.arrays import Floats
from pp_wdro.base.names import name_key, named_column
from pp_wdro.errors import Faults, InputError, listing, option_error
from pp_wdro.files.samples import read_samples
from pp_wdro.options.checked import Options
from pp_wdro.uncertainty.partitions import correlated_groups
from pp_wdro.uncertainty.recipe import Recipe
from pp_wdro.uncertainty.support import INSIDE_TOLERANCE, Polyhedron, Support

# No grid comes near this, and far larger numbers would swamp the solver's tolerances.
_LARGEST_MW = 1e8


def loaded(source: Any) -> Any:
    """The samples, with a table in the place of each file."""
    if isinstance(source, Mapping):
        return {name: loaded(table) for name, table in source.items()}
    return read_samples(source) if isinstance(source, str | os.PathLike) else source


def sample_table(source: Any, faults: Faults) -> tuple[Floats | None, list[Hashable]]:
    """The values of a file, frame or array, and its column labels; an array's are its positions."""
    if isinstance(source, str | os.PathLike):
        source = read_samples(source)
    try:
        shape = np.shape(source)
    except ValueError:
        faults.add("the rows differ in length", "samples")
        return None, []
    if not isinstance(source, pd.Series) and len(shape) != 2:
        faults.add(
            f"expected a file, a DataFrame or a 2-D array, got {type(source).__name__} of shape {shape}", "samples"
        )
        return None, []
    frame = pd.DataFrame(source)
    if frame.empty:
        faults.add(f"there are none: the table has {frame.shape[0]} rows and {frame.shape[1]} columns", "samples")
        return None, []
    values = np.full(frame.shape, np.nan)
    for position, (label, column) in enumerate(frame.items()):
        if column.dtype.kind in "mMbc":
            faults.add(f"holds {column.dtype} values, not MW; times belong in the index", "samples", str(label))
            continue
        values[:, position] = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        unusable = frame.index[~(np.abs(values[:, position]) <= _LARGEST_MW)]
        faults.add_rows(unusable, f"is NaN, text, infinite or beyond {_LARGEST_MW:g} MW", "samples", str(label))
    return values, list(frame.columns)


def column_position(label: Any, labels: Sequence[Hashable]) -> int | None:
    """The column that a label names; failing that, a whole number is a position, unless some labels are numbers."""
    if (position := named_column(label, labels)) is not None:
        return position
    is_position = isinstance(label, int | np.integer) and not isinstance(label, bool) and 0 <= label < len(labels)
    numbered = any(name_key(each[-1] if isinstance(each, tuple) else each).isdecimal() for each in labels)
    return int(label) if is_position and not numbered else None


def per_column(
    given: Any,
    labels: Sequence[Hashable],
    default: Floats | float,
    name: str,
    *,
    complete: bool = False,
    others: bool = False,
) -> Floats:
    """A number for each column, from one number, a sequence, or a mapping by label. None and NaN keep the default.

    A mapping must name every column if `complete`, and may have further labels if `others`.
    """
    try:
        if isinstance(given, Mapping | pd.Series):
            given = _by_label(given, labels, name, complete, others)
        numbers = np.asarray(given, dtype=float)
        values = numbers.reshape(len(labels)) if numbers.ndim else np.full(len(labels), numbers)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise option_error(name, f"expected a number, or one for each of the {len(labels)} columns") from None
    return np.where(np.isnan(values), default, values)


def _by_label(given: Any, labels: Sequence[Hashable], name: str, complete: bool, others: bool) -> list[Any]:
    """Keys are never positions: a column of `net.sgen` would then be matched to the wrong plants, silently."""
    values = {}
    for label, value in given.items():
        if (position := named_column(label, labels)) in values:
            raise option_error(name, f"{label!r} appears twice")
        if position is not None:
            values[position] = value
        elif not others:
            unknown = f"{label!r} is not a column of the samples, which are {listing(labels)}. "
            raise option_error(name, unknown, "Use those labels, or a list in their order")
    if complete and (missing := [label for position, label in enumerate(labels) if position not in values]):
        raise option_error(name, f"there is no value for {listing(missing)}")
    return [values.get(position) for position in range(len(labels))]


def _is_sequence(given: Any) -> bool:
    return isinstance(given, tuple | list) or (isinstance(given, np.ndarray) and given.ndim > 0)


def read_support(given: Any, labels: Sequence[Hashable], low: Floats, high: Floats, norm: float) -> Support:
    """`low` and `high` are the default."""
    if isinstance(given, Polyhedron):
        try:
            rows, limits = np.atleast_2d(np.asarray(given.A, dtype=float)), np.asarray(given.b, dtype=float).ravel()
        except (TypeError, ValueError):
            raise option_error("support", "A and b must be arrays of numbers") from None
        if rows.shape != (len(limits), len(labels)) or not np.isfinite(np.append(rows, limits)).all():
            shape = f"({len(limits)}, {len(labels)})"
            raise option_error("support", f"A and b must be finite, and A of shape {shape}, not {rows.shape}")
        return Support.polyhedron(rows, limits, norm)
    if given is not None:
        if not _is_sequence(given) or len(given) != 2:
            raise option_error("support", "expected (low, high) or a Polyhedron")
        low, high = per_column(given[0], labels, low, "support"), per_column(given[1], labels, high, "support")
    if len(empty := np.flatnonzero(low > high).tolist()):
        raise option_error(
            "support", f"in (lows, highs), the lower bound is above the upper for {listing(labels[i] for i in empty)}"
        )
    return Support.box(low, high, norm)


def check_within(samples: Floats, labels: Sequence[Hashable], support: Support, faults: Faults, hint: str = "") -> None:
    outside = (samples < support.low - INSIDE_TOLERANCE) | (samples > support.high + INSIDE_TOLERANCE)
    for column in np.flatnonzero(outside.any(axis=0)).tolist():
        rows = np.flatnonzero(outside[:, column])
        span = f"{support.low[column]:g} to {support.high[column]:g} MW"
        message = Message(f"lies outside the support of {span}; the first is {samples[rows[0], column]:g}", hint)
        faults.add_rows(rows, message, "samples", str(labels[column]))
        hint = ""
    if not outside.any():
        faults.add_rows(np.flatnonzero(~support.contains(samples)), "lies outside the polyhedral support", "samples")


def read_recipe(options: Options, samples: Floats, labels: Sequence[Hashable]) -> Recipe:
    groups = read_partitions(options.partitions, labels) or correlated_groups(samples)
    kappas = read_kappas(options.kappa, groups)
    has_slanted_slabs = options.method in ("polyset", "joint")
    return Recipe(options.method, options.epsilon, groups, kappas if has_slanted_slabs else [0] * len(groups))


def read_partitions(given: Any, labels: Sequence[Hashable]) -> list[list[int]] | None:
    """Groups of column positions, or None for "auto". A column in no group stands alone."""
    if isinstance(given, str) and given == "auto":
        return None

    def is_list(item: Any) -> bool:
        return np.iterable(item) and not isinstance(item, str | bytes | Mapping)

    given = list(given) if is_list(given) else [given]
    if not all(is_list(group) for group in given):
        raise option_error("partitions", 'expected "auto" or lists of column labels')
    groups, seen = [], set()
    for group in given:
        positions = []
        for label in group:
            if (position := column_position(label, labels)) is None:
                raise option_error(
                    "partitions", f"{label!r} is not a column of the samples, which are {listing(labels)}"
                )
            if position in seen:
                raise option_error("partitions", f"{label!r} appears twice")
            seen.add(position)
            positions.append(position)
        if not positions:
            raise option_error("partitions", "a group is empty")
        groups.append(positions)
    return groups + [[position] for position in range(len(labels)) if position not in seen]


def read_kappas(given: Any, groups: Sequence[Sequence[int]]) -> list[int]:
    """One number is an upper limit for every group; a list must fit each."""
    most = [len(group) - 1 for group in groups]

    def is_count(value: Any) -> bool:
        return isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value >= 0)

    if given is None:
        return most
    if is_count(given) and given <= max(most):
        return [min(int(given), limit) for limit in most]
    if _is_sequence(given) and not any(most[len(given) :]) and len(given) <= len(most):
        kappas = [*given, *most[len(given) :]]
        if all(is_count(kappa) and kappa <= limit for kappa, limit in zip(kappas, most, strict=True)):
            return [int(kappa) for kappa in kappas]
    sizes = listing(len(group) for group in groups)
    raise option_error(
        "kappa", f"expected a whole number below the partition's size ({sizes}), or one each; got {given!r}"
    )
