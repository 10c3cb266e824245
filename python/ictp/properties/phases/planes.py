"""Surfaces, antiphase boundaries and stacking faults on a crystal's densest planes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
from ase import Atoms, units
from ase.constraints import FixCartesian

from ictp.properties.phases.phase import Phase
from ictp.properties.sheet import Sheet
from ictp.structures.spacing import nearest_distances, pair_vectors

_J_M2 = units.J / units.m**2
_THICKNESS, _THINNEST, _VACUUM = 22.0, 9.0, 12.0  # Å
_FAMILIES, _SURFACES, _CUTS = 3, 3, 3
_SLIP_PLANES = 2  # those with the widest gaps, on which stacking faults are sought
_GRID = 12  # shifts along each axis of a plane. It holds the sixths, with a point between each two
_STEPS = np.array([step for step in product(range(-5, 6), repeat=3) if any(step)])
_NEIGHBOURS = [(0, 1), (1, 0), (1, 1), (1, -1)]


@dataclass
class Stack:
    """Layers of a crystal, with z for their normal and a gap between planes at the cell's end."""

    atoms: Atoms
    gap: float  # Å
    swaps: np.ndarray  # (n, 2), the shifts in the plane that only exchange the elements

    @property
    def area(self) -> float:
        return self.atoms.cell.area(2)

    def shortest(self, shift: np.ndarray) -> np.ndarray:
        """The shortest vector that makes the same fault as these shares of the plane's axes."""
        vectors = (shift % 1 - np.array([*product((0, 1), repeat=2)])) @ self.atoms.cell[:2]
        return vectors[np.linalg.norm(vectors, axis=1).round(4).argmin()]

    def faulted(self, vector: np.ndarray) -> Atoms:
        """A periodic cell with one fault. Its atoms may move only along the normal."""
        atoms = self.atoms.copy()
        atoms.cell[2] += vector
        atoms.set_constraint(FixCartesian(range(len(atoms)), (True, True, False)))
        return atoms

    def slab(self) -> Atoms:
        atoms = self.atoms.copy()
        atoms.cell[2] = 0, 0, atoms.cell[2, 2] + _VACUUM
        return atoms


