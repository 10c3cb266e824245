"""Labelling through a DFT code's files: finding each frame's label among the outputs."""

import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from ase import Atoms

from ictp.data import ReadOptions, read_dataset
from ictp.data.formats import detect_format
from ictp.data.frame_source import file_of
from ictp.data.labelling.dft_folders import DftFolders
from ictp.data.labelling.label import LabelError, with_labels
from ictp.data.labelling.ledger import OWN_FILES, Ledger, same_labels
from ictp.data.labels.dft_settings import SETTINGS_KEY
from ictp.data.record import FrameError, UnknownFormatError
from ictp.errors import ICTPError
from ictp.files.faults import TruncatedError
from ictp.structures.spacing import pair_vectors

SKIP = "skip"  # the name of a file by which the user gives a frame up
_OUTPUT = re.compile(r"(?!slurm).*\.(?:out|pwo|castep)|OUTCAR|vasprun\.xml|CRASH")
_OUTPUT_KEY = "output_checksum"
_SAME_ENERGY = 1e-3  # eV/atom
_SAME = 2e-3  # Å; outputs round their positions


def collect(
    dft: DftFolders,
    frames: Mapping[int, Atoms],
    ledger: Ledger,
    say: Callable[[str], None],
    options: ReadOptions = OWN_FILES,
) -> None:
    """Put the outputs that have come or changed into the ledger, and note the runs that failed.

    An output counts for the frame whose structure it holds, in whichever folder it lies. One in
    `root` itself may hold any number of frames. A run that failed may have been repeated since.
    """
    outputs, loose_faults = _outputs((p for p in dft.root.glob("*") if p.is_file()), options)
    by_folder = {
        number: _outputs((p for p in dft.folder(number).rglob("*") if p.is_file()), options)
        for number in frames
    }
    outputs += [one for own, _ in by_folder.values() for one in own]
    for fault in loose_faults if frames.keys() - ledger.labelled else ():
        say(f"note: {fault}")
    for number, atoms in frames.items():
        own, faults = by_folder[number]
        try:
            if (found := _output_of(number, atoms, outputs)) is not None:
                _keep(number, atoms, found, ledger, say)
                continue
        except LabelError as error:
            faults.append(f"{dft.folder(number)}: {error}.")
        if own and found is None:
            faults.append(f"{own[0].info['source']} is another structure than the input.")
        cause = " ".join(faults)
        if faults and number not in ledger.labelled and ledger.failure(number) != cause:
            ledger.fail(number, cause)
            say(f"note: left out frame {number}, until its folder has a good output. {cause}")


def _output_of(number: int, atoms: Atoms, outputs: Sequence[Atoms]) -> Atoms | None:
    """Each file's first frame with this structure. They must all agree."""
    by_file: dict[str, Atoms] = {}
    for one in outputs:
        if (file := file_of(one)) not in by_file:
            by_file |= {file: one} if same_structure(one, atoms) else {}
    if not by_file:
        return None
    energies = {file: one.get_potential_energy() for file, one in by_file.items()}
    low, high = (choose(energies, key=energies.__getitem__) for choose in (min, max))
    if (gap := energies[high] - energies[low]) > _SAME_ENERGY * len(atoms):
        raise ICTPError(
            f"There are two outputs for frame {number}, whose energies differ by {gap:.3g} eV: "
            f"{low} and {high}. Remove the wrong one, and go on."
        )
    return max(by_file.values(), key=lambda one: len(one.calc.results))


def _keep(
    number: int, asked: Atoms, found: Atoms, ledger: Ledger, say: Callable[[str], None]
) -> None:
    """A label is replaced only if its output has changed, so a correction by hand stays."""
    values = np.concatenate([np.ravel(value) for value in found.calc.results.values()])
    labelled = with_labels(found, found.calc.results)
    labelled.info = asked.info | {_OUTPUT_KEY: f"crc{zlib.crc32(values.tobytes())}"}
    labelled.info |= {key: found.info[key] for key in found.info.keys() & {SETTINGS_KEY}}
    if number in ledger.labelled:
        stored = ledger.stored(number)
        is_same = stored.info.get(_OUTPUT_KEY) == labelled.info[_OUTPUT_KEY]
        if is_same or same_labels(stored, labelled):
            return
        say(f"note: the output of frame {number} has changed, and replaces its label.")
    ledger.add(number, labelled)


def _outputs(paths: Iterator[Path], options: ReadOptions) -> tuple[list[Atoms], list[str]]:
    """The frames with an energy and forces in these files, and what is wrong with other outputs."""
    frames, faults = [], []
    for path in sorted(paths):
        if path.name == SKIP:
            faults.append(f"{path} gives it up.")
        try:
            if path.name.startswith(".") or not path.stat().st_size:
                continue
            detect_format(path)
        except (UnknownFormatError, FrameError):
            if _OUTPUT.fullmatch(path.name):
                faults.append(f"{path} holds no results.")
            continue
        try:
            read = read_dataset(path, options).frames
        except ICTPError as error:
            faults.append(error.fault if isinstance(error, TruncatedError) else str(error))
            continue
        whole = [one for one in read if {"energy", "forces"} <= one.calc.results.keys()]
        if not whole and any(one.calc.results for one in read):
            faults.append(f"{path} lacks the energy or the forces.")
        frames += whole
    return frames, faults


def same_structure(one: Atoms, other: Atoms) -> bool:
    """Whether they differ only by a rotation, a shift, the order of the atoms and rounding."""
    if sorted(one.numbers) != sorted(other.numbers) or not one.pbc.all():
        return False
    if abs(np.cbrt(one.cell.volume) - np.cbrt(other.cell.volume)) > _SAME:
        return False
    return bool(np.abs(_signature(one) - _signature(other)).max() < 2 * _SAME)


def _signature(atoms: Atoms, cutoff: float = 5.0) -> np.ndarray:
    """For each two elements, the sorted sums of a smooth function over each atom's neighbours."""
    centres, senders, vectors = pair_vectors(atoms, cutoff)
    terms = (1 - np.linalg.norm(vectors, axis=1) / cutoff) ** 2
    parts = []
    for second in (elements := np.unique(atoms.numbers)):
        sums = np.bincount(centres, terms * (atoms.numbers[senders] == second), len(atoms))
        parts += [np.sort(sums[atoms.numbers == first]) for first in elements]
    return np.concatenate(parts)
