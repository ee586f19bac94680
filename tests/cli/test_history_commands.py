from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.cli.history import chosen_times

FILES = "net.json forecast.csv actual.csv --n 20 --lead 1h --outages none"
OPTIONS = {"n": 20, "lead": "1h", "nminus1_cases": {}}


@pytest.fixture
def history(cli):
    """As a German spreadsheet saves it, and with a gap."""
    hours = pd.date_range("2024-03-01", periods=30, freq="h", name="time")
    actual = pp_wdro.networks.rts24_samples(30, seed=0).set_axis(hours).round(2)
    forecast = actual * 0 + 100.0
    actual.iloc[24, 0] = np.nan
    for name, table in {"forecast": forecast, "actual": actual}.items():
        table.to_csv(f"{name}.csv", sep=";", decimal=",")
    return forecast, actual


def test_backtest_gives_the_table_of_the_library(cli, history):
    line = f"backtest {FILES} --theta 0.01 --decimal , --start 2024-03-02 --end 2024-03-02T02:00 --checkpoint done"
    document = cli(f"{line} --out hours.csv --json").document
    with pytest.warns(pp_wdro.DispatchWarning):
        table = pp_wdro.backtest(
            pp_wdro.read_net("net.json"), *history, times=history[0].index[24:26], theta=0.01, **OPTIONS
        )
    assert (document["status"], document["counts"]) == ("backtested", {"no_data": 1, "dispatched": 1})
    assert document["mean_cost"] == document["hours"][1]["cost"] == pytest.approx(table["cost"].iloc[1])
    assert document["violation_probability"] == table["violated"].mean()
    np.testing.assert_allclose(pd.read_csv("hours.csv")["cost"], table["cost"])
    assert f"an hour costs {table['cost'].iloc[1]:,.2f}" in cli(line).out


@pytest.mark.parametrize("command", ["backtest --theta 0", "calibrate --epsilon 0.7 --confidence 0.2"])
def test_skipped_outages_are_mentioned(cli, history, command):
    line = f"{command} {FILES} --start 2024-03-02T04:00 --method boxset"
    assert "skipped" not in cli(line).out
    assert "does not cover 1 skipped outage(s)" in cli(line.replace("none", "branches --verbose")).out


def test_calibrate_gives_the_result_of_the_library(cli, history):
    line = f"calibrate {FILES} --start 2024-03-02T04:00 --method scenario --epsilon 0.7 --confidence 0.2"
    assert "--method scenario has no θ to calibrate" in cli(line).err
    line = line.replace("scenario", "boxset") + " --checkpoint done"
    document = cli(f"{line} --out curve.csv --plot curve.svg --json").document
    options = {"method": "boxset", "epsilon": 0.7, "confidence": 0.2, "checkpoint": "done", **OPTIONS}
    result = pp_wdro.calibrate(pp_wdro.read_net("net.json"), *history, times=history[0].index[28:], **options)
    assert (document["status"], document["theta"], document["hours"]) == ("calibrated", result.theta, 2)
    for curve in (pd.DataFrame(document["curve"]), pd.read_csv("curve.csv")):
        pd.testing.assert_frame_equal(curve, result.curve)
    assert "<svg" in Path("curve.svg").read_text(encoding="utf-8")
    assert f"--method boxset, --theta {result.theta:g}" in cli(line).out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("calibrate {} --theta 0.1", "unrecognized arguments: --theta"),
        ("calibrate {}", "hours to replay"),
        ("backtest {} --start 01/02/2024", "expected a time such as"),
        ("backtest {} --start 2025-01-01", "--start and --end leave no hour"),
        ("backtest {} --end 2024-03-02T00:00Z", "--end: it has a time zone"),
        ("backtest {} --lead 24", "--lead: expected a duration"),
        ("backtest {} --n 300", "lower --n"),
        ("backtest {} --out actual.csv", "uses that file for something else"),
        ("backtest {} --out a.json --checkpoint a.json", "uses that file for something else"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cli, history, line, message):
    before = set(Path().iterdir())
    outcome = cli(line.format(FILES))
    assert outcome.code == 2 and message in outcome.err
    assert set(Path().iterdir()) == before


def test_a_few_hours_cover_the_span_and_every_time_of_day():
    table = pd.DataFrame({"wind": 1.0}, pd.date_range("2024-01-01", periods=300 * 24 + 2, freq="h", tz="Europe/Berlin"))
    times = chosen_times(Namespace(n=1, lead="1h", start=None, end=None, hours=300), table, table + 0.1)
    assert ((times - table.index[2]).days == np.arange(300)).all()
    assert times.hour.nunique() == 24
