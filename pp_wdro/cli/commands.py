"""What each command does: check the outputs, read, solve, write, report."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import pp_wdro
from pp_wdro import networks
from pp_wdro.base.advice import message_of
from pp_wdro.cli import history, outputs, pages, planning, reports
from pp_wdro.cli.console import ExitCode, Report, failure
from pp_wdro.cli.history_files import read_history
from pp_wdro.cli.parser import READER_OPTIONS
from pp_wdro.cli.workers import process_pool
from pp_wdro.errors import InfeasibleDispatch, InputError, SolverError, option_error
from pp_wdro.files.nets import NET_SUFFIXES, read_net, write_net
from pp_wdro.files.samples import read_samples
from pp_wdro.files.source import as_path, decode, naming, read_bytes
from pp_wdro.files.tables import TABLE_SUFFIXES, write_table
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.tables import Net, flags
from pp_wdro.options.checked import Options, require_count
from pp_wdro.options.table import FLAGS
from pp_wdro.results.result import DispatchResult
from pp_wdro.studies.next_step import dispatch_step

_DEMO_FILES = ("rts24.json", "rts24_samples.csv", "rts24_fresh.csv")
_DEMO_FRESH_SAMPLES = 10_000


def run(args: Namespace) -> Report:
    commands = {"demo": _demo, "dispatch": _dispatch, "validate": _validate, "compare": _compare}
    command = (commands | {"backtest": _backtest, "calibrate": _calibrate, "plan": _plan})[args.command]
    try:
        return command(args)
    except InputError as error:
        if isinstance(error.__cause__, MemoryError):
            return failure(ExitCode.SOLVER_ERROR, f"out of memory. {error}")
        faults = reports.plain([asdict(fault) for fault in error.faults])
        return failure(ExitCode.BAD_INPUT, message_of(error), error.assumptions, faults=faults)
    except InfeasibleDispatch as error:
        shortfalls = reports.plain(error.shortfalls)
        report = failure(
            ExitCode.INFEASIBLE, message_of(error), error.assumptions, cause=error.cause, shortfalls=shortfalls
        )
        return pages.with_page_of(error, report, getattr(args, "report", None))
    except SolverError as error:
        return failure(ExitCode.SOLVER_ERROR, message_of(error), error.assumptions)
    except MemoryError:
        return failure(ExitCode.SOLVER_ERROR, "out of memory")


def _demo(args: Namespace) -> Report:
    require_count("n", args.n)
    require_count("seed", args.seed, least=0)
    with outputs.folder(args.save) as folder:
        saved = [outputs.checked(folder / name, TABLE_SUFFIXES) for name in _DEMO_FILES] if folder else []
        out = outputs.checked(args.out, NET_SUFFIXES, keep=[*saved, *_option_files(args).values()])
        plots = _dispatch_plots(args)
        page = pages.checked(args.report, keep=_option_files(args).values())
        net, samples = networks.rts24(), networks.rts24_samples(args.n, args.seed)
        fresh = networks.rts24_samples(_DEMO_FRESH_SAMPLES, args.seed + 1)
        result = pp_wdro.run_scdispatch(net, samples, **_options(args, net))
        validation = pp_wdro.validate(net, fresh)
        writers = (partial(write_net, net), partial(write_table, samples), partial(write_table, fresh))
        of_dispatch = _dispatch_writers(net, result, out, *plots, page)
        files = outputs.write_all(dict(zip(saved, writers, strict=False)) | of_dispatch)
    return reports.demo(net, result, validation, files, files[: len(saved)])


def _dispatch(args: Namespace) -> Report:
    keep = [args.samples, *(args.history or ()), *_option_files(args).values()]
    # NET may be replaced: the output is the same net, with its results.
    out = outputs.checked(args.out, NET_SUFFIXES, keep)
    paths = out, *_dispatch_plots(args), pages.checked(args.report, [args.net, *keep])
    net = read_net(args.net)
    if args.history is not None:
        keywords = _options(args, net) | _given(args, "at", "n", "lead", "update")
        step = dispatch_step(net, *read_history(args, args.history), **keywords)
        return history.step_report(net, step, outputs.write_all(_dispatch_writers(net, step.result, *paths)))
    result = pp_wdro.run_scdispatch(net, _samples(args, args.samples), **_options(args, net))
    return reports.dispatch(net, result, outputs.write_all(_dispatch_writers(net, result, *paths)))


def _plan(args: Namespace) -> Report:
    keep = [args.net, args.profiles, args.samples, *(args.history or ()), *_option_files(args).values()]
    out, plot, page = planning.checked_outputs(args, keep)
    net = read_net(args.net)
    profiles = planning.read_profiles(args, net)
    keywords = _options(args, net) | _given(args, "n", "update") | {"steps": planning.chosen_steps(args)}
    if args.history:
        keywords["history"] = read_history(args, args.history)
    day = pp_wdro.plan(net, profiles, _samples(args, args.samples), **keywords)
    return planning.report(day, planning.write(day, out, plot, page))


def _validate(args: Namespace) -> Report:
    out = outputs.checked(args.out, TABLE_SUFFIXES, keep=[args.net, args.samples])
    net = read_net(args.net)
    result = pp_wdro.validate(net, _samples(args, args.samples), **_given(args, "ac", "sample_kind", "confidence"))
    return reports.validation(net, result, outputs.write_all({out: partial(write_table, result.violations)}))


def _compare(args: Namespace) -> Report:
    require_count("workers", args.workers)
    out = outputs.checked(
        args.out, TABLE_SUFFIXES, keep=[args.net, args.samples, args.validation, *_option_files(args).values()]
    )
    plot = outputs.checked_plot(args.plot)
    net = networks.rts24() if args.net is None else read_net(args.net)
    pool = networks.rts24_samples if args.net is None else _samples(args, args.samples)
    keywords = _options(args, net) | _given(args, "draws", "n", "seed")
    for name, lists in _given(args, "methods", "thetas").items():
        keywords[name] = [item for items in lists for item in items]
    with process_pool(args.workers) as executor:
        table = pp_wdro.compare(net, pool, validation=_samples(args, args.validation), executor=executor, **keywords)
    draw = outputs.figure_writer(lambda: pp_wdro.plotting.pareto(table).figure)
    files = outputs.write_all({out: partial(write_table, table), plot: draw})
    return reports.comparison(table, keywords.get("epsilon", Options.epsilon), files)


def _backtest(args: Namespace) -> Report:
    table, files = _on_history(args, pp_wdro.backtest, pp_wdro.plotting.backtest)
    return history.backtest_report(table, args.epsilon or Options.epsilon, files)


def _calibrate(args: Namespace) -> Report:
    return history.calibration_report(*_on_history(args, pp_wdro.calibrate, pp_wdro.plotting.calibration))


def _on_history(args: Namespace, study: Callable[..., Any], picture: Callable[[Any], Any]) -> tuple[Any, list[str]]:
    """The study's result, and the files written."""
    require_count("workers", args.workers)
    keep = [args.net, args.forecast, args.actual, args.checkpoint, *_option_files(args).values()]
    out, plot = outputs.checked(args.out, TABLE_SUFFIXES, keep), outputs.checked_plot(args.plot, keep)
    forecast, actual = read_history(args, (args.forecast, args.actual))
    times, net = history.chosen_times(args, forecast, actual), read_net(args.net)
    keywords = _options(args, net) | _given(args, "n", "lead", "update", "checkpoint")
    with process_pool(args.workers) as executor:
        result = study(net, forecast, actual, times=times, executor=executor, **keywords)
    table = result if isinstance(result, pd.DataFrame) else result.curve
    draw = outputs.figure_writer(lambda: picture(result).figure)
    return result, outputs.write_all({out: partial(write_table, table), plot: draw})


