"""A crystal's standard cell, its distinct sites and its families of planes, by spglib."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import spglib
from ase import Atoms

from ictp.errors import ICTPError
from ictp.structures.kinds import sublattices

_TOLERANCE = 0.01  # Å
_DISTORTIONS = (
    0.2,
    0.4,
    0.7,
)  # Å, by which the atoms of a relaxed random alloy may be off their lattice
_HEXAGONAL = range(143, 195)  # the space groups whose planes have four indices


def _ask(question: Callable[..., Any], atoms: Atoms, kinds: np.ndarray, **options: Any) -> Any:
    cell = (atoms.cell.array, atoms.get_scaled_positions(), kinds)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        answer = question(cell, **{"symprec": _TOLERANCE} | options)
    if answer is None:
        raise ICTPError("its symmetry cannot be found")
    return answer


def _kinds(atoms: Atoms) -> np.ndarray:
    """For each atom, the first one of its element and kind whose moment points the same way."""
    _, first, which = np.unique(sublattices(atoms), return_index=True, return_inverse=True)
    return first[which]


def standard_cell(atoms: Atoms, primitive: bool = True, tolerance: float = _TOLERANCE) -> Atoms:
    """In the standard orientation, and exactly symmetric."""
    cell, places, kinds = _ask(
        spglib.standardize_cell, atoms, _kinds(atoms), to_primitive=primitive, symprec=tolerance
    )
    standard = atoms[kinds]
    standard.info, standard.cell = {}, cell
    standard.set_scaled_positions(places)
    return standard


def bare_sites(atoms: Atoms) -> Atoms:
    """The primitive cell if all atoms were alike. It may be a relaxed cell of a random alloy."""
    sites = Atoms(atoms.numbers[[0] * len(atoms)], atoms.positions, cell=atoms.cell, pbc=True)
    cells = [standard_cell(sites)]
    for tolerance in _DISTORTIONS:
        with suppress(ICTPError):
            cells.append(standard_cell(sites, tolerance=tolerance))
    return min(cells, key=len)


@dataclass(frozen=True)
class Symmetry:
    """That of a primitive cell. Vectors are in its own axes, so a relaxed cell shares them."""

    group: str
    number: int
    rotations: np.ndarray  # (operations, 3, 3)
    translations: np.ndarray  # (operations, 3)
    sites: list[int]  # the first atom of each distinct site
    conventional: np.ndarray  # (3, 3), the rows of the conventional cell
    swaps: np.ndarray  # (n, 3), the translations that only exchange the elements; 0 is among them

    @classmethod
    def of(cls, primitive: Atoms) -> "Symmetry":
        found = _ask(spglib.get_symmetry_dataset, primitive, _kinds(primitive))
        blind = _ask(spglib.get_symmetry_dataset, primitive, np.ones(len(primitive), int))
        rows = standard_cell(primitive, False).cell.array @ np.linalg.inv(primitive.cell.array)
        return cls(
            found.international,
            found.number,
            found.rotations,
            found.translations,
            sorted(set(found.equivalent_atoms.tolist())),
            rows.round().astype(int),
            blind.translations[(blind.rotations == np.eye(3)).all(axis=(1, 2))],
        )

    def cartesian_rotations(self, cell: np.ndarray) -> np.ndarray:
        return cell.T @ self.rotations @ np.linalg.inv(cell.T)

    def densest_planes(self, cell: np.ndarray, count: int) -> dict[str, np.ndarray]:
        """By their Miller indices: that many families, and as many if all atoms were alike."""
        families: dict[str, np.ndarray] = {}
        for plane in map(np.array, product(range(-2, 3), repeat=3)):
            if np.gcd.reduce(plane) == 1:
                members = (sign * plane @ turn for turn in self.rotations for sign in (1, -1))
                named = max(members, key=self._plainness)
                families[self._name(named)] = named

        def density(name: str, is_blind: bool) -> float:
            plane = families[name]
            layers = len(np.unique((self.swaps @ plane + 1e-3) % 1 // 0.01)) if is_blind else 1
            return round(layers * float(np.linalg.norm(np.linalg.solve(cell, plane))), 4)

        ranked = (sorted(families, key=lambda n: (density(n, blind), n)) for blind in (False, True))
        return {name: families[name] for names in ranked for name in names[:count]}

    def _indices(self, plane: np.ndarray) -> list[int]:
        indices = self.conventional @ plane
        return (indices // np.gcd.reduce(indices)).tolist()

    def _plainness(self, plane: np.ndarray) -> tuple[int, list[int]]:
        indices = self._indices(plane)
        return sum(index >= 0 for index in indices), indices

    def _name(self, plane: np.ndarray) -> str:
        h, k, l = self._indices(plane)
        return "".join(map(str, (h, k, -h - k, l) if self.number in _HEXAGONAL else (h, k, l)))
