import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pp_wdro import DispatchWarning, InfeasibleDispatch, InputError, SolverError, backtest, calibrate
from pp_wdro.studies import hours

STAMPS = pd.date_range("2024-03-01", periods=16, freq="7D")
# The first hours' errors are small, so the later ones break a dispatch that has no margin.
ERRORS = np.array([1, -1, 0.5, -0.5, 0.8, -0.8, 0.2, -0.2, 0, -1.5, 0.1, 2.5, -0.1, -4, 0.3, 6])
FORECAST = pd.DataFrame(30.0, STAMPS, ["north", "south"])
ACTUAL = FORECAST.add(ERRORS, axis=0)
OPTIONS = {"n": 8, "method": "boxset", "epsilon": 0.4, "confidence": 0.7}


@pytest.fixture(scope="module")
def calibrated(triangle, tmp_path_factory):
    path = tmp_path_factory.mktemp("calibration") / "hours"
    return calibrate(triangle, FORECAST, ACTUAL, checkpoint=path, **OPTIONS), path


@pytest.fixture
def resume(triangle, calibrated, tmp_path):
    path = shutil.copy(calibrated[1], tmp_path)
    return lambda actual=ACTUAL, **changes: calibrate(triangle, FORECAST, actual, checkpoint=path, **OPTIONS | changes)


@pytest.fixture
def every_dispatch_raises(monkeypatch):
    def patch(error):
        def dispatch(*arguments):
            raise error

        monkeypatch.setattr(hours, "dispatch_net", dispatch)

    return patch


def test_the_chosen_row_is_a_backtest_at_that_radius_and_no_smaller_one_passes(triangle, calibrated):
    result = calibrated[0]
    table = backtest(triangle, FORECAST, ACTUAL, theta=result.theta, **OPTIONS)
    (chosen,), below = result.curve.query("chosen").itertuples(), result.curve.query("theta < @result.theta")
    assert (chosen.theta, chosen.solved, result.hours) == (result.theta, 8, 8)
    assert chosen.cost == pytest.approx(table["cost"].mean())
    assert 0 < chosen.violation_probability == table["violated"].mean() < chosen.upper_bound <= 0.4
    assert (below["upper_bound"] > 0.4).all() and below["theta"].max() > 0.85 * result.theta
    assert result.curve["theta"].max() > result.theta
    assert result.curve.query("solved == 8")["theta"].tolist() == [0, result.theta]
    at_zero = backtest(triangle, FORECAST, ACTUAL, theta=0, **OPTIONS)
    assert result.curve["cost"].dropna().tolist() == pytest.approx([at_zero["cost"].mean(), chosen.cost])
    assert f"{table['violated'].sum()} of 8 past hours" in repr(result)
    assert f'method="boxset", theta={result.theta:g}' in repr(result)


def test_it_resumes_with_no_dispatch(resume, calibrated, every_dispatch_raises, capsys):
    every_dispatch_raises(KeyboardInterrupt())
    assert_frame_equal(resume(progress=True).curve, calibrated[0].curve, check_exact=True)
    assert "pp_wdro: calibrate" in capsys.readouterr().err
    assert resume(confidence=0.05).theta == 0
    with pytest.raises(InputError, match="another net or other options"):
        resume(epsilon=0.5)


def test_an_executor_finishes_an_interrupted_calibration_alike(resume, calibrated, tmp_path):
    path = tmp_path / "hours"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-4]))
    with ThreadPoolExecutor(2) as pool:
        assert_frame_equal(resume(executor=pool).curve, calibrated[0].curve, check_exact=True)


def test_hours_without_data_are_left_out(resume, calibrated):
    with pytest.warns(DispatchWarning, match="1 of 9 hours have no data"):
        result = resume(times=[*STAMPS[8:], "2030-01-01"])
    assert_frame_equal(result.curve, calibrated[0].curve)


def test_the_hours_warnings_are_passed_on(resume, tmp_path):
    path = tmp_path / "hours"
    path.write_text(path.read_text().replace('"message": ""', '"message": "5 MW is unserved"'))
    with pytest.warns(DispatchWarning, match="8 of 8 hours gave warnings .* 2024-04-26 00:00:00: 5 MW is unserved"):
        resume()


def test_an_infeasible_hour_counts_against_the_radius(resume, tmp_path, every_dispatch_raises):
    path, calm = tmp_path / "hours", STAMPS[[8, 10, 12, 14]]
    header, _, *rest = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *rest[:7]]))  # θ = 0, without the first hour
    every_dispatch_raises(InfeasibleDispatch("too much load"))
    result = resume(times=calm, confidence=0.3)
    assert result.curve.loc[0, ["chosen", "violation_probability", "infeasible"]].tolist() == [True, 0.25, 1]
    assert "counting 1 with no secure dispatch" in repr(result)


@pytest.mark.parametrize("kind", [InfeasibleDispatch, SolverError])
def test_if_no_radius_passes_the_error_gives_the_first_cause(triangle, every_dispatch_raises, kind):
    every_dispatch_raises(kind("the cause"))
    with pytest.raises(kind, match=r"No θ keeps .* 3 of the first 3 hours .* 2024-04-26 00:00:00:\n.*the cause"):
        calibrate(triangle, FORECAST, ACTUAL, **OPTIONS)
    with pytest.raises(kind, match=r"No θ keeps .* 100.0% of 8 hours lost .* 2024-04-26 00:00:00:\n.*the cause"):
        calibrate(triangle, FORECAST, ACTUAL, **OPTIONS | {"confidence": 0.4})


def test_spells_of_large_errors_raise_the_hours_needed(triangle, history, every_dispatch_raises):
    every_dispatch_raises(KeyboardInterrupt())
    forecast, actual = history
    actual.iloc[80:92] = 0.0
    with pytest.raises(InputError, match=r"at least \d{3} hours .*\(45 if their errors were independent\).* are 76"):
        calibrate(triangle, forecast, actual, n=20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"epsilon": 0.05, "confidence": 0.9}, r"at least 45 hours to replay, and there are 8\."),
        ({"times": STAMPS[0]}, "there are 0, besides 1 without data"),
        ({"theta": 0.1}, "theta: this is what a calibration finds"),
        ({"method": "scenario"}, "has no θ to calibrate"),
        ({"epsilom": 0.1}, "did you mean 'epsilon'"),
    ],
)
def test_bad_input_is_raised_before_any_hour(triangle, every_dispatch_raises, tmp_path, change, message):
    every_dispatch_raises(KeyboardInterrupt())
    with pytest.raises(InputError, match=message):
        calibrate(triangle, FORECAST, ACTUAL, checkpoint=tmp_path / "hours", **OPTIONS | change)
    assert not list(tmp_path.iterdir())


def test_a_backtest_refuses_a_calibrations_checkpoint(triangle, calibrated):
    with pytest.raises(InputError, match="not a backtest's checkpoint"):
        backtest(triangle, FORECAST, ACTUAL, checkpoint=calibrated[1], **OPTIONS)
