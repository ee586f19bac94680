"""Check a large case with no known optimum: replay its binding outages and a random few others through `rundcpp`.

Each state is replayed at the forecast, and at the outcomes of the set that are worst for its reserves and for its
most loaded lines. The flow factors that pick those outcomes come from `benchmarks.cases`, not from the package.
"""

from __future__ import annotations

import argparse
import copy
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_wdro
from benchmarks import cases
from benchmarks.reporting import print_cells, print_header
from tests.replay import EXCESSES, replay_table

TOLERANCE_MW = 1e-5


def worst_outcomes(
    net: pp.pandapowerNet, result: pp_wdro.DispatchResult, outage: tuple[str, int], lines: int
) -> np.ndarray:
    policy, after = result.policy(*outage).loc["gen"], copy.copy(net)
    after.line = net.line.drop(outage[1]) if outage[0] == "line" else net.line
    grid = cases.DCGrid(after)
    at_units, at_plants = grid.at_bus(net.gen.bus), grid.at_bus(net.sgen.bus)
    injection = at_units @ (net.res_gen.p_mw + policy.redispatch_mw).to_numpy() + at_plants @ net.sgen.p_mw.to_numpy()
    injection -= grid.at_bus(net.load.bus) @ net.load.p_mw.to_numpy()
    flow = grid.flows(injection[:, None])[:, 0]
    slopes = (
        grid.flows(at_plants.toarray() - (at_units @ policy.participation.to_numpy())[:, None]) * np.sign(flow)[:, None]
    )
    peak = np.abs(flow) + result.uncertainty_set.bound(slopes) - slopes @ net.sgen.p_mw.to_numpy()
    tightest = np.argsort(after.line.max_i_ka.to_numpy() * cases.MW_PER_KA - peak)[:lines]
    total = np.ones(len(net.sgen))
    return np.vstack([net.sgen.p_mw, result.uncertainty_set.argmax(np.vstack([total, -total, slopes[tightest]]))])


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.replay_large", description=__doc__)
    parser.add_argument("case", nargs="?", default="case9241_pegase")
    parser.add_argument("--cases", type=Path, metavar="FOLDER", help="read the case here instead of building it")
    parser.add_argument("--theta", type=float, default=0.001)
    parser.add_argument("--others", type=int, default=50, help="how many outages that do not bind")
    arguments = parser.parse_args()
    net, samples = cases.load_case(arguments.case, arguments.cases)
    partitions = cases.groups_of_five(samples)
    result = pp_wdro.run_scdispatch(net, samples, theta=arguments.theta, partitions=partitions, progress=False)
    print(result)
    binding = result.binding.groupby(["outage_element", "outage_index"]).size().to_dict()
    secured = result.contingencies.query("status == 'secured'").sample(frac=1, random_state=0)
    others = [key for key in zip(secured.element, secured.element_index, strict=True) if key not in binding]

    print_header("States", "Count", "Worst loading %", *(f"Worst {name}" for name in EXCESSES))
    sound = True
    for label, outages in {"binding": binding, "others": dict.fromkeys(others[: arguments.others], 0)}.items():
        tables = []
        for outage, count in outages.items():
            outcomes = pd.DataFrame(worst_outcomes(net, result, outage, count + 1), columns=samples.columns)
            tables.append(replay_table(net, outcomes, [] if outage[0] == "intact" else [outage]))
        worst = pd.concat(tables)[["loading_percent", *EXCESSES]].max(skipna=False)
        print_cells(label, len(outages), f"{worst.iloc[0]:.6f}", *(f"{mw:.1e}" for mw in worst.iloc[1:]))
        sound &= bool((worst[EXCESSES] <= TOLERANCE_MW).all())
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
