"""Keep apart the coupled buses that an outage may part. pandapower would fuse them into one node."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pp_wdro.grid.power_flow import DcNetwork, dc_network
from pp_wdro.grid.tables import Net, flags, numbers
from pp_wdro.network.topology import components


def network_with_couplers(scratch: Net, failing_buses: Collection[int]) -> DcNetwork:
    """The closed switches in the busbars of these buses become branches of infinite susceptance."""
    switch = scratch.switch
    if not failing_buses or not len(switch):
        return dc_network(scratch)
    fusing = np.flatnonzero((switch["et"] == "b") & flags(switch, "closed", True) & (numbers(switch, "z_ohm") <= 0))
    start, end = (scratch.bus.index.get_indexer(switch[column].iloc[fusing]) for column in ("bus", "element"))
    busbar = components(len(scratch.bus), start, end)
    couplers = fusing[
        np.isin(busbar[start], busbar[scratch.bus.index.get_indexer(list(failing_buses))]) & (start != end)
    ]
    switch["z_ohm"] = np.where(np.isin(np.arange(len(switch)), couplers), 1.0, numbers(switch, "z_ohm"))
    network = dc_network(scratch)
    is_coupler = (network.element == "switch") & np.isin(network.index, switch.index[couplers])
    return replace(network, susceptance=np.where(is_coupler, np.inf, network.susceptance))
