"""A checked dispatch as a `DispatchResult`, and what to warn about in it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_wdro.errors import listing, mw_text
from pp_wdro.grid.tables import Net, describe
from pp_wdro.inputs import Inputs
from pp_wdro.results import frames
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.security import Security
from pp_wdro.search.method_search import SearchResult
from pp_wdro.uncertainty.calibration import Calibration


def assemble_result(
    inputs: Inputs, found: SearchResult, calibration: Calibration | None, security: Security
) -> DispatchResult:
    dispatch, theta = found.dispatch, found.theta
    model, labels, costs = inputs.model, inputs.uncertainty.labels, dispatch.costs
    dispatch.set.columns, dispatch.set.theta = labels, theta
    variables, constraints = np.sum([island.size for island in dispatch.zones], axis=0).tolist()
    overloads = security.branches[security.branches["overload_mw"] > 0]
    return DispatchResult(
        cost=sum(costs.values()),
        cost_breakdown=costs,
        method=inputs.recipe.method if labels else "deterministic",
        epsilon=inputs.recipe.epsilon,
        theta=theta,
        confidence=inputs.options.confidence,
        sample_count=len(inputs.uncertainty.samples) if labels else 0,
        theta_curve=None if calibration is None else calibration.curve,
        certified_risk=security.risk,
        uncertainty_set=dispatch.set if labels else None,
        units=frames.unit_frame(model, dispatch),
        plants=frames.plant_frame(model, dispatch, inputs.uncertainty.support),
        contingencies=security.outages,
        participation=frames.participation_frame(model, dispatch),
        overloads=overloads.sort_values("overload_mw", ascending=False, ignore_index=True),
        unserved=model.unserved,
        binding=frames.binding_frame(model, dispatch),
        reserve_prices=frames.reserve_price_frame(dispatch),
        assumptions=inputs.findings.assumptions,
        size={"variables": variables, "constraints": constraints},
    )


def result_warnings(net: Net, result: DispatchResult, calibration: Calibration | None) -> Iterator[str]:
    if calibration is not None and calibration.warning:
        yield calibration.warning
    if len(result.overloads):
        worst = listing(
            f"{describe(net, (row.element, row.element_index))} by {mw_text(row.overload_mw)} MW"
            for row in result.overloads.itertuples()
        )
        yield f"The dispatch is not secure. These branches stay overloaded: {worst}"
