"""Step 1 on its own."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np

from pp_wdro.errors import Faults, InputError, warn
from pp_wdro.lp.call import one_call
from pp_wdro.lp.highs_process import own_scheduler
from pp_wdro.options.checked import Options
from pp_wdro.samples.columns import check_within, read_partitions, read_recipe, read_support, sample_table
from pp_wdro.uncertainty.calibration import Calibration, Fold, blocks_held_out
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS, radius_that_widens, slab_margins
from pp_wdro.uncertainty.sets import SlabSet
from pp_wdro.uncertainty.support import INSIDE_TOLERANCE


@one_call
def build_uncertainty_set(
    samples: Any,
    *,
    epsilon: float = 0.05,
    theta: float | Literal["auto"] = "auto",
    method: str = "polyset",
    confidence: float = 0.9,
    norm: float = 2,
    partitions: Any = "auto",
    kappa: Any = None,
    support: Any = None,
) -> Any:
    """A set that holds at least 1 − `epsilon` of every distribution within `theta` of the samples.

    The options are those of `run_scdispatch`. With no net at hand, `support=None` means unbounded, and
    `theta="auto"` counts held-out samples that leave the set. The result has `.contains(samples)`; for all methods
    but "scenario" it is {ξ : `.G` ξ ≤ `.g`}, made of `.slabs`, the axis slabs first and in column order.
    """
    options, faults = Options(**{name: value for name, value in locals().items() if name != "samples"}), Faults()
    options.check(faults)
    if isinstance(method, str) and method == "joint":
        faults.add('"joint" shapes its set to the grid; see run_scdispatch(...).uncertainty_set', "method")
    values, labels = sample_table(samples, faults)
    if values is None:
        raise InputError(*faults.found)
    # After a fault, go on with the checks that do not depend on it, so that one error names them all.
    unbounded, usable = np.full(len(labels), np.inf), not faults.found
    with faults.collecting():
        domain = read_support(support, labels, -unbounded, unbounded, float(norm) if usable else 2.0)
        if np.isfinite(values).all():
            check_within(values, labels, domain, faults)
    with faults.collecting():
        recipe = read_recipe(options, values, labels) if usable else None
        if recipe is None:
            read_partitions(partitions, labels)
    faults.raise_any()
    assert recipe is not None
    recipe.require_bounded(domain, labels)

    def try_radius(radius: float) -> list[Fold]:
        folds = []
        for kept, held_out in blocks_held_out(len(values)):
            built = recipe.build(values[kept], domain, radius)
            assert isinstance(built, SlabSet)
            margins = slab_margins(built, values[held_out]).min(axis=0) + INSIDE_TOLERANCE
            folds.append(Fold(margins, partial(radius_that_widens, built, values[kept], epsilon)))
        return folds

    calibration = Calibration(len(values), epsilon, confidence)
    with own_scheduler():
        if theta == "auto" and method in METHODS_WITH_RADIUS:
            calibration.search(try_radius)
            if calibration.warning:
                warn(calibration.warning)
        radius = calibration.theta if theta == "auto" else float(theta)
        built = recipe.build(values, domain, radius)
    built.columns, built.theta = labels, radius
    return built
