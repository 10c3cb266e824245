"""The trainings of the loop. Their lengths are in steps, so they do not depend on the machine."""

import math
import signal
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from ictp.calculator import ICTPCalculator
from ictp.config.learning import LearnConfig
from ictp.config.training import TrainConfig
from ictp.data.labelling.ledger import OWN_FILES, xyz_text
from ictp.files.writing import write_file
from ictp.learn.folder import LearnFolder
from ictp.learn.labels import Data
from ictp.learn.limits import FEWEST_UNSEEN
from ictp.model import load_checkpoint, save_checkpoint
from ictp.train.fitting.differences import Difference
from ictp.train.fitting.schedule import BATCH_ATOMS, DEFAULT_STEPS, LEARNING_RATE
from ictp.train.origin import find_origin
from ictp.train.predict import predict_with_calculator
from ictp.train.reports.metrics import Comparison
from ictp.train.run import run_training
from ictp.train.samples import type_of, zero_of
from ictp.train.zeros.offsets import zero_names

_STEPS_PER_FRAME = 50  # in the last training
_FEWEST_STEPS = 1000
_ROUND = 1 / 8  # of its steps, in the training of a round
_EXPLORED = ("crystal", "melt")
_HELD = 12  # in the last training, one such frame in this many is held back
_MOST_HELD = 100


def fit(
    folder: LearnFolder,
    config: LearnConfig,
    data: Data,
    last: bool,
    afresh: bool,
    differences: Sequence[Difference] = (),
) -> None:
    """Train on the user's data and on all labels so far, and replace the folder's model.

    A round goes on from the model of the round before, unless `afresh`. With --init each starts
    from that model, which also labels what is replayed. The last training holds some frames back.
    """
    frames = data.frames
    usual = min(max(_STEPS_PER_FRAME * len(frames), _FEWEST_STEPS), DEFAULT_STEPS)
    steps = (config.train_steps or usual) * (1 if last else _ROUND)
    given = TrainConfig.from_settings(config.training)
    batch = round((given.batch_atoms or BATCH_ATOMS) * len(frames) / sum(map(len, frames)))
    batch = given.batch_size or max(min(batch, len(frames) // 4), 1)
    settings: dict[str, Any] = {"seed": config.seed, "threads": config.threads, "valid_size": 0}
    settings |= config.training | {"batch_size": batch, "max_stress": OWN_FILES.max_stress}
    settings |= {"check_labels": False, "energy_zeros": "shared"}  # the frames are marked by now
    settings |= {"out": folder.training, "epochs": math.ceil(steps * batch / len(frames))}
    if config.init:
        settings["init"] = folder.start
    elif folder.model.exists() and not (last or afresh):
        settings = {"learning_rate": LEARNING_RATE / 2} | settings
        settings |= {"init": folder.model, "replay": False}
    elif folder.model.exists():  # a run keeps its shape, whatever a later release would choose
        settings |= asdict(load_checkpoint(folder.model).model.config)

    folder.training.mkdir(exist_ok=True)
    held = _held_back(data) if last else []
    kept = [atoms for atoms in frames if not any(atoms is one for one in held)]
    settings["train"] = _saved(folder.trained, kept)
    settings["test"] = _saved(folder.held_back, held)
    origin, roles = find_origin(settings, resume=False), {"train": kept, "test": held}
    with (folder.training / "log.txt").open("w", encoding="utf-8") as log:
        caught = run_training(origin, False, True, time.monotonic(), roles, log, differences)
    if caught:
        signal.raise_signal(caught)
        raise KeyboardInterrupt
    write_file(folder.model, (folder.training / "model.ckpt").read_bytes())


def note_origin(folder: LearnFolder, config: LearnConfig, labeller: object, **facts: Any) -> None:
    """Add what only the loop knows to the provenance of the folder's model."""
    model, notes = load_checkpoint(folder.model)
    origin = (model.provenance or {}) | facts
    origin |= {name: getattr(config, name) for name in ("temperatures", "pressures", "alloy")}
    if not config.init:  # the model of the round before had nothing but these data
        origin.pop("tuned_from", None)
    # The name of a class of the user's own would be theirs.
    names = [one.__name__ for one in type(labeller).__mro__ if one.__module__.startswith("ase.")]
    if names:
        origin["labeller"] = names[0]
    if model.provenance:
        model.provenance = origin
        save_checkpoint(folder.model, model, notes)


def _held_back(data: Data) -> list[Atoms]:
    """Frames of MD, or for lack of them the user's own. Other kinds are too few to be spared."""
    frames = [atoms for atoms in data.labelled.values() if type_of(atoms) in _EXPLORED]
    if len(frames) < 2 * FEWEST_UNSEEN:
        frames += [atoms for atoms in data.given if len(atoms) > 1]
    count = min(max(len(frames) // _HELD, FEWEST_UNSEEN), len(frames) // 2, _MOST_HELD)
    return [frames[int((turn + 0.5) * len(frames) / count)] for turn in range(count)]


def _saved(path: Path, frames: Sequence[Atoms]) -> list[Path]:
    """For the run's config.yaml, and for a test of the model after a restart."""
    path.unlink(missing_ok=True)
    if frames:
        write_file(path, xyz_text(frames))
    return [path] if frames else []


def errors(
    model: Path, frames: Sequence[Atoms], trained: Sequence[Atoms] = ()
) -> dict[str, float | None] | None:
    """RMSEs in eV and Å on those frames that are no lone atoms and have the model's elements.

    `trained` are frames that the model has seen, which show where each further energy zero lies.
    """
    calculator = ICTPCalculator(model)
    known = list(calculator.atomic_numbers)
    frames, trained = (
        [atoms for atoms in own if len(atoms) > 1 and set(atoms.numbers) <= set(known)]
        for own in (frames, trained)
    )
    if not frames:
        return None

    def counts(own: Sequence[Atoms]) -> np.ndarray:
        return np.array([np.equal.outer(atoms.numbers, known).sum(axis=0) for atoms in own])

    predicted = predict_with_calculator(calculator, frames)
    for zero in zero_names([*trained, *frames])[1:]:
        own = [one for one in trained if zero_of(one) == zero and "energy" in one.calc.results]
        misses = [one.get_potential_energy() - calculator.get_potential_energy(one) for one in own]
        offsets = np.linalg.lstsq(counts(own), misses, rcond=1e-3)[0] if own else None
        for atoms, results in zip(frames, predicted, strict=True):
            if zero_of(atoms) == zero and offsets is None:
                del results["energy"]
            elif zero_of(atoms) == zero:
                results["energy"] += counts([atoms])[0] @ offsets
    found = Comparison(frames, predicted).errors()
    return {name: found[f"{name}_rmse"] for name in ("energy", "forces", "stress")}
