"""The studies, with groups, islanding, curative actions, controls and a schedule."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_wdro
from pp_wdro.options.checked import Options
from pp_wdro.studies.checkpoint import setup_digest
from tests.operations.cases import operator_case
from tests.operations.corridor import LEVERS, OUTAGES, corridor, history
from tests.replay import violated

OPTIONS = {"nminus1_cases": OUTAGES, **LEVERS}
PAST = {"n": 8, "lead": "0h"}


def test_a_backtest_judges_each_hour_as_a_replay_does():
    forecast, actual = history()
    actual.iloc[-2:] = [[30.5], [15.0]]
    table = pp_wdro.backtest(
        corridor(), forecast, actual, times=forecast.index[-2:], method="scenario", **PAST, **OPTIONS
    )
    assert table["violated"].tolist() == [False, True]
    assert table[["lost_load_mw", "action_count"]].to_numpy().tolist() == [[10, 2]] * 2
    net, samples = (
        corridor(),
        pp_wdro.samples_from_history(forecast[:-2], actual[:-2], forecast.iloc[-2], n=8, limits=(0, 60)),
    )
    result = pp_wdro.run_scdispatch(net, samples, method="scenario", **OPTIONS)
    assert table["cost"].iloc[0] == pytest.approx(result.cost)
    assert table["reserve_con_down_mw"].iloc[0] == pytest.approx(net.res_gen["reserve_con_down_mw"].sum())
    assert violated(net, actual[-2:]).tolist() == [False, True]


def swap_the_member(net):
    net.group["element_index"] = [[1]]


def lower_the_temporary_limit(net):
    net.line["max_loading_percent_temporary"] = 140.0


def raise_a_price(net):
    net.poly_cost.loc[1, "redispatch_up_eur_per_mw"] = 35.0


def test_a_checkpoint_belongs_to_its_groups_limits_prices_and_levers(tmp_path, monkeypatch):
    forecast, actual = history()
    options = {"times": forecast.index[-1:], "method": "scenario", "checkpoint": tmp_path / "hours", **PAST, **OPTIONS}
    first = pp_wdro.backtest(corridor(), forecast, actual, **options)
    monkeypatch.setattr("pp_wdro.studies.hours.dispatch_net", lambda *_: pytest.fail("an hour ran again"))
    pd.testing.assert_frame_equal(pp_wdro.backtest(corridor(), forecast, actual, **options), first)
    with pytest.raises(pp_wdro.InputError, match="another net or other options"):
        pp_wdro.backtest(corridor(), forecast, actual, **options | {"curative": False})
    net, given = corridor(), Options(**OPTIONS)
    others = ({}, {"controls": None}, {"objective": "cost"}, {"islanding": "skip"})
    digests = {setup_digest(net, replace(given, **other)) for other in others}
    for change in (swap_the_member, lower_the_temporary_limit, raise_a_price):
        change(net)
        digests.add(setup_digest(net, given))
    assert len(digests) == 7


def test_a_calibration_is_a_backtest_at_its_radius():
    forecast, actual = history()
    actual.iloc[-2:] = 30.0
    options = {"epsilon": 0.45, "confidence": 0.5, "times": forecast.index[-2:], **PAST, **OPTIONS}
    found = pp_wdro.calibrate(corridor(), forecast, actual, **options)
    table = pp_wdro.backtest(corridor(), forecast, actual, theta=found.theta, **options)
    chosen = found.curve[found.curve["chosen"]].iloc[0]
    assert [chosen["cost"], chosen["violation_probability"]] == pytest.approx(
        table[["cost", "violated"]].mean().tolist()
    )


def test_a_comparison_counts_actions_and_lost_load():
    samples, fresh = pd.DataFrame({"wind": [30.0, 30.0]}), pd.DataFrame({"wind": [30.0, 30.0, 30.0, 20.0]})
    runs = pp_wdro.compare(corridor(), samples, validation=fresh, methods=["scenario"], draws=1, **OPTIONS)
    figures = ["cost", "violation_probability", "reserve_con_down_mw", "lost_load_mw", "action_count"]
    assert runs.loc[0, figures].tolist() == pytest.approx([300, 0.25, 50, 10, 2])


def test_a_time_series_logs_taps_and_links_as_a_separate_call_gives_them():
    (net, _), loads = operator_case(1), [0.8, 1.1]
    options = {**LEVERS, "nminus1_cases": {"group": {"index": [0]}, "line": {"index": [0, 2]}}, "overload_cost": 80.0}
    ConstControl(net, "load", "scaling", net.load.index, ["all"] * 11, DFData(pd.DataFrame({"all": loads})))
    logged = [("res_trafo", "tap_pos"), ("res_dcline", "p_from_mw"), ("res_gen", "scheduled_p_mw")]
    writer = OutputWriter(net, log_variables=list(logged))
    run_timeseries(net, range(2), run=pp_wdro.timeseries_runner(**options), verbose=False)
    alone, _ = operator_case(1)
    alone.load["scaling"] = loads[1]
    pp_wdro.run_scdispatch(alone, **options)
    for table, column in logged:
        np.testing.assert_allclose(writer.output[f"{table}.{column}"].loc[1], alone[table][column], atol=1e-6)
    assert net.trafo["tap_pos"].tolist() == [0]
