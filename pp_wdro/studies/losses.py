"""The hours of a study that have no dispatch: their commonest cause, and what would help."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from pp_wdro.base.advice import Message, Setting, message_of
from pp_wdro.errors import InfeasibleDispatch, SolverError
from pp_wdro.studies.hours import Hour, Setup, try_hour
from pp_wdro.studies.workers import FAILED, INFEASIBLE, Row

_MOST_HOURS_TRIED = 3


class Losses:
    """Collects the rows of one setup as they finish."""

    def __init__(self, setup: Setup) -> None:
        self.finished = 0
        self._setup = setup
        self._lost: dict[str, list[tuple[Hour, str]]] = {INFEASIBLE: [], FAILED: []}  # with each hour's message

    def add(self, hour: Hour, row: Row) -> None:
        self.finished += 1
        if row["status"] in self._lost:
            self._lost[row["status"]].append((hour, row["message"]))

    def count(self, status: str) -> int:
        return len(self._lost[status])

    def commonest_cause(self, status: str) -> str:
        alike = self._most_alike(status)
        return f"{self._share(status, len(alike))}: {_cause(alike[0][1])}"

    def explained(self, status: str) -> InfeasibleDispatch | SolverError:
        """The commonest cause, by the error of the first hour that has it, with remedies that were tried."""
        alike = self._most_alike(status)
        hour, message = alike[0]
        heading = f"{self._share(status, len(alike))}, is that of {hour.time}:\n"
        if status == FAILED:
            return SolverError(Message(heading, message))
        curtailment = self._curtailment([each for each, _ in alike[:_MOST_HOURS_TRIED]])
        # The search for other remedies takes many times as long.
        error = try_hour(self._setup, hour, seeks_remedies=not curtailment)
        if not isinstance(error, InfeasibleDispatch):
            error = InfeasibleDispatch(message)
        text = Message(heading, message_of(error), curtailment)
        return InfeasibleDispatch(text, error.shortfalls, error.cause or "uncertainty")

    def _curtailment(self, hours: list[Hour]) -> str:
        """A line of advice, if caps give all these hours a dispatch. Wind behind weak lines is the usual cause."""
        if self._setup.options.curtailment_cost is not None:
            return ""
        with_caps = replace(self._setup, options=replace(self._setup.options, curtailment_cost=0.0))
        if any(try_hour(with_caps, hour) is not None for hour in hours):
            return ""
        cure = f" (0 is allowed). It gave a dispatch to each of the {len(hours)} such hour(s) that it was tried on."
        return Message("\nCurtailment cures it: pass ", Setting("curtailment_cost"), cure)

    def _most_alike(self, status: str) -> list[tuple[Hour, str]]:
        by_cause = defaultdict(list)
        for hour, message in sorted(self._lost[status], key=lambda lost: lost[0].position):
            by_cause[_cause(message)].append((hour, message))
        return max(by_cause.values(), key=len)

    def _share(self, status: str, count: int) -> str:
        return f"The commonest cause, in {count:,} of {self.count(status):,} {status} hour(s)"


def _cause(message: str) -> str:
    """A diagnosis says in its first line what is to blame, and keeps its figures for the others."""
    return message.partition("\n")[0]
