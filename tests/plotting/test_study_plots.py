import dataclasses
import io

import numpy as np
import pandas as pd
import pytest

import pp_wdro
from pp_wdro import InputError, plotting


def texts(ax):
    return " ".join(text.get_text().replace("\n", " ") for text in ax.texts)


@pytest.fixture
def runs():
    lost = ("infeasible", np.nan, np.nan)
    rows = [
        ("polyset", 0.0, False, "dispatched", 100, 0.08),
        ("polyset", 0.0, False, "dispatched", 110, 0.04),
        ("polyset", 0.01, False, "dispatched", 120, 0.02),
        ("polyset", 0.01, False, "dispatched", 140, 0.0),
        ("polyset", 0.1, False, "dispatched", 90, 0.0),
        ("polyset", 0.1, False, *lost),
        ("polyset", 1.0, False, *lost),
        ("polyset", 1.0, False, *lost),
        ("polyset", 0.01, True, "dispatched", 150, 0.02),
        ("polyset", 0.03, True, "dispatched", 170, 0.02),
        ("scenario", np.nan, False, "dispatched", 80, 0.2),
        ("scenario", np.nan, False, "dispatched", 84, 0.1),
        ("worst_case", np.nan, False, *lost),
    ]
    return pd.DataFrame(rows, columns=["method", "theta", "auto_theta", "status", "cost", "violation_probability"])


@pytest.fixture
def hours():
    columns = {
        "status": ["dispatched", "infeasible", "dispatched", "overloaded", "dispatched"],
        "violated": pd.array([False, None, True, False, False], "boolean"),
        "shortfall_mw": [5, np.nan, 40, -3, 7],
        "reserve_up_mw": [30, np.nan, 30, 30, 30],
        "reserve_down_mw": [20, np.nan, 20, 20, 20],
    }
    return pd.DataFrame(columns, pd.date_range("2024-03-31", periods=9, freq="h", name="time")[[0, 1, 2, 3, 8]])


def test_a_setting_with_a_lost_draw_stays_off_the_front(runs, drawn):
    ax = plotting.pareto(runs)
    np.testing.assert_allclose(drawn(ax, "Pareto front").get_xydata(), [[1, 130], [6, 105], [15, 82]])
    assert [line.get_ydata()[0] for line in ax.lines if line.get_markerfacecolor() == "white"] == [90]
    assert "θ = 0.1: 1/2 infeasible" in texts(ax) and "θ = 1: 2/2 infeasible" in texts(ax)
    assert drawn(ax, "worst_case: no dispatch")


@pytest.mark.parametrize(("value", "curve", "band"), [("cost", [105, 130], 82), ("violation_probability", [6, 1], 15)])
def test_sweep(runs, drawn, value, curve, band):
    ax = plotting.radius_sweep(runs, value)
    (line,) = (line for line in ax.lines if line.get_label() == "polyset")
    np.testing.assert_allclose(line.get_ydata(), [*curve, np.nan, np.nan])
    assert drawn(ax, "scenario").get_ydata() == pytest.approx([band, band])
    assert drawn(ax, "polyset, auto θ").get_xdata() == pytest.approx([0.02])
    assert [(text.get_text(), text.xy[0]) for text in ax.texts[:2]] == [("1/2", 0.1), ("2/2", 1.0)]
    assert drawn(ax, "worst_case (1/1 infeasible)") and ax.get_xlim()[1] > 1


@pytest.mark.parametrize("plot", [plotting.pareto, plotting.radius_sweep])
def test_a_table_with_no_dispatch_at_all(runs, plot):
    ax = plot(runs[runs.status == "infeasible"])
    ax.figure.draw_without_rendering()
    assert "2/2 infeasible" in texts(ax)


def test_the_real_tables_are_understood(rts, drawn):
    make = pp_wdro.networks.rts24_samples
    table = pp_wdro.compare(rts, make(80, seed=0), methods=["boxset"], thetas=[0.001], draws=2)
    assert drawn(plotting.pareto(table), "boxset").get_ydata() == pytest.approx([table.cost.mean()])
    actual = make(80, seed=0).set_axis(pd.date_range("2024", periods=80, freq="h"))
    table = pp_wdro.backtest(rts, actual * 0 + 100, actual, times=actual.index[-2:], n=40, theta=0.001)
    np.testing.assert_allclose(drawn(plotting.backtest(table), "Real").get_ydata()[::2], table.shortfall_mw)


