"""The outages of one step: their table, what is done after each, and which of them matter most."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.grid.outages import ISLANDING, ONLY_UNIT
from pp_wdro.grid.tables import Key, Net, numbers
from pp_wdro.report.limits import PRICE
from pp_wdro.report.packing import Column, Packer, flaw, if_any, number, power, text
from pp_wdro.results.security import AC_DIVERGED, LOAD_LOST, LOAD_SHED, OVERLOADED, SECURED, WORST, WORST_TEMPORARY
from pp_wdro.validation.stored import keys_of

# The gravest first.
_STATUSES = {
    OVERLOADED: "NOT secure: overloads",
    AC_DIVERGED: "NOT secure: no AC solution",
    LOAD_SHED: "drops armed load",
    LOAD_LOST: "cuts off load",
    ISLANDING: "NOT covered: splits the grid",
    ONLY_UNIT: "NOT covered: no unit is left",
    SECURED: "secured",
}
# A skipped outage has no response. Where AC has no solution, DC flows would look like an answer.
_WITH_FLOWS = (OVERLOADED, LOAD_SHED, LOAD_LOST, SECURED)
_OUTAGE = ("outage_element", "outage_index")


def by_weight(net: Net, branches: pd.DataFrame, binding: pd.DataFrame) -> list[Key]:
    """The outages that have flows, those that matter most first.

    First come those that overload, then those at a limit, the dearest ahead; then those that call for moves or drop
    load; then those that bring some branch nearest to its limit.
    """
    outages = net.res_contingency[net.res_contingency["status"].isin(_WITH_FLOWS)]
    keys = keys_of(outages)
    prices = binding.assign(price=numbers(binding, PRICE, 0.0)).groupby(list(_OUTAGE))["price"].max().to_dict()
    with_moves = set(keys_of(net.res_actions, *_OUTAGE))
    shares = branches.groupby(["worst_element", "worst_index"])["share"].max().to_dict()
    weights = {}
    for key, status, loading in zip(keys, outages["status"], numbers(outages, WORST, 0.0), strict=True):
        acts = key in with_moves or status in (LOAD_SHED, LOAD_LOST)
        weights[key] = status == OVERLOADED, prices.get(key, -np.inf), acts, shares.get(key, 0.0), loading
    return sorted(keys, key=weights.__getitem__, reverse=True)


def outage_columns(packer: Packer, net: Net, weighed: list[Key], with_flows: Collection[Key]) -> list[Column]:
    """The gravest status comes first. Within it come those that load a branch the most, or that take the most."""
    outages = net.res_contingency
    place = {key: position for position, key in enumerate(weighed)}
    gravity = outages["status"].map({status: rank for rank, status in enumerate(_STATUSES)})
    taken = numbers(outages, "lost_load_mw", 0.0) + numbers(outages, "lost_generation_mw", 0.0)
    places = np.array([place.get(key, 0) for key in keys_of(outages)], dtype=int)
    outages = outages.iloc[np.lexsort((-taken, places, -numbers(outages, WORST, 0.0).round(1), gravity))]
    keys = keys_of(outages)
    moves = net.res_actions.groupby(list(_OUTAGE)).size().to_dict()
    is_partial = len(with_flows) < len(weighed)
    return [
        packer.outages("Outage", keys),
        text("status", "Status", [_STATUSES.get(status, status) for status in outages["status"]]),
        number("worst", "Worst loading, %", numbers(outages, WORST)),
        *if_any(
            number("at_once", "Before the moves, %", numbers(outages, WORST_TEMPORARY)),
            power("lost_generation_mw", "Takes generation, MW", numbers(outages, "lost_generation_mw")),
            power("lost_load_mw", "Takes load, MW", numbers(outages, "lost_load_mw")),
            flaw("shed_mw", "Drops armed load, MW", _beyond_rounding(numbers(outages, "shed_mw", 0.0))),
            number("moves", "Moves", [moves.get(key, 0) for key in keys], digits=0),
        ),
        *([text("flows", "On the map", ["flows" if key in with_flows else "" for key in keys])] if is_partial else []),
        number("has_flows", None, outages["status"].isin(_WITH_FLOWS), digits=0),
    ]


def _beyond_rounding(mw: np.ndarray) -> np.ndarray:
    return np.where(mw > VIOLATION_MW, mw, 0.0)


def action_columns(packer: Packer, net: Net) -> list[Column]:
    actions = net.res_actions
    return [
        packer.outages("After the loss of", keys_of(actions, *_OUTAGE)),
        packer.elements("Move", keys_of(actions)),
        text("quantity", "Setting", actions["quantity"]),
        number("before", "From", actions["before"], digits=2),
        number("after", "To", actions["after"], digits=2),
    ]


def response_columns(packer: Packer, net: Net, with_flows: Collection[Key]) -> list[Column]:
    """At the forecast, for the outages with flows. Load that is dropped is listed for every outage."""
    rows = net.res_participation
    rows = rows[np.abs(numbers(rows, "redispatch_mw")) > VIOLATION_MW]
    is_carried = np.array([key in with_flows for key in keys_of(rows, *_OUTAGE)], dtype=bool)
    rows = rows[is_carried | (rows["element"] == "load")]
    rows = rows.iloc[np.argsort(-np.abs(numbers(rows, "redispatch_mw")), kind="stable")]
    return [
        packer.outages("Outage", keys_of(rows, *_OUTAGE)),
        packer.elements("Unit or load", keys_of(rows)),
        power("change", "Change of injection, MW", rows["redispatch_mw"]),
    ]
