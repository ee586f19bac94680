"""Opening a user's file: its size limit, its encoding, and errors that name it."""

from __future__ import annotations

import codecs
import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pp_wdro.base.advice import Message
from pp_wdro.errors import InputError, warn

FilePath = str | os.PathLike[str]

MAX_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
FALLBACK_ENCODING = "cp1252"

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    return Path(path).expanduser()


def check_suffix(path: Path, allowed: tuple[str, ...]) -> str:
    if path.suffix.lower() not in allowed:
        raise InputError(f"{path}: the name must end in one of {', '.join(allowed)}")
    return path.suffix.lower()


@contextmanager
def naming(path: Path, action: str) -> Iterator[None]:
    """Turn any failure in the block into an `InputError` that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(*(Message(f"{path}: ", fault.text) for fault in error.faults)) from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: the text cannot be decoded ({error}); save it as UTF-8") from None
    except Warning:
        raise
    except Exception as error:  # Parsers raise all kinds of errors on a damaged file.
        raise InputError(f"{path}: cannot be {action} ({type(error).__name__}: {error})") from error


def read_bytes(path: Path) -> bytes:
    """The content of a file or pipe that is neither empty nor past the size limit."""
    try:
        _check_size(path.stat().st_size, MAX_BYTES, "the file")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be opened: {error.strerror}") from None
    _check_size(len(data), MAX_BYTES, "the file")
    if not data:
        raise InputError("the file is empty")
    return data


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{what} has {size / 1e6:,.0f} MB, more than the limit of {limit / 1e6:,.0f} MB")


def is_workbook(data: bytes) -> bool:
    """Whether the content is an xlsx workbook. One that cannot be used is refused before it is unpacked."""
    if data.startswith(_OLD_EXCEL):
        raise InputError("this is an .xls or password-protected workbook; save it as plain .xlsx")
    if not data.startswith(b"PK\x03\x04"):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), MAX_UNPACKED_BYTES, "the unpacked workbook")
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError("this is an archive but not an .xlsx workbook; unpack it, or save it as .xlsx")
    return True


def detect_encoding(data: bytes) -> str | None:
    """The Unicode encoding of the content, or None for a code page, which the bytes cannot identify."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if 0 in start:
        raise InputError("this is a binary file, not text")
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def decode(data: bytes) -> str:
    """The text of a file in which a wrong code page could spoil only names."""
    encoding = detect_encoding(data)
    if encoding is None:
        warn("The file is not Unicode and is read as Windows-1252. Save it as UTF-8 if names look wrong.")
        return data.decode(FALLBACK_ENCODING, errors="replace")
    return data.decode(encoding).lstrip("\ufeff")
