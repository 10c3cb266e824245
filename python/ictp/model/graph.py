"""A structure as the model sees it: elements, and the vectors to each atom's neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from numpy.typing import DTypeLike

from ictp.engines.interface import EdgeBatch
from ictp.errors import ICTPError
from ictp.structures.neighbours import neighbour_pairs


def element_indices(numbers: np.ndarray, atomic_numbers: Sequence[int]) -> np.ndarray:
    """Each atom's place among the model's elements."""
    places = np.full(len(chemical_symbols), -1, dtype=np.int32)
    places[list(atomic_numbers)] = np.arange(len(atomic_numbers))
    elements = places[numbers]
    if (elements < 0).any():
        unknown = " ".join(chemical_symbols[z] for z in np.unique(numbers[elements < 0]))
        known = " ".join(chemical_symbols[z] for z in atomic_numbers)
        raise ICTPError(f"The model does not know {unknown}. Its elements are {known}.")
    return elements


def volume_of(atoms: Atoms) -> float:
    """The cell's volume in Å³; 0 for a cell of fewer than three dimensions."""
    return abs(float(np.linalg.det(atoms.cell.array)))


@dataclass(frozen=True)
class Graph:
    """One structure: its elements, and the vectors to each atom's neighbours."""

    elements: np.ndarray  # (atoms,) int32
    offsets: np.ndarray  # (atoms + 1,) int64: atom i is the centre of offsets[i]..offsets[i + 1]
    senders: np.ndarray  # (edges,) int32
    vectors: np.ndarray  # (edges, 3) sender minus centre, Å
    volume: float

    @classmethod
    def from_atoms(cls, atoms: Atoms, atomic_numbers: Sequence[int], cutoff: float) -> "Graph":
        """The graph for a model with these elements, in its order, and this cutoff (Å)."""
        elements = element_indices(atoms.numbers, atomic_numbers)
        centres, senders, shifts = neighbour_pairs(atoms, cutoff)
        vectors = atoms.positions[senders] - atoms.positions[centres] + shifts @ atoms.cell.array
        offsets = np.searchsorted(centres, np.arange(len(atoms) + 1))
        return cls(elements, offsets, senders, vectors, volume_of(atoms))

    @property
    def centres(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.elements)), np.diff(self.offsets))


def join_graphs(graphs: Sequence[Graph], dtype: DTypeLike) -> EdgeBatch:
    """All graphs as one, with the vectors in `dtype`."""
    atoms = np.array([len(graph.elements) for graph in graphs], np.int64)
    edges = np.array([len(graph.senders) for graph in graphs], np.int64)
    offsets = np.concatenate([[0], *(graph.offsets[1:] for graph in graphs)])
    offsets[1:] += (edges.cumsum() - edges).repeat(atoms)
    senders = np.concatenate([graph.senders for graph in graphs], dtype=np.int32)
    senders += (atoms.cumsum() - atoms).astype(np.int32).repeat(edges)
    elements = np.concatenate([graph.elements for graph in graphs])
    vectors = np.concatenate([graph.vectors for graph in graphs], dtype=dtype)
    return EdgeBatch(elements, offsets, senders, vectors, atoms)
