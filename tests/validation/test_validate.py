"""`validate` against a replay of each sample through `rundcpp`, and through `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_wdro
from tests.grid.nets import (
    KV,
    add_line,
    add_unit,
    assert_same_tables,
    dispatch,
    empty,
    tables,
    triangle,
    untidy,
    untidy_samples,
    windy_triangle,
)
from tests.replay import replay_table, violated

WIND = pd.DataFrame({"wind": [14.0, 26.0]})


def test_violations_equal_brute_force_on_an_untidy_net():
    net = untidy(11)
    dispatch(net, untidy_samples(net, 6, 0))
    fresh, before = untidy_samples(net, 6, 1, spread=0.17), tables(net, results=True)
    report = pp_wdro.validate(net, fresh)
    assert_same_tables(before, tables(net, results=True))
    assert report.violated.tolist() == violated(net, fresh).tolist()
    assert 0 < report.violation_probability < 1
    assert set(report.skipped["status"]) == {"islanding", "only_unit"}
    assert "Not covered: 2 skipped outages" in repr(report)


def test_ratings_alone_equal_brute_force():
    """The reserves cover any total, so only a sample's spread over the plants can break a limit."""
    net = triangle()
    net.line["max_loading_percent"], net.line["max_loading_percent_nminus1"] = 25.0, 30.0
    add_unit(net, "gen", 2, 90.0)
    pp.create_sgens(net, [1, 2], 15.0)
    dispatch(net, pd.DataFrame({0: [15.0, 15.0], 1: [0.0, 30.0]}), nminus1_cases={"line": {"index": [0, 1, 2]}})
    fresh = pd.DataFrame(np.random.default_rng(0).uniform(10, 20, (12, 2)))
    report, table = pp_wdro.validate(net, fresh), replay_table(net, fresh)
    worst = table.groupby("sample")["rating_mw"].max()
    assert set(report.violations["limit"]) == {"rating"}
    assert report.violated.tolist() == (worst > 1e-5).tolist()
    assert 0 < report.violation_probability < 1
    assert report.violations["worst_excess_mw"].max() == approx(worst.max())


def test_counts_interval_and_kinds_of_sample():
    net = windy_triangle()
    dispatch(net, WIND, nminus1_cases={})
    fresh = pd.DataFrame({"wind": [13.0, 14.0, 20.0, 26.0, 28.0]})
    report = pp_wdro.validate(net, fresh)
    assert report.violated.tolist() == [True, False, False, False, True]
    assert report.interval == approx((0.05274, 0.85337), abs=1e-5)
    assert set(report.violations["limit"]) == {"reserve_up", "reserve_down"}
    assert pp_wdro.validate(net, fresh - 20, sample_kind="error").violated.tolist() == report.violated.tolist()


def test_soft_limits_count_at_their_real_ratings():
    net = triangle()
    net.line.loc[2, "max_loading_percent"] = 40.0
    dispatch(net, overload_cost=100.0)
    assert pp_wdro.validate(net).violations["worst_excess_mw"].tolist() == approx([20, 20])


def test_deterministic_dispatch_holds_no_reserve_for_errors():
    net = windy_triangle()
    dispatch(net)
    fresh = pd.DataFrame({"wind": [20.0, 21.0]})
    assert pp_wdro.validate(net, fresh).violated.tolist() == violated(net, fresh).tolist() == [False, True]


def test_reserve_is_judged_as_it_stands_in_the_tables():
    net = windy_triangle()
    dispatch(net, WIND)
    net.res_ext_grid["reserve_con_mw"] -= 1.0
    assert pp_wdro.validate(net, WIND).violations[["limit", "count"]].to_numpy().tolist() == [["reserve_con", 2]]


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        ({"load": pd.DataFrame({0: [100.0]})}, {}, "no column for sgen 0"),
        ({"sgen": WIND, "gen": pd.DataFrame({0: [5.0, 6.0]})}, {}, "gen 0 was dispatched"),
        (WIND * np.nan, {}, "is NaN"),
        (WIND, {"confidence": 95}, "confidence"),
        (WIND, {"ac": "no"}, "ac: expected True or False"),
    ],
)
def test_bad_input(samples, options, cause):
    net = windy_triangle()
    dispatch(net, WIND)
    with pytest.raises(pp_wdro.InputError, match=cause):
        pp_wdro.validate(net, samples, **options)
    assert net.OPF_converged


def test_samples_in_per_unit_warn():
    net = windy_triangle()
    dispatch(net, WIND)
    with pytest.warns(pp_wdro.DispatchWarning, match="per unit"):
        pp_wdro.validate(net, WIND / 60)


