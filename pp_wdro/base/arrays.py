"""Array types and helpers shared by the numerical modules."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Temporaries of this many numbers stay in the processor's cache.
_BLOCK_NUMBERS = 65_536
# For work with many calls to numpy in each block, whose overhead then counts for more than the cache.
LARGE_BLOCK = 262_144


def blocks(count: int, width: int, numbers: int = _BLOCK_NUMBERS) -> Iterator[slice]:
    """Cut `count` rows of `width` numbers into slices of about `numbers` numbers."""
    step = max(1, numbers // max(width, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def nan_for_infinite(limits: Floats) -> Floats:
    """Tables say "no limit" with NaN, which is also all that JSON could keep."""
    return np.where(np.isfinite(limits), limits, np.nan)


def row_dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)


def largest_per_group(groups: Ints, scores: Floats, keep: int = 1) -> Ints:
    """Positions of the `keep` highest scores within each group, highest first."""
    order = np.lexsort((-scores, groups))
    ordered = groups[order]
    chosen = order[np.arange(len(order)) - np.searchsorted(ordered, ordered) < keep]
    return chosen[np.argsort(-scores[chosen], kind="stable")]


@dataclasses.dataclass(frozen=True)
class Columns:
    """Base of dataclasses whose fields are arrays with one entry for each row."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: array[rows] for name, array in vars(self).items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])})


@dataclasses.dataclass(frozen=True, eq=False)
class Sets:
    """A set of whole numbers below `width` for each row. SciPy's sparse matrices cost too much on small nets."""

    starts: Ints
    items: Ints  # sorted within each row
    width: int

    @classmethod
    def of(cls, rows: Sequence[Collection[int]], width: int) -> Sets:
        starts = np.cumsum([0, *map(len, rows)])
        return cls(starts, np.fromiter(chain.from_iterable(map(sorted, rows)), int, starts[-1]), width)

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def row(self, row: int) -> Ints:
        return self.items[self.starts[row] : self.starts[row + 1]]

    def members(self, rows: Ints) -> tuple[Ints, Ints]:
        """(position in `rows`, item) of every member of these rows."""
        counts = self.counts[rows]
        position = np.repeat(np.arange(len(rows)), counts)
        return position, self.items[np.arange(len(position)) + (self.starts[rows] + counts - counts.cumsum())[position]]

    def among(self, rows: Ints, items: Ints) -> tuple[Ints, Ints]:
        """(position in `rows`, position in `items`) of the members that are among these distinct items."""
        place = np.full(self.width, -1)
        place[items] = np.arange(len(items))
        position, members = self.members(rows)
        found = place[members] >= 0
        return position[found], place[members[found]]

    def mask(self, rows: Ints, items: Ints) -> Bools:
        mask = np.zeros((len(rows), len(items)), dtype=bool)
        mask[self.among(rows, items)] = True
        return mask

    def totals(self, values: Floats) -> Floats:
        """For each row, the sum of `values` over its members."""
        return np.bincount(self.owners, values[self.items], len(self.counts)).astype(float)

    def __getitem__(self, rows: Ints) -> Sets:
        return Sets(np.append(0, self.counts[rows].cumsum()), self.members(rows)[1], self.width)
