"""Several steps in one master, and rows that join them."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from pp_wdro.dispatch.branching import solve_steps
from pp_wdro.dispatch.loop import Step
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options
from pp_wdro.problem.exposure import Outcomes
from pp_wdro.runtime.clock import Clock
from pp_wdro.solving.inputs import read_inputs
from tests.grid.nets import KV, add_unit, empty
from tests.random_cases import binding_case


def step_of(net, samples=None, hours=1.0, **options):
    inputs = read_inputs(net, samples, Options(**options), Clock(), FactorCache())
    uncertainty = inputs.uncertainty
    chosen = inputs.recipe.build(uncertainty.samples, uncertainty.support, 0.0)
    (problem,) = inputs.model.problems
    return Step(replace(problem, hours=hours), Outcomes(chosen, uncertainty.forecast))


def cost_of(zone):
    return sum(zone.costs.values())


def test_steps_that_nothing_joins_get_the_costs_and_prices_that_they_have_alone():
    options = {"method": "scenario"}
    cases = [binding_case(seed, options, count=10, costs=costs) for seed, costs in ((1, "linear"), (2, "piecewise"))]
    steps = [step_of(net, samples, hours, **options) for (net, samples, _), hours in zip(cases, (0.25, 3), strict=True)]
    for zone, (net, _, alone) in zip(solve_steps(steps, "highs", Clock()), cases, strict=True):
        assert cost_of(zone) == pytest.approx(alone.cost, rel=1e-7)
        np.testing.assert_allclose(zone.node_prices(), net.res_bus["lam_p"], atol=1e-4)


def test_a_join_holds_across_steps():
    """Loads of 40 and 100 MW. The cheap unit can rise by 30 MW, so the dear one gives the last 30."""
    net = empty()
    pp.create_bus(net, KV)
    add_unit(net, "gen", 0, 10.0, slack=True)
    add_unit(net, "gen", 0, 50.0)
    pp.create_load(net, 0, 40.0)
    first = step_of(net, nminus1_cases={})
    second = replace(first, problem=replace(first.problem, fixed_injection=np.array([-100.0])))

    def ramp(program, blocks):
        program.add_rows([(blocks[1].p[:1], 1.0), (blocks[0].p[:1], -1.0)], np.array([30.0]))
        return {}

    zones = solve_steps([first, second], "highs", Clock(), joins=[ramp])
    np.testing.assert_allclose([zone.p for zone in zones], [[40, 0], [70, 30]], atol=1e-7)
    # One more MW in the first step would let the cheap unit replace one of the dear unit's in the second.
    np.testing.assert_allclose([zone.node_prices()[0] for zone in zones], [10 - 40, 50])


def test_a_warm_start_is_not_changed_by_the_solves_that_use_it():
    net, samples, _ = binding_case(1, {"method": "scenario"}, count=10)
    step = step_of(net, samples, method="scenario")
    (first,) = solve_steps([step], "highs", Clock())
    tighter = replace(step.problem, ratings=0.97 * step.problem.ratings)
    answers = [solve_steps([Step(tighter, step.outcomes, first.warm_start)], "highs", Clock())[0] for _ in range(2)]
    assert len(first.warm_start.cuts) > 0
    assert cost_of(answers[0]) + answers[0].penalty > cost_of(first)
    np.testing.assert_array_equal(answers[0].policies.alpha, answers[1].policies.alpha)
    np.testing.assert_array_equal(answers[0].p, answers[1].p)
