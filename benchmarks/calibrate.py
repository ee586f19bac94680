"""Calibrate θ on the first 60% of a wind series, and backtest `joint` at that θ on the rest.

DATA is a folder with wind_forecast.csv and wind_actual.csv: a timestamp, then MW for each plant. Neither series is
part of this project. Without --net, DATA holds five plants metered by the Bonneville Power Administration, as
published with Sandia's Prescient, and they drive the 24-bus case. With --net, both are those of
benchmarks.rts_backtest, and the dispatch chooses caps.
"""

from __future__ import annotations

import argparse
import copy
import time
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

import pp_wdro
from benchmarks.reporting import print_cells, print_header, worker_pool
from benchmarks.rts_backtest import deterministic_cost, read_series, violation_interval

PAST_SHARE = 0.6
TEST_HOURS = 300
WARM_UP_ROWS = 300 + 25  # the samples of the first hour, and the day that it does not know yet
PLANT_MW = 70.0


class Case(NamedTuple):
    net: pp.pandapowerNet
    series: list[pd.DataFrame]
    options: dict[str, Any]

    def deterministic_cost(self, hour: pd.Timestamp) -> float:
        if self.options:
            return deterministic_cost(self.net, self.series[0].loc[hour], self.options["curtailment_cost"])
        net = copy.deepcopy(self.net)
        net.sgen["p_mw"] = net.sgen["name"].map(self.series[0].loc[hour])
        return pp_wdro.run_scdispatch(net).cost


def bpa_case(folder: Path) -> Case:
    series = [pp_wdro.read_samples(folder / f"wind_{name}.csv") for name in ("forecast", "actual")]
    largest = pd.concat(series).max()
    net = pp_wdro.networks.rts24()
    net.load["p_mw"] *= 0.75
    net.sgen = net.sgen.iloc[:5].assign(name=list(largest.index), max_p_mw=PLANT_MW)
    return Case(net, [table / largest * PLANT_MW for table in series], {})


def rts_case(net: Path, folder: Path) -> Case:
    return Case(pp_wdro.read_net(net), read_series(folder), {"curtailment_cost": 0.0})


def spread(index: pd.Index, count: int) -> pd.Index:
    return index[np.arange(count) * len(index) // count]


def calibrated_theta(case: Case, split: int, count: int, out: Path | None, pool: Executor | None) -> float:
    past = [table.iloc[:split] for table in case.series]
    options = {"times": spread(past[0].index[WARM_UP_ROWS:], count), "method": "joint", **case.options}
    start = time.process_time()
    calibration = pp_wdro.calibrate(
        case.net, *past, checkpoint=out and out / "calibration.jsonl", executor=pool, progress=False, **options
    )
    seconds = time.process_time() - start
    print(calibration, calibration.curve.to_string(), sep="\n", flush=True)
    if out is None and pool is None:
        start = time.process_time()
        table = pp_wdro.backtest(case.net, *past, theta=calibration.theta, progress=False, **options)
        ratio = seconds / (time.process_time() - start)
        print(f"It took {seconds:.0f} CPU seconds, or {ratio:.2f} backtests of those hours at that θ.")
        print(f"That backtest has {table['violated'].sum()} violated.")
    return calibration.theta


def backtest_the_rest(case: Case, split: int, theta: float, out: Path | None, pool: Executor | None) -> None:
    hours = spread(case.series[0].index[split:], TEST_HOURS)
    base = np.mean([case.deterministic_cost(hour) for hour in hours])
    print(f"{len(hours)} later hours; the deterministic dispatch costs {base:,.0f} on average.")
    print_header("Method", "θ", "Dispatched", "Violated (95% interval)", "Extra cost", "Share of polyset's")
    extra = []
    for method, radius in (("polyset", "auto"), ("joint", theta)):
        checkpoint = out and out / f"{method}-{radius}.jsonl"
        run = {"method": method, "theta": radius, "checkpoint": checkpoint, "executor": pool, **case.options}
        table = pp_wdro.backtest(case.net, *case.series, times=hours, progress=False, **run)
        extra.append(table["cost"].mean(skipna=False) - base)
        violated = table["violated"].fillna(True).to_numpy(dtype=bool)
        share = "{:.1%} ({:.1%} to {:.1%})".format(violated.mean(), *violation_interval(violated))
        print_cells(method, radius, table["cost"].count(), share, f"{extra[-1]:,.0f}", f"{extra[-1] / extra[0]:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibrate", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--net", type=Path, metavar="NET", help="the RTS-GMLC grid")
    parser.add_argument("--hours", type=int, default=600, help="how many hours to calibrate on")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="keep checkpoints here, and skip the timing")
    parser.add_argument("--workers", type=int, default=1, help="more than one skips the timing too")
    arguments = parser.parse_args()
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    case = rts_case(arguments.net, arguments.data) if arguments.net else bpa_case(arguments.data)
    split = int(PAST_SHARE * len(case.series[0]))
    with worker_pool(arguments.workers) if arguments.workers > 1 else nullcontext() as pool:
        theta = calibrated_theta(case, split, arguments.hours, arguments.out, pool)
        backtest_the_rest(case, split, theta, arguments.out, pool)


if __name__ == "__main__":
    main()
