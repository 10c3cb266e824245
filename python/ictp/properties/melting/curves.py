"""A phase's enthalpy, volume and free energy against the temperature, in eV/atom, Å³/atom and K."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.units import kB

from ictp.properties.melting.traces import Trace, standard_error

_BLOCKS = 20
_LAG = 0.25  # of the gap between the two ways of a switch, which its mean may be off by


class Estimate(NamedTuple):
    value: float
    error: float  # one standard error


def switching_work(trace: Trace) -> Estimate:
    """The model's free energy less the reference's."""
    differences = trace.table["difference"]  # at 2n + 1 equal intervals, as λ goes 1, 0, 1
    there, back = differences[: len(differences) // 2], differences[: len(differences) // 2 : -1]
    weights = np.sin(np.pi * np.arange(len(there)) / len(there))  # dλ
    weights /= weights.sum()
    gaps = np.array([part.sum() for part in np.array_split(weights * (back - there) / 2, _BLOCKS)])
    error = np.hypot(np.linalg.norm(gaps), _LAG * gaps.sum())
    return Estimate(float(weights @ (there + back) / 2), float(error))


@dataclass(frozen=True)
class Polynomial:
    """A fit in powers of the temperature over `unit`."""

    unit: float
    coefficients: np.ndarray
    covariance: np.ndarray

    @classmethod
    def through(cls, temperatures: np.ndarray, series: Sequence[np.ndarray]) -> "Polynomial":
        """Through the means of the series. Where those scatter more than they should, so may it."""
        means = np.array([one.mean() for one in series])
        errors = np.array([standard_error(one) for one in series])
        # An error that is small by chance must not rule the fit.
        errors = np.maximum(errors, np.median(errors / temperatures) * temperatures)
        unit, terms = temperatures.mean(), min((len(series) + 4) // 3, 4)
        design = np.vander(temperatures / unit, terms, increasing=True) / errors[:, None]
        inverse = np.linalg.pinv(design)
        coefficients = inverse @ ((means - means[0]) / errors)
        misses = design @ coefficients - (means - means[0]) / errors
        coefficients[0] += means[0]
        excess = max(misses @ misses / (len(series) - terms), 1)
        return cls(unit, coefficients, excess * inverse @ inverse.T)

    def __call__(self, temperature: float) -> Estimate:
        return self._sum((temperature / self.unit) ** self._powers)

    def slope(self, temperature: float) -> Estimate:
        return self._sum(self._powers * (temperature / self.unit) ** self._powers / temperature)

    def over_square(self, low: float, high: float) -> Estimate:
        """Its integral over dT/T²."""
        a, b = low / self.unit, high / self.unit
        parts = [np.log(b / a) if p == 0 else (b**p - a**p) / p for p in self._powers - 1.0]
        return self._sum(np.array(parts) / self.unit)

    @property
    def _powers(self) -> np.ndarray:
        return np.arange(len(self.coefficients))

    def _sum(self, factors: np.ndarray) -> Estimate:
        variance = max(factors @ self.covariance @ factors, 0)
        return Estimate(float(factors @ self.coefficients), float(np.sqrt(variance)))


@dataclass(frozen=True)
class Curve:
    """Enthalpy and free energy leave out the momenta, which add the same to both phases."""

    runs: dict[float, Trace]  # by rising temperature
    enthalpy: Polynomial
    volume: Polynomial
    anchor: float  # the temperature of the switch
    anchored: Estimate  # the free energy there

    @classmethod
    def of(
        cls, runs: dict[float, Trace], pressure: float, anchor: float, anchored: Estimate
    ) -> "Curve":
        """`pressure` is in eV/Å³."""
        temperatures, tables = np.array(list(runs)), [run.table for run in runs.values()]
        volume = Polynomial.through(temperatures, [table["volume"] for table in tables])
        enthalpies = []
        for temperature, table in zip(temperatures, tables, strict=True):
            # At this time step the velocities read low, so the true pressure is a little higher.
            excess = (kB * temperature - table["kinetic"].mean() / 1.5) / table["volume"].mean()
            squeeze = excess * temperature * volume.slope(temperature).value
            enthalpies.append(table["energy"] + pressure * table["volume"] + squeeze)
        return cls(runs, Polynomial.through(temperatures, enthalpies), volume, anchor, anchored)

    @property
    def start(self) -> Atoms:
        return next(iter(self.runs.values())).start

    def sized(self, temperature: float) -> Atoms:
        """The atoms from which its runs started, in their mean cell at that temperature."""
        cell = self.runs[min(self.runs, key=lambda own: abs(own - temperature))].mean_cell
        atoms = self.start.copy()
        cell *= np.cbrt(self.volume(temperature).value * len(atoms) / np.linalg.det(cell))
        atoms.set_cell(cell, scale_atoms=True)
        return atoms

    def free_energy(self, temperature: float) -> Estimate:
        """By Gibbs and Helmholtz: d(G/T) = -H dT/T²."""
        change = self.enthalpy.over_square(self.anchor, temperature)
        value, error = np.array(self.anchored) / self.anchor
        return Estimate(
            float(temperature * (value - change.value)),
            float(temperature * np.hypot(error, change.error)),
        )


@dataclass(frozen=True)
class Crossing:
    crystal: Curve
    melt: Curve

    @property
    def atoms(self) -> int:
        return len(self.crystal.start)

    def enthalpy(self, temperature: float) -> Estimate:
        return _difference(self.melt.enthalpy(temperature), self.crystal.enthalpy(temperature))

    def volume(self, temperature: float) -> Estimate:
        return _difference(self.melt.volume(temperature), self.crystal.volume(temperature))

    def free_energy(self, temperature: float) -> Estimate:
        return _difference(
            self.melt.free_energy(temperature), self.crystal.free_energy(temperature)
        )

    def entropy(self, temperature: float) -> float:
        return (
            self.enthalpy(temperature).value - self.free_energy(temperature).value
        ) / temperature

    def point(self) -> Estimate:
        """Where the free energies are equal. Far from the runs, they go on as straight lines."""
        low, high = sorted((min(self.melt.runs) / 1.1, max(self.crystal.runs) * 1.1))
        temperature = near = (low + high) / 2
        for _ in range(20):
            near = min(max(temperature, low), high)
            temperature = self.enthalpy(near).value / self.entropy(near)
        return Estimate(temperature, self.free_energy(near).error / abs(self.entropy(near)))


def _difference(one: Estimate, other: Estimate) -> Estimate:
    return Estimate(one.value - other.value, float(np.hypot(one.error, other.error)))
