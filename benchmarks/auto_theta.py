"""How often theta="auto" keeps the true violation within ε, on the 24-bus case with four kinds of error.

The true violation is that on 50,000 fresh samples. A draw that is found infeasible counts as not kept.
"""

from __future__ import annotations

import argparse
import itertools
from functools import partial

import numpy as np
import pandas as pd

import pp_wdro
from benchmarks.reporting import print_cells, print_header, worker_pool

EPSILON, DEVIATION_MW = 0.05, 3.0
KINDS = ("normal", "heavy-tailed", "skewed", "two-humped")


def standard_draws(kind: str, random: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Mean 0 and variance 1."""
    if kind == "heavy-tailed":
        return random.standard_t(3, shape) / np.sqrt(3)
    if kind == "skewed":
        return (random.gamma(2, 1, shape) - 2) / np.sqrt(2)
    if kind == "two-humped":
        return 0.9 * random.choice([-1, 1], shape) + np.sqrt(1 - 0.9**2) * random.standard_normal(shape)
    return random.standard_normal(shape)


def wind(kind: str, n: int, seed: int) -> pd.DataFrame:
    """Two groups of three plants, correlated 0.8 within each as in the paper."""
    draws = standard_draws(kind, np.random.default_rng(seed), (n, 8))
    errors = np.sqrt(0.8) * np.repeat(draws[:, :2], 3, axis=1) + np.sqrt(0.2) * draws[:, 2:]
    return pd.DataFrame(np.clip(100 + DEVIATION_MW * errors, 0, 200))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.auto_theta", description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    methods = ("polyset", "joint")
    print_header("Errors", "Samples", *(f"{m}: {x}" for m in methods for x in ("kept", "mean violation", "infeasible")))
    with worker_pool(arguments.workers) as pool:
        for kind, count in itertools.product(KINDS, (100, 1000)):
            table = pp_wdro.compare(
                pp_wdro.networks.rts24(),
                partial(wind, kind),
                validation=wind(kind, 50_000, 2**31),
                methods=methods,
                draws=arguments.draws,
                n=count,
                epsilon=EPSILON,
                executor=pool,
                progress=False,
            )
            if len(failed := table[table["status"] == "failed"]):
                raise RuntimeError(failed["message"].iloc[0])
            risks = [table.loc[table["method"] == method, "violation_probability"] for method in methods]
            cells = [(f"{(risk <= EPSILON).mean():.1%}", f"{risk.mean():.2%}", risk.isna().sum()) for risk in risks]
            print_cells(kind, count, *itertools.chain(*cells))


if __name__ == "__main__":
    main()
