"""A forecast file and an outcome file that have little in common."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pp_wdro
from pp_wdro import InputError

LINE = "backtest net.json forecast.csv actual.csv --n 3 --lead 1h"
STARTS = pd.date_range("2024-07-01", periods=8, freq="h", tz="UTC", name="time")
MW = np.arange(8) * 10.0 + 50
NAMES = "--forecast-columns 'Day ahead=wind_3' --actual-columns Metered=wind_3"


@pytest.fixture
def errors(cli, monkeypatch):
    """The errors of the history that a command line hands to the study."""
    seen = []

    def backtest(net, forecast, actual, **options):
        seen.append((actual - forecast).dropna().to_dict("list"))
        raise InputError("seen")

    monkeypatch.setattr(pp_wdro, "backtest", backtest)

    def run(flags):
        outcome = cli(f"{LINE} {flags}")
        assert seen, outcome.err
        return seen.pop()

    return run


def write(name, values, stamps=STARTS, file="actual.csv", **how):
    pd.DataFrame({name: values}, stamps).to_csv(file, **how)


@pytest.fixture(autouse=True)
def files(cli):
    write("Day ahead", MW, file="forecast.csv")
    write("Metered", MW + 1.5)


@pytest.mark.parametrize(
    "flags",
    [
        NAMES,
        "--columns 'Day ahead=wind_3' Metered=wind_3",
        "--columns Metered=wind_3 --forecast-columns 'Day ahead=wind_3'",
    ],
)
def test_columns_that_differ(errors, flags):
    assert errors(flags) == {"wind_3": [1.5] * 8}


def test_zones_units_sides_and_marks_that_differ(errors):
    write("Day ahead", MW, STARTS.tz_localize(None), "forecast.csv")
    ends = (STARTS + pd.Timedelta("1h")).tz_convert("America/Chicago").tz_localize(None)
    write("Metered", (MW + 1.5) * 1000, ends, sep=";", decimal=",")
    own = "--actual-tz America/Chicago --actual-unit kW --actual-time-column time=end --actual-decimal ,"
    assert errors(f"{NAMES} --tz UTC {own}") == {"wind_3": [1.5] * 8}


def test_one_file_with_a_row_for_each_plant(errors):
    pd.DataFrame({"site": "wind_3", "x": MW + 2}, STARTS).to_csv("actual.csv")
    assert errors("--forecast-columns 'Day ahead=wind_3' --actual-plant-column site") == {"wind_3": [2] * 8}


@pytest.mark.parametrize(
    ("actual", "flags", "advice"),
    [
        (None, "", "--forecast-columns name=label for one and --actual-columns other=label"),
        (None, "--columns 'Day ahead' Metered Meterd", "--columns: neither file has a column 'Meterd'"),
        (None, "--columns Metered", "(--columns goes to both files, and --forecast-columns to this one)"),
        (None, "--actual-unit PS", "--actual-unit: expected"),
        ("time,Metered|2024-07-01 00:00,1", NAMES, "state it with --actual-tz"),
        ("time,Metered|01/07/2024 00:00,1", NAMES, "--actual-dayfirst or --no-actual-dayfirst"),
        ("Turbines of 800 kW||time,Metered|2024-07-01 00:00Z,1", NAMES, "Pass --actual-unit kW or --actual-unit MW"),
    ],
)
def test_advice_names_the_flag_of_the_file_at_fault(cli, actual, flags, advice):
    if actual:
        Path("actual.csv").write_text(actual.replace("|", "\n"))
    outcome = cli(f"{LINE} {flags}")
    assert outcome.code == 2 and advice in outcome.err
