"""The commands and their flags. A flag that is left out is None, so the library's default applies."""

from __future__ import annotations

import argparse
import re
from datetime import datetime
from functools import partial
from typing import Any, NoReturn

from pp_wdro import __version__
from pp_wdro.cli import values
from pp_wdro.options.table import FLAGS, METHODS, OPTIONS, READING, SWITCH, flag_of

# By the keyword of `read_samples`.
_READER_FLAGS: dict[str, dict[str, Any]] = {
    "columns": {
        "nargs": "+",
        "action": "extend",
        "metavar": "NAME",
        "help": "the values to read; NAME=LABEL renames one",
    },
    "time_column": {
        "action": "append",
        "metavar": "NAME",
        "help": "the time that the values are for; NAME=start, NAME=end or NAME=30min says what it holds",
    },
    "plant_column": {"metavar": "NAME", "help": "names each row's plant, in a file with a row for each plant and time"},
    "unit": {
        "metavar": "UNIT",
        "help": "MW, kW, GW or W; with h, the energy of each period (default: the file's, or MW)",
    },
    "tz": {"metavar": "ZONE", "help": "of stamps that state none, such as Europe/Berlin or UTC+01:00"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 01/02/2024 is in February"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "'.' or ',', where the file leaves it open"},
    "encoding": {"metavar": "NAME", "help": "the code page of a text file, such as cp1250"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "header_row": {"type": int, "metavar": "ROW", "help": "the row that names the columns, counted from 1"},
}
READER_OPTIONS = tuple(_READER_FLAGS)
HISTORY_TABLES = ("forecast", "actual")
_NEED_HISTORY = (
    "at",
    "n",
    "lead",
    "update",
    *(f"{table}_{name}" for table in HISTORY_TABLES for name in _READER_FLAGS),
)
_UPDATE = "correct the forecast with the last outcomes known at --lead"
_REPORT = "write a page that works offline (.html); if the call is infeasible, it shows where MW are missing"
_NET = "a pandapower net (.json, .xlsx) or a MATPOWER case (.m, .mat)"
_SAMPLES = "a CSV, TSV or xlsx file: a row for each sample, a column for each plant"
_EPILOG = """\
start here:
  pp-wdro demo --save example
  pp-wdro dispatch example/rts24.json example/rts24_samples.csv --out result.xlsx
  pp-wdro validate result.xlsx example/rts24_fresh.csv

a day:
  pp-wdro plan net.json profiles.csv errors.csv --out day.xlsx --plot day.png

with past forecasts and outcomes:
  pp-wdro calibrate net.json forecast.csv actual.csv --method joint --hours 600
  pp-wdro dispatch net.json --history forecast.csv actual.csv --method joint --theta 0.02

exit codes:
  0 done, 2 bad input, 3 infeasible, 4 solver error or time limit, 130 interrupted"""


class UsageError(Exception):
    """The arguments cannot be understood."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        # argparse would take "-25,-25" or "-inf" for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}\nSee '{self.prog} --help'.")


def parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="pp-wdro",
        description="N-1 secure dispatch under wind uncertainty, with Wasserstein guarantees.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pp-wdro {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, add_flags, purpose in (
        ("demo", _demo, "dispatch and validate the built-in 24-bus case"),
        ("dispatch", _dispatch, "find the cheapest secure dispatch of a net"),
        ("plan", _plan, "plan several steps, joined by ramps and storage"),
        ("validate", _validate, "replay a stored dispatch on other samples"),
        ("compare", _compare, "compare methods and radii over repeated draws"),
        ("backtest", _backtest, "dispatch past hours on what was known then, and replay what happened"),
        ("calibrate", _calibrate, "find the smallest radius that would have kept epsilon in past hours"),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.", allow_abbrev=False)
        add_flags(command)
        command.add_argument("--verbose", action="store_true", help="print the details and tables behind a summary")
        command.add_argument("--json", action="store_true", help="print one JSON document, also on failure")
        command.add_argument("--traceback", action="store_true", help="show where an internal error arose")
    args, unknown = parser.parse_known_args(words)
    if args.command is None:
        parser.error(f"name a command: {', '.join(commands.choices)}")
    if problem := _misuse(args, unknown):
        commands.choices[args.command].error(problem)
    return args


def _misuse(args: argparse.Namespace, unknown: list[str]) -> str | None:
    # Before Python 3.12.7, argparse loses an optional positional that follows a flag.
    for name in ("net", "profiles", "samples"):
        if getattr(args, name, "") is None and unknown and not unknown[0].startswith("-"):
            setattr(args, name, unknown.pop(0))
    if unknown:
        return f"unrecognized arguments: {' '.join(unknown)}"
    if args.command == "plan" and (problem := _plan_misuse(args)):
        return problem
    if args.command == "dispatch" and args.history is not None:
        return None if args.samples is None else "give SAMPLES or --history, not both: the history makes the samples"
    if args.command == "dispatch" and (idle := [name for name in _NEED_HISTORY if getattr(args, name) is not None]):
        return f"{flag_of(idle[0])} applies to --history, and none is given"
    if getattr(args, "samples", "") is not None or getattr(args, "history", None):
        return None
    if args.command == "validate" and not args.ac:
        return "SAMPLES is needed; only --ac can check the forecast alone"
    if args.command == "compare" and args.net is not None:
        return "give both NET and SAMPLES, or neither for the 24-bus case"
    idle = [name for name in READER_OPTIONS if getattr(args, name) is not None]
    if idle and getattr(args, "validation", None) is None:
        return f"{flag_of(idle[0])} applies to SAMPLES, and none is given"
    return None


def _plan_misuse(args: argparse.Namespace) -> str | None:
    if args.samples is not None and args.history:
        return "give either SAMPLES or --history, not both"
    if args.steps is not None and (args.end is not None or isinstance(args.start, datetime)):
        return "--steps goes only with a --start that is a number; or give --start and --end"
    needs = dict.fromkeys(HISTORY_TABLES, (args.history, "--history")) | {"profiles": (args.profiles, "PROFILES")}
    for table, (given, what) in needs.items():
        idle = [name for name in READER_OPTIONS if getattr(args, f"{table}_{name}") is not None]
        if idle and given is None:
            return f"{flag_of(f'{table}_{idle[0]}')} applies to {what}, and none is given"
    shared = [name for name in READER_OPTIONS if getattr(args, name) is not None]
    if shared and args.samples is None and not args.history:
        own = flag_of(f"profiles_{shared[0]}")
        return f"{flag_of(shared[0])} applies to SAMPLES or --history; for PROFILES it is {own}"
    return None


def _demo(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--n", type=int, default=200, help="the number of samples (default: 200)")
    add("--seed", type=int, default=0, help="of the samples (default: 0)")
    add("--save", metavar="DIR", help="write the net and samples there, to try the other commands on")
    _dispatch_outputs(command)
    _model_flags(command)


def _dispatch(command: argparse.ArgumentParser) -> None:
    command.add_argument("net", metavar="NET", help=_NET)
    command.add_argument("samples", metavar="SAMPLES", nargs="?", help=f"{_SAMPLES}; without it, plain N-1")
    _dispatch_outputs(command)
    add = command.add_argument_group("from a history, in the place of SAMPLES").add_argument
    add("--history", nargs=2, metavar=("FORECAST", "ACTUAL"), help="past and coming forecasts, and the outcomes so far")
    add("--at", type=values.moment, metavar="TIME", help="the step (default: the first after the last outcome)")
    add("--update", action="store_true", default=None, help=_UPDATE)
    add("--lead", metavar="SPAN", help="use only what was known that long before the step (default: 0h)")
    add("--n", type=int, help="the number of samples (default: 300)")
    _model_flags(command)
    _sample_flags(command)
    _history_reader_flags(command)


def _plan(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("net", metavar="NET", help=_NET)
    add(
        "profiles",
        metavar="PROFILES",
        nargs="?",
        help="a row for each step, headed such as load:3, sgen:5:max_p_mw or a name (default: the net's ConstControls)",
    )
    add("samples", metavar="SAMPLES", nargs="?", help=f"errors for all steps: {_SAMPLES}; without it, plain N-1")
    add("--history", nargs=2, metavar=("FORECAST", "ACTUAL"), help="draw each step's samples from these two files")
    add("--update", action="store_true", help="correct the forecasts with the last outcomes before the plan")
    add("--n", type=int, help="the samples that each step draws from the history (default: 300)")
    add("--start", type=values.step, metavar="STEP", help="plan from this time or step number on")
    add("--end", type=values.step, metavar="STEP", help="plan only what lies before this one")
    add("--steps", type=int, metavar="COUNT", help="plan only so many steps")
    add("--out", metavar="PATH", help="write the plan: a workbook (.xlsx), or a folder of CSV files")
    add("--plot", metavar="FILE", help="draw the plan (.png, .pdf, .svg)")
    add("--report", metavar="FILE", help=_REPORT)
    _model_flags(command, without=("step_minutes", "time_limit"))
    add("--step-minutes", type=values.bounds, metavar="MINUTES", help="of steps without stamps: one, or a comma list")
    add("--time-limit", type=float, metavar="SECONDS", help="for the whole plan")
    _sample_flags(command, without=("sample_kind",))
    add("--sample-kind", choices=("output", "error"), help="what SAMPLES holds (default: error, actual minus forecast)")
    _own_reader_flags(command, "profiles", "As the flags above without 'profiles-', which do not act on this file.")
    _history_reader_flags(command)


def _validate(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("net", metavar="NET", help="a net that holds a dispatch, as written by dispatch --out")
    add("samples", metavar="SAMPLES", nargs="?", help=_SAMPLES)
    add("--ac", action="store_true", help="also run AC power flows of the forecast and the most loaded states")
    add("--confidence", type=float, metavar="P", help="of the interval (default: 0.95)")
    add("--out", metavar="FILE", help="write the broken limits (.csv, .json, .xlsx)")
    _sample_flags(command)


def _compare(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("net", metavar="NET", nargs="?", help=f"{_NET}; without NET and SAMPLES, the 24-bus case")
    add("samples", metavar="SAMPLES", nargs="?", help=f"the pool to draw from: {_SAMPLES}")
    add(
        "--methods",
        nargs="+",
        type=values.methods,
        metavar="M",
        help=f"of {', '.join(METHODS)} (default: not worst_case)",
    )
    add("--thetas", nargs="+", type=values.thetas, metavar="MW", help="radii, or auto (default: auto)")
    add("--draws", type=int, help="how often to draw samples (default: 10)")
    add("--n", type=int, help="the samples in each draw (default: half the pool; 50 for the 24-bus case)")
    add("--seed", type=int, help="of the draws (default: 0)")
    add("--validation", metavar="FILE", help="the samples to validate on (default: the rest of the pool)")
    add("--workers", type=int, default=1, help="processes to share the draws (default: 1)")
    add("--out", metavar="FILE", help="write a row for each run (.csv, .json, .xlsx)")
    add("--plot", metavar="FILE", help="draw cost against violation probability (.png, .pdf, .svg)")
    _model_flags(command, without=("method", "theta"))
    _sample_flags(command)


def _backtest(command: argparse.ArgumentParser) -> None:
    _history_flags(command, "a row for each hour", "each hour's shortfall against its reserves")


def _calibrate(command: argparse.ArgumentParser) -> None:
    _history_flags(command, "a row for each radius tried", "violations and cost over the radius", without=("theta",))


def _history_flags(command: argparse.ArgumentParser, rows: str, picture: str, without: tuple[str, ...] = ()) -> None:
    add = command.add_argument
    add("net", metavar="NET", help=_NET)
    add("forecast", metavar="FORECAST", help="past forecasts: a CSV, TSV or xlsx file of times and plants")
    add("actual", metavar="ACTUAL", help="what the plants then gave, likewise")
    add("--start", type=values.moment, metavar="TIME", help="replay from then on, such as 2024-07-01")
    add("--end", type=values.moment, metavar="TIME", help="replay only what lies before then")
    add("--hours", type=int, metavar="COUNT", help="replay only so many, spread evenly (default: all)")
    add("--n", type=int, default=300, help="the samples for each hour (default: 300)")
    add("--lead", default="24h", metavar="SPAN", help="how long before its hour a dispatch is made (default: 24h)")
    add("--update", action="store_true", help=_UPDATE)
    add("--checkpoint", metavar="FILE", help="keep finished hours there, and resume from it")
    add("--workers", type=int, default=1, help="processes to share the hours (default: 1)")
    add("--out", metavar="FILE", help=f"write {rows} (.csv, .json, .xlsx)")
    add("--plot", metavar="FILE", help=f"draw {picture} (.png, .pdf, .svg)")
    _model_flags(command, without)
    _sample_flags(command, without=("sample_kind",))
    _history_reader_flags(command)


def _history_reader_flags(command: argparse.ArgumentParser) -> None:
    for table in HISTORY_TABLES:
        _own_reader_flags(command, table, f"Each takes the place of the flag above without '{table}-', for this file.")


def _own_reader_flags(command: argparse.ArgumentParser, table: str, purpose: str) -> None:
    group = command.add_argument_group(f"reading {table.upper()} alone", purpose)
    for name, how in _READER_FLAGS.items():
        without_help = {key: value for key, value in how.items() if key != "help"}
        group.add_argument(flag_of(f"{table}_{name}"), **without_help)


def _dispatch_outputs(command: argparse.ArgumentParser) -> None:
    command.add_argument("--out", metavar="FILE", help="write the net with its results (.json, .xlsx)")
    command.add_argument("--plot", metavar="FILE", help="draw the dispatch (.png, .pdf, .svg)")
    command.add_argument("--plot-actions", metavar="FILE", help="draw the redispatch, controls and actions, likewise")
    command.add_argument("--report", metavar="FILE", help=_REPORT)


def _model_flags(command: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    for title in dict.fromkeys(flag.group for flag in FLAGS.values() if flag.group != READING):
        _table_flags(command, title, without)


def _table_flags(command: argparse.ArgumentParser, title: str, without: tuple[str, ...] = ()) -> Any:
    """A group with its flags from the table of options."""
    group = command.add_argument_group(title)
    for name, (default, accepts, flag) in OPTIONS.items():
        if flag is None or flag.group != title or name in without:
            continue
        how: dict[str, Any] = {"metavar": flag.metavar, "help": flag.help}
        if accepts is SWITCH:
            how = {"action": argparse.BooleanOptionalAction if default else "store_true", "help": flag.help}
        elif default is not None:
            how["help"] += f" (default: {default})"
        if isinstance(flag.metavar, tuple):
            how |= {"nargs": len(flag.metavar), "type": values.bounds}
        elif accepts and accepts.number:
            how["type"] = partial(values.word_or_number, accepts)
        elif accepts and accepts is not SWITCH:
            how["choices"] = [word for word in accepts.words if isinstance(word, str)]
        group.add_argument(flag_of(name), dest=name, default=None, **how)
    return group


def _sample_flags(command: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    group = _table_flags(command, READING, without)
    for name, how in _READER_FLAGS.items():
        group.add_argument(flag_of(name), **how)
