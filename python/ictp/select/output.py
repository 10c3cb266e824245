"""Writing picked frames: one extended XYZ file, or a file for each frame."""

import glob
from collections.abc import Sequence
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.io.formats import UnknownFileTypeError, filetype, ioformats

from ictp.data.labels.fixed_atoms import ZEROED
from ictp.errors import ICTPError
from ictp.files import atomic_write

NUMBER = "{}"  # in a name, the place of each frame's number
_FORMATS = ("extxyz", "vasp", "aims", "cif", "castep-cell", "traj")  # those that need no settings


class Output:
    """Checks the name at once, so that a bad one does not cost the pass over the frames."""

    def __init__(self, name: str | Path, overwrite: bool, inputs: Sequence[str] = ()) -> None:
        self.name = str(name)
        self.format = _format_of(self.name)
        pattern = glob.escape(self.name).replace(NUMBER, "[0-9]" * 4 + "*")
        found = [Path(path) for path in sorted(glob.glob(pattern))]  # noqa: PTH207
        if found and found[0].is_dir():
            raise ICTPError(f"{found[0]} is a folder. Name a file, or files as in dft/{{}}/POSCAR.")
        if found and NUMBER in self.name:  # replacing some would mix two selections
            raise ICTPError(f"{found[0]} exists. Give --out a name that no files have yet.")
        if found and found[0].resolve() in (Path(path).resolve() for path in inputs):
            raise ICTPError(f"{found[0]} is one of the files to pick from. Give another --out.")
        if found and not overwrite:
            raise ICTPError(f"{found[0]} exists. Give --overwrite to replace it.")
        if NUMBER not in self.name and not (folder := Path(name).parent).is_dir():
            raise ICTPError(f"Cannot write {name}: the folder {folder} does not exist.")

    def write(self, frames: Sequence[Atoms]) -> None:
        prepared = [_prepared(frame) for frame in frames]
        if NUMBER not in self.name:
            self._write(Path(self.name), prepared)
            return
        for number, atoms in enumerate(prepared, 1):
            path = Path(self.name.replace(NUMBER, f"{number:04}"))
            path.parent.mkdir(parents=True, exist_ok=True)
            if self.format == "vasp":  # one block, and so one POTCAR, for each element
                if atoms.cell.rank < 3:
                    raise ICTPError(f"{atoms.info['source']} has no cell, which a POSCAR needs.")
                atoms = atoms[np.argsort(atoms.numbers, kind="stable")]
            self._write(path, [atoms])

    def _write(self, path: Path, frames: list[Atoms]) -> None:
        with atomic_write(path) as temporary:
            ase.io.write(temporary, frames, self.format, parallel=False)


def _format_of(name: str) -> str:
    """The format that ASE takes the name for, and extended XYZ where it knows none."""
    if Path(name).suffix.lower() in (".gz", ".bz2", ".xz", ".zip"):
        raise ICTPError(f"{name}: the frames are not written compressed. Name a plain file.")
    try:
        form = filetype(name.replace(NUMBER, "0"), read=False)
    except UnknownFileTypeError:
        form = "extxyz"
    form = form if form in ioformats else "extxyz"
    if form not in _FORMATS:
        raise ICTPError(
            f"{name} is a name of the format {form}, which is not written. Name an .xyz, .traj, "
            ".cif or .cell file, a POSCAR or a geometry.in."
        )
    if NUMBER not in name and ioformats[form].single:
        raise ICTPError(f"Such a file holds one frame. Put {{}} for its number: dft/{{}}/{name}")
    return form


def _prepared(frame: Atoms) -> Atoms:
    atoms = frame.copy()
    atoms.wrap()
    if ZEROED in atoms.arrays:  # so that the file reads back as this frame
        atoms.arrays["selective_dynamics"] = ~atoms.arrays.pop(ZEROED)
    if frame.calc:
        atoms.calc = type(frame.calc)(atoms, **frame.calc.results)
    return atoms
