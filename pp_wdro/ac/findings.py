"""What the AC flows show beside the loadings: the losses, and overloads that reactive power causes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pp_wdro.ac.loop import Correction
from pp_wdro.grid.model import INTACT
from pp_wdro.grid.tables import Net, describe

_SHOWN = 5
# With less reactive power than this share of the active, an overload comes from low voltage or from losses.
_REACTIVE_SHARE = 0.1
_KEYS = ["element", "element_index", "outage_element", "outage_index"]


def branch_losses_mw(correction: Correction) -> float:
    """The rows of buses are what loads and shunts take beyond their power at 1 pu, and their own results show that."""
    losses = correction.losses
    return float(losses.loc[losses["element"] != "bus", "loss_mw"].sum())


def reactive_overloads(correction: Correction) -> pd.DataFrame:
    """The branches that are over a limit in AC at the forecast, though their active power is within it."""
    model, rows = correction.solved.inputs.model, []
    for own, dispatch in zip(correction.comparisons, correction.solved.dispatch.zones, strict=True):
        (state, loading, limit, power), rated = own.strain, own.zone.problem.rated_branches
        active, nominal = np.abs(power.real), own.zone.of_branches(model.ratings.nominal)[rated]
        is_reactive = (active <= limit) & (limit < loading) & (np.abs(power.imag) > _REACTIVE_SHARE * active)
        for row in np.flatnonzero(is_reactive & (dispatch.overload[rated] > 0)).tolist():
            keys = *model.branch_key(own.zone, rated[row]), *model.outage_key(own.zone, state[row])
            percents = 100 * loading[row] / nominal[row], 100 * limit[row] / nominal[row]
            rows.append((*keys, active[row], abs(power[row].imag), *percents))
    table = pd.DataFrame(rows, columns=[*_KEYS, "p_mw", "q_mvar", "loading_percent", "limit_percent"])
    return table.sort_values("loading_percent", ascending=False, ignore_index=True)


def reactive_sentences(net: Net, reactive: pd.DataFrame) -> Iterator[str]:
    for row in reactive.head(_SHOWN).itertuples():
        outage = row.outage_element, row.outage_index
        state = "In the intact grid" if outage == INTACT else f"After the loss of {describe(net, outage)}"
        yield (
            f"{state}, {describe(net, (row.element, row.element_index))} carries {row.q_mvar:.4g} Mvar beside "
            f"{row.p_mw:.4g} MW, which loads it to {row.loading_percent:.1f}% "
            f"where {row.limit_percent:.4g}% is allowed."
        )
    if len(reactive) > _SHOWN:
        yield f"The same holds for {len(reactive) - _SHOWN} more."
