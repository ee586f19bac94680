import numpy as np
import pandas as pd
import pytest

from pp_wdro.errors import DispatchWarning, InputError
from pp_wdro.files.samples import read_samples
from pp_wdro.samples.history import History, samples_from_history

pytestmark = pytest.mark.filterwarnings("error")

HOURS = pd.date_range("2024-01-01", periods=3000, freq="h")
FREE = (-np.inf, np.inf)


@pytest.fixture
def past():
    """Two wind plants of 100 MW that often stand still or run flat out."""
    rng = np.random.default_rng(0)
    weather = rng.normal(30, 40, (len(HOURS), 2))
    forecast = pd.DataFrame(weather.clip(1, 100), HOURS, ["North", "South"])
    actual = pd.DataFrame((weather + rng.normal(0, 20, weather.shape)).clip(0, 100), HOURS, forecast.columns)
    return forecast, actual


def test_samples_are_the_forecast_plus_the_nearest_errors(past):
    forecast, actual = past
    samples = samples_from_history(forecast, actual, [40, 60], 50, limits=FREE)
    nearest = ((forecast - [40, 60]) ** 2).sum(axis=1).nsmallest(50).index.sort_values()
    pd.testing.assert_frame_equal(samples, (actual - forecast).loc[nearest] + [40, 60], check_freq=False)


def test_the_tails_are_calibrated(past):
    history = History.align(*past)
    outside = []
    for hour in HOURS[2000:]:
        totals = history.samples(past[0].loc[hour], 200, known_until=hour - pd.Timedelta("24h")).to_numpy().sum(axis=1)
        total = past[1].loc[hour].sum()
        outside.append([total < np.quantile(totals, 0.05), total > np.quantile(totals, 0.95)])
    assert np.mean(outside, axis=0) == pytest.approx([0.05, 0.05], abs=0.025)


def test_a_standstill_is_not_lifted_off_zero():
    forecast, actual = pd.DataFrame({"a": [10, 10, 100]}), pd.DataFrame({"a": [0, 30, 100]})
    assert samples_from_history(forecast, actual, [15], 2).a.tolist() == [0, 35]


def test_a_record_forecast_keeps_its_upside():
    forecast, actual = pd.DataFrame({"a": [50, 50]}), pd.DataFrame({"a": [45, 55]})
    assert samples_from_history(forecast, actual, [80], 2).a.tolist() == [75, 85]


@pytest.mark.parametrize(
    "current", [{"south": 60, " NORTH": 40}, pd.Series({"South": 60, "North": 40}), np.array([[40, 60]])]
)
def test_forms_of_the_present_forecast(past, current):
    frame = pd.DataFrame({"South": [60], "North": [40]})
    pd.testing.assert_frame_equal(samples_from_history(*past, current), samples_from_history(*past, frame))


def test_limits(past):
    default = samples_from_history(*past, [2, 99])
    assert (default.North.min(), default.South.max()) == (0, 100)
    given = samples_from_history(*past, [40, 60], limits=(30, {"South": 70, "North": 50, "East": 1}))
    assert (given.min().tolist(), given.max().tolist()) == ([30, 30], [50, 70])


def test_the_future_has_no_effect(past):
    forecast, actual = past
    actual.iloc[1000:] = 500
    samples = History.align(forecast, actual).samples([90, 90], known_until=HOURS[999])
    pd.testing.assert_frame_equal(samples, samples_from_history(forecast[:1000], actual[:1000], [90, 90]))


def test_untidy_files_align(past, tmp_path):
    forecast, actual = past
    untidy = actual.drop(HOURS[5]).sample(frac=1, random_state=0).iloc[:, ::-1].rename(columns=str.upper)
    untidy.loc[HOURS[7], "NORTH"] = np.nan
    untidy.to_csv(tmp_path / "actual.csv", sep=";", decimal=",")
    history = History.align(forecast.rename_axis("time").reset_index(), tmp_path / "actual.csv")
    pd.testing.assert_frame_equal(history.actual, actual.drop(HOURS[[5, 7]]), check_names=False)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_clock_changes(day):
    aware = pd.DataFrame({"a": np.arange(6.0)}, pd.date_range(day, periods=6, freq="h", tz="Europe/Berlin"))
    naive = aware.tz_localize(None)
    for forecast, actual in ((naive, naive), (aware, aware.tz_convert("UTC"))):
        for order in (1, -1):
            assert History.align(forecast + 1, actual[::order]).actual.a.tolist() == [0, 1, 2, 3, 4, 5]
    with pytest.raises(InputError, match="forecast have a time zone"):
        History.align(aware, naive)


