"""Check pp_wdro against every known optimum in a folder of cases.

A case is a subfolder with `net.json`, `samples.csv` and `expected.json`. Each entry of the last gives `options` and
the optimal `cost`, which is null where none is feasible. It may give a `name`, `sample_rows`, `outages` ("all",
"branches" or "none"), the keywords of its `flowgates`, and a relative `tolerance` other than 1e-6. A case with a
`profiles.csv` is a plan, whose samples are `errors.csv`, or none where `samples` is false.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
import time
import traceback
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

import pp_wdro

RELATIVE_TOLERANCE = 1e-6


def dispatch_cost(case: Path, entry: dict[str, Any]) -> tuple[float | None, float]:
    """The cost of an entry's problem (None if infeasible), and the seconds that the call took."""
    net = pp.from_json(str(case / "net.json"))
    rows = entry.get("sample_rows")
    is_plan = (case / "profiles.csv").exists()
    has_samples = rows != 0 and entry.get("samples", True)
    samples = pd.read_csv(case / ("errors.csv" if is_plan else "samples.csv"), nrows=rows) if has_samples else None
    for gate in entry.get("flowgates", ()):
        pp_wdro.create_flowgate(net, **gate)
    branches = {table: {"index": net[table].index} for table in ("line", "trafo", "trafo3w") if len(net[table])}
    outages = {"all": None, "branches": branches, "none": {}}[entry.get("outages", "all")]
    options = {"nminus1_cases": outages, **entry["options"]}
    if "partitions" in options and samples is not None:
        options["partitions"] = [samples.columns[positions].tolist() for positions in options["partitions"]]
    if "support" in options:
        options["support"] = tuple(options["support"])
    start = time.perf_counter()
    try:
        if is_plan:
            cost = pp_wdro.plan(net, case / "profiles.csv", samples, **options).cost
        else:
            cost = pp_wdro.run_scdispatch(net, samples, **options).cost
    except pp_wdro.InfeasibleDispatch:
        cost = None
    return cost, time.perf_counter() - start


def agrees(cost: float | None, expected: float | None, tolerance: float) -> bool:
    if cost is None or expected is None:
        return cost is expected
    return math.isclose(cost, expected, rel_tol=tolerance)


def cost_text(cost: float | None) -> str:
    return "infeasible" if cost is None else f"{cost:.3f}"


def check(case: Path, entry: dict[str, Any]) -> bool:
    """Solve one entry and print a line on it."""
    options = [f"{name}={value}" for name, value in entry["options"].items() if name != "partitions"]
    shape = [f"{name}={entry[name]}" for name in ("sample_rows", "outages") if name in entry]
    problem = " ".join([case.name, *([entry["name"]] if "name" in entry else shape + options)])
    try:
        cost, seconds = dispatch_cost(case, entry)
    except Exception as error:
        traceback.print_exc()
        print(f"FAIL {problem}: {type(error).__name__}: {error}", flush=True)
        return False
    met = agrees(cost, entry["cost"], entry.get("tolerance", RELATIVE_TOLERANCE))
    outcome = f"{cost_text(cost)}, expected {cost_text(entry['cost'])}"
    print(f"{'ok' if met else 'MISS':4} {seconds:7.2f} s  {problem}: {outcome}", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.known_optima", description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of cases")
    parser.add_argument("--only", nargs="+", metavar="CASE", help="check these cases alone")
    arguments = parser.parse_args()
    # Small nets first, so that a fault shows early.
    cases = [path.parent for path in arguments.folder.glob("*/expected.json")]
    cases.sort(key=lambda case: (case / "net.json").stat().st_size)
    if not cases:
        parser.error(f"no subfolder of {arguments.folder} has an expected.json")
    if unknown := set(arguments.only or ()) - {case.name for case in cases}:
        parser.error(f"no known optimum for {', '.join(sorted(unknown))}")
    outcomes = [
        check(case, entry)
        for case in cases
        if not arguments.only or case.name in arguments.only
        for entry in json.loads((case / "expected.json").read_text())
    ]
    print(f"{sum(outcomes)} of {len(outcomes)} known optima met")
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
