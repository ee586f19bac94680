"""What holds from the start of a user's call to its end."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from pp_wdro.lp.gurobi import gurobi_session
from pp_wdro.runtime.machine import memory_errors

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def one_call(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Lack of memory becomes an `InputError`, and one Gurobi environment serves it all."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with memory_errors(), gurobi_session():
            return function(*arguments, **keywords)

    return call
