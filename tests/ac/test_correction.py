"""`ac=True`, against cases worked by hand and against a replay with pandapower alone."""

import re

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.ac import loop
from pp_wdro.plotting.branch_table import branch_table
from tests.ac_replay import ac_replay, at_setpoints
from tests.grid.nets import KV, add_line, add_unit, assert_same_tables, dispatch, empty, tables
from tests.operations.cases import operator_case, random_options

BRANCHES = {"line": {"index": [0, 1]}}


def feeder(load_mw=100.0, mvar=0.0, rating=200.0, x=10.0):
    """Two lines of x/10 + jx ohm from an ext_grid at 10 per MW to a load."""
    net = empty()
    pp.create_buses(net, 2, KV)
    for _ in range(2):
        add_line(net, 0, 1, rating, x)
    add_unit(net, "ext_grid", 0, 10.0, np.nan, np.nan)
    pp.create_load(net, 1, load_mw, mvar)
    return net


def current_squared(p, q, r, x):
    """3 I² in kA², for a load behind r + jx ohm: the smaller root of |z|² y² − (V² − 2 (p r + q x)) y + |s|² = 0."""
    return np.roots([r**2 + x**2, 2 * (p * r + q * x) - KV**2, p**2 + q**2]).min()


def windy_feeder():
    """One line carries 100 MVA, and a unit at 30 per MW stands beside the load."""
    net = feeder(150.0, 40.0, rating=100.0)
    add_unit(net, "sgen", 1, 30.0)
    pp.create_sgen(net, 1, 20.0, name="wind", min_p_mw=0.0, max_p_mw=60.0, controllable=False)
    return net


def test_losses_are_scheduled_and_the_tables_are_those_of_runpp():
    net = feeder(mvar=30.0)
    before, result = tables(net), dispatch(net, nminus1_cases=BRANCHES, ac=True)
    losses, after_outage = 0.5 * current_squared(100, 30, 0.5, 5), current_squared(100, 30, 1, 10)
    assert result.ac["losses_mw"] == pytest.approx(losses) and result.cost == pytest.approx(10 * (100 + losses))
    assert result.ac["added_cost"] == pytest.approx(10 * losses) and result.ac["rounds"] == 1
    assert result.contingencies["slack_mw"].tolist() == pytest.approx([after_outage - losses] * 2)
    assert net.res_line["worst_loading_percent"].tolist() == pytest.approx([KV * after_outage**0.5 / 2] * 2)
    assert "in 1 round" in result.details()
    assert_same_tables(before, tables(net))
    pp.runpp(replayed := at_setpoints(net), numba=False)
    for name in ("res_bus", "res_line", "res_ext_grid"):
        pd.testing.assert_frame_equal(net[name][replayed[name].columns[:2]], replayed[name].iloc[:, :2])


@pytest.mark.parametrize("options", [{}, {"formulation": "full"}])
def test_the_limit_holds_in_ac_and_little_of_it_goes_unused(options):
    net = windy_feeder()
    result = dispatch(net, nminus1_cases=BRANCHES, ac=True, **options)
    imported = 130 - result.units.at[("sgen", 0), "p_mw"]
    assert 99.5 < KV * current_squared(imported, 40, 1, 10) ** 0.5 <= 100
    assert result.ac["dc_cost"] == pytest.approx(100 * 10 + 30 * 30) and result.overloads.empty
    assert result.cost == pytest.approx(10 * (imported + result.ac["losses_mw"]) + 30 * (130 - imported))


def test_errors_act_around_the_ac_flow_and_validate_knows_it(tmp_path):
    net, wind = windy_feeder(), pd.DataFrame({"wind": [15.0, 25.0]})
    net.sgen["max_reserve_mw"] = 0.0
    dispatch(net, wind, nminus1_cases=BRANCHES, ac=True)
    assert 99.5 < net.res_line["worst_loading_percent"].max() <= 100
    assert ac_replay(net)["loading_percent"].max() == pytest.approx(95.3, abs=0.5)
    pp_wdro.write_net(net, tmp_path / "net.json")
    report = pp_wdro.validate(pp_wdro.read_net(tmp_path / "net.json"), pd.DataFrame({"wind": [15.0, 14.0]}))
    assert report.violated.tolist() == [False, True]
    assert report.violations.query("limit == 'rating'")["worst_excess_mw"].tolist() == pytest.approx([0.9] * 2, abs=0.1)


def test_an_automatic_radius_is_chosen_on_the_corrected_problem():
    net, wind = windy_feeder(), pd.DataFrame({"wind": np.random.default_rng(0).normal(20, 3, 100)})
    result = pp_wdro.run_scdispatch(net, wind, nminus1_cases=BRANCHES, ac=True)
    assert result.theta_curve["chosen"].sum() == 1 and result.certified_risk <= 0.05 + 1e-6
    assert ac_replay(net)["of_limit"].max() <= 1


def test_ac_data_make_only_an_ac_dispatch_stale():
    dispatch(net := feeder(mvar=30.0), nminus1_cases={}, ac=True)
    for table, column in [("load", "q_mvar"), ("line", "r_ohm_per_km"), ("res_ac_offsets", "forward_mw")]:
        net[table][column] *= 0.5
        with pytest.raises(pp_wdro.InputError, match=rf"{table}\.{column}"):
            pp_wdro.validate(net)
    assert dispatch(net).ac is None and "res_ac_offsets" not in net
    net.load["q_mvar"] *= 0.5
    assert not pp_wdro.validate(net).violated.any()


