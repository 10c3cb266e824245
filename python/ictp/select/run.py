"""From a model and files of structures to the frames worth labelling."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from ase import Atoms
from tqdm import tqdm

from ictp.config.reading import ReadOptions
from ictp.data.paths import Paths
from ictp.data.reader import read_numbered
from ictp.data.stream import Structure, stream_structures
from ictp.errors import ICTPError
from ictp.select.describe import Describer
from ictp.select.shortlist import Shortlist


@dataclass
class Selection:
    """Each frame's info has its `source`, its highest grade as `max_grade`, and its `novelty`."""

    frames: list[Atoms] = field(default_factory=list)  # the best first
    read: int = 0  # frames in the files
    outside: int = 0  # those with a grade above 1
    too_low: int = 0
    too_high: int = 0


def select_frames(
    model: str | Path,
    paths: Paths,
    count: int,
    *,
    min_grade: float = 0.0,
    max_grade: float = math.inf,
    keep_labels: bool = False,
    reading: ReadOptions | None = None,
    engine: str = "auto",
    threads: int = 1,
    say: Callable[[str], None] = print,
) -> Selection:
    """Pick at most `count` frames whose highest grade lies within the limits, as `ictp select`."""
    for name, value in (("count", count), ("threads", threads)):
        if value < 1:
            raise ICTPError(f"--{name} must be at least 1, not {value}.")
    if not min_grade < max_grade:
        raise ICTPError(f"--min-grade {min_grade:g} must be below --max-grade {max_grade:g}.")
    reading = reading or ReadOptions()
    describe, selection = Describer(model, engine, threads), Selection()
    shortlist: Shortlist[Structure] = Shortlist(count)
    structures = stream_structures(paths, reading, say)
    for structure in tqdm(structures, unit="frame", leave=False, disable=None):
        atoms = structure.atoms
        try:
            grades, points = describe(atoms)
        except ICTPError as error:
            raise ICTPError(f"{atoms.info['source']}: {error}") from None
        highest = float(grades.max())
        selection.read += 1
        selection.outside += not highest <= 1
        if highest < min_grade:
            selection.too_low += 1
        elif not (highest <= max_grade and math.isfinite(highest)):
            selection.too_high += 1
        else:
            atoms.info["max_grade"] = highest
            atoms.arrays["grade"] = grades
            shortlist.add(structure, atoms.numbers, grades, points)
    if not selection.read:
        raise ICTPError("The files hold no frame in a known format.")
    picks = shortlist.picks()
    for structure, novelty in picks:
        structure.atoms.info["novelty"] = novelty
        selection.frames.append(structure.atoms)
    if keep_labels:
        _fetch_labels([structure for structure, _ in picks], reading, say)
    return selection


def _fetch_labels(
    structures: list[Structure], reading: ReadOptions, say: Callable[[str], None]
) -> None:
    """Read the files again, since which keys are a file's labels depends on all its frames."""
    wanted: dict[Path, dict[int, Atoms]] = defaultdict(dict)
    for structure in structures:
        if structure.may_have_labels:
            wanted[structure.path][structure.number] = structure.atoms
    for path, frames in wanted.items():
        dataset = read_numbered(path, frames, reading)
        picked = [frames[number] for number in sorted(frames)]
        pairs = list(zip(picked, dataset.frames, strict=False))
        if len(pairs) < len(picked) or any(
            not np.array_equal(atoms.positions, again.positions) for atoms, again in pairs
        ):
            raise ICTPError(f"{path} changed while it was read.")
        for atoms, again in pairs:
            atoms.calc = again.calc
            atoms.arrays |= again.arrays
            atoms.info |= again.info
        for note in dataset.notes():
            say(f"note: {note}")
