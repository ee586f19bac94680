"""Which samples break which limits, in the DC model."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints, blocks
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.problem.states import INTACT_STATE
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, PRODUCTS, UP
from pp_wdro.screening.flows import Flows
from pp_wdro.screening.screen import Screen
from pp_wdro.validation.stored import StoredZone


class Broken(NamedTuple):
    """Limits of one kind that some sample breaks. `subject` is a branch for "rating", and otherwise a unit."""

    limit: str
    subject: Ints
    state: Ints
    counts: Ints
    worst_excess: Floats
    violated: Bools  # by sample, for any of them


def broken_limits(flows: Flows, stored: StoredZone, errors: Floats) -> Iterator[Broken]:
    yield from _broken_reserves(flows, stored, errors)
    yield from _broken_shedding(flows, stored, errors)
    problem = flows.problem
    allowance = np.full(problem.branch_count, VIOLATION_MW)
    for batch in Screen(flows, allowance, problem.rated, np.arange(len(problem.states))).suspects():
        for block in blocks(len(batch), len(errors), numbers=1_000_000):
            limits = batch[block]
            offset, directions = flows.affine(limits)
            excess = directions @ errors.T + (offset - problem.rating(limits))[:, None]
            yield _tally("rating", limits.branch, limits.state, excess)


def _broken_reserves(flows: Flows, stored: StoredZone, errors: Floats) -> Iterator[Broken]:
    """Each unit is reported once, in the state that asks the most of it."""
    problem, units, policies = flows.problem, flows.problem.units, stored.policies
    held = np.minimum(stored.reserves, units.reserve_max[:, None])
    # Reserve that lies beyond the unit's limits could not be delivered.
    for product, backup, room in ((UP, CON, units.p_max - stored.p), (DOWN, CON_DOWN, stored.p - units.p_min)):
        held[:, backup] = np.minimum(held[:, backup], room)
        held[:, product] = np.minimum(held[:, product], room - held[:, backup])
    real, kind = np.flatnonzero(~units.is_lever[policies.units]), flows.exposure.kind[policies.owner]
    for product, block in itertools.product(range(4), blocks(len(real), len(errors), numbers=1_000_000)):
        columns, sign = real[block], 1.0 if product in (UP, CON) else -1.0
        some, asked, state = policies.units[columns], np.full((len(columns), len(errors)), -np.inf), columns * 0
        for number, alive in enumerate(problem.network.survivors[0] if product in (UP, DOWN) else [None]):
            rows = np.arange(len(kind)) if alive is None else np.flatnonzero(kind == number)
            shares = sign * policies.delta[:, columns] if alive is None else policies.alpha[np.ix_(rows, columns)]
            amounts = (
                1.0 if alive is None else -sign * (problem.network.plant_signs * alive @ errors.T)[units.island[some]]
            )
            own = shares.max(axis=0)[:, None] * amounts
            state = np.where(own.max(axis=1) > asked.max(axis=1), policies.owner[rows[shares.argmax(axis=0)]], state)
            asked = np.maximum(asked, own)
        yield _tally(f"reserve_{PRODUCTS[product]}", some, state, asked - held[some, product, None])


def _broken_shedding(flows: Flows, stored: StoredZone, errors: Floats) -> Iterator[Broken]:
    """An uncertain load must turn out large enough for all that is shed and armed of it."""
    if flows.problem.uncertain_shedding is None:
        return
    units, plants, share = flows.problem.uncertain_shedding
    promised = stored.p[units] + stored.reserves[units, UP] + stored.reserves[units, CON]
    available = share * np.maximum(flows.outcomes.forecast[plants] + errors[:, plants], 0.0)  # samples by units
    yield _tally("shedding", units, np.full(len(units), INTACT_STATE), (promised - available).T)


def _tally(limit: str, subject: Ints, state: Ints, excess: Floats) -> Broken:
    worst = excess.max(axis=1)
    broken = worst > VIOLATION_MW
    over = excess[broken] > VIOLATION_MW
    return Broken(limit, subject[broken], state[broken], over.sum(axis=1), worst[broken], over.any(axis=0))
