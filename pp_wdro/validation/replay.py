"""Which samples break which limits, in the DC model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_wdro.arrays import Bools, Floats, Ints, blocks
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.problem import CON, CON_DOWN, DOWN, PRODUCTS, UP, VIOLATION_TOLERANCE
from pp_wdro.dispatch.screening import suspects
from pp_wdro.validation.stored import StoredIsland


class Broken(NamedTuple):
    """Limits of one kind that some sample breaks. `subject` is a branch for "rating", and otherwise a unit."""

    limit: str
    subject: Ints
    state: Ints
    counts: Ints
    worst_excess: Floats
    violated: Bools  # by sample, for any of them


def broken_limits(flows: Flows, stored: StoredIsland, errors: Floats) -> Iterator[Broken]:
    yield from _broken_reserves(flows, stored, errors)
    problem = flows.problem
    allowance = np.full(problem.branch_count, VIOLATION_TOLERANCE)
    for batch in suspects(flows, allowance, problem.rated, np.arange(len(problem.states))):
        for block in blocks(len(batch), len(errors), numbers=1_000_000):
            limits = batch[block]
            offset, directions = flows.affine(limits.branch, limits.state, limits.sign)
            excess = directions @ errors.T + (offset - problem.rating(limits.branch, limits.state))[:, None]
            yield _tally("rating", limits.branch, limits.state, excess)


def _broken_reserves(flows: Flows, stored: StoredIsland, errors: Floats) -> Iterator[Broken]:
    """Each unit is reported once, in the state that asks the most of it."""
    units, policies = flows.problem.units, stored.policies
    shortfall = -errors @ flows.problem.plant_sign
    held = np.minimum(stored.reserves, units.reserve_max[:, None])
    # Reserve that lies beyond the unit's limits could not be delivered.
    for product, backup, room in ((UP, CON, units.p_max - stored.p), (DOWN, CON_DOWN, stored.p - units.p_min)):
        held[:, backup] = np.minimum(held[:, backup], room)
        held[:, product] = np.minimum(held[:, product], room - held[:, backup])
    state_of_row = np.unique(policies.row, return_index=True)[1]
    always = np.ones(len(errors))
    demands = [(policies.alpha, shortfall), (policies.alpha, -shortfall), (policies.delta, always)]
    for product, (shares, amount) in enumerate([*demands, (-policies.delta, always)]):
        for block in blocks(len(policies.units), len(errors), numbers=1_000_000):
            some, rows = policies.units[block], shares[:, block].argmax(axis=0)
            excess = np.outer(shares[:, block].max(axis=0), amount) - held[some, product, None]
            yield _tally(f"reserve_{PRODUCTS[product]}", some, state_of_row[rows], excess)


def _tally(limit: str, subject: Ints, state: Ints, excess: Floats) -> Broken:
    worst = excess.max(axis=1)
    broken = worst > VIOLATION_TOLERANCE
    over = excess[broken] > VIOLATION_TOLERANCE
    return Broken(limit, subject[broken], state[broken], over.sum(axis=1), worst[broken], over.any(axis=0))
