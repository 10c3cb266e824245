"""How firmly a crystal holds its atoms, which sets the time step and the scale of temperatures."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator

from ictp.structures.cells import bond_length, strained

_PHASE = 0.33  # radians by which an atom's vibration advances in a step
_STRIDE = 0.016  # bonds that an atom of thermal speed may move in a step, along each axis
_LINDEMANN = 0.09  # bonds; crystals melt at about this RMS displacement in the Einstein model


@dataclass(frozen=True)
class Stiffness:
    bond: float  # Å
    spring: float  # eV/Å^2, which holds one atom on its site
    bulk_modulus: float  # eV/Å^3

    @classmethod
    def of(cls, atoms: Atoms, calculator: Calculator, random: np.random.Generator) -> "Stiffness":
        moved, small = atoms.copy(), strained(atoms, 0.98, 0.0, random)
        moved.positions += (moves := random.normal(0, 0.02, (len(atoms), 3)))
        change = calculator.get_forces(moved) - calculator.get_forces(atoms)
        modulus = (calculator.get_stress(atoms) - calculator.get_stress(small))[:3].mean() / 0.02
        spring = np.linalg.norm(change) / np.linalg.norm(moves)
        return cls(bond_length(atoms), max(float(spring), 0.05), max(modulus, 5 * units.GPa))

    @property
    def melting_point(self) -> float:
        """A rough one in K, by Lindemann's rule."""
        return self.spring * (_LINDEMANN * self.bond) ** 2 / (3 * units.kB)

    def time_step(self, temperature: float) -> float:
        """The longest that samples positions well, for unit masses and in ASE's units."""
        speed = np.sqrt(units.kB * max(temperature, 1.0))
        return float(min(_PHASE / np.sqrt(self.spring), _STRIDE * self.bond / speed))
