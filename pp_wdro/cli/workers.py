"""The processes of `--workers`."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager


@contextmanager
def process_pool(workers: int) -> Iterator[Executor | None]:
    """None for one worker. After an error or Ctrl-C the workers are ended, not waited for."""
    if workers == 1:
        yield None
        return
    others = set(multiprocessing.active_children())
    # A fork would copy the locks of the solver's threads, but not the threads.
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _silence) as pool:
        try:
            yield pool
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _silence() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    os.dup2(2, 1)  # Standard output belongs to the report.