def test_a_reactive_overload_is_named_with_its_mvar():
    net = pandapower.networks.case24_ieee_rts()
    cases = {"line": {"index": [0, 4]}}
    with pytest.raises(pp_wdro.InfeasibleDispatch) as caught:
        dispatch(net, nminus1_cases=cases, ac=True)
    with pytest.warns(pp_wdro.DispatchWarning) as warned:
        result = pp_wdro.run_scdispatch(net, nminus1_cases=cases, ac=True, overload_cost=100.0)
    replayed = at_setpoints(net)
    replayed.line.at[4, "in_service"] = False
    pp.runpp(replayed, numba=False)
    mvar, loading = replayed.res_line.loc[8, ["q_from_mvar", "loading_percent"]].abs()
    for text in (str(caught.value), " ".join(str(each.message) for each in warned)):
        named = re.search(r"loss of line 4 \(2-6\), line 8 \(6-10\) carries ([\d.]+) Mvar", text)
        assert float(named[1]) == pytest.approx(mvar, abs=1)
    assert caught.value.shortfalls["q_mvar"].tolist() == pytest.approx([mvar], abs=1)
    assert result.contingencies["status"].tolist() == ["secured", "overloaded"]
    assert pp_wdro.validate(net, ac=True).ac["max_loading_percent"].max() == pytest.approx(loading)
    assert result.overloads["overload_mw"].tolist() == pytest.approx([1.75 * (loading - 100)], abs=0.1)


def test_an_outage_with_no_ac_solution_is_never_secured():
    net = feeder(x=80.0)  # One line can deliver 68 MW, and two 137 MW.
    with pytest.warns(pp_wdro.DispatchWarning, match="does not converge after them: line 0"):
        result = pp_wdro.run_scdispatch(net, ac=True)
    assert result.contingencies["status"].tolist() == ["ac_diverged"] * 2 and result.ac["diverged_outages"] == 2
    assert result.details().startswith("Dispatch secure against 0 of 2 outages; 2 have NO AC solution")
    with pytest.warns(pp_wdro.DispatchWarning, match="no AC solution after the loss of line 0, line 1"):
        pp_wdro.validate(net)


def test_a_study_does_not_call_a_run_dispatched_whose_outages_have_no_ac_solution():
    net = feeder(x=80.0)
    pp.create_sgen(net, 1, 5.0, name="wind", controllable=False)
    pool = pd.DataFrame({"wind": np.linspace(4, 6, 10)})
    runs = pp_wdro.compare(net, pool, methods=["scenario"], draws=1, ac=True)
    assert runs["status"].tolist() == ["ac_diverged"] and runs["cost"].notna().all()


def test_the_branch_that_binds_in_ac_is_shown_at_its_limit():
    dispatch(net := windy_feeder(), nminus1_cases=BRANCHES, ac=True)
    assert branch_table(net)["at_limit"].all()
    dispatch(net := feeder(), nminus1_cases=BRANCHES, ac=True)
    assert not branch_table(net)["at_limit"].any()


def test_no_ac_solution_in_the_intact_grid():
    net = feeder(150.0, x=80.0)
    with pytest.raises(pp_wdro.InputError, match="the net has no AC solution"):
        dispatch(net, ac=True)
    add_unit(net, "sgen", 1, 30.0, p_mw=100.0)
    with pytest.raises(pp_wdro.SolverError, match="no AC solution at the cheapest dispatch"):
        dispatch(net, ac=True)
    assert not net.OPF_converged and net.res_line.empty


def test_units_that_cannot_cover_the_losses():
    net = feeder()
    net.ext_grid["max_p_mw"] = 100.0
    with pytest.raises(pp_wdro.InfeasibleDispatch) as caught:
        dispatch(net, nminus1_cases={}, ac=True)
    assert caught.value.shortfalls["missing_mw"].tolist() == pytest.approx([0.5 * current_squared(100, 0, 0.5, 5)])


def test_a_loop_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(loop, "MOST_ROUNDS", 1)
    with pytest.raises(pp_wdro.SolverError, match=r"did not settle in 1 rounds.*line . .* MW more than planned"):
        dispatch(windy_feeder(), nminus1_cases=BRANCHES, ac=True)


@pytest.mark.parametrize("seed", [3, 5])
def test_any_outages_and_levers_replay_in_pandapower(seed):
    net, samples = operator_case(seed, islands=1 + seed % 4 // 3)
    result = dispatch(net, samples, ac=True, **random_options(seed, net, 4))
    replayed = ac_replay(net)
    assert replayed["converged"].all() and replayed["of_limit"].max() <= 1 and abs(replayed.at[0, "slack_mw"]) < 0.1
    last = replayed.drop_duplicates(["element", "element_index"], keep="last")
    both = result.contingencies.merge(last, on=["element", "element_index"], suffixes=("", "_replayed"))
    assert len(both) > 2 and both["ac_loading_percent"].tolist() == pytest.approx(both["loading_percent"], abs=1e-2)
    assert both["slack_mw"].tolist() == pytest.approx(both["slack_mw_replayed"], abs=1e-2)
    assert pp_wdro.validate(net, samples).violation_probability <= result.certified_risk
