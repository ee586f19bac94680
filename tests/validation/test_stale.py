"""`validate` refuses a dispatch that no longer belongs to its net, and no other."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.networks import case2869pegase

import pp_wdro
from pp_wdro.files.nets import write_net
from pp_wdro.results.fingerprint import differences, fingerprint
from tests.grid.nets import dispatch, triangle, untidy, untidy_samples, windy_triangle

WIND = pd.DataFrame({"wind": [14.0, 26.0]})


@pytest.fixture(scope="module")
def small():
    net = windy_triangle()
    pp.create_loads(net, [0, 1], [5.0, 7.0])
    dispatch(net, WIND)
    return net


@pytest.fixture(scope="module")
def mixed():
    net = untidy(11)
    dispatch(net, untidy_samples(net, 6, 0))
    return net


def put(table, column, value):
    def edit(net):
        net[table][column] = value

    return edit


def fail_again(net):
    with pytest.raises(pp_wdro.InputError):
        dispatch(net, WIND, epsilon=2)


def drop_a_policy(net):
    net.res_participation = net.res_participation.iloc[:0]


def drop_an_outage(net):
    net.res_contingency = net.res_contingency.iloc[1:]


STALE = {
    "runpp": pp.runpp,
    "rundcpp": pp.rundcpp,
    "rundcopp": pp.rundcopp,
    "reset_results": pp.reset_results,
    "clear_result_tables": pp.toolbox.clear_result_tables,
    "failed dispatch": fail_again,
    "a kW of load": put("load", "p_mw", [100.001, 5.0, 7.0]),
    "swapped loads": put("load", "p_mw", [100.0, 7.0, 5.0]),
    "swapped buses": put("load", "bus", [2, 1, 0]),
    "forecast": put("sgen", "p_mw", 21.0),
    "rating": put("line", "max_loading_percent", 90.0),
    "new emergency rating": put("line", "max_loading_percent_nminus1", 90.0),
    "no rating": put("line", "max_i_ka", np.nan),
    "line out": put("line", "in_service", [True, True, False]),
    "unit fixed": put("gen", "controllable", False),
    "unit limit": put("gen", "max_p_mw", 50.0),
    "setpoint": put("res_gen", "p_mw", 1.0),
    "cap": put("res_uncertainty", "cap_mw", 25.0),
    "lost reserves": lambda net: net.res_gen.pop("reserve_up_mw"),
    "open switch": lambda net: pp.create_switch(net, 0, 0, "l", closed=False),
    "new load": lambda net: pp.create_load(net, 1, 1.0),
    "dropped line": lambda net: pp.toolbox.drop_lines(net, [0]),
    "dropped gen": lambda net: pp.toolbox.drop_elements(net, "gen", [0]),
    "reindexed lines": lambda net: pp.toolbox.reindex_elements(net, "line", [2, 1, 0]),
    "reindexed gen": lambda net: pp.toolbox.reindex_elements(net, "gen", [4]),
    "dropped policy": drop_a_policy,
    "dropped outage": drop_an_outage,
}


def shuffle(net):
    for name in ("bus", "line", "load", "res_contingency", "res_participation"):
        net[name] = net[name].iloc[::-1]


SOUND = {
    "rows reordered": shuffle,
    "renamed": put("line", "name", "new"),
    "own column": put("load", "owner", 3.0),
    "setpoints copied": lambda net: put("gen", "p_mw", net.res_gen["p_mw"])(net),
    "default spelt out": put("load", "controllable", False),
    "voltage": put("ext_grid", "vm_pu", 1.02),
    "prices": put("poly_cost", "cp1_eur_per_mw", 1.0),
    "factors": pp_wdro.contingency_ptdf,
    "power flow on a copy": lambda net: pp.runpp(copy.deepcopy(net)),
}


@pytest.mark.parametrize("name", STALE)
def test_stale_dispatch_is_refused(small, name):
    STALE[name](net := copy.deepcopy(small))
    with pytest.raises(pp_wdro.InputError, match="run_scdispatch"):
        pp_wdro.validate(net, WIND)


@pytest.mark.parametrize("name", SOUND)
def test_sound_dispatch_is_accepted(small, name):
    SOUND[name](net := copy.deepcopy(small))
    assert not pp_wdro.validate(net, WIND).violated.any()


def test_net_without_a_dispatch():
    with pytest.raises(pp_wdro.InputError, match="holds no dispatch"):
        pp_wdro.validate(triangle())


def test_every_column_that_moves_a_flow_has_a_checksum(mixed):
    def flows(net):
        pp.rundcpp(net)
        return np.nan_to_num(np.concatenate([net.res_line["p_from_mw"], net.res_trafo["p_hv_mw"]]))

    net = copy.deepcopy(mixed)
    base, checksums, unguarded = flows(net), mixed.res_scdispatch_checksums, []
    guarded = set(zip(checksums["table"], checksums["column"], strict=True))
    for name in (
        "line",
        "trafo",
        "trafo3w",
        "impedance",
        "switch",
        "shunt",
        "ward",
        "xward",
        "motor",
        "dcline",
        "load",
    ):
        table = net[name]
        others = [column for column in table.select_dtypes(["float", "bool"]) if (name, column) not in guarded]
        changed = {c: ~table[c] if table[c].dtype == bool else table[c].fillna(0.5) * 0.9 + 0.01 for c in others}
        net[name] = table.assign(**changed)
        if np.abs(flows(net) - base).max() > 1e-9:
            unguarded.append(name)
        net[name] = table
    assert unguarded == []


def via_json(net, folder):
    return pp.from_json_string(pp.to_json(net), convert=True)


def via_pickle(net, folder):
    pp.to_pickle(pickle.loads(pickle.dumps(net)), str(folder / "net.p"))
    return pp.from_pickle(str(folder / "net.p"))


def via_pandapower_excel(net, folder):
    pp.to_excel(net, str(folder / "net.xlsx"))
    return pp.from_excel(str(folder / "net.xlsx"))


def via_our_excel(net, folder):
    write_net(net, folder / "net.xlsx")
    return pp_wdro.read_net(folder / "net.xlsx")


@pytest.mark.parametrize("trip", [via_json, via_pickle, via_pandapower_excel, via_our_excel])
def test_untidy_dispatch_survives_a_file(mixed, trip, tmp_path):
    fresh = untidy_samples(mixed, 200, 1, spread=0.17)
    expected, report = pp_wdro.validate(mixed, fresh), pp_wdro.validate(trip(mixed, tmp_path), fresh)
    assert report.violated.tolist() == expected.violated.tolist()
    assert sorted(report.violations["worst_excess_mw"]) == pytest.approx(sorted(expected.violations["worst_excess_mw"]))


@pytest.mark.parametrize("trip", [via_json, via_pandapower_excel])
def test_empty_tables_survive_a_file(trip, tmp_path):
    dispatch(net := triangle(), nminus1_cases={})
    assert pp_wdro.validate(trip(net, tmp_path)).violated.tolist() == [False]


def test_json_loses_an_infinity_which_matters_only_where_a_gap_has_a_default():
    net = windy_triangle()
    net.gen["max_p_mw"], net.ext_grid["min_p_mw"] = np.inf, -np.inf
    dispatch(net)
    assert not pp_wdro.validate(via_json(net, None)).violated.any()
    net.gen["min_p_mw"], net.line["max_loading_percent"] = -np.inf, [np.inf, 100.0, 100.0]
    dispatch(net)
    with pytest.raises(pp_wdro.InputError, match=r"line.max_loading_percent, gen.min_p_mw changed"):
        pp_wdro.validate(via_json(net, None))


def test_checksums_of_a_large_net_ignore_rounding_and_notice_small_edits():
    net, random = case2869pegase(), np.random.default_rng(0)
    net.load["p_mw"] *= random.uniform(0.9, 1.1, len(net.load))
    net.load.index += 10**9
    net["res_contingency"], net["res_uncertainty"] = pd.DataFrame(), pd.DataFrame(columns=["element", "element_index"])
    net["checksums"] = fingerprint(net, net, 1, ac=False)
    net = via_json(net, None)
    assert differences(net["checksums"], fingerprint(net, net, 1, ac=False)) == []
    loads = net.load
    for pair in random.choice(loads.index, (10, 2), replace=False):
        net.load = loads.copy()
        net.load.loc[pair, ["p_mw", "bus"]] = loads.loc[pair[::-1], ["p_mw", "bus"]].set_axis(pair)
        assert differences(net["checksums"], fingerprint(net, net, 1, ac=False)) == ["load.bus", "load.p_mw"]
    net.load = loads
    net.load.loc[loads["p_mw"].idxmax(), "p_mw"] += 1e-5
    assert differences(net["checksums"], fingerprint(net, net, 1, ac=False)) == ["load.p_mw"]
