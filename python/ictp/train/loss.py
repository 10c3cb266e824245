"""The loss of a batch.

    L = Σ_frames Σ_atoms [ w_e ρ(C_e |ΔE/N|²) + w_f ρ(C_f |ΔF|²) + w_s ρ(C_s |V Δσ/N|²) ]

With ρ(s) = s this is the paper's loss, whose energy and stress weights are C_e/N and C_s/N. The
pseudo-Huber ρ(s) = 2δ (√(δ² + s) - δ) is the same for small errors and linear in large ones. The
energy term of a cell with fewer than `least_atoms` atoms counts that many times, not N times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ictp.config.training import TrainConfig
from ictp.model import Potential
from ictp.train.isolated import Anchors
from ictp.train.samples import LABELS, Sample, collate, labelled_forces

_VOIGT = [0, 4, 8, 5, 2, 1]
TALLY_SIZE = 11
_CENTRING_STEPS = 5


@dataclass(frozen=True)
class Residuals:
    """Prediction minus label."""

    samples: Sequence[Sample]
    energy: Tensor  # (S,), eV
    forces: Tensor  # (N, 3), eV/Å
    virial: Tensor  # (S, 9), eV

    @classmethod
    def of(cls, model: Potential, samples: Sequence[Sample], anchors: Anchors) -> "Residuals":
        graphs = [sample.graph for sample in samples]
        prediction = model(collate(graphs + anchors.graphs, model))
        tensor = prediction.energy.new_tensor
        forces = tensor(np.concatenate([sample.forces for sample in samples]))
        virial = tensor(np.array([sample.virial for sample in samples]))
        force_errors = prediction.forces[: len(forces)] - forces
        if any(sample.known is not None for sample in samples):
            force_errors = force_errors * tensor(labelled_forces(samples))
        return cls(
            samples,
            anchors.correct(prediction.energy, graphs) - tensor([s.energy for s in samples]),
            force_errors,
            (prediction.virial[: len(virial)] - virial).flatten(1),
        )

    def without_offset(self, offset: float) -> "Residuals":
        """With `offset`, in eV/atom, taken off the energies."""
        shifts = self.energy.new_tensor([offset * len(sample.forces) for sample in self.samples])
        return replace(self, energy=self.energy - shifts)

    def loss(self, config: TrainConfig) -> Tensor:
        atoms = np.array([len(sample.forces) for sample in self.samples])
        own = np.array([sample.weights for sample in self.samples])
        squares = [self.energy.square(), self.forces.square().sum(1), self.virial.square().sum(1)]
        inner = [
            config.energy_weight / atoms**2,
            np.full(len(self.forces), config.forces_weight),
            config.stress_weight / atoms**2,
        ]
        outer = [energy_counts(self.samples, config), own[:, 1].repeat(atoms), own[:, 2] * atoms]
        terms = torch.cat(squares) * self.energy.new_tensor(np.concatenate(inner))
        if delta := config.huber_delta:
            terms = 2 * delta * ((terms + delta**2).sqrt() - delta)
        return terms @ self.energy.new_tensor(np.concatenate(outer))

    @torch.no_grad()
    def tally(self, config: TrainConfig) -> np.ndarray:
        """Sums that add up over batches: loss, atoms, and each label's count, |error|, error².

        Replayed samples, which come last, are no part of the data and do not count.
        """
        count = sum(not sample.replayed for sample in self.samples)
        if not count:
            return np.zeros(TALLY_SIZE)
        if count < len(self.samples):
            own = self.samples[:count]
            forces = self.forces[: sum(len(sample.forces) for sample in own)]
            return Residuals(own, self.energy[:count], forces, self.virial[:count]).tally(config)
        atoms = np.array([len(sample.forces) for sample in self.samples])
        volumes = np.array([sample.graph.volume for sample in self.samples])
        has = np.array([sample.weights for sample in self.samples]).T > 0
        errors = (
            self.energy.numpy(force=True)[has[0]] / atoms[has[0]],
            self.forces.numpy(force=True)[labelled_forces(self.samples)],
            self.virial.numpy(force=True)[has[2]][:, _VOIGT] / volumes[has[2], None],
        )
        sums = [total for e in errors for total in (e.size, np.abs(e).sum(), np.vdot(e, e))]
        return np.array([self.loss(config).item(), atoms.sum(), *sums])


def energy_counts(samples: Sequence[Sample], config: TrainConfig) -> np.ndarray:
    """How many times each sample's energy term counts."""
    return np.array([s.weights[0] * max(len(s.forces), config.least_atoms or 1) for s in samples])


def common_error(samples: Sequence[Sample], errors: np.ndarray, config: TrainConfig) -> float:
    """The offset, in eV/atom, whose removal from these energy errors leaves the least loss."""
    weights = counts = energy_counts(samples, config)
    if not counts.any():
        return 0.0
    errors = errors / [len(sample.forces) for sample in samples]
    for _ in range(_CENTRING_STEPS):  # iteratively reweighted least squares
        offset = weights @ errors / weights.sum()
        if delta := config.huber_delta:
            weights = counts / np.sqrt(delta**2 + config.energy_weight * (errors - offset) ** 2)
    return float(offset)


def summarise(tally: np.ndarray, prefix: str) -> dict[str, float | None]:
    """The loss per atom, and the errors in eV/atom, eV/Å and eV/Å^3."""
    row = {f"{prefix}_loss": float(tally[0] / tally[1]) if tally[1] else None}
    for name, (count, absolute, squared) in zip(LABELS, tally[2:].reshape(3, 3), strict=True):
        row[f"{prefix}_{name}_mae"] = float(absolute / count) if count else None
        row[f"{prefix}_{name}_rmse"] = float(np.sqrt(squared / count)) if count else None
    return row
