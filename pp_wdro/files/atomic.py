"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pp_wdro.errors import InputError
from pp_wdro.files.source import FilePath, as_path


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path with the suffix of `path`. It replaces `path` only if the block succeeds.

    An `OSError`, such as a missing folder or a full disk, becomes an `InputError`.
    """
    given = as_path(path)
    target = Path(os.path.realpath(given))  # Write through a link instead of replacing it.
    try:
        if not target.parent.is_dir():
            raise InputError(f"{given}: cannot be written: the folder {given.parent} does not exist")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"{given}: cannot be written: it is a folder, a device or read-only")
        scratch = target.with_name(f".{uuid.uuid4().hex}{given.suffix.lower()}")
        scratch.touch(exist_ok=False)
        try:
            if target.exists():
                shutil.copymode(target, scratch)
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{given}: cannot be written: {error.strerror or error}") from error
