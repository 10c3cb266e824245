"""The labels of a run on the disk, a file for each, so that none is lost or paid for twice."""

import io
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from ase import Atoms

from ictp.data import ReadOptions, read_dataset
from ictp.data.labelling.label import with_labels
from ictp.data.writers.xyz import write_xyz
from ictp.errors import ICTPError
from ictp.files.writing import write_file

# Our own files are in eV and Å, so a large stress is no sign of another unit.
OWN_FILES = ReadOptions(max_stress=1e9)
_SPARE = 4096  # bytes


def xyz_text(frames: Iterable[Atoms]) -> str:
    stream = io.StringIO()
    for atoms in frames:
        write_xyz(stream, atoms)
    return stream.getvalue()


def parse_frames(text: str) -> list[Atoms]:
    """With all their keys, which the reader of training data would drop."""
    from ase.io.extxyz import read_xyz  # ase.io takes a while to import

    return list(read_xyz(io.StringIO(text), slice(None)))


def parse_frame(text: str) -> Atoms:
    (atoms,) = parse_frames(text)
    return atoms


def same_labels(one: Atoms, other: Atoms) -> bool:
    """Whether they differ by no more than a file rounds them."""
    if one.calc is None or other.calc is None:
        return one.calc is other.calc
    first, second = one.calc.results, other.calc.results
    return first.keys() == second.keys() and all(
        np.allclose(first[name], second[name], rtol=0, atol=1e-6) for name in first
    )


class Ledger:
    """Frames are numbered from 1. `0007.xyz` is a label, and `0007.failed` says why there is none.

    `0007.reserved` is the room for a label, which is taken before the label is paid for.
    `0007.killed` says that the process once died while it computed that label.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(exist_ok=True)
        for path in folder.glob("*.reserved"):  # a run was killed
            content = path.read_bytes()
            if content.endswith(b"\n") and b"\0" not in content:
                path.replace(path.with_suffix(".xyz"))
            elif (earlier := path.with_suffix(".killed")).exists():
                self.fail(int(path.stem), "The process died twice while it labelled this frame.")
                path.unlink()
                earlier.unlink()
            else:
                path.replace(earlier)
        self.labelled = {int(path.stem) for path in folder.glob("[0-9]*.xyz")}

    def path(self, number: int, ending: str = "xyz") -> Path:
        return self.folder / f"{number:04}.{ending}"

    def obtain(self, number: int, atoms: Atoms, labeller: Callable[[Atoms], Atoms]) -> None:
        """Call the labeller only once there is room for what it returns, and keep that."""
        path = self.path(number, "reserved")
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
            path.replace(self.path(number))
        except OSError as error:  # a file system that copies on writing keeps no room
            raise ICTPError(
                f"Cannot write {path}: {error.strerror}. Make room, save the following as "
                f"{self.path(number)}, and go on with --resume.\n{text}"
            ) from None
        self._note_label(number)

    def add(self, number: int, labelled: Atoms) -> None:
        """Keep a label that also stands in a file of the user's."""
        write_file(self.path(number), xyz_text([labelled]))
        self._note_label(number)

    def _note_label(self, number: int) -> None:
        self.labelled.add(number)
        self.forgive(number)
        self.path(number, "killed").unlink(missing_ok=True)

    def failure(self, number: int) -> str | None:
        path = self.path(number, "failed")
        return path.read_text("utf-8").strip() if path.exists() else None

    def fail(self, number: int, cause: str) -> None:
        write_file(self.path(number, "failed"), f"{cause}\n")

    def forgive(self, number: int) -> None:
        self.path(number, "failed").unlink(missing_ok=True)

    def is_open(self, number: int) -> bool:
        return number not in self.labelled and self.failure(number) is None

    def frames(self, numbers: Iterable[int]) -> list[Atoms]:
        """The labelled ones among these."""
        paths = [self.path(number) for number in numbers if number in self.labelled]
        return read_dataset(paths, OWN_FILES).frames if paths else []

    def stored(self, number: int) -> Atoms:
        return parse_frame(self.path(number).read_text("utf-8"))

    def content(self, numbers: Iterable[int]) -> bytes:
        """These labels, as one extended XYZ file."""
        return b"".join(self.path(number).read_bytes() for number in sorted(numbers))
