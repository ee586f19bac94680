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


def backtest(checkpoint):
    """Two hours as they are, and one prepared."""
    net, hours = pp_wdro.read_net(FOLDER / "format_1.json"), pd.date_range("2024-03-01", periods=48, freq="h")
    waves = np.arange(96).reshape(48, 2)
    forecast = pd.DataFrame(np.array([38.0, 9.0]) + waves % 5, hours, [136, 271])
    options = {"n": 10, "theta": 0.01, "epsilon": 0.2, "overload_cost": 1000, "checkpoint": checkpoint}
    history = forecast, forecast + waves % 7 - 3
    return pd.concat(
        [
            pp_wdro.backtest(net, *history, times=hours[-3:-1], **options),
            pp_wdro.backtest(net, *history, times=hours[-1:], prepare=lower_the_shunts, **options),
        ]
    )


def test_checkpoint_1_resumes_with_no_dispatch(tmp_path, monkeypatch):
    monkeypatch.setattr("pp_wdro.studies.hours.dispatch_net", lambda *_: pytest.fail("an hour ran again"))
    stored = [json.loads(line)[1] for line in (FOLDER / "checkpoint_1.jsonl").read_text().splitlines()[1:]]
    table = backtest(shutil.copy(FOLDER / "checkpoint_1.jsonl", tmp_path))
    assert len(stored) == 3
    for column in ("status", "cost", "reserve_up_mw", "shortfall_mw", "violated", "message"):
        assert table[column].tolist() == [row[column] for row in stored]
