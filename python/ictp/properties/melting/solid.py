"""The crystal that is to melt, and its cells of any size."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator
from ase.constraints import FixAtoms
from ase.geometry import minkowski_reduce

from ictp.errors import ICTPError
from ictp.properties.phases.phase import ALL_STRAINS
from ictp.properties.probe import Probe
from ictp.structures.cells import supercell
from ictp.structures.kinds import bare, follow
from ictp.structures.solutions import quasirandom
from ictp.structures.spacing import has_vacuum
from ictp.structures.stiffness import Stiffness
from ictp.structures.symmetry import Symmetry, bare_sites, standard_cell

MOST_ATOMS = 1000  # in a primitive cell
_SHELLS = (1.17, 1.35, 1.85)  # spacings; they part the first shells of the common lattices
_PROBE = 128  # atoms
_RANDOM_FROM = 8  # atoms in a primitive cell that may stand for a random alloy


@dataclass(frozen=True)
class Solid:
    lattice: Atoms  # the primitive cell, at rest under the pressure
    given: Atoms | None  # for a random alloy, the atoms that share its sites
    stiffness: Stiffness

    @classmethod
    def of(
        cls, seed: Atoms, calculator: Calculator, alloy: bool | None, pressure: float
    ) -> "Solid":
        """`pressure` is in GPa. If `alloy` is left open, a cell that looks random is refused."""
        if has_vacuum(seed):
            raise ICTPError("it has a vacuum, and so is no crystal")
        alloy = alloy if len(seed.symbols.species()) > 1 else False
        lattice = bare_sites(seed) if alloy else standard_cell(seed)
        if len(lattice) > MOST_ATOMS:
            raise ICTPError(
                f"its primitive cell has {len(lattice)} atoms, and at most {MOST_ATOMS}"
            )
        if alloy is None and _looks_random(lattice):
            raise ICTPError(
                "its elements seem to share their sites at random. Give --alloy for a random "
                "solution, or --no-alloy for a compound with just this order"
            )
        probe, random, load = Probe(calculator), np.random.default_rng(0), pressure * units.GPa
        if alloy:  # its atoms stay on their sites, which may be stable only when hot
            block = _occupied(supercell(lattice, _PROBE), seed, random)
            block.set_constraint(FixAtoms(range(len(block))))
            rested = bare(probe.relaxed(block, lattice="any", pressure=load))
            lattice.set_cell(lattice.cell * np.cbrt(rested.cell.volume / block.cell.volume), True)
        else:
            lattice = bare(probe.relaxed(lattice, strains=ALL_STRAINS, pressure=load))
            rested = supercell(lattice, _PROBE)
        return cls(lattice, seed if alloy else None, Stiffness.of(rested, calculator, random))

    @property
    def atoms(self) -> Atoms:
        """A cell of its composition."""
        return self.lattice if self.given is None else self.given

    def cell(self, most: int, seed: int) -> Atoms:
        """The most nearly cubic cell of up to `most` atoms, along LAMMPS's axes.

        Its `info["axes"]` are the conventional cell's edges in fractions of its own, as each
        rotation of its symmetry turns them.
        """
        atoms = supercell(self.lattice, most)
        basis = minkowski_reduce(atoms.cell.array)[0]
        atoms.set_cell(basis * np.sign(np.linalg.det(basis)))
        atoms.wrap()
        symmetry = Symmetry.of(self.lattice)
        axes = symmetry.conventional @ symmetry.rotations.swapaxes(1, 2) @ self.lattice.cell.array
        atoms.info = {"axes": axes @ np.linalg.inv(atoms.cell.array)}
        atoms.set_cell(atoms.cell.standard_form()[0], scale_atoms=True)
        if self.given is None:
            return atoms
        return _occupied(atoms, self.given, np.random.default_rng([seed, len(atoms)]))


def spacing(atoms: Atoms) -> float:
    """The edge of a cube with one atom's volume."""
    return float(np.cbrt(atoms.get_volume() / len(atoms)))


def mixing_entropy(atoms: Atoms) -> float:
    """Of an ideal mixture with this composition, in eV/K for each atom."""
    shares = np.unique(atoms.numbers, return_counts=True)[1] / len(atoms)
    return float(-units.kB * shares @ np.log(shares))


def _looks_random(primitive: Atoms) -> bool:
    """Whether it has many distinct sites, on a simple lattice or with next to no symmetry."""
    symmetry, elements = Symmetry.of(primitive), len(primitive.symbols.species())
    if elements == 1 or len(primitive) < _RANDOM_FROM or len(symmetry.sites) <= elements + 1:
        return False
    return symmetry.number <= 2 or len(bare_sites(primitive)) <= len(primitive) / 4


def _occupied(sites: Atoms, given: Atoms, random: np.random.Generator) -> Atoms:
    """The sites, with the given atoms in their shares and in no order."""
    by_element = np.argsort(given.numbers, kind="stable")
    origins = by_element[(2 * np.arange(len(sites)) + 1) * len(given) // (2 * len(sites))]
    kinds = np.unique(given.numbers[origins], return_inverse=True)[1]
    kinds = quasirandom(sites, kinds, [r * spacing(sites) for r in _SHELLS], random)
    origins = origins[np.argsort(np.argsort(kinds, kind="stable"))]
    atoms = Atoms(given.numbers[origins], sites.positions, cell=sites.cell, pbc=True)
    atoms.info = sites.info
    follow(atoms, given, origins)
    return atoms
