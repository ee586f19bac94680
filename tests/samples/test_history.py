import numpy as np
import pandas as pd
import pytest

from pp_wdro.errors import DispatchWarning, InputError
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
        assert History.align(forecast, actual).actual.a.tolist() == [0, 1, 2, 3, 4, 5]
    with pytest.raises(InputError, match="forecast have a time zone"):
        History.align(aware, naive)


def test_a_doubled_hour_that_only_one_table_has_is_left_out():
    forecast = pd.DataFrame({"a": [1.0, 2, 3, 4]}, HOURS[[1, 2, 2, 3]])
    assert History.align(forecast, forecast.iloc[[0, 2, 3]]).actual.a.tolist() == [1, 4]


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
        (lambda table: pd.concat([table] * 3), "repeats"),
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
