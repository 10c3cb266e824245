"""What a run of LAMMPS has left in its folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms
from scipy.signal import correlate

from ictp.errors import ICTPError
from ictp.properties.melting.inputs import CELL, DUMP, TABLE

_HEADER = 9  # lines before each frame's atoms


@dataclass(frozen=True)
class Trace:
    folder: Path
    start: Atoms
    table: dict[str, np.ndarray]
    cells: np.ndarray  # (frames, 3, 3)
    places: (
        np.ndarray
    )  # (frames, atoms, 3): fractions of the cell, unwrapped, centre of mass at rest

    @classmethod
    def read(cls, folder: Path, start: Atoms) -> "Trace":
        try:
            lines = (folder / TABLE).read_text().splitlines()
            names = ["step", *(word.removeprefix("v_") for word in lines[1].split()[2:])]
            table = dict(zip(names, np.loadtxt(lines, ndmin=2).T, strict=True))
            frames = np.reshape(
                (folder / DUMP).read_text().splitlines(), (-1, _HEADER + len(start))
            )
            cells = np.array([_cell(np.loadtxt(frame[5:8])) for frame in frames])
            places = np.array([np.loadtxt(frame[_HEADER:]) for frame in frames])
        except (OSError, ValueError, IndexError):
            raise ICTPError(
                f"The files in {folder} are damaged. Remove that folder, and go on with --resume."
            ) from None
        drift = (places - start.get_scaled_positions(wrap=False)).mean(axis=1, keepdims=True)
        return cls(folder, start, table, cells, places - drift)

    @property
    def mean_cell(self) -> np.ndarray:
        cell = np.zeros((3, 3))
        cell[np.tril_indices(3)] = [self.table[edge].mean() for edge in CELL]
        return cell

    def atoms(self, frame: int = -1, cell: np.ndarray | None = None) -> Atoms:
        atoms = self.start.copy()
        atoms.set_cell(self.cells[frame] if cell is None else cell)
        atoms.set_scaled_positions(self.places[frame] % 1)
        return atoms


def _cell(bounds: np.ndarray) -> np.ndarray:
    """A dump gives the box around the tilted cell."""
    (lx, ly, lz), (xy, xz, yz) = bounds[:, 1] - bounds[:, 0], bounds[:, 2]
    return np.array(
        [[lx - np.ptp([0, xy, xz, xy + xz]), 0, 0], [xy, ly - abs(yz), 0], [xz, yz, lz]]
    )


def standard_error(series: np.ndarray) -> float:
    """Of the mean of a correlated series, from the autocovariance summed up to its first zero."""
    if np.ptp(series) == 0:  # the rounding of its mean would look like an endless correlation
        return 0.0
    centred = series - series.mean()
    covariance = correlate(centred, centred)[len(series) - 1 :] / len(series)
    positive = covariance[: np.argmax(covariance <= 0)]
    bias = 1 + 2 * len(positive) / len(series)  # the series' own mean hides a part of its swings
    return float(np.sqrt(bias * (2 * positive.sum() - covariance[0]) / len(series)))
