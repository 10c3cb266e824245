"""Frames that repeat, and frames that stand apart from the rest."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ictp.data.checking.plausibility import GPA, labelled
from ictp.data.checking.structure import periodic_basis
from ictp.data.labels.fixed_atoms import known_forces

DUPLICATE_GRID = 1e-4  # Å
OUTLIER_WIDTHS = 10  # robust standard deviations from the median
OUTLIER_TAILS = 4  # times the distance from the median that 95% of the frames keep within
_OFF_GRID = 0.318  # keeps round numbers away from the edges of the grid's boxes


@dataclass(frozen=True)
class Outlier:
    frame: Atoms
    value: float


def duplicates(frames: Sequence[Atoms]) -> list[list[Atoms]]:
    """Groups of frames with the same cell and atoms, in any order and any periodic image."""
    groups = defaultdict(list)
    for atoms in frames:
        basis = periodic_basis(atoms.cell.array, atoms.pbc)
        steps = np.ceil(np.linalg.norm(basis, axis=1).round(2) / DUPLICATE_GRID + _OFF_GRID)
        boxes = np.floor(atoms.positions @ np.linalg.inv(basis) * steps + _OFF_GRID)
        rows = np.column_stack([np.where(atoms.pbc, boxes % steps, boxes), atoms.numbers])
        cell = np.floor(atoms.cell.array * atoms.pbc[:, None] / DUPLICATE_GRID + _OFF_GRID)
        content = rows[np.lexsort(rows.T)].tobytes() + cell.tobytes()
        groups[hashlib.blake2b(content, digest_size=16).digest()].append(atoms)
    return [group for group in groups.values() if len(group) > 1]


def outliers(frames: Sequence[Atoms]) -> dict[tuple[str, str], list[Outlier]]:
    """By quantity and its unit, the frames far from the rest, the furthest first."""
    # A lone atom is meant to be far from the rest.
    energetic = [atoms for atoms in labelled(frames, "energy") if len(atoms) > 1 or atoms.pbc.any()]
    forced, stressed = labelled(frames, "forces"), labelled(frames, "stress")
    forces = [atoms.calc.results["forces"] for atoms in forced]
    largest = [np.sqrt((force**2).sum(axis=1).max()) for force in forces]
    whole = [atoms for atoms in forced if known_forces(atoms) is None]
    net = [float(np.linalg.norm(atoms.calc.results["forces"].mean(axis=0))) for atoms in whole]
    stresses = [np.abs(atoms.calc.results["stress"]).max() / GPA for atoms in stressed]
    found = {
        ("energy less a fit by composition", "eV/atom"): _far(energetic, _excess(energetic), 0.05),
        ("largest force", "eV/Å"): _far(forced, largest, 0.5),
        ("net force per atom", "eV/Å"): _far(whole, net, 0.005),
        ("largest stress component", "GPa"): _far(stressed, stresses, 2.0),
    }
    return {quantity: far for quantity, far in found.items() if far}


def _far(frames: list[Atoms], values: Sequence[float], least_width: float) -> list[Outlier]:
    """`least_width` keeps a very uniform set from making outliers of ordinary frames."""
    if len(frames) < 3:
        return []
    offsets = np.abs(np.array(values) - np.median(values))
    width = max(1.4826 * np.median(offsets), least_width)
    order = np.argsort(-offsets, kind="stable")
    # Data sets mix cold and hot frames on purpose, so an outlier must stand clear of the tail too.
    tail = offsets[order[min(max(3, len(frames) // 20), len(frames) // 2)]]
    order = order[: (offsets > max(OUTLIER_WIDTHS * width, OUTLIER_TAILS * tail)).sum()]
    return [Outlier(frames[index], float(values[index])) for index in order]


def _excess(frames: list[Atoms]) -> list[float]:
    """Energies per atom, less a fit of least absolute deviation, which outliers do not pull."""
    if not frames:
        return []
    elements = np.unique(np.concatenate([atoms.numbers for atoms in frames]))
    shares = np.array([(atoms.numbers[:, None] == elements).mean(axis=0) for atoms in frames])
    energies = np.array([atoms.calc.results["energy"] / len(atoms) for atoms in frames])
    weights = np.ones(len(frames))
    for _ in range(30):
        fit = np.linalg.lstsq(shares * weights[:, None], energies * weights, rcond=None)[0]
        excess = energies - shares @ fit
        weights = np.maximum(np.abs(excess), 1e-3) ** -0.5
    return excess.tolist()
