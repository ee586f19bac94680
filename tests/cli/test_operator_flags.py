import json
from pathlib import Path

import pandas as pd
import pytest

from pp_wdro import write_net
from pp_wdro.cli import reports
from tests.operations.corridor import OUTAGES, corridor, history

LEVERS = "--outages outages.json --islanding secure --curative --controls all --objective redispatch"


@pytest.fixture(autouse=True)
def files(cli):
    write_net(corridor(), "corridor.json")
    Path("outages.json").write_text(json.dumps(OUTAGES))
    for name, table in zip(("forecast.csv", "actual.csv"), history(), strict=True):
        table.to_csv(name)


def test_the_document_holds_actions_controls_and_lost_load(cli):
    document = cli(f"dispatch corridor.json {LEVERS} --json").document
    assert document["cost"] == pytest.approx(10 * (30 - 10) + 2 * 50)
    assert (document["lost_load_mw"], document["certified_theta"]) == (10, None)
    outages = [(row["name"], row["status"], row["lost_load_mw"]) for row in document["contingencies"]]
    assert outages == [("north circuit", "secured", 0), (None, "load_lost", 10)]
    assert [list(row.values()) for row in document["controls"]] == [["dcline", 0, None, "p_mw", 0, pytest.approx(20)]]
    moves = [(row["outage_name"], row["name"], row["before"], row["after"]) for row in document["actions"]]
    assert moves == [
        pytest.approx(("north circuit", None, 170, 120)),
        pytest.approx(("north circuit", "peaker", 10, 60)),
    ]
    assert [unit["scheduled_p_mw"] for unit in document["units"]] == pytest.approx([180, 0])


def test_the_report_prints_the_actions_and_the_written_net_validates_both_stages(cli):
    outcome = cli(f"dispatch corridor.json {LEVERS} --out result.xlsx --plot-actions actions.svg --verbose")
    listed = "After the loss of group 0 (north circuit):\n  gen 0: p_mw 170 to 120\n  gen 1 (peaker): p_mw 10 to 60\n"
    assert listed in outcome.out and "scheduled_p_mw" in outcome.out and ".actions" not in outcome.out
    assert "Actions after an outage" in Path("actions.svg").read_text(encoding="utf-8")
    Path("calm.csv").write_text("wind\n20\n20\n")
    broken = cli("validate result.xlsx calm.csv --json").document["violations"]
    assert {row["stage"] for row in broken} == {"intact", "at_once", "after_actions"}


def test_a_long_action_list_ends_with_a_whole_outage(monkeypatch):
    monkeypatch.setattr(reports, "_MOST_ACTIONS", 3)
    rows = [("line", line, "gen", gen, "p_mw", 1.0, 2.0) for line in (1, 0) for gen in (0, 1)]
    columns = ["outage_element", "outage_index", "element", "element_index", "quantity", "before", "after"]
    lines = reports._action_text(corridor(), pd.DataFrame(rows, columns=columns)).splitlines()
    assert len(lines) == 4 and "line 1" in lines[0] and lines[-1].startswith("The first 2 of 4 moves")


def test_extended_adds_plants_and_links_and_controls_come_from_a_file(cli):
    Path("controls.json").write_text('{"dcline": {"index": [0]}}')
    document = cli(
        "dispatch corridor.json actual.csv --theta 0 --outages extended --controls controls.json --json"
    ).document
    assert {row["element"] for row in document["contingencies"]} == {"line", "gen", "sgen", "dcline"}
    assert len(document["controls"]) == 1 and document["actions"] == [] and document["certified_theta"] >= 0
    assert document["lost_load_mw"] == 0  # The spur's outage is skipped.


@pytest.mark.parametrize(
    ("flag", "content", "words"),
    [
        ("--outages", {"group": {"name": ["south circuit"]}}, "south circuit"),
        ("--outages", {"bus": {"index": [7]}}, "no such bus"),
        ("--controls", {"dcline": {"index": [3]}}, "no such dcline"),
    ],
)
def test_a_faulty_list_is_named_with_its_flag(cli, flag, content, words):
    Path("list.json").write_text(json.dumps(content))
    outcome = cli(f"dispatch corridor.json {flag} list.json")
    assert outcome.code == 2 and flag in outcome.err and words in outcome.err


def test_two_plots_cannot_share_a_file(cli):
    assert cli("dispatch corridor.json --plot a.png --plot-actions a.png").code == 2


def test_studies_report_lost_load(cli):
    hours = cli(f"backtest corridor.json forecast.csv actual.csv --n 9 --lead 0h --hours 1 --method scenario {LEVERS}")
    assert "In 1 hour(s) an outage would cut off load, up to 10.0 MW." in hours.out and "had to act" in hours.out
    runs = cli(f"compare corridor.json actual.csv --draws 1 --methods scenario {LEVERS}")
    assert "In 1 run(s) an outage would cut off load, up to 10.0 MW." in runs.out
