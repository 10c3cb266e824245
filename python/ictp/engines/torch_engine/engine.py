"""The sweeps as an engine."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ictp.engines.devices import plain_torch
from ictp.engines.interface import (
    AtomsBatch,
    EdgeBatch,
    Found,
    Seeds,
    TrainableEngine,
    Wanted,
)
from ictp.engines.sums import sum_edges
from ictp.engines.tables import Tables, all_learned, descriptor_shape, with_learned
from ictp.engines.torch_engine.forces import sum_gradients
from ictp.engines.torch_engine.grade import grade_descriptors
from ictp.engines.torch_engine.sweeps import evaluate_edges


class _Tape(NamedTuple):
    """An evaluation that autograd has followed."""

    batch: EdgeBatch
    learned: dict[str, Tensor]
    energies: Tensor
    sums: tuple[Tensor, Tensor, Tensor]  # in the order of `Seeds`


class TorchEngine(TrainableEngine):
    """`tables` lie on `device`. `workspace` is in bytes; 0 chooses it."""

    name = "torch"
    device: torch.device

    def __init__(self, tables: Tables, device: torch.device, workspace: int = 0) -> None:
        self.tables, self.device, self._workspace = tables, device, workspace
        self._tape: _Tape | None = None

    def with_tables(self, tables: Tables) -> "TorchEngine":
        return TorchEngine(tables, tables.core.device, self._workspace)

    def evaluate(self, batch: EdgeBatch | AtomsBatch, wanted: Wanted) -> Found:
        batch, tables = batch.listed(), self.tables
        if wanted == Wanted(pull_back=True):
            self._tape = tape = self._record(batch)
            energy, forces, virial = (part.numpy(force=True) for part in tape.sums)
            return Found(energy, tape.energies.numpy(force=True), forces, virial)
        with plain_torch(self.device):
            graph, descriptors, grades = self._graph(batch), None, None
            if wanted.grades or wanted.descriptors:
                descriptors = tables.core.new_empty(len(batch.elements), *descriptor_shape(tables))
            energies, gradients = evaluate_edges(tables, *graph, self._workspace, descriptors)
            if wanted.grades and descriptors is not None:
                grades = grade_descriptors(tables, graph[0], descriptors).cpu().numpy()
        sums = sum_edges(batch, energies.cpu().numpy(), gradients.cpu().numpy(), wanted.virials)
        return Found(*sums, grades, None if descriptors is None else descriptors.cpu().numpy())

    def pull_back(self, batch: EdgeBatch, seeds: Seeds) -> dict[str, Tensor]:
        tape, self._tape = self._tape, None
        if tape is None or tape.batch is not batch:
            tape = self._record(batch)
        weights = [torch.from_numpy(seed).to(self.device) for seed in seeds]
        learned = list(tape.learned.values())
        gradients = torch.autograd.grad(tape.sums, learned, weights, materialize_grads=True)
        return dict(zip(tape.learned, gradients, strict=True))

    def trace(
        self, elements: Tensor, offsets: Tensor, centres: Tensor, senders: Tensor, vectors: Tensor
    ) -> tuple[Tensor, Tensor]:
        graph = (elements, centres, senders, vectors)
        if torch.is_grad_enabled():
            return evaluate_edges(self.tables, *graph, self._workspace, traces=[])
        return evaluate_edges(self.tables, *graph, self._workspace)

    def _record(self, batch: EdgeBatch) -> _Tape:
        """Forces are summed on the device here, so that no edge's gradient crosses to the host."""
        count = len(batch.atom_counts)
        with plain_torch(self.device), torch.enable_grad():
            learned = {n: t.detach().requires_grad_() for n, t in all_learned(self.tables).items()}
            tables, graph = with_learned(self.tables, learned), self._graph(batch)
            energies, gradients = evaluate_edges(tables, *graph, self._workspace, traces=[])
            structures = self._indices(np.arange(count).repeat(batch.atom_counts))
            sums = sum_gradients(*graph[1:], structures, count, energies, gradients)
        return _Tape(batch, learned, energies, sums)

    def _graph(self, batch: EdgeBatch) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The elements, centres, senders and vectors, on the device."""
        centres = np.arange(len(batch.elements)).repeat(np.diff(batch.offsets))
        return (
            self._indices(batch.elements),
            self._indices(centres),
            self._indices(batch.senders),
            torch.from_numpy(batch.vectors).to(self.device),
        )

    def _indices(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device).long()
