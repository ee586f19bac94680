"""What all plots share: colours, axes, headings and scales."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct with the common kinds of colour blindness.
BLUE, SKY, GREEN, ORANGE, RED, PURPLE = "#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7"
INK, GREY, PALE = "#222222", "#888888", "#D0D0D0"
# Names from the user's data must reach neither mathtext nor TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
COST_LABEL, RISK_LABEL, THETA_LABEL = "Cost (EUR/h)", "Violation probability (%)", "Wasserstein radius θ (MW)"
_LEGEND_POINTS = 8.5
_LONGEST_NAME = 28


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need Matplotlib. Install it with: pip install matplotlib") from error
    return plt


def axes(ax: Axes | None, size: tuple[float, float] = (8.0, 5.0)) -> Axes:
    if ax is None:
        ax = pyplot().subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(axis="y", color="#EBEBEB")
    return ax


def heading(ax: Axes, title: str, columns: int = 3) -> None:
    """The title, and the legend between it and the plot, where it can hide no data."""
    rows = math.ceil(len(ax.get_legend_handles_labels()[1]) / columns)
    if rows:
        legend = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize=_LEGEND_POINTS,
            borderaxespad=0.2,
            borderpad=0.2,
            columnspacing=1.1,
            handlelength=1.5,
            handletextpad=0.5,
        )
        for text in legend.get_texts():
            text.set(**PLAIN)
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", y=1, pad=8 + 1.55 * _LEGEND_POINTS * rows, **PLAIN)


def footnote(ax: Axes, text: str) -> None:
    ax.annotate(
        textwrap.fill(text, 105),
        (0, 0),
        (0, -5),
        xycoords=("axes fraction", ax.xaxis.label),
        textcoords="offset points",
        va="top",
        fontsize=8,
        color=INK,
        annotation_clip=False,
        **PLAIN,
    )


def short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def name_ticks(ax: Axes, names: Sequence[str]) -> None:
    labels = [short(name) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=55, ha="right", rotation_mode="anchor", fontsize=8, **PLAIN)
    # A few bars should not swell to fill the plot.
    spare = max(8 - len(names), 0) / 2 + 0.7
    ax.set_xlim(-spare, len(names) - 1 + spare)


def scale_by_decades(ax: Axes, axis: str, values: Any) -> None:
    """A logarithmic axis if the values span decades. It has room for 0, a common radius and a common risk."""
    values = np.asarray(values, dtype=float)
    positive = values[values > 0]
    if not len(positive) or positive.max() < 10 * positive.min():
        return
    set_scale = getattr(ax, f"set_{axis}scale")
    if (values == 0).any():
        set_scale("symlog", linthresh=10 ** math.floor(math.log10(positive.min())), linscale=0.5)
    else:
        set_scale("log")
    getattr(ax, f"{axis}axis").set_major_formatter("{x:g}")
    getattr(ax, f"{axis}axis").set_minor_formatter("")


def thousands(ax: Axes) -> None:
    """Whole numbers on the y axis, in place of an offset or a power of ten in its corner."""
    ax.yaxis.set_major_formatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}".replace("-", "−"))
