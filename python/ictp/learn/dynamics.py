"""Molecular dynamics that samples positions at a temperature and a pressure, for any material.

The distribution of positions does not depend on the masses. With equal ones, heavy atoms move as
fast as light ones, and the time step follows from the stiffness alone.
"""

from collections.abc import Iterator

import numpy as np
from ase import Atoms, units

from ictp.structures.stiffness import Stiffness

_MEMORY = np.exp(-1 / 30)  # of the velocities, over one step
_BAROSTAT = 1 / 40  # the part of the way to the right volume that a step goes


def langevin(
    atoms: Atoms,
    stiffness: Stiffness,
    temperature: float,
    pressure: float | None,
    largest_volume: float,
    random: np.random.Generator,
) -> Iterator[bool]:
    """Take one BAOAB step for each iteration, and say whether the atoms still move sanely.

    With a `pressure` (GPa) the volume follows it, by stochastic cell rescaling (Bernetti and
    Bussi, 2020), but stays below `largest_volume` so that a melt does not boil away.
    """
    heat = units.kB * max(temperature, 1.0)
    speed = np.sqrt(heat)  # with unit masses
    step = stiffness.time_step(temperature)
    modulus = stiffness.bulk_modulus + 4 * max(pressure or 0, 0) * units.GPa
    velocities = speed * random.normal(size=(len(atoms), 3))
    while True:
        velocities += step * atoms.get_forces()
        if not np.abs(velocities).max() * step < stiffness.bond / 4:
            yield False
            return
        growth = 0.0
        if pressure is not None:
            volume = atoms.get_volume()
            inside = len(atoms) * heat / volume - atoms.get_stress()[:3].mean()
            growth = _BAROSTAT * (inside - pressure * units.GPa) / modulus
            growth += np.sqrt(2 * _BAROSTAT * heat / (modulus * volume)) * random.normal()
            growth = min(np.clip(growth, -0.02, 0.02), np.log(largest_volume / volume))
        atoms.positions += step / 2 * velocities
        noise = speed * random.normal(size=velocities.shape)
        velocities = _MEMORY * velocities + np.sqrt(1 - _MEMORY**2) * noise
        atoms.positions += step / 2 * velocities
        atoms.positions *= np.exp(growth / 3)
        atoms.cell.array *= np.exp(growth / 3)
        yield True
