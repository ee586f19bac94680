"""The tables that a dispatch writes into the net."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.networks import case9

from tests.grid.nets import add_trafo, add_trafo3w, add_unit, dispatch, triangle, untidy, untidy_samples


def congested_case9():
    net = case9()
    net.line["max_loading_percent"] = 45.0
    return net


def mixed():
    """One of each element that `rundcopp` treats as we do, with a unique optimum."""
    net = triangle()
    net.ext_grid[["min_p_mw", "max_p_mw", "controllable"]] = 0.0, 300.0, True
    middle, low = pp.create_bus(net, 30.0), pp.create_bus(net, 10.0)
    add_trafo(net, 1, middle, 10.0, shift_degree=1.0)
    add_trafo3w(net, (2, middle, low))
    pp.create_impedance(net, 0, 1, 0.0, 0.2, 100.0)
    add_unit(net, "gen", middle, 10.0, square=0.1, high=150.0)
    add_unit(net, "sgen", 2, 20.0, square=0.5)
    add_unit(net, "load", low, -60.0, high=15.0)
    add_unit(net, "storage", 1, -5.0, -10.0, 10.0)
    pp.create_ward(net, 1, 3.0, 0.0, 2.0, 0.0)
    pp.create_shunt(net, 2, 0.0, p_mw=1.0)
    return net


@pytest.mark.parametrize("build", [congested_case9, mixed])
def test_standard_tables_equal_those_of_rundcopp(build):
    reference = copy.deepcopy(net := build())
    pp.rundcopp(reference)
    assert len(dispatch(net, nminus1_cases={}).binding)
    assert net.res_cost == pytest.approx(reference.res_cost, rel=1e-7)
    assert (net.OPF_converged, net.converged) == (True, False)
    for name, expected in reference.items():
        if name.startswith("res_") and isinstance(expected, pd.DataFrame) and len(expected):
            assert set(expected.columns) <= set(net[name].columns)
            compared = expected.filter(regex=r"^p_|^i_|^va_|loading_percent|lam_p")
            pd.testing.assert_frame_equal(net[name][compared.columns], compared, atol=1e-3, obj=name)


def test_results_follow_the_element_tables_and_balance():
    net = untidy(4)
    dispatch(net, untidy_samples(net, 3, 0))
    for name in (
        "bus",
        "line",
        "trafo",
        "trafo3w",
        "impedance",
        "gen",
        "sgen",
        "ext_grid",
        "load",
        "storage",
        "dcline",
    ):
        assert net[f"res_{name}"].index.equals(net[name].index)
    supply = sum(net[f"res_{name}"]["p_mw"].sum() for name in ("gen", "sgen", "ext_grid"))
    demand = sum(net[f"res_{name}"]["p_mw"].sum() for name in ("load", "storage", "ward", "xward", "shunt", "motor"))
    assert supply == pytest.approx(demand + net.res_dcline["pl_mw"].sum())
    assert net.res_bus["lam_p"].isna().equals(net.res_bus["va_degree"].isna())


def test_worst_loading_names_its_outage():
    net = triangle()
    net.line.loc[2, "in_service"] = False
    dispatch(net)
    assert net.res_line["worst_element"].tolist() == ["intact", "intact", None]
    net.line.loc[2, "in_service"] = True
    dispatch(net, nminus1_cases={"line": {"index": [2]}})
    assert net.res_line["worst_loading_percent"].tolist() == pytest.approx([50, 50, 100 / 3])
    assert net.res_line[["worst_element", "worst_index"]].to_numpy().tolist() == [
        ["line", 2],
        ["line", 2],
        ["intact", -1],
    ]


def test_overloaded_outages_are_never_called_secured():
    net = triangle()
    net.line.loc[2, "max_loading_percent"] = 40.0
    result = dispatch(net, overload_cost=100.0)
    assert net.res_contingency["status"].tolist() == ["overloaded", "overloaded", "secured"]
    assert result.overloads["overload_mw"].tolist() == pytest.approx([20])


def test_second_dispatch_leaves_nothing_of_the_first():
    net = triangle()
    add_unit(net, "gen", 1, 20.0, high=60.0)
    dispatch(net, {"load": pd.DataFrame({0: [90.0, 110.0]})})
    assert len(net.res_participation) and len(net.res_uncertainty)
    dispatch(net, nminus1_cases={})
    assert net.res_participation.empty and net.res_uncertainty.empty and net.res_contingency.empty
    assert not np.any(net.res_ext_grid.filter(like="reserve"))
