"""The files of one command: checked before the solve, then written all or not at all."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from pp_wdro.errors import InputError
from pp_wdro.files.atomic import atomic_path
from pp_wdro.files.source import as_path, check_suffix

Writer = Callable[[Path], None]
PLOT_SUFFIXES = (".png", ".pdf", ".svg")


class _Rehearsed(Exception):
    """Leaves `atomic_path` before it replaces anything."""


def checked(name: str | Path | None, suffixes: tuple[str, ...], keep: Iterable[Any] = ()) -> Path | None:
    """A path that can be written, and is none of the files in `keep`."""
    if name is None:
        return None
    path = as_path(name)
    check_suffix(path, suffixes)
    with suppress(_Rehearsed), atomic_path(path):
        raise _Rehearsed
    if os.path.realpath(path) in (os.path.realpath(as_path(other)) for other in keep if other is not None):
        raise InputError(f"{path}: this command uses that file for something else; choose another name")
    return path


def checked_plot(name: str | None, keep: Iterable[Any] = ()) -> Path | None:
    if name is not None and importlib.util.find_spec("matplotlib") is None:
        raise InputError("--plot needs Matplotlib: pip install matplotlib")
    return checked(name, PLOT_SUFFIXES, keep)


@contextmanager
def folder(name: str | None) -> Iterator[Path | None]:
    """Make a folder, and take it away again if the block fails."""
    if name is None:
        yield None
        return
    path = as_path(name)
    new = [each for each in (path, *path.parents) if not os.path.lexists(each)]
    try:
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: the folder cannot be made: {error.strerror}") from None
        yield path
    except BaseException:
        for each in new:
            with suppress(OSError):
                each.rmdir()
        raise


def figure_writer(draw: Callable[[], Any]) -> Writer:
    def save(path: Path) -> None:
        from matplotlib import pyplot

        pyplot.switch_backend("agg")  # No window, also where there is a display.
        figure = draw()
        try:
            figure.savefig(path, dpi=150, bbox_inches="tight")
        finally:
            pyplot.close(figure)

    return save


def write_all(writers: Mapping[Path | None, Writer]) -> list[str]:
    """No file takes its place until all are complete. A path of None was not asked for."""
    wanted = {path: writer for path, writer in writers.items() if path is not None}
    with ExitStack() as stack:
        for path, writer in wanted.items():
            scratch = stack.enter_context(atomic_path(path))
            try:
                writer(scratch)
            except InputError as error:
                raise InputError(str(error).replace(str(scratch), str(path))) from None
    return [str(path) for path in wanted]
