"""Which of the net's own levers would cure an infeasible dispatch. Each is tried before it is named."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pp_wdro.base.advice import Message, Setting, joined
from pp_wdro.errors import listing, mw_text
from pp_wdro.grid.element_lists import as_lists
from pp_wdro.grid.levers import available_controls, listed_controls
from pp_wdro.grid.ratings import read_ratings
from pp_wdro.grid.tables import Findings, Key, Net, describe
from pp_wdro.network.factors import FactorCache
from pp_wdro.solving.solve import Solved, lever_values, remodelled, solve

# A lever that leaves more of the shortfall than this share is not worth naming.
_HELPS = 0.99


def lever_remedies(net: Net, failed: Solved, cause: str) -> Iterator[str]:
    """Each kind alone, and all together if none is enough."""
    model, options = failed.inputs.model, failed.inputs.options
    given = listed_controls(net, options.controls, Findings())
    free = [key for key in available_controls(net, model.network) if key not in given]
    trials = [(False, own) for name in ("dcline", "trafo") if (own := [key for key in free if key[0] == name])]
    ratings = read_ratings(net, model.network, Findings(), curative=True)
    if model.outages and not options.curative and (ratings.temporary > ratings.emergency).any():
        trials.insert(0, (True, []))
    cache, clock, is_cured = FactorCache(), failed.search.clock, False

    def attempt(**changes: Any) -> Solved:
        inputs = remodelled(
            net, failed.inputs, clock, cache, theta=failed.found.theta, formulation="decomposed", **changes
        )
        return solve(net, inputs, clock, cache)

    # Where even the intact grid fails, the levers are tried on that first, which is far quicker.
    intact = attempt(nminus1_cases={}) if cause == "intact" and model.outages and free else None
    for number, (curative, keys) in enumerate([*trials, (any(curative for curative, _ in trials), free)]):
        if (number == len(trials) and (is_cured or len(trials) < 2)) or (cause == "intact" and not keys):
            continue
        controls, before, where = as_lists([*given, *keys]), failed, ""
        if intact and not (tried := attempt(nminus1_cases={}, controls=controls)).dispatch.feasible:
            before, where, curative = intact, " in the intact grid", False
        else:
            tried = attempt(curative=curative or options.curative, controls=controls)
        if (missing := tried.dispatch.missing_mw) < _HELPS * before.dispatch.missing_mw:
            is_cured |= not missing
            outcome = f"cuts what is missing{where} to {mw_text(missing)} MW." if missing else "cures it."
            used = _used(tried)
            yield Message(_wording(net, curative, [key for key in keys if key in used] or keys), f" {outcome}")


def _used(solved: Solved) -> list[Key]:
    values = lever_values(solved)
    levers = solved.inputs.model.levers
    return [each.key for each in levers if any(abs(each.setting(v) - each.present) > 1e-4 for v in values[each.key])]


def _wording(net: Net, curative: bool, keys: list[Key]) -> Message:
    parts = [Message("Acting after the outage, with ", Setting("curative", True), ",")] if curative else []
    if keys:
        names = listing((describe(net, key) for key in keys), most=20)
        parts.append(Message("freeing " if curative else "Freeing ", names, " in ", Setting("controls")))
    return joined(" and ", parts)
