"""What a dispatch's result holds. `result.py` says what each field means, and adds the ways to show them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pp_wdro.results.lost_power import Coverage
from pp_wdro.results.security import skipped_outages
from pp_wdro.results.snapshot import NetSnapshot
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS
from pp_wdro.uncertainty.sets import UncertaintySet


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DispatchFigures:
    cost: float
    cost_breakdown: dict[str, float]
    method: str
    epsilon: float
    theta: float
    confidence: float
    sample_count: int
    theta_curve: pd.DataFrame | None
    certified_risk: float
    uncertainty_set: UncertaintySet | None
    units: pd.DataFrame
    plants: pd.DataFrame
    contingencies: pd.DataFrame
    participation: pd.DataFrame
    overloads: pd.DataFrame
    unserved: pd.DataFrame
    binding: pd.DataFrame
    reserve_prices: pd.DataFrame
    assumptions: list[str]
    size: dict[str, int]
    timings: dict[str, float] = field(default_factory=dict)
    certified_theta: float = math.nan
    actions: pd.DataFrame = field(default_factory=pd.DataFrame)
    controls: pd.DataFrame = field(default_factory=pd.DataFrame)
    shedding: pd.DataFrame = field(default_factory=pd.DataFrame)
    flowgates: pd.DataFrame = field(default_factory=pd.DataFrame)
    gap: float = 0.0
    ac: dict[str, Any] | None = None
    _coverage: Coverage = field(default_factory=lambda: Coverage({}))
    _snapshot: NetSnapshot | None = None

    @property
    def expected_spill_mw(self) -> float:
        return float(self.plants["expected_spill_mw"].sum())

    @property
    def skipped(self) -> pd.DataFrame:
        """The outages that were left out, with the reason in `status`."""
        return skipped_outages(self.contingencies)


def without_shed_loads(result: DispatchFigures) -> pd.DataFrame:
    """`units`, less the loads that are shed or armed. What those hold is not reserve."""
    shed = [("load", index) for index in result.shedding.get("element_index", ())]
    return result.units[~result.units.index.isin(shed)] if shed else result.units


def promised_risk(result: DispatchFigures) -> float:
    """ε, or more if the certificate or the held-out samples could not show that. NaN if no level is promised."""
    if result.method == "worst_case":
        return result.certified_risk
    if result.method not in METHODS_WITH_RADIUS:
        return math.nan
    # The joint method spends all of ε, so its certificate may pass that by a rounding error.
    risk = max(result.epsilon, round(result.certified_risk, 6))
    if result.theta_curve is None:
        return risk
    bounds = result.theta_curve.loc[result.theta_curve["chosen"], "upper_bound"].dropna()
    return max(risk, float(bounds.max()) if len(bounds) else 1.0)
