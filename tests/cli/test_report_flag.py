"""`--report` on the commands that have it."""

import sys
from pathlib import Path

import pytest

import pp_wdro
from tests.planning.small import loads, two_towns


@pytest.fixture
def towns(cli):
    net = two_towns()
    pp_wdro.write_net(net, "towns.json")
    loads(60, 90).to_csv("day.csv")
    loads(60, 900).to_csv("heavy.csv")
    net.load["p_mw"] = 900.0
    pp_wdro.write_net(net, "heavy.json")
    return cli


def body(name):
    return Path(name).read_text(encoding="utf-8").partition("<body>")[2].partition("<script")[0]


@pytest.mark.parametrize(
    "command", ["demo --n 20 --theta 0 --outages none", "dispatch towns.json", "plan towns.json day.csv"]
)
def test_the_page_is_written(command, towns):
    document = towns(f"{command} --report page.html --json").document
    assert document["files"] == ["page.html"]
    assert f"<b>{document['cost']:,.2f}</b>" in body("page.html")


def test_advice_on_the_page_names_flags(cli):
    cli("dispatch net.json --report page.html")
    assert "--islanding secure" in body("page.html")
    assert "--verbose" not in body("page.html")


@pytest.mark.parametrize("command", ["dispatch heavy.json", "plan towns.json heavy.csv"])
def test_an_infeasible_call_writes_its_page_and_nothing_else(command, towns):
    outcome = towns(f"{command} --report page.html --out result.xlsx --json")
    assert (outcome.code, outcome.document["files"]) == (3, ["page.html"])
    assert "Wrote page.html" in outcome.err
    assert "the units cannot supply the demand, by 480.0 MW" in body("page.html")
    assert not Path("result.xlsx").exists()


@pytest.mark.parametrize("command", ["demo", "dispatch towns.json", "plan towns.json day.csv"])
def test_what_would_stop_the_page_is_said_before_the_solve(command, towns, monkeypatch):
    for name in ("run_scdispatch", "plan"):
        monkeypatch.setattr(pp_wdro, name, lambda *_, **__: pytest.fail("it went on to solve"))
    for name, cause in (("page.pdf", "must end in one of .html"), ("absent/page.html", "does not exist")):
        outcome = towns(f"{command} --report {name}")
        assert outcome.code == 2
        assert cause in outcome.err
    monkeypatch.setitem(sys.modules, "jinja2", None)
    outcome = towns(f"{command} --report page.html")
    assert (outcome.code, outcome.err) == (2, "error: --report needs jinja2: pip install jinja2\n")


def test_the_page_cannot_lie_in_the_folder_of_the_plan(towns):
    assert towns("plan towns.json day.csv --out day").code == 0
    assert "replaced whole" in towns("plan towns.json day.csv --out day --report day/page.html").err
