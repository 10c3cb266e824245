"""Cells far from the warm crystal and its melt, which plain MD seldom or never visits.

Each function takes a crystal, of which it keeps the composition and the scale of lengths.
"""

from collections.abc import Callable

import numpy as np
from ase import Atoms
from ase.build import make_supercell
from ase.data import covalent_radii
from ase.geometry import minkowski_reduce

from ictp.structures.cells import VACUUM, bond_length, rattled, strained, with_surface, with_vacancy
from ictp.structures.chemistry import is_metal
from ictp.structures.kinds import follow
from ictp.structures.lattices import LATTICES, LAVES, lattice, with_volume
from ictp.structures.spacing import PairLimits, pair_vectors, separate
from ictp.structures.symmetry import bare_sites

Random = np.random.Generator
CLOSEST = 0.53  # bonds. Nearer than this, the repulsive core is better than most labellers
_SMALL = 12  # atoms


def small(crystal: Atoms, random: Random) -> Atoms:
    """A few of its sites. In an alloy, so short a period is strong chemical order."""
    sites = bare_sites(crystal)
    if len(sites) > _SMALL // 2 or not all(map(is_metal, crystal.numbers)):
        return crystal
    while True:
        matrix = random.integers(-2, 3, (3, 3))
        if 2 <= round(np.linalg.det(matrix)) * len(sites) <= _SMALL:
            sites = make_supercell(sites, matrix)
            sites.set_cell(minkowski_reduce(sites.cell.array)[0])
            return _filled(sites, crystal, random)


def ordered(crystal: Atoms, random: Random) -> Atoms:
    severity = random.random() ** 2
    volume = np.exp(severity * random.uniform(-0.3, 0.3))
    return _shaken(small(crystal, random), volume, 0.06 * severity, 0.04, random)


def other_lattice(crystal: Atoms, random: Random) -> Atoms:
    """Half of the Laves phases have the largest atoms on the large sites."""
    name = random.choice([*LATTICES, *LAVES])
    sites = lattice(name, ("He", "H"), crystal.get_volume() / len(crystal), box=name not in LAVES)
    sites = sites.repeat((1, 1, 1 + (len(sites) < 4)))
    atoms = _filled(sites, crystal, random)
    if name in LAVES and random.random() < 0.5:
        by_size = np.argsort(np.argsort(sites.numbers, kind="stable"))
        positions, atoms = (
            atoms.positions,
            atoms[np.argsort(covalent_radii[atoms.numbers])[by_size]],
        )
        atoms.positions = positions
    volume = random.normal(1.02, 0.05) if random.random() < 0.7 else random.uniform(0.65, 1.4)
    return _shaken(atoms, volume * {"diamond": 1.4, "sc": 1.1}.get(name, 1), 0.04, 0.04, random)


def squeezed(crystal: Atoms, random: Random) -> Atoms:
    return _shaken(small(crystal, random), random.uniform(0.5, 0.85), 0.03, 0.03, random)


def stretched(crystal: Atoms, random: Random) -> Atoms:
    return _shaken(small(crystal, random), random.uniform(1.08, 1.9) ** 3, 0.04, 0.08, random)


def dimer(crystal: Atoms, random: Random) -> Atoms:
    atoms = crystal[random.integers(len(crystal), size=2)]
    bonds = CLOSEST + 1.3 * random.random() ** 1.3
    atoms.positions = [[0, 0, 0], [bonds * bond_length(crystal), 0, 0]]
    return _in_vacuum(atoms)


def cluster(crystal: Atoms, random: Random) -> Atoms:
    """3 to 20 atoms."""
    block = rattled(crystal, 0.2 * random.random(), 0.75, random).repeat(2)
    distances = np.linalg.norm(block.positions - random.uniform(0.4, 0.6, 3) @ block.cell, axis=1)
    atoms = block[distances.argsort()[: min(int(3 * 7 ** random.random()), len(crystal))]]
    atoms.positions *= random.uniform(0.87, 1.05)
    return _in_vacuum(atoms)


def packed(crystal: Atoms, random: Random) -> Atoms:
    """Atoms at random, as at the start of many simulations."""
    atoms = crystal[random.permutation(len(crystal))[: 2 * _SMALL]]
    atoms.cell = np.eye(3)
    atoms.positions = random.random((len(atoms), 3))
    atoms = with_volume(atoms, crystal.get_volume() / len(crystal) * random.uniform(0.75, 1.6))
    separate(atoms, PairLimits.uniform(random.uniform(0.6, 0.85) * bond_length(crystal)))
    return atoms


