"""What the last metered hour is worth: backtest `joint` at θ = 0.02 on the later 40% of a series, at several leads.

DATA and NET are those of benchmarks.calibrate. The extra cost is the mean above the deterministic N-1 dispatch on the
same forecast. Every lead is compared with one backtest without the update, at the default lead of 24 hours.
All share one checkpoint, so an hour whose forecast and samples the update leaves as they were is not run again.
"""

from __future__ import annotations

import argparse
import json
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import pp_wdro
from benchmarks.calibrate import PAST_SHARE, TEST_HOURS, Case, bpa_case, rts_case, spread
from benchmarks.reporting import print_cells, print_header
from benchmarks.rts_backtest import violation_interval

THETA = 0.02
YEAR_HOURS = 8760


class Run(NamedTuple):
    extra_cost: float
    violated: np.ndarray
    seconds: float


class Replay:
    """The same hours at each lead. Forecasts that several leads share are dispatched deterministically once."""

    def __init__(self, case: Case, count: int, checkpoint: Path) -> None:
        self._case = case
        self._checkpoint = checkpoint
        stamps = case.series[0].index
        self._hours = spread(stamps[int(PAST_SHARE * len(stamps)) :], count)
        self._deterministic: dict[bytes, float] = {}

    def run(self, lead: str, update: bool) -> Run:
        case = self._case
        options = {"method": "joint", "theta": THETA, "checkpoint": self._checkpoint, "progress": False, **case.options}
        start = time.process_time()
        table = pp_wdro.backtest(case.net, *case.series, times=self._hours, lead=lead, update=update, **options)
        seconds = time.process_time() - start

        forecast = pp_wdro.update_forecast(*case.series, lead) if update else case.series[0]
        if not np.allclose(forecast.loc[self._hours].sum(axis=1), table["forecast_mw"]):
            raise RuntimeError("the backtest did not dispatch on the forecast that it is compared on")
        base = np.mean([self._deterministic_cost(forecast, hour) for hour in self._hours])
        violated = table["violated"].fillna(True).to_numpy(dtype=bool)
        return Run(table["cost"].mean(skipna=False) - base, violated, seconds)

    def _deterministic_cost(self, forecast: pd.DataFrame, hour: pd.Timestamp) -> float:
        key = forecast.loc[hour].to_numpy().tobytes()
        if key not in self._deterministic:
            self._deterministic[key] = self._case._replace(series=[forecast]).deterministic_cost(hour)
        return self._deterministic[key]


def costs(arguments: argparse.Namespace) -> None:
    case = rts_case(arguments.net, arguments.data) if arguments.net else bpa_case(arguments.data)
    print_header("Lead", "Violated (95% interval)", "Extra cost", "Share", "CPU seconds")
    shares = {}
    with tempfile.TemporaryDirectory() as folder:
        replay = Replay(case, arguments.hours, Path(folder) / "hours.jsonl")
        plain = replay.run("24h", update=False)
        print_run("No update", plain, plain)
        for hours in arguments.leads:
            run = replay.run(f"{hours}h", update=True)
            print_run(f"{hours} h", run, plain)
            shares[hours] = run.extra_cost / plain.extra_cost
    if arguments.out:
        arguments.out.write_text(json.dumps(shares))


def print_run(label: str, run: Run, plain: Run) -> None:
    violated = "{:.1%} ({:.1%} to {:.1%})".format(run.violated.mean(), *violation_interval(run.violated))
    share = f"{run.extra_cost / plain.extra_cost:.3f}"
    print_cells(label, violated, f"{run.extra_cost:,.0f}", share, f"{run.seconds:.1f}")


def made_up_history(hours: int, plants: int, gap_share: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    random = np.random.default_rng(0)
    weather, errors = lfilter([1.0], [1.0, -0.95], random.normal(size=(2, hours, plants)), axis=1)
    forecast = pd.DataFrame(50 + 6 * weather, pd.date_range("2024-01-01", periods=hours, freq="h")).clip(0, 100)
    actual = (forecast + 3 * errors).clip(0, 100)
    return forecast, actual.mask(random.random(actual.shape) < gap_share)


def speed(arguments: argparse.Namespace) -> None:
    print_header("Years", "Plants", "Outcomes missing", "CPU seconds", "Peak MB", "MB of both tables")
    for years, plants, gap_share in ((1, 100, 0.0), (1, 100, 0.05), (1, 200, 0.0), (2, 100, 0.0)):
        forecast, actual = made_up_history(years * YEAR_HOURS, plants, gap_share)
        start = time.process_time()
        pp_wdro.update_forecast(forecast, actual, "0h")
        seconds = time.process_time() - start
        tracemalloc.start()
        pp_wdro.update_forecast(forecast, actual, "0h")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = 2 * forecast.to_numpy().nbytes
        print_cells(years, plants, f"{gap_share:.0%}", f"{seconds:.2f}", f"{peak / 1e6:.0f}", f"{size / 1e6:.0f}")


def chart(arguments: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    ax = figure.subplots()
    leads = set()
    for path, marker in zip(arguments.shares, "os^v", strict=False):
        shares = {int(hours): 100 * share for hours, share in json.loads(path.read_text()).items()}
        ax.plot(list(shares), list(shares.values()), marker=marker, label=path.stem, clip_on=False)
        leads |= set(shares)
    ax.axhline(100, color="grey", linestyle="--", linewidth=1, label="Without the update")
    ax.set_xscale("symlog", linthresh=1, linscale=0.4)
    ax.set_xticks(sorted(leads), [str(hours) for hours in sorted(leads)])
    ax.minorticks_off()
    ax.set(xlabel="Lead, hours", ylabel="Cost of uncertainty, %", xlim=(-0.1, 1.2 * max(leads)), ylim=(0, 110))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", frameon=False)
    figure.savefig(arguments.out, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.update", description=__doc__)
    commands = parser.add_subparsers(required=True)
    command = commands.add_parser("costs", help="backtest with and without the update")
    command.add_argument("data", type=Path, metavar="DATA")
    command.add_argument("--net", type=Path, metavar="NET", help="the RTS-GMLC grid")
    command.add_argument("--leads", type=int, nargs="+", default=[0, 1, 3, 24], metavar="HOURS")
    command.add_argument("--hours", type=int, default=TEST_HOURS, help="how many hours to replay")
    command.add_argument("--out", type=Path, metavar="FILE", help="keep the shares as JSON, for the chart")
    command.set_defaults(run=costs)
    commands.add_parser("speed", help="time update_forecast on made-up tables").set_defaults(run=speed)
    command = commands.add_parser("chart", help="draw the shares, labelled with their files' names")
    command.add_argument("shares", type=Path, nargs="+", metavar="FILE")
    command.add_argument("--out", type=Path, required=True, metavar="PICTURE")
    command.set_defaults(run=chart)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "update=True changes no forecast")
    arguments.run(arguments)


if __name__ == "__main__":
    main()
