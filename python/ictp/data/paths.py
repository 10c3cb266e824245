"""From the files, folders and globs that the user names to the files to read."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ictp.data.formats import deepmd
from ictp.errors import ICTPError
from ictp.opening.text import plain_name

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_VASP_FILES = ("vasprun.xml", "OUTCAR", "ML_ABN", "ML_AB")


@dataclass(frozen=True)
class Source:
    path: Path  # a file, or a DeePMD folder
    named: bool  # by the user, so that it must be data; else found in a folder or by a glob
    twin: Path | None = None  # the file beside it that holds the same run, and is read instead


def names_of(paths: Paths) -> list[str]:
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    try:
        names = [os.fspath(path) for path in given]
    except TypeError:
        raise ICTPError(f"Expected the paths of data files, not {paths!r}.") from None
    if not names or not all(names):
        raise ICTPError("No data file is named.")
    return names


def find_sources(name: str) -> list[Source]:
    """Everything that one name stands for, in natural order: run2 comes before run10."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's own fails on an unknown user)
    if path.is_file():
        return [Source(path, named=True)]
    if path.is_dir():
        matches = [path]
    elif path.exists():
        raise ICTPError(f"{name} is a pipe or a device. Save the data to a file first.")
    else:
        matches = [Path(one) for one in glob.glob(str(path), recursive=True)]  # noqa: PTH207
        if not matches:
            cause = (
                "no file matches this pattern"
                if re.search(r"[*?[]", name)
                else "no such file or folder"
            )
            raise ICTPError(f"{name}: {cause}.")
    seen: set[Path] = set()
    found = [file for match in sorted(matches, key=_natural) for file in _walk(match, seen)]
    by_name = {(file.parent, plain_name(file)): file for file in found}
    return [Source(file, False, _twin(file, by_name)) for file in found]


def _walk(path: Path, seen: set[Path]) -> Iterator[Path]:
    """Files and DeePMD folders, each once however many links lead to it."""
    if not path.exists():
        raise ICTPError(f"{path} is a broken link.")
    if (real := path.resolve()) in seen:
        return
    seen.add(real)
    if path.is_file() or (path.is_dir() and deepmd.recognise(path)):
        yield path
        seen.update(part.resolve() for part in path.glob("set.*"))
    elif path.is_dir():
        try:
            children = sorted(path.iterdir(), key=_natural)
        except OSError as error:
            raise ICTPError(f"{path}: cannot read the folder: {error.strerror}.") from None
        for child in children:
            if not child.name.startswith((".", "__MACOSX")):
                yield from _walk(child, seen)


def _twin(path: Path, by_name: dict[tuple[Path, str], Path]) -> Path | None:
    """Of the files that one run of VASP writes, the best that lies beside this one."""
    name = plain_name(path)
    own = next((one for one in _VASP_FILES if one in name), _VASP_FILES[0])
    better = (name.replace(own, one) for one in _VASP_FILES[: _VASP_FILES.index(own)])
    return next(filter(None, (by_name.get((path.parent, one)) for one in better)), None)


def _natural(path: Path) -> list[str | int]:
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
