import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, SplineCharacteristic
from pandapower.io_utils import PPJSONEncoder
from pandapower.timeseries import DFData

from pp_wdro.errors import DispatchWarning, InputError
from pp_wdro.files.excel import write_workbook
from pp_wdro.files.net_objects import ObjectReader
from pp_wdro.files.net_workbook import sheets_of
from pp_wdro.files.nets import read_net, write_net

FOREIGN = {"_module": "a_users_module", "_class": "function", "_object": "__name__"}


@pytest.fixture(autouse=True)
def importable_but_never_imported(tmp_path, monkeypatch):
    (tmp_path / "a_users_module.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert sys.modules.pop("a_users_module", None) is None


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_load(net, pp.create_bus(net, 110), 5.0)
    for column in ("p_mw", "q_mvar"):
        ConstControl(net, "load", column, [0], profile_name=["a"], data_source=DFData(pd.DataFrame({"a": [1.5]})))
    SplineCharacteristic(net, [0, 1, 2], [0, 1, 4])
    return net


def signed(module, name, content):
    return {"_module": module, "_class": name, "_object": content}


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_pandapowers_objects_are_kept_and_others_named(net, tmp_path, name):
    net.controller.object[0].hook = FOREIGN
    write_net(net, tmp_path / name)
    with pytest.warns(DispatchWarning, match=r"a_users_module\.__name__.*net\.controller: index 0\."):
        loaded = read_net(tmp_path / name)
    assert loaded.controller.index.tolist() == [1]
    assert loaded.controller.object[1].data_source.df["a"].tolist() == [1.5]
    assert loaded.characteristic.object[0](1.5) == pytest.approx(2.25)


@pytest.mark.parametrize(
    "document",
    [
        FOREIGN,
        signed("a_users_module", "Controller", "{}"),
        signed("pandapower.control.basic_controller", "function", "logging"),
        signed("numpy", "array", [FOREIGN]),
        signed("pandas", "DataFrame", json.dumps({"a": {"0": FOREIGN}})),
        signed("pandas", "DataFrame", "/a/table.json"),
        signed("pandapower.auxiliary", "pandapowerNet", json.dumps({"note": FOREIGN})),
        signed("pandapower.control.basic_controller", "Controller", json.dumps({"a": [FOREIGN]})),
        signed(
            "pandapower.control.util.characteristic",
            "SplineCharacteristic",
            json.dumps({"index": FOREIGN, "x_vals": [0, 1], "y_vals": [0, 1]}),
        ),
    ],
)
def test_no_nesting_hides_a_class(document):
    reader = ObjectReader()
    reader.loads(json.dumps(document))
    assert reader.left_out


def test_every_column_that_pandapower_decodes_in_a_workbook(net, tmp_path):
    columns = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
    sheets = sheets_of(net)
    sheets["bus"] = sheets["bus"].assign(geo=json.dumps(FOREIGN))
    sheets["extra"] = pd.DataFrame([dict.fromkeys(columns, json.dumps(FOREIGN))])
    write_workbook(sheets, tmp_path / "net.xlsx")
    with pytest.warns(DispatchWarning, match="a_users_module"):
        assert read_net(tmp_path / "net.xlsx").bus.geo.tolist() == [None]


def test_a_table_of_elements_is_never_left_out(net, tmp_path):
    document = json.loads(pp.to_json(net))
    document["_object"]["load"] = FOREIGN
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="should be tables, but are not: load"):
        read_net(tmp_path / "net.json")


def test_plain_values_come_back():
    values = [np.False_, np.True_, np.int32(3), np.float32(0.5), (1, 2), {3}]
    assert ObjectReader().loads(json.dumps(values, cls=PPJSONEncoder)) == values
