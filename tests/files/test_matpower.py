import numpy as np
import pandapower as pp
import pytest
import scipy.io

from pp_wdro.errors import DispatchWarning, InputError
from pp_wdro.files.matpower_case import read_m
from pp_wdro.files.nets import read_net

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


def test_dc_lines_are_kept(read):
    net = read(CASE + "mpc.dcline = [1 3 1 20 0 0 0 1 1 0 50 -9 9 -9 9 1 0.05];")
    pp.rundcpp(net)
    assert net.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].tolist() == pytest.approx([20, -18])


def test_a_mat_file_reads_like_its_m_file(read, tmp_path):
    case = {name: value for name, value in read_m(CASE).items() if name not in ("bus_name", "branch_name")}
    scipy.io.savemat(tmp_path / "case.mat", {"triangle": case})
    assert pp.toolbox.nets_equal(read_net(tmp_path / "case.mat"), read(CASE))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE + "mpc.branch(:, 4) = mpc.branch(:, 4) / 2;", r"line 28 \(mpc.branch.*MATLAB"),
        (CASE[: CASE.index("2 3 0 0.1")], "line 12.*unfinished"),
        (CASE.replace("3 1 90", "3 1 9O"), "mpc.bus, row 3, column 3"),
        (CASE.replace("3 1 90", "3 90"), "mpc.bus, row 3: 12 values"),
        (CASE.replace("3 1 90", "2 1 90"), "repeats bus 2"),
        (CASE.replace("1 2 0 0.1", "1 7 0 0.1"), "mpc.branch, row 1: the bus"),
        (CASE.replace("4 0 0.5", "4 1 0.5"), "row 1: costs above second order"),
        (CASE.replace("mpc.gen =", "mpc.units ="), "has no mpc.gen"),
    ],
    ids=["code", "cut", "letter", "short", "twice", "unknown", "cubic", "no-gen"],
)
def test_bad_cases_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
