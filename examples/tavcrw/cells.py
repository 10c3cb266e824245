"""Starting cells of Ta-V-Cr-W: crystals, defects, slabs, melts and solid-liquid interfaces."""

from itertools import combinations

import numpy as np
from ase import Atoms
from ase.build import bulk, make_supercell, surface

from ictp.structures import lattices

# Rough values. They only place the starting volumes and the temperatures.
LATTICE_CONSTANTS = {"Ta": 3.32, "V": 3.00, "Cr": 2.85, "W": 3.18}  # Å
MELTING_POINTS = {"Ta": 3290.0, "V": 2180.0, "Cr": 2180.0, "W": 3690.0}  # K
METALS = tuple(LATTICE_CONSTANTS)
SUBSYSTEMS = {size: list(combinations(METALS, size)) for size in (1, 2, 3, 4)}

Composition = dict[str, float]


def draw_composition(turn: int, random: np.random.Generator) -> Composition:
    """Take the elements, binaries, ternaries and the quaternary in turn: 4, 2, 1 and 4 in 11."""
    sizes = (4, 1, 2, 4, 1, 3, 4, 1, 2, 4, 1)
    size = sizes[turn % len(sizes)]
    earlier = sum(sizes[past % len(sizes)] == size for past in range(turn))
    metals = SUBSYSTEMS[size][earlier % len(SUBSYSTEMS[size])]
    return dict(zip(metals, random.dirichlet([3.0 * size] * size), strict=True))


def average(table: dict[str, float], composition: Composition) -> float:
    return sum(table[metal] * share for metal, share in composition.items())


def decorate(atoms: Atoms, composition: Composition, random: np.random.Generator) -> Atoms:
    """Spread the metals at random over the sites, as near to the composition as whole atoms go."""
    quantiles = (np.arange(len(atoms)) + random.random()) / len(atoms)
    choice = np.searchsorted(np.cumsum(list(composition.values()))[:-1], quantiles)
    atoms.symbols = random.permutation(np.array(list(composition))[choice])
    return atoms


def crystal(
    composition: Composition, repeat: tuple[int, int, int], random: np.random.Generator
) -> Atoms:
    """A random bcc solid solution."""
    cube = bulk("W", "bcc", a=average(LATTICE_CONSTANTS, composition), cubic=True)
    return decorate(cube.repeat(repeat), composition, random)


def ordered(composition: Composition, random: np.random.Generator) -> Atoms:
    """A bcc superstructure of 2 to 12 atoms. So short a period is strong chemical order."""
    while True:
        matrix = random.integers(-2, 3, (3, 3))
        if 2 <= round(np.linalg.det(matrix)) <= 12:
            break
    atoms = decorate(make_supercell(bulk("W", "bcc", a=1.0), matrix), composition, random)
    lattice_constant = np.mean([LATTICE_CONSTANTS[symbol] for symbol in atoms.symbols])
    atoms.set_cell(atoms.cell * lattice_constant, scale_atoms=True)
    atoms.set_cell(atoms.cell.minkowski_reduce()[0])
    atoms.wrap()
    return atoms


def other_lattice(composition: Composition, random: np.random.Generator) -> Atoms:
    """A rival of bcc. Half of the Laves phases have the larger metals on the large sites."""
    name = random.choice(["fcc", "hcp", "A15", "omega", "sc", *2 * lattices.LAVES])
    sites = lattices.lattice(name, ("Ta", "Cr"), 16.0, box=name in ("fcc", "hcp"))
    atoms = decorate(sites.repeat((1, 1, 2 if name == "sc" else 1)), composition, random)
    if name in lattices.LAVES and len(composition) > 1 and random.random() < 0.5:
        metals = sorted(composition, key=LATTICE_CONSTANTS.__getitem__)
        cut = random.integers(1, len(metals))
        large, small = (random.choice(part, len(atoms)) for part in (metals[cut:], metals[:cut]))
        atoms.symbols = np.where(sites.symbols == "Ta", large, small)
    return atoms


