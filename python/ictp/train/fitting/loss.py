"""The loss of a batch.

    L = Σ_frames Σ_atoms [ w_e ρ(C_e |ΔE/N|²) + w_f ρ(C_f |ΔF|²) + w_s ρ(C_s |V Δσ/N|²) ]

With ρ(s) = s this is the paper's loss, whose energy and stress weights are C_e/N and C_s/N. The
pseudo-Huber ρ(s) = 2δ (√(δ² + s) - δ) is the same for small errors and linear in large ones. The
energy term of a cell with fewer than `least_atoms` atoms counts that many times, not N times.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ictp.config.training import TrainConfig
from ictp.engines.interface import EdgeBatch, Found, Seeds
from ictp.errors import ICTPError
from ictp.model.graph import join_graphs
from ictp.train.samples import LABELS, Sample, labelled_forces
from ictp.train.zeros.isolated import Anchors

_VOIGT = [0, 4, 8, 5, 2, 1]
TALLY_SIZE = 11
_CENTRING_STEPS = 5


class NonFiniteLoss(ICTPError):
    """Raised before the step, so the weights are still those of the last good one."""


class LossWeights(NamedTuple):
    """The settings of the loss, which a schedule changes at every step."""

    energy_weight: float
    forces_weight: float
    stress_weight: float
    least_atoms: float | None
    huber_delta: float

    @classmethod
    def of(cls, config: TrainConfig) -> "LossWeights":
        return cls(*(getattr(config, name) for name in cls._fields))


def batch_of(samples: Sequence[Sample], anchors: Anchors, dtype: str) -> EdgeBatch:
    """The samples, followed by the lone atoms that ride along."""
    return join_graphs([sample.graph for sample in samples] + anchors.graphs, dtype)


@dataclass(frozen=True)
class Labels:
    """Those of some samples, as arrays."""

    atoms: np.ndarray  # (samples,)
    volumes: np.ndarray  # (samples,), Å³
    weights: np.ndarray  # (samples, 3), as in `Sample`
    energy: np.ndarray  # (samples,)
    forces: np.ndarray  # (atoms, 3)
    virial: np.ndarray  # (samples, 9)
    counted: np.ndarray  # (atoms, 3): the force components that are labels
    in_data: np.ndarray  # (samples,): false for a replayed one

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> "Labels":
        return cls(
            np.array([len(sample.forces) for sample in samples]),
            np.array([sample.graph.volume for sample in samples]),
            np.array([sample.weights for sample in samples]),
            np.array([sample.energy for sample in samples]),
            np.concatenate([sample.forces for sample in samples]),
            np.array([sample.virial for sample in samples]).reshape(-1, 9),
            labelled_forces(samples),
            np.array([not sample.replayed for sample in samples]),
        )

    def energy_counts(self, loss: LossWeights) -> np.ndarray:
        """How many times each sample's energy term counts."""
        return self.weights[:, 0] * np.maximum(self.atoms, loss.least_atoms or 1)

    def factors(self, loss: LossWeights) -> tuple[np.ndarray, np.ndarray]:
        """Those inside and outside ρ: of each energy, then each atom's force, then each virial."""
        atoms, own = self.atoms, self.weights
        inner = [
            loss.energy_weight / atoms**2,
            np.full(len(self.forces), loss.forces_weight),
            loss.stress_weight / atoms**2,
        ]
        outer = [self.energy_counts(loss), own[:, 1].repeat(atoms), own[:, 2] * atoms]
        return np.concatenate(inner), np.concatenate(outer)

    def common_error(self, errors: np.ndarray, loss: LossWeights) -> float:
        """The offset, in eV/atom, whose removal from these energy errors leaves the least loss."""
        weights = counts = self.energy_counts(loss)
        if not counts.any():
            return 0.0
        errors = errors / self.atoms
        for _ in range(_CENTRING_STEPS):  # iteratively reweighted least squares
            offset = weights @ errors / weights.sum()
            if delta := loss.huber_delta:
                weights = counts / np.sqrt(delta**2 + loss.energy_weight * (errors - offset) ** 2)
        return float(offset)


