"""How θ was chosen."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pp_wdro.errors import InputError
from pp_wdro.plotting import style
from pp_wdro.results.result import DispatchResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def theta_curve(result: DispatchResult, *, ax: Axes | None = None) -> Axes:
    """The held-out violations at each θ that `theta="auto"` tried, with their upper bound, ε and the choice."""
    if not isinstance(result, DispatchResult):
        raise InputError(f"expected the result of run_scdispatch, got {type(result).__name__}")
    if (curve := result.theta_curve) is None or curve.empty:
        raise InputError('this dispatch did not choose θ: that takes samples, theta="auto" and a method with a radius')
    ax = style.axes(ax)
    theta = curve["theta"]
    style.scale_by_decades(ax, "x", theta)
    ax.plot(theta, 100 * curve["upper_bound"], "v--", color=style.ORANGE, label="Upper confidence bound", clip_on=False)
    ax.plot(theta, 100 * curve["violation_probability"], "o-", color=style.BLUE, label="Held out", clip_on=False)
    ax.axhline(100 * result.epsilon, color=style.INK, linewidth=1, label=f"ε = {100 * result.epsilon:g}%")
    ax.axvline(result.theta, color=style.GREEN, linestyle=":", zorder=1, label=f"Chosen: θ = {result.theta:.3g} MW")
    if len(lost := theta[~curve["feasible"]]):
        at_top = ax.get_xaxis_transform()
        ax.plot(lost, [0.97] * len(lost), "x", color=style.RED, markeredgewidth=2, transform=at_top, label="Infeasible")
        ax.update_datalim([(radius, 1) for radius in lost], updatey=False)
        ax.autoscale_view()
    if len(curve) == 1:
        ax.set_xticks(theta, [f"{theta.iloc[0]:.3g}"])
    ax.set_ylim(0, 115 * max([result.epsilon, *curve["upper_bound"].dropna()]))
    ax.set(xlabel=style.THETA_LABEL, ylabel=style.RISK_LABEL)
    style.heading(ax, f"Choice of θ from {result.sample_count:,} held-out samples", columns=4)
    if not (curve["upper_bound"] <= result.epsilon).any():
        style.footnote(ax, "No θ brought the bound down to ε, so the real risk may be higher.")
    return ax