def at_volume(atoms: Atoms, share: float) -> Atoms:
    """A copy with that share of the volume that its atoms have in their bcc metals."""
    volumes = [LATTICE_CONSTANTS[symbol] ** 3 / 2 for symbol in atoms.symbols]
    return lattices.with_volume(atoms, share * np.mean(volumes))


def with_vacancy(atoms: Atoms, random: np.random.Generator) -> Atoms:
    del atoms[int(random.integers(len(atoms)))]
    return atoms


def with_interstitial(atoms: Atoms, random: np.random.Generator) -> Atoms:
    """Split one atom into a dumbbell along <100>, <110> or <111>."""
    axis = np.tril(np.ones((3, 3)))[random.integers(3)]
    site = int(random.integers(len(atoms)))
    half = (
        0.42 * atoms.get_volume() ** (1 / 3) / len(atoms) ** (1 / 3) * axis / np.linalg.norm(axis)
    )
    atoms += atoms[[site]]
    atoms.positions[site] -= half
    atoms.positions[-1] += half
    return push_apart(atoms, np.ones(len(atoms), bool), reach=0.88)


def slab(composition: Composition, random: np.random.Generator) -> Atoms:
    """A (100), (110), (111) or (211) slab of 32 to 48 atoms, with 10 Å of vacuum."""
    shapes = [((1, 0, 0), 4, (2, 2, 1)), ((1, 1, 0), 5, (2, 2, 1))]
    shapes += [((1, 1, 1), 6, (2, 2, 1)), ((2, 1, 1), 9, (1, 2, 1))]
    face, layers, repeat = shapes[random.integers(len(shapes))]
    cube = bulk("W", "bcc", a=average(LATTICE_CONSTANTS, composition), cubic=True)
    atoms = surface(cube, face, layers, vacuum=5.0, periodic=True).repeat(repeat)
    return decorate(atoms, composition, random)


def melt(atoms: Atoms, share: float, random: np.random.Generator) -> Atoms:
    """Replace the lowest `share` of the cell, along z, by a dense random packing."""
    scaled = atoms.get_scaled_positions()
    molten = scaled[:, 2] < share - 1e-6
    scaled[molten] = random.random((molten.sum(), 3)) * [1, 1, share]
    atoms.set_scaled_positions(scaled)
    # Without walls, an atom of the melt may be squeezed into a hole of the crystal.
    walls = (-0.5, share * atoms.cell[2, 2] - 0.8) if share < 1 else (-np.inf, np.inf)
    return push_apart(atoms, molten, reach=1.08, walls=walls)


def push_apart(
    atoms: Atoms, free: np.ndarray, reach: float, walls: tuple[float, float] = (-np.inf, np.inf)
) -> Atoms:
    """Relax the `free` atoms as soft spheres, `reach` times the mean spacing across.

    Their z stays between the `walls` (Å).
    """
    sizes = np.array([LATTICE_CONSTANTS[symbol] for symbol in atoms.symbols])
    sizes *= reach * (atoms.get_volume() / np.sum(sizes**3)) ** (1 / 3)
    contact = (sizes[:, None] + sizes) / 2
    lengths = atoms.cell.lengths()  # the cells that come here are orthogonal
    for _ in range(150):
        vectors = atoms.positions[:, None] - atoms.positions
        vectors -= lengths * np.round(vectors / lengths)
        distances = np.linalg.norm(vectors, axis=2) + np.diag(np.full(len(atoms), np.inf))
        overlap = np.maximum(contact / distances - 1, 0)
        atoms.positions[free] += 0.3 * np.einsum("ij,ijk->ik", overlap, vectors)[free]
        atoms.positions[free, 2] = atoms.positions[free, 2].clip(*walls)
    return atoms


def strained(atoms: Atoms, strain: np.ndarray) -> Atoms:
    """A copy, deformed by a 3 × 3 strain."""
    atoms = atoms.copy()
    atoms.set_cell(atoms.cell @ (np.eye(3) + strain), scale_atoms=True)
    return atoms


def in_vacuum(atoms: Atoms) -> Atoms:
    """In the middle of a periodic cube, 14 Å or more from its images."""
    atoms.set_cell([np.ptp(atoms.positions, axis=0).max() + 14.0] * 3)
    atoms.pbc = True
    atoms.center()
    return atoms
