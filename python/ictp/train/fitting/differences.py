"""Fitting differences between frames, such as a defect's energy.

In a loss by atom such a difference hardly counts, and a batch seldom holds both of its frames. So
late in a run all differences are evaluated together every few steps, and add to the gradient.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.stress import full_3x3_to_voigt_6_stress
from torch import Tensor

from ictp.config.training import TrainConfig
from ictp.engines.interface import TrainableEngine, Wanted
from ictp.model import Potential
from ictp.train.fitting.loss import Errors, batch_of
from ictp.train.samples import make_sample
from ictp.train.zeros.isolated import Anchors

_START, _EVERY = 0.3, 3  # the part of a run without them, and the steps from one to the next
_SHARE = 0.05  # of a batch's loss, which a difference costs that is off by its tolerance
_VOIGT = full_3x3_to_voigt_6_stress(np.eye(9).reshape(9, 3, 3))  # (9, 6)


class Difference(NamedTuple):
    """A sum of the frames' energies and stresses, each times a factor."""

    frames: Sequence[Atoms]
    energies: Sequence[float]
    stresses: Sequence[Sequence[float]]  # (frames, 6), in Voigt's order
    tolerance: float


class Differences:
    def __init__(
        self, wanted: Sequence[Difference], model: Potential, config: TrainConfig, anchors: Anchors
    ) -> None:
        frames = {id(frame): frame for one in wanted for frame in one.frames}
        places = {key: place for place, key in enumerate(frames)}
        self._samples = [make_sample(frame, model, config) for frame in frames.values()]
        self._anchors, self._batch = anchors, batch_of(self._samples, anchors, model.config.dtype)
        # In units of the tolerances: by each frame's energy, and by its virial.
        self._factors = np.zeros((len(wanted), len(frames), 10))
        for row, one in zip(self._factors, wanted, strict=True):
            for frame, energy, stress in zip(one.frames, one.energies, one.stresses, strict=True):
                by_virial = -_VOIGT @ stress / frame.cell.volume
                row[places[id(frame)]] += np.r_[energy, by_virial] / one.tolerance

    @staticmethod
    def share(fraction: float, steps: int) -> float:
        """Of this step's loss, at this fraction of the run."""
        rise = max(fraction - _START, 0) / (1 - _START)
        return _EVERY * _SHARE * rise**2 * (steps % _EVERY == 0)

    def gradient(self, engine: TrainableEngine, weight: float) -> dict[str, Tensor]:
        """By the tables. An error counts by its square, and linearly past its tolerance."""
        found = engine.evaluate(self._batch, Wanted(pull_back=True))
        errors = Errors.of(found, self._samples, self._anchors)
        misses = np.einsum("dfk,fk->d", self._factors, np.c_[errors.energy, errors.virial])
        slopes = np.einsum("d,dfk->fk", 2 * weight * misses / np.hypot(1, misses), self._factors)
        seeds = errors.seeds(slopes[:, 0], np.zeros_like(errors.forces), slopes[:, 1:])
        return engine.pull_back(self._batch, seeds)