def test_a_doubled_hour_that_only_one_table_has_is_left_out():
    forecast = pd.DataFrame({"a": [1.0, 2, 3, 4]}, HOURS[[1, 2, 2, 3]].shift(300, "D"))
    assert History.align(forecast + 1, forecast.iloc[[0, 2, 3]]).actual.a.tolist() == [1, 4]


@pytest.mark.parametrize("rows", [3000, 310])
def test_pv_has_no_errors_at_night_and_real_ones_by_day(past, rows):
    sun = ((HOURS.hour >= 6) & (HOURS.hour < 18)) * 2.0
    history = History.align(past[0].assign(pv=sun)[:rows], past[1].assign(pv=1.5 * sun)[:rows])
    assert history.samples([40, 60, 0], 300).pv.tolist() == [0] * 300
    assert history.samples([40, 60, 2], 100).pv.tolist() == [3] * 100


def test_a_short_history_warns(past):
    with pytest.warns(DispatchWarning, match="only 20 usable rows"):
        assert len(samples_from_history(past[0][:20], past[1], [40, 60])) == 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[["North"]], "actual has no column for South"),
        (lambda table: table.shift(30, freq="min"), "no timestamp in common"),
        (lambda table: table.assign(South=np.nan), "gap.*South"),
        (lambda table: table.assign(South="high"), "only numbers; check South"),
        (lambda table: table.reset_index(drop=True), "only one of"),
        (lambda table: pd.concat([table, table + 1]), "repeats"),
        (lambda table: table[:1].set_axis(["01/02/2024"]), "exactly one reading"),
    ],
)
def test_tables_that_cannot_be_aligned(past, change, message):
    with pytest.raises(InputError, match=message):
        History.align(past[0], change(past[1]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"current": {"North": 1}}, "no value for South"),
        ({"current": {"North": 1, "South": 1, "East": 1}}, "'East' is not a column"),
        ({"current": [1, 2, 3]}, "one for each of the 2 columns"),
        ({"current": 1}, "one value for each"),
        ({"limits": (0, {"North": 9, "Suoth": 9})}, "no value for South"),
        ({"current": [1, np.nan]}, "missing or infinite for South"),
        ({"n": 0}, "at least 1"),
        ({"limits": (5, [9, 1])}, "low is above high for South"),
        ({"known_until": "2023-01-01"}, "nothing is known"),
        ({"known_until": "2024-02-01 00:00Z"}, "time zone"),
    ],
)
def test_bad_arguments(past, options, message):
    with pytest.raises(InputError, match=message):
        History.align(*past).samples(**{"current": [1, 2]} | options)


def errors(forecast, actual):
    history = History.align(forecast, actual)
    return (history.actual - history.forecast).iloc[:, 0].tolist()


def stamped(values, clocks):
    return pd.DataFrame({"a": values}, pd.to_datetime([f"2024-01-10 {clock}" for clock in clocks.split()]), dtype=float)


def test_the_finer_series_is_averaged_where_it_fills_the_period():
    hourly = stamped([10, 20, 30], "0:00 1:00 2:00")
    halves = stamped([10, 14, 99, 31, 35, 7, 9], "0:00 0:30 1:00 2:00 2:30 3:00 3:30")
    with pytest.warns(DispatchWarning, match="actual has steps of 30 min .* 1 h"):
        assert errors(hourly, halves) == [2, 3]
    with pytest.warns(DispatchWarning, match="forecast has steps of 30 min"):
        assert errors(halves, hourly) == [-2, -3]
        assert History.align(halves, hourly).stamps.hour.tolist() == [0, 1, 2, 3]


def test_only_the_finer_part_of_a_series_is_averaged():
    actual = stamped([1, 2, 3, 4, 6, 7, 9], "0:00 1:00 2:00 3:00 3:30 4:00 4:30")
    with pytest.warns(DispatchWarning, match="is averaged"):
        assert errors(stamped([0] * 5, "0:00 1:00 2:00 3:00 4:00"), actual) == [1, 2, 3, 5, 8]
    assert errors(actual * 0, actual) == actual.a.tolist()


