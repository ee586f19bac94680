"""Tables with a row for each plant and time: telling them, and turning them into a column for each plant."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.base.names import name_key
from pp_wdro.errors import InputError, listing, option_error, warn
from pp_wdro.files.series import rows
from pp_wdro.files.series.body import Body
from pp_wdro.files.series.headings import is_descriptive, names_plants
from pp_wdro.files.series.layout import Layout
from pp_wdro.files.series.steps import unexplained_repeats
from pp_wdro.files.series.timeline import Timeline


def plant_codes(layout: Layout, body: Body) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's plant, numbered in order of appearance, and their names. Without a plant column, all are 0."""
    if layout.plant is None:
        return np.zeros(len(body.numbers), dtype=np.intp), []
    if len(layout.values) > 1:
        names = listing(value.name for value in layout.values.values())
        raise option_error(
            "plant_column", f"one column must hold the values; choose among {names} with ", Setting("columns")
        )
    if not layout.times:
        raise option_error("plant_column", "name the column that tells the samples apart with ", Setting("time_column"))
    codes, spellings = pd.factorize(np.array(body.texts[layout.plant], dtype=object))
    plants = pd.factorize(np.array([name_key(text) for text in spellings], dtype=object))[0]
    if (plants.max() + 1) > rows.MAX_COLUMNS:
        raise option_error("plant_column", f"it names more plants than the limit of {rows.MAX_COLUMNS:,}")
    return plants[codes], spellings[np.unique(plants, return_index=True)[1]].tolist()


def check_wide(layout: Layout, body: Body, index: pd.Index | None) -> None:
    """Refuse rows that belong to different plants, and warn of other repeats and of text that was left out."""
    repeats = np.zeros(0, dtype=bool) if index is None else unexplained_repeats(index)
    others = {name: body.texts[column] for column, name in (layout.texts | layout.dropped).items()}
    for name, cells in others.items():
        is_text = name in layout.texts.values()
        if is_text and names_plants(name) and len(distinct := set(cells) - {""}) > 1:
            fault = f"the column {name!r} names several plants ({listing(sorted(distinct), 3)}); pass "
            raise InputError(Message(fault, Setting("plant_column", name)))
    if index is not None and not index.is_unique:
        stamps = pd.factorize(index, use_na_sentinel=False)[0]
        whole = {value.name: cells for value, cells in zip(layout.values.values(), body.values.T, strict=True)}
        whole = {name: cells for name, cells in whole.items() if len(whole) > 1 and not (cells % 1).any()}
        keys = [name for name, cells in (others | whole).items() if _tells_apart(np.asarray(cells), stamps)]
        if certain := [name for name in keys if names_plants(name) or name_key(name) == "id"]:
            fault = f"the stamps repeat for each value of {certain[0]!r}; pass "
            raise InputError(Message(fault, Setting("plant_column", certain[0])))
        if repeats.any() and not any(name_key(name) in ("sample", "scenario") for name in others):
            warn(
                Message(
                    f"The stamp {index[repeats][0]} repeats, from row {body.numbers[repeats][0]} on. If a column tells "
                    "the plants or the times apart, name it with ",
                    *(Setting("plant_column", keys[0] if keys else None), " or ", Setting("time_column"), "."),
                )
            )
    if unexpected := [name for name in layout.texts.values() if not is_descriptive(name)]:
        left_out = f"Columns without numbers are left out: {listing(unexpected)}. "
        warn(Message(left_out, "Confirm what to read with ", Setting("columns"), "."))


def _tells_apart(cells: NDArray[np.generic], stamps: NDArray[np.intp]) -> bool:
    codes, distinct = pd.factorize(cells)
    return 1 < len(distinct) < len(cells) and len(np.unique(stamps * len(distinct) + codes)) > stamps.max() + 1


def widen(
    layout: Layout, timeline: Timeline, values: Floats, codes: NDArray[np.intp], names: list[str], keep_gaps: bool
) -> pd.DataFrame:
    """A column for each plant, and a row for each stamp. Dates are sorted; text keeps its order."""
    index = timeline.index
    by_key = {name_key(name): code for code, name in enumerate(names)}
    if unknown := [repr(name) for name in layout.plants if name_key(name) not in by_key]:
        raise option_error(
            "columns", f"there is no column or plant {listing(unknown)}; the plants are {listing(names)}"
        )
    wanted = {by_key[name_key(name)]: label for name, label in layout.plants.items()} or dict.fromkeys(by_key.values())
    labels = [label or names[code] for code, label in wanted.items()]
    if len(set(map(name_key, labels))) < max(len(labels), len(layout.plants)):
        raise option_error("columns", "a plant or a label is named twice")
    kept = np.flatnonzero(np.isin(codes, list(wanted)))
    is_dated = isinstance(index, pd.DatetimeIndex)
    if is_dated and index[kept[0]] > index[kept[-1]]:
        kept = kept[::-1]  # So that the first pass through a doubled hour comes first.
    index, values, codes = index[kept], values[kept, 0], codes[kept]
    index, values, codes = _without_copies(index, values, codes)
    if (repeats := unexplained_repeats(index, codes)).any():
        fault = f"{names[codes[repeats][0]]} has several rows for {index[repeats][0]}; keep one, or name the column "
        doubt = (". The stamps are read as text: ", timeline.doubt) if timeline.doubt else ()
        raise InputError(Message(fault, "that tells them apart with ", Setting("time_column"), *doubt))
    stamps, distinct = pd.factorize(index, sort=is_dated)
    passes = pd.Series(codes).groupby([stamps, codes]).cumcount().to_numpy()
    keys, position = np.unique(2 * stamps + passes, return_inverse=True)
    if len(keys) * len(labels) > rows.MAX_CELLS:
        raise InputError(f"a column for each plant passes the limit of {rows.MAX_CELLS:,} cells")
    table = np.full((len(keys), len(labels)), np.nan)
    table[position, pd.Index(list(wanted)).get_indexer(codes)] = values
    frame = pd.DataFrame(table, distinct[keys // 2].rename(index.name), labels)
    if not keep_gaps and len(gaps := np.argwhere(np.isnan(table))):
        raise InputError(f"the value is missing for {labels[gaps[0, 1]]} at {frame.index[gaps[0, 0]]}")
    return frame


def _without_copies(
    index: pd.Index, values: Floats, codes: NDArray[np.intp]
) -> tuple[pd.Index, Floats, NDArray[np.intp]]:
    """Where exports overlap, a plant's rows that agree count once."""
    copies = unexplained_repeats(index, codes)
    if not copies.any() or not isinstance(index, pd.DatetimeIndex):
        return index, values, codes
    copies &= pd.DataFrame({"stamp": index, "value": values, "plant": codes}).duplicated().to_numpy()
    if copies.any():
        warn(f"The file repeats {listing(index[copies].unique(), 3)}. A plant's rows that agree count once.")
    return index[~copies], values[~copies], codes[~copies]
