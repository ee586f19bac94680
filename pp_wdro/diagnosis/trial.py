"""A remedy is tried before it is named: the call that failed is solved again, with one thing changed."""

from __future__ import annotations

from typing import Any

from pp_wdro.grid.tables import Net
from pp_wdro.network.factors import FactorCache
from pp_wdro.solving.solve import Solved, remodelled, solve


def trial(net: Net, failed: Solved, cache: FactorCache, **changes: Any) -> Solved:
    """On this net and with these other options, at the θ that failed."""
    clock = failed.search.clock
    changes |= {"theta": failed.dispatch.theta, "formulation": "decomposed"}
    return solve(net, remodelled(net, failed.inputs, clock, cache, **changes), clock, cache)
