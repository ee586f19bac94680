from pathlib import Path

import pandas as pd
import pytest

import pp_wdro
from pp_wdro import InputError

LONG = "stamp,site,kwh,price\n01/02/2024 08:30,7,500,x\n01/02/2024 09:00,7,750,y\n01/02/2024 08:30,8,1,z\n"


@pytest.mark.parametrize("columns", ["kwh 7=north", "kwh,7=north", "kwh --columns 7=north"])
def test_the_flags_reach_the_reader(cli, monkeypatch, columns):
    seen = []

    def dispatch(net, samples, **options):
        seen.append(samples)
        raise InputError("seen")

    monkeypatch.setattr(pp_wdro, "run_scdispatch", dispatch)
    Path("long.csv").write_text(LONG.replace("01/02/2024 08:30,8", "01/02/2024 08:30,8,1,z\n01/02/2024 09:00,8"))
    cli(
        f"dispatch net.json long.csv --columns {columns} --plant-column site --time-column stamp=end --unit kWh "
        "--tz -05:00 --no-dayfirst"
    )
    assert seen[0].north.to_dict() == {pd.Timestamp("2024-01-02 13:00Z"): 1, pd.Timestamp("2024-01-02 13:30Z"): 1.5}


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("", "pass --plant-column site"),
        ("--plant-column site --columns kwh", "--dayfirst or --no-dayfirst"),
        ("--unit horsepower", "--unit: expected"),
        ("--tz Mars", "--tz: expected"),
    ],
)
def test_advice_names_flags(cli, flags, advice):
    Path("long.csv").write_text(LONG)
    code, _, error = cli(f"dispatch net.json long.csv {flags}")
    assert (code, advice in error) == (2, True)
