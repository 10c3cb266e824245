"""The trainings of the loop. Their lengths are in steps, so they do not depend on the machine."""

import math
import signal
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from ase import Atoms

from ictp.calculator import ICTPCalculator
from ictp.config.learning import LearnConfig
from ictp.files import write_file
from ictp.labelling.ledger import OWN_FILES, xyz_text
from ictp.learn.folder import LearnFolder
from ictp.train import train
from ictp.train.metrics import Comparison
from ictp.train.predict import predict_with_calculator
from ictp.train.samples import type_of
from ictp.train.schedule import BATCH_ATOMS, DEFAULT_STEPS, LEARNING_RATE

_STEPS_PER_FRAME = 50  # in the last training
_FEWEST_STEPS = 1000
_ROUND = 1 / 8  # of its steps, in the training of a round
_EXPLORED = ("crystal", "melt")
_HELD = 12  # in the last training, one such frame in this many is held back


def fit(
    folder: LearnFolder,
    config: LearnConfig,
    labelled: Sequence[Atoms],
    given: Sequence[Atoms],
    last: bool,
) -> None:
    """Train on the user's data and on all labels so far, and replace the folder's model.

    A round goes on from the model of the round before. The last training starts afresh, from all
    the data. With --init each starts from that model, which also labels what is replayed.
    """
    frames = [*labelled, *given]
    usual = min(max(_STEPS_PER_FRAME * len(frames), _FEWEST_STEPS), DEFAULT_STEPS)
    steps = (config.train_steps or usual) * (1 if last else _ROUND)
    batch = max(min(round(BATCH_ATOMS * len(frames) / sum(map(len, frames))), len(frames) // 4), 1)
    batch = int(config.training.get("batch_size") or batch)
    settings: dict[str, Any] = {"seed": config.seed, "threads": config.threads, "valid_size": 0}
    settings |= config.training | {"batch_size": batch, "max_stress": OWN_FILES.max_stress}
    settings |= {"out": folder.training, "epochs": math.ceil(steps * batch / len(frames))}
    if config.init:
        settings["init"] = folder.start
    elif folder.model.exists() and not last:
        settings = {"learning_rate": LEARNING_RATE / 2} | settings
        settings |= {"init": folder.model, "replay": False}

    folder.training.mkdir(exist_ok=True)
    held = []
    if last:  # frames of the other kinds are too few to be held back
        explored = [n for n, atoms in enumerate(labelled) if type_of(atoms) in _EXPLORED]
        held = explored[_HELD // 2 :: _HELD]
        if not held and len(given) > _HELD:
            del settings["valid_size"]
    kept = [atoms for n, atoms in enumerate(labelled) if n not in held]
    settings["train"] = _saved(folder.training / "train.xyz", kept) + folder.given_files()
    # As validation frames, so few would choose an early epoch by chance, with far worse energies.
    settings["test"] = _saved(folder.training / "test.xyz", [labelled[n] for n in held])
    with (folder.training / "log.txt").open("w", encoding="utf-8") as log, redirect_stdout(log):
        caught = train(settings, overwrite=True)
    if caught:
        signal.raise_signal(caught)
        raise KeyboardInterrupt
    write_file(folder.model, (folder.training / "model.ckpt").read_bytes())


def _saved(path: Path, frames: Sequence[Atoms]) -> list[Path]:
    path.unlink(missing_ok=True)
    if frames:
        write_file(path, xyz_text(frames))
    return [path] if frames else []


def errors(model: Path, frames: Sequence[Atoms]) -> dict[str, float | None] | None:
    """RMSEs in eV and Å on those frames that are no lone atoms and have the model's elements."""
    calculator = ICTPCalculator(model)
    known = set(calculator.atomic_numbers)
    frames = [atoms for atoms in frames if len(atoms) > 1 and set(atoms.numbers) <= known]
    if not frames:
        return None
    found = Comparison(frames, predict_with_calculator(calculator, frames)).errors()
    return {name: found[f"{name}_rmse"] for name in ("energy", "forces", "stress")}
