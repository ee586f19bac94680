import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from tests.random_cases import MW_PER_KA, cost_or_none, random_case
from tests.replay import replay


def weak_feeder():
    """Plant "far" sits behind two lines of 60 MW, so N-1 lets it export 60. Plant "near" is at the load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], 1, 0, 10, 0, 60 / MW_PER_KA, max_loading_percent=100.0)
    for price in (20, 30):
        offer = {"reserve_up_eur_per_mw": 3.0, "reserve_down_eur_per_mw": 2.0, "reserve_con_eur_per_mw": 1.0}
        unit = pp.create_gen(net, 0, 0, slack=price == 20, min_p_mw=0, max_p_mw=600, **offer)
        pp.create_poly_cost(net, unit, "gen", price)
    pp.create_load(net, 0, 400)
    pp.create_sgens(net, [1, 0], 50.0, name=["far", "near"], min_p_mw=0.0, max_p_mw=120.0)
    samples = np.clip(np.random.default_rng(0).normal(50, 15, (200, 2)), 0, 120)
    return net, pd.DataFrame(samples, columns=["far", "near"])


@pytest.mark.parametrize("method", ["polyset", "joint", "scenario", "worst_case"])
def test_only_the_plant_behind_the_weak_line_is_capped_when_spill_is_dear(method):
    net, samples = weak_feeder()
    result = pp_wdro.run_scdispatch(net, samples, method=method, theta=0.01, curtailment_cost=1e4)
    far, near = net.res_sgen["cap_mw"]
    assert 59.5 <= far <= 60 + 1e-6
    assert np.isnan(near)
    assert result.expected_spill_mw == pytest.approx(np.maximum(samples["far"] - far, 0).mean())
    assert result.cost_breakdown["curtailment"] == pytest.approx(1e4 * result.expected_spill_mw)


def test_without_the_option_the_error_points_to_curtailment():
    with pytest.raises(pp_wdro.InfeasibleDispatch, match=r"Curtailment cures it.*curtailment_cost.*sgen 0 \(far\)"):
        pp_wdro.run_scdispatch(*weak_feeder(), theta=0.01)


@pytest.mark.parametrize(("fixed_mw", "is_curable"), [(0, True), (130, False)])
def test_where_the_intact_grid_fails_curtailment_is_named_only_if_it_cures(fixed_mw, is_curable):
    """Both lines together carry 120 MW, and no cap holds back the fixed plant."""
    net, samples = weak_feeder()
    net.sgen.loc[0, ["p_mw", "max_p_mw"]] = 150.0, 220.0
    pp.create_sgen(net, 1, fixed_mw)
    with pytest.raises(pp_wdro.InfeasibleDispatch) as caught:
        pp_wdro.run_scdispatch(net, samples.assign(far=samples["far"] + 100), theta=0.01)
    assert caught.value.cause == "intact"
    assert ("Curtailment cures it" in str(caught.value)) == is_curable


def test_nothing_is_capped_unless_it_helps():
    net, samples = weak_feeder()
    net.line["max_i_ka"] *= 10
    net.gen["reserve_down_eur_per_mw"] = 0.0
    options = {"method": "scenario", "nminus1_cases": {"line": {"index": [0, 1]}}}
    uncapped = pp_wdro.run_scdispatch(net, samples, **options).cost
    assert pp_wdro.run_scdispatch(net, samples, curtailment_cost=0, **options).cost == pytest.approx(uncapped)
    assert net.res_sgen["cap_mw"].isna().all()


def test_chosen_caps_match_a_grid_search():
    net, samples = weak_feeder()
    options = {"method": "boxset", "theta": 0.01, "curtailment_cost": 25}
    chosen = pp_wdro.run_scdispatch(net, samples, **options).cost
    grid = itertools.product([50, 55, 60], [50, 60, 65, 70, 75, 80, np.inf])
    assert chosen <= min(cost_or_none(net, samples, caps=caps, **options) for caps in grid) * (1 + 3e-4)


def test_the_dispatch_is_exact_for_its_caps_and_validate_applies_them():
    net, samples = weak_feeder()
    net.sgen.loc[0, "p_mw"] = 70.0
    result = pp_wdro.run_scdispatch(net, samples, method="scenario", curtailment_cost=5)
    caps = net.res_sgen["cap_mw"].fillna(np.inf).to_numpy()
    assert net.res_sgen.at[0, "p_mw"] == pytest.approx(caps[0])
    assert pp_wdro.validate(net, samples).violation_probability == 0
    assert replay(net, samples.nlargest(3, "far")) <= 1e-5
    net.sgen["p_mw"] = np.minimum(net.sgen["p_mw"], caps)
    plain = pp_wdro.run_scdispatch(net, np.minimum(samples, caps), method="scenario")
    assert result.cost == pytest.approx(plain.cost + 5 * result.expected_spill_mw)


def test_auto_theta_works_with_caps():
    net, samples = weak_feeder()
    pp_wdro.run_scdispatch(net, samples, method="joint", curtailment_cost=10)
    fresh = np.clip(np.random.default_rng(1).normal(50, 15, (5000, 2)), 0, 120)
    assert 0.005 < pp_wdro.validate(net, fresh).violation_probability < 0.05


def test_caps_need_a_price_and_must_not_be_negative():
    with pytest.raises(pp_wdro.InputError, match="needs curtailment_cost"):
        pp_wdro.run_scdispatch(*weak_feeder(), caps={"far": 60})
    with pytest.raises(pp_wdro.InputError, match="at least 0"):
        pp_wdro.run_scdispatch(*weak_feeder(), caps={"far": -1}, curtailment_cost=0)


@pytest.mark.parametrize(("seed", "method"), [(2, "joint"), (4, "joint"), (5, "polyset")])
def test_allowing_caps_never_raises_the_cost(seed, method):
    net, samples = random_case(seed, count=100, tightness=1.0, costs="free")
    plain, capped = (cost_or_none(net, samples, method=method, theta=0.02, curtailment_cost=c) for c in (None, 20))
    assert capped <= (plain or np.inf) * (1 + 1e-9)
