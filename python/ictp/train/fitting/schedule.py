"""How far a run has come, and the learning rate and the loss weights there."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ictp.config.presets import LONGER_RUNS
from ictp.config.training import TUNING_RATE, TrainConfig
from ictp.train.fitting.loss import LossWeights

WARM_UP = 0.02  # the part of a cosine schedule in which the rate rises
PLATEAU_THRESHOLD = 1e-4  # a smaller relative gain is none
LEARNING_RATE = 0.01
READOUT_START = 0.1
ZERO_HOLD = 0.01  # the part of a batch's common energy error that counts while its zero floats
ZERO_SETTLING = 0.1  # the last part of a run, in which that rises to all of it
BATCH_ATOMS = 200  # the fewest in a default batch
# A larger batch spreads the work outside the kernels over more atoms. It grows to this,
THREAD_ATOMS, MOST_BATCH_ATOMS = 1000, 8000  # for each thread and for each process,
FEWEST_BATCHES, FEWEST_STEPS = 25, 5000  # as long as an epoch and the run keep these.
DEFAULT_STEPS = 40_000
DEFAULT_EPOCHS = (30, 500)  # the fewest and the most
# Overfitting, by the force MAE against that of the epoch with the best validation forces:
OVERFIT_VALID = 1.03  # it has risen by this factor on the validation frames,
OVERFIT_TRAIN = 0.9  # and fallen by this one on the training frames.
OVERFIT_EPOCHS = 10  # the fewest to wait
COOL_EPOCHS = 10
COOL_RATE = 0.25  # of the peak rate
COOL_TOLERANCE = 1.05  # a cooled model is kept unless its validation loss is this much higher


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
    cool_epoch: int = 0  # after which a cool-down began; 0 for none
    cool_fraction: float = 0.0  # of the run at that time
    history: list[dict[str, Any]] = field(default_factory=list)  # the rows of metrics.csv
    first_force_error: float = 0.0  # the MAE on training frames before the first step

    def fraction(self, config: TrainConfig, batches: int) -> float:
        """From 0 to 1, by steps or by the clock, whichever is further."""
        fraction, done = 0.0, self.epoch + self.batch / batches
        if config.epochs is not None:
            fraction = done / config.epochs if config.epochs else 1.0
        if self.cool_epoch:
            left = 1 - (done - self.cool_epoch) / COOL_EPOCHS
            fraction = max(fraction, 1 - (1 - self.cool_fraction) * left)
        if config.max_minutes is not None:
            budget = 60 * config.max_minutes
            # A start-up that eats the whole budget must not leave an untrained model.
            window = max(budget - self.setup_seconds - self.report_seconds, budget / 4)
            fraction = max(fraction, (self.seconds - self.setup_seconds) / window)
        return min(fraction, 1.0)

    def learning_rate(self, config: TrainConfig, batches: int) -> float:
        assert config.learning_rate is not None
        if config.schedule == "plateau":
            return config.learning_rate * self.plateau_scale
        fraction = self.fraction(config, batches)
        if self.cool_epoch:
            return config.learning_rate * COOL_RATE * (1 - fraction) / (1 - self.cool_fraction)
        rise = min(max(fraction / WARM_UP, 0.01), 1.0)
        return config.learning_rate * rise * (1 + math.cos(math.pi * fraction)) / 2

    def loss_weights(self, config: TrainConfig, batches: int) -> LossWeights:
        """The weights of the loss at this step. Early on, energies and stresses count for less.

        While the rate is high, their errors swing widely and would drown the forces' gradient.
        """
        if config.schedule == "plateau" or self.cool_epoch:
            return LossWeights.of(config)
        factor = config.energy_ramp ** (self.fraction(config, batches) - 1)
        energy, stress = config.energy_weight * factor, config.stress_weight * math.sqrt(factor)
        return LossWeights.of(config)._replace(energy_weight=energy, stress_weight=stress)

    def travel(self, config: TrainConfig, batches: int) -> float:
        """About the sum of the learning rates over the whole run, at its pace so far."""
        assert config.learning_rate is not None
        fraction = self.fraction(config, batches)
        return config.learning_rate / 2 * self.steps / fraction if fraction else math.inf

    def zero_freedom(self, config: TrainConfig, batches: int) -> float:
        """The part of a batch's common energy error that this step overlooks."""
        if config.schedule == "plateau":
            return 0.0
        left = (1 - self.fraction(config, batches)) / (1 - self.cool_fraction)
        return 1 - ZERO_HOLD ** min(left / ZERO_SETTLING, 1)

    def note_loss(self, loss: float) -> bool:
        """Whether to keep the model that has this validation loss.

        A cool-down improves energies that a few validation frames do not show, so it gets some
        benefit of the doubt.
        """
        keep = loss < self.best_loss * (COOL_TOLERANCE if self.cool_epoch else 1)
        if keep:
            self.best_loss = min(loss, self.best_loss)
            self.best_epoch = self.epoch + (self.batch > 0)
        return keep

    def note_plateau(self, loss: float, config: TrainConfig) -> None:
        """Lower the rate after more than `plateau_patience` epochs with no gain."""
        self.plateau_epochs += 1
        if loss < self.plateau_loss * (1 - PLATEAU_THRESHOLD):
            self.plateau_loss, self.plateau_epochs = loss, 0
        elif self.plateau_epochs > config.plateau_patience:
            self.plateau_scale *= config.plateau_factor
            self.plateau_epochs = 0


