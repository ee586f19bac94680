"""Every option of a dispatch, once: its default, what it accepts, and its flag.

The checks, the command line and the studies' keywords all come from this table. A new option is an entry here, and a
keyword of `run_scdispatch`, which says what it means. Nothing heavy is imported, so `pp-wdro --help` stays instant.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

METHODS = ("polyset", "boxset", "scenario", "worst_case", "joint")
UNCERTAINTY, SECURITY, SOLVER, READING = "uncertainty", "security", "solver", "reading samples"
LEVERS, COMMITMENT = "remedial actions", "commitment"


class Accepts(NamedTuple):
    """One of `words`, which may be None, True and False too, or a number that passes the test `number`."""

    words: tuple[str | bool | None, ...] = ()
    number: Callable[[Any], bool] | None = None
    description: str = ""

    @property
    def expected(self) -> str:
        return self.description or "one of " + ", ".join(map(repr, self.words))


class Flag(NamedTuple):
    """An option on the command line. It reads what the option accepts, and is a switch if that is `SWITCH`."""

    group: str
    metavar: str | tuple[str, ...] | None  # a tuple takes a number, or a comma list, for each of its names
    help: str
    name: str | None = None  # if it is not the option's
    json_example: str | None = None  # if the value names a JSON file, unless it is one of `shorthands`
    shorthands: tuple[str, ...] = ()


class Option(NamedTuple):
    default: Any
    accepts: Accepts | None  # None if the check needs more than the value, such as the net
    flag: Flag | None


def _option(default: Any, accepts: Accepts | None = None, flag: Flag | None = None) -> Any:
    return field(default=default, metadata={"option": Option(default, accepts, flag)})


SWITCH = Accepts((True, False), description="True or False")
_PROBABILITY = Accepts((), lambda value: 0 < value < 1, "a probability between 0 and 1, both excluded")
_PRICE = Accepts((None,), lambda value: 0 <= value < math.inf, "None or a finite price of at least 0")
_RANGE = "the plants' range in MW: each a number, or a comma list by column (default: min_p_mw and max_p_mw)"


@dataclass(frozen=True, eq=False)
class OptionTable:
    sample_kind: str = _option(
        "output", Accepts(("output", "error")), Flag(READING, None, "error is actual minus forecast")
    )
    method: str = _option("polyset", Accepts(METHODS), Flag(UNCERTAINTY, "M", ", ".join(METHODS)))
    epsilon: float = _option(0.05, _PROBABILITY, Flag(UNCERTAINTY, "P", "the allowed probability that any limit fails"))
    theta: Any = _option(
        "auto",
        Accepts(("auto",), lambda value: 0 <= value <= 1e6, "'auto' or a radius from 0 to 1e6 MW"),
        Flag(UNCERTAINTY, "MW", "the Wasserstein radius, or auto"),
    )
    confidence: float = _option(0.9, _PROBABILITY, Flag(UNCERTAINTY, "P", "at which an automatic radius meets epsilon"))
    norm: float = _option(
        2,
        Accepts(("inf",), lambda value: value in (1, 2, math.inf), "1, 2 or inf"),
        Flag(UNCERTAINTY, "{1,2,inf}", "of the distance between outcomes"),
    )
    partitions: Any = _option("auto")
    kappa: Any = _option(None)
    support: Any = _option(None, flag=Flag(UNCERTAINTY, ("LOW", "HIGH"), _RANGE))
    nminus1_cases: Any = _option(
        None,
        flag=Flag(
            SECURITY,
            "WHICH",
            "all, extended (also plants and links), branches, none, or a JSON file of nminus1_cases (default: all)",
            name="outages",
            json_example='{"line": {"index": [0, 1]}}',
            shorthands=("all", "extended", "branches", "none"),
        ),
    )
    islanding: str = _option(
        "skip", Accepts(("skip", "secure")), Flag(SECURITY, None, "what to do with an outage that splits the grid")
    )
    step_minutes: Any = _option(
        60,
        Accepts((), lambda value: 0 < value < math.inf, "a positive number of minutes"),
        Flag(SECURITY, "MINUTES", "for which storage must sustain its setpoint and reserves"),
    )
    curative: bool = _option(
        False, SWITCH, Flag(LEVERS, None, "act after an outage, while max_loading_percent_temporary holds")
    )
    controls: Any = _option(
        None,
        flag=Flag(
            LEVERS,
            "WHICH",
            "the phase shifters and DC links to free: all, or a JSON file that lists them",
            json_example='{"trafo": {"index": [0]}, "dcline": {"index": [0]}}',
            shorthands=("all",),
        ),
    )
    objective: str = _option(
        "cost", Accepts(("cost", "redispatch")), Flag(LEVERS, None, "redispatch pays for changes to the net's schedule")
    )
    commitment: bool = _option(False, SWITCH, Flag(COMMITMENT, None, "choose which units run"))
    gap: float = _option(
        0.001,
        Accepts((), lambda value: 0 <= value < 1, "a share from 0 to below 1"),
        Flag(COMMITMENT, "SHARE", "by which the cost may exceed a proven bound"),
    )
    ac: bool = _option(
        False, SWITCH, Flag(SECURITY, None, "schedule the losses, and correct the limits until AC flows hold them")
    )
    overload_cost: float | None = _option(
        None, _PRICE, Flag(SECURITY, "PRICE", "for each MW of overload; makes the ratings soft")
    )
    shedding_cost: float | None = _option(
        None, _PRICE, Flag(SECURITY, "PRICE", "for each MW of load that is shed in advance; allows shedding")
    )
    armed_shedding_cost: float | None = _option(
        None,
        _PRICE,
        Flag(SECURITY, "PRICE", "for each MW of load that goes only when needed (default: a tenth of that)"),
    )
    curtailment_cost: float | None = _option(
        None, _PRICE, Flag(SECURITY, "PRICE", "for each MW of expected spill; allows caps on plants")
    )
    caps: Any = _option(None)
    formulation: str = _option(
        "decomposed", Accepts(("decomposed", "full")), Flag(SOLVER, None, "full is one large program")
    )
    solver: str = _option("highs", flag=Flag(SOLVER, "NAME", "highs or gurobi; for full, any CVXPY solver"))
    time_limit: float | None = _option(
        None,
        Accepts((None,), lambda value: value > 0, "None or a positive number of seconds"),
        Flag(SOLVER, "SECONDS", "for each dispatch"),
    )
    progress: Any = _option("auto", Accepts(("auto", True, False)))


OPTIONS: dict[str, Option] = {entry.name: entry.metadata["option"] for entry in fields(OptionTable)}
FLAGS = {name: option.flag for name, option in OPTIONS.items() if option.flag}


def flag_of(name: str) -> str:
    """The flag for a Python keyword."""
    return "--" + (getattr(FLAGS.get(name), "name", None) or name).replace("_", "-")
