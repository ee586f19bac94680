"""Which element each column of the samples stands for."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.base.names import name_key
from pp_wdro.errors import Faults, listing
from pp_wdro.grid.tables import Key, Net, controllable, flags, power_limit, setpoints
from pp_wdro.samples.columns import sample_table

UNCERTAIN_TABLES = ("sgen", "gen", "load")


@dataclass(frozen=True, eq=False)
class Plants:
    """The uncertain elements, in the order of the columns. MW count as in each element's own table."""

    keys: list[Key]
    labels: list[Hashable]
    samples: Floats
    forecast: Floats
    low: Floats
    high: Floats


def read_plants(net: Net, samples: Any, faults: Faults) -> Plants:
    """Faults go into `faults`, and the result is then of no use."""
    by_table = isinstance(samples, Mapping) and all(name in UNCERTAIN_TABLES for name in samples)
    if isinstance(samples, Mapping) and not (by_table and samples):
        tables = listing(map(repr, UNCERTAIN_TABLES))
        faults.add(f"a dict must have keys among {tables}, not {list(samples)!r}", "samples")
        samples, by_table = {}, True
    keys: list[Key] = []
    labels: list[Hashable] = []
    parts = []
    for name, source in (samples if by_table else {"sgen": samples}).items():
        values, columns = sample_table(source, faults)
        if values is None:
            continue
        if not (net[name].index.is_unique and pd.api.types.is_integer_dtype(net[name].index)) and len(net[name]):
            faults.add(f"the columns cannot be matched until the index of {name} is mended", "samples")
        elif isinstance(source, pd.DataFrame | pd.Series | str | os.PathLike):
            keys += _match(net, name, columns, faults)
        else:
            keys += _fixed_elements(net, name, values.shape[1], faults)
        labels += [(name, label) for label in columns] if by_table and len(samples) > 1 else columns
        parts.append(values)
    if len({len(part) for part in parts}) > 1:
        faults.add(f"the tables have different numbers of rows: {listing(map(len, parts))}", "samples")
        parts = []
    if repeated := [key for key, count in Counter(keys).items() if count > 1]:
        faults.add(f"more than one column stands for {listing('{} {}'.format(*key) for key in repeated)}", "samples")
    return Plants(keys, labels, np.hstack(parts) if parts else np.zeros((0, 0)), *_ranges(net, keys, faults))


def _fixed_elements(net: Net, name: str, width: int, faults: Faults) -> list[Key]:
    index = net[name].index[flags(net[name], "in_service", True) & ~controllable(net, name)]
    if len(index) != width:
        faults.add(
            f"the array has {width} columns, but the net has {len(index)} in-service, non-controllable {name} "
            "elements. Rows are samples; a DataFrame can name the elements that it means",
            "samples",
        )
        return []
    return [(name, label) for label in index.tolist()]


def _match(net: Net, default_table: str, columns: list[Hashable], faults: Faults) -> list[Key]:
    """A label is an index or a name. In front of either, "load:" or "gen:" picks another table."""
    named: dict[str, dict[str, list[int]]] = {}
    keys, unknown = [], []
    numbers_as_index: list[Hashable] = []
    numbers_as_name: list[Hashable] = []
    for column in columns:
        name, label = default_table, column
        if isinstance(column, str) and name_key(column.partition(":")[0]) in UNCERTAIN_TABLES and ":" in column:
            name, label = name_key(column.partition(":")[0]), column.partition(":")[2]
        table, text = net[name], name_key(int(label) if isinstance(label, float) and label.is_integer() else label)
        if name not in named:
            named[name] = {}
            for index, element_name in table["name"].dropna().items() if "name" in table else ():
                named[name].setdefault(name_key(element_name), []).append(index)
        by_index = [int(text)] if text.isdecimal() and int(text) in table.index else []
        by_name = [] if by_index and not isinstance(label, str) else named[name].get(text, [])
        matches = list(dict.fromkeys(by_name + by_index))
        if len(matches) == 1:
            keys.append((name, matches[0]))
            if text.isdecimal() and name == default_table and bool(by_index) != bool(by_name):
                (numbers_as_index if by_index else numbers_as_name).append(label)
        elif matches:
            why = "it is the name of one and the index of another" if by_index else "they share that name"
            remedy = f"Give the {name}s distinct names that are not numbers"
            faults.add(f"could be {name} {listing(matches)}: {why}. {remedy}", "samples", str(column))
        else:
            unknown.append(repr(column))
    if numbers_as_index and numbers_as_name:
        mixed = f"{listing(numbers_as_index)} would be read as index, but {listing(numbers_as_name)} as name"
        faults.add(f"{mixed} of a {default_table}. Use indices throughout, or names that are not numbers", "samples")
    if unknown:
        table = net[default_table]
        names = table["name"] if "name" in table else pd.Series(None, table.index)
        known = listing(f"{index}" if pd.isna(name) else f"{index} ({name})" for index, name in names.items())
        message = f"no {default_table} has the index or name {listing(unknown)}. The net has: {known or 'none'}"
        faults.add(message, "samples")
    return keys


def _ranges(net: Net, keys: list[Key], faults: Faults) -> tuple[Floats, Floats, Floats]:
    """The forecast, and the default support: the element's limits, with generation at least 0."""
    forecast, low, high = np.zeros((3, len(keys)))
    for name in UNCERTAIN_TABLES:
        if not (columns := [column for column, key in enumerate(keys) if key[0] == name]):
            continue
        if not net[name].index.is_unique:  # `check_net` names it.
            continue
        table = net[name].loc[[keys[column][1] for column in columns]]
        forecast[columns], least, most = (
            setpoints(table),
            power_limit(table, "min_p_mw"),
            power_limit(table, "max_p_mw"),
        )
        low[columns] = np.where(np.isnan(least), -np.inf if name == "load" else 0.0, least)
        high[columns] = np.where(np.isnan(most), np.inf, most)
        faults.add_rows(table.index[~flags(table, "in_service", True)], "has samples, but is out of service", name)
        unforecast = ~np.isfinite(forecast[columns]) & controllable(net, name)[net[name].index.get_indexer(table.index)]
        faults.add_rows(table.index[unforecast], "is the forecast, and must be a finite number", name, "p_mw")
    return forecast, low, high
