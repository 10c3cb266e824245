"""The cells that are made from the user's structures: crystals, alloys, defects and melts."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product

import numpy as np
from ase import Atoms
from ase.build import bulk, make_supercell
from ase.data import chemical_symbols
from ase.geometry import minkowski_reduce

from ictp.structures.kinds import CHARGES, MOMENTS, follow, free_moment, is_noncollinear
from ictp.structures.spacing import PairLimits, heights, nearest_distances, separate

VACUUM = 8.0  # Å
_BOX = (9.0, 9.2, 9.4)  # Å. A cube would keep the orbitals of a lone atom degenerate
# From the primitive cells of the cubic lattices to their cubes, and a few others.
_BASES = [
    np.eye(3, dtype=int),
    *(np.array(signs) * (1 - 2 * np.eye(3, dtype=int)) for signs in product((1, -1), repeat=3)),
    *(np.array(signs) * (1 - np.eye(3, dtype=int)) for signs in product((1, -1), repeat=3)),
    np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 1]]),
]
_FACES = ((1, 0, 0), (1, 1, 0), (1, 1, 1), (0, 0, 1))


def supercell(seed: Atoms, most: int) -> Atoms:
    """The thickest and most nearly cubic cell of at most `most` atoms, or else the seed."""
    best, best_score = np.eye(3, dtype=int), 0.0
    reduction = minkowski_reduce(seed.cell.array)[1]
    for base in (*_BASES, *(base @ reduction for base in _BASES)):
        size = len(seed) * abs(round(np.linalg.det(base)))
        own, repeat = heights(base @ seed.cell.array), np.ones(3, int)
        while size * repeat.prod() <= most:
            score = (own * repeat).min() ** 3 / (size * repeat.prod()) ** (2 / 3)
            if score > 1.001 * best_score:
                best, best_score = repeat[:, None] * base, score
            repeat[(own * repeat).argmin()] += 1
    return make_supercell(seed, best if np.linalg.det(best @ seed.cell.array) > 0 else -best)


def bond_length(atoms: Atoms) -> float:
    return float(np.median(nearest_distances(atoms)))


def strained(atoms: Atoms, volume: float, shear: float, random: np.random.Generator) -> Atoms:
    """A copy with that multiple of the volume, and a random strain of about `shear`."""
    strain = random.normal(0, shear, (3, 3))
    deformation = np.eye(3) + (strain + strain.T) / 2
    deformation *= np.cbrt(volume / np.linalg.det(deformation))
    atoms = atoms.copy()
    atoms.set_cell(atoms.cell.array @ deformation, scale_atoms=True)
    return atoms


def rattled(atoms: Atoms, share: float, closest: float, random: np.random.Generator) -> Atoms:
    """A copy with its atoms moved by that share of a bond.

    No pair comes closer than `closest` times its usual distance.
    """
    repeated = atoms.repeat(3 if len(atoms) < 500 else 1)
    order = np.argsort(np.abs(repeated.get_scaled_positions() - 0.5).max(axis=1))[:5000]
    usual = PairLimits.typical(repeated.numbers[order], repeated.positions[order], len(atoms))
    moved = atoms.copy()
    moved.positions += random.normal(0, share * bond_length(atoms), (len(atoms), 3))
    separate(moved, PairLimits(closest * usual.table))
    return moved


def with_vacancy(atoms: Atoms, random: np.random.Generator) -> Atoms:
    return atoms[np.arange(len(atoms)) != random.integers(len(atoms))] if len(atoms) > 2 else atoms


def with_surface(
    atoms: Atoms, random: np.random.Generator, gap: float = VACUUM, slip: np.ndarray | None = None
) -> Atoms:
    """The same atoms, parted by a gap along a plane of low indices.

    The two sides `slip` by those fractions of the cell's edges that lie in the plane.
    """
    face = np.array(_FACES[random.integers(len(_FACES))])
    axis = int(face.argmax())
    basis = np.eye(3) - np.outer(face, np.eye(3)[axis])  # two of its rows lie in the plane
    basis[axis, axis] = 1
    slab = atoms.copy()
    slab.set_cell(basis @ atoms.cell.array)
    along = np.sort(slab.get_scaled_positions()[:, axis])
    gaps = np.diff(along, append=along[0] + 1)
    slab.positions -= (along + gaps / 2)[gaps.argmax()] * slab.cell[axis]
    slab.wrap()
    normal = np.linalg.inv(slab.cell.array)[:, axis]
    slab.cell[axis] += gap * normal / np.linalg.norm(normal)
    if slip is not None:
        slab.cell[axis] += np.delete(slip, axis) @ np.delete(slab.cell.array, axis, axis=0)
    slab.set_cell(minkowski_reduce(slab.cell.array)[0])
    return slab


class Crystals:
    """Draws supercells of the seeds in turn. In an alloy, their elements are drawn too.

    The seeds have the same arrays, and each atom takes its moment and its kind along. With
    `subsystems`, an alloy often lacks some of the elements.
    """

    def __init__(
        self, seeds: Sequence[Atoms], most: int, alloy: bool, subsystems: bool = False
    ) -> None:
        self.cells = [supercell(seed, most) for seed in seeds]
        self.elements = np.unique(np.concatenate([seed.numbers for seed in seeds]))
        self._alloy, self._subsystems = alloy, subsystems
        self._all = sum(seeds[1:], seeds[0])
        self._volumes = np.ones(len(chemical_symbols))
        with suppress(ValueError, RuntimeError):  # ASE knows no crystal of some elements
            pure = [bulk(chemical_symbols[number]) for number in self.elements]
            self._volumes[self.elements] = [one.get_volume() / len(one) for one in pure]

    def draw(self, turn: int, random: np.random.Generator) -> Atoms:
        atoms = self.cells[turn % len(self.cells)].copy()
        if not self._alloy or (choice := random.random()) < 0.1:
            return atoms
        before = self._volumes[atoms.numbers].mean()
        if choice < 0.35 and len(set(atoms.numbers)) > 1:
            order = random.permutation(len(atoms))
            atoms.numbers = atoms.numbers[order]
            follow(atoms, atoms, order)
        else:
            shares = random.dirichlet(np.full(len(self.elements), 0.7))
            if self._subsystems:
                shares = random.dirichlet(np.full(len(shares), 2.0))
                shares[random.permutation(len(shares))[: random.integers(len(shares))]] = 0
                shares /= shares.sum()
            atoms = self.substituted(atoms, random.choice(self.elements, len(atoms), p=shares))
        return strained(atoms, self._volumes[atoms.numbers].mean() / before, 0.0, random)

    def substituted(self, atoms: Atoms, numbers: np.ndarray) -> Atoms:
        """With these elements. The new atoms of one are like those of the seeds, in turn."""
        origins = np.arange(len(atoms))
        for number in self.elements:
            new = (numbers == number) & (atoms.numbers != number)
            models = np.flatnonzero(self._all.numbers == number)
            origins[new] = len(atoms) + np.resize(models, new.sum())
        changed = atoms.copy()
        changed.numbers = numbers
        follow(changed, atoms + self._all, origins)
        return changed

    def isolated(self, number: int) -> Atoms:
        """A free atom, with the spin of its ground state."""
        atom = Atoms([number], cell=_BOX, pbc=True, info={"config_type": "isolated_atom"})
        follow(atom, self._all, np.flatnonzero(self._all.numbers == number)[:1])
        atom.arrays.pop(CHARGES, None)
        axis = [0, 0, 1] if is_noncollinear(self._all) else 1
        atom.arrays[MOMENTS] = free_moment(number) * np.array([axis])
        return atom
