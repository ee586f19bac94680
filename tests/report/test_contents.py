"""What a page holds, against the result and against `rundcpp`."""

import dataclasses
import pickle
import subprocess
import sys

import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.networks import rts24, rts24_samples
from pp_wdro.report import day as day_module
from pp_wdro.report import writing
from tests.ac.nets import two_buses
from tests.operations.cases import operator_case
from tests.operations.draws import draw
from tests.planning.small import add_store, errors, loads, one_bus, plan_loads, ramps, two_towns
from tests.report.pages import HOSTILE, NO_OUTAGE, Written, assert_flows_are_those_of_rundcpp

pytestmark = pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")


@pytest.fixture
def written(tmp_path):
    return lambda subject: Written(subject, tmp_path / "page.html")


def failure(call, *arguments, **options):
    with pytest.raises(pp_wdro.InfeasibleDispatch) as caught:
        call(*arguments, **options)
    return caught.value


@pytest.mark.parametrize("seed", range(6))
def test_flows_on_random_nets_are_those_of_rundcpp(seed, written):
    case = draw(seed)
    options = case.options | {"overload_cost": 200.0, "shedding_cost": 500.0, "formulation": "decomposed"}
    result = pp_wdro.run_scdispatch(case.net, case.samples, **options)
    stages = 2 if options.get("curative") else 1
    covered = len(result.contingencies) - len(result.skipped)
    assert assert_flows_are_those_of_rundcpp(written(result), case.net) == 1 + stages * covered


def test_flows_after_each_kind_of_outage_and_move_are_those_of_rundcpp(written):
    net, samples = operator_case(1, islands=2)
    # A spur, one of two circuits, a section of a busbar, and groups of branches and injections.
    outages = {"line": [9, 11], "trafo": [0], "gen": [1], "sgen": [0], "dcline": [0], "bus": [6], "group": [0, 1, 2]}
    cases = {name: {"index": index} for name, index in outages.items()}
    options = {"islanding": "secure", "curative": True, "controls": "all", "overload_cost": 80.0, "method": "scenario"}
    result = pp_wdro.run_scdispatch(net, samples, nminus1_cases=cases, **options)
    page = written(result)
    assert assert_flows_are_those_of_rundcpp(page, net) == 21
    assert len(result.actions)
    assert page.table("actions")["after"].tolist() == pytest.approx(result.actions["after"].tolist(), abs=0.005)
    assert page.table("controls")["after"].tolist() == pytest.approx(result.controls["after"].tolist(), abs=0.005)


def test_orders_by_hand(written):
    """One line of 100 MW is left after an outage. So the cheap unit gives 100, and the dear one 150 − 20 − 100."""
    net = two_towns()
    net.load["p_mw"] = 150.0
    net.gen["p_mw"] = [90.0, 30.0]
    page = written(pp_wdro.run_scdispatch(net, nminus1_cases={"line": {"index": [0]}}))
    assert page.table("setpoints").values.tolist() == [["gen 0 (cheap)", 90, 100, 10]]
    assert page.table("binding").values.tolist() == [["line 0 (north-town)", "line 1 (north-town)", 40]]
    assert page.table("reserves").empty
    assert (page.tone, page.figures) == ("plain", {"cost an hour": "2,500.00", "outages secured": "1 of 1"})


def short_town(load_mw):
    net = two_towns()
    net.load["p_mw"] = load_mw
    net.gen["max_p_mw"] = [400.0, 10.0]
    return net


LINES = {"nminus1_cases": {"line": {"index": [0, 1]}}}


def test_an_overload_shows_however_small(written):
    page = written(pp_wdro.run_scdispatch(short_town(130.002), overload_cost=1000, **LINES))
    assert (page.tone, page.figures["largest overload"]) == ("danger", "0.0020 MW")
    assert "NOT secure" in page.verdict
    assert page.table("branches")[["state", "overload_mw"]].values.tolist() == [["OVER limit", 0.002]] * 2
    assert set(page.table("outages")["status"]) == {"NOT secure: overloads"}


def test_shed_load_shows(written):
    page = written(pp_wdro.run_scdispatch(short_town(150.0), shedding_cost=1000, **LINES))
    assert (page.tone, page.figures["of load shed in advance"]) == ("caution", "20.0 MW")
    assert page.table("shedding")[["element", "bus", "shed_mw"]].values.tolist() == [["load 0 (town)", "town", 20]]


