"""What the AC flows of a corrected dispatch add to its results, or to its diagnosis."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.ac.comparison import STATE_COLUMNS
from pp_wdro.ac.loop import Correction
from pp_wdro.base.advice import Message, Setting, joined, message_of, option
from pp_wdro.errors import Fault, InfeasibleDispatch, InputError
from pp_wdro.grid.model import INTACT
from pp_wdro.grid.tables import Key, Net, describe, key_columns
from pp_wdro.results.diagnosis import diagnose
from pp_wdro.results.security import AC_DIVERGED, WITH_POLICY, WORST, WORST_TEMPORARY, Security

_SHOWN = 5
# With less reactive power than this share of the active, an overload comes from low voltage or from losses.
_REACTIVE_SHARE = 0.1
_KEYS = ["element", "element_index", "outage_element", "outage_index"]


def in_ac(security: Security, correction: Correction) -> Security:
    """With the loadings of the AC flows in place of the model's, and the outages that have no AC solution marked."""
    model, comparisons = correction.solved.inputs.model, correction.comparisons
    keys = [model.outage_key(own.zone, state) for own in comparisons for state in own.worst_state[1].tolist()]
    columns = dict(zip(("worst_element", "worst_index"), key_columns(keys), strict=True))
    columns |= dict(zip((WORST_TEMPORARY, WORST), np.hstack([own.worst for own in comparisons]), strict=True))
    branches = security.branches.assign(**{name: own for name, own in columns.items() if name in security.branches})

    outages, by_zone = security.outages.copy(), []
    for own in comparisons:
        states, first = own.zone.problem.states, np.zeros(len(outages), dtype=int)
        first[states.label[1:]] = states.first[1:]
        last = states.last[first]
        loading, _, _, slack = own.by_state[last].T
        low, high = np.minimum(*own.by_state[[first, last], 1]), np.maximum(*own.by_state[[first, last], 2])
        diverged = own.diverged[first] | own.diverged[last]
        by_zone.append([diverged, own.worst_by_state[first], own.worst_by_state[last], loading, -low, high, slack])
    diverged, temporary, worst, loading, low, high, _ = np.fmax.reduce(by_zone)
    values = temporary, worst, loading, -low, high, np.sum(by_zone, axis=0)[-1]
    is_known = outages["status"].isin(WITH_POLICY) & (diverged == 0)
    for name, column in zip((WORST_TEMPORARY, WORST, *STATE_COLUMNS), values, strict=True):
        if name in outages or name in STATE_COLUMNS:
            outages[name] = np.where(is_known, column, np.nan)
    outages.loc[diverged > 0, "status"] = AC_DIVERGED
    return security._replace(branches=branches, outages=outages)


def refuse_hanging_overloads(net: Net, correction: Correction) -> None:
    """The model gives a line to a lost bus no limit, since no dispatch changes the current that charges it."""
    model = correction.solved.inputs.model
    messages = {}
    for own in correction.comparisons:
        for state, branch, percent in own.hanging_overloads:
            outage = describe(net, model.outage_key(own.zone, state))
            line = describe(net, model.branch_key(own.zone, branch))
            messages[outage, line] = (
                f"after the loss of {outage}, {line} stays live from its other end, and its charging current loads it "
                f"to {percent:.1f}%. No dispatch changes that. If the line trips too, list a group that holds both"
            )
    if messages:
        raise InputError(*(Fault(message, option("nminus1_cases")) for message in messages.values()))


def with_unsolved(security: Security, unsolved: list[Key]) -> Security:
    """With these outages too marked as having no AC solution."""
    outages = security.outages.copy()
    rows = pd.MultiIndex.from_frame(outages[["element", "element_index"]]).isin(unsolved)
    outages.loc[rows, outages.columns.intersection([WORST_TEMPORARY, WORST, *STATE_COLUMNS])] = np.nan
    outages.loc[rows, "status"] = AC_DIVERGED
    return security._replace(outages=outages)


def branch_losses_mw(correction: Correction) -> float:
    """The rows of buses are what loads and shunts take beyond their power at 1 pu, and their own results show that."""
    losses = correction.losses
    return float(losses.loc[losses["element"] != "bus", "loss_mw"].sum())


def ac_figures(correction: Correction, outages: pd.DataFrame) -> dict[str, Any]:
    dc_cost, cost = (sum(each.dispatch.costs.values()) for each in (correction.dc, correction.solved))
    by_state = np.vstack([own.by_state for own in correction.comparisons])
    return {
        "rounds": correction.rounds,
        "dc_cost": dc_cost,
        "added_cost": cost - dc_cost,
        "losses_mw": branch_losses_mw(correction),
        "slack_error_mw": float(np.abs(correction.flows.intact.flow.slack_mw).max()),
        "min_vm_pu": float(np.nanmin(by_state[:, 1])),
        "max_vm_pu": float(np.nanmax(by_state[:, 2])),
        "diverged_outages": int((outages["status"] == AC_DIVERGED).sum()),
        "engine": "lightsim2grid" if correction.flows.lightsim else "runpp",
    }


def reactive_overloads(correction: Correction) -> pd.DataFrame:
    """The branches that are over a limit in AC at the forecast, though their active power is within it."""
    model, rows = correction.solved.inputs.model, []
    for own, dispatch in zip(correction.comparisons, correction.solved.dispatch.zones, strict=True):
        (state, loading, limit, power), rated = own.strain, own.zone.problem.rated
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


def diagnose_in_ac(net: Net, correction: Correction) -> InfeasibleDispatch:
    """Further remedies are not sought: each would need its own AC loop to be proved."""
    error, reactive = diagnose(net, correction.solved, seeks_remedies=False), reactive_overloads(correction)
    losses = f"with {branch_losses_mw(correction):,.1f} MW of losses"
    lines: list[str] = [
        Message("A dispatch holds in DC, but none was found with ", Setting("ac", True), f", {losses}.")
    ]
    if len(reactive):
        lines.append("Reactive power overloads the grid, and no dispatch of active power cures that:")
        lines += [f"- {sentence}" for sentence in reactive_sentences(net, reactive)]
        lines.append("Look at the shunts, voltage setpoints and transformer ratios near there.")
    lines += [message_of(error), "These MW are estimates, from AC flows near the dispatch that misses least."]
    mvar = dict(zip(zip(reactive["element"], reactive["element_index"], strict=True), reactive["q_mvar"], strict=True))
    branches = zip(error.shortfalls["element"], error.shortfalls["element_index"], strict=True)
    shortfalls = error.shortfalls.assign(q_mvar=[mvar.get(key, np.nan) for key in branches])
    return InfeasibleDispatch(joined("\n", lines), shortfalls, error.cause)
