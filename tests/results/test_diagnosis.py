"""Every remedy that an infeasible dispatch names must work."""

import pickle
import re

import numpy as np
import pandapower as pp
import pytest

import pp_wdro
from pp_wdro.networks import rts24, rts24_samples
from tests.random_cases import MW_PER_KA, cost_or_none, random_case


def failure(net, samples=None, **options):
    with pytest.raises(pp_wdro.InfeasibleDispatch) as caught:
        pp_wdro.run_scdispatch(net, samples, **options)
    return caught.value


def test_the_24_bus_worst_case_lacks_16_7_mw_on_line_16_17():
    net, samples, options = rts24(), rts24_samples(50, seed=0), {"method": "worst_case", "support": (80, 120)}
    error = failure(net, samples, **options)
    assert isinstance(error, pp.OPFNotConverged)
    assert error.cause == "uncertainty"
    assert "16.7 MW more on line 26 (16-17) is enough" in str(error)
    assert "Leave the loss of line 24 (15-21) out" in str(error)
    assert error.shortfalls.round(6).values.tolist() == [["line", 24, "rating", "line", 26, 16.7]]
    for rating, feasible in ((516.69, False), (516.71, True)):
        net.line.loc[26, "max_i_ka"] = rating / (np.sqrt(3) * 230)
        assert (cost_or_none(net, samples, **options) is not None) == feasible


def test_the_named_radius_is_feasible():
    net, samples = rts24(), rts24_samples(50, seed=0)
    theta = float(re.search(r"theta=([\d.]+) is feasible", str(failure(net, samples, theta=0.1)))[1])
    assert cost_or_none(net, samples, theta=theta) is not None
    assert cost_or_none(net, samples, theta=1.3 * theta) is None


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 8])
def test_the_named_ratings_and_outages_cure_it(seed):
    net, samples = random_case(seed, tightness=0.3)
    error = failure(net, samples, method="scenario")
    assert error.shortfalls["missing_mw"].is_monotonic_decreasing
    if named := re.search("Leave the loss of (.*) out of", str(error)):
        dropped = re.findall(r"(line|gen) (\d+)", named[1])
        kept = {t: {"index": [i for i in net[t].index if (t, str(i)) not in dropped]} for t in ("line", "gen")}
        assert cost_or_none(net, samples, method="scenario", nminus1_cases=kept) is not None
    for line, mw in error.shortfalls.groupby("element_index")["missing_mw"].max().items():
        net.line.loc[line, "max_i_ka"] += (mw + 1e-4) / MW_PER_KA
    assert cost_or_none(net, samples, method="scenario") is not None


def test_too_much_load_blames_the_intact_grid_and_says_so_first():
    net = rts24()
    net.line["max_i_ka"] *= 100
    net.load["scaling"] = 1.5
    error = failure(net, rts24_samples(50, seed=0))
    assert error.cause == "intact"
    assert error.shortfalls.query("limit == 'supply'")["missing_mw"].tolist() == [pytest.approx(4350 - 600 - 3375)]
    assert "cannot supply the demand, by 375.0 MW" in str(error).splitlines()[1]


def test_too_little_load_names_the_surplus():
    net = rts24()
    net.line["max_i_ka"] *= 100
    net.load["scaling"] = 0.5
    error = failure(net)
    surplus = error.shortfalls.query("limit == 'surplus'")["missing_mw"]
    assert surplus.tolist() == [pytest.approx(net.gen["min_p_mw"].sum() + 600 - 1450)]


def test_missing_contingency_reserve_blames_n_1_and_names_the_unit():
    net = rts24()
    net.gen["max_reserve_mw"] = np.minimum(net.gen["max_reserve_mw"], 30)
    error = failure(net, rts24_samples(50, seed=0), theta=0.001)
    assert error.cause == "n-1"
    rows = error.shortfalls.query("limit == 'reserve_con' and outage_index == 9")
    assert rows["missing_mw"].tolist() == [pytest.approx(300 - 9 * 30)]


def test_the_error_survives_pickling():
    error = failure(rts24(), rts24_samples(50, seed=0), method="worst_case", support=(80, 120))
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.cause, len(copy.shortfalls)) == (str(error), "uncertainty", 1)


def test_soft_limits_warn_and_never_call_an_overload_secured():
    net = rts24()
    with pytest.warns(pp_wdro.DispatchWarning, match=r"not secure.*line 26 \(16-17\) by 16.7 MW"):
        result = pp_wdro.run_scdispatch(
            net, rts24_samples(50), method="worst_case", support=(80, 120), overload_cost=1e5
        )
    overloaded = net.res_contingency.query("worst_loading_percent > 100.0001")
    assert overloaded[["element_index", "status"]].values.tolist() == [[24, "overloaded"]]
    assert result.cost_breakdown["overload"] == pytest.approx(16.7e5)
    assert "NOT secure" in repr(result)


def test_the_radius_named_after_an_auto_search_is_feasible_on_all_samples():
    net, samples = rts24(), rts24_samples(100, seed=18)
    net.line.loc[26, "max_i_ka"] = 1.1587710490214764
    theta = float(re.search(r"more than theta=([\d.e-]+)\. At", str(failure(net, samples)))[1])
    assert cost_or_none(net, samples, theta=theta) is not None


def test_shortfalls_under_auto_theta_are_those_of_the_radius_that_would_pass():
    net, samples = random_case(2, count=100, tightness=0.9)
    error = failure(net, samples)
    assert "A new call searches again" in str(error)
    for line, mw in error.shortfalls.groupby("element_index")["missing_mw"].max().items():
        net.line.loc[line, "max_i_ka"] += (mw + 1e-3) / MW_PER_KA
    assert cost_or_none(net, samples) is not None


def test_given_caps_are_named_when_they_are_the_trouble():
    error = failure(rts24(), rts24_samples(50, seed=0), theta=0.01, caps=50, curtailment_cost=0)
    assert "Without the given caps, the dispatch is feasible" in str(error)


def test_the_held_out_risk_of_an_overloaded_dispatch_says_what_it_leaves_out():
    net = rts24()
    net.line.loc[26, "max_i_ka"] *= 0.3
    with pytest.warns(pp_wdro.DispatchWarning, match="not secure"):
        result = pp_wdro.run_scdispatch(net, rts24_samples(200, seed=0), overload_cost=1000)
    assert "only what goes beyond the overloads" in result.details()
    assert result.certified_risk == 1


def test_a_large_last_resort_is_named_but_not_tried(monkeypatch):
    monkeypatch.setattr("pp_wdro.diagnosis.last_resort._LARGEST_TRIAL", 0)
    monkeypatch.setattr("pp_wdro.diagnosis.last_resort.trial", lambda *_, **__: pytest.fail("it was tried"))
    net = pp_wdro.networks.rts24()
    net.line["max_loading_percent"] = 30.0
    with pytest.raises(pp_wdro.InfeasibleDispatch, match=r"pass shedding_cost=10000 and .* so it was not tried"):
        pp_wdro.run_scdispatch(net, nminus1_cases={})
