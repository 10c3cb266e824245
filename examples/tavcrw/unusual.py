"""Frames far from the warm crystal and its melt, which plain MD seldom or never visits."""

from collections.abc import Callable, Iterator
from itertools import islice

import cells
import numpy as np
from ase import Atoms
from ase.build import bulk, surface
from ase.calculators.calculator import Calculator
from cells import at_volume, other_lattice
from dynamics import descent, langevin, recoil

Random = np.random.Generator
# From a composition, a sampler, and the numbers of frames and of steps between them.
Drawer = Callable[[cells.Composition, Calculator, int, int, Random], Iterator[Atoms]]


def shaken(atoms: Atoms, shear: float, shift: float, random: Random) -> Atoms:
    """A copy with a random strain and random displacements (Å), each up to about that size."""
    strain = random.normal(0, shear * random.random(), (3, 3))
    atoms = cells.strained(atoms, (strain + strain.T) / 2)
    atoms.positions += random.normal(0, shift * random.random(), (len(atoms), 3))
    return atoms


def snapshots(atoms: Atoms, steps: Iterator[None], frames: int, stride: int) -> Iterator[Atoms]:
    return (atoms.copy() for _ in islice(steps, stride - 1, frames * stride, stride))


def lattice(composition: cells.Composition, random: Random) -> Atoms:
    volume = random.normal(1.02, 0.05) if random.random() < 0.7 else random.uniform(0.62, 1.4)
    return shaken(at_volume(other_lattice(composition, random), volume), 0.04, 0.12, random)


def compressed(composition: cells.Composition, random: Random) -> Atoms:
    cube = cells.crystal(composition, (1, 1, 2), random)
    atoms = cube if random.random() < 0.7 else cells.ordered(composition, random)
    return shaken(at_volume(atoms, random.uniform(0.52, 0.85)), 0.03, 0.08, random)


def expanded(composition: cells.Composition, random: Random) -> Atoms:
    cube = cells.crystal(composition, (1, 1, 2), random)
    atoms = cube if random.random() < 0.7 else other_lattice(composition, random)
    volume = random.uniform(1.08, 1.9) ** 3
    return shaken(at_volume(atoms, volume), 0.04, 0.1 * volume, random)


def dimer(_: cells.Composition, random: Random) -> Atoms:
    distance = 1.9 + 2.9 * random.random() ** 1.3
    return cells.in_vacuum(Atoms(random.choice(cells.METALS, 2), [[0, 0, 0], [distance, 0, 0]]))


def adatom(composition: cells.Composition, random: Random) -> Atoms:
    """A slab, one of whose atoms is on its way into the vacuum."""
    atoms = shaken(cells.slab(composition, random), 0, 0.12, random)
    atoms.cell[2, 2] += 2.0
    atoms.positions[atoms.positions[:, 2].argmax()] += random.uniform([-1, -1, 0.3], [1, 1, 4.5])
    return atoms


def fault(composition: cells.Composition, random: Random) -> Atoms:
    """A crystal that has slipped by any vector on a (110) or (211) plane, and opened a little."""
    face, layers = [((1, 1, 0), 6), ((2, 1, 1), 12)][random.integers(2)]
    cube = bulk("W", "bcc", a=cells.average(cells.LATTICE_CONSTANTS, composition), cubic=True)
    atoms = cells.decorate(surface(cube, face, layers, periodic=True), composition, random)
    atoms.cell[2, 2] = cube.get_volume() / 2 * len(atoms) / atoms.cell.area(2)
    # The tilt of the perfect crystal does not matter, as the slip covers the whole plane.
    atoms.cell[2] += random.random(2) @ atoms.cell[:2] + [0, 0, random.uniform(0, 0.7)]
    atoms.info = {}
    return shaken(atoms, 0.01, 0.08, random)


def migration(
    composition: cells.Composition, sampler: Calculator, frames: int, stride: int, random: Random
) -> Iterator[Atoms]:
    """An atom's jump into a vacancy, with the others relaxing around it."""
    atoms = cells.crystal(composition, (3, 3, 3), random)
    start, end = atoms.positions[1].copy(), atoms.positions[0].copy()
    del atoms[0]
    atoms.calc = sampler
    for share in (np.arange(frames) + random.random()) / frames:
        atoms.positions[0] = start + share * (end - start)
        for _ in islice(descent(atoms, held=0), stride // 3):
            pass
        yield shaken(atoms, 0.003, 0.03, random)


def cascade(
    composition: cells.Composition, sampler: Calculator, frames: int, stride: int, random: Random
) -> Iterator[Atoms]:
    """Collisions and their debris, after a recoil of 20 to 150 eV in a small cell."""
    atoms = shaken(cells.crystal(composition, (3, 3, 4), random), 0.01, 0.05, random)
    atoms.calc = sampler
    return snapshots(atoms, recoil(atoms, random.uniform(20, 150), random), frames, stride)


def packed(
    composition: cells.Composition, sampler: Calculator, frames: int, stride: int, random: Random
) -> Iterator[Atoms]:
    """Atoms at random, sliding downhill. This finds a sampler's holes."""
    atoms = at_volume(cells.crystal(composition, (2, 2, 3), random), random.uniform(0.7, 1.5))
    atoms.set_scaled_positions(random.random((len(atoms), 3)))
    atoms.calc = sampler
    return snapshots(atoms, descent(atoms), frames, stride // 4 + 1)


def cluster(
    composition: cells.Composition, sampler: Calculator, frames: int, stride: int, random: Random
) -> Iterator[Atoms]:
    """3 to 20 atoms in vacuum, at up to 7000 K."""
    atoms = cells.crystal(composition, (3, 3, 3), random)
    distances = np.linalg.norm(atoms.positions - random.normal(4, 0.8, 3), axis=1)
    atoms = cells.in_vacuum(atoms[distances.argsort()[: int(3 * 7 ** random.random())]])
    atoms.calc = sampler
    return snapshots(
        atoms, langevin(atoms, random.uniform(300, 7000), None, random), frames, stride
    )


def free_atoms(*_: object) -> Iterator[Atoms]:
    return (cells.in_vacuum(Atoms(metal)) for metal in cells.METALS)


def each_anew(draw: Callable[[cells.Composition, Random], Atoms]) -> Drawer:
    return lambda composition, _, frames, __, random: (
        draw(composition, random) for _ in range(frames)
    )


# Each kind, with its trajectories in one batch.
UNUSUAL: dict[str, tuple[Drawer, int]] = {
    "lattice": (each_anew(lattice), 7),
    "compressed": (each_anew(compressed), 3),
    "expanded": (each_anew(expanded), 2),
    "dimer": (each_anew(dimer), 4),
    "adatom": (each_anew(adatom), 1),
    "fault": (each_anew(fault), 2),
    "migration": (migration, 1),
    "cascade": (cascade, 1),
    "packed": (packed, 1),
    "cluster": (cluster, 3),
    "isolated_atom": (free_atoms, 1),
}
