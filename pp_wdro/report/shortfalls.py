"""Where the MW of an infeasible call are missing."""

from __future__ import annotations

import pandas as pd

from pp_wdro.horizon.commitment import MIN_DOWN, MIN_UP
from pp_wdro.horizon.ramps import RAMP_DOWN, RAMP_UP
from pp_wdro.horizon.storage import END_LEVEL, TOO_EMPTY, TOO_FULL
from pp_wdro.report.day import step_labels
from pp_wdro.report.packing import Column, Packer, flaw, text
from pp_wdro.validation.stored import keys_of

_OF_ENERGY = {TOO_EMPTY: "stored energy", TOO_FULL: "room to store", END_LEVEL: "energy at the end"}
_LIMITS = {
    "rating": "rating",
    "supply": "supply",
    "surplus": "room to go down",
    "reserve_up": "up reserve",
    "reserve_down": "down reserve",
    "reserve_con": "outage reserve",
    "reserve_con_down": "downward outage reserve",
    RAMP_UP: "ramp up",
    RAMP_DOWN: "ramp down",
    MIN_UP: "freedom to stop",
    MIN_DOWN: "freedom to start",
    **_OF_ENERGY,
}


def shortfall_columns(packer: Packer, shortfalls: pd.DataFrame) -> list[Column]:
    if shortfalls.empty:
        return []
    return [
        packer.elements("Where", keys_of(shortfalls)),
        text("limit", "Lacks", [_LIMITS.get(limit, limit) for limit in shortfalls["limit"]]),
        flaw("missing", "Missing", shortfalls["missing_mw"]),
        text("unit", "Unit", ["MWh" if limit in _OF_ENERGY else "MW" for limit in shortfalls["limit"]]),
        packer.outages("After the loss of", keys_of(shortfalls, "outage_element", "outage_index")),
        *([text("label", "Step", step_labels(pd.Index(shortfalls["step"])))] if "step" in shortfalls else []),
    ]
