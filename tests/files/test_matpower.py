import numpy as np
import pandapower as pp
import pytest
import scipy.io

import pp_wdro
from pp_wdro.errors import DispatchWarning, InputError
from pp_wdro.files.matpower_case import read_m
from pp_wdro.files.nets import read_net, write_net
from pp_wdro.grid.tables import describe

# The first unit at the reference bus is off. The branches are a line, a step-up transformer with tap, shift and
# charging, and two transformers at ratio 1, of which one is off.
CASE = """function mpc = triangle
% mpc.baseMVA = 1;
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0  0 0 0 1 1 0 110 1 1.1 0.9;
    2 2 0  0 0 0 1 1 0 110 1 1.1 0.9;  % it's a PV bus
    3 1 90 0 0 0 1 1 0 220 1 1.1 0.9;
];
mpc.gen = [1, 0, 0, 9, -9, 1, 100, 0, 50, 0; 1 60 0 9 -9 1 100 1 200 10; 2 30 0 9 -9 1 100 1 ...
    80 0];
mpc.branch = [
    1 2 0 0.1 0   100 0 120 0   0 1;
    1 3 0 0.2 0.3 150 0 0   1.1 5 1;
    2 3 0 0.1 0   60  0 90  0   0 1;
    2 3 0 0.1 0   60  0 0   0   0 0;
];
mpc.gencost = [
    2 0 0 4 0 0.5 20 3 0 0;
    1 0 0 2 10 100 200 2000 0 0;
    1 0 0 3 0 0 40 200 80 600;
];
mpc.gen_name = {
    'off' 'CT';
    '100% O''Neil' 'CT';
    'third' 'CT';
};
"""


def case_of(buses, units, branches):
    """Buses are (number, type, MW), and units (bus, status)."""
    rows = {
        "bus": [f"{number} {kind} {mw} 0 0 0 1 1 0 230 1 1.1 0.9" for number, kind, mw in buses],
        "gen": [f"{bus} 0 0 9 -9 1 100 {status} 300 0" for bus, status in units],
        "branch": branches,
    }
    return "mpc.baseMVA = 100;\n" + "".join(f"mpc.{name} = [{';'.join(each)}];\n" for name, each in rows.items())


def triangle(rates):
    """A unit at 10 per MW on bus 1; 100 MW of load and a unit at 50 per MW on bus 3, behind two transformers."""
    branches = [f"{ends} 0 0.1 0 {rates} {ratio} 0 1" for ends, ratio in (("1 2", 0), ("2 3", 1.01), ("1 3", 1.01))]
    text = case_of([(1, 3, 0), (2, 1, 0), (3, 2, 100)], [(1, 1), (3, 1)], branches)
    return text + "mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];\n"


@pytest.fixture
def read(tmp_path):
    def read_case(text):
        (tmp_path / "case.m").write_text(text)
        return read_net(tmp_path / "case.m")

    return read_case


def test_flows_follow_the_matpower_branch_model(read):
    net = read(CASE)
    pp.rundcpp(net)
    angle = np.radians(net.res_bus.va_degree)
    step_up = 100 * (angle[0] - angle[2] - np.radians(5)) / (0.2 * 1.1)
    nominal = 100 * (angle[1] - angle[2]) / 0.1
    assert net.res_trafo.p_lv_mw.tolist() == pytest.approx([step_up, nominal, 0])
    assert step_up + nominal == pytest.approx(90)


def test_ratings(read):
    net = read(CASE)
    assert net.line.max_i_ka[0] * 110 * np.sqrt(3) == pytest.approx(100)
    assert net.trafo.sn_mva.tolist() == [150, 60, 60]
    assert net.line.max_loading_percent_nminus1.tolist() == [120]
    assert net.trafo.max_loading_percent_nminus1.tolist() == [100, 150, 100]


def test_the_running_unit_is_the_slack_and_costs_follow_their_units(read):
    net = read(CASE)
    assert net.ext_grid.loc[0, ["name", "in_service", "max_p_mw"]].tolist() == ["100% O'Neil", True, 200]
    assert net.pwl_cost.set_index("et").points.to_dict() == {
        "ext_grid": [[10, 200, 10]],
        "gen": [[0, 40, 5], [40, 80, 10]],
    }
    assert net.poly_cost.loc[0, ["et", "cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"]].tolist() == ["sgen", 0.5, 20, 3]


def test_an_idle_reference_bus_hands_over(read):
    assert read(CASE.replace("100 1 200", "100 0 200")).ext_grid.bus.tolist() == [1]


def test_a_lost_constant_cost_is_reported(read):
    with pytest.warns(DispatchWarning, match=r"add 50\.00"):
        read(CASE.replace("10 100 200 2000", "10 150 200 2050"))


def test_a_case_without_base_voltages(read):
    net = read(CASE.replace(" 110 ", " 0 ").replace(" 220 ", " 0 "))
    pp.rundcpp(net)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(60)


def test_dc_lines_lose_what_matpower_says_in_either_direction(read):
    sent = np.array([20, 0, -20])
    net = read(CASE + f"mpc.dcline = [{';'.join(f'1 3 1 {mw} 0 0 0 1 1 -30 50 -9 9 -9 9 1 0.05' for mw in sent)}];")
    pp.rundcpp(net)
    assert net.res_dcline.p_from_mw.tolist() == pytest.approx(sent, abs=1e-8)
    assert net.res_dcline.p_to_mw.tolist() == pytest.approx([-18, 1, 20])
    assert net.dcline.loc[0, ["min_p_mw", "max_p_mw"]].tolist() == [-30, 50]


