from dataclasses import replace

import pandapower as pp
import pytest

import pp_wdro
from pp_wdro import InputError, plotting
from tests.planning.small import INTACT, errors, loads, two_towns


def panels(day):
    figure = plotting.plan(day)
    figure.canvas.draw()
    return {ax.get_title("left").partition(":")[0]: ax for ax in figure.axes}


def drawn(ax, label):
    return next(patch for patch in ax.patches if patch.get_label() == label).get_data()


def test_the_stack_reaches_the_demand_and_steps_are_as_wide_as_they_last():
    net = two_towns()
    net.gen.loc[0, "name"] = r"$\nope$"
    profiles = loads(80, 90, index=["a", "b"])
    day = pp_wdro.plan(net, profiles, errors(-5, 3), method="scenario", step_minutes=[30, 90], **INTACT)
    axes = panels(day)
    assert list(axes) == ["Generation", "Reserves", "Prices", "Worst branch loading"]
    top = drawn(axes["Generation"], "Uncertain plants")
    assert top.values == pytest.approx([80, 90])
    assert top.baseline == pytest.approx([60, 70])
    assert top.edges.tolist() == [0, 0.5, 2]
    assert drawn(axes["Reserves"], "Down reserve").values == pytest.approx([-3, -3])


def test_storage_and_commitment_get_their_panels():
    net = two_towns()
    pp.create_storage(net, 1, 0, 10, soc_percent=40, min_p_mw=0, max_p_mw=0, controllable=True)
    day = pp_wdro.plan(net, loads(80, 90), **INTACT)
    for position, step in enumerate(day._nets):
        step["res_gen"] = step.res_gen.assign(on=[True, position == 1])
    axes = panels(replace(day, steps=day.steps.assign(units_on=[1, 2], starts=[0, 1])))
    assert axes["Stored energy"].lines[0].get_ydata() == pytest.approx([4, 4, 4])
    assert [label.get_text() for label in axes["Commitment"].get_yticklabels()] == ["gen 1 (dear)", "gen 0 (cheap)"]
    assert axes["Commitment"].collections[0].get_array().tolist() == [[0, 1], [1, 1]]


def test_a_large_fleet_is_drawn_by_type():
    net = two_towns()
    pp.create_sgens(net, [1] * 24, 1.0, type=["PV", "PV", "WP"] * 8)
    axes = panels(pp_wdro.plan(net, loads(80), **INTACT))
    assert "Reserves" not in axes
    layer = drawn(axes["Generation"], "sgen: PV")
    assert layer.values - layer.baseline == pytest.approx([16])


def test_a_net_is_no_plan():
    with pytest.raises(InputError, match="expected the result of plan"):
        plotting.plan(two_towns())
