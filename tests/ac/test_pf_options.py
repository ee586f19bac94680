"""Every option of `runpp` is kept, or overridden with a note, or refused by name."""

import inspect
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.auxiliary import _init_runpp_options

import pp_wdro
from pp_wdro.ac.pf_options import KEPT, OVERRIDDEN
from tests.ac.nets import net_with, two_buses
from tests.grid.nets import KV, add_line, add_unit, dispatch, triangle

BOTH_LINES = {"line": {"index": [0, 1]}}
LOST_GRID = {"ext_grid": {"index": [0]}}
OTHER_VALUES = {
    **dict.fromkeys(("distributed_slack", "enforce_p_lims", "run_control", "only_v_results", "init_results"), True),
    **dict.fromkeys(("lightsim2grid", "v_debug", "copy_constraints_to_ppc"), True),
    **dict.fromkeys(("calculate_voltage_angles", "check_connectivity", "use_umfpack", "ac"), False),
    **dict.fromkeys(("init", "init_va_degree"), "results"),
    **dict.fromkeys(("pf_options", "pf_options_nminus1"), {"enforce_q_lims": True}),  # noqa: RUF024
    **dict.fromkeys(("p_lim_default", "q_lim_default", "max_iteration", "tolerance_mva"), 1),
    "algorithm": "fdbx",
    "init_vm_pu": np.full(11, 0.2),
    "recycle": {"bus_pq": True, "trafo": False, "gen": False},
    "permc_spec": "NATURAL",
    "mode": "dc",
}


def test_every_option_in_the_source_of_pandapower_has_its_place():
    pp.runpp(net := triangle(), numba=False, lightsim2grid=False)
    arguments = set(inspect.signature(pp.runpp).parameters) - {"net", "kwargs"}
    keywords = re.findall(r"kwargs\.get\([\"'](\w+)", inspect.getsource(_init_runpp_options))
    standard = re.findall(r"'(\w+)'[,\]]", inspect.getsource(pp.set_user_pf_options).split("standard_parameters")[1])
    assert "delta_q" in keywords and "tdpf_update_r_theta" in standard
    assert {*arguments, *keywords, *standard, *net._options} - {"user_pf_options"} <= {*KEPT, *OVERRIDDEN}


def test_overridden_options_change_nothing_and_each_gets_a_note():
    assert OTHER_VALUES.keys() == OVERRIDDEN.keys()
    net, options = net_with(1), {"nminus1_cases": {"line": {"index": [0]}, **LOST_GRID}, "ac": True}
    usual = dispatch(net, **options)
    pp.set_user_pf_options(net, **OTHER_VALUES, enforce_qlims=True)
    result = dispatch(net, **options)
    pd.testing.assert_frame_equal(result.contingencies, usual.contingencies)
    pd.testing.assert_frame_equal(result.units, usual.units)
    noted = re.findall(r"user_pf_options (\w+): not used", " ".join(result.assumptions))
    assert sorted(noted) == sorted([*OTHER_VALUES, "enforce_qlims"]) == sorted(net.user_pf_options)


@pytest.mark.parametrize("name", KEPT)
def test_a_value_that_cannot_be_used_is_refused(name):
    net = triangle()
    net.user_pf_options[name] = "yes"
    with pytest.raises(pp_wdro.InputError, match=f"user_pf_options.{name}: expected .*, got 'yes'"):
        dispatch(net, ac=True)


@pytest.mark.parametrize("name", ["distributed_slack", "only_v_results"])
def test_the_limit_holds_at_the_written_setpoints(name):
    net = two_buses(50.0, 50.0)
    pp.create_load(net, 1, 80.0)
    add_unit(net, "gen", 1, 40.0, slack_weight=1.0)
    net.user_pf_options[name] = True
    dispatch(net, nminus1_cases=BOTH_LINES, ac=True)
    assert 30 < net.res_gen.at[0, "p_mw"] < 31
    with pytest.warns(pp_wdro.DispatchWarning, match=f"spot check assumes: user_pf_options {name}"):
        spot_check = pp_wdro.validate(net, ac=True).ac

    net.gen["p_mw"] = net.res_gen["p_mw"]
    net.line.at[0, "in_service"] = False
    net.user_pf_options.clear()
    pp.runpp(net, numba=False)
    assert 99.5 < net.res_line.at[1, "loading_percent"] <= 100
    assert spot_check["max_loading_percent"].max() == pytest.approx(net.res_line.at[1, "loading_percent"])


