"""Neighbour lists from matscipy, for periodic, partly periodic and open structures."""

import numpy as np
from ase import Atoms
from ase.geometry import complete_cell
from matscipy.neighbours import neighbour_list

from ictp.errors import ICTPError
from ictp.structures.crowding import FEW, fullest_cube

_CUBE, _MOST_IN_CUBE = 2.0, 100  # Å and atoms: 70 times as dense as diamond


def checked_fractions(atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
    """The periodic cell vectors, completed, and the positions in them. Refuses bad ones."""
    periodic = atoms.pbc
    if not (np.isfinite(atoms.positions).all() and np.isfinite(atoms.cell.array).all()):
        raise ICTPError("A position or a cell vector is not finite.")
    if periodic.any() and np.linalg.matrix_rank(atoms.cell[periodic], tol=1e-6) < periodic.sum():
        raise ICTPError("The structure is periodic, but its cell is flat or missing.")
    cell = complete_cell(atoms.cell.array * periodic[:, None])
    fractions = atoms.positions @ np.linalg.inv(cell)
    if np.abs(fractions).max(initial=0) > 1e9:
        raise ICTPError("An atom is more than 1e9 cells or Å from the origin.")
    if len(atoms) > FEW:
        heap = fullest_cube(np.where(periodic, fractions % 1, fractions) @ cell, _CUBE)
        if len(heap) > _MOST_IN_CUBE:
            raise ICTPError(
                f"{len(heap):,} atoms lie in one spot, a cube of {_CUBE:g} Å around atom index "
                f"{heap[0]}. Lengths must be in Å."
            )
    return cell, fractions


def neighbour_pairs(atoms: Atoms, cutoff: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All ordered pairs within the cutoff, as int32 centres (ascending), senders and shifts.

    A pair's vector is `positions[sender] - positions[centre] + shift @ cell`.
    """
    periodic = atoms.pbc
    cell, fractions = checked_fractions(atoms)
    if len(atoms) == 0:
        return np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros((0, 3), np.int32)

    # matscipy bins the cell, so give it one that holds every atom, with a gap on each open side.
    fractions -= np.where(periodic, 0.0, fractions.min(axis=0) - 0.5)
    lengths = np.where(periodic, 1.0, fractions.max(axis=0) + cutoff)
    cell, fractions = cell * lengths[:, None], fractions / lengths

    # A vast, nearly empty cell has too many bins. Search one tile of it, with all atoms folded in.
    bins = np.maximum(1 / (np.linalg.norm(np.linalg.inv(cell), axis=0) * cutoff), 1)
    vast = bins.prod() > max(1e6, 8 * len(atoms))
    tiles = np.ceil(bins / 64).astype(np.int64) if vast else np.ones(3, np.int64)
    cell, fractions = cell / tiles[:, None], fractions * tiles
    wraps = np.floor(fractions).astype(np.int64)
    centres, senders, shifts = neighbour_list(
        "ijS",
        positions=(fractions - wraps) @ cell,
        cell=cell,
        pbc=periodic | vast,
        cutoff=float(cutoff),
    )
    if wraps.any():
        shifts = shifts + wraps[centres] - wraps[senders]
    if vast:
        real = (shifts % tiles == 0).all(axis=1)
        centres, senders, shifts = centres[real], senders[real], shifts[real] // tiles
    return centres, senders, shifts.astype(np.int32, copy=False)