def collision(crystal: Atoms, random: Random) -> Atoms:
    """A hot crystal in which an atom has run into a neighbour."""
    atoms, bond = rattled(crystal, random.uniform(0.02, 0.15), 0.8, random), bond_length(crystal)
    centres, _, vectors = pair_vectors(atoms, 1.25 * bond)
    pair = random.integers(len(centres))
    miss = random.normal(size=3) * 0.3 - vectors[pair] / np.linalg.norm(vectors[pair])
    distance = random.uniform(CLOSEST, 0.8) * bond
    atoms.positions[centres[pair]] += vectors[pair] + distance * miss / np.linalg.norm(miss)
    separate(atoms, PairLimits.uniform(CLOSEST * bond))
    return atoms


def interstitial(crystal: Atoms, random: Random) -> Atoms:
    """One atom has become a dumbbell. Another is missing, so that the cell does not grow."""
    atoms, bond = with_vacancy(crystal, random), bond_length(crystal)
    site, axis = int(random.integers(len(atoms))), random.normal(size=3)
    atoms += atoms[[site]]
    atoms.positions[[site, -1]] += np.outer([0.4, -0.4], bond * axis / np.linalg.norm(axis))
    separate(atoms, PairLimits.uniform(0.84 * bond))
    return _shaken(atoms, 1.0, 0.01, 0.03, random)


def jump(crystal: Atoms, random: Random) -> Atoms:
    """An atom on its way into a vacancy."""
    centres, senders, vectors = pair_vectors(crystal, 1.1 * bond_length(crystal))
    pair, atoms = random.integers(len(centres)), crystal.copy()
    atoms.positions[centres[pair]] += random.uniform(0.1, 0.6) * vectors[pair]
    del atoms[senders[pair]]
    separate(atoms, PairLimits.uniform(0.88 * bond_length(crystal)))
    return _shaken(atoms, 1.0, 0.005, 0.02, random)


def slipped(crystal: Atoms, random: Random) -> Atoms:
    """A crystal that has slipped by any vector on a plane of low indices, and opened a little."""
    atoms = with_surface(crystal, random, random.uniform(0, 0.7), random.random(3))
    separate(atoms, PairLimits.uniform(0.8 * bond_length(crystal)))
    return _shaken(atoms, 1.0, 0.01, 0.03, random)


def adatom(crystal: Atoms, random: Random) -> Atoms:
    """A slab, one of whose atoms is on its way into the vacuum."""
    atoms = _shaken(with_surface(crystal, random, VACUUM + 3), 1.0, 0.0, 0.04, random)
    centres, _, vectors = pair_vectors(atoms, 1.5 * bond_length(crystal))
    inwards = np.array([np.bincount(centres, part, len(atoms)) for part in vectors.T]).T
    outermost = np.linalg.norm(inwards, axis=1).argmax()
    way = inwards[outermost] / np.linalg.norm(inwards[outermost])
    atoms.positions[outermost] -= random.uniform(0.3, 4.5) * way
    return atoms


# Each kind of cell, and how many of it make a fair mixture.
FAR_CELLS: dict[Callable[[Atoms, Random], Atoms], int] = {
    ordered: 8,
    other_lattice: 7,
    dimer: 4,
    cluster: 3,
    squeezed: 3,
    stretched: 2,
    collision: 2,
    packed: 2,
    **dict.fromkeys((interstitial, jump, slipped, adatom), 1),
}


def _filled(sites: Atoms, crystal: Atoms, random: Random) -> Atoms:
    """The sites, with atoms that are drawn from the crystal."""
    origins = np.resize(random.permutation(len(crystal)), len(sites))
    atoms = Atoms(crystal.numbers[origins], sites.positions, cell=sites.cell, pbc=True)
    follow(atoms, crystal, origins)
    growth = covalent_radii[atoms.numbers].mean() / covalent_radii[crystal.numbers].mean()
    return strained(atoms, growth**2, 0.0, random)


def _shaken(atoms: Atoms, volume: float, shear: float, share: float, random: Random) -> Atoms:
    """With a random strain and moves of up to that share of a bond."""
    atoms = strained(atoms, volume, shear * random.random(), random)
    atoms.positions += random.normal(
        0, share * random.random() * bond_length(atoms), (len(atoms), 3)
    )
    return atoms


def _in_vacuum(atoms: Atoms) -> Atoms:
    atoms.cell = np.ptp(atoms.positions, axis=0) + VACUUM + np.array([3.0, 3.2, 3.4])
    atoms.center()
    return atoms
