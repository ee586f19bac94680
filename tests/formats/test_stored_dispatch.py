"""A dispatch stored by an earlier release must open and validate. Never write these files anew: add another."""

from pathlib import Path

import pandas as pd
import pytest

import pp_wdro
from pp_wdro.grid.element_lists import as_lists
from pp_wdro.results.net_tables import FORMAT_VERSION
from tests.grid.nets import dispatch
from tests.operations.cases import operator_case

FOLDER = Path(__file__).parent


def outcomes(net, factors):
    """Each uncertain element at these multiples of its forecast."""
    return {
        name: pd.DataFrame({row.element_index: [row.p_mw * factor for factor in factors] for row in rows.itertuples()})
        for name, rows in net.res_uncertainty.groupby("element")
    }


def test_format_1_opens_and_validates():
    net = pp_wdro.read_net(FOLDER / "format_1.json")
    report = pp_wdro.validate(net, outcomes(net, [1.0, 0.95, 1.05, 0.5, 1.5]))
    assert report.violated.tolist() == [False, False, False, True, True]
    net.trafo3w["tap_pos"] += 1
    with pytest.raises(pp_wdro.InputError, match=r"trafo3w\.tap_pos changed"):
        pp_wdro.validate(net)


def test_format_2_opens_and_validates():
    net = pp_wdro.read_net(FOLDER / "format_2.json")
    assert len(net.res_actions) and len(net.res_controls)
    report = pp_wdro.validate(net, outcomes(net, [1.0, 0.95, 0.0, 2.0]))
    assert report.violated.tolist() == [False, False, True, True]
    net.storage["soc_percent"] /= 2
    with pytest.raises(pp_wdro.InputError, match=r"storage\.soc_percent changed"):
        pp_wdro.validate(net)


def test_format_2_with_ac_corrections_opens_and_validates():
    net = pp_wdro.read_net(FOLDER / "format_2_ac.json")
    # At 14 MW the lines are within their limit in DC, so only the corrections can tell.
    assert pp_wdro.validate(net, outcomes(net, [0.75, 0.7])).violated.tolist() == [False, True]
    net.res_ac_losses["loss_mw"] *= 2
    with pytest.raises(pp_wdro.InputError, match=r"res_ac_losses\.loss_mw changed"):
        pp_wdro.validate(net)


def test_format_2_keeps_the_main_part_that_it_chose_on_a_tie():
    """It secured the first bus, and gave up the load on the second. Today's rule would keep the load."""
    net = pp_wdro.read_net(FOLDER / "format_2_tie.json")
    assert net.res_contingency["status"].tolist() == ["load_lost"]
    assert not pp_wdro.validate(net).violated.any()
    net.res_scdispatch["format_version"] = 3
    with pytest.raises(pp_wdro.InputError, match="do not balance"):
        pp_wdro.validate(net)


def test_format_3_with_shedding_a_flowgate_and_commitment_opens_and_validates():
    net = pp_wdro.read_net(FOLDER / "format_3_short.json")
    assert net.res_load["shed_mw"].sum() > 0 and net.res_flowgate["price_eur_per_mw"].any()
    assert not net.res_gen["on"].all()
    assert pp_wdro.validate(net, outcomes(net, [1.0, 0.8, 0.5])).violated.tolist() == [False, False, True]
    net.flowgate["max_p_mw"] += 1
    with pytest.raises(pp_wdro.InputError, match=r"flowgate\.max_p_mw changed"):
        pp_wdro.validate(net)


def test_a_plan_in_format_3_opens_and_validates():
    day = pp_wdro.read_plan(FOLDER / "format_3_plan.xlsx")
    assert day.cost == pytest.approx(day.steps["cost"].sum())
    assert day.output["res_gen.started"].to_numpy().sum() == day.steps["starts"].sum() == 1
    assert str(day).startswith("Plan of 3 steps")
    assert day.validate(pd.DataFrame({"wind": [20, 16, 5]})).violated.tolist() == [False, False, True]


def test_present_layout_is_that_of_its_format_version():
    stored, net = (pp_wdro.read_net(FOLDER / f"format_{FORMAT_VERSION}.json") for _ in range(2))
    options = net.res_scdispatch.iloc[0][["method", "islanding", "step_minutes", "curative", "objective"]].to_dict()
    outages = as_lists(zip(net.res_contingency["element"], net.res_contingency["element_index"], strict=True))
    dispatch(net, operator_case(3, islands=2)[1], nminus1_cases=outages, controls="all", **options)
    ours = ("actions", "controls", "contingency", "participation", "uncertainty", "scdispatch", "scdispatch_checksums")
    for name in (*ours, "gen", "sgen", "ext_grid", "storage", "load", "line", "trafo", "trafo3w", "impedance"):
        assert set(net[f"res_{name}"].columns) >= set(stored[f"res_{name}"].columns)
    assert net.res_cost == pytest.approx(stored.res_cost)
