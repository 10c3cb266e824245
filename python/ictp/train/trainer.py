"""A model with its optimiser and its weight average: steps, epochs and validation."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from ase import Atoms
from torch import Tensor

from ictp.config.training import TrainConfig
from ictp.engines.devices import using_tf32
from ictp.engines.interface import Wanted
from ictp.model import Potential
from ictp.model.potential import current_engine
from ictp.train.device_choice import on_faster_device
from ictp.train.domain import fit_domain, spread
from ictp.train.fitting.descent import Descent
from ictp.train.fitting.differences import Differences
from ictp.train.fitting.folding import Folding
from ictp.train.fitting.loss import TALLY_SIZE, Errors, Labels, LossWeights, NonFiniteLoss, batch_of
from ictp.train.fitting.optimisers import flatten_parameters
from ictp.train.fitting.schedule import Progress, best_forces, overfits
from ictp.train.preparation import Preparation
from ictp.train.processes import Processes, choose_device
from ictp.train.samples import Sample, chunks
from ictp.train.splits import Splits
from ictp.train.zeros.isolated import separate_isolated_atoms

DECIDING_FRAMES = 5
_ZERO_STEPS = 200  # between two fits of the energy zeros, beside that at the end of each epoch


class Trainer:
    """Each process takes a share of every batch, and their gradients add up to the batch's."""

    def __init__(
        self,
        model: Potential,
        splits: Splits,
        config: TrainConfig,
        processes: Processes,
        state: dict[str, Any] | None = None,
    ) -> None:
        """Start from `state`, as `self.state()` gave it, or else calibrate the model."""
        self.processes = processes
        self.prepared = prepared = Preparation(model, splits, config, processes, state)
        self.model, self.config = prepared.model, prepared.config
        self.samples, self.valid = prepared.samples, prepared.valid
        self.zeros, self.anchors, self.replay = prepared.zeros, prepared.anchors, prepared.replay

        self.descent = Descent(self.model, self.config, prepared.new_elements)
        self.parameters, self.weights = self.descent.parameters, self.descent.weights
        if state is None and not config.init:
            self.descent.sharing.start_alike()
        self._folding = Folding(self.model, self.parameters)
        self._averaged = copy.deepcopy(self.model)
        self.average = flatten_parameters(self._averaged)[1]
        self.best = self.average.clone()
        self.turn = self.average.clone()  # with the best validation forces; a cool-down starts here

        self.progress = Progress(**state["progress"]) if state else Progress()
        self.tally = torch.zeros(TALLY_SIZE, dtype=torch.float64)  # of the epoch under way
        if state:
            for name, tensor in self._tensors().items():
                tensor.copy_(state["tensors"][name])
        self.clock_zero = time.monotonic() - self.progress.seconds
        self.differences: Differences | None = None
        self.signal = 0  # once any process has caught one

    @classmethod
    def from_frames(cls, frames: Sequence[Atoms], config: TrainConfig) -> "Trainer":
        """A new model to train on all of `frames`, in one process and with no files."""
        train, isolated = separate_isolated_atoms(frames, config)
        splits = Splits(train, [], [], isolated)
        torch.manual_seed(config.seed)
        model = Potential(config.model, splits.atomic_numbers)
        trainer = cls(model, splits, config, Processes(choose_device(config.device)))
        return on_faster_device(trainer, splits)[0]

    @property
    def batches(self) -> int:
        assert self.config.batch_size
        return math.ceil(len(self.samples) / self.config.batch_size)

    @property
    def fraction(self) -> float:
        return self.progress.fraction(self.config, self.batches)

    @property
    def validation_decides(self) -> bool:
        """The errors of fewer frames rise and fall by chance."""
        return len(self.valid) >= DECIDING_FRAMES

    @property
    def last_model(self) -> Potential:
        """The averaged model as it is now, with no bound."""
        given = self.prepared.given
        return given if given and not self.progress.steps else self._averaged

    def run_epoch(
        self, after_step: Callable[[], bool] = lambda: False, caught: Callable[[], int] = lambda: 0
    ) -> None:
        """Train to the end of the epoch, or until `after_step` returns true."""
        progress, size = self.progress, self.config.batch_size
        assert size
        if progress.batch == 0:
            self.tally.zero_()
        generator = np.random.default_rng([self.config.seed, progress.epoch + 1])
        order = generator.permutation(len(self.samples))
        for start in range(progress.batch * size, len(order), size):
            self.step([self.samples[index] for index in order[start : start + size]], caught())
            progress.batch += 1
            if progress.batch == self.batches:
                progress.epoch, progress.batch = progress.epoch + 1, 0
                self.processes.share(self.weights)  # unlike hardware may round apart
            if progress.batch % _ZERO_STEPS == 0:
                self.zeros.fit(self._averaged)
            if progress.batch and after_step():
                return

    def step(self, batch: Sequence[Sample], signal: int = 0) -> None:
        config, progress, processes = self.config, self.progress, self.processes
        atoms = sum(len(sample.forces) for sample in batch)
        batch = [*self.zeros.aligned(batch), *self.replay.draw(atoms, config.seed, progress.steps)]
        with using_tf32(config.tf32):
            gradient, tally = self._batch_gradient(batch)
            if self.differences and (
                share := self.differences.share(self.fraction, progress.steps)
            ):
                by_tables = self.differences.gradient(self._folding.engine(), share * tally[0])
                gradient += self._folding.gradient(by_tables)
        processes.add(gradient)
        # The clock and the signals travel with the sums, so that all processes decide alike.
        seconds = time.monotonic() - self.clock_zero if processes.rank == 0 else 0.0
        shared = processes.total(np.array([*tally, seconds, signal, signal != 0]))
        tally, (seconds, signals, signalled) = shared[:-3], shared[-3:]
        norm = gradient.norm().item() / float(tally[1])
        if not math.isfinite(tally[0] + norm):
            raise self._non_finite(batch)
        self.tally += torch.from_numpy(tally)
        self.signal = int(signals // max(signalled, 1))

        if 0 < (limit := config.gradient_clip * progress.gradient_norm) < norm:
            gradient *= limit / norm
            norm = limit
        progress.steps += 1
        progress.gradient_norm += (norm - progress.gradient_norm) / min(progress.steps, 50)
        progress.seconds = float(seconds)
        progress.rate = progress.learning_rate(config, self.batches)
        self.descent.step(gradient, progress.rate, progress.travel(config, self.batches))
        decay = min(config.weight_average, (1 + progress.steps) / (10 + progress.steps))
        if progress.cool_epoch:  # a long average would not leave the point where it began
            decay = min(decay, 1 - 1 / self.batches)
        self.average.lerp_(self.weights, 1 - decay)

    def gradient(self, samples: Sequence[Sample]) -> tuple[Tensor, np.ndarray]:
        """The flat gradient of this step's loss, and the samples' tally by the final weights."""
        return self._differentiate(samples, lambda *_: 0.0)

    def _batch_gradient(self, batch: Sequence[Sample]) -> tuple[Tensor, np.ndarray]:
        """`gradient` of this process's share, with the batch's own energy zero if that floats."""
        own = slice(self.processes.rank, None, self.processes.size)
        if not self.prepared.zero_floats:
            return self.gradient(batch[own])

        def offset_of(found: Errors | None, loss: LossWeights) -> float:
            errors = np.zeros(len(batch))
            errors[own] = found.energy if found else 0.0
            labels = found.labels if found and self.processes.size == 1 else Labels.of(batch)
            with np.errstate(all="ignore"):  # `step` names a frame whose error is not finite
                offset = labels.common_error(self.processes.total(errors), loss)
            return self.progress.zero_freedom(self.config, self.batches) * offset

        return self._differentiate(batch[own], offset_of)

    def _differentiate(
        self, samples: Sequence[Sample], offset_of: Callable[[Errors | None, LossWeights], float]
    ) -> tuple[Tensor, np.ndarray]:
        """`offset_of` gives the eV/atom of the energies' errors that the loss forgives."""
        loss = self.progress.loss_weights(self.config, self.batches)
        if not samples:
            offset_of(None, loss)  # the other processes wait for this one's share
            return torch.zeros_like(self.weights), np.zeros(TALLY_SIZE)
        engine = self._folding.engine()
        batch = batch_of(samples, self.anchors, self.model.config.dtype)
        errors = Errors.of(engine.evaluate(batch, Wanted(pull_back=True)), samples, self.anchors)
        seeds = errors.slopes(loss, offset_of(errors, loss))
        gradient = self._folding.gradient(engine.pull_back(batch, seeds))
        return gradient, errors.tally(LossWeights.of(self.config))

    def cool_down_if_overfitting(self) -> bool:
        """Call after an epoch's validation. The second half of a schedule cools down anyway."""
        progress, last = self.progress, self.progress.history[-1]
        if not self.config.cool_down or self.config.schedule != "cosine" or progress.cool_epoch:
            return False
        errors = (last["train_forces_mae"], last["valid_forces_mae"])
        if self.fraction > 0.5 or None in errors or not self.validation_decides:
            return False
        if best_forces(progress.history) is last:
            self.turn.copy_(self.average)
        if not overfits(progress.history):
            return False
        progress.cool_fraction, progress.cool_epoch = self.fraction, progress.epoch
        self.weights.copy_(self.turn)
        self.average.copy_(self.turn)
        return True

    @torch.no_grad()
    def evaluate(self, samples: Sequence[Sample]) -> np.ndarray:
        """The tally of the averaged model."""
        model = self.last_model
        self.zeros.adopt(model, samples)
        own = self.zeros.aligned(samples[self.processes.rank :: self.processes.size])
        engine, tally = current_engine(model), np.zeros(TALLY_SIZE)
        for chunk in chunks(((sample, sample.graph) for sample in own), self.model):
            found = engine.evaluate(batch_of(chunk, self.anchors, model.config.dtype), Wanted())
            tally += Errors.of(found, chunk, self.anchors).tally(LossWeights.of(self.config))
        tally = self.processes.total(tally)
        if not math.isfinite(tally[0]):
            with torch.enable_grad():
                raise self._non_finite(samples)
        return tally

    def keep_as_best(self) -> None:
        self.best.copy_(self.average)
        if self.progress.steps:
            self.prepared.given = None

    def best_model(self, most_atoms: int | None = None) -> Potential:
        """A model of its own with the weights `self.best`, and with its bound and grade.

        Those are fitted to all training frames, or to a spread of about `most_atoms` atoms.
        """
        model = copy.deepcopy(self.prepared.given or self._averaged)
        if not self.prepared.given:
            flatten_parameters(model)[1].copy_(self.best)
        self.anchors.apply(model)
        graphs = [sample.graph for sample in (*self.samples, *self.replay.samples)]
        if most_atoms is not None:
            graphs = spread(graphs, most_atoms)
        ranges = model.bound.ranges.clone()
        fit_domain(model, graphs, self.config.bound, tuned=bool(self.config.init))
        if self.config.bound and not self.progress.steps:  # still the old model, so as bounded
            new = np.isin(model.atomic_numbers, self.prepared.new_elements)
            kept = ranges.isfinite().all(1) & ~torch.tensor(new, device=ranges.device)
            model.bound.ranges[kept] = ranges[kept]
        return model

    def state(self) -> dict[str, Any]:
        """All that a resumed run needs, beside the model's buffers and the config."""
        own = {"progress": asdict(self.progress), "tensors": self._tensors()}
        return own | self.prepared.state()

    def _tensors(self) -> dict[str, Tensor]:
        names = ("weights", "average", "best", "turn", "tally")
        return (
            {name: getattr(self, name) for name in names}
            | self.descent.state
            | ({"zeros": self.zeros.offsets} if self.zeros else {})
        )

    def _non_finite(self, samples: Sequence[Sample]) -> NonFiniteLoss:
        def fails(sample: Sample) -> bool:
            gradient, tally = self.gradient([sample])
            return not math.isfinite(tally[0] + gradient.norm().item())

        culprit = next(filter(fails, samples), samples[0])
        return NonFiniteLoss(
            f"The loss or its gradient is not finite after step {self.progress.steps}, at "
            f"{culprit.source}. Check that frame's labels and weights, or lower the learning rate."
        )
