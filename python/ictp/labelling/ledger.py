"""The labels of a run on the disk, a file for each, so that none is lost or paid for twice."""

import io
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from ase import Atoms

from ictp.data import ReadOptions, read_dataset
from ictp.data.writers.xyz import write_xyz
from ictp.errors import ICTPError
from ictp.files import write_file
from ictp.labelling.label import with_labels

# Our own files are in eV and Å, so a large stress is no sign of another unit.
OWN_FILES = ReadOptions(max_stress=1e9)
_SPARE = 4096  # bytes


def xyz_text(frames: Iterable[Atoms]) -> str:
    stream = io.StringIO()
    for atoms in frames:
        write_xyz(stream, atoms)
    return stream.getvalue()


class Ledger:
    """Frames are numbered from 1. `0007.xyz` is a label, and `0007.failed` says why there is none.

    `0007.reserved` is the room for a label, which is taken before the label is paid for.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(exist_ok=True)
        for path in folder.glob("*.reserved"):  # a run was killed
            content = path.read_bytes()
            if content.endswith(b"\n") and b"\0" not in content:
                path.replace(path.with_suffix(".xyz"))
            else:
                path.unlink()
        self.labelled = {int(path.stem) for path in folder.glob("[0-9]*.xyz")}

    def _path(self, number: int, ending: str) -> Path:
        return self.folder / f"{number:04}.{ending}"

    def obtain(self, number: int, atoms: Atoms, labeller: Callable[[Atoms], Atoms]) -> None:
        """Call the labeller only once there is room for what it returns, and keep that."""
        path = self._path(number, "reserved")
        blank = with_labels(atoms, {"forces": np.zeros((len(atoms), 3))})
        try:
            with path.open("wb") as stream:
                stream.write(bytes(len(xyz_text([blank]).encode()) + _SPARE))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            with suppress(OSError):
                path.unlink()
            raise ICTPError(
                f"Cannot write {path}: {error.strerror}. No label is lost. Make room, and go on "
                "with --resume."
            ) from None
        try:
            text = xyz_text([labeller(atoms)])
        except BaseException:
            path.unlink()
            raise
        try:
            with path.open("r+b") as stream:
                stream.write(text.encode())
                stream.truncate()
                os.fsync(stream.fileno())
            path.replace(self._path(number, "xyz"))
        except OSError as error:  # a file system that copies on writing keeps no room
            raise ICTPError(
                f"Cannot write {path}: {error.strerror}. Make room, save the following as "
                f"{self._path(number, 'xyz')}, and go on with --resume.\n{text}"
            ) from None
        self._note_label(number)

    def add(self, number: int, labelled: Atoms) -> None:
        """Keep a label that also stands in a file of the user's."""
        write_file(self._path(number, "xyz"), xyz_text([labelled]))
        self._note_label(number)

    def _note_label(self, number: int) -> None:
        self.labelled.add(number)
        self.forgive(number)

    def failure(self, number: int) -> str | None:
        path = self._path(number, "failed")
        return path.read_text("utf-8").strip() if path.exists() else None

    def fail(self, number: int, cause: str) -> None:
        write_file(self._path(number, "failed"), f"{cause}\n")

    def forgive(self, number: int) -> None:
        self._path(number, "failed").unlink(missing_ok=True)

    def is_open(self, number: int) -> bool:
        return number not in self.labelled and self.failure(number) is None

    def frames(self, numbers: Iterable[int]) -> list[Atoms]:
        """The labelled ones among these."""
        paths = [self._path(number, "xyz") for number in numbers if number in self.labelled]
        return read_dataset(paths, OWN_FILES).frames if paths else []

    def content(self) -> bytes:
        """All labels, as one extended XYZ file."""
        return b"".join(self._path(number, "xyz").read_bytes() for number in sorted(self.labelled))
