import copy
from pathlib import Path

import numpy as np
import pytest

import pp_wdro
from pp_wdro import InputError, plotting
from pp_wdro.plotting import remedies
from tests.operations.cases import operator_case
from tests.operations.corridor import LEVERS, OUTAGES, corridor


@pytest.fixture(scope="module")
def acted():
    pp_wdro.run_scdispatch(net := corridor(), nminus1_cases=OUTAGES, **LEVERS)
    return net


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_the_three_panels_show_the_moves(acted, drawn):
    redispatch, controls, actions = plotting.remedial_actions(acted).axes
    assert texts(redispatch.get_yticklabels()) == ["gen 1 (peaker)", "gen 0"]
    assert [drawn(redispatch, name)[0].get_width() for name in ("Up", "Down")] == pytest.approx([10, -10])
    assert [drawn(controls, name).get_xdata()[0] for name in ("In the net", "Before")] == pytest.approx([0, 100])
    assert texts(controls.texts) == ["p_mw 0 → 20"]
    assert texts(actions.get_yticklabels()) == ["group 0 (north circuit)"]
    assert texts(actions.get_xticklabels()) == ["gen 0", "gen 1 (peaker)"]
    assert [drawn(actions, name)[0].get_center()[0] for name in ("Less", "More")] == pytest.approx([0, 1])
    assert texts(actions.texts) == ["+50.0", "−50.0"]


def test_a_cut_list_says_so(acted, monkeypatch):
    monkeypatch.setattr(remedies, "_MOST_ELEMENTS", 1)
    monkeypatch.setattr(remedies, "_MOST_UNITS", 1)
    redispatch, _, actions = plotting.remedial_actions(acted).axes
    assert "1 largest of 2" in redispatch.texts[-1].get_text() and "1 of 2 moves" in actions.texts[-1].get_text()


def test_a_plain_dispatch_has_nothing_to_show_and_a_stale_one_is_refused(rts):
    reasons = [ax.texts[0].get_text() for ax in plotting.remedial_actions(rts).axes]
    assert "schedule" in reasons[0] and "freed" in reasons[1] and "not curative" in reasons[2]
    rts.load["p_mw"] *= 1.1
    with pytest.raises(InputError, match="stale"):
        plotting.remedial_actions(rts)


def test_loading_shows_both_stages_against_their_limits(acted, drawn):
    ax = plotting.loading(acted)
    assert ax.get_xticklabels()[0].get_text().startswith("line 1")
    assert [bar.get_height() for bar in drawn(ax, "At limit")] == pytest.approx([100])
    assert drawn(ax, "Before the actions").get_ydata()[0] == pytest.approx(150)
    assert drawn(ax, "Temporary limit").get_segments()[0][0, 1] == pytest.approx(150) and ax.get_ylim()[1] > 150


def test_a_branch_that_only_meets_its_temporary_limit_is_marked(acted, drawn):
    net = copy.deepcopy(acted)
    net.res_line.loc[1, "worst_loading_percent"] = 90.0
    assert [bar.get_height() for bar in drawn(plotting.loading(net), "At limit")] == [90]


def test_the_overview_shows_the_schedule_the_link_and_the_lost_load(acted, drawn):
    figure = plotting.overview(acted)
    assert "1 of 2 outages secured, 1 with up to 10.0 MW of load lost, 1 with actions" in figure.get_suptitle()
    assert drawn(figure.axes[0], "Schedule").get_ydata() == pytest.approx([180, 0])
    assert drawn(figure.axes[2], "DC link").info == [("dcline", 0)]
    assert len(drawn(figure.axes[2], "Its outage").get_offsets()) == 1


@pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")
def test_every_kind_of_outage_is_drawn_also_from_a_file(tmp_path, drawn):
    net, _ = operator_case(1, islands=2)
    net.line["max_loading_percent_nminus1"] = 50.0
    cases = {name: {"index": [0]} for name in ("trafo", "sgen", "load", "storage", "dcline")}
    cases |= {"bus": {"index": [3, 6]}, "group": {"index": [0, 1, 2]}}
    pp_wdro.run_scdispatch(net, nminus1_cases=cases, overload_cost=80.0, **LEVERS)
    pp_wdro.write_net(net, tmp_path / "net.json")
    before = copy.deepcopy(net := pp_wdro.read_net(tmp_path / "net.json"))
    assert len(drawn(plotting.grid(net), "Control").get_offsets()) == 2
    actions = plotting.remedial_actions(net).axes[2]
    assert len(actions.patches) == len(net.res_actions) > 0
    np.testing.assert_array_equal(net.res_actions, before.res_actions)


def test_a_dispatch_in_format_1_is_drawn():
    net = pp_wdro.read_net(Path(__file__).parents[1] / "formats" / "format_1.json")
    assert "outages secured" in plotting.overview(net).get_suptitle()
    assert "not curative" in plotting.remedial_actions(net).axes[2].texts[0].get_text()
