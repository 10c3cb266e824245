import numpy as np
import pytest
from ase.neighborlist import neighbor_list

from ictp import ICTPError
from ictp.structures.lattices import LATTICES, LAVES, lattice, neighbour_distance

# The share of space that touching spheres fill, and the sorted coordination numbers of a cell.
PACKING = {"bcc": 0.6802, "fcc": 0.7405, "hcp": 0.7405, "diamond": 0.3401, "sc": 0.5236}
SHELLS = {"omega": [11, 11, 14], "A15": [12] * 2 + [14] * 6}


@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize("name", LATTICES)
def test_a_lattice_has_its_volume_and_packing(name, box):
    atoms = lattice(name, "Cu", 12.0, box=box)
    assert atoms.get_volume() / len(atoms) == pytest.approx(12.0) and set(atoms.symbols) == {"Cu"}
    if name in PACKING:
        assert np.pi / 6 * neighbour_distance(atoms) ** 3 / 12 == pytest.approx(PACKING[name], 1e-3)
        assert not box or atoms.cell.orthorhombic


@pytest.mark.parametrize("name", SHELLS)
def test_coordination(name):
    atoms = lattice(name, "W", 16.0)
    assert sorted(np.bincount(neighbor_list("i", atoms, 3.3))) == SHELLS[name]


@pytest.mark.parametrize("name", LAVES)
def test_in_a_laves_phase_large_atoms_have_16_neighbours_and_small_ones_12(name):
    atoms = lattice(name, ("Ta", "Cr"), 14.3)
    counts = np.bincount(neighbor_list("i", atoms, 3.3))
    assert list(counts) == [16 if symbol == "Ta" else 12 for symbol in atoms.symbols]
    assert 3 * atoms.symbols.count("Ta") == len(atoms)


def test_an_unknown_lattice_is_refused():
    with pytest.raises(ICTPError, match="none of bcc, fcc"):
        lattice("wurtzite", "Zn", 15.0)
