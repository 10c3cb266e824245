"""From data files to the training, validation and test frames."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import compress

import numpy as np
from ase import Atoms

from ictp.config.training import TrainConfig
from ictp.data import read_datasets
from ictp.errors import ICTPError
from ictp.train.isolated import is_isolated, separate_isolated_atoms
from ictp.train.samples import LABELS, label_weights, source_of, type_of, zero_of
from ictp.train.zeros import name_zeros_by_file, zero_names


@dataclass(frozen=True)
class Splits:
    train: list[Atoms]
    valid: list[Atoms]
    test: list[Atoms]
    isolated: dict[int, float]  # the energy of a lone atom, by atomic number

    @property
    def atomic_numbers(self) -> list[int]:
        return sorted({number for frame in self.train for number in frame.numbers.tolist()})

    @property
    def zeros(self) -> list[str]:
        """The names of the training frames' energy zeros, with the model's own first."""
        return zero_names(self.train)

    def fingerprint(self) -> str:
        """A digest of all that training depends on."""
        digest = hashlib.sha256(repr(sorted(self.isolated.items())).encode())
        for frame in (*self.train, *self.valid):
            labels = [frame.calc.results.get(name, ()) for name in LABELS]
            weights = [value for key, value in sorted(frame.info.items()) if key.endswith("weight")]
            for part in (frame.numbers, frame.positions, frame.cell, frame.pbc, weights, *labels):
                digest.update(np.asarray(part, dtype=float).tobytes())
            digest.update(type_of(frame).encode())
        if len(zeros := self.zeros) > 1:
            places = {name: place for place, name in enumerate(zeros)}
            digest.update(repr([places.get(zero_of(frame)) for frame in self.train]).encode())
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

    if config.energy_zeros == "file":
        for name in names:
            name_zeros_by_file(frames[name], [*config.train, *getattr(config, name)])

    train, isolated = separate_isolated_atoms(_on_own_zero(frames["train"], config, say), config)
    train = _useful(train, config, "training", say)
    if config.valid:
        valid, held_out = _useful(frames["valid"], config, "validation", say), 0
    else:
        valid, held_out = [], _validation_size(len(train), config)
    zeros = zero_names(train)
    train, split_off, rest = split_frames(train, held_out, config.train_size, config.seed)
    if len(zeros) > 1:  # the first of each zero may have left, which must not change their order
        train.sort(key=lambda frame: zeros.index(zero_of(frame)))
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
    holders = Counter(held for frame in frames for held in _holdings(frame))
    valid: list[int] = []
    others: list[int] = []
    for index in np.random.default_rng(seed).permutation(len(frames)):
        elements = _holdings(frames[index])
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


def _holdings(frame: Atoms) -> set[tuple[str, int]]:
    """The frame's elements, each with its energy zero."""
    return {(zero_of(frame), number) for number in frame.numbers.tolist()}


def _on_own_zero(
    frames: list[Atoms], config: TrainConfig, say: Callable[[str], None]
) -> list[Atoms]:
    """Without the isolated atoms of other zeros than the one that the model has for the element."""
    if len(zero_names(frames)) < 2 or config.isolated_atoms == "ordinary":
        return frames
    alone = [is_isolated(frame, config) for frame in frames]
    owners: dict[int, str] = {}
    for frame in compress(frames, np.logical_not(alone)):
        owners |= dict.fromkeys(set(frame.numbers.tolist()) - owners.keys(), zero_of(frame))
    foreign = [
        lone and zero_of(frame) != owners.get(frame.numbers[0])
        for frame, lone in zip(frames, alone, strict=True)
    ]
    if any(foreign):
        say(
            f"Left out the isolated atom in {source_of(frames[foreign.index(True)])}"
            + f" and {sum(foreign) - 1} more" * (sum(foreign) > 1)
            + ", as being on another energy zero than the model. To use one, put it among the "
            "first frames of its element, in their file or with their key energy_zero."
        )
    return list(compress(frames, np.logical_not(foreign)))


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
