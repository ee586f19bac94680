"""The options of a dispatch, and their checks. `run_scdispatch` says what they mean."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

from pp_wdro.advice import Message, Setting, option
from pp_wdro.errors import Faults, InputError
from pp_wdro.uncertainty.recipe import METHODS

FAST_SOLVERS = ("highs", "gurobi")


@dataclasses.dataclass(frozen=True, eq=False)
class Options:
    sample_kind: str = "output"
    method: str = "polyset"
    epsilon: float = 0.05
    theta: Any = "auto"
    confidence: float = 0.9
    norm: float = 2
    partitions: Any = "auto"
    kappa: Any = None
    support: Any = None
    nminus1_cases: Any = None
    overload_cost: float | None = None
    curtailment_cost: float | None = None
    caps: Any = None
    formulation: str = "decomposed"
    solver: str = "highs"
    time_limit: float | None = None
    progress: Any = "auto"

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Options:
        """For calls that pass options on. A wrong one fails here, not in the first of many runs."""
        names = [field.name for field in dataclasses.fields(cls)]
        for name in keywords.keys() - set(names):
            hint = "".join(f"; did you mean {close!r}?" for close in difflib.get_close_matches(name, names, 1))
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

        def require(name: str, expected: str, words: tuple[Any, ...] = (), test: Any = None) -> None:
            value = getattr(self, name)
            is_word = isinstance(value, str | bool | None) and value in words
            if not is_word and not (test and is_number(value, test)):
                faults.add(f"expected {expected}, got {value!r}", option(name))

        for name, words in {"sample_kind": ("output", "error"), "method": METHODS}.items():
            require(name, "one of " + ", ".join(map(repr, words)), words)
        require("formulation", "'decomposed' or 'full'", ("decomposed", "full"))
        for name in ("epsilon", "confidence"):
            require(name, "a probability between 0 and 1, both excluded", test=lambda value: 0 < value < 1)
        require("theta", "'auto' or a radius from 0 to 1e6 MW", ("auto",), lambda value: 0 <= value <= 1e6)
        require("norm", "1, 2 or inf", ("inf",), lambda value: value in (1, 2, math.inf))
        for name in ("overload_cost", "curtailment_cost"):
            require(name, "None or a finite price of at least 0", (None,), lambda value: 0 <= value < math.inf)
        require("time_limit", "None or a positive number of seconds", (None,), lambda value: value > 0)
        require("progress", "'auto', True or False", ("auto", True, False))
        if self.caps is not None and self.curtailment_cost is None:
            faults.add(Message("needs ", Setting("curtailment_cost"), ", which may be 0"), option("caps"))
        if not isinstance(self.solver, str) or (self.formulation != "full" and self.solver.lower() not in FAST_SOLVERS):
            expected = f"expected 'highs' or 'gurobi', got {self.solver!r}; others need "
            faults.add(Message(expected, Setting("formulation", "full")), option("solver"))


def require_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(Message(Setting(name), f" must be a whole number of at least {least}, not {value!r}"))


def is_number(value: Any, test: Callable[[Any], bool]) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(test(value))
