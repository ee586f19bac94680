import io
import multiprocessing
import sys
import threading

import pytest
from tqdm import std

from pp_wdro.runtime.clock import Clock


class BrokenPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


class WriteOnly:
    def write(self, text):
        pass


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


def show_a_bar():
    clock = Clock(progress=True)
    with clock.stage("grid"):
        clock.tick("a round")
    clock.close()
    return clock


@pytest.mark.parametrize("stream", [lambda: None, closed, BrokenPipe, WriteOnly])
def test_work_goes_on_without_standard_error(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(sys, "stdout", stream())
    assert list(show_a_bar().timings) == ["grid"]


def test_a_bar_shows_and_leaves_the_start_method_open(monkeypatch, capsys):
    monkeypatch.delattr(std.tqdm, "_lock", raising=False)
    monkeypatch.delattr(std.TqdmDefaultWriteLock, "mp_lock", raising=False)
    monkeypatch.setattr(multiprocessing, "RLock", lambda: pytest.fail("this fixes the start method"))
    before = set(threading.enumerate())
    show_a_bar()
    assert "pp_wdro" in capsys.readouterr().err
    assert set(threading.enumerate()) <= before
