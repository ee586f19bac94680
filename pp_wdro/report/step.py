"""All that the page shows of one dispatch, or of one step of a plan."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from pp_wdro.grid.tables import Net
from pp_wdro.network.factors import FactorCache
from pp_wdro.report import limits, outages
from pp_wdro.report.flows import ForecastFlows
from pp_wdro.report.packing import Json, Packer
from pp_wdro.report.states import PackedFlows
from pp_wdro.report.units import unit_tables
from pp_wdro.validation.stored import is_ac, require_current

# For the flows of all outages in all steps. With the chart library and the tables, a page stays under 15 MB.
FLOW_BYTES = 4e6


class Step(NamedTuple):
    net: Net  # with its result tables
    is_of_plan: bool = False
    previous: Net | None = None
    binding: pd.DataFrame | None = None  # with prices; only a single dispatch has it


def step_data(packer: Packer, step: Step, flow_bytes: float, cache: FactorCache) -> Json:
    net = require_current(step.net)
    branches = limits.rated_branches(step.net)
    binding = limits.binding_limits(net, branches, step.binding)
    is_curative = bool(net.res_scdispatch.iloc[0].get("curative", False))
    flows = PackedFlows(packer, ForecastFlows(net, cache), is_curative, is_ac(net))
    weighed = outages.by_weight(net, branches, binding)
    states = flows.outages(weighed, flow_bytes)
    return {
        "tables": {
            **unit_tables(packer, net, step.is_of_plan, step.previous),
            "actions": packer.table(outages.action_columns(packer, net)),
            "responses": packer.table(outages.response_columns(packer, net, states)),
            "outages": packer.table(outages.outage_columns(packer, net, weighed, states)),
            "branches": packer.table(limits.branch_columns(packer, branches)),
            "flowgates": packer.table(limits.flowgate_columns(packer, net)),
            "binding": packer.table(limits.binding_columns(packer, binding)),
        },
        "branches": flows.branches(),
        "intact": flows.intact(),
        "flows": [[packer.id_of(key), own] for key, own in states.items()],
        "outagesWithFlows": len(weighed),
        "hasErrors": len(net.res_uncertainty) > 0,
        "isAc": is_ac(net),
    }
