import os
from pathlib import Path

import pytest

import pp_wdro
from tests.planning.small import errors, loads, two_towns
from tests.planning.test_plan import history

OPTIONS = "--method scenario --outages none"


@pytest.fixture
def cli(cli):
    pp_wdro.write_net(two_towns(), "towns.json")
    loads(80, 90, 100).to_csv("profiles.csv")
    errors(-5, 5).to_csv("errors.csv", index=False)
    forecast, actual = history(52)
    forecast.to_csv("forecast.csv")
    actual[:48].to_csv("actual.csv")
    return cli


@pytest.mark.parametrize("out", ["day.xlsx", "day"])
def test_a_plan_is_printed_written_and_drawn(cli, out):
    outcome = cli(f"plan towns.json profiles.csv errors.csv {OPTIONS} --out {out} --plot day.png")
    assert (outcome.code, outcome.err) == (0, "")
    assert outcome.out.startswith("Plan of 3 steps (3 h): secure in the intact grid")
    assert ".details()" not in outcome.out
    assert pp_wdro.read_plan(out).cost == pytest.approx(10 * (60 + 70 + 80) + 3 * 10)
    assert Path("day.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "power"),
    [
        ("profiles.csv", [60, 70, 80]),
        ("profiles.csv --steps 2", [60, 70]),
        ("profiles.csv --start 1 --steps 1", [70]),
        ("profiles.csv --start 2026-01-15T01:00 --end 2026-01-15T02:00", [70]),
        ("--steps 2 --step-minutes 15,45", [60, 60]),
        ("profiles.csv --history forecast.csv actual.csv --n 10", [60, 70, 60]),
        ("--history forecast.csv actual.csv --n 10", [60, 60, 40, 40]),
        ("--history forecast.csv actual.csv --n 10 --start 2026-01-14T23:00 --end 2026-01-15T01:00", [40, 60]),
    ],
)
def test_the_steps_and_their_sources(cli, words, power):
    document = cli(f"plan towns.json {words} {OPTIONS} --json").document
    assert document["status"] == "planned"
    assert document["output"]["res_gen.p_mw"]["0"] == pytest.approx(power)
    assert sum(step["cost"] for step in document["steps"]) == pytest.approx(document["cost"])


def test_advice_names_the_flag_of_the_profiles(cli):
    Path("unclear.csv").write_text("time,load:0\n01/02/2026 00:00,80\n01/02/2026 00:15,90\n")
    assert "--profiles-dayfirst" in cli("plan towns.json unclear.csv").err
    steps = cli("plan towns.json unclear.csv --profiles-dayfirst --json").document["steps"]
    assert (steps[0]["step"], steps[0]["hours"]) == ("2026-02-01 00:00:00", 0.25)


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("profiles.csv errors.csv --history forecast.csv actual.csv", 2, "either SAMPLES or --history"),
        ("profiles.csv --tz UTC", 2, "for PROFILES it is --profiles-tz"),
        ("profiles.csv --actual-tz UTC", 2, "applies to --history"),
        ("profiles.csv --out day.csv", 2, "must end in .xlsx"),
        ("profiles.csv --out .", 2, "holds other files"),
        ("huge.csv --out day --plot day.png", 3, "error: "),
    ],
)
def test_a_failure_writes_nothing(cli, words, code, message):
    loads(80, 900).to_csv("huge.csv")
    before = sorted(os.listdir())
    outcome = cli(f"plan towns.json {words}")
    assert outcome.code == code
    assert message in outcome.err
    assert sorted(os.listdir()) == before
