"""The plants that have no samples, and so are taken as certain."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from pp_wdro.errors import listing
from pp_wdro.grid.tables import Key, Net, controllable, describe, flags, numbers

_MOST_NAMED = 8
_WEATHER = re.compile(r"wind|solar|photovolt|(?<![a-z])(pv|wp|wt)(?![a-z])", re.IGNORECASE)


def certain_plants_note(net: Net, uncertain: Collection[Key]) -> str | None:
    """Names each sgen that may have been forgotten: one that is fixed, or is dispatched though it follows the weather.

    Equal limits say that a plant's output is known.
    """
    table = net.sgen
    is_open = flags(table, "in_service", True) & (numbers(table, "min_p_mw") != numbers(table, "max_p_mw"))
    is_open &= ~table.index.isin([index for name, index in uncertain if name == "sgen"])
    words = table.reindex(columns=["name", "type"]).astype(str).to_numpy()
    follows_weather = np.array([bool(_WEATHER.search(f"{name} {kind}")) for name, kind in words], dtype=bool)
    forgotten = table.index[is_open & (~controllable(net, "sgen") | follows_weather)]
    if not len(forgotten):
        return None
    # The others are only counted, and a large net has thousands.
    names = [describe(net, ("sgen", index)) for index in forgotten[:_MOST_NAMED]]
    return (
        f"there is no column for {listing([*names, *forgotten[_MOST_NAMED:]], _MOST_NAMED)}, whose output is therefore "
        "taken as certain. Add a column for each plant that is uncertain; for one whose output is known, set min_p_mw "
        "and max_p_mw to its p_mw"
    )
