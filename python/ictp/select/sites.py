"""The places in a large frame around which a cell may be cut."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms

from ictp.data.checking.structure import periodic_basis

LOOKED_AT = 20_000  # the atoms of highest grade in a frame, among which sites are sought
_MOST_SITES = 200
_RADIUS = 3.5  # Å; the atoms this close to a site are those by which it is judged


def find_sites(atoms: Atoms, indices: np.ndarray, grades: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of neighbours, as places in `indices`. Each starts with its atom of highest grade.

    No two groups share an atom.
    """
    order = np.argsort(-grades[indices], kind="stable")[:LOOKED_AT]
    basis = periodic_basis(atoms.cell.array, atoms.pbc)
    fractions = atoms.positions[indices[order]] @ np.linalg.inv(basis)
    unused = np.ones(len(order), bool)
    for _ in range(_MOST_SITES):
        if not unused.any():
            return
        offsets = fractions - fractions[unused.argmax()]
        distances = np.linalg.norm((offsets - offsets.round() * atoms.pbc) @ basis, axis=1)
        group = order[distances <= _RADIUS]
        first = order[unused.argmax()]
        yield np.array([first, *group[group != first]])
        unused &= distances > 2 * _RADIUS
