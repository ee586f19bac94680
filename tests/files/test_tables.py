import json

import openpyxl
import pandas as pd
import pytest

from pp_wdro.errors import InputError
from pp_wdro.files.tables import write_table

HOURS = pd.date_range("2024-01-01", periods=2, freq="h", tz="UTC", name="hour")
TABLE = pd.DataFrame({"name": ["=1+1", "b"], "cost": [-1.5, None]}, index=HOURS)


def test_csv_defuses_formulas_but_not_numbers(tmp_path):
    write_table(TABLE, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[:2] == [
        "hour,name,cost",
        "2024-01-01 00:00:00+00:00,'=1+1,-1.5",
    ]
    assert TABLE.name.iloc[0] == "=1+1"


def test_json_is_a_list_of_records(tmp_path):
    write_table(TABLE.reset_index(drop=True), tmp_path / "t.json")
    records = json.loads((tmp_path / "t.json").read_text())
    assert records == [{"name": "=1+1", "cost": -1.5}, {"name": "b", "cost": None}]


def test_excel_keeps_text_and_time_zones(tmp_path):
    write_table(TABLE, tmp_path / "t.xlsx")
    cells = [(cell.value, cell.data_type) for cell in openpyxl.load_workbook(tmp_path / "t.xlsx").active[2]]
    assert cells == [("2024-01-01 00:00:00+00:00", "s"), ("=1+1", "s"), (-1.5, "n")]


@pytest.mark.parametrize("suffix", [".csv", ".json", ".xlsx"])
def test_a_table_of_numbers_with_two_levels_of_labels(tmp_path, suffix):
    write_table(pd.DataFrame({("cost", "mean"): [1.5]}), tmp_path / f"t{suffix}")
    read = {".csv": pd.read_csv, ".json": pd.read_json, ".xlsx": pd.read_excel}[suffix]
    assert read(tmp_path / f"t{suffix}").to_dict("list") == {"cost mean": [1.5]}


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="must end in"):
        write_table(TABLE, tmp_path / "t.txt")
