"""A backtest over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError
from pp_wdro.grid.tables import numbers
from pp_wdro.plotting import style
from pp_wdro.plotting.runs import require_table
from pp_wdro.results.security import AC_DIVERGED, LOAD_SHED
from pp_wdro.studies.workers import OVERLOADED, WITH_DISPATCH

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("status", "violated", "shortfall_mw", "reserve_up_mw", "reserve_down_mw")
_FLAWS = (
    (OVERLOADED, "v", "overloads"),
    (AC_DIVERGED, "d", "outages that diverge in AC"),
    (LOAD_SHED, "P", "load shed or armed"),
)


def backtest(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each hour's real shortfall against the reserves held for it, from `backtest`'s table.

    Violated hours get a cross; one inside the band broke another limit, such as a rating. Hours with no dispatch are
    shaded and have no values.
    """
    require_table(table, _COLUMNS, "backtest")
    table = _by_time(table)
    ax = style.axes(ax, (10.0, 4.8))
    from matplotlib import dates

    time = dates.date2num(table.index.to_pydatetime())
    gaps = np.diff(np.unique(time))
    step = float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1 / 24
    solved = table["status"].isin(WITH_DISPATCH).to_numpy()
    shortfall, up, down = (np.where(solved, numbers(table, column), np.nan) for column in _COLUMNS[2:])
    violated = solved & (numbers(table, "violated", 0.0) > 0)
    # Hours that were not run must not be bridged.
    breaks = 2 * (np.flatnonzero(np.diff(time) > 1.5 * step) + 1)

    def held(values: Floats) -> Floats:
        return np.insert(np.repeat(values, 2), breaks, np.nan)

    # Unevenly spaced hours meet halfway, or they would overlap.
    room = np.minimum(np.diff(time, prepend=-np.inf, append=np.inf), step) / 2
    starts, ends = time - room[:-1], time + room[1:]
    edges = np.insert(np.column_stack([starts, ends]).ravel(), breaks, starts[breaks // 2])
    few = len(table) <= 400
    band = {"color": style.SKY, "alpha": 0.4, "linewidth": 0}
    ax.fill_between(edges, held(-down), held(up), label="Reserves: up above 0, down below", **band)
    ax.plot(edges, held(shortfall), color=style.BLUE, linewidth=1.4 if few else 0.4, label="Real shortfall")
    ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
    if violated.any():
        look = {"color": style.RED, "markersize": 8 if few else 5, "markeredgecolor": "white", "markeredgewidth": 0.4}
        ax.plot(time[violated], shortfall[violated], "X", label=f"Violated ({violated.sum():,})", **look)
    full_height = ax.get_xaxis_transform()
    for status, marker, flaw in _FLAWS:
        if count := (flawed := (table["status"] == status).to_numpy()).sum():
            label = f"Dispatched with {flaw} ({count:,})"
            ax.plot(time[flawed], [0.98] * count, marker, color=style.ORANGE, ms=4, transform=full_height, label=label)
    if not solved.all():
        causes = ", ".join(f"{n:,} {status}" for status, n in table["status"][~solved].value_counts().items())
        spans = list(zip(starts[~solved], (ends - starts)[~solved], strict=True))
        label = f"No dispatch ({causes.replace('_', ' ')})"
        ax.broken_barh(spans, (0, 1), transform=full_height, color=style.PALE, linewidth=0.6, zorder=0.9, label=label)
        # Over months, one hour is thinner than a pixel.
        ax.plot(time[~solved], [0.015] * len(spans), "^", color=style.INK, markersize=4, transform=full_height)

    locator = dates.AutoDateLocator(tz=table.index.tz)
    ax.xaxis_date(table.index.tz)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=table.index.tz))
    ax.set_xlim(time[0] - step, time[-1] + step)
    ax.set_xlabel("Time" if table.index.tz is None else f"Time ({table.index.tz})")
    ax.set_ylabel("Shortfall against the forecast (MW)")
    style.thousands(ax)
    title = f"Backtest: {violated.sum():,} of {solved.sum():,} dispatched hours violated"
    title += f" ({violated.sum() / solved.sum():.1%})" if solved.any() else ""
    style.heading(ax, title + ("" if solved.all() else f", {(~solved).sum():,} with no dispatch"), columns=4)
    return ax


def _by_time(table: pd.DataFrame) -> pd.DataFrame:
    """A table read back from a file has its times as text, in the index or in a column."""
    times = pd.Index(table["time"]) if "time" in table else table.index
    if not isinstance(times, pd.DatetimeIndex) and times.dtype.kind == "O":
        has_offset = times.astype(str).str.contains(r":\d\d[+-]\d\d:?\d\d$").any()
        times = pd.to_datetime(times, errors="coerce", utc=bool(has_offset))
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
        raise InputError("expected timestamps as the table's index, or in a column named time")
    return table.set_axis(times).sort_index()
