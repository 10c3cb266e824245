"""From the energy's gradient by each edge vector to forces and virials, and back."""

import ctypes

import numpy as np

from ictp.engines.interface import EdgeBatch, Seeds
from ictp.engines.native.library import TYPE_CODES, GraphRecord, StructuresRecord, library

_FROM_VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


def sum_edges(
    batch: EdgeBatch,
    energies: np.ndarray,
    gradients: np.ndarray,
    with_virials: bool,
    threads: int = 1,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """The first five parts of `Found`."""
    counts, atoms = batch.atom_counts, len(batch.elements)
    gradients = np.ascontiguousarray(gradients, batch.vectors.dtype).reshape(batch.vectors.shape)
    forces, virial = np.empty((atoms, 3)), np.empty((len(counts), 6))
    virials = np.empty((atoms, 6)) if with_virials else None
    arrays = (None if a is None else a.ctypes.data for a in (gradients, forces, virial, virials))
    library().ictp_assemble(ctypes.byref(_structures(batch, threads)), *arrays)
    energy = np.bincount(np.arange(len(counts)).repeat(counts), energies, len(counts))
    return energy.astype(float), energies, forces, virial[:, _FROM_VOIGT], virials


def edge_seeds(batch: EdgeBatch, seeds: Seeds, threads: int) -> np.ndarray:
    """The gradient of the loss by the edge gradients, which is the transpose of `sum_edges`."""
    forces = np.ascontiguousarray(seeds.forces, float).reshape(len(batch.elements), 3)
    virial = np.ascontiguousarray(seeds.virial, float).reshape(len(batch.atom_counts), 9)
    by_edge = np.empty_like(batch.vectors)
    arrays = (array.ctypes.data for array in (forces, virial, by_edge))
    library().ictp_assemble_backward(ctypes.byref(_structures(batch, threads)), *arrays)
    return by_edge


def _structures(batch: EdgeBatch, threads: int) -> StructuresRecord:
    *edges, counts = (array.ctypes.data for array in batch[1:])
    graph = GraphRecord(len(batch.elements), len(batch.elements), None, *edges)
    kind = TYPE_CODES[batch.vectors.dtype]
    return StructuresRecord(ctypes.pointer(graph), len(batch.atom_counts), counts, threads, kind)
