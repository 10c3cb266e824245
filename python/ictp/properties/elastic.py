"""Elastic constants, from the stress of strained cells whose atoms have relaxed."""

import numpy as np
from ase import Atoms, units
from ase.stress import voigt_6_to_full_3x3_strain

from ictp.properties.sheet import Sheet

STRAIN = 0.002


def measure_elastic(sheet: Sheet, atoms: Atoms) -> None:
    """A random alloy lacks its lattice's symmetry, so equivalent constants are averaged."""
    hexagonal = sheet.lattice == "hcp"
    keys = ("c11", "c12", "c13", "c33", "c44") if hexagonal else ("c11", "c12", "c44")
    with sheet.attempt("the elastic constants", *keys):
        c = _stiffness(sheet, atoms)
        if hexagonal:
            # The parts that do not change with a turn about z: C11 + C12, and C66.
            total = c[:2, :2].sum() / 2
            shear = (c[0, 0] + c[1, 1] - 2 * c[0, 1] + 4 * c[5, 5]) / 8
            c11, c12, c13, c33 = total / 2 + shear, total / 2 - shear, c[:2, 2].mean(), c[2, 2]
            c44 = c.diagonal()[3:5].mean()
            values = [c11, c12, c13, c33, c44]
            bulk = {"(C11 + C12) C33 - 2 C13²": total * c33 - 2 * c13**2, "C33": c33}
        else:
            c11, c44 = c.diagonal()[:3].mean(), c.diagonal()[3:].mean()
            c12 = c[[0, 0, 1], [1, 2, 2]].mean()
            values, bulk = [c11, c12, c44], {"C11 + 2 C12": c11 + 2 * c12}
        for key, value in zip(keys, values, strict=True):
            sheet.put(key, value, atoms)
        criteria = {"C11 - C12": c11 - c12, "C44": c44, **bulk}
        if broken := [name for name, value in criteria.items() if value <= 0]:
            sheet.warnings.append(
                f"{sheet.lattice} is elastically unstable: {' and '.join(broken)} should be "
                "positive."
            )


def _stiffness(sheet: Sheet, atoms: Atoms) -> np.ndarray:
    """(6, 6) in GPa, by central differences."""
    matrix = np.zeros((6, 6))
    for row, strain in enumerate(STRAIN * np.eye(6)):
        for sign in (1, -1):
            cell = atoms.copy()
            cell.set_cell(atoms.cell @ voigt_6_to_full_3x3_strain(sign * strain), scale_atoms=True)
            stress = sheet.probe.relaxed(cell, 3e-4).get_stress()
            matrix[row] += sign * stress / (2 * STRAIN * units.GPa)
    return (matrix + matrix.T) / 2