def _dispatch_plots(args: Namespace) -> tuple[Path | None, Path | None]:
    return outputs.checked_plot(args.plot), outputs.checked_plot(args.plot_actions, keep=[args.plot])


def _dispatch_writers(
    net: Net, result: DispatchResult, out: Path | None, overview: Path | None, actions: Path | None, page: Path | None
) -> dict[Path | None, outputs.Writer]:
    return {
        out: partial(write_net, net),
        overview: outputs.figure_writer(lambda: pp_wdro.plotting.overview(net)),
        actions: outputs.figure_writer(lambda: pp_wdro.plotting.remedial_actions(net)),
        page: pages.writer(result),
    }


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _samples(args: Namespace, name: str | None) -> pd.DataFrame | None:
    return None if name is None else read_samples(name, **_given(args, *READER_OPTIONS))


def _options(args: Namespace, net: Net) -> dict[str, Any]:
    given = {name: tuple(value) if isinstance(value, list) else value for name, value in _given(args, *FLAGS).items()}
    options = given | {name: _json_object(name, path) for name, path in _option_files(args).items()}
    if (shorthand := given.get("nminus1_cases")) in FLAGS["nminus1_cases"].shorthands:
        branches = {name: {"index": net[name].index[flags(net[name], "in_service", True)]} for name in BRANCH_TABLES}
        options["nminus1_cases"] = {"all": None, "branches": branches, "none": {}}.get(shorthand, shorthand)
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return options | {"progress": "auto" if on_terminal else False}


def _option_files(args: Namespace) -> dict[str, Path]:
    given = _given(args, *(name for name, flag in FLAGS.items() if flag.json_example))
    return {name: as_path(word) for name, word in given.items() if word not in FLAGS[name].shorthands}


def _json_object(name: str, path: Path) -> dict[str, Any]:
    if not path.exists():
        expected = " or ".join(filter(None, [", ".join(FLAGS[name].shorthands), "a JSON file"]))
        raise option_error(name, f"expected {expected}, and there is no file {path}")
    with naming(path, "read as JSON"):
        if not isinstance(content := json.loads(decode(read_bytes(path))), dict):
            raise InputError(f"expected an object such as {FLAGS[name].json_example}")
    return content
