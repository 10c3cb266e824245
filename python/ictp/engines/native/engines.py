"""The native kernels as engines, on a CPU and on a GPU."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ictp.engines.interface import (
    AtomsBatch,
    EdgeBatch,
    Engine,
    Found,
    Seeds,
    TrainableEngine,
    Wanted,
)
from ictp.engines.native.device import DeviceModel
from ictp.engines.native.differentiable import NativeFunction
from ictp.engines.native.model import NativeModel
from ictp.engines.sums import edge_seeds, sum_edges
from ictp.engines.tables import Tables, all_learned, descriptor_shape, table_arrays
from ictp.engines.threads import kernel_threads


@dataclass
class CpuEngine(TrainableEngine):
    """It works in NumPy: on a small batch, torch's cost for each operation outweighs the sums."""

    tables: Tables
    arrays: dict[str, np.ndarray]  # the same, as the kernels take them
    kernels: NativeModel
    device: torch.device | str
    threads: int | None  # None follows torch
    name = "native"

    def with_tables(self, tables: Tables) -> "CpuEngine":
        return replace(self, tables=tables, arrays=table_arrays(tables))

    def evaluate(self, batch: EdgeBatch | AtomsBatch, wanted: Wanted) -> Found:
        batch, count, descriptors = batch.listed(), len(batch.elements), None
        grades = np.empty(count) if wanted.grades else None
        if wanted.descriptors:
            descriptors = np.empty((count, *descriptor_shape(self.tables)), self.kernels.dtype)
        self.kernels.update(self.arrays)
        energies, gradients = self.kernels.evaluate(
            *batch[:4], threads=self._threads(), grades=grades, descriptors=descriptors
        )
        sums = sum_edges(batch, energies, gradients, wanted.virials, self._threads())
        return Found(*sums, grades, descriptors)

    def pull_back(self, batch: EdgeBatch, seeds: Seeds) -> dict[str, Tensor]:
        names = list(all_learned(self.tables))
        self.kernels.update(self.arrays)
        _, by_table = self.kernels.differentiate(
            *batch[:4],
            seeds.energy.repeat(batch.atom_counts),
            edge_seeds(batch, seeds, self._threads()),
            names=names,
            threads=self._threads(),
            by_vectors=False,
        )
        return dict(zip(names, map(torch.from_numpy, by_table), strict=True))

    def trace(
        self, elements: Tensor, offsets: Tensor, centres: Tensor, senders: Tensor, vectors: Tensor
    ) -> tuple[Tensor, Tensor]:
        indices, learned = (elements, offsets, centres, senders), all_learned(self.tables).values()
        return NativeFunction.apply(self, self._threads(), indices, vectors, *learned)

    def _threads(self) -> int:
        return self.threads or kernel_threads()


class GpuEngine(Engine):
    name = "native"

    def __init__(self, tables: Tables, backend: str, number: int, workspace: int) -> None:
        self.tables = tables
        self.kernels = DeviceModel(table_arrays(tables), backend, number, workspace)
        where = str(self.kernels.device)
        self.device = torch.device(where) if backend == "cuda" else where

    def evaluate(self, batch: EdgeBatch | AtomsBatch, wanted: Wanted) -> Found:
        if not isinstance(batch, AtomsBatch):
            raise TypeError("The GPU's kernels list the edges themselves, and need the positions.")
        return self.kernels.evaluate(batch, wanted)
