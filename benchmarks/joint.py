"""What the joint method saves over the polyset, and how near it comes to an optimum that can be enumerated.

Costs are those above the deterministic N-1 dispatch, as means over seeded draws of 400 samples.
"""

from __future__ import annotations

import argparse
import itertools
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.optimize import linprog

import pp_wdro
from benchmarks import cases
from benchmarks.reporting import print_cells, print_header

EPSILON, THETA, COUNT = 0.05, 0.005, 400
# (ε, θ) that trace each method's cost against its real violation. Polyset needs an ε that no user would pick.
SETTINGS = {
    "polyset": [(epsilon, THETA) for epsilon in (EPSILON, 0.15, 0.3, 0.5, 0.7, 0.9, 0.99)],
    "joint": [(EPSILON, theta) for theta in (THETA, 0.03, 0.1, 0.3, 1, 3)],
}
EQUAL_VIOLATIONS = (0.01, 0.02, 0.05)
Sampler = Callable[[int, int], pd.DataFrame]


def curves(net: pp.pandapowerNet, sampler: Sampler, draws: int) -> pd.DataFrame:
    """Mean extra cost and violation by (method, step of SETTINGS), where every draw was feasible."""
    base = pp_wdro.run_scdispatch(net).cost
    shared = {"draws": draws, "n": COUNT, "progress": False}
    runs = pd.concat(
        pp_wdro.compare(net, sampler, methods=[method], thetas=[theta], epsilon=epsilon, **shared).assign(step=step)
        for method, settings in SETTINGS.items()
        for step, (epsilon, theta) in enumerate(settings)
    )
    means = runs.groupby(["method", "step"])[["cost", "violation_probability"]].agg(lambda s: s.mean(skipna=False))
    return means.assign(cost=means["cost"] - base).dropna()


def cost_at(curve: pd.DataFrame, violation: float) -> float:
    """NaN where the curve does not reach that violation."""
    curve = curve.sort_values("violation_probability")
    logarithms = np.log(np.maximum(curve["violation_probability"], 1e-5))
    return float(np.interp(math.log(violation), logarithms, curve["cost"], left=np.nan, right=np.nan))


def uncongested_net(plants: int, up_price: float, down_price: float) -> pp.pandapowerNet:
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 110)
    prices = {"reserve_up_eur_per_mw": up_price, "reserve_down_eur_per_mw": down_price}
    pp.create_poly_cost(net, pp.create_gen(net, bus, 0, slack=True, min_p_mw=0, max_p_mw=1e4, **prices), "gen", 20)
    pp.create_load(net, bus, 5000)
    pp.create_sgens(net, [bus] * plants, 100.0)
    return net


def least_reserve_cost(shortfalls: np.ndarray, prices: tuple[float, float], epsilon: float, budget: float) -> float:
    """The exact optimum with unbounded support: one linear program for each way to give up samples at the two ends.

    `budget` is θ N ‖1‖*. The samples that remain must have their smallest distances, of total weight q, sum to it:
    q t − Σ s ≥ budget, with s ≥ t − (up − shortfall), s ≥ t − (down + shortfall) and s ≥ 0.
    """
    ordered, mass, costs = np.sort(shortfalls), epsilon * len(shortfalls), []
    most = math.ceil(mass - 1e-9)
    for below, above in itertools.product(range(most), repeat=2):
        if below + above >= most:
            continue
        kept = ordered[below : len(ordered) - above]
        kept = np.delete(kept, np.arange(most, len(kept) - most))
        ones, zeros, slack = np.ones(len(kept)), np.zeros(len(kept)), -np.eye(len(kept))
        rows = np.vstack(
            [
                np.column_stack([-ones, zeros, ones, slack]),
                np.column_stack([zeros, -ones, ones, slack]),
                np.append([0, 0, below + above - mass], ones),
            ]
        )
        costs.append(linprog(np.append([*prices, 0], zeros), rows, [*-kept, *kept, -budget]).fun)
    return min(costs)


def uncongested_gap(seed: int, count: int, theta: float, norm: float = 2) -> float:
    """The share by which the joint method's reserves cost more than the optimum."""
    random = np.random.default_rng(seed)
    prices, plants = tuple(random.uniform(1, 10, 2)), 3
    shapes = (
        random.normal(0, 4, (count, plants)),
        random.gamma(2, 3, (count, plants)) - 6,
        random.laplace(0, 3, (count, plants)),
    )
    errors = shapes[seed % 3] + random.normal(0, 3, (count, 1))
    options = {"epsilon": EPSILON, "theta": theta, "norm": norm, "support": (-np.inf, np.inf), "nminus1_cases": {}}
    costs = pp_wdro.run_scdispatch(uncongested_net(plants, *prices), 100 + errors, method="joint", **options)
    dual_norm = {1: 1, 2: math.sqrt(plants), math.inf: plants}[norm]
    optimum = least_reserve_cost(-errors.sum(axis=1), prices, EPSILON, theta * count * dual_norm)
    return (costs.cost_breakdown["reserve_up"] + costs.cost_breakdown["reserve_down"]) / optimum - 1


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.joint", description=__doc__)
    parser.add_argument("--cases", type=Path, metavar="FOLDER", help="read the cases here instead of building them")
    parser.add_argument("--draws", type=int, default=8)
    arguments = parser.parse_args()
    grids: dict[str, tuple[pp.pandapowerNet, Sampler]] = {
        "rts24": (pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples)
    }
    for name in ("case118_ieee", "case300_ieee"):
        net = cases.load_case(name, arguments.cases)[0]
        grids[name] = net, partial(cases.wind_samples, net)

    at_equal = [f"Ratio at {violation:.0%} violation" for violation in EQUAL_VIOLATIONS]
    print_header("Case", "polyset", "joint", "Ratio", "Violation, polyset / joint", *at_equal)
    for name, (net, sampler) in grids.items():
        table = curves(net, sampler, arguments.draws)
        (polyset, risk), (joint, joint_risk) = (table.loc[method, 0] for method in SETTINGS)
        ratios = [cost_at(table.loc["joint"], at) / cost_at(table.loc["polyset"], at) for at in EQUAL_VIOLATIONS]
        shown = ["not reached" if math.isnan(ratio) else f"{ratio:.2f}" for ratio in ratios]
        print_cells(
            name, f"{polyset:,.0f}", f"{joint:,.0f}", f"{joint / polyset:.2f}", f"{risk:.2%} / {joint_risk:.2%}", *shown
        )

    print_header("Uncongested: samples", "θ", "Mean gap over 12 draws", "Largest gap")
    for count, theta in itertools.product((100, COUNT), (0.0005, THETA, 0.05)):
        gaps = [uncongested_gap(seed, count, theta, (1, 2, math.inf)[seed // 4]) for seed in range(12)]
        print_cells(count, theta, f"{np.mean(gaps):.3%}", f"{max(gaps):.3%}")


if __name__ == "__main__":
    main()
