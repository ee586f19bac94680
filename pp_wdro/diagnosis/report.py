"""Why a problem has no dispatch: it is infeasible, or unbounded."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Detail, Message, Setting, joined
from pp_wdro.diagnosis.fixed_plants import fixed_plant_remedy
from pp_wdro.diagnosis.last_resort import last_resort
from pp_wdro.diagnosis.levers import lever_remedies
from pp_wdro.diagnosis.minimum_outputs import commitment_remedy
from pp_wdro.diagnosis.remedies import (
    at_radius_that_would_pass,
    caps_could_cure,
    cause_of,
    is_feasible_as_called,
    larger_epsilon,
    outages_to_drop,
    safest_trial,
    smaller_radius,
)
from pp_wdro.diagnosis.shortfalls import SHOWN, shortfall_lines, shortfall_table
from pp_wdro.dispatch.master.scales import Scales
from pp_wdro.errors import InfeasibleDispatch, InputError, SolverError, listing, mw_text
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import Net, caps_text, describe
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.search.grid_solver import generates
from pp_wdro.search.method_search import MethodSearch
from pp_wdro.solving.solve import Solved
from pp_wdro.uncertainty.calibration import Calibration
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS

# The search for remedies may take this long, or half the time so far if that is more.
_REMEDY_SECONDS = 15.0
_CAUSES = {
    "intact": "The intact grid is to blame: it fails at the forecast, before any outage or uncertainty.",
    "n-1": "N-1 is to blame: the intact grid holds at the forecast, but not with the outages.",
    "uncertainty": "The uncertainty is to blame: at the forecast alone, the grid is N-1 secure.",
}


def require_bounded(net: Net, model: GridModel, dispatch: Dispatch) -> None:
    runaway = [
        describe(net, zone.keys[unit])
        for zone, solution in zip(model.zones, dispatch.zones, strict=True)
        for unit in np.flatnonzero(np.abs(solution.p) > 0.99 * Scales.of(solution.exposure).huge_mw)
    ]
    if runaway:
        raise InputError(
            f"the problem is unbounded: the cost falls without end as {listing(runaway)} trade power. "
            "Give them min_p_mw and max_p_mw"
        )


def diagnose(net: Net, solved: Solved, seeks_remedies: bool) -> InfeasibleDispatch:
    model, search = solved.inputs.model, solved.search
    cause, evidence = cause_of(search, solved.dispatch)
    seconds = max(_REMEDY_SECONDS, search.clock.elapsed / 2)
    if seeks_remedies and cause == "uncertainty" and solved.calibration is not None:
        with suppress(SolverError), search.clock.at_most(seconds):
            solved = solved._replace(dispatch=at_radius_that_would_pass(search, solved.dispatch))
    shortfalls = shortfall_table(model, solved.dispatch)

    lines = [f"No secure dispatch exists. {_CAUSES[cause]}"]
    if cause == "intact" and (len(model.outages) or model.plant_keys):
        lines += shortfall_lines(net, shortfall_table(model, evidence))
        lines.append("With the outages and any uncertainty, in all:")
    lines += shortfall_lines(net, shortfalls)
    if len(shortfalls) > SHOWN:
        lines[-1] = Message(lines[-1], ", ", Detail("shortfalls", "in this error's `shortfalls`"))

    lines.append(f"In all, {mw_text(solved.dispatch.missing_mw)} MW are missing. What would help:")
    lines += [Message("- ", remedy) for remedy in _plain_remedies(net, shortfalls)]
    if seeks_remedies:
        try:
            with search.clock.at_most(seconds):
                for remedy in _tried_remedies(net, solved, cause):
                    lines.append(Message("- ", remedy))
        except SolverError:
            lines.append("The search for further remedies was cut short.")
    if solved.calibration is not None or search.is_local:
        lines.append(
            f"The MW, outages and caps named hold for the set that was tried, at θ = {solved.dispatch.theta:g}. "
            "A new call searches again, and may ask for somewhat more."
        )
    if seeks_remedies:
        lines.append(last_resort(net, solved, seconds))
    return InfeasibleDispatch(joined("\n", lines), shortfalls, cause)


def _tried_remedies(net: Net, solved: Solved, cause: str) -> Iterator[str]:
    model, search, failed = solved.inputs.model, solved.search, solved.dispatch
    yield from commitment_remedy(net, solved)
    yield from fixed_plant_remedy(net, solved)
    yield from lever_remedies(net, solved, cause)
    if search.fixed_caps is not None and is_feasible_as_called(search.without_caps()):
        yield "Without the given caps, the dispatch is feasible."
    if cause == "uncertainty":
        yield from _less_uncertainty(search, failed, solved.calibration)
    dropped = None if cause == "intact" else outages_to_drop(search, failed)
    if dropped:
        names = listing((describe(net, model.outages[label].key) for label in dropped), most=20)
        yield Message(f"Leave the loss of {names} out of ", Setting("nminus1_cases"), ".")
    yield from _caps(net, model, search, failed, cause)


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


def _less_uncertainty(search: MethodSearch, failed: Dispatch, calibration: Calibration | None) -> Iterator[str]:
    method = search.recipe.method
    if method in METHODS_WITH_RADIUS:
        yield _more_risk(search, failed, calibration)
    if method != "joint" and is_feasible_as_called(search.changed(method="joint")):
        yield Message(Setting("method", "joint"), " is feasible: it spends the allowed risk where the grid needs it.")


def _more_risk(search: MethodSearch, failed: Dispatch, calibration: Calibration | None) -> str:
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


def _caps(net: Net, model: GridModel, search: MethodSearch, failed: Dispatch, cause: str) -> Iterator[str]:
    may_cap = search.options.curtailment_cost is None and generates(search.problems).any()
    if may_cap and caps_could_cure(search, cause):
        cured = search.first_feasible_caps(failed)
        if cured.feasible:
            names = caps_text(net, dict(zip(model.plant_keys, cured.uncertainty.caps.tolist(), strict=True)))
            yield Message(
                "Curtailment cures it: pass ",
                Setting("curtailment_cost"),
                " (0 is allowed), and the dispatch chooses its caps. "
                f"One choice that works, and may spill more than needed, is {names}.",
            )
