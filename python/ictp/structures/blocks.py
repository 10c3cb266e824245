"""A large structure in blocks, each with the surroundings that its own atoms need."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.geometry import complete_cell


class Block(NamedTuple):
    atoms: Atoms  # its own atoms, and all within the halo of them
    own: np.ndarray  # (atoms,) bool
    indices: np.ndarray  # (atoms,) in the whole structure


def blocks(atoms: Atoms, halo: float, most: int = 100_000) -> Iterator[Block]:
    """Halve the structure until a block owns `most` atoms or fewer, or is not 4 halos wide.

    Every atom is owned once. Along an axis that is never cut, a block stays periodic.
    """
    whole = Block(atoms, np.ones(len(atoms), bool), np.arange(len(atoms)))
    if len(atoms) <= most:
        yield whole
        return
    cell = complete_cell(atoms.cell.array * atoms.pbc[:, None])
    inverse = np.linalg.inv(cell)
    reach = halo * np.linalg.norm(inverse, axis=0)  # in fractions of each axis
    pending = [(atoms.positions @ inverse, whole.own, whole.indices, atoms.pbc)]
    while pending:
        fractions, own, indices, pbc = pending.pop()
        spans = np.where(pbc, 1.0, np.ptp(fractions[own], axis=0))
        axis = int((spans / reach).argmax())
        if own.sum() <= most or spans[axis] < 4.01 * reach[axis]:
            yield Block(
                Atoms(atoms.numbers[indices], fractions @ cell, cell=cell, pbc=pbc), own, indices
            )
            continue
        along = fractions[:, axis] % 1 if pbc[axis] else fractions[:, axis]
        start = 0.0 if pbc[axis] else along[own].min()
        for upper in (False, True):
            middle = start + spans[axis] * (0.75 if upper else 0.25)
            offsets = (along - middle + 0.5) % 1 - 0.5 if pbc[axis] else along - middle
            kept = np.abs(offsets) <= spans[axis] / 4 + 1.001 * reach[axis]
            half = own & ((along >= start + spans[axis] / 2) == upper)
            if half.any():
                moved = fractions[kept]
                moved[:, axis] = offsets[kept]
                pending.append((moved, half[kept], indices[kept], pbc & (np.arange(3) != axis)))
