"""The states of a zone: intact, and after each outage. Each is a set of lost elements, with its limits."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints, Sets

# Which of a branch's ratings holds.
NORMAL, EMERGENCY, TEMPORARY = range(3)


@dataclass(frozen=True, eq=False)
class States:
    """The intact grid comes first. If the operator may act, an outage has two in a row: at once, and after acting."""

    label: Ints  # the caller's number for the outage, -1 for the intact grid
    outage: Ints  # its place in the problem's outage factors
    acted: Bools
    level: Ints  # states by islands
    sign: Ints  # states by islands: the sign that every δ must have, or 0 while the dispatch decides it
    lost: Sets  # ports
    dead: Sets  # branches that carry nothing
    cut_off: Sets  # nodes

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, rows: Ints) -> States:
        return States(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def first(self) -> Ints:
        """For each state, the one that its outage leads to at once."""
        return np.arange(len(self)) - self.acted

    @cached_property
    def last(self) -> Ints:
        """For each state, the one that its outage ends in."""
        return np.arange(len(self)) + np.append(self.acted[1:], False)

    @cached_property
    def stage_count(self) -> int:
        return 1 + int(self.acted.any())

    def stages(self, firsts: Ints) -> Ints:
        """Outages by stages."""
        return np.column_stack([firsts, self.last[firsts]][: self.stage_count])


@dataclass(frozen=True, eq=False)
class Offsets:
    """MW that a branch is known to carry beyond the model's flow, forward ([0]) and backward ([1])."""

    usual: Floats  # sides by branches
    keys: Ints  # sorted, from `key`: the pairs of branch and state that have their own
    own: Floats

    @staticmethod
    def key(states: States, state: Ints, branch: Ints, side: Ints) -> Ints:
        return ((2 * states.outage[state] + states.acted[state]) * states.dead.width + branch) * 2 + side

    def of(self, states: States, state: Ints, branch: Ints, side: Ints) -> Floats:
        if not len(self.keys):
            return self.usual[side, branch]
        keys = self.key(states, state, branch, side)
        place = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[place] == keys, self.own[place], self.usual[side, branch])

    @cached_property
    def largest(self) -> Floats:
        largest = self.usual.copy()
        np.maximum.at(largest, (self.keys % 2, self.keys // 2 % largest.shape[1]), self.own)
        return largest
