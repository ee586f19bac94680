"""Markdown tables and worker pools for the benchmarks."""

from __future__ import annotations

import multiprocessing
from concurrent.futures import ProcessPoolExecutor


def print_cells(*cells: object) -> None:
    print("|", " | ".join(" ".join(str(cell).replace("|", "/").split()) for cell in cells), "|", flush=True)


def print_header(*cells: str) -> None:
    print()
    print_cells(*cells)
    print_cells(*["---"] * len(cells))


def worker_pool(workers: int) -> ProcessPoolExecutor:
    # A forked process would start with this one's memory and solver threads.
    return ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn"))