@pytest.mark.parametrize(
    ("islanding", "label", "value", "status", "with_flows"),
    [
        ("skip", "skipped, so not covered", "1 outage", "NOT covered: splits the grid", 0),
        ("secure", "of load at most cut off by a covered outage", "80.0 MW", "cuts off load", 1),
    ],
)
def test_an_outage_that_splits_the_grid_shows(islanding, label, value, status, with_flows, written):
    net = two_towns()
    net.line.loc[1, "in_service"] = False
    net.gen.loc[1, "in_service"] = False
    page = written(pp_wdro.run_scdispatch(net, nminus1_cases={"line": {"index": [0]}}, islanding=islanding))
    assert (page.tone, page.figures[label], page.figures["outages secured"]) == ("caution", value, "0 of 1")
    assert page.table("outages")["status"].tolist() == [status]
    assert len(page.data["steps"][0]["flows"]) == with_flows


def test_an_outage_without_an_ac_solution_shows_and_has_no_flows(written):
    net = two_buses(1000.0, 1000.0, x=80.0)  # One line can deliver 76 MW.
    pp.create_load(net, 1, 100.0)
    result = pp_wdro.run_scdispatch(net, ac=True, **LINES)
    page = written(result)
    assert result.ac["diverged_outages"] == 2
    assert (page.tone, page.figures["with no AC solution"]) == ("danger", "2 outages")
    assert page.data["steps"][0]["flows"] == []
    assert page.data["steps"][0]["isAc"]


def test_flows_of_an_ac_dispatch_are_those_of_rundcpp_with_the_losses_as_loads(written):
    net = rts24()
    net.line["r_ohm_per_km"] = net.line["x_ohm_per_km"] / 10
    page = written(pp_wdro.run_scdispatch(net, ac=True, nminus1_cases={"line": {"index": [24]}, "gen": {"index": [9]}}))
    assert net.res_ac_losses["loss_mw"].sum() > 10
    for element, index, mw in net.res_ac_losses.itertuples(index=False):
        ends = net.line.loc[index, ["from_bus", "to_bus"]] if element == "line" else [index, index]
        for bus in ends:
            pp.create_ward(net, bus, mw / 2, 0.0, 0.0, 0.0)
    assert assert_flows_are_those_of_rundcpp(page, net) == 3


@pytest.mark.parametrize(("gap", "shown"), [(0.012341, "1.24%"), (float("inf"), "Not known")])
def test_the_gap_shows_and_is_never_rounded_down(gap, shown, written):
    result = pp_wdro.run_scdispatch(two_towns(), commitment=True)
    assert shown in written(dataclasses.replace(result, gap=gap)).figures.values()


def test_a_flowgate_has_its_limits_beside_its_flows(written):
    net = two_towns()
    pp_wdro.create_flowgate(net, "border", members=[("line", 0), ("line", 1)], max_p_mw=45.0)
    page = written(pp_wdro.run_scdispatch(net, nminus1_cases={}))
    (gate,) = page.table("flowgates").to_dict("records")
    assert (gate["element"], gate["p_mw"], gate["max_p_mw"], gate["price"]) == ("flowgate 0 (border)", 45, 45, 40)
    assert page.table("binding").values.tolist() == [[NO_OUTAGE, "flowgate 0 (border)", 40]]


def test_a_full_page_keeps_the_flows_of_the_outage_that_binds(written, monkeypatch):
    monkeypatch.setattr(writing, "FLOW_BYTES", 0)
    result = pp_wdro.run_scdispatch(rts24(), rts24_samples(20, 0), theta=0.01)
    page = written(result)
    outages = page.table("outages")
    assert len(outages) == len(result.contingencies)
    assert (outages["flows"] == "flows").sum() == 3
    assert page.key(page.data["steps"][0]["flows"][0][0]) == tuple(result.binding.iloc[0, 2:4])


def test_the_page_is_of_the_net_as_it_was_dispatched(written):
    net, samples = operator_case(1)
    net.line["owner"] = [lambda: "cannot be pickled"] * len(net.line)
    net["profiles"] = {"load": pd.DataFrame(index=range(100_000), data={"p": range(100_000)})}
    result = pp_wdro.run_scdispatch(net, samples, nminus1_cases={"group": {"index": [0]}}, overload_cost=80, theta=0)
    before = written(result).text

    net.line.loc[:, ["max_i_ka", "name"]] = 9.0, "renamed"
    net.res_gen.loc[:, "p_mw"] = 0.0
    net.group["element_index"].iloc[0].append(3)
    pp.create_storage(net, 0, 1.0, 1.0)
    pp.rundcpp(net)
    assert written(result).text == before
    travelled = pickle.dumps(result)
    assert written(pickle.loads(travelled)).text == before
    assert len(travelled) < len(pickle.dumps(dataclasses.replace(result, _snapshot=None))) + 20_000


def test_a_result_without_its_net_is_refused(tmp_path):
    result = dataclasses.replace(pp_wdro.run_scdispatch(two_towns()), _snapshot=None)
    with pytest.raises(pp_wdro.InputError, match="dispatch again"):
        result.report(tmp_path / "page.html")
    assert not list(tmp_path.iterdir())


