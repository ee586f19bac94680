"""A zone's AC flows beside the model's, state by state: the offsets between them, and the worst loadings.

A forecast error adds the model's MW to a branch's AC flow, and leaves its reactive power and voltages as they are.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_wdro.ac.corrections import own_pairs, pair_offsets
from pp_wdro.ac.flows import AcFlows
from pp_wdro.ac.gates import gate_offsets, reach_of, states_near_limits
from pp_wdro.ac.runpp import AcFlow, Complexes
from pp_wdro.base.arrays import Bools, Floats, Ints, blocks
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.grid.zones import Zone
from pp_wdro.problem.exposure import Exposure, Outcomes
from pp_wdro.problem.network import SIGNS
from pp_wdro.problem.offsets import Offsets
from pp_wdro.problem.states import INTACT_STATE, NORMAL
from pp_wdro.runtime.clock import Clock
from pp_wdro.screening.flows import Flows
from pp_wdro.uncertainty.sets import ScenarioSet

# A pair gets its own offset from this share of its limit on, unless the intact grid's is the same within `_ALIKE`.
_NEAR, _ALIKE = 0.85, 3e-4
STATE_COLUMNS = ("ac_loading_percent", "min_vm_pu", "max_vm_pu", "slack_mw")


class Strain(NamedTuple):
    """For each rated branch, at the forecast: the state in which it is farthest over its limit, or nearest to it."""

    state: Ints
    loading_mw: Floats
    limit_mw: Floats
    power: Complexes


class _Block(NamedTuple):
    """States by rated branches. `power` and `scale` have the two ends in front, and `reach` the two sides."""

    states: Ints
    power: Complexes
    scale: Floats
    limit: Floats
    modelled: Floats  # the model's flow at the forecast
    reach: Floats  # a bound on its signed flow over the outcomes; minus infinity on a dead branch

    def loading(self, reach: Floats, cells: tuple = ()) -> Floats:
        """In MW at nominal voltage, where the model's flow goes this far."""
        both = slice(None), *cells
        beyond = self.power.real[both] - self.modelled[cells]
        active = np.maximum(reach[0] + beyond, reach[1] - beyond).clip(min=0.0)
        return (np.sqrt(active**2 + self.power.imag[both] ** 2) * self.scale[both]).max(axis=0)

    def offsets(self, level: Floats, cells: tuple) -> Floats:
        """Sides by cells. The model's flow plus its offset is at `level` just when the AC loading is."""
        power, scale = self.power[:, *cells], self.scale[:, *cells]
        level = np.maximum(level, (np.abs(power.imag) * scale).max(axis=0))
        with np.errstate(divide="ignore"):
            room = np.sqrt(((level / scale) ** 2 - power.imag**2).clip(min=0.0))
        return level + (SIGNS[:, None, None] * (power.real - self.modelled[cells]) - room).max(axis=1)


