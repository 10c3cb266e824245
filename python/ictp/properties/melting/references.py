"""The two states whose free energies are known. These count positions only, in eV/atom and Å."""

import numpy as np
from ase import Atoms
from ase.units import _amu, _e, _hbar, kB

from ictp.properties.melting.solid import mixing_entropy

# The Uhlenbeck-Ford fluid has the pair energy -p kT ln(1 - exp(-r²/σ²)). With σ chosen so that
# x = (π σ²)^(3/2) ρ / 2 is always the same, one number gives its free energy for every melt.
STRENGTH = 50  # p
PACKING = 0.5  # x, at which it is about as dense as a molten metal
EXCESS = 10.159  # ± 0.002 kT for each atom, over the ideal gas, by benchmarks/reference_fluid.py
REACH = 4.0  # σ
_POINTS = 4000


def einstein_crystal(spring: float, temperature: float, atoms: int) -> float:
    """Add the work of a switch with the centre of mass at rest, to get that of an endless crystal.

    A periodic crystal lacks the longest waves, which raises its free energy by kT ln N (Hoover,
    J. Chem. Phys. 49, 1981). That is taken off here.
    """
    heat = kB * temperature
    return float(-heat * (1.5 * np.log(2 * np.pi * heat / spring) + np.log(atoms) / atoms))


def fluid(atoms: Atoms, temperature: float) -> float:
    """At the density and the composition of these atoms."""
    ideal = np.log(len(atoms) / atoms.get_volume()) - 1
    return float(temperature * (kB * (ideal + EXCESS) - mixing_entropy(atoms)))


def fluid_table(volume: float, temperature: float) -> tuple[str, float]:
    """The fluid's pair energy for `pair_style table`, and its cutoff, at a volume per atom."""
    width = np.cbrt(2 * PACKING * volume) / np.sqrt(np.pi)
    distances = width * np.linspace(REACH / _POINTS, REACH, _POINTS)
    squares, height = (distances / width) ** 2, STRENGTH * kB * temperature
    energies = -height * np.log(-np.expm1(-squares))
    forces = 2 * height * distances / width**2 / np.expm1(squares)
    rows = enumerate(zip(distances, energies, forces, strict=True), 1)
    lines = [
        f"{n} {distance:.12g} {energy:.12g} {force:.12g}" for n, (distance, energy, force) in rows
    ]
    return "\n".join(["FLUID", f"N {_POINTS}", "", *lines, ""]), float(f"{distances[-1]:.12g}")


def momenta(atoms: Atoms, temperature: float) -> float:
    """What the real masses add to the classical free energy of either phase."""
    squares = 2 * np.pi * _hbar**2 / (atoms.get_masses() * _amu * kB * _e * temperature) * 1e20
    return float(1.5 * kB * temperature * np.log(squares).mean())
