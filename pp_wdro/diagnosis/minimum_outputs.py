"""Whether switching units off would cure an infeasible dispatch. It is tried before it is named."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.diagnosis.trial import trial
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import InputError, listing
from pp_wdro.grid.horizon import read_horizon
from pp_wdro.grid.tables import Findings, Net, describe
from pp_wdro.network.factors import FactorCache
from pp_wdro.problem.units import CON_DOWN, DOWN
from pp_wdro.solving.solve import Solved
from pp_wdro.solving.together import Together

# Where only ratings are missing, too much output is seldom the cause. Then only a net with at most so many pairs of
# branch and state is worth the trial.
_SMALL_NET = 1_000_000
_ANY_GAP = 0.5


def commitment_remedy(net: Net, failed: Solved) -> Iterator[str]:
    if failed.inputs.options.commitment or not any(map(_may_be_to_blame, failed.dispatch.zones)):
        return
    relaxed = trial(net, failed, FactorCache(), commitment=True, gap=_ANY_GAP)
    if not relaxed.dispatch.feasible:
        return
    try:
        horizon = read_horizon([net], [relaxed.inputs.model], np.ones(1), joins_stores=False, findings=Findings())
    except InputError:
        return
    plan = Together(horizon.arrays, relaxed.inputs.options, failed.search.clock).solve([relaxed])
    if plan is not None:
        names = listing(describe(net, key) for key in plan.steps[0].inputs.model.off)
        cure = " lets units be off, and cures it." + (f" One choice that works stops {names}." if names else "")
        yield Message("Minimum outputs are to blame: ", Setting("commitment", True), cure)


def _may_be_to_blame(zone: ZoneDispatch) -> bool:
    units = zone.problem.units
    lowest = zone.p - zone.reserves[:, DOWN] - zone.reserves[:, CON_DOWN]
    if not (units.runs & (units.p_min > 0) & (lowest < units.p_min + VIOLATION_MW)).any():
        return False
    is_too_high = (zone.missing_power < 0).any() or zone.missing_reserve[:, [DOWN, CON_DOWN]].any()
    return bool(is_too_high or is_small(zone))


def is_small(zone: ZoneDispatch) -> bool:
    return zone.problem.branch_count * len(zone.problem.states) <= _SMALL_NET
