"""All the rows that join a plan's steps, for what has been decided so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.base.arrays import Bools, Ints
from pp_wdro.dispatch.master.step import StepBlock
from pp_wdro.horizon.commitment import Status, add_commitment, with_commitment
from pp_wdro.horizon.data import Horizon
from pp_wdro.horizon.ramps import add_ramps
from pp_wdro.horizon.sheet import Sheet
from pp_wdro.horizon.storage import add_storage
from pp_wdro.lp.program import Program
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.units import DOWN, PRODUCTS, UP


@dataclass(frozen=True, eq=False)
class Joins:
    horizon: Horizon
    on: Bools | None  # None leaves the commitment to the program
    direction: Ints  # steps by stores
    whole_directions: Bools  # steps by stores: those that get a whole-number column
    is_soft: bool = False
    is_elastic: bool = False

    def problems(self, problems: Sequence[Problem]) -> list[Problem]:
        """With the units' limits for this commitment, and with the reserves marked that these rows limit."""
        running, stores = self.horizon.running, self.horizon.stores
        has_ramp = (np.isfinite(running.ramp_up) | np.isfinite(running.ramp_down)).any(axis=0)
        marked = []
        for part, problem in enumerate(with_commitment(problems, running, self.on)):
            joined = np.zeros((len(problem.units), len(PRODUCTS)), dtype=bool)
            for product in (UP, DOWN):
                joined[running.unit[(running.part == part) & has_ramp], product] = True
            joined[stores.unit[stores.part == part]] = True
            if self.on is None:
                joined[running.unit[(running.part == part) & running.is_open]] = True
            marked.append(replace(problem, joined=joined))
        return marked

    def __call__(self, program: Program, blocks: Sequence[StepBlock]) -> dict[str, Ints]:
        horizon, running = self.horizon, self.horizon.running
        sheet = Sheet(program, blocks, self.is_soft)
        if running.count:
            if self.on is None:
                status = add_commitment(sheet, horizon, running.of([own.problem.units.reserve_max for own in blocks]))
            else:
                status = Status.known(running, self.on)
            add_ramps(sheet, horizon, status)
        if horizon.stores.count:
            add_storage(sheet, horizon, self.direction, self.whole_directions)
        if self.is_elastic:
            # A ramp can be missed by too little power in one step, or too much in the other. Caps can cure the second.
            for block in blocks:
                _, surplus = block.unbalanced
                program.set_costs(surplus, np.full(len(surplus), block.scales.rating_penalty * block.money / 2))
        return sheet.named
