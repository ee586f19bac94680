"""What reserves from a history are worth in a committed day, beside a fixed margin of the same average size.

DAYS is a folder with RTS-GMLC as `net.json`, and the three days of `benchmarks.plan`. DATA has its two wind files. Each
day's load is planned with its own wind, and with that of a week later.

The rival is secure against the same outages at the forecast, and gets our caps. Its margin is the same in every hour of
every day: our mean range of the shortfall, and of the surplus. It is stated as a swing of all loads, as a margin says
nothing of where the wind is. Both plans then meet the real wind, in the intact grid and after every outage.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pp_wdro
from benchmarks import rts_backtest
from benchmarks.plan import DECEMBER, JULY, OCTOBER, SECURE_DAY
from benchmarks.reporting import print_cells, print_header

GAP = 0.02
LIMITS = "reserve_up", "reserve_down", "rating"


class Day(NamedTuple):
    profiles: pd.DataFrame  # without the wind
    plan: pp_wdro.PlanResult
    actual: pd.DataFrame


def our_day(net: Any, path: Path, later: pd.Timedelta, history: list[pd.DataFrame]) -> Day:
    profiles = pd.read_csv(path, index_col=0, parse_dates=True).drop(columns=history[0].columns)
    profiles.index += later
    plan = pp_wdro.plan(net, profiles, history=history, gap=GAP, progress=False, **SECURE_DAY)
    return Day(profiles, plan, history[1].loc[profiles.index])


def shortfall_ranges(plan: pp_wdro.PlanResult) -> np.ndarray:
    """Steps by (shortfall, surplus). A unit's reserve is its largest participation in any state times that range."""
    ranges = []
    for step in plan.steps.index:
        net = plan.net(step)
        shares = net.res_participation.query("element == 'gen'").groupby("element_index")["participation"].max()
        shares = shares.combine(net.res_gen["participation"], max, fill_value=0.0)
        unit = shares.idxmax()
        ranges.append(net.res_gen.loc[unit, ["reserve_up_mw", "reserve_down_mw"]].to_numpy(float) / shares[unit])
    return np.array(ranges)


def with_fixed_margin(net: Any, day: Day, margin: np.ndarray) -> tuple[pp_wdro.PlanResult, Any]:
    """The plan, and its validation."""
    plants = net.sgen.index[net.sgen["name"].isin(day.actual.columns)]
    scheduled = day.plan.output["res_sgen.p_mw"][plants]
    profiles = day.profiles.join(scheduled.add_prefix("sgen:"))
    loads = day.profiles[[f"load:{index}" for index in net.load.index]].set_axis(net.load.index, axis=1)
    samples = [
        {
            "sgen": pd.DataFrame(0.0, range(2), plants),
            "load": pd.DataFrame(np.outer(margin * [1, -1], demand / demand.sum()), columns=net.load.index),
        }
        for demand in loads.to_numpy()
    ]
    options = {"method": "scenario", "shedding_cost": SECURE_DAY["shedding_cost"], "commitment": True, "gap": GAP}
    plan = pp_wdro.plan(net, profiles, samples, progress=False, **options)

    wind = day.actual[net.sgen.loc[plants, "name"]].set_axis(plants, axis=1)
    capped = np.fmin(wind, day.plan.output["res_sgen.cap_mw"][plants])
    return plan, plan.validate({"sgen": capped, "load": loads})


def figures(plan: pp_wdro.PlanResult, validation: Any) -> pd.Series:
    broken = validation.violations
    hours = {f"by {limit}": broken.loc[broken["limit"] == limit, "step"].nunique() for limit in LIMITS}
    return pd.Series(
        {
            "Cost": plan.cost,
            "Up, MW": plan.steps["reserve_up_mw"].mean(),
            "Down, MW": plan.steps["reserve_down_mw"].mean(),
            "Shed or armed, MW": (plan.steps["shed_mw"] + plan.steps["armed_mw"]).mean(),
            "Hours violated": validation.violated.sum(),
            **hours,
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.commitment", description=__doc__)
    parser.add_argument("days", type=Path, metavar="DAYS")
    parser.add_argument("data", type=Path, metavar="DATA")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    net, history = pp_wdro.read_net(arguments.days / "net.json"), rts_backtest.read_series(arguments.data)
    days = [
        our_day(net, arguments.days / f"{name}.csv", pd.Timedelta(weeks=weeks), history)
        for name in (JULY, OCTOBER, DECEMBER)
        for weeks in (0, 1)
    ]
    margin = np.vstack([shortfall_ranges(day.plan) for day in days]).mean(axis=0)
    print(f"The fixed margin is {margin[0]:.0f} MW up and {margin[1]:.0f} MW down.")

    rows = {}
    for day in days:
        date = str(day.profiles.index[0].date())
        rows[date, "history"] = figures(day.plan, day.plan.validate(day.actual))
        rows[date, "fixed margin"] = figures(*with_fixed_margin(net, day, margin))
    table = pd.DataFrame(rows).T
    means = pd.concat({"Mean": table.groupby(level=1, sort=False).mean()})
    print_header("Wind of", "Reserves", *table.columns)
    for labels, row in pd.concat([table, means]).iterrows():
        print_cells(*labels, *(f"{value:,.1f}" for value in row))


if __name__ == "__main__":
    main()
