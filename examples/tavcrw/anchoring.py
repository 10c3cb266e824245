"""Moving a labeller's free atoms to the measured cohesive energies, with its solids unchanged."""

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.calculator import Calculator, all_changes
from ase.stress import full_3x3_to_voigt_6_stress
from cells import LATTICE_CONSTANTS, METALS, in_vacuum
from matscipy.neighbours import neighbour_list
from scipy.optimize import minimize_scalar

COHESIVE_ENERGIES = {"Ta": 8.10, "V": 5.31, "Cr": 4.10, "W": 8.90}  # eV; experiment, from Kittel
# A neighbour adds exp(-DECAY (r/d - 1)) to an atom's coordination, where d is their bcc spacing.
DECAY = 3.0
TAPER = (3.5, 5.0)  # Å, over which that share falls to zero
BONDED = 6.0  # from this coordination on nothing changes. bcc has 12, and flat surfaces 6 or more


def step_down(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From 1 at x = 0 to 0 at x = 1, flat at both ends, and the slope of that."""
    x = x.clip(0, 1)
    return 1 - x**2 * (3 - 2 * x), 6 * x * (x - 1)


def crystal_energy(metal: str, calculator: Calculator) -> float:
    """Per atom, at the calculator's own bcc lattice constant."""
    guess = LATTICE_CONSTANTS[metal]
    return minimize_scalar(
        lambda a: calculator.get_potential_energy(bulk(metal, "bcc", a=a)),
        bounds=(0.95 * guess, 1.05 * guess),
    ).fun


def cohesive_energy(metal: str, calculator: Calculator) -> float:
    free = calculator.get_potential_energy(in_vacuum(Atoms(metal)))
    return free - crystal_energy(metal, calculator)


class Anchored(Calculator):
    """A labeller plus an energy for each atom, which fades as the atom gains neighbours."""

    implemented_properties = ("energy", "forces", "stress")  # type: ignore[assignment]

    def __init__(self, labeller: Calculator) -> None:
        super().__init__()
        self.labeller = labeller
        self.shifts = {m: COHESIVE_ENERGIES[m] - cohesive_energy(m, labeller) for m in METALS}

    def calculate(
        self, atoms: Atoms | None = None, properties: object = None, changes: object = all_changes
    ) -> None:
        super().calculate(atoms)
        assert self.atoms is not None
        added = zip(self.implemented_properties, self._correction(self.atoms), strict=True)
        self.results = {n: self.labeller.get_property(n, self.atoms) + part for n, part in added}

    def _correction(self, atoms: Atoms) -> tuple[float, np.ndarray, np.ndarray]:
        centres, senders, distances, vectors = neighbour_list("ijdD", atoms, TAPER[1])
        sizes = np.array([LATTICE_CONSTANTS[symbol] for symbol in atoms.symbols]) * np.sqrt(3) / 4
        spacing, width = sizes[centres] + sizes[senders], TAPER[1] - TAPER[0]
        decay = np.exp(-DECAY * (distances / spacing - 1))
        taper, taper_slope = step_down((distances - TAPER[0]) / width)
        coordination = np.bincount(centres, decay * taper, len(atoms))
        shifts = np.array([self.shifts[symbol] for symbol in atoms.symbols])
        freedom, slope = step_down(coordination / BONDED)
        by_distance = decay * (taper_slope / width - DECAY / spacing * taper)
        by_distance *= (shifts * slope / BONDED)[centres]
        gradients = vectors * (by_distance / distances)[:, None]
        forces = np.zeros((len(atoms), 3))
        np.add.at(forces, centres, gradients)
        np.add.at(forces, senders, -gradients)
        stress = full_3x3_to_voigt_6_stress(vectors.T @ gradients) / atoms.get_volume()
        return shifts @ freedom, forces, stress
