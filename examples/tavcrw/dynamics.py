"""Ways of moving atoms to draw configurations, with one force call a step."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms, units

from ictp.learn import dynamics

MASS = 50.0  # of every atom in a recoil
TIME_STEP = 6 * units.fs  # the longest in a recoil
METAL = dynamics.Stiffness(bond=2.7, spring=15.0, bulk_modulus=200 * units.GPa)
LARGEST_EXPANSION = 1.25  # in volume, so that a melt above its boiling point stays dense


class BlowUp(Exception):
    """The dynamics has left all physical states."""


def langevin(
    atoms: Atoms, temperature: float, pressure: float | None, random: np.random.Generator
) -> Iterator[None]:
    """One step per iteration, at `temperature` (K) and `pressure` (GPa; None fixes the cell)."""
    largest = LARGEST_EXPANSION * atoms.get_volume()
    for is_sane in dynamics.langevin(atoms, METAL, temperature, pressure, largest, random):
        if not is_sane:
            formula = atoms.get_chemical_formula()
            raise BlowUp(f"the sampler blew up {formula} at {temperature:.0f} K")
        yield


def recoil(atoms: Atoms, energy: float, random: np.random.Generator) -> Iterator[None]:
    """Kick one atom with `energy` (eV), and take one Verlet step of at most 0.1 Å per iteration."""
    velocities, direction = np.zeros((len(atoms), 3)), random.normal(size=3)
    velocities[0] = np.sqrt(2 * energy / MASS) * direction / np.linalg.norm(direction)
    while True:
        fastest = np.linalg.norm(velocities, axis=1).max()
        if not fastest < 10 * np.sqrt(2 * energy / MASS):
            raise BlowUp(f"the sampler blew up a recoil in {atoms.get_chemical_formula()}")
        step = min(0.1 / fastest, TIME_STEP)
        velocities += step / 2 * atoms.get_forces() / MASS
        atoms.positions += step * velocities
        velocities += step / 2 * atoms.get_forces() / MASS
        yield


def descent(atoms: Atoms, held: int | None = None) -> Iterator[None]:
    """Move every atom but the `held` one along its force, by at most 0.2 Å per iteration."""
    while True:
        moves = 0.03 * atoms.get_forces()
        if held is not None:
            moves[held] = 0
        atoms.positions += moves / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True) / 0.2, 1)
        yield
