"""Time plans beside their own steps one by one, and beside other tools. Prints Markdown.

Each run has a fresh process. Seconds cover the whole call, without imports or loading the net. A case is a subfolder
of FOLDER with a `net.json` and its profiles; rows whose case is missing there are left out. The exit status is 1 if a
run fails or a cost is wrong. A missed target on time or memory is only reported.

A peer is a command. It gets the case's name and some of `--profiles FILE --shedding COST --commitment --gap SHARE`, and
prints the cost, the seconds and the peak MB.
"""

from __future__ import annotations

import argparse
import copy
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pp_wdro
from benchmarks import cases, rts_backtest
from benchmarks.reporting import print_cells, print_header
from benchmarks.scale import Figures, Job, cells, measure
from pp_wdro.planning.profiles import read_profiles

JULY, OCTOBER, DECEMBER = "2020-07-15", "2020-10-14", "2020-12-16"
SECURE_DAY = {"method": "joint", "theta": 0.2, "curtailment_cost": 0, "shedding_cost": 1e4, "commitment": True}
# Of each unit's size, for the made-up day of case1354_pegase.
RAMP_SHARES_PER_H = 0.5, 0.1


@dataclass(frozen=True)
class Row:
    name: str
    job: Callable[[], Job]
    rival: Callable[[], Job] | None = None  # another run of ours
    peer_arguments: tuple[str, ...] = ()  # without a rival, the quickest peer is one
    most_times: float = np.inf  # our seconds over the rival's
    most_mb: float = np.inf
    most_added_memory: float = np.inf  # beyond the imports and the input, over the rival's
    dearer: float | None = None  # the share by which our cost may exceed the rival's


def all_rows(folder: Path | None, rts_gmlc: Path | None) -> Iterator[Row]:
    long, short = partial(days, folder, 240), partial(days, folder, 24)
    yield Row("rts24_day/240", long, short, most_times=15, most_added_memory=10)
    for share in RAMP_SHARES_PER_H:
        pegase = partial(pegase_day, folder, share)
        yield Row(f"case1354_pegase/ramps-{share:.0%}", pegase, partial(one_by_one, pegase), most_times=3)
    if folder and (folder / "scigrid_de").exists():
        intact = partial(german_day, folder, has_outages=False)
        yield Row("scigrid_de/intact", intact, peer_arguments=("scigrid_de",), most_times=1 / 3, dearer=1e-3)
        lines = partial(german_day, folder, has_outages=True)
        yield Row("scigrid_de/lines", lines, partial(one_by_one, lines), most_times=3, most_mb=2000)
    if folder and (folder / "rts_gmlc_days").exists():
        for day in (JULY, OCTOBER, DECEMBER):
            flags = (
                "rts_gmlc_days",
                "--profiles",
                f"{day}.csv",
                "--shedding",
                "3000",
                "--commitment",
                "--gap",
                "0.005",
            )
            job = partial(rts_day, folder, day, nminus1_cases={}, shedding_cost=3000, commitment=True, gap=0.005)
            # December has no plan without caps. Its "cost" is the MW that are missing.
            yield Row(f"rts_gmlc/{day}/intact", job, None, flags * (day != DECEMBER), most_times=1, dearer=0.005)
        for day in (JULY, OCTOBER, DECEMBER) if rts_gmlc else ():
            job = partial(rts_day, folder, day, history=rts_backtest.read_series(rts_gmlc), gap=0.01, **SECURE_DAY)
            yield Row(f"rts_gmlc/{day}/secure", job, most_mb=2000)


def days(folder: Path | None, step_count: int) -> Job:
    """The 24-bus day, repeated to so many steps."""
    if folder is None:
        net, profiles, errors = pp_wdro.networks.rts24_day()
    else:
        case = folder / "rts24_day"
        net = pp_wdro.read_net(case / "net.json")
        profiles = pd.read_csv(case / "profiles.csv", index_col=0)
        errors = pd.read_csv(case / "errors.csv")
    repeated = profiles.iloc[np.arange(step_count) % len(profiles)].reset_index(drop=True)
    return "plan", (net, repeated, errors), {"method": "scenario", "step_minutes": 24 * 60 / len(profiles)}


def pegase_day(folder: Path | None, ramp_share: float) -> Job:
    """The load swings between 76% and all of the case's."""
    net, samples = cases.load_case("case1354_pegase", folder)
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = ramp_share * net.gen["max_p_mw"].abs()
    level = 0.88 - 0.12 * np.cos(2 * np.pi * (np.arange(24) - 4) / 24)
    loads = pd.DataFrame(np.outer(level, net.load["p_mw"]), columns=net.load.index)
    options = {"theta": 0.01, "partitions": cases.groups_of_five(samples), "sample_kind": "output"}
    return "plan", (net, {("load", "p_mw"): loads}, samples), options


