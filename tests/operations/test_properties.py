"""What must hold for any net and any options, on the draws of `draws.py`. Only the public API is used.

A new option needs a feature in `draws.py`, its effect in `tests/replay.py`, and its price in `cost_from_tables`.
For a longer hunt, give a range of seeds: `PP_WDRO_SEEDS=100:500 pytest tests/operations/test_properties.py`.
"""

import copy
import os

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pp_wdro
from tests.grid.nets import assert_same_tables, tables
from tests.operations.draws import FEATURES, draw
from tests.replay import EXCESSES, SIGNS, replay_table

pytestmark = pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")

USUAL_SEEDS = range(14)
SEEDS = range(*map(int, os.environ["PP_WDRO_SEEDS"].split(":"))) if "PP_WDRO_SEEDS" in os.environ else USUAL_SEEDS
TOLERANCE_MW = 1e-5
OUTAGE = ["element", "element_index"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_dispatch_holds_in_pandapower_and_in_any_order_of_rows(seed):
    case = draw(seed)
    print(case.features, case.options)
    inputs = tables(case.net)
    other = shuffled(case.net, seed)
    result = outcome(case.net, case)
    assert_same_tables(inputs, tables(case.net))
    check_same_outcome(result, outcome(other, case))
    if isinstance(result, pp_wdro.InfeasibleDispatch):
        return
    assert setpoints(case.net) == approx(setpoints(other), abs=0.05, nan_ok=True)
    assert result.cost == approx(cost_from_tables(case), rel=1e-6, abs=1e-4)
    check_buses_balance(case.net)
    check_replay(case, result)
    check_validation(case, result, seed)


def test_the_usual_seeds_draw_every_feature():
    assert {name for seed in USUAL_SEEDS for name in draw(seed).features} == set(FEATURES)


def outcome(net, case):
    try:
        return pp_wdro.run_scdispatch(net, case.samples, **case.options)
    except pp_wdro.InfeasibleDispatch as error:
        return error


def shuffled(net, seed):
    """A copy with the rows of every input table in another order."""
    other, random = copy.deepcopy(net), np.random.default_rng(seed)
    for name, table in tables(net).items():
        other[name] = table.iloc[random.permutation(len(table))].copy()
    return other


def check_same_outcome(one, other):
    assert type(one) is type(other)
    if isinstance(one, pp_wdro.InfeasibleDispatch):
        assert one.cause == other.cause
        return
    assert one.cost == approx(other.cost, rel=1e-6, abs=1e-4)
    first, second = (each.contingencies.set_index(OUTAGE).sort_index() for each in (one, other))
    # Responses of equal cost may use an overload that is paid for, or not.
    is_settled = (first["status"] != "overloaded") & (second["status"] != "overloaded")
    if len(one.shedding):  # All loads are armed at one price, so either may serve.
        is_settled &= (first["status"] != "load_shed") & (second["status"] != "load_shed")
    assert first["status"][is_settled].to_dict() == second["status"][is_settled].to_dict()
    for column in ("lost_load_mw", "lost_generation_mw"):
        assert first[column].to_dict() == approx(second[column].to_dict(), abs=0.05)


def setpoints(net):
    """Of every element. `result.units` lists a fixed load only if it is armed, and equal prices leave that open."""
    return {(name, index): mw for name in SIGNS for index, mw in net[f"res_{name}"]["p_mw"].items()}


def cost_from_tables(case):
    net, options = case.net, case.options
    cost = energy_cost(net, options.get("objective") == "redispatch")
    for name in SIGNS:
        for reserve, product in (("up", "up"), ("down", "down"), ("con", "con"), ("con_down", "con")):
            held = net[f"res_{name}"].get(f"reserve_{reserve}_mw", 0.0)
            cost += np.sum(held * net[name].get(f"reserve_{product}_eur_per_mw", 0.0))
    for name in ("line", "trafo", "trafo3w", "impedance", *["flowgate"] * ("flowgate" in net)):
        cost += options.get("overload_cost", 0.0) * net[f"res_{name}"]["overload_mw"].sum()
    for name in ("gen", "sgen") if options.get("commitment") else ():
        starts = net[name].loc[net[f"res_{name}"]["started"].reindex(net[name].index), "start_cost_eur"]
        cost += starts.sum() * 60 / options.get("step_minutes", 60)
    if "shedding_cost" in options:
        cost += shedding_cost(net, options)
    for plant in net.res_uncertainty.dropna(subset="cap_mw").itertuples():
        spill = (case.outcomes[plant.element][plant.element_index] - plant.cap_mw).clip(lower=0)
        cost += options.get("curtailment_cost", 0.0) * spill.mean()
    return cost


def shedding_cost(net, options):
    prices = net.load["shedding_eur_per_mw"].fillna(options["shedding_cost"])
    is_dispatched = net.load.index.isin(net.poly_cost.loc[net.poly_cost["et"] == "load", "element"])
    coming_back = net.res_load["reserve_con_down_mw"][net.load.index[~is_dispatched]]
    armed_mw = net.res_load["armed_mw"].sum() + coming_back.sum()
    armed_price = options.get("armed_shedding_cost", options["shedding_cost"] / 10)
    return (prices * net.res_load["shed_mw"]).sum() + armed_price * armed_mw


def energy_cost(net, is_redispatch):
    cost = 0.0
    for row in net.poly_cost.itertuples():
        result = net[f"res_{row.et}"].loc[row.element]
        if is_redispatch:
            rise = SIGNS[row.et] * (result["p_mw"] - result["scheduled_p_mw"])
            cost += row.redispatch_up_eur_per_mw * max(rise, 0) + row.redispatch_down_eur_per_mw * max(-rise, 0)
        else:
            cost += row.cp1_eur_per_mw * result["p_mw"] + row.cp2_eur_per_mw2 * result["p_mw"] ** 2
            is_in_service = net[row.et].at[row.element, "in_service"]
            cost += row.cp0_eur * result.get("on", is_in_service)
    for row in () if is_redispatch else net.pwl_cost.itertuples():
        p_mw = net[f"res_{row.et}"].at[row.element, "p_mw"]
        cost += sum(slope * np.clip(p_mw - start, 0, end - start) for start, end, slope in row.points)
    return cost


def check_buses_balance(net):
    """What a bus draws is what its branches bring. A switch shows no flow, so buses with one are left out."""
    brought = pd.Series(0.0, net.bus.index)
    ends = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
    for name, sides in ends.items():
        for side in sides:
            for index, bus in net[name][f"{side}_bus"].items():
                brought[bus] -= np.nan_to_num(net[f"res_{name}"].at[index, f"p_{side}_mw"])
    coupled = net.switch.loc[net.switch["et"] == "b", ["bus", "element"]].to_numpy().ravel()
    plain = net.bus.index.difference(coupled)
    assert net.res_bus["p_mw"][plain].fillna(0.0).to_dict() == approx(brought[plain].to_dict(), abs=TOLERANCE_MW)


def rows_of(outcomes, rows):
    return {name: frame.iloc[rows] for name, frame in outcomes.items()} or None


def check_replay(case, result):
    """At the covered samples with the least and the most power, every limit and every claim holds."""
    rows = []
    if case.outcomes:
        samples = np.hstack(list(case.outcomes.values()))
        capped = np.fmin(samples, result.plants["cap_mw"].to_numpy())
        covered = np.flatnonzero(result.uncertainty_set.contains(capped))
        assert len(covered) >= (1 - result.epsilon) * len(samples)
        injection = capped[covered] @ result.plants["element"].map(SIGNS).to_numpy()
        rows = covered[[injection.argmin(), injection.argmax()]]
    replayed = replay_table(case.net, rows_of(case.outcomes, rows), paid=True)
    assert (replayed[EXCESSES] <= TOLERANCE_MW).all(axis=None), replayed.to_string()

    by_outage = replayed.groupby(["outage_element", "outage_index"])[
        ["loading_percent", "lost_load_mw", "dropped"]
    ].max()
    for outage, claimed in case.net.res_contingency.set_index(OUTAGE).iterrows():
        if outage in by_outage.index:
            loading, lost_load, dropped = by_outage.loc[outage]
            assert not loading > claimed.filter(like="loading_percent").max() + 1e-4, outage
            assert claimed["lost_load_mw"] == approx(lost_load, abs=TOLERANCE_MW), outage
            assert claimed["status"] != "secured" or lost_load + dropped <= TOLERANCE_MW, outage
            assert claimed.get("shed_mw", 0.0) == approx(dropped, abs=TOLERANCE_MW), outage
    check_flowgates(case, result, replayed)


def check_flowgates(case, result, replayed):
    """The flows lie within what the results claim. Without uncertainty, they reach it."""
    is_intact = replayed["outage_element"] == "intact"
    for index, claimed in result.flowgates.iterrows():
        for rows, suffix in ((is_intact, ""), (~is_intact, "_nminus1")):
            flows = replayed.loc[rows, f"flowgate {index}"]
            least, most = claimed[f"lowest_mw{suffix}"], claimed[f"highest_mw{suffix}"]
            assert flows.between(least - TOLERANCE_MW, most + TOLERANCE_MW).all(), (index, suffix)
            if not case.outcomes:
                assert [flows.min(), flows.max()] == approx([least, most], abs=TOLERANCE_MW, nan_ok=True)


def check_validation(case, result, seed):
    """The verdicts stay the same with the rows reordered, and with the solution copied into the input tables."""
    report = pp_wdro.validate(case.net, case.samples)
    assert report.violation_probability <= result.certified_risk + 1e-9
    other = shuffled(case.net, seed + 1)
    for row in result.controls.itertuples():
        other[row.element].at[row.element_index, row.quantity] = row.after
    for (name, index), p_mw in result.units["p_mw"].items():
        if name != "ext_grid" and other[name].loc[index].get("controllable", False):
            other[name].at[index, "p_mw"] = p_mw
    assert pp_wdro.validate(other, case.samples).violated.tolist() == report.violated.tolist()
