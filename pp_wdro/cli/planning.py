"""`plan`: its files, and its report."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from pp_wdro import plotting
from pp_wdro.cli import outputs, pages
from pp_wdro.cli.console import Report, worded
from pp_wdro.cli.history_files import own_flags, read_with_flags
from pp_wdro.cli.reports import report_of
from pp_wdro.errors import InputError
from pp_wdro.files.atomic import atomic_path
from pp_wdro.files.profiles import ProfileTable, read_profile_file
from pp_wdro.files.source import as_path
from pp_wdro.files.table_sets import names_workbook, require_writable_folder
from pp_wdro.grid.tables import Net
from pp_wdro.planning import summary
from pp_wdro.planning.cells import CellFinder
from pp_wdro.planning.result import PlanResult
from pp_wdro.results.security import AC_DIVERGED, OVERLOADED

_FIELDS = ("cost", "cost_breakdown", "gap", "method", "epsilon", "assumptions", "timings")
_OUTPUT_COLUMNS = ("p_mw", "on", "e_mwh")
_OUTPUT_TABLES = ("res_gen", "res_ext_grid", "res_sgen", "res_storage")
_MOST_STEPS_SHOWN = 48


def checked_outputs(args: Namespace, keep: Iterable[Any]) -> tuple[Path | None, Path | None, Path | None]:
    """Where the plan, its picture and its page go."""
    plot = outputs.checked_plot(args.plot, keep)
    page = pages.checked(args.report, keep)
    if args.out is None:
        return None, plot, page
    out = as_path(args.out)
    if names_workbook(out):
        return outputs.checked(out, (".xlsx",), keep), plot, page
    require_writable_folder(out)
    for other in (as_path(each) for each in (*keep, plot, page) if each is not None):
        if out.resolve() in other.resolve().parents:
            raise InputError(f"{out}: the folder is replaced whole, so {other} cannot lie in it")
    return out, plot, page


def read_profiles(args: Namespace, net: Net) -> ProfileTable | None:
    if args.profiles is None:
        return None
    read = partial(read_profile_file, args.profiles, CellFinder(net).column_of, **own_flags(args, "profiles_"))
    return read_with_flags(read, "profiles", {})


def chosen_steps(args: Namespace) -> Any:
    """A count alone is one too, since a net without profiles has nothing to slice."""
    if args.start is None and args.end is None:
        return args.steps
    if args.steps is None:
        return slice(args.start, args.end)
    return slice(args.start, args.start + args.steps)


def write(day: PlanResult, out: Path | None, plot: Path | None, page: Path | None) -> list[str]:
    """The picture and the page take their places only once the plan has."""
    with ExitStack() as stack:
        if plot is not None:
            outputs.figure_writer(lambda: plotting.plan(day))(stack.enter_context(atomic_path(plot)))
        if page is not None:
            pages.writer(day)(stack.enter_context(atomic_path(page)))
        if out is not None:
            day.write(out)
    return [str(path) for path in (out, plot, page) if path is not None]


def report(day: PlanResult, files: list[str]) -> Report:
    steps = day.steps
    table = summary.step_text(steps.head(_MOST_STEPS_SHOWN))
    if len(steps) > _MOST_STEPS_SHOWN:
        table += f"\nThe first {_MOST_STEPS_SHOWN} of {len(steps):,} steps; --out and --json hold all."
    status = "planned"
    if steps["ac_diverged_outages"].any():
        status = AC_DIVERGED
    elif steps["overload_mw"].any():
        status = OVERLOADED
    keys = [f"{name}.{column}" for name in _OUTPUT_TABLES for column in _OUTPUT_COLUMNS]
    document = {
        "status": status,
        **{name: getattr(day, name) for name in _FIELDS},
        "steps": steps.rename_axis("step"),
        "output": {key: day.output[key].to_dict("list") for key in keys if key in day.output},
    }
    return report_of([worded(summary.as_text(day))], document, files, [worded(summary.details(day, table))])