def german_day(folder: Path, has_outages: bool) -> Job:
    case = folder / "scigrid_de"
    net = pp_wdro.read_net(case / "net.json")
    lines = {"nminus1_cases": {"line": {"index": net.line.index}}, "shedding_cost": 1e4}
    return "plan", (net, case / "profiles.csv", None), lines if has_outages else {"nminus1_cases": {}}


def rts_day(folder: Path, day: str, **options: Any) -> Job:
    case = folder / "rts_gmlc_days"
    return "plan", (pp_wdro.read_net(case / "net.json"), case / f"{day}.csv"), options


def one_by_one(plan: Callable[[], Job]) -> Job:
    """The same steps with nothing between them, as a loop over `run_scdispatch` would have them."""
    _, (net, profiles, samples), options = plan()
    series = read_profiles(net, profiles, None, 60.0)
    nets = [copy.deepcopy(series.net_at(position)) for position in range(len(series))]
    return "one_by_one", (nets, samples), options


def peer_figures(command: str, arguments: tuple[str, ...], seconds: float) -> Figures | None:
    """None if it fails, or has not finished in time."""
    try:
        run = subprocess.run([*shlex.split(command), *arguments], capture_output=True, text=True, timeout=seconds)
        cost, taken, peak_mb = map(float, run.stdout.splitlines()[-1].split())
    except (subprocess.TimeoutExpired, IndexError, ValueError):
        return None
    return {"cost": cost, "seconds": taken, "cpu": np.nan, "peak_mb": peak_mb}


def verdicts(row: Row, ours: Figures, theirs: Figures | None) -> Iterator[tuple[str, bool, bool]]:
    """(text, whether it is met, whether a miss is a fault)."""
    if row.most_mb < np.inf:
        yield f"memory (at most {row.most_mb:g} MB)", ours["peak_mb"] <= row.most_mb, False
    if theirs is None:
        return
    times = ours["seconds"] / theirs["seconds"]
    yield f"{times:.2f} times the time (at most {row.most_times:.2g})", times <= row.most_times, False
    if row.most_added_memory < np.inf:
        added = ours["added_mb"] / theirs["added_mb"]
        yield (
            f"{added:.1f} times the added memory (at most {row.most_added_memory:g})",
            added <= row.most_added_memory,
            False,
        )
    if row.dearer is not None:
        share = ours["cost"] / theirs["cost"] - 1
        yield f"cost {share:+.1e} (at most {row.dearer:g})", share <= row.dearer, True


def rivals(row: Row, peers: dict[str, str], seconds: float) -> dict[str, Figures | None]:
    if row.rival is not None:
        return {"ours": measure(row.rival(), sys.executable)}
    if not row.peer_arguments:
        return {}
    return {name: peer_figures(command, row.peer_arguments, seconds) for name, command in peers.items()}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.plan", description=__doc__)
    parser.add_argument("--cases", type=Path, metavar="FOLDER", help="read the cases here instead of building them")
    parser.add_argument("--rts-gmlc", type=Path, metavar="FOLDER", help="with its two wind files")
    parser.add_argument("--peer", action="append", default=[], metavar="NAME=COMMAND")
    parser.add_argument("--peer-seconds", type=float, default=600, help="give up on a peer after so long")
    parser.add_argument("--only", nargs="+", default=["*"], metavar="NAME", help="rows; * is wild")
    arguments = parser.parse_args()
    peers = dict(peer.split("=", 1) for peer in arguments.peer)

    names = ("Seconds", "CPU s", "MB", "Cost")
    print_header("Row", *names, "Gap", "Beside", *names, "Targets")
    sound = True
    for row in all_rows(arguments.cases and arguments.cases.resolve(), arguments.rts_gmlc):
        if not any(fnmatchcase(row.name, pattern) for pattern in arguments.only):
            continue
        try:
            ours = measure(row.job(), sys.executable)
            others = rivals(row, peers, arguments.peer_seconds)
        except RuntimeError as error:
            print_cells(row.name, *[""] * 10, f"**failed**: {error}")
            sound = False
            continue
        finished = {name: figures for name, figures in others.items() if figures}
        quickest = min(finished, key=lambda name: finished[name]["seconds"], default="")
        found = list(verdicts(row, ours, finished.get(quickest)))
        sound &= all(met or not is_fault for _, met, is_fault in found)
        notes = [f"{text}: {'met' if met else '**missed**'}" for text, met, _ in found]
        for name in others.keys() - {quickest}:
            notes.append(
                f"{name} took {finished[name]['seconds']:.1f} s" if name in finished else f"{name} gave no plan"
            )
        print_cells(
            row.name, *cells(ours), f"{ours['gap']:.3%}", quickest, *cells(finished.get(quickest)), "; ".join(notes)
        )
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
