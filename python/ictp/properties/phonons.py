"""Harmonic phonons, by phonopy's finite displacements."""

from itertools import pairwise, product

import numpy as np
from ase import Atoms
from ase.dft.kpoints import parse_path_string

from ictp.properties.crystals import Crystal
from ictp.properties.sheet import Sheet

DISPLACEMENT = 0.01  # Å
NOISE = 0.05  # THz; a smaller imaginary frequency is an error of the interpolation
_FCC_CUBE = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]])
# In primitive cells: 432, 256, 288 and 512 atoms.
_SUPERCELLS = {
    "bcc": 6 * (1 - np.eye(3, dtype=int)),
    "fcc": 4 * _FCC_CUBE,
    "hcp": np.diag([6, 6, 4]),
    "diamond": 4 * _FCC_CUBE,
}
_PATHS = {"bcc": "GHPGN", "fcc": "GXWKGL", "hcp": "GKMGA", "diamond": "GXWKGL"}
_POINTS = 24  # on each leg of the path
_MESH = np.array(list(product(np.arange(8) / 8, repeat=3)))


def measure_phonons(sheet: Sheet, crystal: Crystal) -> None:
    name = crystal.name
    measure_bands(sheet, crystal.atoms, _SUPERCELLS[name], _PATHS[name], name)


def measure_bands(sheet: Sheet, atoms: Atoms, supercell: np.ndarray, route: str, name: str) -> None:
    """`route` names the special points of the plotted path, and `name` begins a warning."""
    from phonopy import Phonopy
    from phonopy.structure.atoms import PhonopyAtoms

    with sheet.attempt("the phonons", "highest_phonon", "imaginary_phonon"):
        cell = PhonopyAtoms(
            symbols=list(atoms.symbols),
            cell=atoms.cell.array,
            scaled_positions=atoms.get_scaled_positions(),
            masses=atoms.get_masses(),
        )
        # The search for so large a cell's symmetry takes far longer than a few more displacements.
        phonons = Phonopy(cell, supercell, primitive_matrix=np.eye(3), is_symmetry=False)
        phonons.generate_displacements(distance=DISPLACEMENT, is_plusminus=True)
        displaced = [
            Atoms(each.symbols, each.positions, cell=each.cell, pbc=True)
            for each in phonons.supercells_with_displacements or []
        ]
        phonons.forces = np.array([sheet.probe.attached(each).get_forces() for each in displaced])
        phonons.produce_force_constants(calculate_full_force_constants=False)

        def frequencies(points: np.ndarray) -> np.ndarray:
            phonons.run_qpoints(points)
            assert phonons.qpoints is not None
            return np.array(phonons.qpoints.frequencies)

        names = parse_path_string(route)[0]
        special = atoms.cell.bandpath(npoints=0, eps=1e-2).special_points
        legs = (np.linspace(special[a], special[b], _POINTS, False) for a, b in pairwise(names))
        path = np.vstack([*legs, special[names[-1]]])
        way = np.linalg.norm(np.diff(path @ atoms.cell.reciprocal(), axis=0), axis=1).cumsum()
        way = np.r_[0, way / way[-1]]
        bands = frequencies(path)
        everywhere = np.vstack([bands, frequencies(_MESH)])
        imaginary = -everywhere.min() if everywhere.min() < -NOISE else 0.0
        sheet.put("highest_phonon", everywhere.max(), *displaced)
        sheet.put("imaginary_phonon", imaginary, *displaced)
        ticks = {"points": list(names), "point_shares": way[::_POINTS]}
        sheet.draw("phonons", [atoms], share=way, frequency=bands, **ticks)
        if imaginary:
            sheet.warnings.append(
                f"{name} has imaginary phonons, up to {imaginary:.2f}i THz: it is unstable at 0 K."
            )
