import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from pp_wdro import DispatchWarning, InputError, update_forecast
from pp_wdro.samples.history import History
from pp_wdro.samples.update import updated_steps
from tests.persistent_errors import PERSISTENCE, persistent_history, spoiled_from, with_gaps

HOUR = pd.Timedelta(hours=1)


def error_size(forecast, actual):
    return float(np.sqrt(np.nanmean((actual - forecast)[500:] ** 2)))


@pytest.mark.parametrize("hours", [0, 1, 3])
def test_the_error_left_is_the_noise_that_came_after_the_last_outcome(hours):
    forecast, actual = persistent_history(4000)
    best = forecast + PERSISTENCE ** (hours + 1) * (actual - forecast).shift(hours + 1)
    updated = update_forecast(forecast, actual, f"{hours}h")
    assert error_size(updated, actual) == pytest.approx(error_size(best, actual), rel=0.01)


def test_a_row_is_the_least_squares_fit_to_the_whole_days_known_before_it():
    forecast, actual = (table["north"] for table in persistent_history())
    errors, changes = actual - forecast, forecast.diff()
    before = errors.shift(3).fillna(errors.shift(2))
    terms = [forecast * 0 + 1, forecast, errors.shift(2), before, forecast.diff(2), changes.shift(2).fillna(0)]
    terms = np.column_stack(terms)
    # At a lead of an hour, row 300 knows the rows up to 298, of which 288 make whole days.
    weights = np.linalg.lstsq(terms[2:288], errors[2:288], rcond=None)[0]
    expected = forecast.iloc[300] + terms[300] @ weights
    assert update_forecast(forecast, actual, "1h")["north"].iloc[300] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_no_outcome_that_was_still_unknown_changes_a_row(seed):
    random = np.random.default_rng(seed)
    step = pd.Timedelta(minutes=[15, 60, 120][seed % 3])
    lead = step * [0, 0.5, 1, 2][seed % 4]
    forecast, actual = persistent_history(seed=seed, freq=step, tz="Europe/Berlin" if seed % 2 else None)
    forecast = with_gaps(forecast, 0.02, seed).drop(forecast.index[random.integers(400, size=5)])
    actual = with_gaps(actual, 0.05, seed + 1)
    time = forecast.index[random.integers(250, 380)]
    first_unknown = actual.index[actual.index + step > time - lead][0]

    updated = update_forecast(forecast, actual, lead)[:time]
    assert not updated.equals(forecast[:time])
    for other in (spoiled_from(actual, first_unknown, seed), actual[actual.index < first_unknown]):
        assert_frame_equal(update_forecast(forecast, other, lead)[:time], updated, check_exact=True)
    assert_frame_equal(update_forecast(forecast[:time], actual, lead), updated, check_exact=True)


def test_the_last_known_outcome_counts():
    forecast, actual = persistent_history()
    raised = actual.copy()
    raised.iloc[298, 0] += 1
    change = update_forecast(forecast, raised, "1h") - update_forecast(forecast, actual, "1h")
    assert change.iloc[300].tolist() == [pytest.approx(PERSISTENCE**2, abs=0.15), 0]


def test_a_short_gap_is_a_longer_lead_and_a_long_one_leaves_the_forecast():
    forecast, actual = persistent_history()
    actual.iloc[300:330, 0] = np.nan
    forecast.iloc[350, 1] = np.nan
    updated = update_forecast(forecast, actual, "0h")
    assert updated.iloc[302, 0] == update_forecast(forecast, actual, "2h").iloc[302, 0] != forecast.iloc[302, 0]
    assert_series_equal(updated["north"][308:331], forecast["north"][308:331])
    assert (updated["south"][300:340] != forecast["south"][300:340]).all()
    assert_frame_equal(updated.isna(), forecast.isna())


@pytest.mark.parametrize("case", ["short", "far ahead", "biased noise", "constant", "no step"])
def test_the_forecast_stays_as_given_where_nothing_is_better(case):
    forecast, actual = persistent_history(90 if case == "short" else 2000)
    random = np.random.default_rng(1)
    if case == "biased noise":
        actual = forecast + random.normal(5, 1, forecast.shape)
    if case == "constant":
        forecast, actual = forecast * 0 + 30, actual * 0 + 31
    if case == "no step":
        forecast.index = actual.index = forecast.index + pd.to_timedelta(random.integers(3000, size=2000), "s")
    assert_frame_equal(update_forecast(forecast, actual, "48h" if case == "far ahead" else "0h"), forecast)


