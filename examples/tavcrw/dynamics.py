"""Ways of moving atoms to draw configurations, with one force call a step."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms, units

# The distribution of positions does not depend on the masses. With equal ones the heavy atoms
# move as fast as the light ones, and no step is wasted on them.
MASS = 50.0
TIME_STEP = 6 * units.fs
MEMORY = np.exp(-TIME_STEP / (120 * units.fs))  # of the velocities, over one step
COMPLIANCE = 0.02 / (150 * units.GPa)  # strain per step and unit of excess pressure
LARGEST_EXPANSION = 1.25  # in volume, so that a melt above its boiling point stays dense
LARGEST_SPEED = 1.0 / TIME_STEP  # 1 Å a step, some ten times the fastest thermal motion


class BlowUp(Exception):
    """The dynamics has left all physical states."""


def langevin(
    atoms: Atoms, temperature: float, pressure: float | None, random: np.random.Generator
) -> Iterator[None]:
    """Move `atoms` by one BAOAB step per iteration, at `temperature` (K).

    With a `pressure` (GPa) the volume drifts towards it; with None the cell is fixed.
    """
    thermal_speed = np.sqrt(units.kB * temperature / MASS)
    velocities = thermal_speed * random.normal(size=(len(atoms), 3))
    largest_volume = LARGEST_EXPANSION * atoms.get_volume()
    while True:
        velocities += TIME_STEP * atoms.get_forces() / MASS
        if not np.abs(velocities).max() < LARGEST_SPEED:
            formula = atoms.get_chemical_formula()
            raise BlowUp(f"the sampler blew up {formula} at {temperature:.0f} K")
        stretch = 1.0
        if pressure is not None:
            volume = atoms.get_volume()
            inside = len(atoms) * units.kB * temperature / volume - atoms.get_stress()[:3].mean()
            stretch += COMPLIANCE * (inside - pressure * units.GPa)
            stretch = min(stretch, (largest_volume / volume) ** (1 / 3))
        atoms.positions += TIME_STEP / 2 * velocities
        noise = thermal_speed * random.normal(size=velocities.shape)
        velocities = MEMORY * velocities + np.sqrt(1 - MEMORY**2) * noise
        atoms.positions += TIME_STEP / 2 * velocities
        atoms.set_cell(atoms.cell * stretch, scale_atoms=True)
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