def test_a_failed_report_leaves_the_old_file(tmp_path, monkeypatch):
    result, path = pp_wdro.run_scdispatch(two_towns()), tmp_path / "page.html"
    path.write_text("old")
    with pytest.raises(pp_wdro.InputError, match=r"must end in one of \.html"):
        result.report(tmp_path / "page.pdf")
    with pytest.raises(pp_wdro.InputError, match="does not exist"):
        result.report(tmp_path / "absent" / "page.html")
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(ImportError, match="pip install plotly"):
        result.report(path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("page.html", "old")]


def test_the_bare_call_loads_nothing_of_the_report():
    code = (
        "import sys, pp_wdro; print(pp_wdro.run_scdispatch(pp_wdro.networks.rts24(), nminus1_cases={}));"
        "assert not {'pp_wdro.report', 'jinja2'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


# --- Plans ---


@pytest.fixture(scope="module")
def day():
    net = two_towns()
    net.gen.loc[1, ["min_p_mw", "start_cost_eur"]] = 15.0, 100.0
    profiles = loads(60, 160, 90).assign(**{"line:0:max_loading_percent": [100.0, 100.0, 50.0]})
    return pp_wdro.plan(net, profiles, errors(-5, 5), method="scenario", commitment=True, **LINES)


def test_each_step_of_a_plan_has_its_own_orders_limits_and_flows(day, written):
    page = written(day)
    for step in range(3):
        assert assert_flows_are_those_of_rundcpp(page, day.net(step), step) == 3
    dear = day.output["res_gen.p_mw"][1].round(1).tolist()
    assert dear[0] == 0 < dear[1]
    started = page.table("setpoints", 1).set_index("element").loc["gen 1 (dear)"]
    assert started.tolist() == ["start", 0, dear[1], dear[1]]
    assert [page.table("branches", step)["limit"].min() for step in range(3)] == [100, 100, 50]
    assert page.frame(page.data["day"]["table"])["cost"].tolist() == day.steps["cost"].round().tolist()
    assert page.data["day"]["commitment"]["on"][0] == day.output["res_gen.on"][1].astype(int).tolist()


@pytest.mark.parametrize("name", ["day", "day.xlsx"])
def test_a_plan_that_was_read_back_gives_the_same_page(day, name, written, tmp_path):
    day.write(tmp_path / name)
    page, again = written(day), written(pp_wdro.read_plan(tmp_path / name))
    assert (again.verdict, again.data) == (page.verdict, page.data)


def test_a_long_plan_keeps_its_worst_steps_in_full(written, monkeypatch):
    monkeypatch.setattr(day_module, "_MOST_STEPS", 2)
    page = written(pp_wdro.plan(short_town(0.0), loads(50, 50, 50, 150), overload_cost=1000, **LINES))
    assert [step is not None for step in page.data["steps"]] == [True, False, False, True]
    assert (page.tone, page.figures["largest overload, in the worst step"]) == ("danger", "20.0 MW")


def test_a_plan_on_one_bus_has_a_page(written):
    net = one_bus((10, {}), (50, {}))
    add_store(net)
    day = plan_loads(net, [50, 130])
    page = written(day)
    assert page.table("branches").empty
    assert page.table("units", 1)["e_mwh"].dropna().tolist() == [round(day.steps["stored_mwh"].iloc[1], 1)]


# --- Infeasible calls ---


def test_an_infeasible_dispatch_shows_what_is_short_even_after_it_has_travelled(written):
    net = short_town(150.0)
    net.line["name"] = [HOSTILE, "south"]
    error = pickle.loads(pickle.dumps(failure(pp_wdro.run_scdispatch, net, nminus1_cases={"line": {"index": [1]}})))
    net.line["name"] = "renamed"
    page = written(error)
    rows = page.frame(page.data["shortfalls"]).values.tolist()
    assert rows == [[f"line 0 ({HOSTILE})", "rating", 20, "MW", "line 1 (south)"]]
    assert page.tone == "danger"
    assert f"line 0 ({HOSTILE}) is 20.0 MW short" in page.verdict
    assert HOSTILE not in page.text


def test_an_infeasible_plan_names_its_step_and_unit(written):
    page = written(failure(plan_loads, one_bus((10, ramps(10.0))), [20, 25, 60]))
    assert page.frame(page.data["shortfalls"]).values.tolist() == [["gen 0", "ramp up", 25, "MW", NO_OUTAGE, "2"]]
    assert page.data["map"]["busOf"] == {str(page.data["names"].index("gen 0")): 0}


def test_an_error_without_a_net_has_a_page_without_a_map(written):
    error = failure(pp_wdro.run_scdispatch, short_town(150.0), **LINES)
    page = written(pp_wdro.InfeasibleDispatch("No θ passes.", error.shortfalls))
    assert page.data["map"] is None
    assert set(page.frame(page.data["shortfalls"])["element"]) == {"line 0", "line 1"}