def test_nights_stay_dark_and_days_do_not_become_so():
    forecast, actual = persistent_history(3000)
    sun = np.maximum(np.sin((forecast.index.hour.to_numpy() - 6) * np.pi / 12), 0).round(9)
    actual = (forecast + 6 * (actual - forecast)).clip(lower=0).mul(sun, axis=0)
    forecast = forecast.mul(sun, axis=0)
    updated = update_forecast(forecast, actual, "0h")
    assert_frame_equal(updated > 0, forecast > 0)
    assert (updated[sun == 0] == 0).all(axis=None)
    assert error_size(updated, actual) < 0.65 * error_size(forecast, actual)


def test_wind_that_was_forecast_to_stand_still_is_corrected_too():
    forecast, actual = persistent_history(2000)
    errors = actual - forecast
    forecast = (forecast - 30).clip(lower=0)
    actual = (forecast + errors).clip(lower=0)
    updated = update_forecast(forecast, actual, "0h")
    assert error_size(updated[forecast == 0], actual) < 0.6 * error_size(forecast[forecast == 0], actual)
    assert updated.min(axis=None) >= 0


@pytest.mark.parametrize("offset", [20_000, -100, -30])
def test_large_loads_and_either_sign_gain_as_much(offset):
    forecast, actual = (table + offset for table in persistent_history(2000))
    assert error_size(update_forecast(forecast, actual, "0h"), actual) == pytest.approx(1, abs=0.05)


def test_files_and_rows_in_any_order_read_alike(tmp_path):
    forecast, actual = (table.round(3) for table in persistent_history())
    forecast.to_csv(tmp_path / "forecast.csv", sep=";", decimal=",")
    updated = update_forecast(tmp_path / "forecast.csv", actual[::-1][["south", "north"]], "0h")
    np.testing.assert_allclose(updated, update_forecast(forecast, actual, "0h"))


def test_bad_input_is_named():
    forecast, actual = persistent_history(50)
    with pytest.raises(InputError, match="lead: expected a duration"):
        update_forecast(forecast, actual, 1)
    with pytest.raises(InputError, match="needs timestamps"):
        update_forecast(forecast.reset_index(drop=True), actual.reset_index(drop=True), "0h")
    with pytest.warns(DispatchWarning, match="is one in kW"):
        update_forecast(forecast, 1000 * actual, "0h")


def test_each_step_of_a_plan_has_its_own_lead():
    forecast, actual = persistent_history(1500, tz="Europe/Berlin")
    start, ahead = forecast.index[1400], [0, 1, 3, 48]
    coming = forecast.iloc[[1400 + hours for hours in ahead], ::-1].tz_convert("UTC")
    steps = updated_steps(History.align(forecast, actual), start, coming)
    assert [step.lead for step in steps] == [0 * HOUR, HOUR, 3 * HOUR, None]
    for step, hours in zip(steps, ahead, strict=True):
        updated = update_forecast(forecast, actual, hours * HOUR)
        assert step.forecast.tolist() == updated.iloc[1400 + hours].tolist()
        assert_frame_equal(step.history.forecast, updated[:1400], check_freq=False)
        noise = np.sqrt(sum(PERSISTENCE ** (2 * age) for age in range(hours + 1)))
        assert step.history.samples(step.forecast, 300).std().mean() == pytest.approx(noise, rel=0.15)


@pytest.mark.parametrize("minutes", [0, 30])
def test_a_plan_uses_nothing_that_ended_after_its_start(minutes):
    forecast, actual = persistent_history()
    start = forecast.index[350] + pd.Timedelta(minutes=minutes)
    coming = forecast[350:353].set_axis(pd.date_range(start, periods=3, freq="15min"))
    other = spoiled_from(actual, forecast.index[350], 0)
    plans = [updated_steps(History.align(forecast, outcomes), start, coming) for outcomes in (actual, other)]
    for step, same in zip(*plans, strict=True):
        assert step.lead is not None
        assert_series_equal(step.forecast, same.forecast, check_exact=True)
        samples = step.history.samples(step.forecast, 50)
        assert_frame_equal(samples, same.history.samples(same.forecast, 50), check_exact=True, check_freq=False)


def test_a_plan_needs_a_past_on_its_own_clock():
    forecast, actual = persistent_history(50)
    history = History.align(forecast, actual)
    with pytest.raises(InputError, match="nothing is known"):
        updated_steps(history, forecast.index[0], forecast[:2])
    with pytest.raises(InputError, match="time zone"):
        updated_steps(history, forecast.index[40], forecast[40:].tz_localize("UTC"))
