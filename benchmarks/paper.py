"""Repeat section IV of Maghami, Ursavas and Cherukuri on the 24-bus case, with 34 states and with 46.

Prints Markdown tables of cost, violation, the Pareto front, and the paper's Table II beside our sizes and times.
Writes every run to paper-runs.csv, Table II to paper-sizes.csv, and the figures to paper-*.png.
"""

from __future__ import annotations

import argparse
import importlib
import itertools
import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

import pp_wdro
from benchmarks.reporting import print_cells, print_header, worker_pool
from pp_wdro import plotting
from pp_wdro.networks import rts24, rts24_samples

METHODS = ("polyset", "boxset", "joint", "scenario", "worst_case")
THETAS = (0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1)
STATES = (34, 46)
EPSILON, KAPPA, NORM, SAMPLES, SEED = 0.05, 2, 2, 50, 0
PARTITIONS = [["wind_3", "wind_5", "wind_7"], ["wind_16", "wind_21", "wind_23"]]
TRUNCATED, PHYSICAL = (80, 120), (0, 200)
# The paper names both ranges, so its main comparison is repeated on the wider one.
STUDIES = ((34, TRUNCATED, METHODS), (46, TRUNCATED, METHODS), (34, PHYSICAL, ("polyset", "boxset", "worst_case")))
TIMED_THETA, TIMED_SAMPLES, JOINT_LIMIT_SECONDS = 0.001, (50, 200), 60
# Variables, constraints and seconds, as printed in the paper's Table II.
PUBLISHED = {
    ("scenario", 50): (5088, 220227, 355.06),
    ("boxset", 50): (38280, 62119, 461.86),
    ("polyset", 50): (63304, 87143, 743.06),
    ("scenario", 200): (5088, 876627, 5629.93),
    ("boxset", 200): (38280, 62199, 453.25),
    ("polyset", 200): (63304, 87143, 775.81),
}
# Costs closer than this are a tie: the solver is no more exact.
COST_TOLERANCE = 0.01


def paper_options(net: pp.pandapowerNet, states: int, support: tuple[int, int] = TRUNCATED) -> dict[str, Any]:
    """34 states are the intact grid and 33 line outages; 46 add the 12 generators."""
    cases = {34: {"line": {"index": net.line.index}}, 46: None}[states]
    fixed = {"epsilon": EPSILON, "kappa": KAPPA, "norm": NORM, "partitions": PARTITIONS}
    return {**fixed, "support": support, "nminus1_cases": cases}


def run_studies(draws: int, thetas: Sequence[float] = THETAS, executor: Executor | None = None) -> pd.DataFrame:
    """`compare`'s table for each study, stacked. All of them see the same draws and validation samples."""
    net = rts24()
    settings = {"thetas": thetas, "draws": draws, "n": SAMPLES, "seed": SEED, "executor": executor}
    tables = {
        (states, *support): pp_wdro.compare(
            net, rts24_samples, methods=methods, **settings, **paper_options(net, states, support)
        )
        for states, support, methods in STUDIES
    }
    labels = ["states", "low_mw", "high_mw"]
    return pd.concat(tables, names=labels).reset_index(labels).reset_index(drop=True)


def study(runs: pd.DataFrame, states: int, support: tuple[int, int] = TRUNCATED) -> pd.DataFrame:
    return runs[(runs["states"] == states) & (runs["low_mw"] == support[0]) & (runs["high_mw"] == support[1])]


