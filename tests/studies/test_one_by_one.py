"""A study's hours are what single dispatches of them give, and each counts once."""

import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_wdro import (
    DispatchWarning,
    InfeasibleDispatch,
    InputError,
    backtest,
    calibrate,
    run_scdispatch,
    samples_from_history,
)
from pp_wdro.studies import hours

STAMPS = pd.date_range("2024-01-01", periods=12, freq="7D")
FORECAST = pd.DataFrame({"wind": 6.0}, STAMPS)
# The last four hours are calm, so that they hold without any margin.
ACTUAL = FORECAST.add([1, -1] * 4 + [0.1, -0.1, 0.2, -0.2], axis=0)
HOURS = {"n": 8, "method": "boxset", "epsilon": 0.45}
INTACT = {"nminus1_cases": {}}


def feeder(lines=1, x_ohm=2.0, rating_mva=500.0, load_mw=56.0):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10.0)
    for _ in range(lines):
        pp.create_line_from_parameters(net, 0, 1, 1.0, 0.0, x_ohm, 0.0, rating_mva / 110 / 3**0.5)
    pp.create_load(net, 1, load_mw)
    pp.create_sgen(net, 1, 6.0, name="wind", min_p_mw=0.0, max_p_mw=20.0, controllable=False)
    return net


def scaled_feeder(rating_mva):
    """The plant gives 6 MW and 8 Mvar, so the line carries 50 MW and 32 Mvar: 59 MVA. Unscaled, it would be 50."""
    net = feeder(rating_mva=rating_mva)
    net.load["q_mvar"] = 40.0
    net.sgen[["p_mw", "q_mvar", "scaling"]] = [[30.0, 40.0, 0.2]]
    return net


def without_marks(path, **changes):
    """The checkpoint as the first releases wrote it."""
    header, *lines = path.read_text().splitlines()
    rows = [(key, {name: row[name] for name in row.keys() - {"inputs"}}) for key, row in map(json.loads, lines)]
    path.write_text("\n".join([header, *(json.dumps([key, row | changes]) for key, row in rows), ""]))


@pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")
@pytest.mark.parametrize(("rating_mva", "status"), [(56.0, "infeasible"), (64.0, "dispatched")])
def test_a_scaled_plant_keeps_its_mvar(rating_mva, status, tmp_path):
    net, path = scaled_feeder(rating_mva), tmp_path / "hours"
    options = {"times": STAMPS[-1], "theta": 0, "ac": True, "checkpoint": path, **HOURS, **INTACT}
    assert backtest(net, FORECAST, ACTUAL, **options)["status"].item() == status
    without_marks(path, status="overloaded")
    assert backtest(net, FORECAST, ACTUAL, **options)["status"].item() == status


@pytest.mark.parametrize("most_mw", [6.5, 20.0])
def test_samples_keep_to_the_limits_that_prepare_sets(most_mw):
    def prepare(net, time):
        net.sgen["max_p_mw"] = most_mw

    net = feeder()
    net.sgen["max_p_mw"] = 6.25
    net.ext_grid["reserve_down_eur_per_mw"] = 1.0
    options = {"method": "scenario", **INTACT}
    row = backtest(net, FORECAST, ACTUAL, times=STAMPS[8], n=8, prepare=prepare, **options).iloc[0]
    prepare(net, None)
    alone = run_scdispatch(net, samples_from_history(FORECAST[:8], ACTUAL[:8], [6], 8, limits=(0, most_mw)), **options)
    assert row["cost"] == pytest.approx(alone.cost)
    assert row["reserve_down_mw"] == pytest.approx(min(most_mw - 6, 1))


def test_a_checkpoint_knows_the_power_flow_options(tmp_path, monkeypatch):
    calls, real = [], hours.dispatch_net
    monkeypatch.setattr(hours, "dispatch_net", lambda *arguments: calls.append(1) or real(*arguments))
    net, options = feeder(), {"times": STAMPS[-1], "theta": 0, "checkpoint": tmp_path / "hours", **HOURS, **INTACT}
    changed = copy.deepcopy(net)
    pp.set_user_pf_options(changed, trafo_model="pi")
    for each, dispatches in ((net, 1), (net, 1), (changed, 2), (changed, 2)):
        backtest(each, FORECAST, ACTUAL, **options)
        assert len(calls) == dispatches


def test_partitions_from_a_generator_serve_every_hour(triangle, history):
    options = {"times": history[0].index[-2:], "n": 30, "theta": 0.01, "epsilon": 0.2, "kappa": 1}
    tables = [
        backtest(triangle, *history, partitions=groups, **options)
        for groups in ([["north", "south"]], iter([iter(["north", "south"])]))
    ]
    pd.testing.assert_frame_equal(*tables)


def test_a_calibration_counts_a_repeated_hour_once():
    net, options = feeder(), {"confidence": 0.7, **HOURS, **INTACT}
    once = calibrate(net, FORECAST, ACTUAL, times=STAMPS[8:], **options)
    with pytest.warns(DispatchWarning, match="only 4 different hour.* 20 stamps"):
        often = calibrate(net, FORECAST, ACTUAL, times=[*STAMPS[8:]] * 5, **options)
    assert (often.hours, often.independent_hours) == (4, once.independent_hours)
    pd.testing.assert_frame_equal(often.curve, once.curve)


def test_the_doubled_autumn_hour_is_two_however_often_it_is_given():
    stamps = pd.date_range(end="2024-10-27 03:00", periods=12, freq="h", tz="Europe/Berlin").tz_localize(None)
    history = FORECAST.set_axis(stamps), ACTUAL.set_axis(stamps)
    with pytest.warns(DispatchWarning), pytest.raises(InputError, match="and there are 2\\."):
        calibrate(feeder(), *history, times=["2024-10-27 02:00"] * 60, n=8, lead="0h")


def weak_feeder():
    """One line of 80 Ω delivers at most V² / 2X = 76 MW, so 94 MW has no AC solution once the other is lost."""
    return feeder(lines=2, x_ohm=80.0, load_mw=100.0)


LINE = {"nminus1_cases": {"line": {"index": [0]}}, "confidence": 0.3, "times": STAMPS[-1], **HOURS}


def test_an_hour_whose_ac_flows_diverge_has_not_held(tmp_path):
    assert calibrate(weak_feeder(), FORECAST, ACTUAL, **LINE).theta == 0
    for _ in range(2):
        with pytest.raises(InfeasibleDispatch, match=r"100.0% of 1 hours lost.*status ac_diverged"):
            calibrate(weak_feeder(), FORECAST, ACTUAL, ac=True, checkpoint=tmp_path / "hours", **LINE)
        without_marks(tmp_path / "hours", violated=False)


def test_an_overload_does_not_hide_that_ac_flows_diverge(monkeypatch):
    real = hours.dispatch_net

    def with_overload(*arguments):
        result = real(*arguments)
        result.overloads.loc[0] = np.nan
        return result

    monkeypatch.setattr(hours, "dispatch_net", with_overload)
    with pytest.raises(InfeasibleDispatch, match=r"100.0% of 1 hours lost.*status overloaded"):
        calibrate(weak_feeder(), FORECAST, ACTUAL, ac=True, **LINE)