def test_the_first_voltage_setpoint_in_service_holds_at_a_bus(read):
    # (from bus, status, voltage at the from bus, voltage at the load bus 3)
    links = [(1, 0, 1.0, 0.9), (1, 1, 1.04, 1.02), (2, 1, 0.97, 0.99)]
    rows = ";".join(f"{bus} 3 {status} 5 0 0 0 {start} {end} 0 50 -9 9 -9 9 0 0" for bus, status, start, end in links)
    net = read(CASE + f"mpc.dcline = [{rows}];")
    pp.runpp(net, numba=False)
    assert net.res_bus["vm_pu"].tolist() == pytest.approx([1, 1, 1.02])


def test_rate_c_alone_limits_the_flow_only_after_an_outage(read, tmp_path):
    with pytest.warns(DispatchWarning, match="row 1, 2, 3: RATE_C but no RATE_A"):
        write_net(read(triangle("0 0 70")), tmp_path / "net.json")
    net = read_net(tmp_path / "net.json")
    assert pp_wdro.run_scdispatch(net).cost == pytest.approx(70 * 10 + 30 * 50)
    net.load["p_mw"] = 250.0
    assert pp_wdro.run_scdispatch(net, nminus1_cases={}).cost == pytest.approx(250 * 10)


def test_unrated_lines_and_transformers_are_reported(read):
    with pytest.warns(DispatchWarning, match="neither limited nor secured") as caught:
        pp_wdro.run_scdispatch(read(triangle("0 0 0")), nminus1_cases={})
    assert [str(warning.message).split(":")[0] for warning in caught] == ["line 0", "trafo 0, 1"]


def test_every_island_with_a_running_unit_gets_a_reference(read):
    buses = [(1, 3, 0), (2, 1, 10), (3, 3, 0), (4, 2, 20), (5, 1, 30), (6, 1, 0), (7, 4, 99)]
    units = [(1, 1), (3, 0), (4, 1), (6, 1), (7, 1)]
    ends = [(1, 2, 1), (3, 4, 1), (5, 6, 1), (2, 3, 0), (2, 7, 1), (7, 5, 1)]
    net = read(case_of(buses, units, [f"{a} {b} 0 0.1 0 99 0 0 0 0 {on}" for a, b, on in ends]))
    pp.rundcpp(net)
    assert dict(zip(net.ext_grid.bus + 1, net.res_ext_grid.p_mw, strict=True)) == pytest.approx({1: 10, 4: 20, 6: 30})


def test_messages_give_the_bus_numbers_of_the_case(read):
    net = read(triangle("70 0 0"))
    keys = [("line", 0), ("gen", 0), ("bus", 2)]
    assert [describe(net, key) for key in keys] == ["line 0 (1-2)", "gen 0 (at bus 3)", "bus 2 (number 3)"]
    named = read(triangle("70 0 0") + "mpc.bus_name = {'Ash'; 'Elm'; 'Oak'};")
    assert describe(named, ("line", 0)) == "line 0 (1-2, Ash-Elm)"


def test_a_cost_that_cannot_matter_need_not_be_usable(read):
    costs = "mpc.gencost = [1 0 0 3 0 0 300 3000 300 3000; 2 0 0 4 1 0 0 7; 1 0 0 2 0 5 0 5; 9 0 0 1 0];"
    text = case_of([(1, 3, 0), (2, 2, 50)], [(1, 1), (2, 1), (2, 1), (2, 0)], ["1 2 0 0.1 0 99 0 0 0 0 1"])
    with pytest.warns(DispatchWarning, match="row 4: cannot be used"):
        net = read(text + costs + "mpc.gen(2, [9 10]) = 2; mpc.gen(3, 9) = 0;")
    assert pp_wdro.run_scdispatch(net, nminus1_cases={}).cost == pytest.approx(48 * 10 + (2**3 + 7) + 5)


def test_a_mat_file_reads_like_its_m_file(read, tmp_path):
    case = {name: value for name, value in read_m(CASE).items() if name not in ("bus_name", "branch_name")}
    scipy.io.savemat(tmp_path / "case.mat", {"triangle": case})
    assert pp.toolbox.nets_equal(read_net(tmp_path / "case.mat"), read(CASE))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE + "mpc.branch(:, 4) = scale(mpc.branch);", r"line 28 \(mpc.branch.*MATLAB"),
        (CASE[: CASE.index("2 3 0 0.1")], "line 12.*unfinished"),
        (CASE.replace("3 1 90", "3 1 9O"), "mpc.bus, row 3, column 3"),
        (CASE.replace("3 1 90", "3 90"), "mpc.bus, row 3: 12 values"),
        (CASE.replace("3 1 90", "2 1 90"), "repeats bus 2"),
        (CASE.replace("1 2 0 0.1", "1 7 0 0.1"), "mpc.branch, row 1: the bus"),
        (CASE.replace("1 0 0 2 10 100", "2 0 0 4 10 100"), "row 2: costs above second order"),
        (CASE.replace("10 100 200 2000", "10 100 10 100"), "row 2: a cost curve needs two or more points"),
        (CASE.replace("2 2 0  0", "2 0 0  0"), "mpc.bus, row 2: the type must be"),
        (CASE.replace("3 1 90", "3.5 1 90"), "mpc.bus, row 3: the bus number"),
        (CASE.replace("100 0 120", "-100 0 120"), "mpc.branch, row 1: RATE_A"),
        (CASE.replace("100 0 120", "NaN 0 120"), "mpc.branch, row 1: column 6"),
        (CASE.replace("mpc.gen =", "mpc.units ="), "has no mpc.gen"),
    ],
    ids=lambda value: "" if value.startswith("function") else value,
)
def test_bad_cases_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
