"""Without ramps or storage, a plan is its steps alone, and so can be worked by hand."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.signal import lfilter

import pp_wdro
from pp_wdro import DispatchWarning, InputError
from tests.planning.small import INTACT, errors, hours, loads, two_towns

SCENARIO = {"method": "scenario", **INTACT}


def test_costs_count_by_the_hour_and_prices_by_the_mwh():
    # One line may fail, so the cheap unit gives at most 100 MW.
    profiles = loads(80, 150, 50, index=pd.RangeIndex(3)).assign(**{"cheap:cp1_eur_per_mw": [10, 10, 20]})
    day = pp_wdro.plan(two_towns(), profiles, step_minutes=[15, 45, 120], nminus1_cases={"line": {"index": [0, 1]}})
    assert day.steps["cost"].tolist() == pytest.approx([150, 0.75 * 2500, 1200])
    assert day.cost == pytest.approx(3225) == sum(day.cost_breakdown.values())
    assert day.output["res_gen.p_mw"].to_numpy() == pytest.approx(np.array([[60, 0], [100, 30], [30, 0]]))
    assert day.steps["price_eur_per_mwh"].tolist() == pytest.approx([10, 50, 20])
    assert day.output["res_bus.lam_p"].loc[1].tolist() == pytest.approx([10, 50])
    assert day.steps["demand_mw"].tolist() == pytest.approx([80, 150, 50]) == day.steps["generation_mw"].tolist()
    assert day.steps["worst_loading_percent"].tolist() == pytest.approx([60, 100, 30])
    assert day.steps["secured_outages"].tolist() == [2, 2, 2]
    assert day.gap == 0


def test_the_net_and_the_plan_share_nothing():
    net = two_towns()
    before = copy.deepcopy(net)
    day = pp_wdro.plan(net, loads(80, 90), errors(-5, 5), **SCENARIO)
    assert pp.toolbox.nets_equal(net, before)
    assert net.keys() == before.keys()
    net.line.loc[0, "max_i_ka"] = 0.0
    spoilt = day.net(0)
    spoilt.gen.loc[0, "max_p_mw"] = spoilt.res_gen.loc[0, "p_mw"] = 1.0
    for step in (0, "2026-01-15 01:00", -1):
        assert pp_wdro.validate(day.net(step), errors(-5, 5), sample_kind="error").violation_probability == 0
    assert day.net(-1).load.at[0, "p_mw"] == 90
    with pytest.raises(InputError, match="no step 2026-01-16"):
        day.net("2026-01-16")


def test_numbered_steps_are_labels():
    day = pp_wdro.plan(two_towns(), loads(80, 90, index=[1, 2]), **INTACT)
    assert day.net(1).load.at[0, "p_mw"] == 80


def test_the_output_follows_outages_that_come_and_go():
    profiles = loads(80, 80).assign(**{"line:0:in_service": [False, True]})
    day = pp_wdro.plan(two_towns(), profiles, progress=False)
    assert day.output["res_line.p_from_mw"].to_numpy() == pytest.approx(np.array([[0, 60], [30, 30]]))
    status = day.output["res_contingency.status"]
    assert status["line", 1].tolist() == ["islanding", "secured"]
    assert status["line", 0].isna().tolist() == [True, False]
    with pytest.raises(KeyError, match=r"did you mean 'res_gen\.p_mw'"):
        day.output["res_gen.pmw"]


FIRST, SECOND = errors(-5, 2), errors(-9, 4)


@pytest.mark.parametrize(
    ("samples", "up"),
    [
        (FIRST, [5, 5]),
        (FIRST.to_numpy().tolist(), [5, 5]),
        ({"sgen": FIRST}, [5, 5]),
        ([FIRST, SECOND], [5, 9]),
        ([None, SECOND], [0, 9]),
        (np.array([FIRST, SECOND]), [5, 9]),
        ({"2026-01-15 01:00": SECOND, hours(1)[0]: FIRST}, [5, 9]),
        (pd.concat([FIRST, SECOND], keys=hours(2)), [5, 9]),
    ],
)
def test_samples_are_errors_for_all_steps_or_for_each(samples, up):
    day = pp_wdro.plan(two_towns(), loads(80, 80).assign(wind=[20, 40]), samples, **SCENARIO)
    assert day.steps["reserve_up_mw"].tolist() == pytest.approx(up)


def test_a_file_is_read_once(tmp_path, monkeypatch):
    path, reads = tmp_path / "errors.csv", []
    FIRST.to_csv(path, index=False)
    monkeypatch.setattr("pp_wdro.planning.samples.read_samples", lambda name: reads.append(name) or pd.read_csv(name))
    day = pp_wdro.plan(two_towns(), loads(80, 80, 80), [path, SECOND, path], **SCENARIO)
    assert day.steps["reserve_up_mw"].tolist() == pytest.approx([5, 9, 5])
    assert len(reads) == 1


@pytest.mark.parametrize("as_array", [False, True])
def test_a_plant_out_of_service_has_no_error(as_array):
    net = two_towns()
    pp.create_sgen(net, 0, 10, min_p_mw=0, max_p_mw=30, controllable=False, name="hill")
    profiles = pd.DataFrame({"wind:in_service": [1, 0, 0], "hill:in_service": [1, 1, 0]})
    samples = FIRST.assign(hill=[-1.0, 1.0])
    day = pp_wdro.plan(net, profiles, samples.to_numpy() if as_array else samples, **SCENARIO)
    assert day.steps["reserve_up_mw"].tolist() == pytest.approx([6, 1, 0])
    assert not day.validate(pd.DataFrame({"wind": [20, 0, 0], "hill": [9, 9, 0]})).violated.any()
    assert "1 step without samples" in str(day)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": [FIRST]}, "1 tables for 2 steps"),
        ({"samples": {0: FIRST}}, "no table for the step 2026-01-15 01:00"),
        ({"samples": FIRST, "history": (FIRST, FIRST)}, "either samples or history"),
        ({"samples": FIRST, "update": True}, "needs the last outcomes"),
        ({"history": FIRST}, "expected a pair"),
        ({"history": (FIRST, SECOND)}, "need timestamps"),
        ({"history": (FIRST, SECOND), "sample_kind": "error"}, "leave it out"),
        ({"epsilom": 0.1}, "did you mean 'epsilon'"),
    ],
)
def test_faulty_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        pp_wdro.plan(two_towns(), loads(80, 80), **arguments)


def test_a_profile_that_the_dispatch_overrides_is_warned_of():
    net = two_towns()
    net.sgen["controllable"] = True
    with pytest.warns(DispatchWarning, match="sgen 0: is dispatched, so its profile of p_mw is not used"):
        pp_wdro.plan(net, pd.DataFrame({"wind": [5.0]}), **INTACT)


def history(count=48):
    """A forecast of 20 MW errs by ±2, and one of 40 MW by ±8."""
    forecast = pd.DataFrame({"wind": np.resize([20.0, 20, 40, 40], count)}, hours(count, "2026-01-13"))
    return forecast, forecast + np.resize([-2.0, 2, -8, 8], count)[:, None]


def test_each_step_draws_on_the_hours_that_are_like_it():
    day = pp_wdro.plan(two_towns(), loads(80, 80).assign(wind=[20, 40]), history=history(), n=10, **SCENARIO)
    assert day.steps["reserve_up_mw"].tolist() == pytest.approx([2, 8])
    assert day.steps["sample_count"].tolist() == [10, 10]


@pytest.mark.parametrize(("start", "up"), [("2026-01-15 00:30", 2), ("2026-01-15 01:00", 11)])
def test_an_hour_counts_only_once_it_has_ended(start, up):
    forecast, actual = history(60)
    actual.loc["2026-01-15 00:00", "wind"] = 9.0
    actual.loc["2026-01-15 01:00":, "wind"] = 7.0
    profiles = loads(80, 80, 80, index=hours(3, start)).assign(wind=20)
    day = pp_wdro.plan(two_towns(), profiles, history=(forecast, actual), n=10, **SCENARIO)
    assert day.steps["reserve_up_mw"].tolist() == pytest.approx([up] * 3)


def drifting_history(count=500):
    """Errors that last for some hours. The last one before hour 480 is 9 MW."""
    noise = np.random.default_rng(0).normal(0, 1.5, count)
    error = lfilter([1.0], [1.0, -0.9], noise)
    error[478:480] = 9.0
    forecast = pd.DataFrame({"wind": 30.0}, hours(count))
    return forecast, forecast + error[:, None]


def test_each_step_is_updated_at_its_own_lead():
    forecast, actual = drifting_history()
    keywords = {"steps": list(forecast.index[480:484]), "n": 300, "theta": 0, "epsilon": 0.2, **INTACT}
    plain = pp_wdro.plan(two_towns(), history=(forecast, actual), **keywords)
    day = pp_wdro.plan(two_towns(), history=(forecast, actual), update=True, **keywords)
    by_lead = [pp_wdro.update_forecast(forecast, actual, f"{lead}h")["wind"].iloc[480 + lead] for lead in range(4)]
    assert day.output["res_sgen.p_mw"][0].tolist() == pytest.approx(by_lead)
    assert by_lead[0] > by_lead[3] > 33
    assert day.steps["reserve_up_mw"].iloc[0] < 0.7 * plain.steps["reserve_up_mw"].iloc[0]

    actual.iloc[480:] = 0.0  # Not yet known.
    again = pp_wdro.plan(two_towns(), history=(forecast, actual), update=True, **keywords)
    pd.testing.assert_frame_equal(again.steps, day.steps)


def test_two_history_tables_and_a_net_make_a_plan():
    net = two_towns()
    net.sgen["scaling"] = 0.5
    forecast, actual = history(52)
    day = pp_wdro.plan(net, history=(forecast, actual[:48]), n=10, **SCENARIO)
    assert day.steps.index.equals(hours(4))
    assert day.output["res_sgen.p_mw"][0].tolist() == pytest.approx([20, 20, 40, 40])
    assert day.steps["reserve_up_mw"].tolist() == pytest.approx([2, 2, 8, 8])


def test_a_history_with_no_coming_step_says_so_and_its_advice_works():
    forecast, actual = history(52)
    past = forecast, actual.reindex(forecast.index).ffill()
    with pytest.raises(InputError, match=r"the forecast ends with the last outcome.*steps=slice"):
        pp_wdro.plan(two_towns(), history=past, n=10, **SCENARIO)
    day = pp_wdro.plan(two_towns(), history=past, n=10, steps=slice(*hours(3)[[0, 2]]), **SCENARIO)
    assert day.steps.index.equals(hours(2))


def test_a_long_step_takes_the_mean_forecast_and_needs_all_of_it():
    profiles = loads(80, 80, index=hours(2, "2026-01-15 01:00", freq="2h"))
    day = pp_wdro.plan(two_towns(), profiles, history=history(53), n=10, **SCENARIO)
    assert day.steps["uncertain_mw"].tolist() == pytest.approx([30, 30])
    with pytest.raises(InputError, match="no value of wind for all of the step 2026-01-15 03:00"):
        pp_wdro.plan(two_towns(), profiles, history=history(52), n=10, **SCENARIO)


def test_drawn_samples_keep_to_the_limits_of_their_step():
    profiles = pd.DataFrame({"wind": 40, "wind:max_p_mw": [60, 43]}, hours(2))
    day = pp_wdro.plan(two_towns(), profiles, history=history(), n=10, **SCENARIO)
    assert day.steps["reserve_down_mw"].tolist() == pytest.approx([8, 3])


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.RangeIndex(2), "the steps need timestamps"),
        (hours(2, tz="UTC"), "the plan have a time zone and those of the history have none"),
        (hours(2, "2026-01-13"), "nothing is known at the start"),
    ],
)
def test_steps_that_a_history_cannot_serve_are_refused(index, message):
    with pytest.raises(InputError, match=message):
        pp_wdro.plan(two_towns(), loads(80, 80, index=index).assign(wind=20), history=history(), **INTACT)


def test_a_simbench_net_runs_on_its_own_profiles():
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    day = pp_wdro.plan(net, values, steps=range(48, 51), **INTACT)
    assert day.steps["hours"].tolist() == [0.25] * 3
    for name in ("load", "sgen", "storage"):
        net[name]["p_mw"] = values[name, "p_mw"].loc[50]
    pp.rundcpp(net)
    assert day.net(50).res_line["p_from_mw"].to_numpy() == pytest.approx(net.res_line["p_from_mw"], abs=1e-9)


def test_a_note_on_other_rows_in_each_step_is_given_once():
    net = two_towns()
    net.gen = net.gen.drop(columns="reserve_up_eur_per_mw")
    profiles = loads(80, 80).assign(**{"cheap:max_p_mw": [200, 0], "dear:max_p_mw": [0, 200]})
    day = pp_wdro.plan(net, profiles, errors(-1, 1), **SCENARIO)
    notes = [note for note in day.assumptions if "reserve price is missing" in note]
    assert notes == ["gen 0, 1: a reserve price is missing, so that reserve is free"]
