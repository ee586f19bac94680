"""`ac=True` on public nets, replayed with pandapower alone. Prints Markdown; the exit code is 1 if a target is missed.

    python -m benchmarks.ac [--only secure|reactive|speed] [--nets NAME ...]

docs/ac.md describes the method.
"""

from __future__ import annotations

import argparse
import copy
import logging
import sys
import time
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks

import pp_wdro
from benchmarks.reporting import print_cells, print_header
from benchmarks.survey import nets
from pp_wdro.options.checked import Options
from pp_wdro.run import dispatch_net
from pp_wdro.solving.context import Context
from tests.ac_replay import ac_replay, at_setpoints
from tests.replay import take_out

Net = Any

AS_THEY_COME = ("GBreducednetwork",)
SCALED = (
    *("case9", "case14", "case24_ieee_rts", "case30", "case57", "pglib 73_ieee_rts", "case118"),
    *("iceland", "case_illinois200", "pglib 200_activ"),
)
MOST_LOADING, MOST_SLACK_MW, MOST_ADDED_COST, MOST_TIME = 1.005, 1.0, 0.03, 0.2
# All scaled nets must hold their limits, and so many of them also the cost.
LEAST_CHEAP_NETS = 5
_UNLIMITED, _STEP, _MOST_STEPS, _BINDS = 1e5, 0.95, 40, 1e-3


def _dispatch(net: Net, **options: Any) -> Any:
    """None if it is infeasible."""
    with suppress(pp_wdro.InfeasibleDispatch):
        return dispatch_net(net, None, Options(progress=False, **options), Context(seeks_remedies=False))


def with_limits(source: Net, percent: float, floors: Net | None = None) -> Net:
    net = copy.deepcopy(source)
    for name in ("line", "trafo"):
        floor = 0.0 if floors is None else 1.02 * floors[f"res_{name}"]["worst_loading_percent"]
        net[name]["max_loading_percent"] = np.fmax(percent, floor)
        net[name] = net[name].drop(columns="max_loading_percent_nminus1", errors="ignore")
    return net


def with_binding_limits(source: Net) -> tuple[Net, float]:
    """Lower all limits in steps until they raise the DC cost by 0.1%.

    A feeder would soon make any dispatch impossible, so none falls below what it carries when all units share evenly.
    """
    even = with_limits(source, _UNLIMITED)
    for name, rows in even.poly_cost.groupby("et"):
        size = even[name].loc[rows["element"], "max_p_mw"].clip(1.0, even.load["p_mw"].sum()).to_numpy()
        even.poly_cost.loc[rows.index, "cp1_eur_per_mw"], even.poly_cost.loc[rows.index, "cp2_eur_per_mw2"] = (
            0,
            1 / size,
        )
    _dispatch(even, ac=True)
    free = _dispatch(net := with_limits(source, _UNLIMITED))
    percent = net.res_line["worst_loading_percent"].max()
    for _ in range(_MOST_STEPS):
        percent *= _STEP
        result = _dispatch(net := with_limits(source, percent, even))
        if result is None or result.cost > free.cost + _BINDS * abs(free.cost):
            break
    return net, percent


def _figures(replayed: Any) -> tuple[str, str]:
    return f"{replayed['of_limit'].max():.4f}", f"{replayed.at[0, 'slack_mw']:z.2f}"


def secure(only: list[str]) -> bool:
    print_header("Net", "Limits", "Loading / limit", "Slack MW", "Secured", "Rounds", "Losses", "Added cost", "Check")
    passed, cheap, makers = True, 0, nets()
    for name in only or (*AS_THEY_COME, *SCALED):
        source = makers[name]()
        net, percent = (with_limits(source, 100.0), 100.0) if name in AS_THEY_COME else with_binding_limits(source)
        dc, ac = _dispatch(plain := copy.deepcopy(net)), _dispatch(net, ac=True)
        if ac is None:
            print_cells(name, f"{percent:.3g}%", *[""] * 6, "INFEASIBLE" + " in DC" * (dc is None))
            passed = False
            continue
        if name in AS_THEY_COME:
            print_cells(f"{name}, without `ac`", "100%", *_figures(ac_replay(plain)), *[""] * 5)
        after, added = ac_replay(net), ac.cost / dc.cost - 1
        holds = after["converged"].all() and after["of_limit"].max() <= MOST_LOADING
        holds &= abs(after.at[0, "slack_mw"]) <= MOST_SLACK_MW and len(ac.binding) > 0
        passed &= holds and (added <= MOST_ADDED_COST or name in SCALED)
        cheap += name in SCALED and added <= MOST_ADDED_COST
        print_cells(
            name,
            f"{percent:.3g}%",
            *_figures(after),
            f"{len(after) - 1} of {len(ac.contingencies) - len(ac.skipped)}",
            ac.ac["rounds"],
            f"{ac.ac['losses_mw'] / net.res_load['p_mw'].sum():.2%}",
            f"{added:.2%}",
            "FAILED" if not holds else "ok" if added <= MOST_ADDED_COST else "too dear",
        )
    return passed and (cheap >= LEAST_CHEAP_NETS or bool(only))


def reactive(_: list[str]) -> bool:
    try:
        pp_wdro.run_scdispatch(pandapower.networks.case24_ieee_rts(), ac=True, progress=False)
    except pp_wdro.InfeasibleDispatch as error:
        print(f"\ncase24_ieee_rts:\n{error}")
        return bool(error.shortfalls["q_mvar"].notna().all())
    return False


def speed(_: list[str]) -> bool:
    """The pass leaves out the outages that split the grid, as the dispatch does."""
    net = pandapower.networks.case1354pegase()
    cases = {name: {"index": net[name].index} for name in ("line", "trafo")}
    start = time.process_time()
    result = pp_wdro.run_scdispatch(net, nminus1_cases=cases, overload_cost=1000.0, ac=True, progress=False)
    ours, outages = time.process_time() - start, result.contingencies.drop(result.skipped.index)
    base, theirs, loadings = at_setpoints(net), 0.0, []
    for name, index in zip(outages["element"], outages["element_index"], strict=True):
        intact = base[name].copy()
        take_out(base, name, index)
        start, loading = time.process_time(), np.nan
        with suppress(pp.LoadflowNotConverged):
            pp.runpp(base)
            loading = max(base.res_line["loading_percent"].max(), base.res_trafo["loading_percent"].max())
        theirs, base[name] = theirs + time.process_time() - start, intact
        loadings.append(loading)
    agrees = np.allclose(loadings, outages["ac_loading_percent"], rtol=0, atol=0.01, equal_nan=True)
    print_header("Outages", "No AC solution", "Engine", "Rounds", "CPU s", "`runpp` pass", "Share", "Loadings agree")
    figures = f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.3f}", agrees
    print_cells(len(outages), np.isnan(loadings).sum(), result.ac["engine"], result.ac["rounds"], *figures)
    return agrees and ours <= MOST_TIME * theirs


def main() -> int:
    parts = {part.__name__: part for part in (secure, reactive, speed)}
    parser = argparse.ArgumentParser(description="Check ac=True on public nets.")
    parser.add_argument("--only", choices=parts)
    parser.add_argument(
        "--nets", nargs="+", choices=nets(), default=[], metavar="NAME", help="of the survey, for secure"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    passed = [part(arguments.nets) for name, part in parts.items() if arguments.only in (None, name)]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
