"""Several tables and a net, as one workbook or as a folder of CSV files. Text comes back as it was."""

from __future__ import annotations

import io
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandapower as pp
import pandas as pd

from pp_wdro.errors import InputError, listing
from pp_wdro.files.atomic import atomic_path
from pp_wdro.files.excel import write_workbook
from pp_wdro.files.nets import read_net, write_net
from pp_wdro.files.source import as_path, decode, is_workbook, naming, read_bytes
from pp_wdro.files.tables import write_table

_NET_SHEET, _NET_FILE = "net", "net.json"
# Lists the files of a folder, so that writing over it deletes nothing else.
_CONTENTS = "contents"
_CELL_TEXT = 30_000


class TableSet(NamedTuple):
    """As read, cells are text or numbers, and a gap is NaN."""

    tables: Mapping[str, pd.DataFrame]
    net: pp.pandapowerNet


def names_workbook(path: Path) -> bool:
    """Whether the path is that of a workbook, and not of a folder."""
    if path.is_dir() or not path.suffix[1:].isalpha():
        return False
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: the name must end in .xlsx, or be that of a folder for CSV files")
    return True


def write_table_set(content: TableSet, path: Path) -> None:
    """Whole or not at all."""
    if names_workbook(path):
        with atomic_path(path) as scratch, naming(path, "written"):
            _write_workbook(content, scratch)
        return
    with _atomic_folder(path) as folder:
        for name, table in content.tables.items():
            write_table(_with_text(table, _escaped), folder / f"{name}.csv")
        write_net(content.net, folder / _NET_FILE)
        names = sorted(file.name for file in folder.iterdir())
        write_table(pd.DataFrame({"file": names}), folder / f"{_CONTENTS}.csv")


def read_table_set(path: Path) -> TableSet:
    if not path.is_dir():
        return _read_workbook(path)
    names = _listed_files(path)
    if names is None:
        raise InputError(f"there is no {_CONTENTS}.csv, so this folder was not written by pp_wdro")
    if missing := [name for name in names if not (path / name).is_file()]:
        raise InputError(f"the folder has lost {listing(missing)}")
    tables = {name.removesuffix(".csv"): _read_csv(path / name) for name in names if name.endswith(".csv")}
    return TableSet(tables, read_net(path / _NET_FILE))


def require_writable_folder(path: Path) -> None:
    """It may be new, empty, or hold nothing but an earlier set of tables."""
    parent = Path(os.path.realpath(path)).parent
    if not parent.is_dir():
        raise InputError(f"{path}: cannot be written: the folder {path.parent} does not exist")
    if (path.exists() and not path.is_dir()) or not os.access(parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: it is a file, or its folder is read-only")
    if path.is_dir():
        names = _listed_files(path)
        own = set() if names is None else {*names, f"{_CONTENTS}.csv"}
        if others := sorted(set(os.listdir(path)) - own):
            raise InputError(f"{path}: cannot be written: the folder holds other files, such as {listing(others, 3)}")


def _listed_files(folder: Path) -> list[str] | None:
    path = folder / f"{_CONTENTS}.csv"
    if not path.is_file():
        return None
    with naming(path, "read"):
        table = _read_csv(path)
    names = [str(name) for name in table.get("file", ())]
    return names if _NET_FILE in names and all(re.fullmatch(r"\w+\.\w+", name) for name in names) else None


@contextmanager
def _atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a scratch folder, which takes the place of `path` only if the block succeeds."""
    target = Path(os.path.realpath(as_path(path)))
    scratch, old = (target.parent / f".{uuid.uuid4().hex}" for _ in range(2))
    try:
        require_writable_folder(path)
        scratch.mkdir()
        try:
            yield scratch
        except InputError as error:
            raise InputError(str(error).replace(str(scratch), str(path))) from None
        if target.exists():
            shutil.copymode(target, scratch)
            target.rename(old)
        try:
            scratch.rename(target)
        except BaseException:
            if old.exists():
                old.rename(target)
            raise
        shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _with_text(table: pd.DataFrame, change: Callable[[object], object]) -> pd.DataFrame:
    text = table.select_dtypes(exclude=["number", "bool"]).columns
    return table.assign(**{column: table[column].map(change) for column in text})


def _escaped(value: object) -> object:
    """`write_table` puts an apostrophe before what looks like a formula. So one that was there already is doubled."""
    return f"'{value}" if isinstance(value, str) and value.startswith("'") else value


def _unescaped(value: object) -> object:
    return value.removeprefix("'") if isinstance(value, str) else value


def _read_csv(path: Path) -> pd.DataFrame:
    text = io.StringIO(decode(read_bytes(path)))
    return _with_text(pd.read_csv(text, dtype=object, keep_default_na=False, na_values=[""]), _unescaped)


def _write_workbook(content: TableSet, path: Path) -> None:
    """A net has lists and objects that no table of cells can hold, so one sheet carries its JSON, in pieces."""
    text = pp.to_json(content.net)
    pieces = [text[start : start + _CELL_TEXT] for start in range(0, len(text), _CELL_TEXT)]
    try:
        write_workbook({**content.tables, _NET_SHEET: pd.DataFrame({"json": pieces})}, path, index=False)
    except InputError as error:
        raise InputError(str(error).replace("write JSON instead", "write a folder of CSV files instead")) from None


def _read_workbook(path: Path) -> TableSet:
    data = read_bytes(path)
    if not is_workbook(data):
        raise InputError("this is neither an .xlsx workbook nor a folder")
    tables = pd.read_excel(io.BytesIO(data), None, dtype=object, keep_default_na=False, na_values=[""])
    if "json" not in tables.get(_NET_SHEET, ()):
        raise InputError(f"there is no sheet {_NET_SHEET!r}, so this workbook was not written from a plan")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / _NET_FILE
        file.write_text("".join(map(str, tables.pop(_NET_SHEET)["json"])), encoding="utf-8")
        try:
            return TableSet(tables, read_net(file))
        except InputError as error:
            raise InputError(str(error).replace(str(file), f"sheet {_NET_SHEET}")) from None
