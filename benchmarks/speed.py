"""Time pp_wdro beside PyPSA, each run in a fresh process, and print a Markdown table of the results and targets.

Seconds cover the solving call alone, without imports or loading the case. Memory is the whole process's peak.
The exit status is 1 if a run fails or two routes to one optimum disagree. A missed target is only reported.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import math
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import pp_wdro
from benchmarks import cases, pypsa_peer
from benchmarks.reporting import print_cells, print_header, worker_pool

COST_TOLERANCE = 1e-6
STEP_2_NOISE = 1.25  # a time that does not grow still varies from run to run
LABELS = {"seconds": "time", "peak_mb": "memory", "uncertainty_set": "step 1", "dispatch": "step 2"}

Figures = dict[str, float]
Problem = tuple[pp.pandapowerNet, pd.DataFrame | None, dict[str, Any]]
load_case = cache(cases.load_case)


@dataclass(frozen=True)
class Target:
    """An upper limit on a figure, or on its ratio to the same figure in the `reference` row."""

    figure: str
    limit: float
    reference: str | None = None

    def verdict(self, own: Figures, measured: dict[str, Figures]) -> str:
        value, label = own[self.figure], LABELS[self.figure]
        if self.reference is None:
            unit = "MB" if self.figure == "peak_mb" else "s"
            text = f"{label} {value / self.limit:.2f} × the limit of {self.limit:g} {unit}"
        elif self.reference not in measured:
            return f"{label} against {self.reference}: not measured"
        else:
            value /= measured[self.reference][self.figure]
            if self.limit < 1:
                text = f"{label} {1 / value:.1f} × less than {self.reference} (at least {1 / self.limit:g})"
            else:
                text = f"{label} {value:.2f} × {self.reference} (at most {self.limit:.3g})"
        return f"{text}: {'met' if value <= self.limit else '**missed**'}"


@dataclass(frozen=True)
class Row:
    """One problem to time: by default polyset on all the case's samples, with groups of five and every outage."""

    case: str
    variant: str
    targets: tuple[Target, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    edit_net: Callable[[pp.pandapowerNet], pp.pandapowerNet] | None = None
    fresh_samples: int | None = None
    same_cost_as: str | None = None

    @property
    def name(self) -> str:
        return f"{self.case}/{self.variant}"

    @property
    def references(self) -> set[str]:
        return {name for name in (self.same_cost_as, *(target.reference for target in self.targets)) if name}

    def problem(self, folder: Path | None) -> Problem:
        if self.case == "rts24":
            return pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(n=50, seed=0), self.options
        net, samples = load_case(self.case, folder)
        if self.variant == "deterministic":
            return net, None, {"nminus1_cases": {"line": {"index": net.line.index}}}
        if self.edit_net:
            net = self.edit_net(net)
        if self.fresh_samples:
            samples = cases.wind_samples(net, self.fresh_samples, cases.SEED)
        options = {"method": "polyset", "theta": 0.01} | self.options
        if options["method"] == "polyset":
            whole = self.variant.endswith("one-partition")
            options["partitions"] = [samples.columns.tolist()] if whole else cases.groups_of_five(samples)
        return net, samples, options


def time_ratio(limit: float, reference: str) -> tuple[Target]:
    return (Target("seconds", limit, reference),)


def all_rows() -> Iterator[Row]:
    """Every row, each after the rows it is compared with."""
    yield Row("rts24", "dual-lp", options={"theta": 0.001, "formulation": "full"})
    yield Row("rts24", "polyset", time_ratio(1 / 30, "rts24/dual-lp"), {"theta": 0.001}, same_cost_as="rts24/dual-lp")

    for case in ("case118_ieee", "case300_ieee"):
        yield from grid_rows(case)

    def thirty_plants(net: pp.pandapowerNet) -> pp.pandapowerNet:
        return cases.with_wind_plants(cases.with_pglib_ratings(net, "case300_ieee"), 30)

    rebuilt: dict[str, Any] = {"edit_net": thirty_plants, "fresh_samples": cases.SAMPLE_COUNT}
    yield Row("case300_ieee", "30-plants", **rebuilt)
    yield Row("case300_ieee", "30-plants-one-partition", time_ratio(10, "case300_ieee/30-plants"), **rebuilt)

    case, peer = "case1354_pegase", "case1354_pegase/pypsa"
    yield from grid_rows(
        case,
        deterministic_targets=(Target("seconds", 1 / 50, peer), Target("peak_mb", 1 / 10, peer)),
        full_targets=(Target("seconds", 1 / 8, peer), Target("peak_mb", 1000)),
    )
    yield Row(case, "auto-theta", time_ratio(6, f"{case}/full"), {"theta": "auto"})
    yield Row(case, "joint", time_ratio(4, f"{case}/full"), {"method": "joint"})
    yield Row(case, "joint-auto-theta", time_ratio(6, f"{case}/joint"), {"method": "joint", "theta": "auto"})
    fewest = Row(case, "samples-1000", fresh_samples=1000)
    yield fewest
    for count in (10_000, 100_000):
        n_log_n = count * math.log(count) / (1000 * math.log(1000))
        targets = Target("uncertainty_set", n_log_n, fewest.name), Target("dispatch", STEP_2_NOISE, fewest.name)
        yield Row(case, f"samples-{count}", targets, fresh_samples=count)

    yield Row("case2869_pegase", "full", (Target("seconds", 1, peer), Target("peak_mb", 2000)))
    yield Row("case9241_pegase", "full", (Target("seconds", 300), Target("peak_mb", 6000)), {"theta": 0.001})


def grid_rows(
    case: str, deterministic_targets: tuple[Target, ...] = (), full_targets: tuple[Target, ...] = ()
) -> Iterator[Row]:
    """PyPSA's problem in both tools, then the full problem and its harder variants."""
    yield Row(case, "pypsa")
    yield Row(case, "deterministic", deterministic_targets, same_cost_as=f"{case}/pypsa")
    yield Row(case, "full", full_targets)
    near_full = time_ratio(4, f"{case}/full")
    yield Row(case, "quadratic", near_full, edit_net=cases.with_quadratic_costs)
    yield Row(case, "soft-limits", near_full, {"overload_cost": 1000}, lambda net: cases.with_pglib_ratings(net, case))
    yield Row(case, "free-reserves", near_full, edit_net=cases.with_free_reserves)


def select_rows(patterns: list[str]) -> list[Row]:
    """The rows whose name, case or variant fits a pattern, and the rows that their targets need."""
    rows, names = list(all_rows()), set()
    for pattern in patterns:
        fits = [row for row in rows if any(fnmatchcase(text, pattern) for text in (row.name, row.case, row.variant))]
        if not fits:
            raise ValueError(f"no row fits {pattern!r}; the rows are {', '.join(row.name for row in rows)}")
        names.update(*({row.name} | row.references for row in fits))
    return [row for row in rows if row.name in names]


def time_dispatch(net: pp.pandapowerNet, samples: pd.DataFrame | None, options: dict[str, Any]) -> Figures:
    run_scdispatch = pp_wdro.run_scdispatch
    if options.get("formulation") == "full":
        importlib.import_module("cvxpy")  # a late import would count as solving time
    warnings.simplefilter("ignore", pp_wdro.DispatchWarning)  # the soft-limit rows keep overloads on purpose
    start = time.perf_counter()
    result = run_scdispatch(net, samples, progress=False, **options)
    seconds = time.perf_counter() - start
    return {**result.timings, "seconds": seconds, "peak_mb": pypsa_peer.peak_memory_mb(), "cost": result.cost}


def measure_ours(problem: Problem) -> Figures:
    with worker_pool(1) as process:
        return process.submit(time_dispatch, *problem).result()


def write_peer_grid(net: pp.pandapowerNet, path: Path) -> None:
    """Save a benchmark case as the plain arrays that `pypsa_peer` reads."""
    line, gen = net.line, net.gen
    line_kv = net.bus.vn_kv.loc[line.from_bus].to_numpy()
    np.savez(
        path,
        bus=net.bus.index,
        bus_kv=net.bus.vn_kv,
        line_from=line.from_bus,
        line_to=line.to_bus,
        line_x_ohm=line.x_ohm_per_km * line.length_km,
        line_rating_mw=np.sqrt(3) * line_kv * line.max_i_ka * line.max_loading_percent / 100,
        gen_bus=gen.bus,
        gen_min_mw=gen.min_p_mw,
        gen_max_mw=gen.max_p_mw,
        gen_price=net.poly_cost.set_index("element").cp1_eur_per_mw.loc[gen.index],
        load_bus=net.load.bus,
        load_mw=net.load.p_mw,
        wind_bus=net.sgen.bus,
        wind_mw=net.sgen.p_mw,
        outages=cases.meshed_lines(net),
    )


def measure_pypsa(net: pp.pandapowerNet, python: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        grid = Path(folder, "grid.npz")
        write_peer_grid(net, grid)
        peer = subprocess.run([python, pypsa_peer.__file__, grid], capture_output=True, text=True)
    if peer.returncode:
        last_words = peer.stderr.strip().rpartition("\n")[2]
        raise RuntimeError(f"PyPSA exited with status {peer.returncode}: {last_words}")
    return json.loads(peer.stdout.splitlines()[-1])


def measure(row: Row, folder: Path | None, pypsa_python: str, repeat: int) -> Figures:
    """The median of each figure over `repeat` runs."""
    if row.variant == "pypsa":
        runs = [measure_pypsa(load_case(row.case, folder)[0], pypsa_python) for _ in range(repeat)]
    else:
        problem = row.problem(folder)
        runs = [measure_ours(problem) for _ in range(repeat)]
    return pd.DataFrame(runs).median().to_dict()


def report(row: Row, measured: dict[str, Figures]) -> tuple[list[str], bool]:
    """A measured row's cells, and whether its cost agrees with the other route to the same optimum, if any."""
    own, agrees = measured[row.name], True
    notes = [target.verdict(own, measured) for target in row.targets]
    if row.same_cost_as in measured:
        agrees = math.isclose(own["cost"], measured[row.same_cost_as]["cost"], rel_tol=COST_TOLERANCE)
        notes.append(f"cost {'agrees' if agrees else '**disagrees**'} with {row.same_cost_as}")
    steps = [f"{own[step]:.3f}" if step in own else "" for step in ("uncertainty_set", "dispatch")]
    return [f"{own['seconds']:.3f}", *steps, f"{own['peak_mb']:.0f}", f"{own['cost']:.3f}", "; ".join(notes)], agrees


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--cases", type=Path, metavar="FOLDER", help="read the cases here instead of building them")
    parser.add_argument("--pypsa-python", metavar="PATH", help="the interpreter of an environment that has PyPSA")
    parser.add_argument("--only", nargs="+", default=["*"], metavar="NAME", help="rows, cases or variants; * is wild")
    parser.add_argument("--repeat", type=int, default=1, metavar="K", help="report the median of K runs")
    arguments = parser.parse_args()
    if arguments.repeat < 1:
        parser.error("--repeat must be at least 1")
    try:
        rows = select_rows(arguments.only)
    except ValueError as error:
        parser.error(str(error))
    if not (arguments.pypsa_python or importlib.util.find_spec("pypsa")):
        rows = [row for row in rows if row.variant != "pypsa"]
        print(
            "PyPSA is not installed, so the comparisons with it are left out. To add them, run\n"
            "  python -m venv .venv-pypsa && .venv-pypsa/bin/pip install pypsa\n"
            "and pass --pypsa-python .venv-pypsa/bin/python\n",
            file=sys.stderr,
        )

    print_header("Row", "Seconds", "Step 1", "Step 2", "Peak MB", "Cost", "Targets")
    measured: dict[str, Figures] = {}
    sound = True
    for row in rows:
        try:
            measured[row.name] = measure(
                row, arguments.cases, arguments.pypsa_python or sys.executable, arguments.repeat
            )
            cells, row_is_sound = report(row, measured)
        except Exception as error:
            traceback.print_exc()
            cells, row_is_sound = [*[""] * 5, f"**failed**: {type(error).__name__}: {error}"], False
        print_cells(row.name, *cells)
        sound &= row_is_sound
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
