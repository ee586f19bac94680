"""Whatever the dispatch sets: generators, stores, controllable loads, and the operator's levers."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pp_wdro.base.arrays import Bools, Columns, Floats, Ints

# The reserve products. UP and DOWN answer forecast errors. CON and CON_DOWN answer outages: the loss of generation,
# and of consumption.
PRODUCTS = ("up", "down", "con", "con_down")
UP, DOWN, CON, CON_DOWN = range(len(PRODUCTS))


class Role(IntEnum):
    # It injects at one node, holds reserves, and takes a share of its island's shortfall.
    BALANCING = 0
    # A DC link or a phase shifter. It only steers flows, costs nothing, and needs no reserve to move.
    LEVER = 1
    # The MW that are shed of one load. It balances too, but only as a last resort.
    SHEDDING = 2
    # A unit that does not run in this step. All its limits are 0.
    OFF = 3


@dataclass(frozen=True, kw_only=True)
class Units(Columns):
    """Each field has a row for each unit.

    At the setpoint p, energy costs  constant + linear p + quadratic p² + Σ kink_slope (p − kink_at)⁺.
    """

    role: Ints
    island: Ints
    p_min: Floats  # for the setpoint and the reserves together
    p_max: Floats
    setpoint_min: Floats
    setpoint_max: Floats
    reserve_max: Floats  # for each product
    reserve_price: Floats  # units by products
    home: Floats  # where it stays if nothing speaks for a move: a lever's present value, and otherwise 0
    acts: Bools  # whether the operator may move it after an outage
    no_load: Floats  # the part of its cost that it does not pay while it is off
    constant: Floats
    linear: Floats
    quadratic: Floats
    kink_at: Floats  # units by kinks, padded with slopes of zero
    kink_slope: Floats

    @classmethod
    def without_costs(cls, role: Role, island: Ints, p_min: Floats, p_max: Floats, kink_count: int = 0) -> Units:
        """Units that can use their whole range for anything, for nothing."""
        count = len(island)
        return cls(
            role=np.full(count, role.value),
            island=island,
            p_min=p_min,
            p_max=p_max,
            setpoint_min=p_min,
            setpoint_max=p_max,
            reserve_max=p_max - p_min,
            reserve_price=np.zeros((count, len(PRODUCTS))),
            home=np.zeros(count),
            acts=np.ones(count, dtype=bool),
            no_load=np.zeros(count),
            constant=np.zeros(count),
            linear=np.zeros(count),
            quadratic=np.zeros(count),
            kink_at=np.zeros((count, kink_count)),
            kink_slope=np.zeros((count, kink_count)),
        )

    @property
    def is_lever(self) -> Bools:
        return self.role == Role.LEVER.value

    @property
    def is_shedding(self) -> Bools:
        return self.role == Role.SHEDDING.value

    @property
    def runs(self) -> Bools:
        """Whether it is an ordinary unit that is on. Those take the α that costs nothing."""
        return self.role == Role.BALANCING.value

    @property
    def balances(self) -> Bools:
        """Whether it holds reserves, and may take a share α of the shortfall."""
        return self.role != Role.LEVER.value

    def energy_costs(self, p: Floats) -> Floats:
        smooth = self.constant + self.linear * p + self.quadratic * p**2
        kinks = self.kink_slope * np.maximum(p[:, None] - self.kink_at, 0.0)
        return smooth + kinks.sum(axis=1) - np.where(self.role == Role.OFF.value, self.no_load, 0.0)

    def give_levers_their_room(self, reserves: Floats, p: Floats) -> None:
        """A lever may move up to its limits after an outage. That room is written in place of its outage reserves."""
        levers = np.flatnonzero(self.is_lever)
        reserves[levers, CON] = np.maximum(self.p_max[levers] - p[levers], 0.0)
        reserves[levers, CON_DOWN] = np.maximum(p[levers] - self.p_min[levers], 0.0)
