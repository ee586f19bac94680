"""A study that meets hours without a dispatch says what to do."""

import copy
import warnings

import pandapower as pp
import pytest

from pp_wdro import DispatchWarning, InfeasibleDispatch, InputError, backtest, calibrate
from pp_wdro.studies import hours
from pp_wdro.studies.hours import Hour
from pp_wdro.studies.losses import Losses

OPTIONS = {"n": 20, "method": "boxset", "nminus1_cases": {}}


@pytest.fixture
def weak_line(triangle):
    """The plant north sits behind a line of 9.5 MW, and is forecast at 15 MW or more."""
    net = copy.deepcopy(triangle)
    bus = pp.create_bus(net, 110.0)
    pp.create_line_from_parameters(net, bus, 0, 10, 0, 0.4, 0, 0.05, max_loading_percent=100.0)
    net.sgen.loc[0, "bus"] = bus
    return net


def test_a_calibration_stops_early_and_names_the_cure(weak_line, history, tmp_path):
    with pytest.raises(InfeasibleDispatch, match=r"(?s)3 of the first 3 .*line 3.*pass curtailment_cost") as caught:
        calibrate(weak_line, *history, checkpoint=tmp_path / "hours", **OPTIONS | {"epsilon": 0.07})
    assert len((tmp_path / "hours").read_text().splitlines()) == 1 + 3
    assert caught.value.cause == "intact" and len(caught.value.shortfalls)
    assert "more hours" not in str(caught.value)


def test_a_backtest_names_the_cure_early_and_still_gives_its_table(weak_line, history):
    options = {"times": history[0].index[-8:], "theta": 0, **OPTIONS}
    with pytest.warns(DispatchWarning) as caught:
        table = backtest(weak_line, *history, **options)
    early, last = (str(each.message) for each in caught)
    assert early.startswith("3 of the first 3 hours are infeasible") and "pass curtailment_cost" in early
    assert "in 8 of 8 infeasible hour(s): No secure dispatch exists. The intact grid" in last
    assert "see dispatch_from_history(" in last
    assert table["status"].tolist() == ["infeasible"] * 8
    assert set(backtest(weak_line, *history, curtailment_cost=0, **options)["status"]) == {"dispatched"}


def test_curtailment_is_not_advised_where_it_does_not_help(triangle, history):
    net = copy.deepcopy(triangle)
    net.load["p_mw"] = 900.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        backtest(net, *history, times=history[0].index[-1:], theta=0, **OPTIONS)
    assert "More units in service" in str(caught[0].message)
    assert "urtailment" not in str(caught[0].message)


def test_the_commonest_cause_is_not_just_the_first():
    losses = Losses(None)
    for position, message in enumerate(["rare\n1 MW", "common\n2 MW", "common\n3 MW"]):
        losses.add(Hour(position, f"hour {position}", *[None] * 4), {"status": "failed", "message": message})
    assert str(losses.explained("failed")).endswith("in 2 of 3 failed hour(s), is that of hour 1:\ncommon\n2 MW")


def test_a_few_infeasible_hours_do_not_stop_a_calibration_that_can_pass(triangle, history):
    times = history[0].index[-48::4]

    def prepare(net, time):
        net.load["p_mw"] = 900.0 if time in times[:3] else 220.0

    result = calibrate(triangle, *history, times=times, prepare=prepare, epsilon=0.6, confidence=0.5, **OPTIONS)
    assert result.curve.query("chosen")["infeasible"].item() == 3


def test_too_few_chosen_hours_are_not_blamed_on_the_history(triangle, history, monkeypatch):
    monkeypatch.setattr(hours, "dispatch_net", lambda *_: pytest.fail("an hour ran"))
    with pytest.raises(InputError, match=r"there are 10\. The history has 76 hours to replay: pass more times"):
        calibrate(triangle, *history, times=history[0].index[-70::7], **OPTIONS)
    with pytest.raises(InputError, match="Bring a longer history"):
        calibrate(triangle, *history, times=history[0].index[-70::7], epsilon=0.01, **OPTIONS)
