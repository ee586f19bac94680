"""The screening bound: how much a state can add to a branch's flow, and why that is valid.

There are millions of pairs of branch and state, and asking the set for each one's worst outcome would take hours. So
each pair first gets a bound that costs a few multiplications.

Let F(e) be the intact flows at the forecast error e, under the intact policy. `Flows.peak` bounds +F and −F over all
outcomes. At the same e, a state's flow on branch l differs from F_l(e) by a constant and a few terms:

    flow − F_l(e)  =  moved  +  Σ slope × amount(e)

    term                    slope: the flow on l, in the state, for each MW of     amount(e) lies within
    each tripped branch     a transfer that stands for its loss                    what its intact peaks allow
    an α of its own         shortfall, shared by α less the intact α               the state's range of the shortfall
    each lost plant         its error, less the units' answer to that              minus its range of errors

`moved` is the flow of δ, less that of the lost ports at the forecast. Write each amount's interval as middle ± radius.
The largest value of a sum is at most the sum of the largest values, so on the side with the sign s = ±1,

    max over e of s × flow  ≤  peak[s, l]  +  rise,      rise = s (moved + Σ slope × middle) + Σ |slope| × radius.

The bound ignores that the terms cannot all be worst at one e. So it may be too high, but never too low: a pair whose
bound is within its rating is proved to hold, and `screen.py` asks the set about the others.

`plain_outages.py` finds the rises of states that only have the first term, from stored factors. `solved_states.py`
finds all others.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.screening.flows import Pairs

# Rises are found for about so many pairs at a time, which keeps them in the processor's cache.
PAIRS_AT_ONCE = 100_000


class Rises(NamedTuple):
    """A block of pairs. Its rows are `branches`, and a cell concerns the state `states[entry[row, column]]`."""

    branches: Ints
    states: Ints
    entry: Ints  # rows by columns, or one row that serves all
    rise: Floats  # sides by rows by columns; minus infinity where the branch carries nothing in the state
    pairs: Callable[[Ints, Ints, Ints], Pairs]  # those at (side, row, column)


def rise_on_both_sides(middle: Floats, radius: Floats) -> Floats:
    rise = np.empty((2, *middle.shape))
    np.add(radius, middle, out=rise[0])
    np.subtract(radius, middle, out=rise[1])
    return rise


def middle_and_radius(upward: Floats, downward: Floats) -> tuple[Floats, Floats]:
    """Of the interval from −`downward` to `upward`."""
    return (upward - downward) / 2, (upward + downward) / 2
