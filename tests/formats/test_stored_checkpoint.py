"""A checkpoint written by an earlier release must resume. Never write these files anew: add another."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pp_wdro

FOLDER = Path(__file__).parent


def lower_the_shunts(net, time):
    net.shunt["p_mw"] *= 0.5


def history():
    hours = pd.date_range("2024-03-01", periods=48, freq="h")
    waves = np.arange(96).reshape(48, 2)
    forecast = pd.DataFrame(np.array([38.0, 9.0]) + waves % 5, hours, [136, 271])
    return forecast, forecast + waves % 7 - 3


def backtest(checkpoint, **options):
    """Two hours as they are, and one prepared."""
    net = pp_wdro.read_net(FOLDER / "format_1.json")
    forecast, actual = history()
    options |= {"n": 10, "theta": 0.01, "epsilon": 0.2, "overload_cost": 1000, "checkpoint": checkpoint}
    return pd.concat(
        [
            pp_wdro.backtest(net, forecast, actual, times=forecast.index[-3:-1], **options),
            pp_wdro.backtest(net, forecast, actual, times=forecast.index[-1:], prepare=lower_the_shunts, **options),
        ]
    )


OPTIONS = {1: {}, 2: {"curative": True, "islanding": "secure", "nminus1_cases": "extended", "step_minutes": 30}}


@pytest.mark.parametrize("version", OPTIONS)
def test_a_checkpoint_resumes_with_no_dispatch(version, tmp_path, monkeypatch):
    monkeypatch.setattr("pp_wdro.studies.hours.dispatch_net", lambda *_: pytest.fail("an hour ran again"))
    path = FOLDER / f"checkpoint_{version}.jsonl"
    stored = [json.loads(line)[1] for line in path.read_text().splitlines()[1:]]
    table = backtest(shutil.copy(path, tmp_path), **OPTIONS[version])
    assert len(stored) == 3
    for column in ("status", "cost", "reserve_up_mw", "shortfall_mw", "violated", "message"):
        assert table[column].tolist() == [row[column] for row in stored]
