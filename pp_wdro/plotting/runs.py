"""A study's table, checked, and a comparison's runs gathered over their draws."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.errors import InputError, listing
from pp_wdro.plotting import style
from pp_wdro.studies.workers import DISPATCHED, WITH_DISPATCH

_LOOKS = {
    "polyset": (style.BLUE, "o"),
    "boxset": (style.ORANGE, "s"),
    "joint": (style.GREEN, "D"),
    "scenario": (style.PURPLE, "^"),
    "worst_case": (style.INK, "v"),
}


def require_table(table: Any, columns: Iterable[str], source: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"expected the DataFrame that {source} returns, got {type(table).__name__}")
    if missing := [column for column in columns if column not in table]:
        raise InputError(f"expected the DataFrame that {source} returns, but it lacks {listing(missing)}")
    if table.empty:
        raise InputError("the table has no rows")


@dataclass(frozen=True, eq=False)
class Setting:
    """All draws of one method at one θ. That θ is NaN if each draw chose its own, or if the method has none."""

    method: str
    theta: float
    auto: bool
    runs: pd.DataFrame

    @property
    def complete(self) -> bool:
        """Only then is a mean fair: the draws that drop out are the hard ones."""
        return bool((self.runs["status"] == DISPATCHED).all())

    @property
    def solved(self) -> pd.DataFrame:
        return self.runs[self.runs["status"].isin(WITH_DISPATCH)]

    @property
    def trouble(self) -> str:
        counts = self.runs["status"].value_counts().drop(DISPATCHED, errors="ignore")
        return ", ".join(f"{count}/{len(self.runs)} {status}" for status, count in counts.items())

    @property
    def radius(self) -> str:
        return "auto θ" if self.auto else "" if np.isnan(self.theta) else f"θ = {self.theta:g}"

    def spread(self, column: str) -> tuple[float, float, float]:
        """Least, mean and most over the solved draws; probabilities in percent."""
        values = self.solved[column].astype(float) * (100 if column == "violation_probability" else 1)
        return values.min(), float(np.clip(values.mean(), values.min(), values.max())), values.max()


def settings_by_method(table: Any) -> dict[str, list[Setting]]:
    require_table(table, ("method", "theta", "auto_theta", "status", "cost", "violation_probability"), "compare")
    by_method: dict[str, list[Setting]] = {}
    table = table.reset_index(drop=True)
    for method, runs in table.groupby("method", sort=False, observed=True):
        auto = runs["auto_theta"].astype(bool)
        groups = runs.groupby([auto, runs["theta"].mask(auto)], dropna=False)
        by_method[str(method)] = [Setting(str(method), theta, bool(chose), own) for (chose, theta), own in groups]
    return by_method


def look(method: str) -> tuple[str, str]:
    """A colour and a marker, the same in every plot."""
    return _LOOKS.get(method, (style.GREY, "P"))


def error_bar(spread: tuple[float, float, float]) -> list[list[float]]:
    least, mean, most = spread
    return [[mean - least], [most - mean]]


def spread_note(by_method: dict[str, list[Setting]]) -> str:
    """What the marks mean, and every setting that did not always give a secure dispatch."""
    settings = [setting for own in by_method.values() for setting in own]
    note = "Mean and range over the draws."
    if any(not setting.complete and len(setting.solved) for setting in settings):
        note += " Hollow: not every draw gave a secure dispatch; only those with a dispatch count."
    troubles: dict[tuple[str, str], list[str]] = {}
    for setting in settings:
        if not setting.complete:
            troubles.setdefault((setting.method, setting.trouble), []).append(setting.radius)
    for (method, trouble), radii in troubles.items():
        where = f" at {', '.join(radii).replace(', θ = ', ', ')}" if any(radii) else ""
        note += f" {method}{where}: {trouble}."
    return note
