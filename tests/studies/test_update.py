"""`update=True` in the studies, and one step from a history."""

import copy

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pp_wdro
from pp_wdro import DispatchWarning, InfeasibleDispatch, InputError, backtest, dispatch_from_history
from pp_wdro.studies.past import read_past
from tests.persistent_errors import persistent_history, spoiled_from, with_gaps

FORECAST, ACTUAL = persistent_history()
TIME = FORECAST.index[380]
OPTIONS = {"n": 60, "method": "boxset", "theta": 0.01}
UPDATED = {**OPTIONS, "lead": "0h", "update": True}


@pytest.fixture
def net(triangle):
    return copy.deepcopy(triangle)


def drawn_hours(net, forecast, actual, times, lead="0h"):
    return read_past(net, forecast, actual, times, 100, lead, {}, update=True, is_prepared=False).hours


def test_a_backtest_dispatches_on_the_updated_forecast_and_holds_less_reserve(net):
    times = FORECAST.index[380:383]
    plain = backtest(net, FORECAST, ACTUAL, times=times, **OPTIONS)
    updated = backtest(net, FORECAST, ACTUAL, times=times, **UPDATED)
    np.testing.assert_allclose(
        updated["forecast_mw"], pp_wdro.update_forecast(FORECAST, ACTUAL, "0h").loc[times].sum(axis=1)
    )
    reserves = ["reserve_up_mw", "reserve_down_mw"]
    assert updated[reserves].sum().sum() < 0.65 * plain[reserves].sum().sum()


def test_the_narrower_samples_still_hold_the_outcomes(net):
    forecast, actual = persistent_history(1500)
    hours = drawn_hours(net, forecast, actual, forecast.index[900::2])
    ranks = np.array([(hour.samples.sum(axis=1) < hour.actual.sum().sum()).mean() for hour in hours])
    assert (abs(ranks - 0.5) > 0.45).mean() == pytest.approx(0.1, abs=0.04)


def test_calm_hours_get_narrower_samples_than_rough_ones(net):
    forecast, actual = persistent_history(2000)
    is_rough = np.arange(2000) // 100 % 2
    actual = forecast + (actual - forecast).mul(0.3 + 1.7 * is_rough, axis=0)
    calm, rough = drawn_hours(net, forecast, actual, forecast.index[[1850, 1950]])
    assert calm.samples.std().mean() < 0.5 * rough.samples.std().mean()


