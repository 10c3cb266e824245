"""Structures in the formats of DFT codes, which repeat a cell along all its axes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ase import Atoms

from ictp.config.writing import STRUCTURE_FORMATS
from ictp.data.writers.espresso import PwTemplate
from ictp.data.writers.names import format_of
from ictp.data.writers.vacuum import add_vacuum
from ictp.data.writers.xyz import write_xyz
from ictp.errors import ICTPError
from ictp.files import Kind, atomic_write

FORMATS = {
    "extxyz": Kind.XYZ,
    "traj": Kind.TRAJECTORY,
    "vasp": Kind.POSCAR,
    "espresso-in": Kind.PW_INPUT,
    "aims": Kind.AIMS_GEOMETRY,
    "castep-cell": Kind.CASTEP_CELL,
    "cif": Kind.CIF,
}
assert tuple(FORMATS) == STRUCTURE_FORMATS
MANY_FRAMES = ("extxyz", "traj", "cif")  # the formats whose files hold several


def write_structures(
    path: str | Path,
    frames: Sequence[Atoms],
    form: str | None = None,
    template: PwTemplate | None = None,
) -> None:
    """Write frames, whole or not at all, in one of FORMATS or in that of the file's name.

    Atoms are wrapped into the cell, and open axes get vacuum. A POSCAR has the atoms in the order
    of their atomic numbers, and only extxyz and traj hold labels. `template` is for pw.x.
    """
    import ase.io  # which takes a while

    form = form or format_of(path)
    if form not in MANY_FRAMES and len(frames) != 1:
        raise ICTPError(f"{path} can hold one frame, not {len(frames)}.")
    prepared = (_prepared(frame, form) for frame in frames)
    with atomic_write(path, FORMATS[form]) as temporary:
        if form == "extxyz":
            with temporary.open("w", encoding="utf-8") as stream:
                for atoms in prepared:
                    write_xyz(stream, atoms)
        elif form == "espresso-in":
            temporary.write_text((template or PwTemplate()).text(next(prepared)), "utf-8")
        elif form == "aims":
            temporary.write_text(_aims_text(next(prepared)), "utf-8")
        else:
            ase.io.write(temporary, list(prepared), form, parallel=False)


def _prepared(frame: Atoms, form: str) -> Atoms:
    is_data = form in ("extxyz", "traj")
    results = frame.calc.results if frame.calc and is_data else {}
    atoms = frame.copy() if is_data else Atoms(frame.numbers, frame.positions)
    atoms.cell, atoms.pbc = frame.cell.array, frame.pbc
    # A stress belongs to the volume that its frame has.
    if not is_data or (atoms.cell.rank == 3 and "stress" not in results):
        add_vacuum(atoms)
    if not is_data and np.linalg.det(atoms.cell.array) < 0:  # VASP refuses a left-handed cell
        atoms.positions -= atoms.cell.array.sum(axis=0)
        atoms.cell = -atoms.cell.array
    atoms.wrap()
    if form == "vasp":  # one block, and so one POTCAR, for each element
        atoms = atoms[np.argsort(atoms.numbers, kind="stable")]
    if form in ("vasp", "castep-cell", "cif"):
        atoms.pbc = True
    if results:
        atoms.calc = type(frame.calc)(atoms, **results)
    return atoms


def _aims_text(atoms: Atoms) -> str:
    """Without lattice vectors, FHI-aims treats a molecule as one."""
    row = " {:17.10f} {:17.10f} {:17.10f}"
    vectors = atoms.cell.array if atoms.pbc.any() else []
    lines = [f"lattice_vector{row.format(*vector)}" for vector in vectors]
    lines += [f"atom{row.format(*atom.position)} {atom.symbol}" for atom in atoms]
    return "\n".join(lines) + "\n"
