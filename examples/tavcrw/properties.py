"""Lattice and elastic constants, and cohesive, vacancy and surface energies, at 0 K.

Prints a Markdown table for the four metals and the equiatomic alloy. Given several calculators,
each entry holds their values in order, all from the same starting cells.
"""

import argparse
import sys

import cells
import numpy as np
from ase import Atoms, units
from ase.build import bulk, make_supercell
from ase.calculators.calculator import Calculator
from ase.constraints import FixedPlane
from ase.filters import FrechetCellFilter
from ase.optimize import LBFGS
from calculators import HELP, load_calculator
from scipy.interpolate import CubicSpline

from ictp.errors import ICTPError

COLUMNS = {
    "a (Å)": ".3f",
    "Cohesion (eV)": ".2f",
    "C11 (GPa)": ".0f",
    "C12 (GPa)": ".0f",
    "C44 (GPa)": ".0f",
    "Vacancy (eV)": ".2f",
    "Its migration (eV)": ".2f",
    "(100) (J/m²)": ".2f",
    "(110) (J/m²)": ".2f",
}
# Cells of 128 and 144 atoms, in units of the cube's edge, with z normal to the face.
FACES = {"100": np.diag([4, 4, 4]), "110": np.array([[0, 0, 4], [3, -3, 0], [3, 3, 0]])}
STRAIN = 0.01
VACANCIES_PER_ELEMENT = 4
JUMPS_PER_ELEMENT = 2
JUMP = np.linspace(0.25, 0.75, 7)  # the shares of a jump at which its top is looked for


def relaxed(atoms: Atoms, calculator: Calculator, cell: bool = False, fmax: float = 0.002) -> Atoms:
    atoms = atoms.copy()
    atoms.calc = calculator
    target = FrechetCellFilter(atoms) if cell else atoms
    if not LBFGS(target, logfile=None, alpha=20).run(fmax=fmax, steps=500):
        raise ICTPError(f"The relaxation of {atoms.get_chemical_formula()} did not converge.")
    return atoms


def block(metals: tuple[str, ...], face: str, calculator: Calculator) -> Atoms:
    """A relaxed periodic cell of the metals in equal shares, with the same draw at every call."""
    composition = dict.fromkeys(metals, 1 / len(metals))
    cube = bulk("W", "bcc", a=cells.average(cells.LATTICE_CONSTANTS, composition), cubic=True)
    atoms = make_supercell(cube, FACES[face])
    atoms.set_cell(atoms.cell.lengths(), scale_atoms=True)
    # Off the faces of the cell, so that no atomic plane straddles the cut that makes a slab.
    atoms.translate([0, 0, 0.7])
    atoms.wrap()
    return relaxed(cells.decorate(atoms, composition, np.random.default_rng(0)), calculator, True)


