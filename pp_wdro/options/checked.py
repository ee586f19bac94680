"""The options of one call, checked against their table."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterator, Mapping, ValuesView
from numbers import Integral, Real
from typing import Any

import numpy as np

from pp_wdro.base.advice import Message, Setting, option
from pp_wdro.errors import Faults, InputError, option_error
from pp_wdro.options.table import OPTIONS, Accepts, OptionTable

FAST_SOLVERS = ("highs", "gurobi")


class Options(OptionTable):
    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Options:
        """For calls that pass options on. A wrong one fails here, not in the first of many runs."""
        for name in keywords.keys() - OPTIONS.keys():
            hint = "".join(f"; did you mean {close!r}?" for close in difflib.get_close_matches(name, OPTIONS, 1))
            raise InputError(f"{name!r} is not an option of run_scdispatch{hint}")
        options, faults = cls(**keywords), Faults()
        options.check(faults)
        faults.raise_any()
        return options

    @property
    def search_solver(self) -> str:
        """The solver of the decomposed runs; the full formulation needs them too, for searches and diagnoses."""
        return self.solver.lower() if self.solver.lower() in FAST_SOLVERS else "highs"

    def check(self, faults: Faults) -> None:
        """Those checks that need neither the net nor the samples."""
        for name, entry in OPTIONS.items():
            if entry.accepts and not _is_accepted(value := getattr(self, name), entry.accepts):
                faults.add(f"expected {entry.accepts.expected}, got {value!r}", option(name))
        if self.caps is not None and self.curtailment_cost is None:
            faults.add(Message("needs ", Setting("curtailment_cost"), ", which may be 0"), option("caps"))
        if self.armed_shedding_cost is not None and self.shedding_cost is None:
            faults.add(Message("needs ", Setting("shedding_cost")), option("armed_shedding_cost"))
        if not isinstance(self.solver, str) or (self.formulation != "full" and self.solver.lower() not in FAST_SOLVERS):
            expected = f"expected 'highs' or 'gurobi', got {self.solver!r}; others need "
            faults.add(Message(expected, Setting("formulation", "full")), option("solver"))


def _is_accepted(value: Any, accepts: Accepts) -> bool:
    if isinstance(value, str | bool | np.bool_ | None):
        return value in accepts.words
    return accepts.number is not None and is_number(value, accepts.number)


def reusable(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with lists for `partitions` that the first dispatch would use up or that cannot be pickled."""

    def listed(given: Any) -> Any:
        return list(given) if isinstance(given, Iterator | ValuesView) else given

    if isinstance(groups := listed(options.get("partitions")), list | tuple):
        return {**options, "partitions": [listed(group) for group in groups]}
    return dict(options)


def require_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise option_error(name, f"expected True or False, got {value!r}")


def require_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(Message(Setting(name), f" must be a whole number of at least {least}, not {value!r}"))


def is_number(value: Any, test: Callable[[Any], bool]) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(test(value))
