"""The structure that every code evaluates, and the way an ASE calculator is timed on it."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.calculator import Calculator

ELEMENTS = ("Ta", "V", "Cr", "W")
LATTICE_CONSTANT = 3.105  # Å
RATTLE = 0.12  # Å, the standard deviation of each coordinate
JITTER = 0.002  # Å, the same for the move before each step: about 1 fs at 300 K
CUTOFF = 5.0  # Å
PROPERTIES = ["energy", "forces", "stress"]

Prediction = tuple[float, list[list[float]]]  # energy and forces


def alloy(repeat: int) -> Atoms:
    """Rattled, equimolar bcc Ta-V-Cr-W with 2 repeat^3 atoms."""
    random = np.random.default_rng(0)
    atoms = bulk("W", "bcc", a=LATTICE_CONSTANT, cubic=True).repeat(repeat)
    atoms.numbers = random.permutation(np.resize(Atoms(ELEMENTS).numbers, len(atoms)))
    atoms.positions += random.normal(0.0, RATTLE, (len(atoms), 3))
    return atoms


def with_dense_spot(atoms: Atoms, crowd: int = 200) -> Atoms:
    """The same atoms, with those nearest to the middle drawn together until they are neighbours."""
    atoms = atoms.copy()
    vectors = atoms.positions - atoms.cell.sum(0) / 2
    distances = np.linalg.norm(vectors, axis=1)
    nearest = np.argsort(distances)[:crowd]
    atoms.positions[nearest] -= vectors[nearest] * (1 - CUTOFF / 2 / distances[nearest].max())
    return atoms


def stepper(calculator: Calculator, atoms: Atoms) -> Callable[[], float]:
    """A function that moves every atom a little, evaluates, and returns the seconds it took."""
    random = np.random.default_rng(1)
    start = atoms.positions.copy()

    def step() -> float:
        atoms.positions = start + random.normal(0.0, JITTER, start.shape)
        before = time.perf_counter()
        calculator.calculate(atoms, PROPERTIES, ["positions"])
        seconds = time.perf_counter() - before
        if not all(np.isfinite(calculator.results[name]).all() for name in PROPERTIES):
            raise RuntimeError(f"{type(calculator).__name__} gave a result that is not finite.")
        return seconds

    return step


def calculator_steps(calculator: Calculator, repeat: int, seconds: float) -> Iterator[list[float]]:
    """Yield µs/atom: of one cold call, then of as many steps as fill `seconds`, again and again.

    Calls on a smaller cell come first and let the code compile. So the cold call costs a new
    neighbour list and new buffers, and no compilation.
    """
    small = alloy(repeat=3)
    calculator.calculate(small, PROPERTIES, ["positions", "numbers", "cell", "pbc"])
    warm_up = stepper(calculator, small)
    for _ in range(3):
        warm_up()
    atoms = alloy(repeat)
    step = stepper(calculator, atoms)
    yield [1e6 * step() / len(atoms)]
    yield from steps_of(step, len(atoms), seconds)


def steps_of(step: Callable[[], float], atoms: int, seconds: float) -> Iterator[list[float]]:
    """Yield µs/atom of as many steps as fill `seconds`, again and again."""
    while True:
        times = [step()]
        while sum(times) < seconds:
            times.append(step())
        yield [1e6 * taken / atoms for taken in times]
