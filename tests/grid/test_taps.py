"""Expected values are worked from the windings' voltages, since rundcpp is wrong on most of these nets."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import Characteristic
from pytest import approx

import pp_wdro
from pp_wdro.grid.checks import check_net
from pp_wdro.grid.power_flow import dc_network, quiet_pandapower, scratch_copy
from pp_wdro.grid.tables import Findings

IDEAL = {"tap_changer_type": "Ideal", "tap_side": "hv", "tap_neutral": 1, "tap_pos": 5, "tap_step_degree": 1.0}
RATIO = {**IDEAL, "tap_changer_type": "Ratio", "tap_step_percent": 2.5, "tap_step_degree": np.nan}
BOOSTER = {**RATIO, "tap_changer_type": "Symmetrical", "tap_step_degree": 90.0}
TABLE = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 3, "tap_dependency_table": True, "id_characteristic_table": 7}
# Each with the factor on its winding's voltage.
CHANGERS = [
    (IDEAL, np.exp(1j * np.radians(4))),
    ({**RATIO, "tap_changer_type": "Ideal"}, np.exp(2j * np.arcsin(0.05))),
    ({**RATIO, "tap_step_degree": 0.0}, 1.1),
    (BOOSTER, 1 + 0.1j),
    ({**RATIO, "tap_step_degree": 60.0}, 1 + 0.1 * np.exp(1j * np.pi / 3)),
    (TABLE, 1.03 * np.exp(1j * np.radians(3))),
]


def second(tap):
    return {key.replace("tap_", "tap2_"): value for key, value in tap.items()}


@pytest.fixture(scope="module")
def make():
    """Transformers of 1000 MW/rad from a grid at 10 per MW to a load of 150 MW and a unit at 50 per MW."""
    base = pp.create_empty_network()
    pp.create_buses(base, 3, 110)
    pp.create_poly_cost(base, pp.create_ext_grid(base, 0), "ext_grid", 10.0)
    pp.create_poly_cost(base, pp.create_gen(base, 1, 0.0, min_p_mw=0.0, max_p_mw=300.0), "gen", 50.0)
    pp.create_load(base, 1, 150.0)
    pp.create_transformer_from_parameters(base, 0, 1, 100, 110, 110, 0, 10, 0, 0)
    pp.create_transformer3w_from_parameters(base, 0, 1, 2, 110, 110, 110, 100, 100, 100, 20, 20, 20, 0, 0, 0, 0, 0)
    steps = np.arange(-3, 4)
    impedances = {f"vk{r}_{side}_percent": 0 if r else 20 for side in ("hv", "mv", "lv") for r in ("", "r")}
    base["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 7, "step": steps, "voltage_ratio": 1 + steps / 100, "angle_deg": steps}
    ).assign(vk_percent=10.0, vkr_percent=0.0, **impedances)

    def net_with(*trafos, trafo3w=()):
        net = pp.pandapowerNet(base)
        for name, rows in (("trafo", trafos), ("trafo3w", trafo3w)):
            plain = base[name].iloc[0].to_dict()
            net[name] = pd.DataFrame([plain | row for row in rows]) if rows else base[name].iloc[:0]
        return net

    return net_with


def findings_of(net):
    check_net(net, findings := Findings())
    findings.raise_any()
    return findings


def model(net):
    findings_of(net)
    network = dc_network(scratch_copy(net))
    return network.susceptance, np.degrees(network.shift)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_every_type_on_either_side(make, side):
    susceptance, shift = model(make(*({**tap, "tap_side": side} for tap, _ in CHANGERS)))
    factors = np.array([factor for _, factor in CHANGERS])
    assert susceptance == approx(1000 / np.abs(factors))
    assert shift == approx(np.angle(factors, deg=True) * (1 if side == "hv" else -1))


@pytest.mark.parametrize("at_star_point", [False, True])
@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
def test_every_type_on_each_of_three_windings(make, side, at_star_point):
    place = {"tap_side": side, "tap_at_star_point": at_star_point}
    susceptance, shift = model(make(trafo3w=[tap | place for tap, _ in CHANGERS]))
    factors = np.array([factor for _, factor in CHANGERS])
    tapped = (np.array(["hv", "mv", "lv"]) == side)[:, None]
    # At the star point the impedance lies on the other side of the ideal transformer.
    assert susceptance.reshape(3, -1) == approx(1000 * np.abs(factors) ** (tapped * (1 if at_star_point else -1)))
    assert shift.reshape(3, -1) == approx(tapped * np.angle(factors, deg=True) * (1 if side == "hv" else -1))


def test_a_second_changer_adds_to_the_first(make):
    rows = [tap | second(BOOSTER) | {"tap2_dependency_table": False} for tap, _ in CHANGERS]
    susceptance, shift = model(make(*rows))
    factors = np.array([factor * (1 + 0.1j) for _, factor in CHANGERS])
    assert susceptance == approx(1000 / np.abs(factors))
    assert shift == approx(np.angle(factors, deg=True))


def test_a_shared_table_gives_each_its_own_step(make):
    net = make(TABLE, TABLE | {"tap_pos": -3})
    net.trafo_characteristic_table = net.trafo_characteristic_table.assign(voltage_ratio=1.0)
    result = pp_wdro.run_scdispatch(net, nminus1_cases={})
    circulating = 1000 * np.radians(3)
    assert net.res_trafo.p_hv_mw.tolist() == approx([100 - 2 * circulating, 100])
    assert result.cost == approx(150 * 50 - 40 * (200 - 2 * circulating))
    assert any("share an id_characteristic_table" in note for note in result.assumptions)
    assert net.trafo.id_characteristic_table.tolist() == [7, 7]


def test_tables_follow_the_tap_even_on_the_scratch_copy(make):
    net = make(TABLE | {"vk_percent": 10}, TABLE | {"vk_percent": 10}, trafo3w=[TABLE, TABLE | {"tap_pos": 1}])
    net.trafo_characteristic_table = net.trafo_characteristic_table.assign(vk_percent=np.linspace(9.5, 12.5, 7))
    scratch = scratch_copy(net)
    scratch.trafo["tap_pos"] = [-3.0, 2.0]
    network = dc_network(scratch)
    assert np.degrees(network.shift[:4]) == approx([-3, 2, 3, 1])
    assert network.susceptance[:2] == approx([100 / 0.095 / 0.97, 100 / 0.12 / 1.02])


def test_other_spellings_count_and_are_reported(make):
    net = make(IDEAL | {"tap_side": "HV"}, IDEAL | {"tap_changer_type": " ideal"})
    assert model(net)[1] == approx([4, 4])
    assert [note.split(" is ")[0] for note in findings_of(net).warnings] == [
        "trafo 0: tap_side",
        "trafo 1: tap_changer_type",
    ]


def test_the_columns_of_pandapower_2(make):
    curved = {"tap_dependent_impedance": True, "vk_percent_characteristic": 0}
    net = make(RATIO | {"tap_phase_shifter": True}, RATIO | {"tap_phase_shifter": False} | curved)
    net.trafo = net.trafo.drop(columns=["tap_changer_type", "tap_dependency_table"])
    with pytest.raises(pp_wdro.InputError, match="vk_percent_characteristic at index 1"):
        model(net)
    Characteristic(net, [0, 10], [10, 15])
    susceptance, shift = model(net)
    assert susceptance == approx([1000, 100 / 0.125 / 1.1])
    assert shift == approx([np.degrees(2 * np.arcsin(0.05)), 0])


@pytest.mark.parametrize(
    ("tap", "column"),
    [
        (BOOSTER | {"tap_neutral": np.nan}, "tap_neutral"),
        (BOOSTER | {"tap_step_percent": np.nan}, "tap_step_percent"),
        (BOOSTER | {"tap_step_degree": np.nan}, "tap_step_degree"),
        (IDEAL | {"tap_step_degree": np.nan}, "tap_step_degree"),
        (IDEAL | {"tap_step_percent": 1.0}, "tap_step_percent"),
        (IDEAL | {"tap_side": "mv"}, "tap_side"),
        (IDEAL | {"tap_changer_type": "Tabular"}, "tap_dependency_table"),
        (IDEAL | {"tap_changer_type": "Asymmetrical"}, "tap_changer_type"),
        (RATIO | {"tap_pos": -50}, "tap_pos"),
        (second(IDEAL | {"tap_side": None}), "tap2_side"),
        (second(TABLE), "tap2_dependency_table"),
        (TABLE | {"tap_pos": 4}, "tap_pos"),
        (TABLE | {"tap_pos": 0.5}, "tap_pos"),
        (TABLE | {"tap_side": None}, "tap_side"),
        (TABLE | {"id_characteristic_table": 8}, "id_characteristic_table"),
    ],
)
def test_a_shift_that_cannot_be_known_is_refused_only_in_service(make, tap, column):
    with pytest.raises(pp_wdro.InputError, match=rf"trafo\.{column} at index 1"):
        findings_of(make({}, tap))
    assert model(make({}, tap | {"in_service": False}))[0] == approx([1000])


def test_a_ratio_tap_that_pandapower_drops_at_the_star_point_is_named(make):
    net = make(trafo3w=[RATIO | {"tap_at_star_point": True}, RATIO])
    assert model(net)[0][:2] == approx([1000, 1000 / 1.1])
    (warning,) = findings_of(net).warnings
    assert warning.startswith("trafo3w 0: pandapower ignores a tap at the star point")


def test_three_windings_have_no_second_changer(make):
    with pytest.raises(pp_wdro.InputError, match=r"trafo3w\.tap2_pos"):
        findings_of(make(trafo3w=[second(IDEAL)]))


def test_a_table_with_two_angles_for_a_step_is_refused(make):
    net = make(TABLE)
    table = net.trafo_characteristic_table
    net.trafo_characteristic_table = pd.concat([table, table])
    assert model(net)[1] == approx([3])
    net.trafo_characteristic_table = pd.concat([table, table.assign(angle_deg=0)])
    with pytest.raises(pp_wdro.InputError, match="needs one finite angle_deg"):
        model(net)


@pytest.mark.parametrize(
    ("tap", "warning"),
    [
        (IDEAL | {"tap_changer_type": None}, "no tap_changer_type"),
        (second(IDEAL | {"tap_changer_type": None}), "no tap2_changer_type"),
        (RATIO | {"tap_side": None}, "no usable tap_side"),
        (BOOSTER | {"tap_step_percent": 0.0}, "tap_step_percent is 0"),
        (BOOSTER | {"tap_step_degree": 1.1}, "not ±90"),
        (IDEAL | {"tap_min": -2, "tap_max": 2}, "outside tap_min to tap_max"),
    ],
)
def test_a_doubtful_tap_draws_a_warning(make, tap, warning):
    (found,) = findings_of(make(tap)).warnings
    assert warning in found


def test_a_shunt_at_a_step_that_its_table_lacks(make):
    net = make({})
    net.shunt = net.shunt.copy()
    pp.create_shunts(net, [0, 1], 0.0, p_mw=1.0, step=2, step_dependency_table=[True, False], id_characteristic_table=0)
    net["shunt_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, "step": [1, 2], "p_mw": [3.0, 5.0]})
    assert dc_network(scratch_copy(net)).injection.sum() == approx(-150 - 5 - 2)
    net.shunt["step"] = 3
    with pytest.raises(pp_wdro.InputError, match=r"shunt\.step at index 0"):
        findings_of(net)


@pytest.mark.parametrize("seed", range(6))
def test_whole_turns_change_no_flow(make, seed):
    """Each bus has a clock number. The shifts between them are written with any number of whole turns."""
    random = np.random.default_rng(seed)
    clock = 30.0 * random.integers(0, 12, 3)
    ends = [(0, 1), (0, 1), (1, 2), (2, 0)]

    def flows(turns):
        shifts = [clock[lv] - clock[hv] + 360 * next(turns) for hv, lv in (*ends, (0, 1), (0, 2))]
        rows = [{"hv_bus": hv, "lv_bus": lv, "shift_degree": s} for (hv, lv), s in zip(ends, shifts, strict=False)]
        rows[0] |= IDEAL | {"tap_step_degree": 1.0 + 90 * next(turns)}
        idle = {"shift_degree": shifts[0] + 179, "in_service": False}
        net = make(idle, *rows, trafo3w=[{"shift_mv_degree": shifts[4], "shift_lv_degree": shifts[5]}])
        with quiet_pandapower():
            pp.rundcpp(scratch := scratch_copy(net))
        return np.append(scratch.res_trafo.p_hv_mw, scratch.res_trafo3w.p_hv_mw)

    plain = flows(iter([0] * 7))
    assert np.abs(plain).max() < 150
    assert flows(iter(random.integers(-1, 2, 7))) == approx(plain)


def test_a_turn_beside_a_line_counts_only_while_it_is_closed(make):
    net = make({"shift_degree": 358.0})
    net.line, net.switch = net.line.copy(), net.switch.copy()
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.0, 12.1, 0.0, 1.0)
    assert model(net)[1] == approx([0, -2])
    pp.create_switch(net, 1, 0, "l", closed=False)
    assert model(net)[1] == approx([0, 358])
