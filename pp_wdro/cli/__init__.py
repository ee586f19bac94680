"""The `pp-wdro` command. Nothing heavy is imported until the arguments are parsed."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Sequence
from dataclasses import replace

from pp_wdro.cli.console import Console, ExitCode, OutputError, Report, failure, write
from pp_wdro.cli.parser import UsageError, parse

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    console = Console(as_json="--json" in words)
    try:
        report = _run(words, console)
    except SystemExit as stop:  # --help and --version
        write(sys.stdout, "")
        return int(stop.code or 0)
    except UsageError as error:
        report = failure(ExitCode.BAD_INPUT, str(error), faults=[])
    except KeyboardInterrupt:
        report = failure(ExitCode.INTERRUPTED, "interrupted")
    except Exception as error:
        if "--traceback" in words:
            write(sys.stderr, traceback.format_exc())
        hint = "This is a fault in pp-wdro; --traceback shows where."
        report = failure(ExitCode.INTERNAL_ERROR, f"{type(error).__name__}: {error}\n{hint}")
    try:
        console.show(report)
    except OutputError as error:
        write(sys.stderr, f"error: {error}\n")
        return int(report.code or ExitCode.BAD_INPUT)
    return int(report.code)


def _run(words: list[str], console: Console) -> Report:
    args = parse(words)
    with console.listening():
        from pp_wdro.cli.commands import run

        report = run(args)
    if args.verbose and report.verbose_text is not None:
        return replace(report, text=report.verbose_text)
    return report
