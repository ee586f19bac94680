"""The loads that may be shed. Each becomes a unit of last resort, whose setpoint is the MW that are not served."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Columns, Floats, Ints
from pp_wdro.grid.power_flow import DcNetwork
from pp_wdro.grid.tables import Findings, Key, Net, controllable, numbers, setpoints
from pp_wdro.grid.units import among
from pp_wdro.options.checked import Options
from pp_wdro.problem.units import CON, CON_DOWN, UP, Role, Units

PRICE, PERCENT = "shedding_eur_per_mw", "max_shedding_percent"
# Unless it has a price of its own, arming a MW costs this share of `shedding_cost`.
_ARMED_SHARE = 0.1


@dataclass(frozen=True)
class SheddableLoads(Columns):
    index: Ints  # in net.load
    node: Ints
    demand: Floats  # at the forecast
    share: Floats  # of the demand, that may go
    price: Floats
    armed_price: Floats

    @classmethod
    def none(cls) -> SheddableLoads:
        return cls(*np.zeros((2, 0), dtype=int), *np.zeros((4, 0)))

    @property
    def keys(self) -> list[Key]:
        return [("load", index) for index in self.index.tolist()]

    def units(self, island: Ints, kink_count: int) -> Units:
        units = Units.without_costs(Role.SHEDDING, island, np.zeros(len(self)), self.share * self.demand, kink_count)
        # The DOWN reserve is load that is shed already and may come back, which costs nothing.
        units.reserve_price[:, [UP, CON, CON_DOWN]] = self.armed_price[:, None]
        return replace(units, linear=self.price)


def read_sheddable(
    net: Net, network: DcNetwork, plants: Collection[Key], options: Options, findings: Findings
) -> SheddableLoads:
    """Every load that consumes and is not dispatched."""
    table = net.load
    if options.shedding_cost is None:
        for column in (PRICE, PERCENT):
            given = table.index[~np.isnan(numbers(table, column))]
            findings.assume("load", given, Message(f"{column} is not used without ", Setting("shedding_cost")))
        return SheddableLoads.none()

    price = numbers(table, PRICE, options.shedding_cost)
    percent = numbers(table, PERCENT, 100.0)
    findings.add_rows(table.index[(price < 0) | np.isinf(price)], "must be finite, and not negative", "load", PRICE)
    findings.add_rows(table.index[(percent < 0) | (percent > 100)], "must be 0 to 100", "load", PERCENT)
    is_dispatched = controllable(net, "load") & ~among("load", table, plants)
    demand = setpoints(table)
    chosen = network.energised(table) & ~is_dispatched & (demand > 0) & (percent > 0)
    if not chosen.any():
        findings.warnings.append(Message(Setting("shedding_cost"), " has no effect: no load can be shed"))
    armed_price = options.armed_shedding_cost
    if armed_price is None:
        armed_price = _ARMED_SHARE * options.shedding_cost
    return SheddableLoads(
        index=table.index.to_numpy()[chosen].astype(int),
        node=network.nodes(table["bus"])[chosen],
        demand=demand[chosen],
        share=percent[chosen] / 100,
        price=price[chosen],
        armed_price=np.full(np.count_nonzero(chosen), float(armed_price)),
    )
