"""The neighbour list of molecular dynamics."""

import ctypes

import numpy as np
from ase import Atoms
from numpy.typing import DTypeLike

from ictp.engines.native.library import TYPE_CODES, PairsRecord, library
from ictp.structures.images import Images, periodic_images
from ictp.structures.neighbours import neighbour_pairs


class PairList:
    """A neighbour list with a skin, rebuilt only when a pair outside it may have come in range."""

    def __init__(self, cutoff: float, skin: float, dtype: DTypeLike) -> None:
        self.cutoff, self.skin, self.dtype = cutoff, skin, np.dtype(dtype)
        self.builds = 0
        self.listed = Atoms()  # the structure as it was at the last rebuild
        self._pairs: list[np.ndarray] = []
        self._images: Images | None = None

    def pairs(self, atoms: Atoms) -> list[np.ndarray]:
        """Offsets, senders and shifts, skin included. It is the same object until it is rebuilt."""
        self._follow(atoms)
        if not self._pairs:
            self._list_pairs()
        return self._pairs

    def images(self, atoms: Atoms) -> Images:
        """For an engine that lists the pairs itself. It is the same object until it is rebuilt."""
        self._follow(atoms)
        if self._images is None:
            self._images = images = periodic_images(self.listed, self.cutoff + self.skin)
            positions = images.positions(self.listed)
            squares = np.square(positions[1:] - positions[:1]).sum(1)
            near = 1 + np.flatnonzero(squares < (self.cutoff + self.skin) ** 2)
            self._near_first = images.owners[near], images.shifts[near] - images.shifts[:1]
        return self._images

    def edges(self, atoms: Atoms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Offsets, senders and vectors of the pairs in the cutoff, valid until the next call."""
        self.pairs(atoms)
        positions = np.ascontiguousarray(atoms.positions, np.float64)
        cell = np.ascontiguousarray(atoms.cell.array, np.float64)
        offsets, senders, vectors = self._edges
        library().ictp_select_edges(
            ctypes.byref(PairsRecord(len(atoms), *(array.ctypes.data for array in self._pairs))),
            positions.ctypes.data,
            cell.ctypes.data,
            self.cutoff,
            TYPE_CODES[self.dtype],
            *(array.ctypes.data for array in self._edges),
        )
        return offsets, senders[: offsets[-1]], vectors[: offsets[-1]]

    def nearest_to_first(self, atoms: Atoms) -> float:
        """The distance from the first atom to its nearest neighbour in the list as it stands."""
        senders, shifts = self._near_first
        vectors = atoms.positions[senders] + shifts @ atoms.cell.array - atoms.positions[0]
        return np.square(vectors).sum(1).min(initial=np.inf) ** 0.5

    def _follow(self, atoms: Atoms) -> None:
        if not self._holds(atoms):
            self.listed = Atoms(positions=atoms.positions, cell=atoms.cell, pbc=atoms.pbc)
            self._pairs, self._images = [], None
            self.builds += 1

    def _list_pairs(self) -> None:
        centres, senders, shifts = neighbour_pairs(self.listed, self.cutoff + self.skin)
        offsets = np.searchsorted(centres, np.arange(len(self.listed) + 1, dtype=centres.dtype))
        vectors = np.empty(shifts.shape, self.dtype)
        self._edges = np.empty_like(offsets), np.empty(len(senders), np.int32), vectors
        self._pairs = [offsets, *map(np.ascontiguousarray, (senders, shifts))]
        of_first = slice(offsets[:2][-1])
        self._near_first = senders[of_first], shifts[of_first]

    def _holds(self, atoms: Atoms) -> bool:
        """Whether the list is still complete. The move is a deformation plus displacements."""
        if len(atoms) != len(self.listed) or len(atoms) == 0:
            return False
        if (atoms.pbc != self.listed.pbc).any():
            return False
        reach, expected, cell = self.cutoff + self.skin, self.listed.positions, self.listed.cell
        if (atoms.cell.array != cell.array).any():
            if not np.isfinite([cell.array, atoms.cell.array]).all() or cell.rank < 3:
                return False
            deformation = np.linalg.lstsq(cell.array, atoms.cell.array, rcond=None)[0]
            if not np.allclose(cell.array @ deformation, atoms.cell.array, 0, 1e-9):
                return False
            reach *= np.linalg.svd(deformation, compute_uv=False)[-1]
            expected = expected @ deformation
        moves = atoms.positions - expected
        return 2 * np.sqrt(np.einsum("ij,ij->i", moves, moves).max()) <= reach - self.cutoff
