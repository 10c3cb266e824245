"""The elastic constants that a symmetry allows, from as few strained cells as fix them."""

import numpy as np
from ase import Atoms, units
from ase.stress import voigt_6_to_full_3x3_strain
from matscipy.elasticity import Voigt_6x6_to_full_3x3x3x3, full_3x3x3x3_to_Voigt_6x6

from ictp.properties.checks import Term
from ictp.properties.phases.phase import Phase
from ictp.properties.sheet import Sheet

STRAIN = 0.005
_TOLERANCE = 0.05  # of the largest constant
# Each changes the volume, so that its two signs never give cells that look alike.
_STRAINS = np.block([[np.eye(3), np.eye(3)], [np.eye(3), np.zeros((3, 3))]])
_PAIRS = [(i, j) for i in range(6) for j in range(i, 6)]


def allowed_constants(rotations: np.ndarray) -> dict[str, np.ndarray]:
    """For each independent constant, the (6, 6) matrix in which it is 1 and the others are 0."""
    kept: dict[tuple[int, int], np.ndarray] = {}
    for i, j in _PAIRS:
        unit = np.zeros((6, 6))
        unit[i, j] = unit[j, i] = 1
        tensor = Voigt_6x6_to_full_3x3x3x3(unit)
        turned = np.einsum("nia,njb,nkc,nld,abcd->ijkl", *[rotations] * 4, tensor, optimize=True)
        mean = full_3x3x3x3_to_Voigt_6x6(turned / len(rotations))
        if _rank([*kept.values(), mean]) > len(kept):
            kept[i, j] = mean
    shapes = np.array(list(kept.values()))
    entries = np.array([shapes[:, i, j] for i, j in kept])
    matrices = np.einsum("mk,mij->kij", np.linalg.inv(entries), shapes)
    return {f"c{i + 1}{j + 1}": matrix for (i, j), matrix in zip(kept, matrices, strict=True)}


def _rank(arrays: list[np.ndarray]) -> int:
    return int(np.linalg.matrix_rank(np.reshape(arrays, (len(arrays), -1)), 1e-4))


def measure_elastic(sheet: Sheet, phase: Phase) -> np.ndarray | None:
    """Returns the compliance in Å³/eV, unless the crystal is unstable."""
    constants = allowed_constants(phase.symmetry.cartesian_rotations(phase.atoms.cell.array))
    matrices = np.array(list(constants.values()))
    strains: list[np.ndarray] = []
    responses = np.zeros((len(matrices), 0))  # the stresses of all strains, by each constant
    for strain in _STRAINS:
        more = np.hstack([responses, matrices @ strain])
        if not strains or _rank(list(more)) > _rank(list(responses)):
            strains, responses = [*strains, strain], more
    with sheet.attempt("the elastic constants", *constants):
        cells = [_strained(sheet, phase, sign * one) for one in strains for sign in (1, -1)]
        fit = np.linalg.pinv(responses.T).reshape(len(matrices), -1, 6) / (2 * STRAIN * units.GPa)
        factors = np.stack([fit, -fit], axis=2).reshape(len(matrices), -1, 6)
        values = np.einsum("kcs,cs->k", factors, [cell.get_stress() for cell in cells])
        for key, own in zip(constants, factors, strict=True):
            terms = [Term(cell, stress=row) for cell, row in zip(cells, own, strict=True)]
            sheet.claim(key, terms, _TOLERANCE * np.abs(values).max())
        stiffness = np.einsum("k,kij->ij", values, matrices)
        if np.linalg.eigvalsh(stiffness).min() > 0:
            return np.linalg.inv(stiffness * units.GPa)
        sheet.warnings.append("It is elastically unstable: some strain lowers its energy.")
    return None


def _strained(sheet: Sheet, phase: Phase, strain: np.ndarray) -> Atoms:
    atoms = phase.atoms.copy()
    atoms.set_cell(atoms.cell @ voigt_6_to_full_3x3_strain(STRAIN * strain), scale_atoms=True)
    return sheet.probe.relaxed(atoms, 3e-4)
