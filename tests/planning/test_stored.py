"""A plan in a workbook or a folder."""

import os
from dataclasses import replace

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from pp_wdro import InputError
from pp_wdro.planning.stored import FORMAT_VERSION
from tests.planning.small import INTACT, errors, hours, loads, two_towns

both_forms = pytest.mark.parametrize("name", ["day.xlsx", "day"])
TEXTS = ["=1+1", "'=quoted", "007", "NA", '-süd, "west"\nend']


@pytest.fixture(scope="module")
def day():
    """Its lines, outages and plants differ from step to step, and the clocks go back."""
    net = two_towns()
    net.gen["name"] = TEXTS[:2]
    pp.create_storage(net, 1, 0, 10, soc_percent=50, min_p_mw=-2, max_p_mw=2, controllable=True)
    profiles = loads(80, 90, 100 / 3, index=hours(3, "2026-10-25 01:00", tz="Europe/Berlin"))
    profiles = profiles.assign(**{"line:0:in_service": [True, False, True], "wind:max_p_mw": [60, np.inf, 50]})
    day = pp_wdro.plan(net, profiles, [None, errors(-5, 5), errors(-3, 3)], method="scenario", progress=False)
    for position, step in enumerate(day._nets):
        step["res_gen"] = step.res_gen.assign(flag=[True, position > 0], note=TEXTS[position : position + 2])
    return replace(day, assumptions=TEXTS)


def one_kind_of_gap(table):
    return table.assign(**{name: table[name].where(table[name].notna(), None) for name in table.select_dtypes(object)})


@both_forms
def test_a_plan_comes_back_whole(day, tmp_path, name):
    day.write(tmp_path / name)
    back = pp_wdro.read_plan(tmp_path / name)
    assert back.cost == pytest.approx(day.cost, rel=1e-14)
    assert back.cost_breakdown == pytest.approx(day.cost_breakdown, rel=1e-14)
    assert back.details() == day.details()
    pd.testing.assert_frame_equal(back.steps, day.steps, check_freq=False, rtol=1e-14)
    assert set(back.output) == set(day.output)
    assert back.output["res_gen.flag"].to_numpy().tolist() == [[True, False], [True, True], [True, True]]
    for position in range(3):
        theirs, ours = back.net(position), day.net(position)
        for table in (key for key, value in ours.items() if isinstance(value, pd.DataFrame) and len(value)):
            pair = [one_kind_of_gap(net[table]) for net in (theirs, ours)]
            pd.testing.assert_frame_equal(*pair, rtol=1e-12, check_like=True, obj=table)
        assert theirs.res_cost == pytest.approx(ours.res_cost, rel=1e-14)
    actual = errors(20, 5, 21)
    assert day.validate(actual).violated.iloc[1]
    pd.testing.assert_frame_equal(back.validate(actual).violations, day.validate(actual).violations)


@both_forms
@pytest.mark.parametrize(
    "index", [pd.Index(TEXTS[:3]), pd.Index([4, 5, 6]), pd.to_timedelta([0, 1, 2], "h"), hours(3, tz="UTC+05:30")]
)
def test_labels_of_any_kind_come_back(day, tmp_path, name, index):
    replace(day, steps=day.steps.set_axis(index), assumptions=[]).write(tmp_path / name)
    pd.testing.assert_index_equal(pp_wdro.read_plan(tmp_path / name).steps.index, index)


def test_text_becomes_no_formula(day, tmp_path):
    day.write(tmp_path / "day.xlsx")
    day.write(tmp_path / "day")
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "day.xlsx") for row in sheet.rows for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    assert (tmp_path / "day" / "assumptions.csv").read_text(encoding="utf-8").splitlines()[1] == "'=1+1"


@both_forms
def test_a_failed_write_leaves_the_old_plan_and_a_good_one_replaces_it(day, tmp_path, monkeypatch, name):
    day.write(tmp_path / name)
    other = pp_wdro.plan(two_towns(), loads(80), **INTACT)
    with monkeypatch.context() as patch:
        patch.setattr(pp, "to_json", lambda net: os.write(-1, b""))
        with pytest.raises(InputError, match="cannot be written"):
            other.write(tmp_path / name)
    assert len(pp_wdro.read_plan(tmp_path / name).steps) == 3
    other.write(tmp_path / name)
    assert len(pp_wdro.read_plan(tmp_path / name).steps) == 1
    assert os.listdir(tmp_path) == [name]


def test_a_folder_with_other_files_is_not_replaced(day, tmp_path):
    day.write(tmp_path / "day")
    (tmp_path / "day" / "notes.csv").write_text("mine")
    with pytest.raises(InputError, match=r"holds other files, such as notes\.csv"):
        day.write(tmp_path / "day")
    assert (tmp_path / "day" / "notes.csv").read_text() == "mine"
    with pytest.raises(InputError, match=r"must end in \.xlsx"):
        day.write(tmp_path / "day.csv")


def edited(path, change):
    change(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "res_gen.csv").unlink(), "has lost res_gen.csv"),
        (lambda folder: (folder / "contents.csv").unlink(), "not written by pp_wdro"),
        (lambda folder: edited(folder / "steps.csv", lambda table: table[:2]), "2 rows, but the plan has 3 steps"),
        (
            lambda folder: edited(folder / "load.csv", lambda table: table.assign(row_index=5)),
            "load does not have one row for each",
        ),
        (lambda folder: edited(folder / "res_gen.csv", lambda table: table[:-1]), "res_gen has 5 rows"),
        (lambda folder: edited(folder / "res_gen.csv", lambda table: table.assign(p_mw="x")), "p_mw must hold float"),
        (
            lambda folder: edited(folder / "plan.csv", lambda table: table.assign(format_version=FORMAT_VERSION + 1)),
            "needs a newer pp_wdro",
        ),
    ],
)
def test_a_damaged_plan_is_refused(day, tmp_path, damage, message):
    day.write(tmp_path / "day")
    damage(tmp_path / "day")
    with pytest.raises(InputError, match=message):
        pp_wdro.read_plan(tmp_path / "day")


def test_an_edited_setpoint_is_stale(day, tmp_path):
    day.write(tmp_path / "day")
    edited(tmp_path / "day" / "res_gen.csv", lambda table: table.assign(p_mw=1))
    with pytest.raises(InputError, match=r"step 2026-10-25 01:00.*stale"):
        pp_wdro.read_plan(tmp_path / "day").validate()


def test_the_workbook_of_a_net_is_no_plan(tmp_path):
    pp_wdro.write_net(two_towns(), tmp_path / "net.xlsx")
    with pytest.raises(InputError, match="not written from a plan"):
        pp_wdro.read_plan(tmp_path / "net.xlsx")


@pytest.mark.parametrize("options", [{"ac": True}, {"curative": True}, {"objective": "redispatch"}], ids=str)
def test_the_tables_of_other_options_come_back(tmp_path, options):
    net = two_towns()
    net.line["max_loading_percent_temporary"] = 150.0
    net.poly_cost[["redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"]] = [[11.0, -10.0], [51.0, -50.0]]
    day = pp_wdro.plan(net, loads(80, 150), errors(-5, 5), method="scenario", progress=False, **options)
    day.write(tmp_path / "day")
    back = pp_wdro.read_plan(tmp_path / "day")
    assert back.steps["action_count"].any() == ("curative" in options)
    assert back.validate(errors(16, 0)).violated.tolist() == [False, True]
