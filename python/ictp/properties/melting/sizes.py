"""The melting point to a given error, from cells of two sizes."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from ictp.config.melting import MeltConfig
from ictp.properties.melting.curves import Crossing, Estimate
from ictp.properties.melting.ladder import (
    CRYSTAL,
    MELT,
    Ladder,
    LostPhaseError,
    Simulation,
    rung_near,
)
from ictp.properties.melting.solid import Solid
from ictp.properties.melting.traces import Trace

_FIRST = 0.45  # of Lindemann's rough melting point, at which the heating starts
_OVERSHOOT = (
    1.4  # a perfect crystal that is heated fast lasts to this multiple of its melting point
)
REHEAT = 0.85  # of that temperature, at which the heating of any other cell starts
_STEADY = 400  # atoms. A phase that a smaller cell loses gets another try
_SIZES = 4  # the large cell's atoms, over the small one's
_STEPS = (2000, 3_000_000)  # of a rung: the fewest, and the atoms times the steps for 1%
_ROUND = 400  # steps
_REFINEMENTS = 2
_COLD = (0.1, 0.3, 0.5)  # of the melting point, for the thermal expansion


@dataclass(frozen=True)
class Measurement:
    small: Crossing
    large: Crossing
    cold: dict[float, Trace]  # runs of the small crystal, far below its melting point
    superheated: float  # K, at which heating has melted the crystal

    @property
    def size_error(self) -> float:
        """What the large cell is still off by, if that falls as one over the atoms."""
        change = self.large.point().value - self.small.point().value
        return abs(change) * self.small.atoms / (self.large.atoms - self.small.atoms)

    @property
    def point(self) -> Estimate:
        value, error = self.large.point()
        return Estimate(value, float(np.hypot(error, self.size_error)))


def measure(simulation: Simulation, solid: Solid, atoms: int, share: float) -> Measurement:
    """Longer runs or larger cells follow, twice at most, until the error is within `share`."""
    search = _Search(simulation, solid, atoms, share)
    for turn in range(_REFINEMENTS + 1):
        found = search.attempt()
        (small, first), (large, second) = found.small.point(), found.large.point()
        if found.point.error <= share * large or turn == _REFINEMENTS:
            break
        if abs(small - large) > 3 * np.hypot(first, second):
            simulation.say(f"The size leaves an error of {found.size_error:.0f} K, so it grows.")
            search.atoms *= _SIZES
        else:
            simulation.say(f"The error is still {found.point.error:.0f} K. Longer runs follow.")
            search.steps *= float(np.clip(1.5 * (found.point.error / (share * large)) ** 2, 2, 8))
    cold = search.ladder(found.small.crystal.start).cold([rung_near(x * large) for x in _COLD])
    return replace(found, cold=cold)


class _Search:
    def __init__(self, simulation: Simulation, solid: Solid, atoms: int, share: float) -> None:
        self.simulation, self.solid, self.atoms = simulation, solid, atoms
        self.steps = max(_STEPS[0], _STEPS[1] / min(atoms, MeltConfig.atoms) / (100 * share) ** 2)
        cell = self._cells()[0]
        melt, self._superheated = simulation.molten(cell, _FIRST * solid.stiffness.melting_point)
        simulation.say(f"Heated fast, {len(cell)} atoms have melted by {self._superheated:.0f} K.")
        self._melts, self._guess = {len(cell): melt}, self._superheated / _OVERSHOOT

    def attempt(self) -> Measurement:
        while True:
            small, large = self._cells()
            try:
                first = self._cross(small)
            except LostPhaseError as error:
                if len(small) >= _STEADY:
                    raise
                self.simulation.say(f"{error} Larger cells follow.")
                self.atoms *= 2
            else:
                return Measurement(first, self._cross(large), {}, self._superheated)

    def ladder(self, cell: Atoms) -> Ladder:
        if len(cell) not in self._melts:
            self._melts[len(cell)] = self.simulation.molten(cell, REHEAT * self._superheated)[0]
        starts = {CRYSTAL: cell, MELT: self._melts[len(cell)]}
        steps = _ROUND * round(self.steps / _ROUND)
        return Ladder(self.simulation, starts, self.solid.given is not None, steps)

    def _cells(self) -> tuple[Atoms, Atoms]:
        seed = self.simulation.inputs.seed
        small = self.solid.cell(self.atoms // _SIZES, seed)
        return small, self.solid.cell(max(self.atoms, _SIZES * len(small)), seed)

    def _cross(self, cell: Atoms) -> Crossing:
        crossing = self.ladder(cell).cross(self._guess)
        self._guess, error = crossing.point()
        self.simulation.say(
            f"The free energies of {len(cell)} atoms cross at {self._guess:.0f} ± {error:.0f} K."
        )
        return crossing
