"""Adding the bound and the grade to a checkpoint from its training data, without training."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ictp.config.reading import ReadOptions
from ictp.data import read_dataset
from ictp.errors import ICTPError
from ictp.model import Graph, load_checkpoint, save_checkpoint
from ictp.train.domain import fit_domain
from ictp.train.samples import symbols


def upgrade(
    checkpoint: str | Path,
    files: Sequence[str | Path],
    output: str | Path,
    reading: ReadOptions | None = None,
    bound: bool = True,
    say: Callable[[str], None] = lambda text: None,
) -> None:
    """Write the checkpoint's model, fitted to the structures in `files`. They need no labels."""
    model, notes = load_checkpoint(checkpoint)
    if notes and "tensors" in notes:
        raise ICTPError(f"{checkpoint} is the state of a run. Give the model.ckpt beside it.")
    dataset = read_dataset(files, reading or ReadOptions())
    say(dataset.summary())
    numbers, cutoff = model.atomic_numbers, model.config.cutoff
    dataset.check_model(numbers, cutoff)
    present = np.unique(np.concatenate([frame.numbers for frame in dataset.frames]))
    if absent := sorted(set(numbers).difference(present.tolist())):
        raise ICTPError(
            f"No frame has {symbols(absent)}. Give all of the data that the model was trained on."
        )
    model.choose_engine("auto")
    model.bound.clear()
    graphs = (Graph.from_atoms(frame, numbers, cutoff) for frame in dataset.frames)
    fit_domain(model, graphs, bound)
    save_checkpoint(output, model, notes)