class Comparison:
    """`zone` has the losses to compare with, and the offsets that the dispatch was solved with, if any."""

    def __init__(self, zone: Zone, dispatch: ZoneDispatch, nominal_mw: Floats, ac: AcFlows, clock: Clock) -> None:
        self.zone, self._dispatch, self._ac, self._clock = zone, dispatch, ac, clock
        problem, forecast = zone.problem, dispatch.outcomes.forecast
        self._rated, self._nominal, count = (
            problem.rated_branches,
            nominal_mw[zone.branches[problem.rated_branches]],
            len(problem.states),
        )
        self._flows, self._at_forecast = (
            Flows(Exposure(problem, outcomes), dispatch.p, dispatch.policies, clock)
            for outcomes in (dispatch.outcomes, Outcomes(ScenarioSet(forecast[None]), forecast))
        )
        none = np.zeros(0, dtype=int)
        state, branch = own_pairs(zone, problem.offsets) if problem.offsets else (none, none)
        is_branch = ~np.isin(branch, problem.network.gates)
        self._known = state[is_branch], branch[is_branch]
        self._own = [(none, none, np.zeros((2, 0)))]
        self._usual, width = np.zeros((2, problem.branch_count)), len(self._rated)
        self.visited, self.diverged = np.zeros((2, count), dtype=bool)
        self.by_state = np.full((count, len(STATE_COLUMNS)), np.nan)
        # In percent, over the outcomes. Rows are the stage at once and the last one.
        self.worst_by_state, self.worst = np.full(count, np.nan), np.zeros((2, width))
        self.worst_state = np.zeros((2, width), dtype=int)
        self.strain = Strain(
            np.zeros(width, dtype=int), np.zeros(width), np.full(width, np.inf), np.zeros(width, complex)
        )
        self.hanging_overloads: list[tuple[int, int, float]] = []  # state, branch, percent
        self._visit({0: ac.intact.flow})

    @property
    def watched(self) -> Ints:
        """The states that have needed offsets of their own for a branch, or that bring a flowgate near a limit."""
        if not self.zone.gates:
            return np.unique(self._known[0])
        return np.union1d(self._known[0], states_near_limits(self._flows, self._usual))

    @property
    def offsets(self) -> Offsets:
        """The states that were not visited, or have no AC solution, have the usual ones."""
        state, branch, own = (np.concatenate(part, axis=-1) for part in zip(*self._own, strict=True))
        return pair_offsets(self.zone, self._usual, state, branch, own)

    def flows(self) -> Flows:
        """With the offsets found here."""
        exposure = Exposure(replace(self.zone.problem, offsets=self.offsets), self._dispatch.outcomes)
        return Flows(exposure, self._dispatch.p, self._dispatch.policies, self._clock)

    def visit(self, states: Ints) -> None:
        states, known = states[~self.visited[states]], self.zone.problem.states
        for block in blocks(len(states), len(self.zone.branches)):
            found = {}
            for state in states[block].tolist():
                self._clock.tick()
                if flow := self._ac.after(known.label[state], known.acted[state]):
                    found[state] = flow
                self.visited[state], self.diverged[state] = True, flow is None
            if found:
                self._visit(found)

    def _visit(self, found: dict[int, AcFlow]) -> None:
        states, islands = np.array(list(found)), self.zone.islands
        self.visited[states] = True
        self.by_state[states, 1:] = [(f.lowest_vm, f.highest_vm, f.slack_mw[islands].sum()) for f in found.values()]
        if self.zone.gates:
            self._note_gates(states, list(found.values()))
        if not len(self._rated):
            return
        block = self._block(states, list(found.values()))
        alive = np.isfinite(block.reach[0])
        # A line to a lost bus is dead to the model, but still draws its charging current from the other end.
        in_ac = (np.abs(block.power) * block.scale).max(axis=0)
        self._note_hanging(block, in_ac * ~alive)
        at_forecast = in_ac * alive
        self.by_state[states, 0] = 100 * (in_ac / self._nominal).max(axis=1)
        self._note_strain(block, at_forecast)
        bound = block.loading(block.reach) * alive if self.zone.problem.network.plant_count else at_forecast
        self._note_offsets(block, at_forecast, bound, alive)
        self._note_worst(block, in_ac, bound)

    def _block(self, states: Ints, found: list[AcFlow]) -> _Block:
        branches, problem = self.zone.branches[self._rated], self.zone.problem
        power = np.stack([flow.power.take(branches, axis=1) for flow in found], axis=1)
        scale = np.stack([flow.scale.take(branches, axis=1) for flow in found], axis=1)
        reach = exact = reach_of(self._at_forecast, self._rated, states)
        if problem.network.plant_count:
            reach = reach_of(self._flows, self._rated, states)
        limit = problem.stated_rating(self._rated, states[:, None], 0)
        return _Block(states, power, scale, limit, np.where(np.isfinite(exact[0]), exact[0], 0.0), reach)

    def _note_gates(self, states: Ints, found: list[AcFlow]) -> None:
        """Flowgates are few, so each has its own offset in every state. Their results are then those of AC."""
        gates = self.zone.problem.network.gates
        offsets = gate_offsets(self.zone, self._at_forecast, states, [flow.gate_mw for flow in found])
        if states[0] == INTACT_STATE:
            self._usual[:, gates] = offsets[:, 0]
        else:
            self._own.append((np.repeat(states, len(gates)), np.tile(gates, len(states)), offsets.reshape(2, -1)))

    def _note_hanging(self, block: _Block, loading: Floats) -> None:
        for row, column in np.argwhere(loading > block.limit).tolist():
            percent = 100 * loading[row, column] / self._nominal[column]
            self.hanging_overloads.append((int(block.states[row]), int(self._rated[column]), percent))

    def _note_strain(self, block: _Block, loading: Floats) -> None:
        row = (loading - block.limit).argmax(axis=0)
        cells = row, np.arange(len(row))
        power = block.power[:, *cells]
        end = (np.abs(power) * block.scale[:, *cells]).argmax(axis=0)
        new = Strain(block.states[row], loading[cells], block.limit[cells], power[end, cells[1]])
        worse = new.loading_mw - new.limit_mw > self.strain.loading_mw - self.strain.limit_mw
        self.strain = Strain(*(np.where(worse, *pair) for pair in zip(new, self.strain, strict=True)))

    def _note_offsets(self, block: _Block, loading: Floats, bound: Floats, alive: Bools) -> None:
        problem, rated = self.zone.problem, self._rated
        # An overload that stays is measured where it stands, so that its MW are those of the AC flow.
        stays = self._dispatch.overload[rated] > 0
        level, alike = np.maximum(block.limit, loading * stays), _ALIKE * problem.ratings[NORMAL, 0, rated]
        if block.states[0] == 0:
            self._usual[:, rated] = block.offsets(level[0], (0, slice(None))) + alike
            return
        usual, known = self._usual[:, rated], np.zeros(bound.shape, dtype=bool)
        state, branch = (
            part[slice(*np.searchsorted(self._known[0], block.states[[0, -1]] + [0, 1]))] for part in self._known
        )
        here = np.isin(state, block.states)
        known[np.searchsorted(block.states, state[here]), np.searchsorted(rated, branch[here])] = True
        near = np.maximum(bound, (block.reach + usual[:, None]).max(axis=0)) > _NEAR * block.limit
        row, column = np.nonzero((near | known) & alive)
        cells = row, column
        own = block.offsets(level[cells], cells)
        differs = np.abs(own - (usual - alike)[:, column]) > alike[column]
        # On the side that the flow is far from, it is enough that both offsets leave room.
        differs &= block.reach[:, row, column] + np.maximum(own, usual[:, column]) > _NEAR * block.limit[cells]
        kept = differs.any(axis=0) | known[cells]
        self._own.append((block.states[row[kept]], rated[column[kept]], own[:, kept]))

    def _note_worst(self, block: _Block, loading: Floats, bound: Floats) -> None:
        states, share, bound = self.zone.problem.states, loading / self._nominal, bound / self._nominal
        stages = [np.flatnonzero(end[block.states] == block.states) for end in (states.at_once, states.final)]
        for likeliest_only in (True, False) if self.zone.problem.network.plant_count else ():
            ranked = bound if likeliest_only else share
            floor = np.repeat(ranked.max(axis=1)[:, None], len(self._rated), axis=1)
            for worst, rows in zip(self.worst, stages, strict=True):
                floor[rows] = np.minimum(floor[rows], np.maximum(worst / 100, ranked[rows].max(axis=0, initial=0.0)))
            cells = np.nonzero((bound >= floor) & (bound > share + 1e-9))
            share[cells] = bound[cells] = self._exact(block, cells) / self._nominal[cells[1]]
        self.worst_by_state[block.states] = 100 * share.max(axis=1)
        for worst, worst_state, rows in zip(self.worst, self.worst_state, stages, strict=True):
            if len(rows):
                worse = (percent := 100 * share[rows].max(axis=0)) > worst + 1e-7
                worst[worse], worst_state[worse] = percent[worse], block.states[rows[share[rows].argmax(axis=0)]][worse]

    def _exact(self, block: _Block, cells: tuple) -> Floats:
        state, branch = np.tile(block.states[cells[0]], 2), np.tile(self._rated[cells[1]], 2)
        limits = self.zone.problem.network.limits(branch, state, np.repeat(SIGNS, len(cells[0])))
        return block.loading(self._flows.maximum(self._flows.pairs(limits)).reshape(2, -1), cells)