@dataclass(frozen=True)
class Errors:
    """Prediction minus label. The trainer names a frame whose errors are not finite."""

    labels: Labels
    energy: np.ndarray  # (samples,), eV
    forces: np.ndarray  # (atoms, 3), eV/Å
    virial: np.ndarray  # (samples, 9), eV
    held: np.ndarray  # (samples, lone atoms): how many atoms each lone atom's error shifts

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, found: Found, samples: Sequence[Sample], anchors: Anchors) -> "Errors":
        """From the evaluation of `batch_of` these samples and anchors."""
        count, labels = len(samples), Labels.of(samples)
        held = np.zeros((count, 0))
        if anchors.graphs:
            held = anchors.counts([sample.graph for sample in samples])
        energy = found.energy[:count] + held @ (anchors.energies - found.energy[count:])
        forces = (found.forces[: len(labels.forces)] - labels.forces) * labels.counted
        virial = found.virial[:count].reshape(-1, 9) - labels.virial
        return cls(labels, energy - labels.energy, forces, virial, held)

    @np.errstate(all="ignore")
    def slopes(self, loss: LossWeights, offset: float) -> Seeds:
        """The gradient of the loss by the evaluation, that of the lone atoms included.

        `offset`, in eV/atom, is taken off the energies' errors.
        """
        inner, outer = self.labels.factors(loss)
        factors, count = 2 * inner * outer, len(self.energy)
        energy = self.energy - offset * self.labels.atoms
        if delta := loss.huber_delta:
            factors *= delta / np.sqrt(self._squares(energy) * inner + delta**2)
        energy *= factors[:count]
        forces = factors[count:-count, None] * self.forces
        return self.seeds(energy, forces, factors[-count:, None] * self.virial)

    def seeds(self, energy: np.ndarray, forces: np.ndarray, virial: np.ndarray) -> Seeds:
        """From the slopes of a loss by these errors."""
        lone = self.held.shape[1]
        return Seeds(
            np.concatenate([energy, -energy @ self.held]),
            np.concatenate([forces, np.zeros((lone, 3))]),
            np.concatenate([virial, np.zeros((lone, 9))]).reshape(-1, 3, 3),
        )

    @np.errstate(all="ignore")
    def tally(self, loss: LossWeights) -> np.ndarray:
        """Sums that add up over batches: loss, atoms, and each label's count, |error|, error².

        Replayed samples are no part of the data, and do not count.
        """
        labels = self.labels
        own, own_atoms = labels.in_data, labels.in_data.repeat(labels.atoms)
        has = (labels.weights.T > 0) & own
        errors = (
            self.energy[has[0]] / labels.atoms[has[0]],
            self.forces[labels.counted & own_atoms[:, None]],
            self.virial[has[2]][:, _VOIGT] / labels.volumes[has[2], None],
        )
        sums = [total for e in errors for total in (e.size, np.abs(e).sum(), np.square(e).sum())]
        inner, outer = labels.factors(loss)
        terms = _robust(self._squares(self.energy) * inner, loss.huber_delta) * outer
        total = terms[np.concatenate([own, own_atoms, own])].sum()
        return np.array([total, own_atoms.sum(), *sums])

    def _squares(self, energy: np.ndarray) -> np.ndarray:
        sums = [np.einsum("ij,ij->i", part, part) for part in (self.forces, self.virial)]
        return np.concatenate([energy**2, *sums])


def _robust(squares: np.ndarray, delta: float) -> np.ndarray:
    return 2 * delta * ((squares + delta**2) ** 0.5 - delta) if delta else squares


def summarise(tally: np.ndarray, prefix: str) -> dict[str, float | None]:
    """The loss per atom, and the errors in eV/atom, eV/Å and eV/Å^3."""
    row = {f"{prefix}_loss": float(tally[0] / tally[1]) if tally[1] else None}
    for name, (count, absolute, squared) in zip(LABELS, tally[2:].reshape(3, 3), strict=True):
        row[f"{prefix}_{name}_mae"] = float(absolute / count) if count else None
        row[f"{prefix}_{name}_rmse"] = float(np.sqrt(squared / count)) if count else None
    return row
