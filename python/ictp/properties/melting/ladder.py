"""The free energies of one cell: runs on a ladder of temperatures, and a switch for each phase.

Each choice follows from the results so far. So a run that resumes asks for the same runs again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
from ase import Atoms, units

from ictp.errors import ICTPError
from ictp.properties.melting import order, references
from ictp.properties.melting.curves import Crossing, Curve, Estimate, switching_work
from ictp.properties.melting.inputs import Inputs, Job
from ictp.properties.melting.launcher import Failure, Launcher
from ictp.properties.melting.order import Trouble
from ictp.properties.melting.solid import mixing_entropy, spacing
from ictp.properties.melting.traces import Trace

CRYSTAL, MELT = PHASES = ("crystal", "melt")
_RATIO = 1.08  # of the temperatures of two rungs
# Rungs, counted from the melting point. A switch is safest far from it, on the phase's own side.
_USUAL = {CRYSTAL: range(-4, 1), MELT: range(-1, 3)}
_ALLOWED = {CRYSTAL: range(-12, 4), MELT: range(-3, 9)}
_OUTWARDS = {CRYSTAL: -1, MELT: 1}
_FEWEST = 3  # rungs
_NEAR, _REACH = 1.04, 1.1  # how far beyond its rungs a curve is followed: gladly, and at most
_SWITCH = 2  # times the steps of a rung, each way
_PATIENCE = (1, 4, 16)  # times the steps, for a melt that hardly flows
_TURNS = 6


@dataclass(frozen=True)
class Simulation:
    """What all runs of one command share."""

    inputs: Inputs
    launcher: Launcher
    say: Callable[[str], None]

    def molten(self, cell: Atoms, first: float) -> tuple[Atoms, float]:
        """The melt of a crystal that is heated from `first` on, and the temperature it took."""
        (run,) = self.launcher.run([self.inputs.heating(cell, first)], "Heating")
        if isinstance(run, Failure):
            raise ICTPError(f"The crystal could not be melted: {run}.")
        temperature = float(run.table["temperature"][-1])
        if not run.table["molten"][-1]:
            raise ICTPError(f"The crystal has not melted by {temperature:.0f} K. See {run.folder}.")
        return run.atoms(), temperature


@dataclass(frozen=True)
class Setback:
    """Why a run does not show its phase."""

    phase: str
    temperature: float
    run: Trace | Failure
    trouble: Trouble | None = None

    def __str__(self) -> str:
        where = f"At {self.temperature:.0f} K the {self.phase}"
        if isinstance(self.run, Failure):
            return f"{where} cannot be run: {self.run}."
        return f"{where} {self.trouble and self.trouble.value}. See {self.run.folder}."


class LostPhaseError(ICTPError):
    """A phase has changed where it is needed. A larger cell may keep it."""


def _stop(what: str, setback: Setback) -> ICTPError:
    changes = (Trouble.MELTS, Trouble.TRANSFORMS, Trouble.FREEZES)
    return (LostPhaseError if setback.trouble in changes else ICTPError)(f"{what} {setback}")


def judged(phase: str, temperature: float, run: Trace | Failure, sites: Atoms) -> Trace | Setback:
    if isinstance(run, Failure):
        return Setback(phase, temperature, run)
    trouble = (order.crystal_trouble if phase == CRYSTAL else order.melt_trouble)(run, sites)
    return Setback(phase, temperature, run, trouble) if trouble else run


def rung_near(temperature: float) -> int:
    return round(np.log(temperature) / np.log(_RATIO))


def temperature_of(rung: int) -> float:
    return float(f"{_RATIO**rung:.3g}")


@dataclass
class Ladder:
    simulation: Simulation
    starts: dict[str, Atoms]  # the cold crystal, and a hot melt
    is_alloy: bool
    steps: int  # of a rung
    _rungs: dict[str, dict[int, Trace | Setback]] = field(
        default_factory=lambda: {phase: {} for phase in PHASES}
    )
    _switches: dict[str, dict[int, Estimate | Setback]] = field(
        default_factory=lambda: {phase: {} for phase in PHASES}
    )

    def cross(self, guess: float) -> Crossing:
        """Move the ladder until the melting point lies on it."""
        for _ in range(_TURNS):
            centre = rung_near(guess)
            self._climb(centre)
            self._anchor(centre)
            crossing = Crossing(*map(self._curve, PHASES))
            found = crossing.point().value
            if not (found > 0 and crossing.entropy(guess) > 0):
                raise ICTPError(
                    f"Near {guess:.0f} K the melt has no more enthalpy or entropy than the "
                    "crystal, so this crystal is not the one that melts."
                )
            beyond = {
                CRYSTAL: found / max(crossing.crystal.runs),
                MELT: min(crossing.melt.runs) / found,
            }
            phase = max(PHASES, key=beyond.__getitem__)
            obstacle = self._edge(phase, -_OUTWARDS[phase])
            if beyond[phase] <= (_REACH if obstacle else _NEAR):
                return crossing
            if obstacle:
                what = f"The free energies point to {found:.0f} K, beyond the {phase}'s range."
                raise _stop(what, obstacle)
            guess = float(np.clip(found, guess / 1.35, guess * 1.35))
        raise ICTPError(f"The free energies do not cross near {guess:.0f} K. See the runs.")

    def _hold(self, wanted: Iterable[tuple[str, int]]) -> None:
        """Run the rungs that have not run yet."""
        simulation = self.simulation
        left = [(phase, rung) for phase, rung in wanted if rung not in self._rungs[phase]]
        for factor in _PATIENCE:
            steps = factor * self.steps
            jobs = [
                simulation.inputs.holding(phase, self.starts[phase], temperature_of(rung), steps)
                for phase, rung in left
            ]
            for (phase, rung), run in zip(left, self._run(jobs, "Enthalpies"), strict=True):
                self._rungs[phase][rung] = self._judged(phase, rung, run)
            outcomes = ((one, self._rungs[one[0]][one[1]]) for one in left)
            left = [one for one, run in outcomes if _trouble(run) is Trouble.SLUGGISH]

    def cold(self, rungs: Sequence[int]) -> dict[float, Trace]:
        """Runs of the crystal apart from the ladder, as far as it lasts at their temperatures."""
        sites, heats = self.starts[CRYSTAL], [*map(temperature_of, rungs)]
        jobs = [self.simulation.inputs.holding(CRYSTAL, sites, heat, self.steps) for heat in heats]
        runs = zip(heats, self._run(jobs, "Expansion"), strict=True)
        outcomes = {heat: judged(CRYSTAL, heat, run, sites) for heat, run in runs}
        return {heat: run for heat, run in outcomes.items() if isinstance(run, Trace)}

    def _run(self, jobs: Sequence[Job], what: str) -> list[Trace | Failure]:
        return self.simulation.launcher.run(jobs, f"{what}, {len(self.starts[MELT])} atoms")

    def _judged(self, phase: str, rung: int, run: Trace | Failure) -> Trace | Setback:
        outcome = judged(phase, temperature_of(rung), run, self.starts[CRYSTAL])
        if isinstance(outcome, Setback):
            self.simulation.say(f"note: {outcome}")
        return outcome

    def _sound(self, phase: str) -> list[int]:
        """The longest row of rungs on which the phase has lasted."""
        rungs = self._rungs[phase]
        span = range(min(rungs), max(rungs) + 1)
        rows = groupby(span, lambda rung: isinstance(rungs.get(rung), Trace))
        return max((list(row) for is_sound, row in rows if is_sound), key=len, default=[])

    def _edge(self, phase: str, way: int) -> Setback | None:
        """What ends the sound rungs, upwards or downwards."""
        beyond = self._rungs[phase].get(self._sound(phase)[-(way > 0)] + way)
        return beyond if isinstance(beyond, Setback) else None

    def _climb(self, centre: int) -> None:
        wanted = []
        for phase in PHASES:
            ends = [*(centre + rung for rung in _USUAL[phase]), *self._rungs[phase]]
            wanted += [(phase, rung) for rung in range(min(ends), max(ends) + 1)]
        self._hold(wanted)
        for phase in PHASES:
            rungs = self._rungs[phase]
            while len(sound := self._sound(phase)) <= _FEWEST:
                row = sound or sorted(rungs)
                further = {row[0] - 1, row[-1] + 1} - rungs.keys()
                if not (further := {one for one in further if one - centre in _ALLOWED[phase]}):
                    break
                self._hold((phase, rung) for rung in sorted(further))
            if len(sound) < _FEWEST:
                setbacks = {n: one for n, one in rungs.items() if isinstance(one, Setback)}
                nearest = min(setbacks, key=lambda rung: abs(rung - centre - _OUTWARDS[phase]))
                low, high = (temperature_of(end(rungs)) for end in (min, max))
                what = f"The {phase} lasts at too few temperatures from {low:.0f} to {high:.0f} K."
                raise _stop(what, setbacks[nearest])

    def _anchored(self, phase: str) -> list[tuple[int, Estimate]]:
        sound, switches = self._sound(phase), self._switches[phase].items()
        return [
            (rung, one) for rung, one in switches if rung in sound and isinstance(one, Estimate)
        ]

    def _anchor(self, centre: int) -> None:
        while phases := [phase for phase in PHASES if not self._anchored(phase)]:
            rungs = [self._next_anchor(phase, centre) for phase in phases]
            jobs, known = zip(*map(self._switch, phases, rungs), strict=True)
            runs = self._run(jobs, "Switches")
            for phase, rung, reference, run in zip(phases, rungs, known, runs, strict=True):
                outcome = self._judged(phase, rung, run)
                if phase == CRYSTAL and isinstance(outcome, Trace) and order.has_hops(outcome):
                    outcome = Setback(phase, temperature_of(rung), outcome, Trouble.DIFFUSES)
                    self.simulation.say(f"note: {outcome}")
                if isinstance(outcome, Setback):
                    self._switches[phase][rung] = outcome
                else:
                    work = switching_work(outcome)
                    self._switches[phase][rung] = Estimate(reference + work.value, work.error)

    def _next_anchor(self, phase: str, centre: int) -> int:
        """The outermost rung. After a setback the ladder grows, or one further in is tried."""
        tried, way = self._switches[phase], _OUTWARDS[phase]
        edge = self._sound(phase)[-(way > 0)]
        if edge in tried and not self._edge(phase, way):
            further = (edge + way * count for count in (1, 2, 3))
            self._hold((phase, rung) for rung in further if rung - centre in _ALLOWED[phase])
        left = [rung for rung in self._sound(phase)[::-way] if rung not in tried]
        if not left or len(tried) >= _TURNS:
            setback = [one for one in tried.values() if isinstance(one, Setback)][-1]
            raise _stop(f"No switch of the {phase} to its reference has worked.", setback)
        return left[0]

    def _switch(self, phase: str, rung: int) -> tuple[Job, float]:
        """The job, and the free energy to which its work is added."""
        inputs, temperature, run = (
            self.simulation.inputs,
            temperature_of(rung),
            self._trace(phase, rung),
        )
        atoms = run.atoms(cell=run.mean_cell)
        known = inputs.pressure * units.GPa * atoms.get_volume() / len(atoms)
        steps = _SWITCH * int(run.table["step"][-1])
        if phase == MELT:
            return inputs.to_fluid(atoms, temperature, steps), known + references.fluid(
                atoms, temperature
            )
        # The mean places of the atoms that have kept their sites, and the given ones of the others.
        sites = self.starts[CRYSTAL].get_scaled_positions(wrap=False)
        moves = (run.places - sites) @ run.mean_cell
        stays = np.linalg.norm(moves, axis=2).max(axis=0) < 0.6 * spacing(atoms)
        atoms.positions = sites @ run.mean_cell + moves.mean(axis=0) * stays[:, None]
        spring = float(f"{units.kB * temperature / np.median(moves.var(axis=0).mean(axis=1)):.3g}")
        known += references.einstein_crystal(spring, temperature, len(atoms))
        known -= self.is_alloy * temperature * mixing_entropy(atoms)
        return inputs.to_springs(atoms, temperature, steps, spring), known

    def _trace(self, phase: str, rung: int) -> Trace:
        run = self._rungs[phase][rung]
        assert isinstance(run, Trace)
        return run

    def _curve(self, phase: str) -> Curve:
        runs = {temperature_of(rung): self._trace(phase, rung) for rung in self._sound(phase)}
        rung, anchored = self._anchored(phase)[0]
        pressure = self.simulation.inputs.pressure * units.GPa
        return Curve.of(runs, pressure, temperature_of(rung), anchored)


def _trouble(run: Trace | Setback) -> Trouble | None:
    return run.trouble if isinstance(run, Setback) else None
