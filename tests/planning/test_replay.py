"""`PlanResult.validate`, on paths that are worked by hand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from pp_wdro import InputError
from pp_wdro.planning.path import energy_breaches, ramp_breaches, stored_energy
from tests.planning.small import INTACT, errors, hours, loads, two_towns


@pytest.fixture(scope="module")
def day():
    """The cheap unit gives 60 ± 5 MW alone, and its ramp of 12 MW allows that."""
    net = two_towns()
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = [12.0, np.nan]
    return pp_wdro.plan(net, loads(80, 80, 80), errors(-5, 5), method="scenario", **INTACT)


def found(validation):
    rows = validation.violations.itertuples()
    return {(row.step.hour, row.limit, row.element_index): round(row.excess, 6) for row in rows}


def test_a_path_between_the_extreme_samples_holds(day):
    validation = day.validate(pd.DataFrame({"wind": [15, 25, 15]}))
    assert validation.p_mw["gen", 0].tolist() == pytest.approx([65, 55, 65])
    assert validation.violation_probability == 0
    assert str(validation).startswith("No limit is violated in the 3 steps")
    assert not day.validate().violated.any()


def test_reserves_and_ramps_break_by_the_right_amount(day):
    validation = day.validate(errors(5, -9, 5), sample_kind="error")
    assert found(validation) == {(1, "reserve_up", 0): 4, (1, "ramp_up", 0): 2, (2, "ramp_down", 0): 2}
    assert validation.violated.tolist() == [False, True, True]
    assert str(validation).splitlines()[1] == "  2026-01-15 01:00:00: reserve_up of gen 0, by 4 MW"


def test_a_longer_and_finer_file_is_averaged_over_each_step(day, tmp_path):
    wind = pd.DataFrame({"wind": [np.nan, 0, 18, 22, 10, 16, 20, 20, 0]}, hours(9, "2026-01-14 23:00", freq="30min"))
    wind.to_csv(tmp_path / "actual.csv")
    assert found(day.validate(tmp_path / "actual.csv")) == {(1, "reserve_up", 0): 2}


@pytest.mark.parametrize(
    ("actual", "message"),
    [
        (errors(20, 20), "a row for each of the 3 steps"),
        (errors(20, 20, 20).set_axis(hours(3, "2026-01-16")), "no value of wind for all of the step 2026-01-15 00:00"),
        (errors(20, np.nan, 20), "is NaN"),
        (pd.DataFrame({"sun": [1, 1, 1]}), "no sgen has the index or name 'sun'"),
    ],
)
def test_outcomes_that_do_not_fit_are_refused(day, actual, message):
    with pytest.raises(InputError, match=message):
        day.validate(actual)


def test_an_outcome_goes_through_every_outage():
    lines = {"line": {"index": [0]}}
    day = pp_wdro.plan(two_towns(), loads(114), errors(-5, 5), method="scenario", nminus1_cases=lines)
    broken = day.validate(errors(10)).violations.set_index("limit").loc["rating"]
    assert (broken["element_index"], broken["outage_element"], broken["outage_index"]) == (1, "line", 0)
    assert broken["excess"] == pytest.approx(4)


def test_each_island_answers_its_own_errors_after_the_caps():
    net = two_towns()
    net.line["in_service"], net.gen["slack"] = False, True
    pp.create_load(net, 0, 50)
    pp.create_sgen(net, 0, 10, min_p_mw=0, max_p_mw=30, controllable=False, name="hill")
    samples = errors(-5, 5).assign(hill=[-3.0, 3.0])
    day = pp_wdro.plan(net, loads(80), samples, method="scenario", curtailment_cost=0, caps=[22, 30], **INTACT)
    power = day.validate(pd.DataFrame({"wind": [25], "hill": [8]})).p_mw
    assert power["gen"].iloc[0].tolist() == pytest.approx([42, 58])
    assert power["sgen"].iloc[0].tolist() == pytest.approx([22, 8])


def steps_of(name, inputs, results):
    """Nets with one dispatched element. `results` has a list by step for each column."""
    count = len(next(iter(results.values())))
    nets = []
    for step in range(count):
        tables = {
            name: pd.DataFrame([{"bus": 0, "controllable": True, **inputs}]),
            "res_bus": pd.DataFrame({"va_degree": [0.0]}),
            f"res_{name}": pd.DataFrame([{column: values[step] for column, values in results.items()}]),
            "res_uncertainty": pd.DataFrame(),
            "res_scdispatch": pd.DataFrame([{"objective": "cost"}]),
        }
        nets.append(pp.auxiliary.ADict(tables))
    return nets, np.array(results["p_mw"], dtype=float)[:, None]


RAMPS = {"ramp_up_mw_per_h": 20, "ramp_down_mw_per_h": 10, "min_p_mw": 40}


@pytest.mark.parametrize(
    ("name", "inputs", "results", "lengths", "expected"),
    [
        ("gen", {}, {"p_mw": [100, 100]}, [1, 1], []),
        ("gen", {"initial_p_mw": 70}, {"p_mw": [100, 100]}, [1, 1], [(0, "ramp_up", 10)]),
        ("gen", {}, {"p_mw": [50, 85]}, [1, 2], [(1, "ramp_up", 5)]),
        ("gen", {"initial_on_h": -3}, {"p_mw": [40, 40, 0], "on": [True, True, False]}, [1, 1, 1], []),
        ("gen", {"initial_on_h": -3}, {"p_mw": [45], "on": [True]}, [1], [(0, "ramp_up", 5)]),
        ("gen", {}, {"p_mw": [47, 0], "on": [True, False]}, [1, 1], [(1, "ramp_down", 7)]),
        ("gen", {"initial_p_mw": 60, "initial_on_h": 2}, {"p_mw": [0], "on": [False]}, [1], [(0, "ramp_down", 20)]),
        ("storage", {"initial_p_mw": 15}, {"p_mw": [0, 15]}, [1, 1], [(1, "ramp_down", 5)]),
    ],
)
def test_ramps_with_starts_stops_and_unequal_steps(name, inputs, results, lengths, expected):
    nets, p_mw = steps_of(name, RAMPS | inputs, results)
    breaches = ramp_breaches(nets, np.array(lengths, dtype=float), name, p_mw)
    assert [(each.position, each.limit, each.excess) for each in breaches] == expected


def test_a_planned_outage_is_a_stop_and_a_start():
    nets, p_mw = steps_of("gen", RAMPS, {"p_mw": [47, 0, 45]})
    nets[1].gen["in_service"] = False
    breaches = ramp_breaches(nets, np.ones(3), "gen", p_mw)
    assert {(each.position, each.limit): each.excess for each in breaches} == {(1, "ramp_down"): 7, (2, "ramp_up"): 5}


def test_energy_follows_the_efficiencies_and_must_back_the_outage_reserve():
    store = {"max_e_mwh": 20, "soc_percent": 50, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    nets, p_mw = steps_of("storage", store, {"p_mw": [6, -8, -8], "reserve_con_mw": [0, 10, 0]})
    lengths = np.array([2.0, 1, 1.5])
    assert stored_energy(nets, lengths, p_mw)[:, 0] == pytest.approx([20.8, 10.8, -4.2])
    breaches = {(each.position, each.limit): each.excess for each in energy_breaches(nets, lengths, p_mw)}
    assert breaches == pytest.approx(
        {(0, "max_energy"): 0.8, (1, "min_energy_after_outage"): 1.7, (2, "min_energy"): 4.2}
    )


def test_a_store_that_answers_errors_runs_empty():
    net = two_towns()
    net.gen["max_reserve_mw"] = 0.0
    pp.create_storage(net, 1, 0, 10, soc_percent=50, min_p_mw=-1, max_p_mw=1, controllable=True)
    day = pp_wdro.plan(net, loads(80, 80), errors(-1, 1), method="scenario", **INTACT)
    validation = day.validate(errors(17, 17))
    assert validation.e_mwh[0].tolist() == pytest.approx([2, -1])
    assert found(validation)[1, "min_energy", 0] == 1
    assert day.output["res_storage.e_mwh"][0].tolist() == pytest.approx([5, 5])


def test_an_uncertain_load_is_shed_behind_a_flowgate_that_has_a_profile():
    net = two_towns()
    net.gen["in_service"] = [True, False]
    pp_wdro.create_flowgate(net, "north", buses=[0], max_p_mw=500)
    profiles = loads(150, 150).assign(**{"north:max_p_mw": [200, 100]})
    samples = pd.DataFrame({"load:0": [-5.0, 5.0]})
    with pytest.warns(pp_wdro.DispatchWarning, match="shed"):
        day = pp_wdro.plan(net, profiles, samples, method="scenario", shedding_cost=1000, **INTACT)
    # The load itself answers its errors in the second step, so the gate stays full.
    assert day.output["res_flowgate.p_mw"][0].tolist() == pytest.approx([130, 100])
    assert "load is SHED" in str(day)
    power = day.validate(pd.DataFrame({"load:0": [153, 153]})).p_mw
    assert power["gen", 0].tolist() == pytest.approx([133, 100])
    assert power["load", 0].tolist() == pytest.approx([153, 120])
