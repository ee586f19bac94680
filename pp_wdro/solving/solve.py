"""From checked inputs to a dispatch, with the levers whose model is exact only at one setting.

A lossy link's direction, and a tap that moves its reactance, are chosen on a linear model. Then the model is built
again with them held, and the neighbouring choices are tried.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.grid.levers import Lever, Settings
from pp_wdro.grid.model import GridModel, build_model
from pp_wdro.grid.tables import Findings, Key, Net
from pp_wdro.network.factors import FactorCache
from pp_wdro.runtime.clock import Clock
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.search.method_search import MethodSearch
from pp_wdro.search.requested import solve_as_requested
from pp_wdro.solving.inputs import Inputs
from pp_wdro.uncertainty.calibration import Calibration

_MOST_NEIGHBOURS = 30
# With more levers to hold, neighbours are only tried until the dispatch is feasible.
_FEW_LEVERS = 3
_IDLE_MW = 1e-4


class Solved(NamedTuple):
    """A dispatch, with the question that it answers."""

    inputs: Inputs  # with the model that was solved
    search: MethodSearch
    dispatch: Dispatch
    calibration: Calibration | None


def solve(net: Net, inputs: Inputs, clock: Clock, cache: FactorCache, like: Dispatch | None = None) -> Solved:
    """`like` is the dispatch of a model with the same states and units, whose cuts are a first guess."""
    linear = solve_model(inputs, clock, like)
    levers = [lever for lever in inputs.model.levers if lever.needs_holding]
    if not levers:
        return linear
    values = lever_values(linear)
    held = {lever.key: _choice(lever, values[lever.key]) for lever in levers}
    best = solve_model(remodelled(net, inputs, clock, cache, held), clock)
    tried = [held]
    while len(tried) <= _MOST_NEIGHBOURS and (len(levers) <= _FEW_LEVERS or not best.dispatch.feasible):
        trial = next((each for each in _neighbours(levers, held, best) if each not in tried), None)
        if trial is None:
            break
        tried.append(trial)
        other = solve_model(remodelled(net, inputs, clock, cache, trial), clock)
        if other.dispatch.clearly_beats(best.dispatch):
            best, held = other, trial
    return best


def has_same_shape(model: GridModel, other: GridModel) -> bool:
    """Whether a dispatch of one can be `like` for the other."""
    if model.plant_keys != other.plant_keys or len(model.zones) != len(other.zones):
        return False
    for zone, others in zip(model.zones, other.zones, strict=True):
        network, theirs = zone.problem.network, others.problem.network
        if zone.keys != others.keys or network.outages is not theirs.outages:
            return False
        if not np.array_equal(network.survivors.kind, theirs.survivors.kind):
            return False
    return True


def solve_model(inputs: Inputs, clock: Clock, like: Dispatch | None = None) -> Solved:
    problems = inputs.model.problems
    search = MethodSearch(problems, inputs.uncertainty, inputs.recipe, inputs.options, clock, inputs.fixed_caps, like)
    return Solved(inputs, search, *solve_as_requested(search))


def remodelled(
    net: Net, inputs: Inputs, clock: Clock, cache: FactorCache, held: Settings | None = None, **changes: Any
) -> Inputs:
    """With levers held, or with other options."""
    options = replace(inputs.options, **changes)
    model = build_model(net, inputs.model.plant_keys, options, Findings(), clock, cache, held)
    return replace(inputs, model=model, options=options)


def lever_values(solved: Solved) -> dict[Key, Floats]:
    """Each lever's value before any outage, and then under each policy."""
    values = {}
    for zone, own in zip(solved.inputs.model.zones, solved.dispatch.zones, strict=True):
        for unit, lever in zone.levers.items():
            values[lever.key] = own.lever_values(unit)
    return values


def _choice(lever: Lever, values: Floats) -> float:
    """A tap, or the sign of a link's direction."""
    if not lever.ends:
        return lever.setting(values[0])
    hints = [values[0], values[np.abs(values).argmax()], lever.present]
    return float(np.sign(next((hint for hint in hints if abs(hint) > _IDLE_MW), 1.0)))


def _neighbours(levers: list[Lever], held: dict[Key, float], solved: Solved) -> Iterator[dict[Key, float]]:
    values = lever_values(solved)
    for lever in levers:
        if lever.taps is not None:
            for tap in lever.taps[np.abs(lever.taps - held[lever.key]) == 1].tolist():
                yield held | {lever.key: tap}
        elif abs(values[lever.key][0]) < _IDLE_MW or not solved.dispatch.feasible:
            yield held | {lever.key: -held[lever.key]}