def best_forces(history: list[dict[str, Any]]) -> dict[str, Any]:
    """The row of the trained epoch with the lowest validation force MAE."""
    return min(history[1:], key=lambda row: row["valid_forces_mae"])


def overfits(history: list[dict[str, Any]]) -> bool:
    """Whether the forces have long been fitted better and predicted worse."""
    last, best = history[-1], best_forces(history)
    return (
        last["epoch"] >= best["epoch"] + max(best["epoch"], OVERFIT_EPOCHS)
        and last["valid_forces_mae"] > OVERFIT_VALID * best["valid_forces_mae"]
        and last["train_forces_mae"] < OVERFIT_TRAIN * best["train_forces_mae"]
    )


def fill_defaults(
    config: TrainConfig,
    frames: int,
    atoms: int,
    processes: int,
    threads: int = 1,
    alloy: bool = False,
) -> TrainConfig:
    """Choose what the user left open: the batch size, the length, the rate and the aids to it."""

    def batch_of(own_atoms: float) -> int:
        size = processes * max(round(own_atoms * frames / atoms), 1)
        return config.batch_size or min(size, max(frames // 10, processes))

    epochs = config.epochs
    if epochs is None and config.max_minutes is None:
        fewest, most = DEFAULT_EPOCHS
        epochs = min(max(round(DEFAULT_STEPS * batch_of(BATCH_ATOMS) / frames), fewest), most)
        epochs *= LONGER_RUNS.get(config.preset, 1)
    batches = max(FEWEST_BATCHES, FEWEST_STEPS / epochs if epochs else 0)
    largest = min(atoms / batches / processes, threads * THREAD_ATOMS, MOST_BATCH_ATOMS)
    batch_size = batch_of(config.batch_atoms or max(largest, BATCH_ATOMS))
    # The paper's optimiser keeps the paper's loss and initial weights.
    soap = config.optimiser == "soap"
    afresh = soap and not config.init
    # Metals that start alike are slow to part if the readouts start small as well.
    alike = alloy and config.share_elements is not False
    defaults: dict[str, Any] = {
        "learning_rate": LEARNING_RATE * (TUNING_RATE if config.init else 1),
        "cool_down": config.epochs is None,
        "least_atoms": round(atoms / frames, 1) if soap else 1.0,
        "floating_zero": afresh,
        "share_elements": afresh,
        "readout_start": READOUT_START if afresh and not alike else 1.0,
    }
    left_open = {name: value for name, value in defaults.items() if getattr(config, name) is None}
    return replace(config, batch_size=batch_size, epochs=epochs, **left_open)
