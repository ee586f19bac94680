"""A quick solution with whole numbers, for programs in which 1 is the safe side of each decision, as "on" is.

A branch and bound can take minutes to find its first good solution, and seconds to prove one that it is given.
"""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Ints
from pp_wdro.lp.model import Optimum, WholeOptimum
from pp_wdro.lp.program import Program

# Each pass raises this share of the fractional columns to 1.
_SHARE_PER_PASS = 0.15
# The solvers' own tolerance on whole numbers.
_WHOLE = 1e-6


def dive(program: Program) -> WholeOptimum | None:
    """Raise the largest fractions to 1, solve again, and repeat. It leaves those columns fixed.

    The bound is the cost before any was fixed. None only says that this way has found nothing.
    """
    optimum = program.solve()
    if optimum is None:
        return None
    bound = program.cost_at(optimum.values)
    # Only these are looked at, since a solver may leave a column that is fixed a little off its value.
    undecided = program.whole
    while True:
        values = optimum.values[undecided]
        is_fractional = np.abs(values - values.round()) > _WHOLE
        if not is_fractional.any():
            return WholeOptimum(optimum.values, program.cost_at(optimum.values), bound)
        largest_first = undecided[is_fractional][np.argsort(-values[is_fractional], kind="stable")]
        found = _raised(program, largest_first[: max(1, int(_SHARE_PER_PASS * len(largest_first)))])
        if found is None:
            return None
        optimum, decided = found
        undecided = np.setdiff1d(undecided, decided)


def _raised(program: Program, columns: Ints) -> tuple[Optimum, Ints] | None:
    """Also returns those that it has fixed. If they cannot all be 1, that is only the first, and at 0 if it must be."""
    for chosen, value in ((columns, 1.0), (columns[:1], 1.0), (columns[:1], 0.0)):
        program.set_bounds(columns, 0.0, 1.0)
        program.set_bounds(chosen, value, value)
        optimum = program.solve()
        if optimum is not None:
            return optimum, chosen
    return None
