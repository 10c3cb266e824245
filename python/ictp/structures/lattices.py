"""Small cells of the lattices that compete in metals and semiconductors."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.spacegroup import crystal

from ictp.errors import ICTPError

LAVES = ("C15", "C14")
LATTICES = ("bcc", "fcc", "hcp", "diamond", "sc", "omega", "A15", *LAVES)
HEXAGONAL = ("hcp", "omega", "C14")

# The space group, c/a, the sites, and which of them hold the large atoms of a Laves phase.
_SITES = {
    "omega": (191, 2.76 / 4.5, [(0, 0, 0), (1 / 3, 2 / 3, 1 / 2)], "HH"),
    "A15": (223, 1, [(0, 0, 0), (1 / 4, 0, 1 / 2)], "HH"),
    "C15": (227, 1, [(0, 0, 0), (5 / 8, 5 / 8, 5 / 8)], "HB"),
    "C14": (194, 8.08 / 4.95, [(1 / 3, 2 / 3, 1 / 16), (0, 0, 0), (5 / 6, 2 / 3, 1 / 4)], "HBB"),
}


def lattice(name: str, elements: str | Sequence[str], volume: float, *, box: bool = False) -> Atoms:
    """The primitive cell of one of LATTICES, with `volume` Å³ for each atom.

    `elements` is one symbol, or for a Laves phase those of the large and of the small atoms.
    With `box`, a cubic lattice comes as its cube and hcp as its orthorhombic cell of four atoms.
    """
    if name not in LATTICES:
        raise ICTPError(f"The lattice {name!r} is none of {', '.join(LATTICES)}.")
    large, small = (elements, elements) if isinstance(elements, str) else elements
    pattern = _pattern(name, box)
    symbols = np.where(pattern.numbers == 1, large, small)
    return with_volume(Atoms(symbols, pattern.positions, cell=pattern.cell, pbc=True), volume)


def with_volume(atoms: Atoms, volume: float) -> Atoms:
    """A copy, scaled to `volume` Å³ for each atom."""
    atoms = atoms.copy()
    atoms.set_cell(atoms.cell * np.cbrt(volume * len(atoms) / atoms.get_volume()), scale_atoms=True)
    return atoms


def neighbour_distance(atoms: Atoms) -> float:
    """The shortest distance in a small periodic cell, in Å."""
    distances = atoms.repeat(2).get_all_distances(mic=True)
    return float(distances[distances > 0].min())


@cache
def _pattern(name: str, box: bool) -> Atoms:
    if name == "hcp":
        return bulk("H", name, a=1.0, covera=np.sqrt(8 / 3), orthorhombic=box)
    if name not in _SITES:
        return bulk("H", name, a=1.0, cubic=box)
    group, ratio, sites, kinds = _SITES[name]
    shape = [5, 5, 5 * ratio, 90, 90, 120 if name in HEXAGONAL else 90]
    primitive = name == "C15" and not box
    return crystal(list(kinds), sites, spacegroup=group, cellpar=shape, primitive_cell=primitive)
