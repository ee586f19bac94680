import json

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

from pp_wdro.errors import DispatchWarning, InputError
from pp_wdro.files.excel import write_workbook
from pp_wdro.files.net_workbook import sheets_of
from pp_wdro.files.nets import read_net, write_net

NAMES = ["=1+1", "{=1+1}", "https://example.org", "007", "NA", "Süd"]


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, len(NAMES), 110, name=NAMES)
    pp.create_ext_grid(net, 0, max_p_mw=float("inf"))
    pp.create_gen(net, 1, 5, index=4)
    pp.create_pwl_cost(net, 4, "gen", [[0, 10, 1.5], [10, 30, 2]])
    net.res_gen = pd.DataFrame({"p_mw": [5.0], "reserve_up_mw": [1.25]}, index=[4])
    net.res_contingency = pd.DataFrame({"element": ["gen"], "element_index": [4], "status": ["secured"]})
    net.res_participation = pd.DataFrame({"participation": pd.Series(dtype=float)})
    net.res_cost = 7.5
    return net


def assert_same_results(loaded, net):
    for table in ("res_gen", "res_contingency", "res_participation"):
        pd.testing.assert_frame_equal(loaded[table], net[table], check_index_type=False)
    assert loaded.res_cost == 7.5


@pytest.mark.parametrize("name", ["net.json", "net.XLSX"])
def test_round_trip(net, tmp_path, name):
    write_net(net, tmp_path / name)
    loaded = read_net(tmp_path / name)
    assert_same_results(loaded, net)
    assert loaded.bus.name.tolist() == NAMES
    assert loaded.pwl_cost.points[0] == [[0, 10, 1.5], [10, 30, 2]]


def test_the_workbook_holds_only_text_and_opens_in_pandapower(net, tmp_path):
    write_net(net, tmp_path / "net.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "net.xlsx")["bus"]["B"][1:]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [(name, "s", None) for name in NAMES]
    assert_same_results(pp.from_excel(tmp_path / "net.xlsx"), net)


def test_a_workbook_written_by_pandapower(net, tmp_path):
    pp.to_excel(net, tmp_path / "net.xlsx")
    assert read_net(tmp_path / "net.xlsx").pwl_cost.points[0] == [[0, 10, 1.5], [10, 30, 2]]


def test_an_edited_flag_is_not_taken_for_true(net, tmp_path):
    net.gen["in_service"] = False
    write_net(net, tmp_path / "net.xlsx")
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    book["gen"].cell(2, net.gen.columns.get_loc("in_service") + 2, "no")
    book.save(tmp_path / "net.xlsx")
    with pytest.raises(InputError, match=r"gen\.in_service at index 4: must be TRUE or FALSE"):
        read_net(tmp_path / "net.xlsx")


def test_an_edited_sheet_loses_nothing_in_silence(net, tmp_path):
    write_net(net, path := tmp_path / "net.xlsx")
    book = openpyxl.load_workbook(path)
    book["bus"].insert_rows(3)
    book["gen"].cell(1, net.gen.columns.get_loc("p_mw") + 2, " P_MW ")
    book["gen"].cell(1, net.gen.columns.get_loc("scaling") + 2, "factor")
    book.save(path)
    with pytest.warns(DispatchWarning, match="Sheet gen was saved with the columns scaling, but"):
        loaded = read_net(path)
    assert (loaded.bus.name.to_dict(), loaded.gen.p_mw[4]) == (dict(enumerate(NAMES)), 5)
    book["bus"].insert_rows(1)
    book["bus"]["A1"] = "Buses"
    book.save(path)
    with pytest.raises(InputError, match="sheet bus: the first row must hold the names"):
        read_net(path)


def test_what_excel_cannot_hold_is_named(net, tmp_path):
    net["settings"] = {"a": 1}
    with pytest.warns(DispatchWarning, match=r"net\.settings"):
        write_net(net, tmp_path / "net.xlsx")
    before = (tmp_path / "net.xlsx").read_bytes()
    del net["settings"]
    net.bus.loc[0, "name"] = "x" * 40_000
    with pytest.raises(InputError, match=r"bus\.name has text too long"):
        write_net(net, tmp_path / "net.xlsx")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_with_a_byte_order_mark(net, tmp_path, encoding):
    (tmp_path / "net.json").write_text(pp.to_json(net), encoding)
    assert read_net(tmp_path / "net.json").bus.name.tolist() == NAMES


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.json", b'{"bus": ', "not valid JSON at line 1"),
        ("net.json", b"[1, 2]", "not a pandapower net"),
        ("net.json", b"", "empty"),
        ("net.xlsx", b"a,b", "not an .xlsx"),
        ("net.xlsx", b"PK\x03\x04cut", "BadZipFile"),
        ("net.mat", b"text", "cannot be read as a net"),
        ("net.m", b"x = 1;", "not a MATPOWER case"),
        ("net.p", b"x", "must end in one of .json"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_net(tmp_path / name)


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_groups_lists_and_coordinates_come_back_whole(net, tmp_path, name):
    point = '{"coordinates": [1.0, 2.0], "type": "Point"}'
    net.bus["geo"] = np.array([point] + [np.nan] * 5, dtype=object)
    net.gen["geo"] = point
    net.bus["origin"] = [[1, "a"], "[1]", 3, None, {"b": 2.5}, True]
    pp.create_group(net, ["bus", "gen"], [list(np.arange(2)), [4]], name="by index")
    pp.create_group(net, ["bus"], [["007", "Süd"]], name="by name", reference_columns="name")
    write_net(net, tmp_path / name)
    loaded = read_net(tmp_path / name)
    assert loaded.group.element_index.tolist() == [[0, 1], [4], ["007", "Süd"]]
    assert pp.group_element_index(loaded, 1, "bus").tolist() == [3, 5]
    assert loaded.bus.origin.tolist() == net.bus.origin.tolist()
    assert [*loaded.bus.geo[:2], loaded.gen.geo[4]] == [point, None, point]


def test_a_workbook_of_pandapower_2(net, tmp_path):
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.0, 10.0, 0.0, 0.5)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_step_percent": 2.0}
    pp.create_transformer_from_parameters(net, 0, 1, 100, 110, 110, 0, 10, 0, 0, **tap)
    printed = ["[np.int64(0), np.int64(1)]", "[0 1]", "Index([0, 1], dtype='int64')", "['a b' 'c']", "['NA']"]
    net.group = pd.DataFrame({"name": "g", "element_type": "bus", "element": printed, "reference_column": None})
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=True)
    net.version = net.format_version = "2.14.0"
    sheets = sheets_of(net) | {
        "bus_geodata": pd.DataFrame({"x": [1.0], "y": [2.0], "coords": None}, [3]),
        "line_geodata": pd.DataFrame([[1, 2, 3, 4, None, None]], columns=["x0", "y0", "x1", "y1", "x2", "y2"]),
    }
    write_workbook(sheets, tmp_path / "old.xlsx")
    loaded = read_net(tmp_path / "old.xlsx")
    assert json.loads(loaded.bus.geo[3])["coordinates"] == [1, 2]
    assert json.loads(loaded.line.geo[0])["coordinates"] == [[1, 2], [3, 4]]
    assert loaded.group.element_index.tolist() == [[0, 1]] * 3 + [["a b", "c"], ["NA"]]
    assert loaded.trafo.tap_changer_type[0] == "Ideal"
