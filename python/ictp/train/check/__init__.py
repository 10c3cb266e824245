"""Checking labels by physics. docs/labels.md describes the method."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
from ase import Atoms

from ictp.config.reading import ReadOptions
from ictp.config.training import TrainConfig
from ictp.data.labels.dft_settings import ZERO_KEY
from ictp.engines.threads import using_threads
from ictp.errors import ICTPError
from ictp.model import Graph
from ictp.train.check.causes import explain
from ictp.train.check.evidence import Evidence, spaced
from ictp.train.check.probes import SHAPE
from ictp.train.check.slopes import faulty_slopes
from ictp.train.check.steps import FEWEST, Energies, allowance
from ictp.train.samples import LABELS, Sample, labelled_sample, source_of

_MOST_WILD = 0.1  # the share of the frames that may be set aside
_MOST_FILES = 100  # that are checked on their own, beside all frames together
_DOUBT = 100  # independent forces that the probes must miss for a second look
_PART = 200  # frames
_OVERRULE = "If the labels are right as they are, give --no-check-labels."


class LabelFault(ICTPError):
    """The labels cannot be used as they are."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} {_OVERRULE}")


@dataclass
class Findings:
    """Plain data, by the frames' places, so that a run can keep them."""

    wild: dict[int, str] = field(default_factory=dict)  # what is wrong with each
    zeros: dict[int, str] = field(default_factory=dict)  # names, where the frames' own do not do

    def describe(self, frames: Sequence[Atoms]) -> list[str]:
        return [f"Set aside {source_of(frames[i])}: {self.wild[i]}." for i in sorted(self.wild)]

    def sound(self, frames: Sequence[Atoms], first: int = 0) -> list[Atoms]:
        """Those that are not wild, each given its zero. `first` is the place of the first."""
        for place, frame in enumerate(frames, first):
            if place in self.zeros:
                frame.info[ZERO_KEY] = self.zeros[place]
        return [frame for place, frame in enumerate(frames, first) if place not in self.wild]


def graphs_for_check(frames: Sequence[Atoms]) -> tuple[list[int], list[Graph]]:
    """The frames' atomic numbers, and their graphs at the default cutoff."""
    numbers = sorted({number for frame in frames for number in frame.numbers.tolist()})
    return numbers, [Graph.from_atoms(frame, numbers, SHAPE.cutoff) for frame in frames]


def check_labels(
    frames: Sequence[Atoms], numbers: Sequence[int], graphs: Sequence[Graph], config: TrainConfig
) -> Findings:
    """Judge the labels that `config` trains on. Raises LabelFault."""
    used, reading = [getattr(config, f"{label}_weight") > 0 for label in LABELS], config.reading
    samples = [labelled_sample(*pair, config) for pair in zip(frames, graphs, strict=True)]
    samples = [replace(sample, weights=sample.weights * used) for sample in samples]
    with using_threads(1):  # the probes are too small to share
        evidence = Evidence.gather(samples, numbers)
        everything = np.arange(len(samples))
        files = sorted(_files(evidence, everything), key=len, reverse=True)[:_MOST_FILES]
        _require_law(evidence, [everything, *(files if len(files) > 1 else [])], reading)
        # Parts that contradict each other confuse the probes, so those frames get their own.
        puzzling, variety = np.flatnonzero(evidence.is_puzzling), evidence.variety
        if variety[puzzling].sum() > max(_DOUBT, variety[evidence.tells].sum() / 5):
            for part in np.array_split(spaced(puzzling, _PART), min(2, len(puzzling))):
                own = Evidence.gather([samples[place] for place in part], numbers)
                _require_law(own, [np.arange(len(part))], reading, hard=True)

    findings, energies = Findings(), Energies(evidence)
    for place in np.flatnonzero(evidence.force_excess > 1):
        findings.wild[int(place)] = "its forces do not fit its positions"
    _find_wild_stresses(evidence, findings)
    named = defaultdict(list)
    for place in np.setdiff1d(everything[evidence.has["energy"]], [*findings.wild]):
        named[samples[place].zero].append(place)
    for places in named.values():
        zeros = energies.zeros(_files(evidence, np.array(places)))
        _require_law(evidence, zeros if len(zeros) > 1 or len(named) > 1 else [], reading)
        for place in np.setdiff1d(places, np.concatenate(zeros)):
            findings.wild[int(place)] = "its energy fits more than one of the energy zeros"
        for zero in zeros:
            _find_wild_energies(energies, zero, findings)
        _name_zeros(samples, zeros, findings)
    if len(findings.wild) > max(_MOST_WILD * len(samples), FEWEST - 1):
        first, cause = min(findings.wild.items())
        raise LabelFault(
            f"{len(findings.wild)} of {len(samples)} frames contradict the others, such as "
            f"{samples[first].source}: {cause}. They may have another unit, sign or energy zero. "
            f"Frames of different zeros need files of their own, or the key {ZERO_KEY}."
        )
    # A part of a file may have come from elsewhere.
    parts = [part for count in (2, 4, 8) for part in np.array_split(everything, count)]
    _require_law(evidence, [part[~np.isin(part, [*findings.wild])] for part in parts], reading)
    return findings


