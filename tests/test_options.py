"""The table of options is the only list of them."""

import inspect
import subprocess
import sys
from types import SimpleNamespace

import pytest

import pp_wdro
from pp_wdro.cli import parser
from pp_wdro.options import table
from pp_wdro.options.checked import Options
from pp_wdro.options.table import OPTIONS, SECURITY, SWITCH, Accepts, Flag, Option
from pp_wdro.studies.checkpoint import setup_digest


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def test_the_signatures_match_the_table():
    defaults = {name: option.default for name, option in OPTIONS.items()}
    assert keywords(pp_wdro.run_scdispatch) == defaults
    assert keywords(pp_wdro.build_uncertainty_set).items() <= defaults.items()
    assert [name for name in OPTIONS if name not in pp_wdro.run_scdispatch.__doc__] == []


@pytest.mark.parametrize(
    ("default", "accepts", "words", "value"),
    [
        (False, SWITCH, ["--new-one"], True),
        (True, SWITCH, ["--no-new-one"], False),
        (None, Accepts((None, "a", "b")), ["--new-one", "b"], "b"),
        ("auto", Accepts(("auto",), lambda value: value > 0), ["--new-one", "15"], 15.0),
    ],
)
def test_one_entry_makes_a_flag(monkeypatch, default, accepts, words, value):
    monkeypatch.setitem(table.OPTIONS, "new_one", Option(default, accepts, Flag(SECURITY, None, "help")))
    assert parser.parse(["demo"]).new_one is None
    assert parser.parse(["demo", *words]).new_one == value


def test_a_later_option_at_its_default_keeps_a_checkpoint_valid(monkeypatch):
    net = pp_wdro.networks.rts24()
    before = setup_digest(net, Options())
    monkeypatch.setitem(table.OPTIONS, "new_one", Option(False, SWITCH, None))
    assert setup_digest(net, SimpleNamespace(**vars(Options()), new_one=False)) == before
    assert setup_digest(net, SimpleNamespace(**vars(Options()), new_one=True)) != before


def test_the_table_imports_nothing_heavy():
    code = "import sys, pp_wdro.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
