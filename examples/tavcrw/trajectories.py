"""What the data set covers: each kind of trajectory, with its cell, temperature and pressure."""

from collections.abc import Iterator
from itertools import islice

import cells
import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from dynamics import langevin
from unusual import UNUSUAL

# Trajectories of each kind in one batch.
KINDS = {
    "strained": 4,
    "ordered": 6,
    "cold_solid": 1,
    "hot_solid": 3,
    "stretched": 1,
    "vacancy": 1,
    "interstitial": 1,
    "surface": 2,
    "liquid": 5,
    "interface": 1,
    "molten_surface": 1,
    "dense": 1,
    **{kind: count for kind, (_, count) in UNUSUAL.items()},
}
HOTTEST = 6000.0  # K


def draw_frames(
    kind: str,
    turn: int,
    sampler: Calculator,
    frames: int,
    stride: int,
    random: np.random.Generator,
) -> Iterator[Atoms]:
    """The unlabelled frames of trajectory number `turn` of a kind."""
    composition = cells.draw_composition(turn, random)
    if kind in UNUSUAL:
        yield from UNUSUAL[kind][0](composition, sampler, frames, stride, random)
        return
    if kind in ("strained", "ordered"):
        for _ in range(frames):
            yield _static_frame(kind, composition, random)
        return
    atoms, temperature, pressure = _start(kind, composition, random)
    atoms.info = {"temperature": round(temperature)}
    atoms.calc = sampler
    steps = langevin(atoms, temperature, pressure, random)
    for _ in islice(steps, 2 * stride, (frames + 1) * stride + 1, stride):
        yield atoms.copy()


def _static_frame(kind: str, composition: cells.Composition, random: np.random.Generator) -> Atoms:
    """A small cell, from nearly perfect to 30% compressed or expanded, and sheared."""
    if kind == "ordered":
        atoms, severity = cells.ordered(composition, random), 0.25 * random.random()
    else:
        repeat = (1, 1, 2) if len(composition) == 1 else (2, 2, 2)
        atoms, severity = cells.crystal(composition, repeat, random), random.random()
    shear = random.normal(0, 0.05, (3, 3))
    strain = (shear + shear.T) / 2 + random.uniform(-0.11, 0.09) * np.eye(3)
    atoms = cells.strained(atoms, severity * strain)
    atoms.positions += random.normal(0, 0.1 * random.random(), (len(atoms), 3))
    return atoms


def _start(
    kind: str, composition: cells.Composition, random: np.random.Generator
) -> tuple[Atoms, float, float | None]:
    """The first cell, the temperature (K) and the pressure (GPa; None fixes the cell)."""
    melting_point = cells.average(cells.MELTING_POINTS, composition)
    pressure = random.uniform(-2, 4) if random.random() < 0.8 else random.uniform(4, 25)
    atoms = cells.crystal(composition, (3, 3, 7 if kind == "interface" else 3), random)
    warm = melting_point * random.uniform(0.03, 0.8)
    match kind:
        case "cold_solid":
            return atoms, melting_point * random.uniform(0.03, 0.5), pressure
        case "hot_solid":
            atoms = cells.strained(atoms, 0.015 * np.eye(3))
            return atoms, melting_point * random.uniform(0.6, 1.15), pressure
        case "stretched":
            axis = np.tril(np.ones((3, 3)))[random.choice([0, 0, 1, 2])]
            along = np.outer(axis, axis) / (axis @ axis)
            strain = random.uniform(0.04, 0.3) * (along - 0.25 * (np.eye(3) - along))
            return cells.strained(atoms, strain), warm / 2, None
        case "vacancy":
            return cells.with_vacancy(atoms, random), warm * random.random(), 0.0
        case "interstitial":
            return cells.with_interstitial(atoms, random), warm, 0.0
        case "surface":
            return cells.slab(composition, random), melting_point * random.random() ** 2, None
        case "liquid":
            coldest = 0.85 * melting_point
            temperature = min(coldest + 1.1 * (HOTTEST - coldest) * random.random() ** 1.5, HOTTEST)
            atoms = cells.strained(atoms, (0.02 + 1e-5 * temperature) * np.eye(3))
            return cells.melt(atoms, 1.0, random), temperature, max(pressure, 0.0)
        case "interface":
            atoms = cells.strained(atoms, np.diag([0.025, 0.025, 0.05]))
            return cells.melt(atoms, 0.5, random), melting_point * random.uniform(0.85, 1.05), 0.0
        case "molten_surface":
            return cells.slab(composition, random), melting_point * random.uniform(1.1, 2.0), None
        case "dense":
            atoms = cells.at_volume(
                cells.crystal(composition, (2, 3, 3), random), random.uniform(0.62, 0.9)
            )
            return atoms, melting_point * random.uniform(0.1, 1.5), None
    raise ValueError(f"There is no kind of trajectory called {kind}.")
