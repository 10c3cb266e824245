"""Vacancies, their jumps, and self-interstitials, in a cell of fixed volume."""

import numpy as np
from ase import Atoms
from ase.geometry import find_mic
from ase.mep import NEB
from ase.optimize import FIRE

from ictp.errors import ICTPError
from ictp.properties.crystals import Crystal
from ictp.properties.quantities import QUANTITIES
from ictp.properties.sheet import Sheet

# Of the cube or the orthorhombic cell: 128, 108, 180 and 216 atoms.
REPEATS = {"bcc": (4, 4, 4), "fcc": (3, 3, 3), "hcp": (5, 3, 3), "diamond": (3, 3, 3)}
_IMAGES = 6  # even, so that none is held by symmetry in the dip between two humps
_BAND_STEPS = 300

_AXES = {"100": (1, 0, 0), "110": (1, 1, 0), "111": (1, 1, 1)}
_DUMBBELLS: dict[str, dict[str, tuple[int, int, int]]] = {
    "bcc": _AXES,
    "fcc": _AXES,
    "hcp": {"0001": (0, 0, 1), "11-20": (1, 0, 0)},
    "diamond": {"110": (1, 1, 0)},
}
# In shares of the cube or the orthorhombic cell, which has an atom at its origin.
SITES: dict[str, dict[str, tuple[float, float, float]]] = {
    "bcc": {"octahedral": (1 / 2, 1 / 2, 0), "tetrahedral": (1 / 2, 1 / 4, 0)},
    "fcc": {"octahedral": (1 / 2, 0, 0), "tetrahedral": (1 / 4, 1 / 4, 1 / 4)},
    "hcp": {
        "octahedral": (0, 1 / 3, 1 / 4),
        "tetrahedral": (0, 0, 3 / 8),
        "basal_octahedral": (0, 1 / 3, 0),
    },
    "diamond": {"tetrahedral": (1 / 2, 1 / 2, 1 / 2), "hexagonal": (5 / 8, 5 / 8, 5 / 8)},
}


def measure_vacancy(sheet: Sheet, crystal: Crystal) -> None:
    with sheet.attempt("the vacancy", "vacancy"):
        block = _block(crystal)
        _formation(sheet, crystal, "vacancy", _vacancy(sheet, block[1:], block.positions[0]))


def measure_interstitials(sheet: Sheet, crystal: Crystal) -> None:
    """Each starts with the symmetry of its site, and so usually keeps it."""
    block = _block(crystal)
    half = 0.42 * np.linalg.norm(_jumps(block), axis=1).min()
    for name, axis in _DUMBBELLS[crystal.name].items():
        atoms = block + block[:1]
        atoms.positions[[0, -1]] += np.outer([half, -half], axis) / np.linalg.norm(axis)
        _formation(sheet, crystal, f"interstitial_{name}", atoms)
    for name, site in SITES[crystal.name].items():
        atoms = block + block[:1]
        atoms.positions[-1] += np.array(site) @ crystal.box().cell
        _formation(sheet, crystal, f"interstitial_{name}", atoms)


def measure_migration(sheet: Sheet, crystal: Crystal) -> None:
    """The barrier of a nearest neighbour's jump into a vacancy. hcp has two kinds of jump."""
    block = _block(crystal)
    vectors = _jumps(block)
    kinds = {"vacancy_migration": np.ones(len(vectors), bool)}
    if crystal.name == "hcp":
        basal = np.abs(vectors[:, 2]) < 0.1
        kinds = {"vacancy_migration": ~basal, "vacancy_migration_basal": basal}
    for key, allowed in kinds.items():
        jumper = int(np.where(allowed, np.linalg.norm(vectors, axis=1), np.inf).argmin())
        with sheet.attempt("the vacancy's jump", key):
            start, end = block[1:], block[1:]
            end.positions[jumper] -= vectors[jumper]
            first = _vacancy(sheet, start, block.positions[0])
            images = _band(sheet, first, _vacancy(sheet, end, start.positions[jumper]))
            energies = np.array([sheet.probe.energy(image) for image in images])
            energies -= energies[0]
            sheet.put(key, energies.max(), *images)
            way = np.array([image.positions[jumper] for image in images]) @ vectors[jumper]
            sheet.draw(key, images, share=(way - way[0]) / (way[-1] - way[0]), energy=energies)
            if energies.min() < -0.01:
                sheet.warnings.append(
                    f"The vacancy is unstable: it is {-energies.min():.2f} eV lower during a jump."
                )


def _block(crystal: Crystal) -> Atoms:
    return crystal.box().repeat(REPEATS[crystal.name])


def _jumps(block: Atoms) -> np.ndarray:
    """The vectors from the first atom to each of the others."""
    return block.get_distances(0, range(1, len(block)), mic=True, vector=True)


def _formation(sheet: Sheet, crystal: Crystal, key: str, atoms: Atoms) -> None:
    title = QUANTITIES[key].title
    with sheet.attempt(f'"{title}"', key):
        atoms = sheet.probe.relaxed(atoms)
        energy = sheet.probe.energy(atoms) - len(atoms) * crystal.energy
        sheet.put(key, energy, atoms, crystal.atoms)
        if energy < 0:
            sheet.warnings.append(f'"{title}" is negative: the crystal is unstable, or has a hole.')


def _vacancy(sheet: Sheet, atoms: Atoms, site: np.ndarray) -> Atoms:
    """At rest. In diamond its neighbours may bond to each other, past a barrier or a symmetry."""
    starts = [atoms]
    if sheet.lattice == "diamond":
        vectors, distances = find_mic(site - atoms.positions, atoms.cell)
        nearest, closed = distances.argsort()[:4], atoms.copy()
        shake = np.random.default_rng(0).normal(0, 0.02, (4, 3))
        closed.positions[nearest] += 0.25 * vectors[nearest] + shake
        starts.append(closed)
    return min(map(sheet.probe.relaxed, starts), key=sheet.probe.energy)


def _band(sheet: Sheet, first: Atoms, last: Atoms) -> list[Atoms]:
    """A nudged elastic band, whose highest image climbs to the saddle point."""
    if np.abs(last.positions - first.positions).max() < 0.1:
        raise ICTPError("the vacancy is unstable, and relaxes to the middle of the jump")
    images = [*(first.copy() for _ in range(_IMAGES + 1)), last]
    for image in images:
        image.calc = sheet.probe.private_calculator()
    band = NEB(images, k=3.0, method="improvedtangent")
    band.interpolate()
    with FIRE(band, logfile=None, dtmax=0.25, maxstep=0.1) as search:
        for _ in search.irun(fmax=0, steps=_BAND_STEPS):
            strain = np.linalg.norm(band.get_forces(), axis=1).max()
            top = max(images[1:-1], key=lambda image: image.get_potential_energy())
            # Only the saddle point must be at rest. A band on a rough surface may never be.
            if (
                band.climb
                and strain < 0.1
                and np.linalg.norm(top.get_forces(), axis=1).max() < 0.02
            ):
                return images
            band.climb |= bool(strain < 0.3)  # climbing too soon drags the band along
    raise ICTPError(f"the elastic band does not come to rest in {_BAND_STEPS} steps")
