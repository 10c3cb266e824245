"""Distilling: the labeller is a teacher, and the data of --train are better than it.

So it is asked only where they are silent, and its energies are moved onto their zero.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from ictp.data.labelling.label import with_labels
from ictp.data.labels.dft_settings import ZERO_KEY
from ictp.errors import ICTPError
from ictp.structures.cells import strained
from ictp.structures.kinds import bare
from ictp.structures.spacing import has_vacuum
from ictp.train.samples import zero_of

TIE = "energy_zero"  # the config_type of frames that only tie the zeros, and are not trained on
_GIVEN = "original"  # the energy per atom by which such a frame's original is found again
_VOLUMES = np.linspace(0.91, 1.09, 7)
_NEAR = 0.1  # the share of the atoms by which two like compositions may differ
_ENOUGH = 20  # frames that speak for a composition


class Voice:
    """The compositions of the given frames, and how violently their atoms move."""

    def __init__(self, given: Sequence[Atoms]) -> None:
        forces = defaultdict(list)
        for atoms in given:
            if "forces" in atoms.calc.results:
                forces[_shares(atoms).tobytes()].append(_size(atoms.get_forces()))
        self._shares = np.reshape(
            [np.frombuffer(key) for key in forces], (-1, len(chemical_symbols))
        )
        self._forces = list(map(np.array, forces.values()))

    def speaks_for(self, atoms: Atoms, forces: np.ndarray | None = None) -> bool:
        """Whether enough frames have about its composition, and forces at least as large."""
        near = np.abs(self._shares - _shares(atoms)).sum(axis=1) / 2 <= _NEAR
        size = 0.0 if forces is None else _size(forces)
        return sum((self._forces[n] >= size).sum() for n in np.flatnonzero(near)) >= _ENOUGH


def tie_frames(given: Sequence[Atoms]) -> list[Atoms]:
    """The ground states of the given data at several volumes, so that the teacher finds its own.

    Mixing enthalpies are counted from those states. Zeros that bring no new element need no tie,
    since training fits them to the like frames of the others.
    """
    frames: list[Atoms] = []
    tied: set[int] = set()
    zeros = defaultdict(list)
    for place, atoms in enumerate(given):
        if "energy" in atoms.calc.results and not has_vacuum(atoms):
            zeros[zero_of(atoms)].append(place)
    for places in zeros.values():
        numbers = {number for place in places for number in given[place].numbers.tolist()}
        if numbers <= tied:
            continue
        tied |= numbers
        by_energy = sorted(places, key=lambda n: _energy(given[n]))
        lowest: list[int] = []
        richest = [
            max(by_energy, key=lambda n: np.mean(given[n].numbers == z)) for z in sorted(numbers)
        ]
        for place in (*richest, *by_energy):  # until their compositions fix every element
            shares = [_shares(given[n]) for n in (*lowest, place)]
            if len(lowest) < min(len(numbers), np.linalg.matrix_rank(shares, 0.02)):
                lowest.append(place)
            if len(lowest) == len(numbers):
                break
        for place, volume in ((n, v) for n in lowest for v in _volumes(n, places, given)):
            frames.append(strained(bare(given[place]), volume, 0.0, np.random.default_rng(0)))
            frames[-1].info = {"config_type": TIE, _GIVEN: _energy(given[place]), "volume": volume}
    return frames


def _volumes(place: int, others: Sequence[int], given: Sequence[Atoms]) -> Sequence[float]:
    """Only a frame with denser and looser ones beside it is known to be at rest."""
    own = given[place]
    like = (given[n] for n in others if np.allclose(_shares(given[n]), _shares(own)))
    ratios = [one.get_volume() / len(one) * len(own) / own.get_volume() for one in like]
    return _VOLUMES.tolist() if min(ratios) < 0.98 and max(ratios) > 1.02 else [1.0]


def on_given_zero(
    labelled: Mapping[int, Atoms], asked: Mapping[int, Atoms], given: Sequence[Atoms]
) -> tuple[dict[int, Atoms], list[Atoms], dict[str, float]]:
    """The teacher's frames without the ties, the given ones, and what the teacher's have lost.

    That is an energy for each element. Each has the zero of the first given frames that hold it.
    """
    curves: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for number, atoms in asked.items():
        if _GIVEN in atoms.info:
            point = (
                [(atoms.info["volume"], _energy(labelled[number]))] if number in labelled else []
            )
            curves[_original(atoms, given)] += point
    gaps = defaultdict(list)
    for place, curve in curves.items():
        if not curve:
            raise ICTPError(
                "The frames that tie the labeller's energy zero to that of --train lack labels. "
                f"They have the config_type {TIE}."
            )
        gaps[zero_of(given[place])].append(
            (_shares(given[place]), _least(curve) - _energy(given[place]))
        )
    common, moves = np.zeros(len(chemical_symbols)), {}
    known = np.zeros(len(common), bool)
    for zero, rows in gaps.items():
        shares, differences = map(np.array, zip(*rows, strict=True))
        own, is_held = np.linalg.lstsq(shares, differences, rcond=1e-3)[0], shares.any(axis=0)
        common = np.where(known, common, own)
        known |= is_held
        moves[zero] = own - common
    taught = {n: _moved(one, -common) for n, one in labelled.items() if _GIVEN not in asked[n].info}
    given = [_moved(one, moves[zero_of(one)]) if zero_of(one) in moves else one for one in given]
    return taught, given, {chemical_symbols[z]: float(common[z]) for z in np.flatnonzero(known)}


def _original(tie: Atoms, given: Sequence[Atoms]) -> int:
    like = (
        place
        for place, one in enumerate(given)
        if np.array_equal(one.numbers, tie.numbers) and "energy" in one.calc.results
    )
    return min(like, key=lambda place: abs(_energy(given[place]) - tie.info[_GIVEN]))


def _least(curve: Sequence[tuple[float, float]]) -> float:
    """The bottom of a parabola through the three lowest points, or else the lowest point."""
    volumes, energies = np.transpose(sorted(curve, key=lambda point: point[1])[:3])
    if len(volumes) < 3:
        return float(energies[0])
    fine = np.linspace(volumes.min(), volumes.max(), 101)
    return float(np.polyval(np.polyfit(volumes, energies, 2), fine).min())


def _moved(atoms: Atoms, energies: np.ndarray) -> Atoms:
    results = dict(atoms.calc.results)
    if "energy" in results:
        results["energy"] += float(energies[atoms.numbers].sum())
    moved = with_labels(atoms, results)
    moved.info.pop(ZERO_KEY, None)
    return moved


def _shares(atoms: Atoms) -> np.ndarray:
    return np.bincount(atoms.numbers, minlength=len(chemical_symbols)) / len(atoms)


def _energy(atoms: Atoms) -> float:
    return float(atoms.calc.results["energy"]) / len(atoms)


def _size(forces: np.ndarray) -> float:
    return float(np.sqrt(np.mean(forces**2)))
