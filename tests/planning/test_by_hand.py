"""Ramps, storage and starts on one bus. Unit A costs 10 for each MWh, and B 50."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from tests.planning.small import add_store, one_bus, plan_loads, ramps, two_towns

pytestmark = pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")
B = 50.0, {}


def outputs(day, column="res_gen.p_mw", index=0):
    return day.output[column][index].tolist()


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
@pytest.mark.parametrize(("initial", "cost", "first"), [(40.0, 4400, [60, 80]), (np.nan, 2000, [100, 100])])
def test_the_first_step_ramps_only_from_a_known_output(initial, cost, first, formulation):
    net = one_bus((10.0, {**ramps(20.0), "initial_p_mw": initial}), B)
    day = plan_loads(net, [100, 100], formulation=formulation)
    assert (day.cost, outputs(day)) == (pytest.approx(cost), pytest.approx(first))


def test_a_ramp_holds_from_one_end_of_a_band_to_the_other_end_of_the_next():
    """With 5 MW of reserve each way in both steps, a ramp of 20 leaves 10 for the setpoint."""
    net = one_bus((10.0, ramps(20.0)), (50.0, {"max_reserve_mw": 0.0}))
    pp.create_sgen(net, 0, 10.0, max_p_mw=20.0, controllable=False)
    day = plan_loads(net, [50, 90], samples=np.array([[-5.0], [5.0]]), method="scenario")
    assert outputs(day) == pytest.approx([40, 50])


def test_unequal_steps_weigh_the_energy_but_neither_a_start_nor_a_price():
    net = one_bus((10.0, {"initial_on_h": -5.0, "start_cost_eur": 500.0}))
    day = plan_loads(net, [100, 100, 40], step_minutes=[15, 45, 120], commitment=True)
    assert day.cost == pytest.approx(2300)
    assert outputs(day, "res_bus.lam_p") == pytest.approx([10, 10, 10])
    assert outputs(day, "res_gen.started") == [True, False, False]


@pytest.mark.parametrize(("end", "cost", "drawn"), [(np.nan, 895, [10, -8.1]), (0.0, 712.3457, [1.234568, -10])])
def test_a_store_buys_cheaply_and_ends_at_its_level(end, cost, drawn):
    net = one_bus((10.0, {}))
    add_store(net, soc_end_percent=end)
    day = plan_loads(net, [20, 20], {"gen:0:cp1_eur_per_mw": [10, 50]})
    assert (day.cost, outputs(day, "res_storage.p_mw")) == (pytest.approx(cost), pytest.approx(drawn))
    assert outputs(day, "res_storage.e_mwh")[-1] == pytest.approx(10 if np.isnan(end) else 0, abs=1e-6)


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
def test_a_full_store_does_not_burn_power_that_is_worth_less_than_nothing(formulation):
    net = one_bus((-20.0, {}))
    add_store(net, soc_percent=100.0)
    day = plan_loads(net, [10], formulation=formulation)
    assert (day.cost, day.gap) == pytest.approx((-200, 0), abs=1e-6)


def test_a_store_makes_room_where_that_pays():
    """It gives 8.1 MW, and then has room to take 10. Holding it to its first direction would leave it idle."""
    net = one_bus((-20.0, {}))
    add_store(net, soc_percent=100.0)
    day = plan_loads(net, [10, 10])
    assert (day.cost, outputs(day, "res_storage.p_mw")) == (pytest.approx(-438), pytest.approx([-8.1, 10]))


def test_a_single_dispatch_uses_the_efficiencies():
    net = one_bus(B)
    add_store(net, soc_percent=25.0)
    net.load["p_mw"] = 20.0
    assert pp_wdro.run_scdispatch(net, nminus1_cases={}).cost == pytest.approx(50 * (20 - 0.9 * 5))


def test_a_unit_starts_at_its_minimum_though_its_ramp_is_less():
    net = one_bus((10.0, {"low": 40.0, "initial_on_h": -5.0, **ramps(20.0)}), B)
    day = plan_loads(net, [80, 80, 80], commitment=True)
    assert (day.cost, outputs(day)) == (pytest.approx(4800), pytest.approx([40, 60, 80]))


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_prices_are_those_with_the_commitment_fixed(solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    net = one_bus((10.0, {}), (50.0, {"low": 30.0, "initial_on_h": -5.0, "start_cost_eur": 200.0}))
    day = plan_loads(net, [80, 110, 150], commitment=True, solver=solver)
    assert (day.cost, outputs(day, index=1)) == (pytest.approx(6800), pytest.approx([0, 30, 50]))
    assert outputs(day, "res_bus.lam_p") == pytest.approx([10, 10, 50])
    assert outputs(day, "res_gen.on", 1) == [False, True, True]
    assert outputs(day, "res_gen.participation", 1)[0] == 0


def test_load_is_shed_where_a_ramp_cannot_follow_and_no_power_is_dumped():
    day = plan_loads(one_bus((10.0, ramps(30.0))), [40, 100], shedding_cost=1000)
    assert (day.cost, outputs(day, "res_load.shed_mw")) == (pytest.approx(31100), pytest.approx([0, 30]))


def test_a_ramp_spreads_its_price_over_two_steps():
    net = one_bus((25.0, {"high": 500.0}), (30.0, {"high": 500.0, **ramps(50.0)}))
    assert outputs(plan_loads(net, [420, 590, 590]), "res_bus.lam_p") == pytest.approx([25, 35, 30])


@pytest.mark.parametrize(("before", "on"), [(-1.0, [0, 0, 1, 1, 1, 0]), (1.0, [1, 1, 1, 0, 0, 0])])
def test_minimum_times_count_the_hours_before_the_plan(before, on):
    dear = {"low": 30.0, "min_up_h": 2.5, "min_down_h": 3.0, "initial_on_h": before}
    day = plan_loads(one_bus((10.0, {}), (50.0, dear)), [50, 50, 120, 50, 50, 50], commitment=True)
    states = outputs(day, "res_gen.on", 1)
    assert states == [bool(each) for each in on]


def test_a_planned_outage_is_ramped_into_and_out_of():
    net = one_bus((10.0, ramps(30.0)), B)
    net.gen["slack"] = [False, True]
    day = plan_loads(net, [100] * 5, {"gen:0:in_service": [True, True, False, True, True]})
    assert outputs(day) == pytest.approx([60, 30, 0, 30, 60])


def test_a_single_dispatch_switches_off_what_cannot_go_low_enough():
    net = one_bus((10.0, {"low": 40.0}), (50.0, {"low": 20.0, "initial_on_h": -3.0, "start_cost_eur": 90.0}))
    net.poly_cost["cp0_eur"], net.load["p_mw"] = [1000.0, 7.0], 25.0
    with pytest.raises(pp_wdro.InfeasibleDispatch, match="Minimum outputs are to blame: commitment=True"):
        pp_wdro.run_scdispatch(net, nminus1_cases={})
    result = pp_wdro.run_scdispatch(net, nminus1_cases={}, commitment=True)
    assert (result.cost, result.cost_breakdown["start"]) == pytest.approx((25 * 50 + 7 + 90, 90))
    assert net.res_gen["on"].tolist() == net.res_gen["started"].tolist() == [False, True]
    assert not pp_wdro.validate(net).violated.any()
    net.res_gen["on"] = True
    with pytest.raises(pp_wdro.InputError, match=r"res_gen\.on changed"):
        pp_wdro.validate(net)


@pytest.mark.parametrize(
    ("columns", "loads", "options", "step", "words"),
    [
        (ramps(30.0), [40, 50, 95, 10], {}, 2, "gen 0 would have to ramp up by 15.0 MW more"),
        (ramps(30.0), [40, 50, 120, 10], {}, 2, "fails alone too"),
        (ramps(30.0), [40, 90, 120], {}, 1, "gen 0 would have to ramp up by 20.0 MW more"),
        ({"low": 30.0, "min_down_h": 2.0}, [50, 0, 50], {"commitment": True}, 2, "before its min_down_h is over"),
        ({"low": 30.0}, [50, 10, 50], {"commitment": True}, 1, "Minimum outputs are to blame"),
    ],
)
def test_an_infeasible_plan_names_the_first_step_that_fails_and_why(columns, loads, options, step, words):
    with pytest.raises(pp_wdro.InfeasibleDispatch, match=f"The first step that fails is {step}") as raised:
        plan_loads(one_bus((10.0, columns)), loads, **options)
    assert words in str(raised.value)
    assert raised.value.step == step


@pytest.mark.parametrize(
    ("loads", "end", "words"), [([105, 108], 0.0, "lacks 4.5 MWh"), ([100, 100], 80.0, "ends 6.0 MWh below")]
)
def test_an_infeasible_plan_names_the_store(loads, end, words):
    net = one_bus((10.0, {}))
    add_store(net, soc_end_percent=end)
    with pytest.raises(pp_wdro.InfeasibleDispatch, match="The first step that fails is 1") as raised:
        plan_loads(net, loads)
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"initial_on_h": -2.0, "initial_p_mw": 30.0}, "gen.initial_p_mw at index 0: is not 0"),
        ({"initial_on_h": 2.0, "initial_p_mw": 5.0, "low": 20.0}, "gen.initial_p_mw at index 0: is below min_p_mw"),
        ({"initial_on_h": 0.0}, "gen.initial_on_h at index 0"),
        ({"ramp_up_mw_per_h": -1.0}, "gen.ramp_up_mw_per_h at index 0: must not be negative"),
        ({"min_up_h": "long"}, "gen.min_up_h at index 0: is not a number"),
        ({"start_cost_eur": -5.0}, "gen.start_cost_eur at index 0"),
        ({"low": 10.0, "high": np.nan}, "needs finite limits"),
    ],
)
def test_a_unit_that_contradicts_itself_is_named(columns, words):
    with pytest.raises(pp_wdro.InputError, match=words):
        plan_loads(one_bus((10.0, columns)), [50, 50], commitment=True)


@pytest.mark.parametrize("share", [0.0, 95.0])
def test_an_efficiency_must_be_a_share(share):
    net = one_bus(B)
    add_store(net, charge_efficiency=share)
    with pytest.raises(pp_wdro.InputError, match=r"storage\.charge_efficiency at index 0: must be a share"):
        plan_loads(net, [10, 10])


def test_a_fault_of_one_step_names_it():
    with pytest.raises(pp_wdro.InputError, match=r"is above max_p_mw \(in step 2\)"):
        plan_loads(one_bus(B), [10, 10, 10], {"gen:0:min_p_mw": [0, 0, 500]})


def test_a_plan_too_large_for_memory_says_how_many_steps_would_fit(monkeypatch):
    for module in ("pp_wdro.runtime.machine", "pp_wdro.solving.size"):
        monkeypatch.setattr(f"{module}.available_bytes", lambda: 2e7)
    with pytest.raises(pp_wdro.InputError, match=r"A plan of 100 steps would need .* About \d\d steps would fit"):
        pp_wdro.plan(one_bus(B), pd.DataFrame({"load:0": np.ones(100)}))


def test_a_diagnosis_names_the_fixed_plant_that_must_be_capped(monkeypatch):
    """It needs no whole numbers: 130 MW of wind are 50 more than the load."""
    net = one_bus((10.0, {"low": 20.0}))
    pp.create_sgen(net, 0, 0.0, name="wind", controllable=False)
    monkeypatch.setattr("pp_wdro.lp.program.Program.solve_whole", lambda *_: pytest.fail("whole numbers"))
    with pytest.raises(pp_wdro.InfeasibleDispatch, match=r"capped: sgen 0 \(wind\) by 50(\.0)? MW") as raised:
        plan_loads(net, [80, 80], {"wind": [30, 130]}, commitment=True)
    assert raised.value.step == 1


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
def test_a_step_in_which_a_store_is_fixed_spends_its_energy(formulation):
    """It holds 10 MWh, and giving 4.5 MW takes 5 of them."""
    net = one_bus((10.0, {}))
    add_store(net, soc_end_percent=0.0)
    fixed_at_first = {"storage:0:controllable": [False, True], "storage:0": [-4.5, 0]}
    day = plan_loads(net, [50, 50], fixed_at_first, formulation=formulation)
    assert day.output["res_storage.p_mw"][0].tolist() == pytest.approx([-4.5, -4.5])
    assert day.output["res_storage.e_mwh"][0].tolist() == pytest.approx([5, 0], abs=1e-6)
    assert not day.validate().violated.any()


def test_a_fixed_store_that_runs_out_is_named_and_fails_validation():
    net = one_bus((10.0, {}))
    add_store(net, controllable=False)
    with pytest.warns(pp_wdro.DispatchWarning, match="storage 0: its energy cannot sustain its p_mw through all"):
        day = plan_loads(net, [50, 50, 50], {"storage:0": [-4.5] * 3})
    assert day.validate().violations[["step", "limit", "excess"]].values.tolist() == [
        [2, "min_energy", pytest.approx(5)]
    ]


def test_a_minimum_energy_that_rises_is_kept():
    net = one_bus((10.0, {}))
    add_store(net, soc_end_percent=0.0)
    day = plan_loads(net, [50, 50, 50], {"storage:0:min_e_mwh": [0, 16, 0]})
    assert day.output["res_storage.e_mwh"].iloc[1, 0] == pytest.approx(16)
    assert not day.validate().violated.any()


def test_a_first_start_that_is_free_is_named():
    net = one_bus((10.0, {"low": 5.0, "initial_p_mw": 0.0, "start_cost_eur": 900.0}), B)
    with pytest.warns(pp_wdro.DispatchWarning, match="gen 0: a start in the first step is not paid"):
        assert plan_loads(net, [10], commitment=True).cost == pytest.approx(100)


def test_a_unit_without_costs_to_run_stays_off_after_a_planned_outage():
    net = one_bus(B, (10.0, {"min_down_h": 2.0}))
    day = plan_loads(net, [10] * 4, {"gen:1:in_service": [True, False, True, True]}, commitment=True)
    assert day.cost == pytest.approx(100 + 500 + 500 + 100)


def test_a_planned_outage_of_its_bus_is_a_stop_too():
    net = two_towns()
    net.gen["slack"] = [False, True]
    net.gen["min_p_mw"], net.gen["ramp_up_mw_per_h"], net.gen["ramp_down_mw_per_h"] = [50, 0], [10, 999], [10, 999]
    day = plan_loads(net, [100] * 3, {"bus:0:in_service": [True, False, True]})
    assert day.output["res_gen.p_mw"][0].tolist() == pytest.approx([50, 0, 50])
    assert not day.validate().violated.any()


def test_an_island_with_every_gen_off_is_named_and_refused_in_ac():
    net = two_towns()
    net.gen["min_p_mw"] = 10.0
    with pytest.warns(pp_wdro.DispatchWarning, match="In step 1: gen 0, 1: all are off, so nothing holds"):
        plan_loads(net, [80, 20], commitment=True)
    with pytest.raises(pp_wdro.InputError, match=r"committable=False for one, since ac=True needs that \(in step 1"):
        plan_loads(net, [80, 20], commitment=True, ac=True)


def test_ramps_and_times_that_are_not_held_get_a_note():
    net = one_bus((10.0, {"committable": False, "initial_on_h": -1.0}), (50.0, ramps(5.0)))
    net.gen.at[1, "controllable"] = False
    notes = plan_loads(net, [50], commitment=True).assumptions
    assert "gen 1: is not dispatched, so its ramps are not held" in notes
    assert "gen 0: must run, so initial_on_h and min_down_h are not used" in notes


@pytest.mark.parametrize("objective", ["cost", "redispatch"])
@pytest.mark.parametrize("initial_p_mw", [np.nan, 45.0])
def test_validation_reads_no_start_into_a_unit_that_must_run(objective, initial_p_mw):
    """It cannot stop by its flag, or for want of redispatch prices. From off, 50 MW would be beyond its ramp."""
    net = one_bus((10.0, {"initial_on_h": -1.0, "initial_p_mw": initial_p_mw, **ramps(5.0)}), (50.0, {}))
    if objective == "redispatch":
        net.poly_cost[["redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"]] = [[np.nan] * 2, [1.0] * 2]
    else:
        net.gen["committable"] = [False, True]
    day = plan_loads(net, [50], commitment=True, objective=objective)
    assert day.output["res_gen.p_mw"].iloc[0].tolist() == pytest.approx([50, 0])
    assert not day.validate().violated.any()


def test_values_for_each_plant_are_refused_beside_a_plant_that_is_out():
    net = two_towns()
    pp.create_sgen(net, 1, 20, min_p_mw=0, max_p_mw=60, controllable=False, name="hill")
    options = {"samples": pd.DataFrame({"wind": [-2, 2], "hill": [-1, 1]}), "method": "scenario", "curtailment_cost": 1}
    with pytest.raises(
        pp_wdro.InputError, match="caps: values for each plant do not go with a planned outage of sgen 1"
    ):
        plan_loads(net, [80, 80], {"hill:in_service": [True, False]}, caps={"hill": 15}, **options)
    day = plan_loads(net, [80, 80], {"hill": [20, 0], "hill:max_p_mw": [60, 0]}, caps={"hill": 15}, **options)
    assert day.output["res_sgen.p_mw"][1].tolist() == pytest.approx([15, 0])
