from pathlib import Path

import pytest

import pp_wdro
from tests.persistent_errors import persistent_history

HISTORY = "net.json --history forecast.csv actual.csv"
FLAGS = "--n 60 --method boxset --outages none"
OPTIONS = {"n": 60, "method": "boxset", "theta": 0.01, "nminus1_cases": {}}


@pytest.fixture
def history(cli):
    """The outcomes are in kW, and end two hours before the forecast."""
    forecast, actual = (table.round(3).set_axis(["sgen:0", "sgen:1"], axis=1) for table in persistent_history())
    forecast.to_csv("forecast.csv")
    (1000 * actual[:-2]).to_csv("actual.csv", sep=";", decimal=",")
    return forecast, actual[:-2]


@pytest.mark.filterwarnings("ignore:In forecast and actual")
@pytest.mark.parametrize(
    ("flags", "keywords", "at", "lead"),
    [
        ("", {}, "2024-05-17 14:00:00", None),
        ("--update", {"update": True}, "2024-05-17 14:00:00", "0h"),
        (
            "--update --lead 1h --at 2024-05-16T06:00",
            {"update": True, "lead": "1h", "at": "2024-05-16 06:00"},
            "2024-05-16 06:00:00",
            "1h",
        ),
    ],
)
def test_it_gives_the_dispatch_of_the_library(cli, history, flags, keywords, at, lead):
    line = f"dispatch {HISTORY} {FLAGS} --theta 0.01 --actual-unit kW {flags}"
    document = cli(f"{line} --out result.json --json").document
    net = pp_wdro.read_net("net.json")
    result = pp_wdro.dispatch_from_history(net, *history, **OPTIONS, **keywords)
    assert (document["at"], document["updated_lead"], document["cost"]) == (at, lead, pytest.approx(result.cost))
    assert pp_wdro.read_net("result.json").sgen["p_mw"].tolist() == pytest.approx(net.sgen["p_mw"].tolist())


def test_the_calibrations_advice_dispatches_the_next_step(cli, history):
    shared = f"{FLAGS} --epsilon 0.7 --actual-unit kW"
    hours = "--hours 2 --start 2024-05-15 --confidence 0.2"
    calibration = cli(f"calibrate net.json forecast.csv actual.csv {shared} {hours} --update --lead 0h")
    advice = calibration.out.split("Dispatch with ")[1].split(" and the same")[0].replace(",", "")
    assert advice.endswith("--update --lead 0h")
    outcome = cli(f"dispatch {HISTORY} {shared} {advice}")
    assert outcome.out.startswith("The step at 2024-05-17 14:00:00, on its forecast as updated 0h ahead.")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("dispatch net.json wind.csv --history forecast.csv actual.csv", "SAMPLES or --history, not both"),
        ("dispatch net.json wind.csv --update", "--update applies to --history"),
        ("dispatch net.json --at 2024-05-16", "--at applies to --history"),
        ("dispatch net.json wind.csv --actual-tz UTC", "--actual-tz applies to --history"),
        (f"dispatch {HISTORY} --at 2030-01-01 --out result.json", "--at: no step of the forecast"),
        (f"dispatch {HISTORY} --sample-kind error", "--sample-kind: outputs are drawn"),
        ("dispatch net.json --history forecast.csv forecast.csv", "name a past one with --at"),
        ("dispatch net.json --history both.xlsx actual.csv --out both.xlsx", "uses that file for something else"),
        ("calibrate net.json forecast.csv actual.csv --actual-unit kW --n 20 --hours 24", "raise --hours"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cli, history, line, message):
    before = set(Path().iterdir())
    outcome = cli(line)
    assert outcome.code == 2 and message in outcome.err
    assert set(Path().iterdir()) == before
