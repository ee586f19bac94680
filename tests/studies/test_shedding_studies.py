"""Studies list the load that is shed or armed, and know the flowgates."""

import copy

import numpy as np
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries
from pytest import approx

import pp_wdro

pytestmark = pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")

OPTIONS = {"shedding_cost": 1000, "nminus1_cases": {"gen": {"index": [0]}}, "progress": False}


@pytest.fixture
def short(triangle):
    """Gen 0 must give 100 MW. The others cannot move, so armed load answers its loss and any shortfall."""
    net = copy.deepcopy(triangle)
    net.gen["min_p_mw"] = [100.0, 20.0, 20.0]
    net.gen["max_p_mw"] = [130.0, 20.0, 20.0]
    net.load["p_mw"] = 300.0
    return net


def test_a_backtest_gives_such_hours_a_status_and_no_reserve(short, history, tmp_path):
    keywords = {"times": history[0].index[-2:], "n": 20, "method": "scenario", "checkpoint": tmp_path / "hours"}
    table = pp_wdro.backtest(short, *history, **keywords, **OPTIONS)
    assert table["status"].tolist() == ["load_shed"] * 2
    assert table["shed_mw"].tolist() == approx((130 - table["forecast_mw"]).tolist())
    assert (table["armed_mw"] > 130).all()
    assert table[["reserve_up_mw", "reserve_con_mw"]].to_numpy() == approx(np.zeros((2, 2)))
    pd.testing.assert_frame_equal(pp_wdro.backtest(short, *history, **keywords, **OPTIONS), table)

    short["flowgate"] = pd.DataFrame({"members": ["line 0"], "max_p_mw": [5.0]})
    with pytest.raises(pp_wdro.InputError, match="another net"):
        pp_wdro.backtest(short, *history, **keywords, **OPTIONS)


def test_a_comparison_has_the_columns_only_with_shedding(short, triangle, history):
    keywords = {"methods": ["scenario"], "draws": 1, "n": 10}
    table = pp_wdro.compare(short, history[1], **keywords, **OPTIONS)
    assert table.loc[0, ["status", "shed_mw"]].tolist() == approx(["load_shed", 70])
    table = pp_wdro.compare(triangle, history[1], **keywords, **OPTIONS)
    assert table.loc[0, ["status", "shed_mw", "armed_mw"]].tolist() == ["dispatched", 0, 0]
    assert "shed_mw" not in pp_wdro.compare(triangle, history[1], **keywords)


def test_a_calibration_says_what_it_sheds(short, history):
    times = history[0].index[-6:]
    result = pp_wdro.calibrate(short, *history, times=times, n=20, epsilon=0.5, confidence=0.5, **OPTIONS)
    chosen = result.curve[result.curve["chosen"]].iloc[0]
    assert chosen["shed_mw"] == approx(130 - history[0].loc[times].sum(axis=1).mean())
    assert "holds only with load shedding" in repr(result)


def test_a_time_series_logs_shedding_and_flowgates(short):
    pp_wdro.create_flowgate(short, buses=[2])
    writer = OutputWriter(short, range(2), output_path=None, log_variables=[("res_flowgate", "p_mw")])
    writer.log_variable("res_load", "shed_mw")
    writer.log_variable("res_scdispatch", "armed_mw", index=[0])
    run_timeseries(short, range(2), run=pp_wdro.timeseries_runner(**OPTIONS), verbose=False)
    logged = [
        writer.output[name].iat[1, 0] for name in ("res_load.shed_mw", "res_scdispatch.armed_mw", "res_flowgate.p_mw")
    ]
    assert logged == approx([70, 130, -210])
