"""What differs between one call by a user and the many calls of a study."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from pp_wdro import errors
from pp_wdro.network.factors import FactorCache


@dataclass(frozen=True)
class Context:
    cache: FactorCache = field(default_factory=FactorCache)
    warn: Callable[[str], None] = errors.warn
    seeks_remedies: bool = True  # for an infeasible dispatch; each one costs further solves
