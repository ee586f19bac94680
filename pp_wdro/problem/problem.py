"""The dispatch problem of one zone in one step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.problem.network import Limits, ZoneNetwork
from pp_wdro.problem.offsets import Offsets
from pp_wdro.problem.states import EMERGENCY, NORMAL, TEMPORARY, States
from pp_wdro.problem.units import Units

# By (state, lever): the least and the most that its value may be once the operator has acted.
BoundsAfter = Mapping[tuple[int, int], tuple[float, float]]


class UncertainShedding(NamedTuple):
    """Shedding units whose loads are uncertain. Each can give at most its `share` of what the load turns out to be."""

    units: Ints
    plants: Ints
    share: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Steps may share `network`. All else is the step's own."""

    network: ZoneNetwork
    units: Units
    fixed_flow: Floats  # by branch, of fixed injections and phase shifts
    fixed_injection: Floats  # by island
    ratings: Floats  # levels by sides by branches: the largest signed flow
    overload_cost: float | None = None  # None makes the ratings hard
    offsets: Offsets | None = None
    hours: float = 1.0  # the weight of its cost among those of other steps
    taps: Mapping[int, Floats] = field(default_factory=dict)  # the only values, in order, that these levers can take
    uncertain_shedding: UncertainShedding | None = None
    has_angles: bool = False  # whether the master holds them; see `dispatch/master/angles.py`
    joined: Bools | None = None  # units by products: the reserves that rows across steps limit too

    # What `dispatch/choices.py` has decided so far, beside narrowing the levers' setpoints.
    delta_sign: Ints | None = None  # states by islands: the sign that every δ must have, or 0 while it is open
    bounds_after: BoundsAfter = field(default_factory=dict)

    @property
    def states(self) -> States:
        return self.network.states

    @property
    def branch_count(self) -> int:
        return self.network.branch_count

    @cached_property
    def rated(self) -> Ints:
        """The branches that have a limit in any state, flowgates included."""
        return np.flatnonzero(np.isfinite(self.ratings).any(axis=(0, 1)))

    @cached_property
    def rated_branches(self) -> Ints:
        """Without flowgates: those that have a loading."""
        return np.setdiff1d(self.rated, self.network.gates)

    def with_states(self, keep: Bools) -> Problem:
        """With only these outages, and the intact grid. No choice has been made in this problem."""
        states = self.states[np.flatnonzero(keep | self.states.is_intact)]
        return replace(self, network=replace(self.network, states=states))

    def demand(self, forecast: Floats) -> Floats:
        """What each island's units must inject in all."""
        return -self.fixed_injection - self.network.plant_signs @ forecast

    def stated_rating(self, branch: Ints, state: Ints, side: Ints | int) -> Floats:
        """As the user gave it."""
        level = self.states.level[state, self.network.branch_island[branch]]
        return self.ratings[level, side, branch]

    def rating(self, limits: Limits) -> Floats:
        """What the model's flow may reach."""
        rating = self.stated_rating(limits.branch, limits.state, limits.side)
        if self.offsets is None:
            return rating
        return rating - self.offsets.of(self.states, limits.state, limits.branch, limits.side)

    def least_ratings(self, states: Ints) -> Floats:
        """Sides by branches: none of these states has a lower `rating`."""
        present = self.states.level[states]
        levels = [level for level in (NORMAL, EMERGENCY, TEMPORARY) if (present == level).any()]
        least = self.ratings[levels].min(axis=0)
        return least if self.offsets is None else least - self.offsets.largest
