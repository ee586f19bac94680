"""`--report`: the page of a dispatch, a plan or an infeasible call, with its advice in terms of flags."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pp_wdro.cli import outputs
from pp_wdro.cli.console import Report, worded
from pp_wdro.errors import InfeasibleDispatch, InputError
from pp_wdro.files.source import as_path
from pp_wdro.planning.result import PlanResult
from pp_wdro.report.page import SUFFIXES, missing_packages
from pp_wdro.report.writing import write_dispatch, write_failure, write_plan
from pp_wdro.results.result import DispatchResult


def checked(name: str | None, keep: Iterable[Any]) -> Path | None:
    if name is not None and (missing := missing_packages()):
        raise InputError(f"--report {missing}")
    return outputs.checked(name, SUFFIXES, keep)


def writer(result: DispatchResult | PlanResult) -> outputs.Writer:
    if isinstance(result, PlanResult):
        return lambda path: write_plan(result, path, worded)
    return lambda path: write_dispatch(result, path, worded)


def with_page_of(error: InfeasibleDispatch, report: Report, name: str | None) -> Report:
    """Write the page, and say so. If it cannot be written, the call has still failed for being infeasible."""
    if name is None:
        return report
    path = as_path(name)
    try:
        write_failure(error, path, worded)
    except InputError as failure:
        return replace(report, text=f"{report.text}\nerror: {failure}", document=report.document | {"files": []})
    text = f"{report.text}\nWrote {path}, which shows where the MW are missing."
    return replace(report, text=text, document=report.document | {"files": [str(path)]})
