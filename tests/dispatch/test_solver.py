"""The decomposed solver against the paper's full program, and against power flows."""

import sys

import numpy as np
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.dispatch.loop import Loop
from tests.random_cases import binding_case, cost_or_none, random_case
from tests.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")

VARIANTS = [
    ({}, {"method": "polyset"}),
    ({}, {"method": "boxset", "norm": 1}),
    ({"count": 10}, {"method": "scenario"}),
    ({}, {"method": "worst_case", "overload_cost": 40}),
    ({"count": 8}, {"method": "joint", "epsilon": 0.2}),
    ({"count": 8}, {"method": "joint", "epsilon": 0.2, "norm": np.inf, "curtailment_cost": 5}),
    ({"costs": "quadratic"}, {"partitions": [["north", "east", "west"]]}),
    ({"costs": "piecewise"}, {"norm": np.inf}),
    ({"costs": "free"}, {}),
    ({"storage": True}, {}),
    ({"tightness": 0.5}, {"overload_cost": 15}),
]


@pytest.mark.parametrize("variant", range(len(VARIANTS)))
def test_decomposed_equals_full(variant):
    shape, options = VARIANTS[variant]
    options = {"theta": 0.002, **options}
    net, samples, fast = binding_case(variant, options, **shape)
    assert fast.cost == pytest.approx(
        pp_wdro.run_scdispatch(net, samples, formulation="full", **options).cost, rel=1e-7
    )


def test_both_formulations_find_the_same_cases_infeasible():
    net, samples = random_case(0, tightness=0.2)
    assert cost_or_none(net, samples, theta=0.002) is None
    assert cost_or_none(net, samples, theta=0.002, formulation="full") is None


def worst_points(net, result):
    """For every line in every state, both ends of the set along its flow; and both ends of the total."""
    factors, directions = pp_wdro.contingency_ptdf(net), [np.ones((1, len(net.sgen)))]
    for outage in [(), *factors.cases]:
        ptdf, alpha = factors.ptdf(*outage), result.policy(*outage)["participation"]
        response = ptdf[[net[name].bus[index] for name, index in alpha.index]].to_numpy() @ alpha.to_numpy()
        directions.append(ptdf[net.sgen.bus].to_numpy() - response[:, None])
    directions = np.vstack(directions)
    points = result.uncertainty_set.argmax(np.vstack([directions, -directions]))
    return pd.DataFrame(points, columns=net.sgen.name).round(9).drop_duplicates()


@pytest.mark.parametrize(("seed", "method"), [(3, "polyset"), (4, "boxset"), (7, "scenario")])
def test_policies_hold_in_power_flows_at_the_worst_points(seed, method):
    net, _, result = binding_case(seed, {"method": method, "theta": 0.002, "kappa": 0}, count=12)
    points = worst_points(net, result)
    assert replay(net, points) <= 1e-5
    assert net.res_line["worst_loading_percent"].max() == pytest.approx(100)
    assert replay(net, (30 + 1.05 * (points - 30)).iloc[:2]) > 1e-2


# The optima of the full dual program.
@pytest.mark.parametrize(
    ("outages", "cost"), [({}, 20577.508), ({"line": {"index": range(34)}}, 22941.104), (None, 30733.957)]
)
def test_deterministic_optima_of_the_24_bus_case(outages, cost):
    assert pp_wdro.run_scdispatch(pp_wdro.networks.rts24(), nminus1_cases=outages).cost == pytest.approx(cost, abs=1e-3)


def test_quadratic_costs_meet_at_one_marginal_price():
    net, _ = random_case(1, costs="quadratic", tightness=1.4)
    net.line["max_i_ka"], net.gen["min_p_mw"], net.gen["max_p_mw"] = 100.0, -1e3, np.nan
    pp_wdro.run_scdispatch(net, nminus1_cases={})
    marginal = net.poly_cost["cp1_eur_per_mw"] + 2 * net.poly_cost["cp2_eur_per_mw2"] * net.res_gen["p_mw"]
    np.testing.assert_allclose(marginal, net.res_bus["lam_p"].iloc[0], rtol=1e-5)


def test_free_reserves_are_the_least_that_the_policies_use():
    net, samples = random_case(2, costs="free", tightness=1.4)
    result = pp_wdro.run_scdispatch(net, samples, method="scenario")
    policies = [result.policy(*key) for key in [(), *pp_wdro.contingency_ptdf(net).cases]]
    share = np.max([policy["participation"] for policy in policies], axis=0)
    np.testing.assert_allclose(net.res_gen["reserve_up_mw"], share * (90 - samples.sum(axis=1).min()), atol=1e-7)
    redispatch = np.max([policy["redispatch_mw"] for policy in policies], axis=0)
    np.testing.assert_allclose(net.res_gen["reserve_con_mw"], redispatch, atol=1e-7)


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
def test_gurobi_agrees_with_highs(formulation):
    pytest.importorskip("gurobipy")
    options = {"theta": 0.002, "method": "boxset", "nminus1_cases": {"line": {"index": [0, 1]}, "gen": {"index": [1]}}}
    net, samples, expected = binding_case(3, options)
    result = pp_wdro.run_scdispatch(net, samples, solver="gurobi", formulation=formulation, **options)
    assert result.cost == pytest.approx(expected.cost, rel=1e-7)


def test_gurobi_solves_the_24_bus_case_and_names_a_licence_that_is_too_small():
    gurobipy = pytest.importorskip("gurobipy")
    net, samples = pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(50, seed=0)
    expected = pp_wdro.run_scdispatch(net, samples, theta=0.001).cost
    assert pp_wdro.run_scdispatch(net, samples, theta=0.001, solver="gurobi").cost == pytest.approx(expected, rel=1e-7)
    probe = gurobipy.Model()
    probe.addVars(3000)
    try:
        probe.optimize()
    except gurobipy.GurobiError:
        with pytest.raises(pp_wdro.SolverError, match="licence is too small"):
            pp_wdro.run_scdispatch(net, samples, theta=0.001, solver="gurobi", formulation="full")


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
def test_a_missing_gurobi_is_named(monkeypatch, formulation):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(pp_wdro.SolverError, match="pip install gurobipy"):
        pp_wdro.run_scdispatch(pp_wdro.networks.rts24(), nminus1_cases={}, solver="gurobi", formulation=formulation)


def test_an_inexact_solver_is_never_called_secure():
    net, samples = pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(20, seed=1)
    with pytest.raises(pp_wdro.SolverError, match="failed the final check"):
        pp_wdro.run_scdispatch(
            net, samples, theta=0.01, formulation="full", solver="scs", nminus1_cases={"gen": {"index": [8]}}
        )
    assert not net.OPF_converged


@pytest.mark.parametrize(
    ("field", "condition"), [("p", "the balance of power"), ("alpha", "the balance after"), ("delta", "a unit's")]
)
def test_the_last_check_takes_no_solver_at_its_word(field, condition, monkeypatch):
    def spoilt(*arguments):
        dispatch = honest(*arguments)
        policies = dispatch.policies
        if field == "delta":  # It still balances, but one unit has not the reserve.
            policies.delta[1, :2] += [500, -500]
        else:
            (dispatch.p if field == "p" else policies.alpha[0])[0] -= 0.001
        return dispatch

    honest = Loop._dispatch
    monkeypatch.setattr(Loop, "_dispatch", spoilt)
    net, samples = pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(20, seed=1)
    with pytest.raises(pp_wdro.SolverError, match=f"misses {condition}"):
        pp_wdro.run_scdispatch(net, samples, theta=0.01, nminus1_cases={"gen": {"index": [8]}})
