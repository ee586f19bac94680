from dataclasses import replace

import numpy as np
import pytest

from pp_wdro.clock import Clock
from pp_wdro.dispatch.decomposed import DecomposedSolver
from pp_wdro.dispatch.full import solve_full
from pp_wdro.dispatch.problem import Outcomes
from pp_wdro.inputs import read_inputs
from pp_wdro.network.factors import FactorCache
from pp_wdro.options import Options
from tests.random_cases import random_case


@pytest.mark.parametrize("seed", range(3))
def test_a_state_can_lose_two_units(seed):
    inputs = read_inputs(*random_case(seed), Options(overload_cost=50.0), Clock(), FactorCache())
    (single,), observed = inputs.model.problems, inputs.uncertainty
    outcomes = Outcomes(inputs.recipe.build(observed.samples, observed.support, 0.0), observed.forecast)
    before = DecomposedSolver(single, "highs", Clock()).solve(outcomes)
    largest, second = np.argsort(-before.p)[:2]
    lost = np.column_stack([single.states.lost, np.where(single.states.lost == largest, second, -1)])
    double = replace(single, states=replace(single.states, lost=lost))
    fast, full = (
        DecomposedSolver(double, "highs", Clock()).solve(outcomes),
        solve_full(double, outcomes, "highs", Clock()),
    )
    assert sum(fast.costs.values()) == pytest.approx(sum(full.costs.values()), rel=1e-6)
    assert sum(fast.costs.values()) > sum(before.costs.values()) + 1
