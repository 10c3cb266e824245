"""Whether a run has kept its phase. All tests go by diffraction, and so serve any crystal."""

from enum import Enum

import numpy as np
from ase import Atoms

from ictp.properties.melting.solid import spacing
from ictp.properties.melting.traces import Trace

_WAVES = 1.45  # for each spacing, which takes in the first strong reflections of any crystal
_LAST = 5  # frames
_INTACT = 0.35  # of the reflections of the cold crystal. They have about 0.7 when it melts
_SHEAR = 0.07  # the changes between bcc, fcc and hcp take 0.1 or more
_HOP = 0.65  # spacings
_VAPOUR = 2.5  # times the volume of the cold crystal
_FLOW = 0.7  # spacings, that the atoms of a melt must move during a run


class Trouble(Enum):
    MELTS = "melts"
    TRANSFORMS = "turns into another crystal"
    DIFFUSES = "has atoms that leave their sites"
    FREEZES = "freezes"
    BOILS = "boils"
    SLUGGISH = "hardly flows"


def crystal_trouble(trace: Trace, sites: Atoms) -> Trouble | None:
    """`sites` is the cold crystal with the same atoms."""
    waves = _waves(sites)
    ideal = np.abs(_amplitudes(sites.get_scaled_positions()[None], waves)[0])
    found = _amplitudes(trace.places[-_LAST:], waves)
    is_intact = np.abs(found.mean(axis=0)) @ ideal > _INTACT * ideal @ ideal
    peaks = _peaks(found, len(sites))
    if not is_intact and not peaks.any():
        return Trouble.MELTS
    stretches = np.log(
        np.linalg.svd(np.linalg.solve(sites.cell.array, trace.cells[-_LAST:].mean(0)))[1]
    )
    is_sheared = np.abs(stretches - stretches.mean()).max() > _SHEAR
    # Soft waves scatter too, but unlike a new reflection they average out over the run.
    lasting = _amplitudes(trace.places[len(trace.places) // 2 :], waves).mean(axis=0)
    has_new_peaks = _peaks(lasting[None], len(sites))[ideal < 1e-3].any()
    return Trouble.TRANSFORMS if is_sheared or has_new_peaks or not is_intact else None


def has_hops(trace: Trace) -> bool:
    """Whether an atom is far from where it started in two frames running."""
    moves = (trace.places - trace.start.get_scaled_positions(wrap=False)) @ trace.cells
    is_far = np.linalg.norm(moves, axis=2) > _HOP * spacing(trace.start)
    return bool((is_far[1:] & is_far[:-1]).any())


def melt_trouble(trace: Trace, sites: Atoms) -> Trouble | None:
    atoms = trace.atoms()
    if atoms.get_volume() > _VAPOUR * sites.get_volume():
        return Trouble.BOILS
    if _peaks(_amplitudes(trace.places[-_LAST:], _waves(atoms)), len(atoms)).any():
        return Trouble.FREEZES
    squares = np.square((trace.places[-1] - trace.places[0]) @ atoms.cell.array).sum(axis=1)
    least = min(squares[atoms.numbers == number].mean() for number in set(atoms.numbers))
    return Trouble.SLUGGISH if least < (_FLOW * spacing(atoms)) ** 2 else None


def _waves(atoms: Atoms) -> np.ndarray:
    """(waves, 3): the Miller indices of those that fit the cell, without their opposites."""
    most = _WAVES / spacing(atoms)
    h, k, l = (most * atoms.cell.lengths()).astype(int)
    indices = np.mgrid[: h + 1, -k : k + 1, -l : l + 1].reshape(3, -1).T
    sizes = np.linalg.norm(indices @ atoms.cell.reciprocal().array, axis=1)
    return indices[(sizes > 0) & (sizes < most)]


def _amplitudes(places: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """(frames, waves): the mean of exp(2πi wave·place) over the atoms."""
    low, high = waves.min(axis=0), waves.max(axis=0)
    found = []
    for frame in places:
        x, y, z = (
            np.exp(2j * np.pi * np.outer(np.arange(low[axis], high[axis] + 1), frame[:, axis]))
            for axis in range(3)
        )
        found.append(np.array([(row * y) @ z.T for row in x])[tuple((waves - low).T)])
    return np.array(found) / places.shape[1]


def _peaks(amplitudes: np.ndarray, atoms: int) -> np.ndarray:
    """The waves whose structure factor is beyond a cold melt's, which reaches about 17."""
    return atoms * np.square(np.abs(amplitudes)).mean(axis=0) > max(min(28, atoms / 3), atoms / 30)
