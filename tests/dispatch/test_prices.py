"""Prices against finite differences. At a kink, a price may lie anywhere between the slopes of its two sides."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_wdro
from tests.random_cases import MW_PER_KA, binding_case, random_case

STEP_MW = 0.01
CASES = [(3, {}, {}), (7, {"costs": "quadratic"}, {}), (4, {"storage": True}, {}), (3, {}, {"formulation": "full"})]


def assert_is_slope(price, net, samples, options, change):
    def cost(step):
        changed, shifted = copy.deepcopy(net), dict(options, formulation="decomposed")
        change(changed, shifted, step)
        return pp_wdro.run_scdispatch(changed, samples, **shifted).cost

    below, here, above = (cost(step) for step in (-STEP_MW, 0, STEP_MW))
    assert (here - below) / STEP_MW - 5e-3 <= price <= (above - here) / STEP_MW + 5e-3


@pytest.mark.parametrize(("seed", "shape", "options"), CASES)
def test_bus_and_limit_prices(seed, shape, options):
    options = {"theta": 0.002, **options}
    net, samples, result = binding_case(seed, options, **shape)
    prices = net.res_bus["lam_p"]
    assert np.ptp(prices) > 0.1
    for bus in {prices.idxmin(), prices.idxmax(), 0}:
        assert_is_slope(prices[bus], net, samples, options, lambda n, _, mw, bus=bus: pp.create_load(n, bus, mw))
    for line, price in result.binding.groupby("element_index")["price_eur_per_mw"].sum().items():

        def widen(changed, _, mw, line=line):
            changed.line.loc[line, "max_i_ka"] += mw / MW_PER_KA

        assert_is_slope(-price, net, samples, options, widen)


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
@pytest.mark.parametrize(("product", "side"), [("up", 0), ("down", 1)])
def test_reserve_prices(formulation, product, side):
    net, samples = random_case(5)
    net.line["max_i_ka"] = 100.0
    samples, support = samples[["north"]] * 0 + 30, (np.array([2.0]), np.array([75.0]))
    options = {"method": "worst_case", "support": support, "formulation": formulation}
    price = pp_wdro.run_scdispatch(net, samples, **options).reserve_prices.at[0, f"{product}_eur_per_mw"]

    def widen(_, shifted, mw):
        shifted["support"] = (support[0] - mw * (side == 0), support[1] + mw * side)

    assert price > 1
    assert_is_slope(price, net, samples, options, widen)


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
def test_the_contingency_reserve_price(formulation):
    net, _ = random_case(5)
    net.line["max_i_ka"] = 100.0
    pp.create_poly_cost(net, pp.create_gen(net, 0, 150, controllable=False), "gen", 0)
    options = {"nminus1_cases": {"gen": {"index": [5]}}, "formulation": formulation}
    price = pp_wdro.run_scdispatch(net, **options).reserve_prices.at[0, "con_eur_per_mw"]

    def enlarge_loss(changed, _, mw):
        changed.gen.loc[5, "p_mw"] += mw
        pp.create_load(changed, 0, mw)

    assert price > 1
    assert_is_slope(price, net, None, options, enlarge_loss)


def test_both_formulations_price_the_loss_of_a_consumer_alike():
    net, _ = random_case(0, storage=True, tightness=1.4)
    net.poly_cost.loc[net.poly_cost["et"] == "storage", "cp1_eur_per_mw"] = -200.0
    fast, full = (pp_wdro.run_scdispatch(net, formulation=name) for name in ("decomposed", "full"))
    assert "go down by 30.0 MW" in fast.details()
    columns = ["con_eur_per_mw", "con_down_eur_per_mw"]
    assert fast.reserve_prices.at[0, "con_down_eur_per_mw"] > 1
    np.testing.assert_allclose(full.reserve_prices[columns], fast.reserve_prices[columns], atol=1e-4)


def test_the_costs_that_break_ties_do_not_show_in_prices():
    net, _ = random_case(2, costs="free")
    net.line["max_i_ka"], net.gen["max_p_mw"], net.gen["max_reserve_mw"] = 100.0, 1000.0, 1000.0
    pp_wdro.run_scdispatch(net)
    np.testing.assert_allclose(net.res_bus["lam_p"], net.poly_cost["cp1_eur_per_mw"].min(), rtol=1e-10)
