import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from pp_wdro.grid.power_flow import quiet_pandapower
from pp_wdro.runtime import machine


def overlapping(context, meanwhile):
    """One thread enters, then another, and they leave in that same order. `meanwhile` runs here after each step."""
    contexts, seen = [context(), context()], []
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        for step, arguments in (("__enter__", ()), ("__exit__", (None, None, None))):
            for thread, each in zip((first, second), contexts, strict=True):
                thread.submit(getattr(each, step), *arguments).result(timeout=30)
                seen.append(meanwhile())
    return seen


def test_a_quiet_thread_silences_only_itself():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        overlapping(quiet_pandapower, lambda: warnings.warn("heard", stacklevel=1))
        with quiet_pandapower():
            warnings.warn("silenced", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=["heard"])
            other.start()
            other.join()
        assert warnings.filters == before
    assert [str(each.message) for each in caught] == ["heard"] * 5


def test_a_copy_of_the_filters_taken_meanwhile_silences_nothing():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with quiet_pandapower():
            copies = [list(warnings.filters), pickle.loads(pickle.dumps(warnings.filters))]
        for warnings.filters in copies:
            with pytest.raises(UserWarning):
                warnings.warn("heard", stacklevel=1)


def test_overlapping_calls_give_the_blas_threads_back():
    def threads():
        return max((pool["num_threads"] for pool in machine._thread_pools().select(user_api="blas").info()), default=0)

    if (before := threads()) < 2:
        pytest.skip("this BLAS has no threads to limit")
    first, *_, last = overlapping(machine.single_threaded, threads)
    assert (first, last) == (1, before)
