"""A model's own MD over the user's temperatures and pressures, until it leaves its data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms

from ictp.calculator import ICTPCalculator
from ictp.config.learning import LearnConfig
from ictp.errors import ICTPError
from ictp.learn.dynamics import langevin
from ictp.learn.teacher import Voice
from ictp.select.describe import Describer
from ictp.select.shortlist import KNOWN
from ictp.structures.cells import Crystals, strained, with_surface, with_vacancy
from ictp.structures.far_cells import cluster, interstitial, packed
from ictp.structures.kinds import bare
from ictp.structures.spacing import has_vacuum, nearest_distances
from ictp.structures.stiffness import Stiffness

_RUNS = {"crystal": 5, "vacancy": 1, "surface": 1, "melt": 5}  # in a round
_WIDE_RUNS = {"interstitial": 1, "cluster": 1, "packed": 1, "dense": 1, "molten_surface": 1}
_SPACING = 20  # steps between two frames
_MELTS = 0.4  # of the rough melting point, which a young model may double: melts are run from here
_MELTING = 2.2  # times that point: the temperature which melts a small perfect crystal at once
_LARGEST_VOLUME = 1.6  # of the crystal's
_CLOSEST = 0.55  # of the crystal's shortest bond
_PROBE = 20_000  # labelled atoms whose grades set the scale
_LEAVING = 5.0  # times the grade that a hundredth of them exceed


class Scale(NamedTuple):
    """What grades mean for this model. Grade 1 is only the most extreme of its atoms."""

    new: float  # a thousandth of the labelled atoms lie above this
    lost: float  # above this, its forces are not to be followed

    @classmethod
    def of(cls, describe: Describer, labelled: Sequence[Atoms]) -> "Scale":
        frames = [atoms for atoms in labelled if len(atoms) > 1] or labelled
        stride = sum(map(len, frames)) // _PROBE + 1
        grades = np.concatenate([describe(atoms)[0] for atoms in frames[::stride]])
        return cls(float(np.quantile(grades, 0.999)), _LEAVING * float(np.quantile(grades, 0.99)))


class Candidate(NamedTuple):
    """A frame, with its atoms of highest grade by falling grade."""

    atoms: Atoms
    indices: np.ndarray
    grades: np.ndarray
    points: np.ndarray


@dataclass
class Exploration:
    scale: Scale
    candidates: list[Candidate] = field(default_factory=list)
    runs: int = 0
    melts: int = 0
    stopped: int = 0  # runs that left the data

    @property
    def new(self) -> int:
        return sum(bool(one.grades[0] > self.scale.new) for one in self.candidates)


class Explorer:
    def __init__(
        self,
        model: Path,
        labelled: Sequence[Atoms],
        config: LearnConfig,
        random: np.random.Generator,
        voice: Voice | None = None,
    ) -> None:
        """A frame for which the `voice` speaks is no candidate."""
        self._calculator = ICTPCalculator(model, threads=config.threads, skin=1.0)
        self._describe = Describer(model, threads=config.threads)
        self._config, self._random, self._voice = config, random, voice
        self.found = Exploration(Scale.of(self._describe, labelled))

    def consider(self, atoms: Atoms) -> float:
        """Make a frame a candidate, and return its highest grade."""
        grades, points = self._describe(atoms)
        top = np.argsort(-grades, kind="stable")[:KNOWN]
        is_known = self._voice and self._voice.speaks_for(atoms, self._calculator.get_forces(atoms))
        if np.isfinite(grades).all() and not is_known:
            self.found.candidates.append(Candidate(atoms, top, grades[top], points[top]))
        return float(grades.max())

    def explore(self, crystals: Crystals, times: int = 1) -> Exploration:
        random, found = self._random, self.found
        turn = int(random.integers(len(crystals.cells)))
        for kind, usual in (_RUNS | (_WIDE_RUNS if self._config.wide else {})).items():
            count = usual * times
            # Each run has its own part of the range, and the first one is at the top.
            shares = (np.arange(count) + random.random(count)) / count
            shares[-1] = 1.0 if count > 1 else shares[-1]
            for share in shares:
                found.runs += 1
                found.stopped += not self._run(
                    crystals.draw(turn + found.runs, random), kind, share
                )
        return found

    def _run(self, atoms: Atoms, kind: str, share: float) -> bool:
        """Whether the run stayed within the data."""
        config, random = self._config, self._random
        stiffness = Stiffness.of(atoms, self._calculator, random)
        closest = _CLOSEST * nearest_distances(atoms).min()
        largest = _LARGEST_VOLUME * atoms.get_volume()
        low, high = config.temperatures
        pressure = None if has_vacuum(atoms) else random.uniform(*config.pressures)
        melting_point, stages = stiffness.melting_point, []
        if kind == "melt" and high > _MELTS * melting_point:
            low = max(low, min(0.8 * melting_point, 0.7 * high))
            stages = [(max(_MELTING * melting_point, high), None, config.md_steps // 2)]
            atoms = strained(atoms, 1.0 if pressure is None else 1.15, 0.0, random)
            self.found.melts += 1
        elif kind in _WIDE_RUNS and pressure is not None:
            atoms, pressure = _far_start(kind, atoms, random), None
            if kind == "molten_surface":
                low = min(max(low, melting_point), high)
            elif kind in ("interstitial", "packed"):
                high = max(low, min(high, 0.8 * melting_point))
        elif kind == "surface" and pressure is not None:
            atoms, pressure = with_surface(atoms, random), None
            high = max(low, min(high, melting_point))
        else:
            kind = "vacancy" if kind == "vacancy" else "crystal"
            atoms = with_vacancy(atoms, random) if kind == "vacancy" else atoms
            atoms = strained(atoms, 1.0, 0.015, random)
            high = max(low, min(high, 1.2 * melting_point)) if share < 1 else high
        atoms.calc = self._calculator
        for heat, load, steps in [*stages, (low + share * (high - low), pressure, config.md_steps)]:
            info = {"config_type": kind, "temperature": round(heat)}
            moves = langevin(atoms, stiffness, heat, load, largest, random)
            if not self._follow(atoms, moves, steps, info, closest, steps == config.md_steps):
                return False
        return True

    def _follow(
        self,
        atoms: Atoms,
        moves: Iterator[bool],
        steps: int,
        info: dict,
        closest: float,
        keep: bool,
    ) -> bool:
        """Without `keep`, only the frame at which the run leaves the data is a candidate."""
        candidates = self.found.candidates
        try:
            for step, is_sane in zip(range(1, steps + 1), moves, strict=False):
                if not is_sane:
                    return False
                if step % _SPACING:
                    continue
                frame = bare(atoms)
                frame.info = dict(info)
                if nearest_distances(frame, closest).min() < closest:
                    return False
                before = len(candidates)
                if not self.consider(frame) <= self.found.scale.lost:
                    return False
                if not keep:
                    del candidates[before:]
        except ICTPError:  # the calculator refuses a structure that cannot be physical
            return False
        return True


def _far_start(kind: str, crystal: Atoms, random: np.random.Generator) -> Atoms:
    if kind == "dense":
        return strained(crystal, random.uniform(0.62, 0.9), 0.02, random)
    if kind == "molten_surface":
        return with_surface(crystal, random)
    return {"interstitial": interstitial, "cluster": cluster, "packed": packed}[kind](
        crystal, random
    )
