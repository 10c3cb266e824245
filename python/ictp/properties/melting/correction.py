"""From the model's melting point to the labeller's, by labels of a few frames of each phase."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.units import kB

from ictp.data.frame_source import file_of
from ictp.data.labels.dft_settings import SETTINGS_KEY
from ictp.errors import ICTPError
from ictp.properties.melting.curves import Estimate
from ictp.properties.melting.ladder import CRYSTAL, MELT, PHASES, Setback, Simulation, judged
from ictp.properties.melting.order import Trouble
from ictp.properties.melting.sizes import REHEAT, Measurement
from ictp.properties.melting.solid import Solid

_APART = 400  # steps between two frames
_FEWEST = 6  # frames of a run
_RETREAT = {CRYSTAL: 0.93, MELT: 1.07}  # on the temperature, if so small a cell changes its phase
_WILD = 8  # times the median deviation
_HIGHER_ORDERS = 0.25  # of the second
_SLOPES = (0.5, 2.0)  # of the labels' forces against the model's
FEWEST_LABELS = 4  # of each phase


def sample(
    simulation: Simulation, solid: Solid, found: Measurement, most_atoms: int, count: int
) -> list[Atoms]:
    """Frames of crystal and melt in turn, at the model's melting point and the pressure."""
    cell = solid.cell(most_atoms, simulation.inputs.seed)
    if len(cell) > most_atoms:
        raise ICTPError(f"The crystal's primitive cell needs --max-atoms {len(cell)}.")
    temperature, each = found.point.value, max((count + 1) // 2, _FEWEST)
    hot = found.large.crystal.sized(temperature)
    # The small cell takes the large one's thermal strain.
    edges, cold = (one.info["axes"][0] @ one.cell.array for one in (hot, cell))
    warm = cell.copy()
    warm.set_cell(cell.cell.array @ np.linalg.solve(cold, edges))
    warm.set_cell(warm.cell.standard_form()[0])
    warm.set_scaled_positions(cell.get_scaled_positions())
    starts = {CRYSTAL: warm, MELT: simulation.molten(cell, REHEAT * found.superheated)[0]}
    frames: dict[str, list[Atoms]] = {}
    heats, steps = dict.fromkeys(PHASES, temperature), dict.fromkeys(PHASES, each * _APART)
    for _ in range(4):
        left = {phase: float(f"{heats[phase]:.3g}") for phase in PHASES if phase not in frames}
        jobs = [simulation.inputs.holding(p, starts[p], left[p], steps[p], each) for p in left]
        for phase, run in zip(left, simulation.launcher.run(jobs, "Frames to label"), strict=True):
            if isinstance(outcome := judged(phase, left[phase], run, cell), Setback):
                simulation.say(f"note: {(setback := outcome)}")
                if outcome.trouble is Trouble.SLUGGISH:
                    steps[phase] *= 4
                else:
                    heats[phase] *= _RETREAT[phase]
                continue
            frames[phase] = [outcome.atoms(frame) for frame in range(1, each + 1)]
            for atoms in frames[phase]:
                atoms.info = {"config_type": phase, "temperature": left[phase]}
        if len(frames) == len(PHASES):
            return [frames[PHASES[n % 2]][n // 2] for n in range(count)]
    raise ICTPError(f"Frames of {len(cell)} atoms are too small. {setback} Raise --max-atoms.")


@dataclass(frozen=True)
class Perturbation:
    """What the labeller changes in one phase, in eV/atom and eV/Å."""

    labels: int
    temperature: float  # of its frames
    wild: list[int]  # the numbers of the frames that are set aside
    first_order: float  # the mean of its energy less the model's
    second_order: float
    scatter: float
    error: float  # of both orders together
    force_rmse: float

    @classmethod
    def of(
        cls, frames: Mapping[int, Atoms], model: Calculator, temperature: float
    ) -> "Perturbation":
        misses = [
            one.get_potential_energy() - model.get_potential_energy(one) for one in frames.values()
        ]
        atoms, away = len(next(iter(frames.values()))), np.abs(misses - np.median(misses))
        is_wild = away > max(_WILD * np.median(away), 1e-3 * atoms)
        kept = [one for one, wild in zip(frames.values(), is_wild, strict=True) if not wild]
        differences = np.array(misses)[~is_wild]
        variance = differences.var(ddof=1)
        sampled = float(np.mean([one.info.get("temperature", temperature) for one in kept]))
        second = -variance / (2 * kB * sampled)
        squares = variance / len(kept) + second**2 * (2 / (len(kept) - 1) + _HIGHER_ORDERS**2)
        # A labeller that is stiffer has less entropy, which counts if the frames are of another
        # temperature.
        squares += (
            1.5 * atoms * kB * (temperature - sampled) * np.log(_stiffening(kept, model))
        ) ** 2
        forces = np.array([one.get_forces() - model.get_forces(one) for one in kept])
        return cls(
            labels=len(kept),
            temperature=sampled,
            wild=np.array(list(frames))[is_wild].tolist(),
            first_order=float(differences.mean() / atoms),
            second_order=float(second / atoms),
            scatter=float(np.sqrt(variance) / atoms),
            error=float(np.sqrt(squares) / atoms),
            force_rmse=float(np.sqrt(np.mean(forces**2))),
        )


@dataclass(frozen=True)
class Correction:
    phases: dict[str, Perturbation]
    atoms: int
    change: Estimate  # of the melt's free energy less the crystal's
    shift: Estimate  # of the melting point

    @classmethod
    def of(
        cls, labelled: Mapping[int, Atoms], model: Calculator, found: Measurement
    ) -> "Correction":
        _check(labelled.values(), model)
        temperature, phases = found.point.value, {}
        for phase in PHASES:
            own = {n: one for n, one in labelled.items() if one.info["config_type"] == phase}
            if len(own) < FEWEST_LABELS:
                raise ICTPError(
                    f"Only {len(own)} frames of the {phase} have labels, and {FEWEST_LABELS} must."
                )
            phases[phase] = Perturbation.of(own, model, temperature)
        crystal, melt = (one.first_order + one.second_order for one in phases.values())
        change = Estimate(
            melt - crystal, float(np.hypot(phases[CRYSTAL].error, phases[MELT].error))
        )
        shift, error = np.array(change) / found.large.entropy(temperature)
        # Labels at one temperature cannot tell a change of the enthalpy from one of the entropy.
        error = np.hypot(error, shift**2 / temperature)
        return cls(phases, len(next(iter(labelled.values()))), change, Estimate(shift, error))


def _stiffening(frames: Iterable[Atoms], model: Calculator) -> float:
    """The labels' forces over the model's."""
    pairs = [(one.get_forces().ravel(), model.get_forces(one).ravel()) for one in frames]
    return float(np.median([own @ models / (models @ models) for own, models in pairs] or 1))


def _check(frames: Iterable[Atoms], model: Calculator) -> None:
    frames = list(frames)
    settings = {one.info[SETTINGS_KEY]: one for one in frames if SETTINGS_KEY in one.info}
    if len(settings) > 1:
        first, second = (f"{file_of(one)} has {text}" for text, one in [*settings.items()][:2])
        raise ICTPError(f"The labels must share their settings, but {first}, and {second}.")
    slope = _stiffening(frames, model)
    if not _SLOPES[0] < slope < _SLOPES[1]:
        raise ICTPError(
            f"The labels' forces are {slope:.3g} times the model's. They have a wrong "
            f"{'sign' if slope < 0 else 'unit'}, or are of another material."
        )