def is_beaten(cost: float, violation: float, rivals: pd.DataFrame) -> bool:
    """Whether a rival is better in one of the two, and no worse in the other."""
    no_worse = (rivals["cost"] <= cost + COST_TOLERANCE) & (rivals["violation"] <= violation)
    better = (rivals["cost"] < cost - COST_TOLERANCE) | (rivals["violation"] < violation)
    return bool((no_worse & better).any())


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each method and θ of one study. Means cover the dispatched draws; `complete` says if that is all."""
    flagged = runs.assign(
        dispatched=runs["status"] == "dispatched",
        infeasible=runs["status"] == "infeasible",
        above_epsilon=runs["violation_probability"] > EPSILON,
    )
    summary = flagged.groupby(["method", "theta"], sort=False, dropna=False, as_index=False).agg(
        draws=("draw", "size"),
        dispatched=("dispatched", "sum"),
        infeasible=("infeasible", "sum"),
        above_epsilon=("above_epsilon", "sum"),
        cost=("cost", "mean"),
        cost_sd=("cost", "std"),
        violation=("violation_probability", "mean"),
        violation_sd=("violation_probability", "std"),
    )
    # The draws that drop out are the costly ones, so a partial mean may not compete for the front.
    summary["complete"] = summary["dispatched"] == summary["draws"]
    rivals = summary[summary["complete"]]
    summary["on_front"] = [
        row.complete and not is_beaten(row.cost, row.violation, rivals) for row in summary.itertuples()
    ]
    return summary


def polyset_against_boxset(runs: pd.DataFrame) -> pd.DataFrame:
    """For each θ of one study: polyset minus boxset, draw by draw, where both have a dispatch."""
    polyset, boxset = (
        runs[runs["method"] == method].set_index(["theta", "draw"])[["cost", "violation_probability"]]
        for method in ("polyset", "boxset")
    )
    gap = polyset - boxset
    gap = gap.assign(cheaper=gap["cost"] < -COST_TOLERANCE, dearer=gap["cost"] > COST_TOLERANCE)
    return gap.groupby("theta").agg(
        pairs=("cost", "count"),
        cheaper=("cheaper", "sum"),
        dearer=("dearer", "sum"),
        cost=("cost", "mean"),
        violation=("violation_probability", "mean"),
    )


def violation_at_cost(summary: pd.DataFrame, method: str, cost: float) -> float:
    """Read off a method's mean curve; NaN beyond its ends. Violation falls by decades, hence the logarithm."""
    curve = summary[(summary["method"] == method) & summary["complete"] & (summary["violation"] > 0)]
    if curve.empty:
        return math.nan
    curve = curve.sort_values("cost")
    return math.exp(np.interp(cost, curve["cost"], np.log(curve["violation"]), left=np.nan, right=np.nan))


def time_dispatch(net: pp.pandapowerNet, states: int, count: int, method: str, formulation: str) -> dict[str, Any]:
    samples = rts24_samples(count, SEED)
    options = {**paper_options(net, states), "method": method, "formulation": formulation, "progress": False}
    limit = JOINT_LIMIT_SECONDS if (method, formulation) == ("joint", "full") else None
    # CPU time, since wall time on a shared machine also measures the other work.
    start, wall_start = time.process_time(), time.perf_counter()
    try:
        result = pp_wdro.run_scdispatch(net, samples, theta=TIMED_THETA, time_limit=limit, **options)
    except pp_wdro.InfeasibleDispatch:
        return {"status": "infeasible", "cpu_seconds": time.process_time() - start}
    except pp_wdro.SolverError:
        timed_out = limit is not None and time.perf_counter() - wall_start >= limit
        return {"status": "over a minute" if timed_out else "failed"}
    return {"status": "dispatched", "cpu_seconds": time.process_time() - start, "cost": result.cost, **result.size}


def measure_sizes(
    formulations: Sequence[str] = ("decomposed", "full"), counts: Sequence[int] = TIMED_SAMPLES
) -> pd.DataFrame:
    """Table II: one run for each number of states and of samples, method and formulation."""
    net = rts24()
    # Keep imports and first-call work out of the first cells.
    time_dispatch(net, STATES[0], counts[0], "boxset", "decomposed")
    if "full" in formulations:
        importlib.import_module("cvxpy")
    labels = ["states", "samples", "method", "formulation"]
    rows, too_slow = [], set()
    for cell in itertools.product(STATES, counts, METHODS, formulations):
        # The smallest problem comes first: once it has timed out, the larger ones would only fill the memory.
        outcome = {"status": "not run"} if cell[2:] in too_slow else time_dispatch(net, *cell)
        if outcome["status"] == "over a minute":
            too_slow.add(cell[2:])
        rows.append(dict(zip(labels, cell, strict=True)) | outcome)
    return pd.DataFrame(rows, columns=[*labels, "status", "variables", "constraints", "cpu_seconds", "cost"])


def shown(value: float, form: str) -> str:
    return "–" if math.isnan(value) else format(value, form)


def print_summary(summary: pd.DataFrame) -> None:
    print_header("Method", "θ, MW", "No dispatch", "Cost", "Violation, %", "Draws above ε", "Pareto front")
    for row in summary.itertuples():
        counts = {"infeasible": row.infeasible, "failed": row.draws - row.dispatched - row.infeasible}
        missing = ", ".join(f"{count}/{row.draws} {status}" for status, count in counts.items() if count)
        spreads = [
            f"{row.cost:,.0f} ± {shown(row.cost_sd, ',.0f')}",
            f"{100 * row.violation:.3f} ± {shown(100 * row.violation_sd, '.3f')}",
        ]
        figures = [text if row.complete else f"({text})" for text in spreads] + [row.above_epsilon]
        figures = figures if row.dispatched else ["–"] * len(figures)
        print_cells(row.method, shown(row.theta, "g"), missing or 0, *figures, "yes" if row.on_front else "")


