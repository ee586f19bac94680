"""The units of all the steps of a plan, side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.grid.commitment import of_fleet
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import INJECTION_SIGN, Key, Net


class FleetBySteps:
    """Every unit that is in operation in any step. Tables are steps by those units."""

    def __init__(self, nets: Sequence[Net], models: Sequence[GridModel]) -> None:
        self.nets = nets
        self.models = models
        self.keys = list(dict.fromkeys(key for model in models for key in model.fleet.keys))
        number_of = {key: number for number, key in enumerate(self.keys)}
        shape = len(nets), len(self.keys)
        self.part, self.unit = np.full((2, *shape), -1)
        self.p_min, self.p_max, self.no_load = np.zeros((3, *shape))
        self.dispatchable, self.committable = np.zeros((2, *shape), dtype=bool)
        part = 0
        for step, model in enumerate(models):
            for zone in model.zones:
                own = [number_of[key] for key in zone.keys_of(zone.elements)]
                self.part[step, own] = part
                self.unit[step, own] = zone.elements
                part += 1
            fleet, own = model.fleet, [number_of[key] for key in model.fleet.keys]
            while_on = fleet.units if fleet.while_on is None else fleet.while_on
            self.p_min[step, own], self.p_max[step, own] = while_on.p_min, while_on.p_max
            self.no_load[step, own] = fleet.units.no_load
            self.dispatchable[step, own] = fleet.dispatchable
            self.committable[step, own] = False if fleet.committable is None else fleet.committable

    def column(self, column: str, default: float = np.nan) -> Floats:
        """It is read again only where a profile has changed a table."""
        tables = [name for name in INJECTION_SIGN if any(column in net[name] for net in self.nets)]
        rows: list[Floats] = []
        for step, net in enumerate(self.nets):
            is_same = step > 0 and all(net[name] is self.nets[step - 1][name] for name in tables)
            rows.append(rows[-1] if is_same else of_fleet(net, self.keys, column, default))
        return np.array(rows)

    def chosen_keys(self, chosen: Bools | Ints) -> list[Key]:
        return [self.keys[number] for number in np.arange(len(self.keys))[chosen].tolist()]
