"""The periodic images around a structure, with which a neighbour search needs no cell."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce

from ictp.errors import ICTPError
from ictp.structures.neighbours import checked_fractions

_MANY_IMAGES = 100  # of each atom, beyond which a less skewed cell is worth finding
_MOST = 2**26  # in all


class Images(NamedTuple):
    """The atoms themselves, wrapped into the cell, and then all their images within reach."""

    owners: np.ndarray  # int32, the atom of which each is an image
    shifts: np.ndarray  # float64 (images, 3), in cell vectors

    def positions(self, atoms: Atoms) -> np.ndarray:
        return atoms.positions.take(self.owners, axis=0) + self.shifts @ atoms.cell.array


def periodic_images(atoms: Atoms, reach: float) -> Images:
    cell, fractions = checked_fractions(atoms)
    basis = np.eye(3)
    if len(atoms) and _copies(cell, atoms.pbc, reach).prod() > _MANY_IMAGES:
        cell, basis = minkowski_reduce(cell, atoms.pbc)
        fractions = atoms.positions @ np.linalg.inv(cell)
    copies = _copies(cell, atoms.pbc, reach)
    if len(atoms) * copies.prod() > _MOST:
        raise ICTPError(f"The atoms have over {_MOST:,} periodic images. Lengths must be in Å.")

    shifts = -np.floor(fractions) * atoms.pbc
    owners = np.arange(len(atoms), dtype=np.int32)
    for axis in np.flatnonzero(atoms.pbc):
        margin = (copies[axis] - 1) / 2
        steps = np.arange(1, np.ceil(margin) + 1)
        steps = np.concatenate([steps, -steps])
        places = fractions[owners, axis] + shifts[:, axis] + steps[:, None]
        step, source = np.nonzero((places >= -margin) & (places <= 1 + margin))
        added = shifts[source]
        added[:, axis] += steps[step]
        owners, shifts = np.concatenate([owners, owners[source]]), np.concatenate([shifts, added])
    return Images(owners, shifts @ basis)


def _copies(cell: np.ndarray, periodic: np.ndarray, reach: float) -> np.ndarray:
    """How many cells thick, along each axis, the cell is with a shell of the reach."""
    return 1 + 2.000001 * reach * np.linalg.norm(np.linalg.inv(cell), axis=0) * periodic
