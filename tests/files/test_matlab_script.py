import numpy as np
import pytest

from pp_wdro.errors import InputError
from pp_wdro.files.matlab_script import read_fields

START = """function mpc = feeder
mpc.baseMVA = 50/5;
mpc.bus = [1 3 0 0 0 0 1 1 0 sqrt(3)*20/sqrt(3); 2 1 2000 500 0 0 1 1 0 20];
mpc.branch = [1 2 4 8];
"""


def fields(code):
    return read_fields(START + code, ("bus", "branch"))


def test_kilowatts_ohms_and_a_power_factor():
    case = fields(
        """[~, ~, ~, ~, NUMBER, TYPE, P, Q, G, B, AREA, ... the names are the caller's; only their order counts
            VM, VA, KV] = idx_bus;
        define_constants
        volts = mpc.bus(1, KV) * 1e3;  % it's in kV
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
        mpc.bus(:, P:Q) = mpc.bus(:, P:Q)./1e3;
        pf = 0.8;
        mpc.bus(:, Q) = mpc.bus(:, P) * sin(acos(pf));
        mpc.bus(2:end, P) = pf * mpc.bus(2:end, P);
        """
    )
    assert case["branch"][0, 2:] == pytest.approx([0.1, 0.2])
    assert case["bus"][:, 2:4] == pytest.approx(np.array([[0, 0], [1.6, 1.2]]))


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("mpc.x = -2^2", -4),
        ("mpc.x = 2^3^2", 64),
        ("mpc.x = 2^-1 * 3 - 8 / 4 / 2", 0.5),
        ("mpc.x = 1./mpc.baseMVA", 0.1),
        ("a = mpc.branch; mpc.branch(1, 3) = 0; mpc.x = a(1, 3)", 4),
        ("mpc.x = 1; on = 0\nif on\n k = find(mpc.bus(:, 1));\n mpc.x = 2;\nend", 1),
        ("if 0\n mpc.x = 1\nelse\n mpc.x = 2\nend\nif 1\n mpc.x = mpc.x * 3\nend", 6),
        ("mpc.x = 1;\nreturn\nmpc.x = 2;", 1),
        ("mpc.x = 1;\n%{\n%{\n%}\nmpc.x = 2;\n%}", 1),
    ],
)
def test_arithmetic_means_what_it_does_in_matlab(code, value):
    assert fields(code)["x"].item() == pytest.approx(value)


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "x = mpc.bus * mpc.bus;",
        "x = 1 / mpc.bus(:, 3);",
        "x = sqrt(-1);",
        "mpc.bus(3, 3) = 1;",
        "mpc.bus(:, 3) = mpc.bus(1, [3 4]);",
        "mpc.bus(:, [4 -1]) = 0;",
        "mpc.bus(2, :) = [];",
        "mpc.branch = [1 2 4 8]';",
        "for k = 1:2\n mpc.baseMVA = k;\nend",
        "if 0\nelseif 1\n mpc.baseMVA = 1;\nend",
        "if 0\n x = 1, end\nmpc.baseMVA = 1;\nend",
        "x = " + "(" * 500 + "1" + ")" * 500,
    ],
    ids=lambda code: code[:30],
)
def test_other_code_is_refused_with_its_line(code):
    with pytest.raises(InputError, match=r"line [56] .*only MATLAB can run"):
        fields(code)