def _require_law(
    evidence: Evidence, groups: Sequence[np.ndarray], reading: ReadOptions, hard: bool = False
) -> None:
    for frames in groups:
        if slopes := faulty_slopes(evidence, frames, hard):
            first, last = (evidence.sources[frames[end]] for end in (0, -1))
            cause = explain(slopes, reading)
            if not hard and len(frames) == len(evidence.sources):
                raise LabelFault(f"The labels are unphysical: {cause}.")
            raise LabelFault(
                f"The labels from {first} to {last} are unphysical: {cause}. A flag applies to all "
                "files, so convert these frames if the others are right."
            )


def _files(evidence: Evidence, frames: np.ndarray) -> list[np.ndarray]:
    """The frames of each file. Neighbouring files that are too small to judge go together."""
    files = [[*own] for _, own in groupby(frames, lambda place: evidence.files[place])]
    blocks: list[np.ndarray] = []
    for is_large, group in groupby(files, lambda file: len(file) >= FEWEST):
        own = [np.array(file) for file in group]
        blocks += own if is_large else [np.concatenate(own)]
    return blocks


def _find_wild_stresses(evidence: Evidence, findings: Findings) -> None:
    frames, predicted = np.flatnonzero(evidence.has["stress"]), evidence.predictions["stress"]
    if len(frames) <= FEWEST:
        return
    misses = np.linalg.norm(evidence.labels["stress"] - predicted.mean(axis=0), axis=1)
    room = np.linalg.norm(predicted, axis=2).max(axis=0) + 3 * evidence.repulsions / 10
    near = evidence.nearest(frames, spaced(frames, 2_000), min(5, len(frames) - 1))
    # A virial is the energy's slope by a strain, and a tenth of a strain changes a frame.
    limits = 2 * misses[near] + 10 * allowance(evidence.distances(frames, near))
    for place in frames[misses[frames] - room[frames] > np.median(limits, axis=1)]:
        findings.wild.setdefault(int(place), "its stress is far from that of like frames")


def _find_wild_energies(energies: Energies, zero: np.ndarray, findings: Findings) -> None:
    if len(zero) <= FEWEST:
        return
    offsets, excess = energies.offsets(zero, zero)
    for place, offset in zip(zero[excess > 1], offsets[excess > 1], strict=True):
        side = "above" if offset > 0 else "below"
        findings.wild[int(place)] = f"its energy lies {abs(offset):.3g} eV/atom {side} like frames"
    if found := energies.hidden_step(zero, excess > 1):
        raise LabelFault(
            f"The energy zero steps by {found[1]:+.3f} eV/atom near "
            f"{energies.evidence.sources[found[0]]}, as between two DFT codes or settings. Give "
            f"each zero files of its own, or mark its frames with the key {ZERO_KEY}."
        )


def _name_zeros(samples: Sequence[Sample], zeros: Sequence[np.ndarray], findings: Findings) -> None:
    """Each takes the name of its first file, or of its first frame if that file holds several."""
    firsts = [samples[zero[0]].source for zero in zeros]
    files = [samples[zero[0]].file for zero in zeros]
    for zero, first, file in zip(zeros if len(zeros) > 1 else (), firsts, files, strict=False):
        name = file if files.count(file) == 1 else f"the frames like {first}"
        findings.zeros |= dict.fromkeys(zero.tolist(), name)
