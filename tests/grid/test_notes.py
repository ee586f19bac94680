"""What is said about input that is unused or has a surprising effect, also when the call fails."""

import json
import pickle
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_wdro
from pp_wdro.cli import main
from tests.grid.nets import add_unit, dispatch, windy_triangle
from tests.operations.test_levers import corridor
from tests.operations.test_outages import listed

WIND = pd.DataFrame({"wind": [15.0, 25.0]})


def warnings_of(net, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = pp_wdro.run_scdispatch(net, nminus1_cases={}, **options)
    return result, [str(each.message) for each in caught if each.category is pp_wdro.DispatchWarning]


def column(table, name, value):
    def change(net):
        net[table][name] = value

    return change


def priced_link(net):
    pp.create_poly_cost(net, pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, max_p_mw=10.0), "dcline", 5.0)


def flagged_link(flag):
    return lambda net: pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, max_p_mw=10.0, controllable=flag)


def redispatch_prices(net):
    net.poly_cost[["redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"]] = [60.0, 0.0]


@pytest.mark.parametrize(
    ("change", "options", "note"),
    [
        (priced_link, {}, "dcline 0: its cost row is not used"),
        (priced_link, {"controls": "all"}, "dcline 0: its cost row is not used, so the dispatch moves it for free"),
        (lambda net: pp.create_poly_cost(net, 0, "load", -90.0), {}, "load 0: is fixed, so its cost row is not used"),
        (lambda net: pp.create_pwl_cost(net, 0, "sgen", [[0, 60, 1]]), {}, "sgen 0: has samples, so its cost row"),
        (lambda net: pp.create_pwl_cost(net, 0, "load", [[0, 9, 1]], "q"), {}, "pwl_cost 0: its price for reactive"),
        (column("poly_cost", "cq1_eur_per_mvar", [0, 1]), {}, "poly_cost 1: its price for reactive power"),
        (redispatch_prices, {}, "poly_cost 0, 1: its redispatch prices are not used without"),
        (redispatch_prices, {"objective": "redispatch"}, "poly_cost 0, 1: its energy cost is not used"),
        (column("load", "reserve_up_eur_per_mw", 1.0), {}, "load 0: is fixed, so its offer of reserve is not used"),
        (column("gen", "reserve_con_down_eur_per_mw", 1.0), {}, "gen 0: reserve_con_down_eur_per_mw is not used"),
        (column("gen", "redispatch_up_eur_per_mw", 1.0), {}, "is not used. It belongs in poly_cost"),
        (column("poly_cost", "reserve_up_eur_per_mw", 1.0), {}, "is not used. It belongs in the table of a unit"),
        (column("sgen", "controllable", True), {}, "sgen 0: has samples, so it is not dispatched"),
        (column("gen", "slack_weight", 1.0), {}, "gen 0: slack_weight is not used"),
        (flagged_link(True), {}, "dcline 0: controllable is not used; only controls frees it"),
        (flagged_link(False), {"controls": "all"}, "dcline 0: controllable=False is not used"),
        (lambda net: None, {"step_minutes": 15}, "option step_minutes: no effect without storage"),
        (lambda net: None, {"islanding": "secure"}, "option islanding: no effect without outages"),
    ],
)
def test_a_price_or_a_flag_that_is_not_used_gets_a_note(change, options, note):
    change(net := windy_triangle())
    assert any(note in text for text in dispatch(net, WIND, nminus1_cases={}, **options).assumptions)


def test_prices_that_count_get_no_such_note():
    net = windy_triangle()
    pp.create_poly_cost(net, pp.create_gen(net, 1, 5.0, controllable=False), "gen", 7.0)
    result = dispatch(net, WIND, nminus1_cases={})
    assert result.cost == approx(5 * 7 + 60 * 20 + 15 * 50)
    assert not any("not used" in text or "no effect" in text for text in result.assumptions)