@pytest.mark.parametrize("missing", [2, 40])
def test_after_a_gap_a_plants_samples_are_as_wide_as_its_older_outcome_leaves_them(net, missing):
    forecast, actual = persistent_history(1500)
    actual.iloc[1400 - missing : 1400, 0] = np.nan
    (hour,) = drawn_hours(net, forecast, actual, forecast.index[[1400]])
    noise = np.sqrt(sum(0.81**age for age in range(missing + 1)))
    assert hour.samples.std().tolist() == pytest.approx([noise, 1], rel=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_no_outcome_that_was_still_unknown_changes_a_sample_or_a_dispatch(net, seed):
    forecast, actual = persistent_history(seed=seed)
    actual = pd.concat([with_gaps(actual[:380], 0.05, seed), actual[380:]])
    lead = pd.Timedelta(hours=seed % 3)
    other = spoiled_from(actual, TIME - lead, seed)
    other.loc[TIME] = 5.0
    (hour,), (same,) = (drawn_hours(net, forecast, outcomes, [TIME], lead) for outcomes in (actual, other))
    assert hour.forecast.tolist() == same.forecast.tolist() != hour.given.tolist()
    assert_frame_equal(hour.samples, same.samples, check_exact=True)

    options = UPDATED | {"lead": lead}
    row = backtest(net, forecast, actual, times=[TIME], **options).iloc[0]
    cut_short = actual[actual.index < TIME - lead]
    results = [dispatch_from_history(net, forecast, outcomes, at=TIME, **options) for outcomes in (other, cut_short)]
    assert_frame_equal(results[0].units, results[1].units, check_exact=True)
    assert results[0].cost == pytest.approx(row["cost"], rel=1e-12)


def test_an_update_that_finds_nothing_says_so_and_changes_nothing(net):
    actual = FORECAST + np.random.default_rng(0).normal(size=FORECAST.shape)
    with pytest.warns(DispatchWarning, match='update=True changes no forecast.* lead="0h"'):
        updated = backtest(net, FORECAST, actual, times=[TIME], **UPDATED)
    assert_frame_equal(updated, backtest(net, FORECAST, actual, times=[TIME], lead="0h", **OPTIONS), check_exact=True)
    with pytest.warns(DispatchWarning, match="leaves the forecast for .* as given"):
        dispatch_from_history(net, FORECAST, actual, at=TIME, **UPDATED)


def test_a_checkpoint_keeps_hours_with_and_without_the_update_apart(net, tmp_path, monkeypatch):
    def costs():
        shared = {"times": [TIME], "lead": "0h", "checkpoint": tmp_path / "hours", **OPTIONS}
        return [backtest(net, FORECAST, ACTUAL, update=update, **shared)["cost"].item() for update in (False, True)]

    first = costs()
    monkeypatch.setattr("pp_wdro.studies.hours.dispatch_net", lambda *_: pytest.fail("an hour ran again"))
    assert costs() == first and first[0] != first[1]


@pytest.mark.parametrize("is_prepared", [False, True])
def test_a_correction_keeps_to_the_plants_limit(net, is_prepared):
    raises = (pp_wdro.update_forecast(FORECAST, ACTUAL, "0h") - FORECAST)["north"]
    time = raises.idxmax()
    limit = FORECAST.at[time, "north"] + raises[time] / 2

    def derate(net, time):
        net.sgen.loc[0, "max_p_mw"] = limit

    if not is_prepared:
        derate(net, time)
    actual = ACTUAL.copy()
    actual.loc[time, "north"] = limit
    row = backtest(net, FORECAST, actual, times=[time], prepare=derate if is_prepared else None, **UPDATED).iloc[0]
    assert row["shortfall_mw"] == pytest.approx(row["forecast_mw"] - row["actual_mw"])
    assert row["forecast_mw"] == pytest.approx(
        limit + pp_wdro.update_forecast(FORECAST, ACTUAL, "0h").at[time, "south"]
    )


def test_a_calibration_says_which_lead_it_is_for(net):
    options = {"times": FORECAST.index[300::20], "n": 60, "method": "boxset", "epsilon": 0.5, "confidence": 0.6}
    options |= {"lead": pd.Timedelta(hours=1), "update": True}
    result = pp_wdro.calibrate(net, FORECAST, ACTUAL, **options)
    assert (result.lead, result.update) == ("1h", True)
    assert "updated 1h ahead" in repr(result) and 'update=True, lead="1h"' in repr(result)
    table = backtest(net, FORECAST, ACTUAL, theta=result.theta, **options)
    assert result.curve.query("chosen")["cost"].item() == pytest.approx(table["cost"].mean())


def test_the_next_step_is_the_three_steps_by_hand(net):
    actual = ACTUAL[:380].drop(ACTUAL.index[100])
    by_hand = copy.deepcopy(net)
    by_hand.sgen["p_mw"] = FORECAST.loc[TIME].to_numpy()
    samples = pp_wdro.samples_from_history(FORECAST, actual, FORECAST.loc[TIME], 60, limits=(0, 60))
    expected = pp_wdro.run_scdispatch(by_hand, samples, method="boxset", theta=0.01)

    net.sgen["scaling"] = 0.5
    result = dispatch_from_history(net, FORECAST, actual, **OPTIONS)
    assert result.cost == pytest.approx(expected.cost)
    assert result.assumptions[-1] == f"the plants' forecast is that for {TIME}"
    assert_frame_equal(net.sgen, by_hand.sgen)
    assert_frame_equal(net.res_gen, by_hand.res_gen)
    assert pp_wdro.validate(net, samples).violation_probability <= 0.05


def test_a_step_further_ahead_than_its_lead_is_pointed_out(net, recwarn):
    dispatch_from_history(net, FORECAST, ACTUAL, at=TIME, **UPDATED | {"lead": "30min"})
    assert not recwarn.list
    with pytest.warns(DispatchWarning, match='ended 2h before .* calibrated for lead="0h"'):
        dispatch_from_history(net, FORECAST, ACTUAL[:378], at=TIME, **UPDATED)


def test_a_stamp_is_read_in_the_historys_zone(net):
    forecast, actual = persistent_history(tz="Europe/Berlin")
    for at in ("2024-05-10 12:00", "2024-05-10T10:00Z"):
        dispatch_from_history(net, forecast, actual, at=at, **OPTIONS)
        assert net.sgen["p_mw"].tolist() == forecast.loc["2024-05-10 12:00"].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"at": None}, "no step after the last outcome, at 2024-05-17 15:00"),
        ({"at": "2024-05-10 12:30"}, "at: no step of the forecast starts at"),
        ({"at": "soon"}, "at: expected a timestamp"),
        ({"at": 5}, "at: expected a timestamp"),
        ({"at": "2024-05-10T12:00Z"}, "at: it has a time zone"),
        ({"at": FORECAST.index[0]}, "nothing is known"),
        ({"at": FORECAST.index[200]}, "has no value for south"),
        ({"update": "yes"}, "update: expected True or False"),
        ({"sample_kind": "error"}, "must stay 'output'"),
        ({"epsilom": 0.1}, "did you mean 'epsilon'"),
    ],
)
def test_bad_input_is_named(net, change, message):
    forecast = FORECAST.copy()
    forecast.iloc[200, 1] = np.nan
    net.OPF_converged = True
    with pytest.raises(InputError, match=message):
        dispatch_from_history(net, forecast, ACTUAL, **{"at": TIME, **OPTIONS} | change)
    assert not net.OPF_converged


def test_an_infeasible_step_leaves_the_plants_as_they_were(net, triangle):
    net.load["p_mw"] = 900.0
    with pytest.raises(InfeasibleDispatch):
        dispatch_from_history(net, FORECAST, ACTUAL, at=TIME, **UPDATED)
    assert_frame_equal(net.sgen, triangle.sgen)
