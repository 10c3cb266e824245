"""How far a run has come, and the learning rate and the loss weights there."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ictp.train_config import TrainConfig

WARM_UP = 0.02  # the part of a cosine schedule in which the rate rises
PLATEAU_THRESHOLD = 1e-4  # a smaller relative gain is none
BATCH_ATOMS = 200
DEFAULT_STEPS = 40_000
DEFAULT_EPOCHS = (30, 500)  # the fewest and the most
# Overfitting, by the force MAE against that of the epoch with the best validation forces:
OVERFIT_VALID = 1.03  # it has risen by this factor on the validation frames,
OVERFIT_TRAIN = 0.9  # and fallen by this one on the training frames.
LEAST_EPOCHS = 10  # to wait for overfitting, and in a shortened schedule
SHORTENED_LENGTH = 1.5  # times the epoch with the best validation forces


@dataclass
class Progress:
    """Where a run stands. It is plain data, and goes into the checkpoint as such."""

    epoch: int = 0  # complete epochs
    batch: int = 0  # complete batches of the next epoch
    steps: int = 0
    seconds: float = 0.0  # since the start, over all resumptions
    setup_seconds: float = 0.0
    report_seconds: float = 0.0  # an estimate
    gradient_norm: float = 0.0  # a moving average, per atom
    rate: float = 0.0  # of the last step
    plateau_scale: float = 1.0
    plateau_loss: float = math.inf
    plateau_epochs: int = 0
    best_loss: float = math.inf
    best_epoch: int = 0
    restart_epoch: int = 0  # after which a shortened schedule began; 0 for none
    restart_steps: int = 0
    restart_fraction: float = 0.0
    restart_length: int = 0  # epochs
    history: list[dict[str, Any]] = field(default_factory=list)  # the rows of metrics.csv

    def fraction(self, config: TrainConfig, batches: int) -> float:
        """From 0 to 1, by steps or by the clock, whichever is further."""
        fraction, done = 0.0, self.epoch + self.batch / batches
        if config.epochs is not None:
            fraction = done / config.epochs if config.epochs else 1.0
        if self.restart_epoch:
            left = 1 - (done - self.restart_epoch) / self.restart_length
            fraction = max(fraction, 1 - (1 - self.restart_fraction) * left)
        if config.max_minutes is not None:
            budget = 60 * config.max_minutes
            # A start-up that eats the whole budget must not leave an untrained model.
            window = max(budget - self.setup_seconds - self.report_seconds, budget / 4)
            fraction = max(fraction, (self.seconds - self.setup_seconds) / window)
        return min(fraction, 1.0)

    def phase(self, config: TrainConfig, batches: int) -> float:
        """From 0 to 1 over the current schedule."""
        return 1 - (1 - self.fraction(config, batches)) / (1 - self.restart_fraction)

    def learning_rate(self, config: TrainConfig, batches: int) -> float:
        assert config.learning_rate is not None
        if config.schedule == "plateau":
            return config.learning_rate * self.plateau_scale
        phase = self.phase(config, batches)
        rise = min(max(phase / WARM_UP, 0.01), 1.0)
        return config.learning_rate * rise * (1 + math.cos(math.pi * phase)) / 2

    def loss_config(self, config: TrainConfig, batches: int) -> TrainConfig:
        """The weights of the loss at this step. Early on, energies and stresses count for less.

        While the rate is high, their errors swing widely and would drown the forces' gradient.
        """
        if config.schedule == "plateau":
            return config
        factor = config.energy_ramp ** (self.phase(config, batches) - 1)
        energy, stress = config.energy_weight * factor, config.stress_weight * math.sqrt(factor)
        return replace(config, energy_weight=energy, stress_weight=stress)

    def shorten(self, config: TrainConfig, batches: int) -> bool:
        """After an epoch, begin a shorter schedule if this one overfits and the new one fits in."""
        fraction = self.fraction(config, batches)
        if not config.shorten or config.schedule != "cosine" or self.restart_epoch:
            return False
        if fraction > 0.5 or (turn := overfitting_epoch(self.history)) is None:
            return False
        self.restart_epoch, self.restart_steps = self.epoch, self.steps
        self.restart_fraction = fraction
        self.restart_length = max(round(SHORTENED_LENGTH * turn), LEAST_EPOCHS)
        self.gradient_norm = 0.0
        return True

    def note_plateau(self, loss: float, config: TrainConfig) -> None:
        """Lower the rate after more than `plateau_patience` epochs with no gain."""
        self.plateau_epochs += 1
        if loss < self.plateau_loss * (1 - PLATEAU_THRESHOLD):
            self.plateau_loss, self.plateau_epochs = loss, 0
        elif self.plateau_epochs > config.plateau_patience:
            self.plateau_scale *= config.plateau_factor
            self.plateau_epochs = 0


def overfitting_epoch(history: list[dict[str, Any]]) -> int | None:
    """The epoch after which the forces have long been fitted better and predicted worse, if any."""
    last = history[-1]
    if last["train_forces_mae"] is None or last["valid_forces_mae"] is None:
        return None
    best = min(history[1:], key=lambda row: row["valid_forces_mae"])
    overfits = (
        last["epoch"] >= best["epoch"] + max(best["epoch"], LEAST_EPOCHS)
        and last["valid_forces_mae"] > OVERFIT_VALID * best["valid_forces_mae"]
        and last["train_forces_mae"] < OVERFIT_TRAIN * best["train_forces_mae"]
    )
    return best["epoch"] if overfits else None


def fill_defaults(config: TrainConfig, frames: int, atoms: int, processes: int) -> TrainConfig:
    """Choose what the user left open: the batch size, the length and the learning rate."""
    batch_size = config.batch_size or processes * max(round(BATCH_ATOMS * frames / atoms), 1)
    if not config.batch_size:
        batch_size = min(batch_size, max(frames // 10, processes))
    epochs = config.epochs
    if epochs is None and config.max_minutes is None:
        fewest, most = DEFAULT_EPOCHS
        epochs = min(max(round(DEFAULT_STEPS * batch_size / frames), fewest), most)
    rate = config.learning_rate or (0.002 if config.init else 0.01)
    shorten = config.epochs is None if config.shorten is None else config.shorten
    return replace(
        config, batch_size=batch_size, epochs=epochs, learning_rate=rate, shorten=shorten
    )
