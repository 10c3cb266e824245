from itertools import product

import numpy as np
import pytest
from ase import Atoms

from ictp import ICTPError
from ictp.structures.neighbours import neighbour_pairs


def pairs_of(atoms, cutoff):
    centres, senders, shifts = neighbour_pairs(atoms, cutoff)
    assert (np.diff(centres) >= 0).all()
    return sorted(map(tuple, np.column_stack([centres, senders, shifts]).tolist()))


def brute_force(atoms, cutoff, reach):
    found = []
    for shift in product(*(range(-reach, reach + 1) if p else [0] for p in atoms.pbc)):
        vectors = atoms.positions[None] - atoms.positions[:, None] + np.array(shift) @ atoms.cell
        lengths = np.linalg.norm(vectors, axis=2)
        found += [(i, j, *shift) for i, j in np.argwhere((lengths < cutoff) & (lengths > 0))]
    return sorted(found)


@pytest.mark.parametrize("periodic", list(product([False, True], repeat=3)))
@pytest.mark.parametrize("open_sides_have_vectors", [False, True])
def test_any_cell_and_periodicity(periodic, open_sides_have_vectors):
    random = np.random.default_rng(sum(periodic))
    cell = np.diag([3.0, -4.0, 5.0]) + random.normal(0, 0.5, (3, 3))
    cell *= (np.array(periodic) | open_sides_have_vectors)[:, None]
    atoms = Atoms("H6", random.uniform(-4, 5, (6, 3)), cell=cell, pbc=periodic)
    assert pairs_of(atoms, 5.5) == brute_force(atoms, 5.5, 7) != []


@pytest.mark.parametrize("periodic", [False, True])
def test_a_vast_empty_cell(periodic):
    random = np.random.default_rng(0)
    positions = np.repeat(random.uniform(0, 1e6, (40, 3)), 3, axis=0)
    positions[:3] = 0  # a molecule across the corner
    atoms = Atoms("H120", positions + random.normal(size=(120, 3)), cell=[1e6] * 3, pbc=periodic)
    atoms.wrap()
    assert pairs_of(atoms, 5.0) == brute_force(atoms, 5.0, 1) != []


def test_impossible_structures_are_refused():
    with pytest.raises(ICTPError, match="flat or missing"):
        neighbour_pairs(Atoms("H", pbc=True), 5.0)
    with pytest.raises(ICTPError, match="not finite"):
        neighbour_pairs(Atoms("H", [[np.nan, 0, 0]]), 5.0)
