"""Draw the pictures of concepts.md from real sets and dispatches: python docs/draw_concepts.py"""

from __future__ import annotations

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull, HalfspaceIntersection

import pp_wdro
from pp_wdro.plotting.style import BLUE, GREY, INK, ORANGE, RED

FORECAST_MW = 50.0
KV = 110.0


def wind() -> pd.DataFrame:
    errors = np.random.default_rng(1).multivariate_normal([0, 0], [[36, 27], [27, 36]], 200)
    return pd.DataFrame(FORECAST_MW + errors, columns=["north", "south"])


def draw_set(ax: Axes, samples: pd.DataFrame, title: str, epsilon: float, theta: float) -> None:
    protected = pp_wdro.build_uncertainty_set(samples, epsilon=epsilon, theta=theta)
    faces = np.column_stack([protected.G, -protected.g])
    corners = HalfspaceIntersection(faces, samples.mean().to_numpy()).intersections
    ax.fill(*corners[ConvexHull(corners).vertices].T, facecolor=f"{BLUE}22", edgecolor=BLUE, label="The set")
    inside = protected.contains(samples)
    ax.scatter(*samples[inside].T.to_numpy(), s=7, color=GREY, label="Sample inside")
    ax.scatter(*samples[~inside].T.to_numpy(), s=28, color=RED, marker="x", label="Sample outside")
    ax.scatter(FORECAST_MW, FORECAST_MW, s=130, color=INK, marker="*", label="Forecast")
    ax.set_title(f"{title}\nε = {epsilon:.0%}, θ = {theta:g} MW: {(~inside).sum()} outside")
    ax.set(xlabel="North plant (MW)", aspect="equal")


def sets() -> Figure:
    figure, (plain, risky, wary) = plt.subplots(1, 3, figsize=(10, 4.5), sharex=True, sharey=True)
    samples = wind()
    draw_set(plain, samples, f"{len(samples)} samples and their set", 0.05, 0)
    draw_set(risky, samples, "A larger ε shrinks it", 0.3, 0)
    draw_set(wary, samples, "A larger θ widens it", 0.05, 0.08)
    plain.set_ylabel("South plant (MW)")
    figure.legend(*plain.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def add_unit(net: pp.pandapowerNet, bus: int, name: str, price: float, **columns: float) -> None:
    prices = {f"reserve_{kind}_eur_per_mw": price / 10 for kind in ("up", "down", "con")}
    unit = pp.create_gen(net, bus, 0, name=name, slack=net.gen.empty, min_p_mw=0, **prices, **columns)
    pp.create_poly_cost(net, unit, "gen", price)


def reserves() -> Figure:
    net = pp.create_empty_network()
    bus = pp.create_bus(net, KV)
    add_unit(net, bus, "Cheap unit", 20, max_p_mw=150, max_reserve_mw=20)
    add_unit(net, bus, "Dear unit", 50, max_p_mw=150, max_reserve_mw=20)
    pp.create_load(net, bus, 290)
    pp.create_sgens(net, [bus, bus], FORECAST_MW, name=["north", "south"])
    pp_wdro.run_scdispatch(net, wind(), theta=0, nminus1_cases={})

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.7), sharex=True)
    for ax, name, unit in zip(axes, net.gen["name"], net.res_gen.itertuples(), strict=True):
        low, high = unit.p_mw - unit.reserve_down_mw, unit.p_mw + unit.reserve_up_mw
        shortfalls = (np.array([low, high]) - unit.p_mw) / unit.participation
        ax.axhspan(unit.p_mw, high, color=ORANGE, alpha=0.25, linewidth=0)
        ax.axhspan(low, unit.p_mw, color=BLUE, alpha=0.15, linewidth=0)
        ax.plot(shortfalls, [low, high], color=INK)
        ax.plot(0, unit.p_mw, "o", color=INK)
        ax.annotate(f"Setpoint: {unit.p_mw:.0f} MW", (0, unit.p_mw), (8, -13), textcoords="offset points")
        ax.text(shortfalls[0], high - 1.5, f"Up reserve: {unit.reserve_up_mw:.0f} MW", va="top")
        ax.text(shortfalls[1], low + 1.5, f"Down reserve: {unit.reserve_down_mw:.0f} MW", ha="right")
        ax.set_title(f"{name}: participation {unit.participation:.2f}, the slope of the line")
        ax.set(xlabel="Shortfall: forecast less real wind (MW)", ylabel="Output (MW)")
        ax.set_ylim(unit.p_mw - 24, unit.p_mw + 24)
    return figure


def corridor() -> pp.pandapowerNet:
    """Two lines of 100 MW carry cheap power to a town of 180 MW that has a dear unit."""
    net = pp.create_empty_network()
    far, town = pp.create_buses(net, 2, KV)
    for _ in range(2):
        pp.create_line_from_parameters(net, far, town, 10, 0.1, 0.4, 0, 100 / (np.sqrt(3) * KV))
    net.line["max_loading_percent_temporary"] = 130.0
    add_unit(net, far, "cheap", 20, max_p_mw=200)
    add_unit(net, town, "dear", 50, max_p_mw=200)
    pp.create_load(net, town, 180)
    return net


def stages() -> Figure:
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.7), sharey=True)
    for ax, curative in zip(axes, (False, True), strict=True):
        net = corridor()
        result = pp_wdro.run_scdispatch(net, nminus1_cases={"line": {"index": [0]}}, curative=curative)
        line = net.res_line.loc[1]
        at_once = line["worst_temporary_loading_percent" if curative else "worst_loading_percent"]
        loadings = [line["loading_percent"], at_once, line["worst_loading_percent"]]
        bars = ax.bar(["Before the outage", "At once", "After the actions" if curative else "Later"], loadings, 0.6)
        plt.setp(bars, color=BLUE)
        ax.bar_label(bars, fmt="%.0f%%", padding=-16, color="white")
        limits = {"N-1 limit": (100, "-"), "Temporary limit": (130, "--")} if curative else {"N-1 limit": (100, "-")}
        for label, (percent, dashes) in limits.items():
            ax.axhline(percent, color=RED, linestyle=dashes)
            ax.text(-0.38, percent + 2, label)
        kind = "Curative" if curative else "Preventive"
        ax.set_title(f"{kind}: {net.res_gen['p_mw'][0]:.0f} MW of cheap power, cost {result.cost:,.0f}")
    axes[0].set(ylabel="Flow on the other line (% of its rating)", ylim=(0, 145))
    return figure


def main() -> None:
    style = {"axes.spines.top": False, "axes.spines.right": False, "axes.titlelocation": "left", "axes.titlesize": 11}
    plt.rcParams.update({**style, "figure.constrained_layout.use": True})
    for draw in (sets, reserves, stages):
        draw().savefig(Path(__file__).parent / "images" / f"concepts-{draw.__name__}.png", dpi=100)


if __name__ == "__main__":
    main()
