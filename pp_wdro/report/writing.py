"""Write the report of a dispatch, a plan or an infeasible call, whole or not at all."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pp_wdro.base.advice import Detail, Message
from pp_wdro.errors import InfeasibleDispatch, InputError
from pp_wdro.files.atomic import atomic_path
from pp_wdro.files.source import FilePath, as_path, check_suffix
from pp_wdro.grid.model import INTACT
from pp_wdro.grid.tables import Net
from pp_wdro.network.factors import FactorCache
from pp_wdro.planning import summary as plan_summary
from pp_wdro.planning.result import PlanResult
from pp_wdro.report.day import day_data, steps_in_full
from pp_wdro.report.figures import DANGER, Figure, as_one_step, figures
from pp_wdro.report.grid_map import map_data
from pp_wdro.report.packing import Json, Packer
from pp_wdro.report.page import SUFFIXES, Page, missing_packages, render
from pp_wdro.report.shortfalls import shortfall_columns
from pp_wdro.report.step import FLOW_BYTES, Step, step_data
from pp_wdro.results import summary
from pp_wdro.results.result import DispatchResult

# Words a message's advice, which speaks of Python unless the command line passes its own.
Wording = Callable[[str], str]
# What the page says for each topic of a `Detail` that it holds itself.
_ON_THE_PAGE = {
    "details": "see the end of this page",
    "shortfalls": "in the table below",
    "shedding": "",
    "actions": "",
}


def write_dispatch(result: DispatchResult, path: FilePath, worded: Wording = str) -> None:
    with _writer(path) as write:
        if result._snapshot is None:
            raise InputError("this result does not hold its net, as those of earlier releases do not: dispatch again")
        net = result._snapshot.net()
        net["res_participation"] = result.participation
        packer = Packer(net)
        step = step_data(packer, Step(net, binding=result.binding), FLOW_BYTES, FactorCache())
        write(
            Page(
                kind="dispatch",
                net_name=_name(net),
                verdict=_lines(summary.as_text(result), worded),
                figures=figures(result.cost, result.gap, as_one_step(result)),
                assumptions=[worded(text) for text in result.assumptions],
                details=_details(result, worded),
                data=_data(packer, net, steps=[step]),
            )
        )


def write_plan(day: PlanResult, path: FilePath, worded: Wording = str) -> None:
    with _writer(path) as write:
        nets = day._nets
        packer, cache = Packer(nets[0]), FactorCache()
        in_full = steps_in_full(day.steps, nets[0])
        steps: list[Json | None] = [None] * len(nets)
        for position in in_full:
            step = Step(nets[position], is_of_plan=True, previous=nets[position - 1] if position else None)
            steps[position] = step_data(packer, step, FLOW_BYTES / len(in_full), cache)
        write(
            Page(
                kind="plan",
                net_name=_name(nets[0]),
                verdict=_lines(plan_summary.as_text(day), worded),
                figures=figures(day.cost, day.gap, day.steps),
                assumptions=[worded(text) for text in day.assumptions],
                details=_details(day, worded),
                data=_data(packer, nets[0], steps=steps, day=day_data(packer, day, nets[0])),
            )
        )


def write_failure(error: InfeasibleDispatch, path: FilePath, worded: Wording = str) -> None:
    with _writer(path) as write:
        net = None if error._snapshot is None else error._snapshot.net()
        packer = Packer(net)
        write(
            Page(
                kind="failure",
                net_name=_name(net),
                verdict=_lines(error.text, worded),
                figures=[Figure("Infeasible", "There are no setpoints to act on", DANGER)],
                assumptions=[worded(text) for text in error.assumptions],
                details="",
                data=_data(packer, net, shortfalls=packer.table(shortfall_columns(packer, error.shortfalls))),
            )
        )


@contextmanager
def _writer(path: FilePath) -> Iterator[Callable[[Page], object]]:
    """Whatever would stop the file from being written is said before the page is built."""
    if missing := missing_packages():
        raise ImportError(f"A report {missing}")
    check_suffix(as_path(path), SUFFIXES)
    with atomic_path(path) as scratch:
        yield lambda page: scratch.write_text(render(page), encoding="utf-8", errors="replace")


def _data(packer: Packer, net: Net | None, **parts: object) -> Json:
    grid = None if net is None else map_data(packer, net)
    return {**parts, "map": grid, "intact": packer.id_of(INTACT), "names": packer.names, "lists": packer.lists}


def _name(net: Net | None) -> str:
    name = None if net is None else net.get("name")
    return name if isinstance(name, str) else ""


def _on_page(text: str, worded: Wording) -> str:
    parts = (_ON_THE_PAGE.get(part.topic, part) if isinstance(part, Detail) else part for part in Message(text).parts)
    return worded(Message(*parts))


def _lines(text: str, worded: Wording) -> list[str]:
    return [line.strip() for line in _on_page(text, worded).splitlines()]


def _details(result: DispatchResult | PlanResult, worded: Wording) -> str:
    """Without the lines of the verdict, and without the assumptions, which have a table of their own."""
    verdict = {line.strip() for line in str(result).splitlines()}
    lines = [
        line
        for line in _on_page(result.details(), worded).splitlines()
        if line.strip() not in verdict and not line.strip().startswith("Assumed: ")
    ]
    return "\n".join(lines).strip()
