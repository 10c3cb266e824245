"""From data files to the training, validation and test frames."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
from ase import Atoms

from ictp.config.training import TrainConfig
from ictp.data import read_datasets
from ictp.errors import ICTPError
from ictp.train.isolated import separate_isolated_atoms
from ictp.train.samples import LABELS, label_weights, type_of


@dataclass(frozen=True)
class Splits:
    train: list[Atoms]
    valid: list[Atoms]
    test: list[Atoms]
    isolated: dict[int, float]  # the energy of a lone atom, by atomic number

    @property
    def atomic_numbers(self) -> list[int]:
        return sorted({number for frame in self.train for number in frame.numbers.tolist()})

    def fingerprint(self) -> str:
        """A digest of all that training depends on."""
        digest = hashlib.sha256(repr(sorted(self.isolated.items())).encode())
        for frame in (*self.train, *self.valid):
            labels = [frame.calc.results.get(name, ()) for name in LABELS]
            weights = [value for key, value in sorted(frame.info.items()) if key.endswith("weight")]
            for part in (frame.numbers, frame.positions, frame.cell, frame.pbc, weights, *labels):
                digest.update(np.asarray(part, dtype=float).tobytes())
            digest.update(type_of(frame).encode())
        return digest.hexdigest()


def read_splits(config: TrainConfig, say: Callable[[str], None]) -> Splits:
    frames: dict[str, list[Atoms]] = {"train": [], "valid": [], "test": []}
    names = [name for name in frames if getattr(config, name)]
    datasets = read_datasets([getattr(config, name) for name in names], config.reading)
    for name, dataset in zip(names, datasets, strict=True):
        say(f"--{name}: {dataset.summary()}")
        frames[name] = dataset.frames
    for label in ("energy", "forces"):
        if getattr(config, f"{label}_weight"):
            datasets[0].require_labels(label)
    _check_type_names(frames["train"] + frames["valid"], config)

    train, isolated = separate_isolated_atoms(frames["train"], config)
    train = _useful(train, config, "training", say)
    if config.valid:
        valid, held_out = _useful(frames["valid"], config, "validation", say), 0
    else:
        valid, held_out = [], _validation_size(len(train), config)
    train, split_off, rest = split_frames(train, held_out, config.train_size, config.seed)
    splits = Splits(train, valid or split_off, frames["test"] or rest, isolated)
    say(f"Frames: {len(train)} train, {len(splits.valid)} validate, {len(splits.test)} test")
    return splits


def split_frames(
    frames: Sequence[Atoms], valid_size: int, train_size: int | None, seed: int
) -> tuple[list[Atoms], list[Atoms], list[Atoms]]:
    """Random training, validation and other frames. Validation never takes an element's last."""
    if valid_size + (train_size or 1) > len(frames):
        raise ICTPError(
            f"{len(frames)} frames are too few to validate on {valid_size} and train on "
            f"{train_size or 'the rest'}. Lower valid_size or train_size."
        )
    holders = Counter(number for frame in frames for number in set(frame.numbers))
    valid: list[int] = []
    others: list[int] = []
    for index in np.random.default_rng(seed).permutation(len(frames)):
        elements = set(frames[index].numbers)
        if len(valid) < valid_size and all(holders[number] > 1 for number in elements):
            holders.subtract(elements)
            valid.append(index)
        else:
            others.append(index)
    cut = train_size or len(others)
    first, second, third = (
        [frames[index] for index in sorted(part)] for part in (others[:cut], valid, others[cut:])
    )
    return first, second, third


def _validation_size(frames: int, config: TrainConfig) -> int:
    if config.valid_size is not None:
        return config.valid_size
    return min(int(np.ceil(config.valid_fraction * frames)), frames - 1)


def _useful(
    frames: list[Atoms], config: TrainConfig, role: str, say: Callable[[str], None]
) -> list[Atoms]:
    terms = np.array([getattr(config, f"{name}_weight") for name in LABELS])
    useful = [frame for frame in frames if label_weights(frame, config) @ terms > 0]
    if not useful:
        raise ICTPError(f"No {role} frame has a label with a weight above 0, isolated atoms apart.")
    if len(useful) < len(frames):
        say(f"Left out {len(frames) - len(useful)} {role} frames with no label or with weight 0.")
    return useful


def _check_type_names(frames: list[Atoms], config: TrainConfig) -> None:
    types = sorted({type_of(frame) for frame in frames})
    for name in config.config_type_weights:
        if name not in types:
            close = get_close_matches(name, types, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"They have: {', '.join(types)}."
            raise ICTPError(f"config_type_weights names {name!r}, which no frame has. {hint}")
