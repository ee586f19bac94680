"""Why a plan is infeasible: the first step that fails, and the ramp, store or minimum time that is to blame."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting, joined
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.diagnosis.shortfalls import COLUMNS, SHOWN, shortfall_lines, shortfall_table
from pp_wdro.errors import InfeasibleDispatch, mw_text
from pp_wdro.grid.horizon import KeyedHorizon
from pp_wdro.grid.model import INTACT
from pp_wdro.grid.tables import Net, describe
from pp_wdro.horizon.commitment import MIN_DOWN, MIN_UP, broken_minimum_times
from pp_wdro.horizon.ramps import RAMP_DOWN, RAMP_UP
from pp_wdro.horizon.storage import END_LEVEL, TOO_EMPTY, TOO_FULL
from pp_wdro.horizon.whole import Joined
from pp_wdro.solving.solve import Solved
from pp_wdro.solving.together import Together

# Any plan will do to show that steps are feasible.
_ANY_GAP = 0.5
_SENTENCES = {
    RAMP_UP: "{unit} would have to ramp up by {amount} MW more than it can, on the way into step {step}.",
    RAMP_DOWN: "{unit} would have to ramp down by {amount} MW more than it can, on the way into step {step}.",
    TOO_EMPTY: "{unit} lacks {amount} MWh for its output and reserves by step {step}.",
    TOO_FULL: "{unit} lacks room for {amount} MWh, for its intake and reserves by step {step}.",
    END_LEVEL: "{unit} ends {amount} MWh below its end level, which is soc_end_percent or else where it began.",
    MIN_UP: "{unit}, with its minimum of {amount} MW, would have to stop before its min_up_h is over, in step {step}.",
    MIN_DOWN: "{unit}, with its {amount} MW, would have to start before its min_down_h is over, in step {step}.",
}
_OF_STORES = (TOO_EMPTY, TOO_FULL, END_LEVEL)


def fails_alone(error: InfeasibleDispatch, label: Hashable) -> InfeasibleDispatch:
    """The diagnosis of one step, as that of its plan."""
    text = Message(
        f"No secure plan exists. The first step that fails is {label}, and it fails alone too.\n", error.text
    )
    return _error(text, error.shortfalls.assign(step=label), error.cause, label)


def diagnose_steps(
    nets: Sequence[Net], labels: Sequence[Hashable], steps: Sequence[Solved], horizon: KeyedHorizon, together: Together
) -> InfeasibleDispatch:
    """Each of these first steps is feasible alone, with its units free to be partly on. Together they are not."""
    is_linear = together.solver(steps).relaxation() is None
    count = _fewest_failing(steps, together, is_linear)
    label, net = labels[count - 1], nets[count - 1]
    eased = together.solver(steps[:count], is_soft=True)
    found = eased.solve(_ANY_GAP)
    shortfalls = pd.DataFrame([] if found is None else _missed(found, horizon, labels), columns=[*COLUMNS, "step"])
    if shortfalls.empty:
        return _fails_with_whole_units(nets, labels, steps[:count], together)

    shortfalls = shortfalls.sort_values("missing_mw", ascending=False, kind="stable", ignore_index=True)
    lines: list[str] = [f"No secure plan exists. The first step that fails is {label}. It would hold alone, but:"]
    if len(labels) == 1:
        lines = ["No secure dispatch exists. There would be one without the state before it, but:"]
    for row in shortfalls.head(SHOWN).itertuples():
        unit = describe(net, (row.element, row.element_index))
        lines.append("- " + _SENTENCES[row.limit].format(unit=unit, amount=mw_text(row.missing_mw), step=row.step))
    if len(shortfalls) > SHOWN:
        lines.append(f"- and {len(shortfalls) - SHOWN} more")
    lines.append("Easing those limits by that much is enough up to this step; later steps may need more.")
    lines += _advice(steps[0], set(shortfalls["limit"]))
    return _error(joined("\n", lines), shortfalls, "steps", label)


def _fewest_failing(steps: Sequence[Solved], together: Together, is_linear: bool) -> int:
    """How many steps from the first have no plan. It needs no whole numbers if `is_linear`."""
    feasible, failing = 0, len(steps)
    while failing - feasible > 1:
        middle = (feasible + failing) // 2
        solver = together.solver(steps[:middle])
        if (solver.relaxation() if is_linear else solver.solve(_ANY_GAP)) is None:
            failing = middle
        else:
            feasible = middle
    return failing


def _missed(found: Joined, horizon: KeyedHorizon, labels: Sequence[Hashable]) -> Iterator[tuple[Any, ...]]:
    running = horizon.arrays.running
    times = broken_minimum_times(horizon.arrays.first(len(found.on)), found.on)
    for limit, missed in (
        found.parts[0].across_steps | {name: own.astype(float) for name, own in times.items()}
    ).items():
        if limit not in _SENTENCES:
            continue
        keys = horizon.store_keys if limit in _OF_STORES else horizon.running_keys
        for number in np.flatnonzero((missed > VIOLATION_MW).any(axis=0)).tolist():
            # Ramps are missed step by step. The other limits carry one miss along, so the worst step stands for all.
            is_ramp = limit in (RAMP_UP, RAMP_DOWN)
            for step in np.flatnonzero(missed[:, number] > VIOLATION_MW) if is_ramp else [missed[:, number].argmax()]:
                sizes = {MIN_UP: running.p_min, MIN_DOWN: running.p_max}
                yield *INTACT, limit, *keys[number], float(sizes.get(limit, missed)[step, number]), labels[int(step)]


def _advice(step: Solved, limits: set[str]) -> Iterator[str]:
    options = step.inputs.options
    if options.shedding_cost is None and limits & {RAMP_UP, TOO_EMPTY, END_LEVEL, MIN_DOWN}:
        yield Message("Where power is short, a price in ", Setting("shedding_cost"), " lets the plan shed load.")
    if options.curtailment_cost is None and step.inputs.model.plant_keys and limits & {RAMP_DOWN, TOO_FULL, MIN_UP}:
        yield Message("Where there is too much, a price in ", Setting("curtailment_cost"), " lets it cap the plants.")


def _fails_with_whole_units(
    nets: Sequence[Net], labels: Sequence[Hashable], steps: Sequence[Solved], together: Together
) -> InfeasibleDispatch:
    failed = together.missing_least(steps).steps
    position = next((number for number, step in enumerate(failed) if not step.dispatch.feasible), len(steps) - 1)
    shortfalls = shortfall_table(failed[position].inputs.model, failed[position].dispatch)
    first = f"No secure plan exists. The first step that fails is {labels[position]}, and it fails alone too."
    lines = [
        "No secure dispatch exists." if len(labels) == 1 else first,
        "Minimum outputs are to blame: it would hold if units could run below min_p_mw. With the best choice of units:",
        *shortfall_lines(nets[position], shortfalls),
    ]
    model = failed[position].inputs.model
    if model.outages or model.plant_keys:
        lines.append("The reserves for outages and forecast errors may keep more units on than the load alone would.")
    lines += _advice(steps[0], {MIN_UP, MIN_DOWN})
    return _error(joined("\n", lines), shortfalls.assign(step=labels[position]), "steps", labels[position])


def _error(text: str, shortfalls: pd.DataFrame, cause: str | None, step: Hashable) -> InfeasibleDispatch:
    error = InfeasibleDispatch(text, shortfalls, cause)
    error.step = step
    return error
