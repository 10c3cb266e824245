"""Small cells of the lattices that compete with bcc, among them the Laves phases."""

import cells
import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.spacegroup import crystal

# In the Laves phases, Ta marks the sites of the large atoms and Cr those of the small ones.
LAVES = {
    "C15": crystal(
        "TaCr", [(0, 0, 0), (5 / 8,) * 3], spacegroup=227, cellpar=[7.0], primitive_cell=True
    ),
    "C14": crystal(
        "TaCrCr",
        [(1 / 3, 2 / 3, 1 / 16), (0, 0, 0), (5 / 6, 2 / 3, 1 / 4)],
        spacegroup=194,
        cellpar=[4.95, 4.95, 8.08, 90, 90, 120],
    ),
}
LATTICES = {
    "fcc": bulk("W", "fcc", a=4.0, cubic=True),
    "hcp": bulk("W", "hcp", a=2.8, orthorhombic=True),
    "A15": crystal("WW", [(0, 0, 0), (1 / 4, 0, 1 / 2)], spacegroup=223, cellpar=[5.05]),
    "omega": crystal(
        "WW",
        [(0, 0, 0), (1 / 3, 2 / 3, 1 / 2)],
        spacegroup=191,
        cellpar=[4.5, 4.5, 2.76, 90, 90, 120],
    ),
    "sc": bulk("W", "sc", a=2.6).repeat((1, 1, 2)),
    **LAVES,
}


def at_volume(atoms: Atoms, share: float) -> Atoms:
    """A copy with that share of the volume that its atoms have in their bcc metals."""
    volume = share * sum(cells.LATTICE_CONSTANTS[symbol] ** 3 / 2 for symbol in atoms.symbols)
    return cells.strained(atoms, (np.cbrt(volume / atoms.get_volume()) - 1) * np.eye(3))


def draw_lattice(composition: cells.Composition, random: np.random.Generator) -> Atoms:
    """Any of LATTICES. Half of the Laves phases have the larger metals on the large sites."""
    name = random.choice([*LATTICES, *LAVES])
    atoms = cells.decorate(LATTICES[name].copy(), composition, random)
    if name in LAVES and len(composition) > 1 and random.random() < 0.5:
        metals = sorted(composition, key=cells.LATTICE_CONSTANTS.__getitem__)
        cut = random.integers(1, len(metals))
        large, small = (random.choice(part, len(atoms)) for part in (metals[cut:], metals[:cut]))
        atoms.symbols = np.where(LAVES[name].symbols == "Ta", large, small)
    atoms.info = {}
    atoms.arrays.pop("spacegroup_kinds", None)
    return atoms
