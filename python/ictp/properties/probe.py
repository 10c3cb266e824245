"""A calculator as the measurements see it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.filters import UnitCellFilter
from ase.optimize import FIRE, LBFGS

from ictp.errors import ICTPError
from ictp.model import Graph
from ictp.model.coverage import Coverage
from ictp.structures.kinds import free_moment

VACUUM = 16.0  # Å around a free atom or a dimer, and between slabs
_STEPS = 300


@dataclass
class Probe:
    calculator: Calculator
    is_model: bool = False  # and no labeller
    graded: bool = False
    # Their free atoms were fitted exactly, but apart from the frames that the grade knows.
    exact_atoms: Sequence[str] = ()
    coverage: Coverage | None = None

    def attached(self, atoms: Atoms) -> Atoms:
        atoms = atoms.copy()
        atoms.calc = self.calculator
        return atoms

    def private_calculator(self) -> Calculator:
        """One for a single structure, which keeps its results while others are evaluated."""
        return copy(self.calculator) if self.is_model else _Remembering(self.calculator)

    def energy(self, atoms: Atoms) -> float:
        energy = float(self.attached(atoms).get_potential_energy())
        if not np.isfinite(energy):
            raise ICTPError("the energy is not finite")
        return energy

    def grade(self, *structures: Atoms) -> float | None:
        """The highest extrapolation grade of their atoms, or of those marked as `counted`."""
        if not self.graded:
            return None
        highest = 0.0
        for atoms in structures:
            if atoms.symbols[0] in self.exact_atoms and atoms == in_vacuum([atoms.symbols[0]]):
                continue
            grades = self.calculator.get_property("extrapolation", atoms)
            highest = max(highest, float(grades[atoms.arrays.get("counted", slice(None))].max()))
        return highest

    def covers(self, *structures: Atoms) -> bool:
        """Whether the data had such pairs of elements, and surroundings as rich in each."""
        if self.coverage is None:
            return True
        numbers, cutoff = self.calculator.atomic_numbers, self.calculator.cutoff  # type: ignore[attr-defined]
        graphs = [Graph.from_atoms(atoms, numbers, cutoff) for atoms in structures]
        return self.coverage.holds(Coverage.of(graphs, len(numbers)))

    def relaxed(
        self,
        atoms: Atoms,
        force: float = 2e-3,
        lattice: str | None = None,
        strains: Sequence[int] = (),
        pressure: float = 0.0,
    ) -> Atoms:
        """A copy at rest, to within `force` eV/Å. With a `lattice`, so is a cell of its shape.

        `strains` frees components of the cell instead, in Voigt's order. `pressure` is in eV/Å³.
        """
        for optimiser, settings in ((LBFGS, {"alpha": 30, "maxstep": 0.1}), (FIRE, {})):
            moving = self.attached(atoms)
            target: Any = moving
            if strains:
                target = UnitCellFilter(moving, mask=np.array(strains), scalar_pressure=pressure)
            elif lattice in ("hcp", "omega"):
                target = UnitCellFilter(moving, mask=np.eye(3), scalar_pressure=pressure)
            elif lattice:
                target = UnitCellFilter(moving, hydrostatic_strain=True, scalar_pressure=pressure)
            with optimiser(target, logfile=None, **settings) as search:
                for done in search.irun(fmax=force, steps=_STEPS):
                    if not 0.4 < moving.get_volume() / atoms.get_volume() < 2.5:
                        raise ICTPError("the cell collapses or flies apart as it relaxes")
                    if done:
                        return moving
        raise ICTPError(f"the atoms do not come to rest in {_STEPS} steps")


class _Remembering(Calculator):
    """A labeller cannot be copied, since it may own a folder or a process."""

    implemented_properties = ["energy", "forces"]  # noqa: RUF012

    def __init__(self, labeller: Calculator) -> None:
        super().__init__()
        self._labeller = labeller

    def calculate(self, atoms: Atoms | None = None, *_: Any, **__: Any) -> None:
        super().calculate(atoms)
        forces = self._labeller.get_forces(self.atoms)
        self.results = {"forces": forces, "energy": self._labeller.get_potential_energy(self.atoms)}


def in_vacuum(symbols: list[str], distance: float = 0.0) -> Atoms:
    """One atom or two, in a box that is periodic because plane-wave codes know no other."""
    positions = [[VACUUM / 2 + index * distance, VACUUM / 2, VACUUM / 2] for index in (0, 1)]
    atoms = Atoms(symbols, positions[: len(symbols)], cell=[1.5 * VACUUM, VACUUM, VACUUM], pbc=True)
    if len(atoms) == 1:
        atoms.set_initial_magnetic_moments([free_moment(atoms.numbers[0])])
    return atoms
