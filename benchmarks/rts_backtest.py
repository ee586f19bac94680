"""Backtest every 13th hour from July to December 2020 on the RTS-GMLC grid, with its own wind forecasts.

The data are by DOE/NREL/ALLIANCE (https://github.com/GridMod/RTS-GMLC) and are not part of this project. NET is
that grid as a pandapower file, with costs, reserve offers and its four wind plants. DATA is a folder with
wind_forecast.csv and wind_actual.csv: a timestamp, then MW for each plant.
"""

from __future__ import annotations

import argparse
import copy
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.stats import binomtest

import pp_wdro
from benchmarks.reporting import print_cells, print_header, worker_pool

HOURS = pd.date_range("2020-07-01", "2020-12-31 23:00", freq="13h")
FIXED_CAPS = {"309_WIND_1": 148.3, "317_WIND_1": 550, "303_WIND_1": 330, "122_WIND_1": 600}
HOURS_PER_WEEK = 13  # of those that are run
SPEED_UP_HOURS, SPEED_UP_REPEATS = HOURS[::5], 3


def read_series(folder: Path) -> list[pd.DataFrame]:
    """The first week of March repeats the last of February, so it is left out."""
    tables = [pp_wdro.read_samples(folder / f"wind_{name}.csv") for name in ("forecast", "actual")]
    return [table.drop(table.loc["2020-03-01":"2020-03-07"].index) for table in tables]


def deterministic_cost(net: pp.pandapowerNet, forecast: pd.Series, curtailment_cost: float) -> float:
    """The N-1 dispatch if the forecast were certain. It may spill wind too, but wind holds no reserve."""
    net = copy.deepcopy(net)
    available = forecast[net.sgen["name"]].to_numpy()
    net.sgen = net.sgen.assign(controllable=True, min_p_mw=0.0, max_p_mw=available, max_reserve_mw=0.0)
    pp.create_poly_costs(net, net.sgen.index, "sgen", -curtailment_cost, cp0_eur=curtailment_cost * available)
    outages = {name: {"index": net[name].index} for name in ("line", "trafo", "impedance", "gen")}
    return pp_wdro.run_scdispatch(net, nminus1_cases=outages).cost


def violation_interval(violated: np.ndarray) -> tuple[float, float]:
    """95%: a bootstrap of whole weeks allows for correlation, but is never taken as narrower than the binomial one."""
    starts = np.random.default_rng(0).integers(len(violated), size=(10_000, -(-len(violated) // HOURS_PER_WEEK)))
    rows = (starts[:, :, None] + np.arange(HOURS_PER_WEEK)).reshape(len(starts), -1)[:, : len(violated)]
    low, high = np.quantile(violated[rows % len(violated)].mean(axis=1), [0.025, 0.975])
    independent = binomtest(int(violated.sum()), len(violated)).proportion_ci()
    return min(low, independent.low), max(high, independent.high)


def speed_up(net: pp.pandapowerNet, series: list[pd.DataFrame], options: dict[str, Any]) -> None:
    print_header("Hours", "One worker, seconds", "Two workers, seconds", "Speed-up, start-up included")
    for _ in range(SPEED_UP_REPEATS):
        seconds, tables = [], []
        for workers in (1, 2):
            start = time.perf_counter()
            with worker_pool(workers) as pool:
                tables.append(pp_wdro.backtest(net, *series, times=SPEED_UP_HOURS, executor=pool, **options))
            seconds.append(time.perf_counter() - start)
        pd.testing.assert_frame_equal(*tables, check_exact=True)
        print_cells(len(SPEED_UP_HOURS), *(f"{each:.1f}" for each in seconds), f"{seconds[0] / seconds[1]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rts_backtest", description=__doc__)
    parser.add_argument("net", type=Path, metavar="NET")
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--curtailment-cost", type=float, default=0.0, metavar="PRICE")
    parser.add_argument("--confidence", type=float, default=0.9)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="keep checkpoints here, and resume from them")
    parser.add_argument("--speed-up", action="store_true", help="only time one worker against two")
    arguments = parser.parse_args()
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    net, series = pp_wdro.read_net(arguments.net), read_series(arguments.data)
    options = {"epsilon": 0.05, "theta": "auto", "curtailment_cost": arguments.curtailment_cost, "progress": False}
    options["confidence"] = arguments.confidence
    if arguments.speed_up:
        return speed_up(net, series, {**options, "method": "joint"})

    base = np.mean([deterministic_cost(net, series[0].loc[hour], arguments.curtailment_cost) for hour in HOURS])
    print(f"{len(HOURS)} hours; the deterministic dispatch costs {base:,.0f} on average.")
    print_header("Caps", "Method", "Dispatched", "Violated (95% interval)", "Extra cost", "Below polyset", "Spill MW")
    with worker_pool(arguments.workers) as pool:
        for label, caps in {"chosen": None, "fixed": FIXED_CAPS}.items():
            extra = {}
            for method in ("polyset", "joint"):
                checkpoint = arguments.out and arguments.out / f"{label}-{method}.jsonl"
                run = {"method": method, "caps": caps, "checkpoint": checkpoint, "executor": pool, **options}
                table = pp_wdro.backtest(net, *series, times=HOURS, **run)
                extra[method] = table["cost"].mean(skipna=False) - base
                violated = table["violated"].dropna().to_numpy(dtype=bool)
                share = "{:.1%} ({:.1%} to {:.1%})".format(violated.mean(), *violation_interval(violated))
                saving = f"{1 - extra[method] / extra['polyset']:.1%}" if method == "joint" else ""
                spill = f"{table['spill_mw'].mean():.0f}"
                print_cells(label, method, len(violated), share, f"{extra[method]:,.0f}", saving, spill)


if __name__ == "__main__":
    main()
