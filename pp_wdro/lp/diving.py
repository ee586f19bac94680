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
    while optimum is not None:
        values = optimum.values[program.whole]
        is_fractional = np.abs(values - values.round()) > _WHOLE
        if not is_fractional.any():
            return WholeOptimum(optimum.values, program.cost_at(optimum.values), bound)
        largest_first = program.whole[is_fractional][np.argsort(-values[is_fractional], kind="stable")]
        optimum = _raised(program, largest_first[: max(1, int(_SHARE_PER_PASS * len(largest_first)))])
    return None


def _raised(program: Program, columns: Ints) -> Optimum | None:
    """If they cannot all be 1, only the first is decided, and for 0 if it must be."""
    for chosen, value in ((columns, 1.0), (columns[:1], 1.0), (columns[:1], 0.0)):
        program.set_bounds(columns, 0.0, 1.0)
        program.set_bounds(chosen, value, value)
        optimum = program.solve()
        if optimum is not None:
            return optimum
    return None
