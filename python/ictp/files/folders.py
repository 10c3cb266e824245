"""The folder that a command writes into."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import lock_descriptor

from ictp.errors import ICTPError


def check_folder(path: Path) -> None:
    """Refuse an --out that is no folder, or that could not be made or written into."""
    if path.exists() and not path.is_dir():
        raise ICTPError(f"--out must be a folder, but {path} is a file.")
    nearest = next(one for one in (path, *path.absolute().parents) if one.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ICTPError(f"Cannot write to --out {path} ({nearest}: {error.strerror}).") from None


def check_run_folder(path: Path, record: Path, outputs: Iterable[Path], resume: bool) -> None:
    """Refuse to start where that would destroy something. `record` marks a run that can resume."""
    check_folder(path)
    if record.exists():
        if not resume:
            raise ICTPError(
                f"{path} already holds a run. Give --resume to continue it, or another --out."
            )
    elif found := next(filter(Path.exists, outputs), None):
        raise ICTPError(
            f"{found} exists, and is of no run that can be resumed. Give another --out."
        )


@contextmanager
def locked_folder(path: Path, command: str) -> Iterator[None]:
    """Make the folder, and keep other runs out. The lock leaves no file, even after a kill."""
    path.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):  # some cluster file systems have no locks
            if not lock_descriptor(descriptor, blocking=False):
                raise ICTPError(f"Another `{command}` is running in {path}.")
        yield
    finally:
        os.close(descriptor)