def print_pairs(runs: pd.DataFrame, summary: pd.DataFrame) -> None:
    gaps = ("Cost, polyset − boxset", "Violation, polyset − boxset, points")
    at_cost = "Violation at polyset's cost, polyset / boxset, %"
    print_header("θ, MW", "Draws with both", "polyset cheaper", "polyset dearer", *gaps, at_cost)
    polyset = summary[summary["method"] == "polyset"].set_index("theta")
    for row in polyset_against_boxset(runs).itertuples():
        own = polyset.loc[row.Index]
        other = violation_at_cost(summary, "boxset", own["cost"]) if own["complete"] else math.nan
        both = "–" if math.isnan(other) else f"{100 * own['violation']:.3f} / {100 * other:.3f}"
        differences = shown(row.cost, "+,.1f"), shown(100 * row.violation, "+.3f")
        print_cells(f"{row.Index:g}", row.pairs, row.cheaper, row.dearer, *differences, both)


def print_studies(runs: pd.DataFrame) -> None:
    print("Mean ± standard deviation over the draws. Figures in brackets cover only the draws with a dispatch.")
    for states, support, _ in STUDIES:
        own = study(runs, states, support)
        summary = summarise(own)
        print(f"\n### {states} states, support {support[0]} to {support[1]} MW")
        print_summary(summary)
        print_pairs(own, summary)


def size_cells(row: pd.Series | None) -> list[str]:
    if row is None:
        return ["not run", "–"]
    size = f"{row['variables']:,.0f} / {row['constraints']:,.0f}" if row["status"] == "dispatched" else row["status"]
    return [size, shown(row["cpu_seconds"], ".2f")]


def print_sizes(sizes: pd.DataFrame) -> None:
    for states, own in sizes.groupby("states"):
        print(f"\n### Table II, {states} states: variables / constraints, and seconds")
        print_header("Method", "Samples", "Paper", "s", "Full", "CPU s", "Default", "CPU s")
        for (count, method), pair in own.groupby(["samples", "method"], sort=False):
            published = ["–", "–"]
            if (method, count) in PUBLISHED:
                variables, constraints, seconds = PUBLISHED[method, count]
                published = [f"{variables:,} / {constraints:,}", f"{seconds:,.2f}"]
            rows = dict(pair.set_index("formulation").iterrows())
            print_cells(method, count, *published, *size_cells(rows.get("full")), *size_cells(rows.get("decomposed")))
    print("\nOur seconds are CPU time of the process. The paper's figures are for its 34 states, on its own machine.")
    if (sizes["status"] == "over a minute").any():
        print("joint in full form is left out: it took over a minute, and the cells after that one were not run.")
    costs = sizes.pivot(index=["states", "samples", "method"], columns="formulation", values="cost")
    if {"full", "decomposed"} <= set(costs):
        gap = (costs["full"] / costs["decomposed"] - 1).abs().max()
        print(f"The largest relative gap between the costs of the two formulations is {gap:.1e}.")


def save_figures(runs: pd.DataFrame, folder: Path) -> None:
    charts = {
        "cost": plotting.radius_sweep,
        "violation": partial(plotting.radius_sweep, value="violation_probability"),
        "pareto": plotting.pareto,
    }
    for states, (name, draw) in itertools.product(STATES, charts.items()):
        figure = draw(study(runs, states)).figure
        figure.suptitle(f"24-bus case, {states} states", fontsize=10)
        figure.savefig(folder / f"paper-{name}-{states}.png", dpi=100)
        plt.close(figure)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/paper"), metavar="FOLDER", help="default: %(default)s")
    parser.add_argument("--draws", type=int, default=50, metavar="K", help="default: %(default)s")
    parser.add_argument("--workers", type=int, default=1, metavar="K", help="processes for the draws; default: 1")
    arguments = parser.parse_args()
    if min(arguments.draws, arguments.workers) < 1:
        parser.error("--draws and --workers must be at least 1")
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out: {error}")

    with worker_pool(arguments.workers) if arguments.workers > 1 else nullcontext() as executor:
        runs = run_studies(arguments.draws, executor=executor)
    runs.to_csv(arguments.out / "paper-runs.csv", index=False)
    print_studies(runs)
    save_figures(runs, arguments.out)

    sizes = measure_sizes()
    sizes.to_csv(arguments.out / "paper-sizes.csv", index=False)
    print_sizes(sizes)


if __name__ == "__main__":
    main()