def test_rows_that_lie_hours_apart_are_not_taken_for_means(past):
    with pytest.warns(DispatchWarning, match="1 h and 24 h, and only equal stamps"):
        assert errors(past[0][::24], past[1]) == (past[1] - past[0]).North[::24].tolist()


def test_overlapping_exports_count_once_where_they_agree():
    clocks = "0:00 1:00 2:00 3:00 4:00 5:00 6:00"
    actual = stamped([1, 2, 3, 4, 5, 6, 7, 2, 9], clocks + " 1:00 2:00")
    with pytest.warns(DispatchWarning, match="actual repeats 2024-01-10 01:00"):
        assert errors(stamped([0] * 7, clocks), actual) == [1, 2, 4, 5, 6, 7]
    with pytest.raises(InputError, match=r"repeats.*plant_column"):
        errors(stamped([0] * 7, clocks), pd.concat([actual[:7], actual[:7] + 50]))


@pytest.mark.parametrize("start", ["2024-07-31 22:00", "2024-03-30 23:00"], ids=["weekday", "night of a clock change"])
def test_an_overlap_may_be_most_of_a_short_history(start):
    forecast = pd.DataFrame({"a": [10.0, 20, 30, 40]}, pd.date_range(start, periods=4, freq="h"))
    pasted = [0, 1, 2, 1, 2, 3]
    with pytest.warns(DispatchWarning, match="count once"):
        assert errors(forecast, (forecast + 2).iloc[pasted]) == [2] * 4
        assert errors(forecast.iloc[pasted], (forecast + 2).iloc[pasted]) == [2] * 4


@pytest.mark.parametrize(
    ("outcomes", "doubt"),
    [
        (lambda forecast, actual: actual - forecast, "In actual, North, South .*errors"),
        (lambda forecast, actual: 2 * (actual - forecast) + 20, "In actual, North, South .*errors"),
        (lambda forecast, actual: actual.assign(South=(forecast - actual).South), "In actual, South .*errors"),
        (lambda forecast, actual: actual.assign(North=actual.North / 100), "North are under 20%.*per unit"),
        (lambda forecast, actual: actual.assign(South=forecast.South), "Every error of South is 0"),
    ],
)
def test_outcomes_that_are_something_else_are_warned_about(past, outcomes, doubt):
    with pytest.warns(DispatchWarning, match=doubt):
        History.align(past[0], outcomes(*past))


def test_a_plant_that_draws_a_little_at_night_is_not_taken_for_errors():
    forecast = pd.DataFrame({"pv": 40.0 * (HOURS.hour > 11)}, HOURS)
    assert errors(forecast, forecast - 0.25) == [-0.25] * len(HOURS)


def test_one_file_with_forecasts_and_outcomes(tmp_path):
    path = tmp_path / "both.csv"
    path.write_text("time,Forecast Nord (MW),Measured Nord (MW)\n2024-01-10 00:00,50,47\n2024-01-10 01:00,60,62\n")
    with pytest.warns(DispatchWarning, match="holds both"):
        assert errors(path, path) == [-3, 2]
    forecast, actual = (read_samples(path, columns=f"{role} Nord") for role in ("Forecast", "Measured"))
    assert samples_from_history(forecast, actual, {"Nord": 0}, 2, limits=FREE).Nord.tolist() == [-3, 2]
    with pytest.warns(DispatchWarning, match="Every error is 0"):
        errors(forecast, forecast)


@pytest.mark.parametrize("factor", [0.25, 1000])
def test_a_history_in_two_units_is_warned_about(past, factor):
    with pytest.warns(DispatchWarning, match="kW or MWh"):
        errors(past[0], past[0] * factor)


def test_zones_in_headings(tmp_path):
    def saved(heading, hour):
        path = tmp_path / f"{len(heading)}.csv"
        path.write_text(f"{heading},a\n" + "".join(f"2024-07-01 {hour + k}:00,{10 * k + hour}\n" for k in range(3)))
        return path

    assert errors(saved("time (UTC)", 10), saved("time (EET/EEST)", 13)) == [3, 3, 3]
    with pytest.warns(DispatchWarning, match="Both are read as UTC"):
        assert errors(saved("time (UTC)", 10), saved("time", 11)) == [-9, -9]


def test_days_that_start_one_step_late_are_warned_about(past):
    with pytest.warns(DispatchWarning, match="actual runs from 01:00 to midnight.*time=end"):
        errors(past[0][:48], past[1][:48].shift(1, freq="h"))
