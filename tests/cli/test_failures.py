import io
import logging
import multiprocessing.connection
import os
import pickle
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pytest

import pp_wdro
from pp_wdro.base.advice import Message, Setting
from pp_wdro.cli import commands, main, outputs
from pp_wdro.cli.console import worded
from pp_wdro.cli.workers import process_pool


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def raising(error):
    def fail(*arguments, **keywords):
        raise error

    return fail


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "name a command"),
        ("dispatch", "required: NET"),
        ("dispatch net.json --thet 1", "unrecognized arguments: --thet"),
        ("dispatch net.json --theta wide", "'auto' or a radius"),
        ("dispatch net.json --epsilon 5", "--epsilon: expected a probability"),
        ("dispatch net.json --sheet wind", "--sheet applies to SAMPLES"),
        ("dispatch missing.json", "missing.json: cannot be opened"),
        ("dispatch wind.csv net.json", "must end in one of"),
        ("dispatch net.json --outages lines", "expected all, extended, branches, none or a JSON file"),
        ("dispatch net.json --outages wind.csv", "wind.csv: cannot be read as JSON"),
        ("validate net.json", "SAMPLES is needed"),
        ("validate net.json fresh.csv", "holds no dispatch: call 'pp-wdro dispatch --out FILE' first"),
        ("compare net.json", "both NET and SAMPLES"),
        ("compare --methods best", "expected some of polyset"),
        ("compare --workers 0", "--workers must be"),
        ("demo --seed -1", "--seed must be"),
    ],
)
def test_bad_input_is_a_few_plain_lines(cli, line, message):
    outcome = cli(line)
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.startswith("error: ")
    assert message in outcome.err
    assert len(outcome.err.splitlines()) <= 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("dispatch net.json --out result.csv", "must end in one of .json, .xlsx"),
        ("dispatch net.json --out nowhere/result.json", "does not exist"),
        ("dispatch net.json --out result.json --plot plot.doc", "must end in one of .png"),
        ("dispatch net.json wind.xlsx --out wind.xlsx", "for something else"),
        ("compare net.json wind.csv --out ./net.json", "for something else"),
        ("validate net.json fresh.csv --out fresh.csv", "for something else"),
        ("demo --save wind.csv", "the folder cannot be made"),
        ("demo --save new/folder --out result.txt", "must end in"),
    ],
)
def test_outputs_are_checked_before_the_solve(cli, monkeypatch, line, message):
    for name in ("run_scdispatch", "compare", "validate"):
        monkeypatch.setattr(pp_wdro, name, raising(AssertionError("solved")))
    before, outcome = contents(), cli(line)
    assert outcome.code == 2
    assert message in outcome.err
    assert contents() == before


def test_only_plots_need_matplotlib(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert cli("demo --n 20 --theta 0").code == 0
    monkeypatch.setattr(pp_wdro, "run_scdispatch", raising(AssertionError("solved")))
    assert cli("demo --plot plot.png") == (2, "", "error: --plot needs Matplotlib: pip install matplotlib\n")


@pytest.mark.parametrize(
    ("flags", "code", "status"),
    [
        ("--nonsense", 2, "bad_input"),
        ("--support 0 50", 2, "bad_input"),
        ("--method worst_case", 3, "infeasible"),
        ("--time-limit 1e-9", 4, "solver_error"),
    ],
)
def test_a_failure_is_one_json_document_and_keeps_the_old_file(cli, flags, code, status):
    Path("result.json").write_text("old")
    before, outcome = contents(), cli(f"dispatch net.json wind.csv --out result.json --json {flags}")
    document = outcome.document
    assert (outcome.code, document["exit_code"], document["status"]) == (code, code, status)
    notes = "".join(f"Assumed: {note}\n" for note in document["assumptions"])
    assert outcome.err.endswith(f"error: {document['message']}\n{notes}")
    assert contents() == before
    if status == "infeasible":
        assert document["cause"] == "uncertainty"
        assert document["shortfalls"][0]["missing_mw"] > 0


def test_faults_are_listed_by_place(cli):
    faults = cli("dispatch net.json --epsilon 5 --norm 3 --json").document["faults"]
    assert [fault["table"] for fault in faults] == ["epsilon", "norm"]


@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left on device"), 2)])
def test_a_failure_in_the_last_file_leaves_none_of_them(cli, monkeypatch, error, code):
    def half_written(path):
        path.write_text("half")
        raise error

    monkeypatch.setattr(outputs, "checked_plot", lambda name, keep=(): name and Path(name))
    monkeypatch.setattr(outputs, "figure_writer", lambda draw: half_written)
    Path("result.json").write_text("old")
    before, outcome = contents(), cli("demo --n 20 --theta 0 --save new --out result.json --plot plot.png --json")
    assert outcome.code == outcome.document["exit_code"] == code
    assert contents() == before


def test_an_internal_error_shows_its_traceback_only_on_request(cli, monkeypatch):
    monkeypatch.setattr(commands, "read_net", raising(ZeroDivisionError("oops")))
    outcome = cli("dispatch net.json --json")
    assert (outcome.code, outcome.document["status"]) == (1, "internal_error")
    assert "Traceback" not in outcome.err
    assert "Traceback" in cli("dispatch net.json --traceback").err


def test_other_packages_noise_stays_out_of_the_report(cli, monkeypatch, caplog):
    def noisy(path):
        print("a banner")
        logging.getLogger("pandapower").error("a log line")
        warnings.warn("a deprecation", FutureWarning, stacklevel=1)
        return pp_wdro.networks.rts24()

    monkeypatch.setattr(commands, "read_net", noisy)
    outcome = cli("dispatch net.json --outages none --json")
    assert (outcome.document["warnings"], outcome.err, caplog.text) == ([], "a banner\n", "")
    assert logging.getLogger("pandapower").isEnabledFor(logging.ERROR)


def test_a_console_without_greek_gets_the_letters_spelled_out(cli, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["dispatch", "net.json", "wind.csv", "--theta", "0", "--out", "Łódź.json", "--verbose"]) == 0
    for text in (b"(theta = 0)", b"epsilon = 5%", rb"\u0141"):
        assert text in console.buffer.getvalue()


def test_advice_names_flags_but_leaves_paths_alone():
    message = Message("my theta=1.csv: pass ", Setting("overload_cost", 5.0), " or ", Setting("nminus1_cases"))
    assert message == "my theta=1.csv: pass overload_cost=5 or nminus1_cases"
    assert worded(pickle.loads(pickle.dumps(message))) == "my theta=1.csv: pass --overload-cost 5 or --outages"


def test_ctrl_c_ends_the_workers():
    others = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), process_pool(2) as pool:
        pool.submit(time.sleep, 20)
        (worker,) = set(multiprocessing.active_children()) - others
        raise KeyboardInterrupt
    assert multiprocessing.connection.wait([worker.sentinel], timeout=10)


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pp_wdro", "dispatch", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "--theta" in done.stdout
    assert "argparse" in imported
    assert not imported & {"numpy", "pandas", "pandapower"}


@pytest.mark.parametrize("words", [["--help"], ["demo", "--n", "60", "--json"]])
def test_a_closed_pipe_is_no_error(words):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run([sys.executable, "-m", "pp_wdro", *words], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_decimal_comma_is_not_taken_for_a_list_of_radii(cli):
    code, _, error = cli("compare --thetas 0,01")
    assert (code, "decimal comma" in error) == (2, True)


def test_negative_bounds_are_not_taken_for_flags(cli):
    assert cli("demo --support -1,-1,-1,-1,-1,-inf 200")[0] == 0