def test_a_unit_that_is_off_in_the_schedule_is_not_started_in_silence():
    redispatch_prices(net := corridor())
    net.gen["min_p_mw"] = 30.0
    result, (warning,) = warnings_of(net, objective="redispatch")
    assert result.cost == approx(30 * 60)
    assert warning.startswith("gen 0: is scheduled at 0 MW") and "in_service=False" in warning

    net.gen["p_mw"] = 20.0
    result, (warning,) = warnings_of(net, objective="redispatch")
    assert result.cost == approx(10 * 60)
    assert warning.startswith("gen 0: its schedule lies outside its limits")

    net.gen["in_service"] = False
    result, said = warnings_of(net, objective="redispatch")
    assert result.cost == approx(0) and not said


@pytest.mark.parametrize(
    ("columns", "given_mw", "note", "warns"),
    [
        ({"soc_percent": 0.0}, 0, "is empty, so it gives no power or reserve", True),
        ({"soc_percent": 10.0, "min_e_mwh": 10.0}, 0, "is empty", True),
        ({"soc_percent": 0.5}, 0.5, "it cannot hold its power limits for 60 minutes", False),
        ({"soc_percent": 100.0}, 20, "is full", False),
        ({"soc_percent": 50.0}, 20, None, False),
        ({"soc_percent": 0.0, "controllable": False, "p_mw": -15.0}, 15, "its energy cannot sustain its p_mw", True),
    ],
)
def test_storage_says_when_its_energy_holds_it_back(columns, given_mw, note, warns):
    add_unit(net := corridor(), "storage", 1, -1.0, -20.0, 20.0, **columns)
    result, said = warnings_of(net)
    assert net.res_storage.at[0, "p_mw"] == approx(-given_mw)
    about_energy = [text for text in result.assumptions if text.startswith("storage 0") and "soc_percent" in text]
    assert [note in text for text in about_energy] == [True] * bool(note)
    assert said == about_energy * warns


def unpriced_schedule():
    """Only the unit beside the load could relieve the line that is left, and it lacks its prices."""
    redispatch_prices(net := corridor())
    net.poly_cost.loc[1, "redispatch_up_eur_per_mw"] = np.nan
    return net


def test_an_infeasible_dispatch_carries_the_note_that_explains_it():
    options = {"nminus1_cases": listed(line=[0]), "objective": "redispatch"}
    with pytest.raises(pp_wdro.InfeasibleDispatch, match="Assumed: gen 0: a redispatch price is missing") as caught:
        dispatch(net := unpriced_schedule(), **options)
    unpickled = pickle.loads(pickle.dumps(caught.value))
    assert (str(unpickled), unpickled.cause) == (str(caught.value), "n-1")
    assert caught.value.assumptions == dispatch(net, overload_cost=100, **options).assumptions
    redispatch_prices(net)
    assert dispatch(net, **options).cost == approx(50 * 60)


def test_a_redispatch_in_which_nothing_can_move_warns():
    assert "gen 0: a redispatch price is missing" in warnings_of(corridor(), objective="redispatch")[1][0]


@pytest.mark.parametrize(
    ("options", "kind"),
    [({"controls": listed(dcline=[7])}, pp_wdro.InputError), ({}, pp_wdro.SolverError)],
)
def test_every_kind_of_error_carries_the_notes(options, kind, monkeypatch):
    def fail(*arguments):
        raise pp_wdro.SolverError("it stalled")

    monkeypatch.setattr("pp_wdro.results.assembly.net_entries", fail)
    net = corridor()
    pp.create_svc(net, 1, 1, -10, 1.0, 135)
    with pytest.raises(kind, match="\nAssumed: svc 0: no effect on DC flows") as caught:
        dispatch(net, **options)
    assert "svc 0: no effect on DC flows" in caught.value.assumptions


def test_the_command_line_prints_the_notes_below_an_error_in_its_own_words(tmp_path, capfd):
    pp.to_json(unpriced_schedule(), path := str(tmp_path / "net.json"))
    assert main(["dispatch", path, "--objective", "redispatch", "--outages", "branches", "--json"]) == 3
    out, err = capfd.readouterr()
    notes = json.loads(out)["assumptions"]
    assert err.splitlines()[-len(notes) :] == [f"Assumed: {note}" for note in notes]
    assert "gen 0: a redispatch price is missing" in err and "since --objective redispatch pays" in err
