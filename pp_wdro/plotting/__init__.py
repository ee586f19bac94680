"""Matplotlib figures. `overview`, `plan` and `remedial_actions` return a Figure; the others take and return an Axes.

Matplotlib is optional, so it is imported only when something is drawn.
"""

from pp_wdro.plotting.branch_chart import loading
from pp_wdro.plotting.day import plan
from pp_wdro.plotting.front import pareto
from pp_wdro.plotting.gate_chart import flowgates
from pp_wdro.plotting.grid_map import grid
from pp_wdro.plotting.held_out import calibration, theta_curve
from pp_wdro.plotting.outcomes import uncertainty_set
from pp_wdro.plotting.page import overview
from pp_wdro.plotting.remedies import remedial_actions
from pp_wdro.plotting.stack import dispatch
from pp_wdro.plotting.sweep import radius_sweep
from pp_wdro.plotting.timeline import backtest

__all__ = [
    "backtest",
    "calibration",
    "dispatch",
    "flowgates",
    "grid",
    "loading",
    "overview",
    "pareto",
    "plan",
    "radius_sweep",
    "remedial_actions",
    "theta_curve",
    "uncertainty_set",
]