def test_power_beyond_a_limit_is_neither_clipped_nor_called_losses():
    net = two_buses(200.0)
    pp.create_load(net, 1, 70.0)
    pp.create_sgen(net, 1, 25.0, max_p_mw=5.0, controllable=False)
    pp.set_user_pf_options(net, enforce_p_lims=True)
    with pytest.warns(pp_wdro.DispatchWarning, match="enforce_p_lims: not used .* counts in full"):
        result = pp_wdro.run_scdispatch(net, nminus1_cases={}, ac=True)
    assert net.res_sgen.at[0, "p_mw"] == 25
    assert result.ac["losses_mw"] == pytest.approx(45**2 / KV**2, rel=0.02)


def short_of_reactive_power(far_mvar):
    """50 Mvar of load beside the largest gen, which has 10. A smaller gen stands behind line 1, of 30 MVA."""
    net = two_buses(200.0)
    add_line(net, 1, pp.create_bus(net, KV), 30.0)
    pp.create_load(net, 1, 20.0, 50.0)
    add_unit(net, "gen", 1, 20.0, high=200.0, min_q_mvar=-10.0, max_q_mvar=10.0)
    add_unit(net, "gen", 2, 60.0, high=50.0, min_q_mvar=-far_mvar, max_q_mvar=far_mvar)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    return net


def test_a_gen_that_replaces_the_slack_keeps_its_reactive_limits():
    net = short_of_reactive_power(100.0)
    with pytest.raises(pp_wdro.InfeasibleDispatch, match=r"loss of ext_grid 0, line 1 .* carries 4\d.* Mvar"):
        dispatch(net, nminus1_cases=LOST_GRID, ac=True)
    # 40 Mvar arrive at about 0.965 pu, over a line of 30 MVA.
    expected = pytest.approx(100 * 40 / 0.965 / 30, abs=1)
    dispatch(net, nminus1_cases=LOST_GRID)
    assert pp_wdro.validate(net, ac=True).ac["max_loading_percent"].max() == expected


def test_a_capability_curve_limits_that_gen_too():
    net = short_of_reactive_power(100.0)
    curves = net_with(0, "capability curves")
    net["q_capability_characteristic"] = curves.q_capability_characteristic
    net.gen.loc[0, ["max_q_mvar", "reactive_capability_curve", "id_q_capability_characteristic"]] = 500.0, True, 0
    result = dispatch(net, nminus1_cases=LOST_GRID, ac=True, overload_cost=1.0)
    curve_mvar = net.q_capability_characteristic.at[0, "q_max_characteristic"](20.0)
    expected = 100 * (50 - curve_mvar) / 0.975 / 30
    assert result.contingencies.at[0, "ac_loading_percent"] == pytest.approx(expected, abs=2)


def test_an_outage_that_leaves_too_little_reactive_power_is_not_secured():
    result = dispatch(short_of_reactive_power(10.0), nminus1_cases=LOST_GRID, ac=True)
    assert result.contingencies["status"].tolist() == ["ac_diverged"]


@pytest.mark.parametrize(("mvar", "status"), [(15.0, "ac_diverged"), (25.0, "secured")])
def test_an_sgen_that_replaces_the_slack_keeps_its_reactive_limits(mvar, status):
    net = two_buses(200.0)
    pp.create_load(net, 1, 40.0, 20.0)
    add_unit(net, "sgen", 1, 30.0, q_mvar=10.0, min_q_mvar=-mvar, max_q_mvar=mvar)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert dispatch(net, nminus1_cases=LOST_GRID, ac=True).contingencies["status"].tolist() == [status]
