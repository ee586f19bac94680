import math

import numpy as np
import pandapower as pp
import pytest

import pp_wdro
from benchmarks.joint import uncongested_gap
from pp_wdro.networks import rts24, rts24_samples
from tests.random_cases import binding_case, cost_or_none, random_case


@pytest.mark.parametrize("seed", range(12))
def test_joint_is_feasible_and_no_dearer_whenever_polyset_is(seed):
    options = {"theta": [0, 0.002, 0.05, 0.5][seed % 4], "norm": [1, 2, math.inf][seed % 3]}
    options["curtailment_cost"] = 10 if seed > 8 else None
    shape = {"costs": ["linear", "quadratic"][seed % 2], "storage": seed % 5 == 0, "tightness": 0.9}
    net, samples, polyset = binding_case(seed, options, **shape)
    joint = pp_wdro.run_scdispatch(net, samples, method="joint", **options)
    assert joint.cost <= polyset.cost * (1 + 1e-9)
    assert joint.certified_risk <= 0.05


@pytest.mark.parametrize(("seed", "norm"), [(0, 1), (1, 2), (2, math.inf)])
def test_joint_is_within_a_percent_of_the_enumerated_optimum(seed, norm):
    assert -1e-6 <= uncongested_gap(seed, 100, 0.005, norm) <= 0.01


def test_joint_spends_the_whole_risk_and_halves_the_cost_of_uncertainty():
    net, samples = rts24(), rts24_samples(400, seed=0)
    base = pp_wdro.run_scdispatch(net).cost
    polyset, joint = (pp_wdro.run_scdispatch(net, samples, method=m, theta=0.005) for m in ("polyset", "joint"))
    assert joint.cost - base <= 0.5 * (polyset.cost - base)
    assert polyset.certified_risk < 0.01 < 0.049 < joint.certified_risk <= 0.05


def test_joint_is_feasible_where_polyset_is_not():
    net, samples = rts24(), rts24_samples(50, seed=0)
    assert cost_or_none(net, samples, theta=0.1) is None
    assert pp_wdro.run_scdispatch(net, samples, theta=0.1, method="joint").certified_risk <= 0.05


def test_each_island_gets_its_share_of_the_risk():
    net, samples = random_case(3, tightness=1.2, count=100)
    bus = pp.create_bus(net, 110)
    pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=200, reserve_up_eur_per_mw=5.0, reserve_down_eur_per_mw=5.0)
    pp.create_load(net, bus, 100)
    pp.create_sgen(net, bus, 30, name="far", max_p_mw=60)
    samples["far"] = np.random.default_rng(0).uniform(10, 50, 100)
    result = pp_wdro.run_scdispatch(net, samples, method="joint", theta=0.01, epsilon=0.1)
    assert 0.09 < result.certified_risk <= 0.1
    assert 15 < net.res_ext_grid.at[0, "reserve_up_mw"] < 21
