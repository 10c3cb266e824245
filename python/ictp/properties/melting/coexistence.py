"""The melting point once more, from crystal and melt side by side.

One bar starts too hot and one too cold. If they did not meet, an interface that hardly moves would
confirm any temperature.
"""

from dataclasses import dataclass

import numpy as np
from ase import Atoms, units

from ictp.properties.melting.curves import Crossing, Estimate
from ictp.properties.melting.ladder import Simulation
from ictp.properties.melting.launcher import Failure
from ictp.properties.melting.traces import Trace, standard_error

_LENGTH = 3  # large cells
_OFFSET = 0.04  # of the melting point, by which each bar starts off
_STEPS = (20_000, 80_000)  # the second, if the bars have not met
_BOTH_PHASES = (0.12, 0.85)  # outside these shares of crystal, one phase is too thin to be bulk
_MET = 0.015  # of the melting point
_ALLOWANCE = 0.005  # the same, for what the interfaces and an alloy's new crystal may change


@dataclass(frozen=True)
class Coexistence:
    atoms: int
    point: Estimate | None
    fault: str | None  # why it does not confirm the free energies


def coexist(simulation: Simulation, crossing: Crossing, expected: Estimate) -> Coexistence:
    bar, centre = _bar(crossing, expected.value), float(f"{expected.value:.3g}")
    starts = [round(centre * (1 + sign * _OFFSET)) for sign in (-1, 1)]
    for steps in _STEPS:
        jobs = [simulation.inputs.coexisting(bar, start, steps) for start in starts]
        ends = []
        for run in simulation.launcher.run(jobs, "Coexistence"):
            if isinstance(run, Failure):
                return Coexistence(len(bar), None, str(run))
            late = run.table["temperature"][len(run.table["temperature"]) // 2 :]
            ends.append(Estimate(float(late.mean()), standard_error(late)))
            share = _share_of_crystal(run, crossing, simulation.inputs.pressure * units.GPa)
            if not _BOTH_PHASES[0] < share < _BOTH_PHASES[1]:
                what = "molten" if share < 0.5 else "solid"
                return Coexistence(len(bar), None, f"the bar in {run.folder} is almost all {what}")
        (low, high), errors = np.transpose(ends)
        if abs(high - low) <= _MET * centre:
            break
    else:
        fault = f"the interfaces move too slowly, and two bars end at {low:.0f} and {high:.0f} K"
        return Coexistence(len(bar), None, fault)
    point = Estimate((low + high) / 2, max(float(np.hypot(*errors)), abs(high - low)) / 2)
    limit = 3 * np.hypot(point.error, expected.error) + _ALLOWANCE * centre
    if (gap := abs(point.value - expected.value)) > limit:
        return Coexistence(len(bar), point, f"it differs by {gap:.0f} K, and may by {limit:.0f}")
    return Coexistence(len(bar), point, None)


def _bar(crossing: Crossing, temperature: float) -> Atoms:
    """The crystal at its size at that temperature, with its atoms in the order of their height."""
    bar = crossing.crystal.sized(temperature).repeat((1, 1, _LENGTH))
    return bar[np.argsort(bar.positions[:, 2], kind="stable")]


def _share_of_crystal(run: Trace, crossing: Crossing, pressure: float) -> float:
    """At the end, by the lever rule."""
    temperature, energy, volume = (
        column[-len(column) // 10 :].mean()
        for column in map(run.table.__getitem__, ("temperature", "energy", "volume"))
    )
    below = crossing.melt.enthalpy(temperature).value - (energy + pressure * volume)
    return float(below / crossing.enthalpy(temperature).value)
