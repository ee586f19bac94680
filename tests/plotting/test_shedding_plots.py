"""Shed load and flowgates in the plots."""

import pandas as pd
import pytest
from pytest import approx

import pp_wdro
from pp_wdro import plotting
from tests.grid.nets import dispatch
from tests.operations.test_shedding import PRICED, feeder


@pytest.fixture(scope="module")
def net():
    """It sheds 30 MW for the first flowgate, arms 40 MW for the lines, and leaves the second 110 MW short."""
    net = feeder(120.0)
    pp_wdro.create_flowgate(net, "supply", buses=[0], max_p_mw=90)
    pp_wdro.create_flowgate(net, "far off", members=[("line", 0, 0.0)], min_p_mw=110)
    dispatch(net, curative=True, overload_cost=1e4, **PRICED)
    return net


def test_shed_and_armed_load_is_drawn(net, drawn):
    ax = plotting.dispatch(net)
    assert [drawn(ax, label)[0].get_height() for label in ("Shed load", "Armed load")] == approx([30, 40])
    assert len(drawn(plotting.grid(net), "Shed load").get_offsets()) == 1
    assert plotting.remedial_actions(net).axes


def test_an_outage_that_drops_load_is_marked(drawn):
    dispatch(net := feeder(80.0), curative=True, **PRICED)
    assert len(drawn(plotting.grid(net), "Its outage drops armed load").get_offsets()) == 2
    assert "0 of 2 outages secured, 2 with armed load dropped" in plotting.overview(net).get_suptitle()
    assert "none is in service" in plotting.flowgates(net).get_title("left")


def test_flowgates_are_drawn_against_their_limits(net, drawn):
    ax = plotting.flowgates(net)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["flowgate 1 (far off)", "flowgate 0 (supply)"]
    assert drawn(ax, "At the forecast").get_ydata() == approx([0, 90])
    assert sorted(line[0, 1] for line in drawn(ax, "Limit").get_segments()) == [90, 110]
    assert drawn(ax, "Over limit").get_xdata().tolist() == [0]
    assert plotting.overview(net).get_suptitle().startswith("NOT secure, 30.0 MW of load shed and 40.0 MW armed")


def test_a_backtest_marks_the_hours_that_shed(drawn):
    figures = {"violated": False, "shortfall_mw": 0.0, "reserve_up_mw": 1.0, "reserve_down_mw": 1.0}
    table = pd.DataFrame({"status": ["dispatched", "load_shed"], **figures}, pd.date_range("2024", periods=2, freq="h"))
    assert len(drawn(plotting.backtest(table), "Dispatched with load shed").get_xdata()) == 1
