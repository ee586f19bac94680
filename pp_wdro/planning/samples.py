"""Each step's samples, from one table for all steps or a table for each."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools
from pp_wdro.errors import Faults, InputError, listing, option_error
from pp_wdro.files.samples import read_samples
from pp_wdro.grid.plants import UNCERTAIN_TABLES, Plants, read_plants
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Key, Net, flags
from pp_wdro.options.checked import Options
from pp_wdro.planning.labels import position_of
from pp_wdro.planning.profiles import Profiles


def step_samples(samples: Any, profiles: Profiles, options: Options) -> list[Any]:
    """For each step, its samples as `run_scdispatch` takes them, with no file left to read. Steps may share a table."""
    files: dict[str, pd.DataFrame] = {}
    tables = [_loaded(table, files) for table in _for_each_step(samples, profiles.index)]
    if not any((name, "in_service") in profiles.changed for name in UNCERTAIN_TABLES):
        return tables
    nets = [profiles.net_at(position) for position in range(len(profiles))]
    whole = with_all_plants(profiles.net, nets)
    return [_without_idle_plants(table, whole, net, options) for table, net in zip(tables, nets, strict=True)]


def _for_each_step(samples: Any, index: pd.Index) -> list[Any]:
    if isinstance(samples, pd.DataFrame) and samples.index.nlevels == 2:
        samples = {step: table.droplevel(0) for step, table in samples.groupby(level=0, sort=False)}
    if isinstance(samples, Mapping) and not any(key in UNCERTAIN_TABLES for key in samples):
        return _by_step(samples, index)
    if not _lists_tables(samples):
        return [samples] * len(index)
    if len(samples) != len(index):
        raise InputError(f"samples: there are {len(samples)} tables for {len(index)} steps")
    return list(samples)


def _lists_tables(samples: Any) -> bool:
    if isinstance(samples, np.ndarray):
        return samples.ndim == 3
    if not isinstance(samples, list | tuple) or not samples:
        return False
    first = samples[0]
    if isinstance(first, list | tuple):
        return bool(first) and pd.api.types.is_list_like(first[0])
    return first is None or isinstance(first, Mapping | str | os.PathLike) or np.ndim(first) == 2


def _by_step(samples: Mapping[Any, Any], index: pd.Index) -> list[Any]:
    """Tables for steps that are not planned are left out, as the rows of the profiles are."""
    tables, unknown = {}, []
    for step, table in samples.items():
        try:
            position = position_of(index, step)
        except InputError:
            unknown.append(step)
            continue
        if position in tables:
            raise InputError(f"samples: there are two tables for the step {index[position]}")
        tables[position] = table
    if missing := [step for position, step in enumerate(index) if position not in tables]:
        others = f"; these keys name no step: {listing(unknown, 3)}" if unknown else ""
        raise InputError(f"samples: there is no table for the step {listing(missing, 3)}{others}")
    return [tables[position] for position in range(len(index))]


def _loaded(source: Any, files: dict[str, pd.DataFrame]) -> Any:
    if isinstance(source, Mapping):
        return {name: _loaded(table, files) for name, table in source.items()}
    if not isinstance(source, str | os.PathLike):
        return source
    path = os.fspath(source)
    if path not in files:
        files[path] = read_samples(path)
    return files[path]


def with_all_plants(net: Net, step_nets: list[Net]) -> Net:
    """The net in which columns are matched to plants: whatever is in service in any step is so here."""
    whole = shallow_copy(net)
    for name in UNCERTAIN_TABLES:
        states = [flags(each[name], "in_service", True) for each in (net, *step_nets)]
        whole[name] = net[name].assign(in_service=np.any(states, axis=0))
    return whole


def checked_plants(net: Net, samples: Any) -> Plants:
    faults = Faults()
    plants = read_plants(net, samples, faults)
    faults.raise_any()
    return plants


def of_plants(net: Net, keys: list[Key], read: Callable[[pd.DataFrame], np.ndarray]) -> np.ndarray:
    """`read(table)`, which has a value for each row, for each of the plants."""
    values = {name: read(net[name]) for name in {name for name, _ in keys}}
    return np.array([values[name][net[name].index.get_loc(index)] for name, index in keys])


def running(net: Net, keys: list[Key]) -> Bools:
    return of_plants(net, keys, lambda table: flags(table, "in_service", True))


def by_index(keys: list[Key], values: np.ndarray, kept: Bools) -> dict[str, pd.DataFrame] | None:
    """Samples of the plants that are `kept`, headed so that they mean the same plants in any step."""
    tables = {}
    for name in dict.fromkeys(name for name, _ in keys):
        columns = [column for column, key in enumerate(keys) if key[0] == name and kept[column]]
        if columns:
            tables[name] = pd.DataFrame(values[:, columns], columns=[keys[column][1] for column in columns])
    return tables or None


def refuse_options_by_plant(options: Options, keys: list[Key], kept: Bools) -> None:
    """They count or name the columns of the samples, which a step without some plants does not have."""
    given = {"caps": [options.caps], "partitions": [options.partitions], "kappa": [options.kappa]}
    given["support"] = list(options.support) if isinstance(options.support, tuple | list) else [options.support]
    for name, values in given.items():
        if not all(value is None or np.isscalar(value) for value in values) and kept.any() and not kept.all():
            idle = listing("{} {}".format(*keys[column]) for column in np.flatnonzero(~kept))
            raise option_error(
                name,
                f"values for each plant do not go with a planned outage of {idle}. "
                "Give one value for all, or keep the plant in service with a p_mw and max_p_mw of 0 in those steps",
            )


def _without_idle_plants(table: Any, whole: Net, net: Net, options: Options) -> Any:
    """A plant that a profile takes out of service has no error in that step."""
    if table is None:
        return None
    plants = checked_plants(whole, table)
    kept = running(net, plants.keys)
    if kept.all():
        return table
    refuse_options_by_plant(options, plants.keys, kept)
    if isinstance(table, pd.DataFrame) and kept.any():
        return table.loc[:, kept]
    return by_index(plants.keys, plants.samples, kept)
