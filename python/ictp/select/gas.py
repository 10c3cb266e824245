"""Telling a gas, such as an MD run that boiled, from condensed matter beside a vacuum."""

import numpy as np
from ase import Atoms
from ase.data import covalent_radii, vdw_radii

from ictp.structures.blocks import blocks
from ictp.structures.neighbours import neighbour_pairs

# With these radii the atoms of liquids and solids fill from a third of space to all of it.
_RADII = np.maximum(covalent_radii, 1.3)
_NOBLE = [2, 10, 18, 36, 54]
_RADII[_NOBLE] = vdw_radii[_NOBLE]
_THIN_CELL, _THIN_SURROUNDINGS = 0.25, 0.3  # the part of space that is filled


def volume_per_atom(atoms: Atoms) -> float | None:
    """In Å^3. None for a structure that is periodic along no axis, or has no full cell."""
    return atoms.cell.volume / len(atoms) if atoms.pbc.any() and atoms.cell.rank == 3 else None


def is_gas(atoms: Atoms) -> bool:
    """Whether the cell is nearly empty, and so is the space around the median atom."""
    size = 4 / 3 * np.pi * np.mean(_RADII[atoms.numbers] ** 3)
    volume = volume_per_atom(atoms)
    if volume is None or size / volume > _THIN_CELL:
        return False
    reach = 4 * np.cbrt(size * 3 / 4 / np.pi)  # so that the sphere has room for 64 atoms
    counts = [
        np.bincount(neighbour_pairs(block.atoms, reach)[0], minlength=len(block.own))[block.own]
        for block in blocks(atoms, reach)
    ]
    return bool((np.median(np.concatenate(counts)) + 1) / 64 < _THIN_SURROUNDINGS)
