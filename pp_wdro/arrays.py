"""Array types and helpers shared by the numerical modules."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Temporaries of this many numbers stay in the processor's cache.
_BLOCK_NUMBERS = 65_536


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

    def _arrays(self) -> list[NDArray[Any]]:
        return list(vars(self).values())

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(array[rows] for array in self._arrays()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(arrays) for arrays in zip(*(part._arrays() for part in parts), strict=True)))
