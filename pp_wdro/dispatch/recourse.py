"""For states whose policy fails: find one that holds, or the cut that shows why none can."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pp_wdro.arrays import Floats, Ints, largest_per_group
from pp_wdro.dispatch.cuts import Cuts, excess_without_response, response_factors, strongest_cuts
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.policies import Proposal, fit
from pp_wdro.dispatch.problem import CUT_TOLERANCE, Outcomes, participation_mw
from pp_wdro.dispatch.screening import Rows
from pp_wdro.errors import SolverError
from pp_wdro.linear_program import new_program

# MW of slack that a new policy seeks, so that it survives the proposal's next small change.
_MARGIN = 1.0
# A large cost, or the solver's tolerance on reduced costs, times hundreds of MW, would pass for an excess.
_COST = 1e3
_STATES_PER_PROGRAM = 16
_REMEMBERED_PER_STATE = 16


class RowMemory:
    """The rows that last decided each state's policy. Starting from them saves most of the alternation."""

    def __init__(self, plant_count: int) -> None:
        self._rows = Rows.none(plant_count)
        self._mixer = np.sqrt(np.arange(2, plant_count + 2))

    def of(self, states: Ints) -> Rows:
        return self._rows[np.isin(self._rows.state, states)]

    def add(self, new: Rows) -> None:
        rows = Rows.join([new, self._rows])
        keys = 2 * rows.branch + (rows.sign > 0) + 1j * (rows.state + 1e-3 * (rows.error @ self._mixer))
        distinct = np.unique(keys, return_index=True)[1]
        self._rows = rows[
            distinct[largest_per_group(rows.state[distinct], -distinct.astype(float), _REMEMBERED_PER_STATE)]
        ]

    def move_to(self, outcomes: Outcomes) -> None:
        self._rows = self._rows.moved_to(outcomes)


def repair(flows: Flows, proposal: Proposal, rows: Rows, solver: str) -> tuple[Ints, Cuts, Rows]:
    """Give each state of `rows` the policy with the least worst excess on them.

    Returns the states that now keep their rows, a cut for each of the others, and the rows that decided.
    """
    rows = rows[np.argsort(rows.state, kind="stable")]
    states, starts = np.unique(rows.state, return_index=True)
    starts = np.append(starts, len(rows))
    excess, weights = np.empty(len(states)), np.empty(len(rows))
    for first in range(0, len(states), _STATES_PER_PROGRAM):
        last = min(first + _STATES_PER_PROGRAM, len(states))
        span = slice(starts[first], starts[last])
        excess[first:last], weights[span] = _solve(flows, proposal, rows[span], states[first:last], solver)
    failed = excess > CUT_TOLERANCE
    owner = np.searchsorted(states, rows.state)
    used = np.flatnonzero(failed[owner] & (weights > 1e-12))
    offsets = np.searchsorted(owner[used], np.append(np.flatnonzero(failed), len(states)))
    matrix = csr_array((weights[used], np.arange(len(used)), offsets), (int(failed.sum()), len(used)))
    return states[~failed], strongest_cuts(flows, proposal, rows[used], matrix)[0], rows[weights > 1e-12]


def worst_rows(rows: Rows, per_state: int) -> Rows:
    return rows[largest_per_group(rows.state, rows.excess, per_state)]


def _solve(flows: Flows, proposal: Proposal, rows: Rows, states: Ints, solver: str) -> tuple[Floats, Floats]:
    """One program with an independent block for each state. Returns each state's excess and each row's weight.

    Its variables are the rises and falls from the present policy, in MW. The simplex method starts with them at zero
    and moves only what it must, which seldom overloads another branch.
    """
    problem, policies = flows.problem, flows.policies
    count, width = len(states), len(policies.units)
    owner = np.searchsorted(states, rows.state)
    alpha_mw = participation_mw(flows.imbalances)
    alpha_max, delta_min, delta_max = proposal.limits(problem, states, policies.units)
    alpha, delta = policies.alpha[policies.row[states]], policies.delta[policies.row[states]]
    per_alpha, per_delta = response_factors(problem, flows.response_ptdf, rows)
    excess = excess_without_response(flows, proposal, rows)
    excess += (per_alpha * alpha[owner]).sum(axis=1) + (per_delta * delta[owner]).sum(axis=1)

    alpha_room = alpha_mw if max(flows.imbalances) > 0 else 0.0
    rooms = [(alpha_max - alpha) * alpha_room, alpha * alpha_room, delta_max - delta, delta - delta_min]
    room = np.hstack([*rooms, np.full((count, 1), np.inf)])
    movable = room > 1e-11
    column = np.cumsum(movable).reshape(room.shape) - 1
    is_excess = np.zeros(room.shape, dtype=bool)
    is_excess[:, -1] = True
    program = new_program(_COST * is_excess[movable], -_MARGIN * is_excess[movable], room[movable], solver, flows.clock)

    def add(coefficients: Floats, block: Ints, rhs: Floats, equal: bool = False) -> None:
        entries = movable[block] & (np.abs(coefficients) > 1e-12)
        parts = coefficients[entries], column[block][entries], np.append(0, entries.sum(axis=1).cumsum())
        program.add_rows(csr_array(parts, (len(rhs), column[-1, -1] + 1)), rhs, equal)

    per_alpha /= alpha_mw
    add(np.hstack([per_alpha, -per_alpha, per_delta, -per_delta, -np.ones((len(rows), 1))]), owner, -excess)
    sums = np.repeat([[1.0, -1, 0, 0, 0], [0, 0, 1, -1, 0]], [width] * 4 + [1], axis=1)
    add(np.tile(sums, (count, 1)), np.repeat(np.arange(count), 2), np.zeros(2 * count), equal=True)
    if (optimum := program.solve()) is None:
        raise SolverError("The search for an outage's policy failed numerically.")

    moves = np.zeros(room.shape)
    moves[movable] = optimum.values
    alpha_rise, alpha_fall, delta_rise, delta_fall = np.split(moves[:, :-1], 4, axis=1)
    alpha = fit(alpha + (alpha_rise - alpha_fall) / alpha_mw, np.zeros_like(alpha), alpha_max, np.ones(count))
    delta = fit(delta + delta_rise - delta_fall, delta_min, delta_max, proposal.lost_power(problem, states))
    policies.assign(states, alpha, delta)
    return moves[:, -1], optimum.prices[: len(rows)] / _COST