def stacks(phase: Phase, plane: np.ndarray) -> Iterator[Stack]:
    """Cut at the widest gaps in turn. There is none if the cells would be too thin."""
    cell = phase.atoms.cell.array
    steps = _STEPS[np.linalg.norm(_STEPS @ cell, axis=1).round(4).argsort(kind="stable")]
    flat, rising = steps[steps @ plane == 0], steps[steps @ plane == 1][0]
    second = flat[(np.cross(flat[0], flat) == plane).all(axis=1)][0]
    rows = np.array([flat[0], second, rising])
    atoms = phase.atoms.copy()
    atoms.set_cell(rows @ cell)
    atoms.set_cell(atoms.cell.standard_form()[0], scale_atoms=True)
    period = atoms.cell[2, 2]
    layers = min(int(np.ceil(_THICKNESS / period)), phase.most_atoms // len(atoms))
    if layers * period < _THINNEST:
        return
    swaps = phase.symmetry.swaps @ np.linalg.inv(rows)
    swaps = swaps[np.abs((swaps[:, 2] + 0.5) % 1 - 0.5) < 1e-3, :2]
    levels = np.sort(atoms.positions[:, 2] % period)
    gaps = np.diff(levels, append=levels[0] + period)
    for place in (-gaps.round(3)).argsort(kind="stable")[:_CUTS]:
        if gaps[place] > 0.5 * gaps.max():
            cut = atoms.copy()
            cut.positions[:, 2] -= levels[place] + gaps[place] / 2
            cut.wrap(eps=0)
            cut = cut.repeat((1, 1, layers))
            cut.cell[2] -= cut.cell.scaled_positions(cut.cell[2] * (1, 1, 0)).round() @ cut.cell
            yield Stack(cut, gaps[place], swaps)


def _families(phase: Phase) -> dict[str, list[Stack]]:
    planes = phase.symmetry.densest_planes(phase.atoms.cell.array, _FAMILIES)
    found = {}
    for name, plane in planes.items():
        with suppress(IndexError):  # the plane's own cell is too long
            found[name] = list(stacks(phase, plane))
    return {name: cuts for name, cuts in found.items() if cuts}


def measure_surfaces(sheet: Sheet, phase: Phase) -> None:
    """The lowest. A slab has the crystal's composition, so it gives the mean of its two faces."""
    found = []
    for name, cuts in _families(phase).items():
        with sheet.attempt(f"the surface ({name})", f"surface_{name}"):
            slabs = (sheet.probe.relaxed(cut.slab()) for cut in cuts)
            terms = phase.excess(min(slabs, key=sheet.probe.energy), 0.5 / (cuts[0].area * _J_M2))
            found.append((sheet.total(terms), f"surface_{name}", terms))
    for energy, key, terms in sorted(found, key=lambda one: one[0])[:_SURFACES]:
        sheet.claim(key, terms, 0.05, share=0.05)
        if energy < 0:
            sheet.warnings.append(f"The {key} has a negative energy.")


def measure_faults(sheet: Sheet, phase: Phase) -> None:
    widest = {name: cuts[0] for name, cuts in _families(phase).items()}
    slip_planes = sorted(widest, key=lambda name: -round(widest[name].gap, 3))[:_SLIP_PLANES]
    for name, stack in widest.items():
        with sheet.attempt(f"the faults on ({name})"):
            known = [sheet.probe.energy(stack.atoms)]
            kinds = {"antiphase": _distinct(sheet, stack, stack.swaps, known)}
            if name in slip_planes:
                kinds["stacking_fault"] = _distinct(sheet, stack, _hollows(stack), known)
            for kind, vectors in kinds.items():
                for number, vector in enumerate(vectors, 1):
                    key = f"{kind}_{name}" + f"_{number}" * (number > 1)
                    _claim_fault(sheet, phase, key, stack, [vector])
            if name == slip_planes[0]:
                ends = [stack.atoms.cell[0], *(one for own in kinds.values() for one in own)]
                way = np.outer(np.linspace(0.3, 0.7, 9), min(ends, key=_length))
                _claim_fault(sheet, phase, f"unstable_fault_{name}", stack, list(way))


def _length(vector: np.ndarray) -> float:
    return round(float(np.linalg.norm(vector)), 4)


def _hollows(stack: Stack) -> np.ndarray:
    """The shifts at which soft spheres would rest, away from the sites of the crystal.

    No model has a say in this, so a key means the same fault for all of them.
    """
    shifts = np.array([*product(range(_GRID), repeat=2)]) / _GRID
    bond = nearest_distances(stack.atoms).min()
    pairs = (pair_vectors(stack.faulted(stack.shortest(shift)), 2.5 * bond)[2] for shift in shifts)
    grid = np.reshape([np.sum(np.sum((d / bond) ** 2, axis=1) ** -6) for d in pairs], (_GRID, -1))
    around = [np.roll(grid, np.multiply(way, s), (0, 1)) for way in _NEIGHBOURS for s in (1, -1)]
    lows = shifts[(grid < np.min(around, axis=0) - 1e-3).ravel()]
    gaps = [min(_length(stack.shortest(low - swap)) for swap in stack.swaps) for low in lows]
    return lows[np.array(gaps) > 0.4 * bond]


def _distinct(
    sheet: Sheet, stack: Stack, shifts: np.ndarray, known: list[float]
) -> list[np.ndarray]:
    """The vectors of those whose rigid energies are not yet `known`, shortest first."""
    vectors = []
    for vector in sorted(map(stack.shortest, shifts), key=_length):
        energy = sheet.probe.energy(stack.faulted(vector))
        if np.abs(np.subtract(known, energy)).min() > 1e-5:
            vectors.append(vector)
            known.append(energy)
    return vectors


def _claim_fault(
    sheet: Sheet, phase: Phase, key: str, stack: Stack, vectors: list[np.ndarray]
) -> None:
    """The highest of these slips, with the atoms and the cell relaxed along the normal."""
    with sheet.attempt(key, key):
        cells = (sheet.probe.relaxed(stack.faulted(v), strains=(0, 0, 1, 0, 0, 0)) for v in vectors)
        terms = phase.excess(max(cells, key=sheet.probe.energy), 1 / (stack.area * _J_M2))
        sheet.claim(key, terms, 0.025, share=0.03)
        if sheet.total(terms) < -1e-3:
            sheet.warnings.append(f"The crystal gains energy by slip: {key} is negative.")