def elastic_constants(atoms: Atoms, calculator: Calculator) -> list[float]:
    """C11, C12 and C44 in GPa, with relaxed atoms, averaged over the three cubic axes."""
    matrix = np.zeros((6, 6))
    for row, (i, j) in enumerate([(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]):
        strain = np.zeros((3, 3))
        strain[i, j] = strain[j, i] = STRAIN if i == j else STRAIN / 2
        for sign in (1, -1):
            stress = relaxed(cells.strained(atoms, sign * strain), calculator).get_stress()
            matrix[row] += sign * stress / (2 * STRAIN * units.GPa)
    diagonal = matrix.diagonal()
    off_diagonal = matrix[:3, :3].sum() - diagonal[:3].sum()
    return [diagonal[:3].mean(), off_diagonal / 6, diagonal[3:].mean()]


def sites_of_each_element(atoms: Atoms, count: int) -> list[int]:
    """In a pure metal, one stands for all."""
    groups = atoms.symbols.indices().values()
    return [site for group in groups for site in group[: count if len(groups) > 1 else 1]]


def vacancy_energy(atoms: Atoms, calculator: Calculator) -> float:
    """In eV. Over equally many sites of each element, the chemical potentials average to E / N."""
    sites = sites_of_each_element(atoms, VACANCIES_PER_ELEMENT)
    others = [np.arange(len(atoms)) != site for site in sites]
    energies = [relaxed(atoms[kept], calculator).get_potential_energy() for kept in others]
    return np.mean(energies) - atoms.get_potential_energy() * (len(atoms) - 1) / len(atoms)


def jump_barrier(atoms: Atoms, site: int, calculator: Calculator) -> float:
    """In eV, for the atom at `site` to move into a vacancy at its nearest neighbour.

    It is dragged along, free to move across its path. The farthest atoms cannot move along it.
    """
    vectors = atoms.get_distances(site, range(len(atoms)), mic=True, vector=True)
    order = np.linalg.norm(vectors, axis=1).argsort()
    path, start = vectors[order[1]], atoms.positions[site].copy()
    moving = relaxed(atoms[[site, *order[2:]]], calculator)
    lowest, energies = moving.get_potential_energy(), []
    moving.set_constraint(FixedPlane([0, *range(len(moving) - len(atoms) // 8, len(moving))], path))
    for share in JUMP:
        moving.positions[0] += path * (share - (moving.positions[0] - start) @ path / (path @ path))
        moving = relaxed(moving, calculator, fmax=0.01)
        energies.append(moving.get_potential_energy())
    return CubicSpline(JUMP, energies)(np.linspace(JUMP[0], JUMP[-1])).max() - lowest


def migration_energy(atoms: Atoms, calculator: Calculator) -> float:
    """The mean barrier of equally many jumps of each element."""
    sites = sites_of_each_element(atoms, JUMPS_PER_ELEMENT)
    return float(np.mean([jump_barrier(atoms, site, calculator) for site in sites]))


def cohesive_energy(atoms: Atoms, calculator: Calculator) -> float:
    """In eV for each atom."""
    free = sum(
        count * calculator.get_potential_energy(cells.in_vacuum(Atoms(metal)))
        for metal, count in atoms.symbols.formula.count().items()
    )
    return (free - atoms.get_potential_energy()) / len(atoms)


def surface_energy(atoms: Atoms, calculator: Calculator) -> float:
    """In J/m², from cleaving the cell across z."""
    slab = atoms.copy()
    slab.set_cell(slab.cell + np.diag([0, 0, 15]))
    excess = relaxed(slab, calculator).get_potential_energy() - atoms.get_potential_energy()
    return excess / (2 * atoms.cell.area(2)) / (units.J / units.m**2)


def measure(metals: tuple[str, ...], calculator: Calculator) -> list[float]:
    """One value for each of COLUMNS."""
    cube = block(metals, "100", calculator)
    return [
        (2 * cube.get_volume() / len(cube)) ** (1 / 3),
        cohesive_energy(cube, calculator),
        *elastic_constants(cube, calculator),
        vacancy_energy(cube, calculator),
        migration_energy(cube, calculator),
        surface_energy(cube, calculator),
        surface_energy(block(metals, "110", calculator), calculator),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--calculator", nargs="+", action="append", required=True, help=f"{HELP}; may be repeated"
    )
    calculators = [load_calculator(words) for words in parser.parse_args().calculator]
    print("| |", " | ".join(COLUMNS), "|")
    print("|---" * (len(COLUMNS) + 1) + "|")
    for metals in cells.SUBSYSTEMS[1] + cells.SUBSYSTEMS[4]:
        columns = zip(*(measure(metals, calculator) for calculator in calculators), strict=True)
        entries = [
            " / ".join(format(value, form) for value in values)
            for values, form in zip(columns, COLUMNS.values(), strict=True)
        ]
        print("|", "".join(metals), "|", " | ".join(entries), "|", flush=True)


if __name__ == "__main__":
    try:
        main()
    except ICTPError as error:
        sys.exit(f"error: {error}")
