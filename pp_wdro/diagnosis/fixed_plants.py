"""Whether plants that are taken as certain give more than the grid can take. Their cap is tried before it is named."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.diagnosis.minimum_outputs import is_small
from pp_wdro.diagnosis.trial import trial
from pp_wdro.errors import InputError, listing, mw_text
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Net, controllable, describe, flags, numbers, setpoints
from pp_wdro.network.factors import FactorCache
from pp_wdro.solving.solve import Solved


def fixed_plant_remedy(net: Net, failed: Solved) -> Iterator[str]:
    table = net.sgen
    output = setpoints(table)
    uncertain = [index for name, index in failed.inputs.model.plant_keys if name == "sgen"]
    is_fixed = flags(table, "in_service", True) & ~controllable(net, "sgen") & ~table.index.isin(uncertain)
    is_fixed &= output > 0
    is_worth_a_trial = any(is_small(zone) or (zone.missing_power < 0).any() for zone in failed.dispatch.zones)
    if not (is_fixed.any() and is_worth_a_trial):
        return

    freed = shallow_copy(net)
    freed["sgen"] = table.assign(
        controllable=controllable(net, "sgen") | is_fixed,
        min_p_mw=np.where(is_fixed, 0.0, numbers(table, "min_p_mw")),
        max_p_mw=np.where(is_fixed, output, numbers(table, "max_p_mw")),
    )
    try:
        tried = trial(freed, failed, FactorCache())
    except InputError:  # Such as a cost row that only a dispatched plant would need to be convex.
        return
    if not tried.dispatch.feasible:
        return

    given: dict[tuple[str, int], float] = {}
    for zone, own in zip(tried.inputs.model.zones, tried.dispatch.zones, strict=True):
        given.update(zip(zone.keys_of(zone.elements), own.p[zone.elements], strict=True))
    spills = []
    for index, mw in zip(table.index[is_fixed], output[is_fixed], strict=True):
        spill = mw - given.get(("sgen", index), mw)
        if spill > VIOLATION_MW:
            spills.append(f"{describe(net, ('sgen', index))} by {mw_text(spill)} MW")
    if spills:
        yield Message(
            "Plants with a fixed output give more than the grid can take. Nothing is missing once they are capped: "
            f"{listing(spills)}. Make the fixed sgens controllable from 0 to their forecast, or give them samples and ",
            Setting("curtailment_cost"),
            ".",
        )
