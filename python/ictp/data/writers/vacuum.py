"""Cells for structures that are open along some axes."""

import numpy as np
from ase import Atoms
from ase.geometry import complete_cell

from ictp.data.checking.structure import cell_volume

VACUUM = 15.0  # Å between a surface and its image


def add_vacuum(atoms: Atoms) -> None:
    """Lengthen each open axis that lacks room, so that a periodic code sees the same structure."""
    if atoms.pbc.all():
        return
    cell = atoms.cell.array.copy()
    if not cell_volume(cell):
        cell = complete_cell(cell * atoms.pbc[:, None])
    inverse = np.linalg.inv(cell)
    heights, fractions = 1 / np.linalg.norm(inverse, axis=0), atoms.positions @ inverse
    shift = np.zeros(3)
    for axis in (~atoms.pbc).nonzero()[0]:
        low, high = fractions[:, axis].min(), fractions[:, axis].max()
        factor = max(1.0, high - low + VACUUM / heights[axis])
        if factor > 1 or low < 0 or high >= 1:
            shift += (factor - high - low) / 2 * cell[axis]
            cell[axis] *= factor
    atoms.cell = cell
    atoms.positions += shift
