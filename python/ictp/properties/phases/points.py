"""Vacancies, antisites and interstitials: a relaxed cell less the perfect one, at fixed volume."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from ase import Atoms
from ase.geometry import get_distances
from scipy.spatial import Voronoi, cKDTree

from ictp.errors import ICTPError
from ictp.properties.checks import Term
from ictp.properties.phases.phase import Phase
from ictp.properties.sheet import Sheet
from ictp.structures.cells import supercell
from ictp.structures.spacing import nearest_distances

_ON_SITE, _BETWEEN = 0.1, 0.15  # eV, the tolerances
_VOIDS = 3  # the roomiest kinds, in which an interstitial starts
_DUMBBELLS = np.array([(0, 0, 1), (1, 1, 0), (1, 1, 1)])
_FAR, _MOST_MOVED = 0.35, 4  # of a bond, and the atoms that a point defect may move so far
_SHAKE = 0.02  # Å, which lets a defect leave a saddle point that its symmetry would hold


def site_names(phase: Phase) -> dict[int, str]:
    """As Ni, or as Ni1 and Ni2 for an element that has several."""
    symbols = [phase.atoms.symbols[site] for site in phase.symmetry.sites]
    counts, seen, names = Counter(symbols), Counter[str](), {}
    for site, symbol in zip(phase.symmetry.sites, symbols, strict=True):
        seen[symbol] += 1
        names[site] = f"{symbol}{seen[symbol]}" if counts[symbol] > 1 else symbol
    return names


def measure_vacancies(sheet: Sheet, phase: Phase) -> None:
    for site, name in site_names(phase).items():
        _lowest(
            sheet, phase, f"vacancy_{name}", [_without(phase, site)], _ON_SITE, len(phase.block)
        )


def measure_antisites(sheet: Sheet, phase: Phase) -> None:
    for site, name in site_names(phase).items():
        for symbol, model in phase.elements.items():
            if symbol != phase.atoms.symbols[site]:
                atoms = _added(_without(phase, site), phase, model, phase.atoms.positions[site])
                _lowest(sheet, phase, f"{symbol}_on_{name}", [atoms], _ON_SITE, len(phase.block))


def measure_interstitials(sheet: Sheet, phase: Phase) -> None:
    """The lowest of each element."""
    voids, host = _voids(phase), phase
    if len(phase.block) == phase.most_atoms:  # it has no room for one more
        host = replace(phase, block=supercell(phase.atoms, phase.most_atoms - 1))
    for symbol, model in phase.elements.items():
        starts = [_added(host.block, phase, model, place) for place in voids]
        starts += _dumbbells(host, model)
        _lowest(sheet, phase, f"interstitial_{symbol}", starts, _BETWEEN, len(host.block))


def _lowest(
    sheet: Sheet, phase: Phase, key: str, starts: list[Atoms], tolerance: float, sites: int
) -> None:
    """A start that rearranges the cell has made more than a point defect, and comes last."""
    far = _FAR * nearest_distances(phase.atoms).min()
    with sheet.attempt(key, key):
        found = []
        for atoms in starts:
            atoms.rattle(_SHAKE, seed=0)
            with suppress(ICTPError):
                rest = sheet.probe.relaxed(atoms, 0.03)
                moved = np.sum(np.linalg.norm(rest.positions - atoms.positions, axis=1) > far)
                found.append((moved > _MOST_MOVED, sheet.probe.energy(rest), rest))
        if not found:
            raise ICTPError("the atoms do not come to rest")
        atoms = sheet.probe.relaxed(min(found, key=lambda one: one[:2])[2])
        sheet.claim(key, [Term(atoms, 1), Term(phase.block, -sites / len(phase.block))], tolerance)


def _without(phase: Phase, site: int) -> Atoms:
    block = phase.block
    distances = get_distances(phase.atoms.positions[site], block.positions, block.cell, True)[1]
    return block[np.arange(len(block)) != distances.argmin()]


def _added(atoms: Atoms, phase: Phase, model: int, place: np.ndarray) -> Atoms:
    """With one more atom, which is like the crystal's atom `model`."""
    atoms = atoms + phase.atoms[model : model + 1]
    atoms.positions[-1] = place
    return atoms


def _dumbbells(phase: Phase, model: int) -> Iterator[Atoms]:
    """On the first site of each element."""
    bonds = nearest_distances(phase.atoms)
    for site in phase.elements.values():
        for axis in _DUMBBELLS:
            centre, half = (
                phase.atoms.positions[site],
                0.42 * bonds[site] * axis / np.sqrt(axis @ axis),
            )
            host = _added(_without(phase, site), phase, site, centre - half)
            yield _added(host, phase, model, centre + half)


def _voids(phase: Phase) -> list[np.ndarray]:
    """The roomiest corners of the atoms' Voronoi cells, one of each kind."""
    atoms, symmetry = phase.atoms, phase.symmetry
    images = atoms.repeat(5).positions - 2 * atoms.cell.array.sum(axis=0)
    corners = Voronoi(images, qhull_options="Qbb Qc Qz").vertices
    places = atoms.cell.scaled_positions(corners)
    inside = (np.abs(places - 0.5) < 0.51).all(axis=1)
    corners, places = corners[inside], places[inside]
    kept: list[int] = []
    for corner in (-cKDTree(images).query(corners)[0].round(3)).argsort(kind="stable"):
        copies = symmetry.rotations @ places[corner] + symmetry.translations
        gaps = (copies[:, None] - places[kept] + 0.5) % 1 - 0.5
        if np.linalg.norm(gaps @ atoms.cell.array, axis=2).min(initial=np.inf) > 0.3:
            kept.append(corner)
        if len(kept) == _VOIDS:
            break
    return list(corners[kept])
