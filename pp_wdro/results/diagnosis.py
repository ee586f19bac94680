"""Why a problem has no dispatch: it is infeasible, or unbounded."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Detail, Message, Setting, joined
from pp_wdro.dispatch.objective import Scales
from pp_wdro.dispatch.problem import PRODUCTS
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import InfeasibleDispatch, InputError, SolverError, listing, mw_text
from pp_wdro.grid.model import INTACT, GridModel
from pp_wdro.grid.tables import Key, Net, describe
from pp_wdro.grid.zones import Zone
from pp_wdro.results.lever_remedies import lever_remedies
from pp_wdro.search.grid_solver import Dispatch, generates
from pp_wdro.search.method_search import MethodSearch, SearchResult
from pp_wdro.search.remedies import (
    at_radius_that_would_pass,
    blamed_states,
    caps_could_cure,
    cause_of,
    is_feasible_as_called,
    larger_epsilon,
    outages_to_drop,
    safest_trial,
    smaller_radius,
)
from pp_wdro.solving.solve import Solved
from pp_wdro.uncertainty.calibration import Calibration
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS

_COLUMNS = ["outage_element", "outage_index", "limit", "element", "element_index", "missing_mw"]
_SHOWN = 5
# The search for remedies may take this long, or half the time so far if that is more.
_REMEDY_SECONDS = 15.0
_CAUSES = {
    "intact": "The intact grid is to blame: it fails at the forecast, before any outage or uncertainty.",
    "n-1": "N-1 is to blame: the intact grid holds at the forecast, but not with the outages.",
    "uncertainty": "The uncertainty is to blame: at the forecast alone, the grid is N-1 secure.",
}
_LIMITS = {
    "supply": "the units cannot supply the demand, by {} MW",
    "surplus": "the units cannot go low enough for the demand, by {} MW",
    "reserve_up": "{} MW of up reserve is missing",
    "reserve_down": "{} MW of down reserve is missing",
    "reserve_con": "{} MW of contingency reserve is missing",
    "reserve_con_down": "{} MW of downward contingency reserve is missing",
}


def require_bounded(net: Net, model: GridModel, dispatch: Dispatch) -> None:
    runaway = [
        describe(net, zone.unit_keys[unit])
        for zone, solution in zip(model.zones, dispatch.zones, strict=True)
        for unit in np.flatnonzero(np.abs(solution.p) > 0.99 * Scales.of(solution.exposure).huge_mw)
    ]
    if runaway:
        raise InputError(
            f"the problem is unbounded: the cost falls without end as {listing(runaway)} trade power. "
            "Give them min_p_mw and max_p_mw"
        )


def diagnose(net: Net, solved: Solved, seeks_remedies: bool) -> InfeasibleDispatch:
    model, (_, search, found, calibration) = solved.inputs.model, solved
    cause, evidence = cause_of(search, found.dispatch)
    seconds = max(_REMEDY_SECONDS, search.clock.elapsed / 2)
    if seeks_remedies and cause == "uncertainty" and calibration is not None:
        with suppress(SolverError), search.clock.at_most(seconds):
            found = at_radius_that_would_pass(search, found)
    shortfalls = _shortfall_table(model, found.dispatch)
    lines = [f"No secure dispatch exists. {_CAUSES[cause]}"]
    if cause == "intact" and (len(model.outages) or model.plant_keys):
        lines += _sentences(net, _shortfall_table(model, evidence))
        lines.append("With the outages and any uncertainty, in all:")
    lines += _sentences(net, shortfalls)
    if len(shortfalls) > _SHOWN:
        lines[-1] = Message(lines[-1], ", ", Detail("shortfalls", "in this error's `shortfalls`"))
    lines.append("What would help:")
    lines += [Message("- ", remedy) for remedy in _plain_remedies(net, shortfalls)]
    try:
        with search.clock.at_most(seconds):
            for remedy in _tried_remedies(net, solved._replace(found=found), cause) if seeks_remedies else ():
                lines.append(Message("- ", remedy))
    except SolverError:
        lines.append("The search for further remedies was cut short.")
    if calibration is not None or search.is_local:
        lines.append(
            f"The MW, outages and caps named hold for the set that was tried, at θ = {found.theta:g}. "
            "A new call searches again, and may ask for somewhat more."
        )
    return InfeasibleDispatch(joined("\n", lines), shortfalls, cause)


def _tried_remedies(net: Net, failed: Solved, cause: str) -> Iterator[str]:
    model, (_, search, found, calibration) = failed.inputs.model, failed
    yield from lever_remedies(net, failed, cause)
    if search.fixed_caps is not None and is_feasible_as_called(search.without_caps()):
        yield "Without the given caps, the dispatch is feasible."
    if cause == "uncertainty":
        yield from _less_uncertainty(search, found, calibration)
    if cause != "intact" and (dropped := outages_to_drop(search, found.dispatch)):
        names = listing((describe(net, model.outages[label].key) for label in dropped), most=20)
        yield Message(f"Leave the loss of {names} out of ", Setting("nminus1_cases"), ".")
    yield from _caps(net, model, search, found, cause)


def _shortfall_table(model: GridModel, failed: Dispatch) -> pd.DataFrame:
    rows = [row for pair in zip(model.zones, failed.zones, strict=True) for row in _shortfalls(model, *pair)]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.sort_values("missing_mw", ascending=False, kind="stable", ignore_index=True)


def _sentences(net: Net, shortfalls: pd.DataFrame) -> list[str]:
    rest = [f"- and {len(shortfalls) - _SHOWN} more"] if len(shortfalls) > _SHOWN else []
    return [f"- {_sentence(net, row)}" for row in shortfalls.head(_SHOWN).itertuples()] + rest


def _shortfalls(model: GridModel, zone: Zone, dispatch: ZoneDispatch) -> Iterator[tuple[Any, ...]]:
    def rows(states: Any, limit: str, key: Key, mw: float) -> Iterator[tuple[Any, ...]]:
        outages = dict.fromkeys(model.outage_key(zone, state) for state in (states if len(states) else [0]))
        return ((*outage, limit, *key, mw) for outage in outages)

    buses, circuit = model.network.node_of_bus, model.circuit
    for island, (power, reserves) in enumerate(zip(dispatch.missing_power, dispatch.missing_reserve, strict=True)):
        # What an island lacks as a whole is filed under one of its buses.
        own = buses.index[buses.isin(np.flatnonzero(circuit.island == zone.islands[island]))]
        bus = ("bus", int(own[0])) if len(circuit.references) > 1 else ("grid", -1)
        if power:
            yield from rows([], "supply" if power > 0 else "surplus", bus, abs(power))
        for product in np.flatnonzero(reserves).tolist():
            states = blamed_states(dispatch, reserve=[island, product])
            yield from rows(states, f"reserve_{PRODUCTS[product]}", bus, reserves[product])
    for branch in np.flatnonzero(dispatch.missing_rating).tolist():
        states = blamed_states(dispatch, branch=branch)
        yield from rows(states, "rating", model.branch_key(zone, branch), dispatch.overload[branch])


def _sentence(net: Net, row: Any) -> str:
    outage = (row.outage_element, row.outage_index)
    state = "In the intact grid" if outage == INTACT else f"After the loss of {describe(net, outage)}"
    if row.limit == "rating":
        return f"{state}, {describe(net, (row.element, row.element_index))} is {mw_text(row.missing_mw)} MW short."
    place = f" in the island of {describe(net, ('bus', row.element_index))}" if row.element == "bus" else ""
    return f"{state}, {_LIMITS[row.limit].format(mw_text(row.missing_mw))}{place}."


def _plain_remedies(net: Net, shortfalls: pd.DataFrame) -> Iterator[str]:
    """The dispatch that misses least is itself the proof of these."""
    ratings = shortfalls[shortfalls["limit"] == "rating"].drop_duplicates(["element", "element_index"])
    only_ratings = (shortfalls["limit"] == "rating").all()
    if not only_ratings:
        yield "More units in service, or wider min_p_mw, max_p_mw and max_reserve_mw."
    if len(ratings):
        raises = listing(
            f"{mw_text(row.missing_mw)} MW more on {describe(net, (row.element, row.element_index))}"
            for row in ratings.itertuples()
        )
        yield f"{raises} is enough." if only_ratings else f"Together with that, {raises}."
    if only_ratings:
        yield Message(
            "A price in ", Setting("overload_cost"), " makes the ratings soft, and marks what stays overloaded."
        )


def _less_uncertainty(search: MethodSearch, failed: SearchResult, calibration: Calibration | None) -> Iterator[str]:
    method = search.recipe.method
    if method in METHODS_WITH_RADIUS:
        yield _more_risk(search, failed, calibration)
    if method != "joint" and is_feasible_as_called(search.changed(method="joint")):
        yield Message(Setting("method", "joint"), " is feasible: it spends the allowed risk where the grid needs it.")


def _more_risk(search: MethodSearch, failed: SearchResult, calibration: Calibration | None) -> str:
    held = f"by {search.recipe.method} the grid can be held to a risk of"
    if calibration is not None and (safest := safest_trial(search, failed, calibration)):
        there = f"the dispatch is feasible, and {held} {safest[0]:.1%} (confidence {calibration.confidence:g})."
        return Message("The samples ask for more than ", Setting("theta", safest[1]), ". At that θ ", there)
    if calibration is None and (radius := smaller_radius(search, failed)) is not None:
        return Message("A smaller θ: ", Setting("theta", radius), " is feasible.")
    if relaxed := larger_epsilon(search):
        epsilon, risk = relaxed
        settings = Message(Setting("epsilon", epsilon), " and ", Setting("theta", 0))
        shown = f" the dispatch is feasible; held-out samples then put the real risk at {risk:.1%} or less."
        return Message("No smaller θ helps. With ", settings, shown)
    settings = Message(Setting("epsilon", 0.5), " and ", Setting("theta", 0))
    return Message(f"No smaller θ helps: {search.recipe.method} stays infeasible even at ", settings, ".")


def _caps(net: Net, model: GridModel, search: MethodSearch, failed: SearchResult, cause: str) -> Iterator[str]:
    may_cap = search.options.curtailment_cost is None and generates(search.problems).any()
    if may_cap and caps_could_cure(search, cause):
        cured = search.first_feasible_caps(failed)
        if cured.feasible:
            caps = zip(model.plant_keys, cured.uncertainty.caps.tolist(), strict=True)
            names = listing(f"{describe(net, key)} at {cap:.1f} MW" for key, cap in caps if math.isfinite(cap))
            yield Message(
                "Curtailment cures it: pass ",
                Setting("curtailment_cost"),
                " (0 is allowed), and the dispatch chooses its caps. "
                f"One choice that works, and may spill more than needed, is {names}.",
            )