def test_ac_case_equals_a_power_flow_set_up_by_hand():
    net = windy_triangle()
    net.load[["p_mw", "q_mvar", "scaling"]] = 200.0, 60.0, 0.5
    net.bus["min_vm_pu"] = 0.999
    by_hand = copy.deepcopy(net)
    samples = {"sgen": WIND, "load": pd.DataFrame({0: [110.0, 95.0]})}
    result, before = dispatch(net, samples), tables(net, results=True)
    case = pp_wdro.validate(net, samples, ac=True).ac.query("outage_element == 'line' and outage_index == 2").squeeze()
    assert_same_tables(before, tables(net, results=True))
    assert case["sample"] == 0
    by_hand.line.loc[2, "in_service"] = False
    by_hand.load[["p_mw", "q_mvar", "scaling"]], by_hand.sgen["p_mw"] = (110.0, 30.0, 1.0), 14.0
    by_hand.gen["p_mw"] = net.res_gen.at[0, "p_mw"] + 16 * result.policy("line", 2).at[("gen", 0), "participation"]
    pp.runpp(by_hand)
    assert case["max_loading_percent"] == approx(by_hand.res_line["loading_percent"].max())
    assert case["min_vm_pu"] == approx(by_hand.res_bus["vm_pu"].min())
    assert case["losses_mw"] == approx(by_hand.res_line["pl_mw"].sum())
    assert case["voltage_violations"] == 1


def test_ac_case_that_does_not_converge_is_reported():
    net = triangle()
    net.line["x_ohm_per_km"] = 45.0
    dispatch(net)
    with pytest.warns(pp_wdro.DispatchWarning, match="1 of 5 AC power flows did not converge"):
        cases = pp_wdro.validate(net, ac=True).ac
    failed = cases[~cases["converged"]].squeeze()
    assert (failed["outage_element"], failed["outage_index"]) == ("line", 2)
    assert "LoadflowNotConverged" in failed["failure"]
    assert np.isnan(failed["max_loading_percent"])


@pytest.mark.parametrize("heir", ["gen", "sgen", "ext_grid"])
def test_ac_loss_of_the_slack_keeps_its_island_alive(heir):
    net = triangle()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0, 150.0
    add_unit(net, heir, 1, 60.0)
    # With a second island, pandapower would drop the first and still converge.
    add_line(net, *(far := pp.create_buses(net, 2, KV)))
    add_unit(net, "ext_grid", far[0], 10.0)
    dispatch(net, nminus1_cases={"ext_grid": {"index": [0]}})
    cases = pp_wdro.validate(net, ac=True).ac
    case = cases[cases["outage_element"] == "ext_grid"].squeeze()
    assert case["converged"]
    assert (case["element"], case["element_index"]) == ("line", 1)
    assert case["max_loading_percent"] == approx(100 / 3, rel=0.02)


def test_ac_on_an_untidy_net_stays_near_dc():
    net = untidy(2)
    dispatch(net, samples := untidy_samples(net, 3, 0))
    cases = pp_wdro.validate(net, samples, ac=True).ac
    worst = cases.loc[cases["dc_loading_percent"].idxmax()]
    assert cases["converged"].all()
    assert worst["max_loading_percent"] == approx(worst["dc_loading_percent"], rel=0.1)


def test_an_overload_that_only_ac_shows_is_counted_and_named():
    net = pp_wdro.networks.rts24()
    pp_wdro.run_scdispatch(net)
    report = pp_wdro.validate(net, ac=True)
    assert not report.violated.any()
    assert report.ac["dc_loading_percent"].iloc[0] == pytest.approx(net.res_line["loading_percent"].max())
    assert ((report.ac["overloads"] > 0) == (report.ac["max_loading_percent"] > 100)).all()
    assert "1 of them overload a branch" in repr(report)


@pytest.mark.filterwarnings("ignore:over 30% of the errors")
@pytest.mark.parametrize("support", [(0, 200), (99, 101), (-np.inf, np.inf)])
def test_errors_are_clipped_to_the_support_of_the_dispatch(support):
    net, outputs = pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(200, seed=0)
    net.sgen[["min_p_mw", "max_p_mw"]] = 98.0, 102.0
    pp_wdro.run_scdispatch(net, outputs - 100, sample_kind="error", support=support, method="joint", theta=0)
    as_errors = pp_wdro.validate(pp.from_json_string(pp.to_json(net)), outputs - 100, sample_kind="error")
    assert as_errors.violated.tolist() == pp_wdro.validate(net, outputs.clip(*support)).violated.tolist()
    assert as_errors.violation_probability <= 0.05


def test_the_ac_check_covers_impedances_and_holds_other_islands_to_normal_ratings():
    net = empty()
    pp.create_buses(net, 4, 110.0)
    for slack, bus in ((0, 1), (2, 3)):
        pp.create_ext_grid(net, slack)
        pp.create_load(net, bus, 30.0, 40.0)
    add_line(net, 0, 1)
    pp.create_impedance(net, 0, 1, 0.0, 0.001, 40.0)
    add_line(net, 2, 3, 40.0, 0.1)
    net.line["max_loading_percent_nminus1"] = 200.0
    dispatch(net, nminus1_cases={"line": {"index": [0]}})
    cases = pp_wdro.validate(net, ac=True).ac
    # Both carry 50 MVA on a rating of 40.
    (after,) = cases[cases["outage_element"] == "line"].itertuples()
    assert (after.overloads, after.max_loading_percent) == (2, pytest.approx(125, abs=0.5))