def test_calibration(drawn):
    figures = {"theta": [0, 0.02, 0.06], "cost": [10.0, 12.0, 15.0], "solved": [600, 600, 40]}
    curve = pd.DataFrame({**figures, "violation_probability": [0.06, 0.03, 0.02], "upper_bound": [0.08, 0.045, 0.03]})
    settings = {"method": "joint", "epsilon": 0.05, "confidence": 0.9, "hours": 600, "independent_hours": 450}
    ax = plotting.calibration(pp_wdro.CalibrationResult(theta=0.02, curve=curve, **settings))
    np.testing.assert_allclose(drawn(ax, "Violated").get_ydata(), [6, 3, 2])
    np.testing.assert_allclose(drawn(ax, "Upper").get_ydata(), [8, 4.5, 3])
    np.testing.assert_allclose(ax.figure.axes[1].lines[0].get_xydata(), curve[["theta", "cost"]])
    assert drawn(ax, "Chosen").get_xdata()[0] == 0.02
    assert "θ = 0 and 0.02" in ax.texts[0].get_text()
    with pytest.raises(InputError, match="result of calibrate"):
        plotting.calibration(curve)


def test_theta_curve(solved, drawn):
    result = solved[2]
    curve = pd.concat([result.theta_curve, pd.DataFrame({"theta": [5.0], "feasible": [False]})])
    ax = plotting.theta_curve(dataclasses.replace(result, theta_curve=curve))
    np.testing.assert_allclose(drawn(ax, "Held out").get_ydata(), 100 * curve.violation_probability)
    np.testing.assert_allclose(drawn(ax, "Upper").get_ydata(), 100 * curve.upper_bound)
    assert drawn(ax, "Chosen").get_xdata()[0] == result.theta
    assert list(drawn(ax, "Infeasible").get_xdata()) == [5.0] and ax.get_xlim()[1] > 5
    with pytest.raises(InputError, match="did not choose θ"):
        plotting.theta_curve(dataclasses.replace(result, theta_curve=None))


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("saved", [False, True])
def test_backtest_leaves_gaps_and_marks_hours(hours, drawn, zone, saved):
    hours = hours if zone is None else hours.tz_localize("UTC").tz_convert(zone)
    ax = plotting.backtest(pd.read_csv(io.StringIO(hours.to_csv())) if saved else hours[::-1])
    gap = np.nan
    np.testing.assert_array_equal(drawn(ax, "Real").get_ydata(), [5, 5, gap, gap, 40, 40, -3, -3, gap, 7, 7])
    days = (hours.index[2].timestamp() / 86400, hours.index[1].timestamp() / 86400)
    np.testing.assert_allclose(drawn(ax, "Violated (1)").get_xydata(), [[days[0], 40]], rtol=1e-12)
    (span,) = drawn(ax, "No dispatch (1 infeasible)").get_paths()
    assert span.get_extents().intervalx == pytest.approx([days[1] - 1 / 48, days[1] + 1 / 48], rel=1e-12)
    assert "1 of 4 dispatched hours violated" in ax.get_title("left") and drawn(ax, "Dispatched with overloads (1)")


def test_unevenly_spaced_hours_never_run_backwards(hours, drawn):
    times = hours.index[0] + pd.to_timedelta([0, 20, 21, 45, 70], unit="h")
    assert (np.diff(drawn(plotting.backtest(hours.set_axis(times)), "Real").get_xdata()) > -1e-9).all()


def test_backtest_of_one_lost_hour(hours):
    ax = plotting.backtest(hours.iloc[[1]])
    ax.figure.draw_without_rendering()
    assert "1 with no dispatch" in ax.get_title("left")


def test_the_wrong_table_is_refused(runs, hours):
    for plot, table, message in [
        (plotting.pareto, hours, "lacks method"),
        (plotting.pareto, runs[:0], "no rows"),
        (plotting.backtest, runs, "lacks violated"),
        (plotting.backtest, hours.reset_index(drop=True), "timestamps"),
        (plotting.radius_sweep, None, "got NoneType"),
    ]:
        with pytest.raises(InputError, match=message):
            plot(table)
    with pytest.raises(InputError, match="value"):
        plotting.radius_sweep(runs, "seconds")
