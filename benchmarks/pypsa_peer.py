"""Solve a deterministic N-1 dispatch with PyPSA on HiGHS, and print its cost, seconds and peak memory as JSON.

Usage: python pypsa_peer.py GRID.npz

The file holds plain arrays (`benchmarks.speed.write_peer_grid` writes it), so this script can run in an environment
that has PyPSA but not pandapower.
"""

from __future__ import annotations

import json
import resource
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pypsa


def peak_memory_mb() -> float:
    """The largest resident size that this process has had."""
    if sys.platform == "linux":
        # Here getrusage would count the peak of the parent process too.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def labels(kind: str, numbers: np.ndarray | range) -> list[str]:
    return [f"{kind} {number}" for number in numbers]


def build_network(grid: Mapping[str, np.ndarray]) -> pypsa.Network:
    import pypsa  # late, so that `peak_memory_mb` can be imported without PyPSA

    network = pypsa.Network()
    network.add("Bus", labels("bus", grid["bus"]), v_nom=grid["bus_kv"])
    network.add(
        "Line",
        labels("line", range(len(grid["line_from"]))),
        bus0=labels("bus", grid["line_from"]),
        bus1=labels("bus", grid["line_to"]),
        x=grid["line_x_ohm"],
        s_nom=grid["line_rating_mw"],
    )
    network.add(
        "Generator",
        labels("gen", range(len(grid["gen_bus"]))),
        bus=labels("bus", grid["gen_bus"]),
        p_nom=grid["gen_max_mw"],
        p_min_pu=grid["gen_min_mw"] / grid["gen_max_mw"],
        marginal_cost=grid["gen_price"],
    )
    # As a negative load, fixed wind adds no variables.
    for kind, sign in (("load", 1), ("wind", -1)):
        buses = labels("bus", grid[f"{kind}_bus"])
        network.add("Load", labels(kind, range(len(buses))), bus=buses, p_set=sign * grid[f"{kind}_mw"])
    return network


def main(path: str) -> None:
    grid = np.load(path)
    network = build_network(grid)
    start = time.perf_counter()
    status, condition = network.optimize.optimize_security_constrained(
        branch_outages=labels("line", grid["outages"]),
        solver_name="highs",
        log_to_console=False,
        io_api="direct",  # faster and leaner than the default, which goes through an LP file
    )
    seconds = time.perf_counter() - start
    if condition != "optimal":
        sys.exit(f"PyPSA found no optimum: {status}, {condition}")
    print(json.dumps({"cost": network.objective, "seconds": seconds, "peak_mb": peak_memory_mb()}))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
