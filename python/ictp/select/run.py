"""From a model and files of structures to the frames worth labelling."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from ase import Atoms
from tqdm import tqdm

from ictp.config.engines import check_threads
from ictp.config.reading import ReadOptions, StructureOptions
from ictp.data.paths import Paths
from ictp.data.reader import read_numbered
from ictp.data.stream import Structure, stream_structures
from ictp.errors import ICTPError
from ictp.select.cut import check_max_atoms, cut_cell
from ictp.select.describe import Describer
from ictp.select.shortlist import KNOWN, Shortlist
from ictp.select.sites import LOOKED_AT, find_sites

_LARGE = 20_000  # atoms. The shortlist holds too many frames to keep the atoms of such ones


@dataclass
class Selection:
    """Each frame's info has its `source`, its highest grade as `max_grade`, and its `novelty`."""

    frames: list[Atoms] = field(default_factory=list)  # the best first
    read: int = 0  # frames in the files
    outside: int = 0  # those with a grade above 1
    too_low: int = 0
    too_high: int = 0


@dataclass
class _Candidate:
    structure: Structure  # of a large frame, with only some of its atoms
    grades: np.ndarray


def select_frames(
    model: str | Path,
    paths: Paths,
    count: int,
    *,
    min_grade: float = 0.0,
    max_grade: float = math.inf,
    max_atoms: int | None = None,
    keep_labels: bool = False,
    reading: ReadOptions | None = None,
    engine: str = "auto",
    threads: int = 1,
    say: Callable[[str], None] = print,
    device: str = "cpu",
) -> Selection:
    """Pick at most `count` frames whose highest grade lies within the limits, as `ictp select`.

    A frame of more than `max_atoms` atoms gives periodic cells around its most novel atoms.
    """
    if max_atoms is not None:
        check_max_atoms(max_atoms)
    if count < 1:
        raise ICTPError(f"--count must be at least 1, not {count}.")
    check_threads(threads, "--threads")
    if not min_grade < max_grade:
        raise ICTPError(f"--min-grade {min_grade:g} must be below --max-grade {max_grade:g}.")
    reading = reading or ReadOptions()
    describe, selection = Describer(model, engine, threads, device), Selection()
    if describe.notice:
        say(f"note: {describe.notice}")
    shortlist: Shortlist[tuple[_Candidate, int | None]] = Shortlist(count)
    structures = stream_structures(paths, reading, say)
    for structure in tqdm(structures, unit="frame", leave=False, disable=None):
        atoms = structure.atoms
        is_cut = max_atoms is not None and len(atoms) > max_atoms
        try:
            grades, top, points = describe.leading(atoms, LOOKED_AT if is_cut else KNOWN)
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
            if len(atoms) > _LARGE:
                structure = structure._replace(atoms=_sample(atoms))
            candidate = _Candidate(structure, grades.astype("f4" if len(atoms) > _LARGE else "f8"))
            for group in find_sites(atoms, top, grades) if is_cut else [np.arange(len(top))]:
                own = top[group]
                if grades[own].max() >= min_grade:
                    item = (candidate, int(own[0]) if is_cut else None)
                    shortlist.add(item, atoms.numbers[own], grades[own], points[group])
    if not selection.read:
        raise ICTPError("The files hold no frame in a known format.")
    picks = shortlist.picks()
    _fetch_atoms([pick for (pick, _), _ in picks if len(pick.grades) > _LARGE], reading)
    for (pick, centre), novelty in picks:
        atoms, grades = pick.structure.atoms, pick.grades
        if centre is not None and max_atoms:
            source = f"{atoms.info['source']}, around atom {centre + 1}"
            info = {key: atoms.info[key] for key in ("timestep",) if key in atoms.info}
            atoms, indices = cut_cell(atoms, centre, max_atoms)
            atoms.info, grades = info | {"source": source}, grades[indices]
        atoms.info |= {"max_grade": float(grades.max()), "novelty": novelty}
        atoms.arrays["grade"] = grades.astype(float)
        selection.frames.append(atoms)
    if keep_labels:
        whole = [pick.structure for (pick, centre), _ in picks if centre is None]
        _fetch_labels(whole, StructureOptions(**vars(reading)), say)
    return selection


def _sample(atoms: Atoms) -> Atoms:
    return atoms[np.arange(0, len(atoms), len(atoms) // 100 + 1)]


def _fetch_atoms(candidates: list[_Candidate], reading: ReadOptions) -> None:
    """Read the large frames that were picked once more."""
    wanted: dict[Path, dict[int, _Candidate]] = defaultdict(dict)
    for candidate in candidates:
        wanted[candidate.structure.path][candidate.structure.number] = candidate
    for path, missing in wanted.items():
        for again in stream_structures(path, reading, say=lambda _: None):
            found = missing.get(again.number)
            if found and _sample(again.atoms) == found.structure.atoms:
                missing.pop(again.number).structure = again
            if not missing:
                break
        if missing:
            raise ICTPError(f"{path} changed while it was read.")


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
