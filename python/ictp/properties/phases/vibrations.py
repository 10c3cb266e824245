"""The phonons of a phase, with a frozen mode that checks the highest."""

import numpy as np
from ase import Atoms
from scipy.sparse.linalg import LinearOperator, eigsh

from ictp.properties.checks import Check
from ictp.properties.phases.phase import Phase
from ictp.properties.phonons import measure_bands
from ictp.properties.sheet import Sheet
from ictp.structures.cells import supercell

_SUPERCELL_ATOMS = 500
_AMPLITUDE = 0.01  # Å, the root mean square of a displacement's components


def measure_phonons(sheet: Sheet, phase: Phase) -> None:
    atoms = phase.atoms
    matrix = supercell(atoms, _SUPERCELL_ATOMS).cell.array @ np.linalg.inv(atoms.cell.array)
    path = atoms.cell.bandpath(npoints=0, eps=1e-2).path
    measure_bands(sheet, atoms, matrix.round().astype(int).T, path, "It")
    if highest := sheet.values["highest_phonon"]:
        # A frequency goes as the root of a frozen mode's energy, and here to first order.
        frozen = _highest_mode(sheet, phase)
        factor = highest / 2 / sheet.total(phase.excess(frozen, 1))
        sheet.checks["highest_phonon"] = Check(
            phase.excess(frozen, factor), 0.03 * highest, highest / 2
        )


def _highest_mode(sheet: Sheet, phase: Phase) -> Atoms:
    block = phase.block
    roots = np.sqrt(block.get_masses()).repeat(3)

    def moved(mode: np.ndarray) -> tuple[Atoms, float]:
        atoms, step = (
            sheet.probe.attached(block),
            _AMPLITUDE / np.sqrt(np.mean((mode / roots) ** 2)),
        )
        atoms.positions += (step * mode / roots).reshape(-1, 3)
        return atoms, step

    def stiffness(mode: np.ndarray) -> np.ndarray:
        (ahead, step), (behind, _) = moved(mode), moved(-mode)
        return (behind.get_forces() - ahead.get_forces()).ravel() / (2 * step * roots)

    start = np.random.default_rng(0).normal(size=len(roots))
    operator = LinearOperator((len(roots),) * 2, stiffness, dtype=float)
    return moved(eigsh(operator, 1, which="LA", v0=start, tol=0.01)[1][:, 0])[0]
