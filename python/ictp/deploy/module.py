"""The module inside a .pt file. deploy/pt_format.md is its contract."""

import json
from dataclasses import asdict

import torch
from ase.data import atomic_masses
from torch import Tensor, nn

from ictp.deploy.folded import FORMAT_NAME, FORMAT_VERSION, Folded
from ictp.deploy.torchscript import exported
from ictp.engines.tables import LayerTables, Tables, named_tables
from ictp.engines.torch_engine import sweeps
from ictp.engines.torch_engine.grade import grade_descriptors
from ictp.model import Potential
from ictp.model.batch import Batch, assemble

# What freezing must keep. The tables stay an attribute so that all methods share one copy.
PRESERVED = (
    *("format_name", "format_version", "elements", "atomic_numbers", "masses", "cutoff"),
    *("precision", "layer_count", "sent_width", "bytes_per_centre", "bytes_per_edge", "metadata"),
    *("has_bound", "has_grade", "descriptor_width", "folded", "places"),
)
METHODS = ("forward_layer", "backward_layer", "evaluate_edges", "grade", "tables")


def describe(model: Potential) -> dict:
    """What `ictp info` says about a model."""
    return {
        "elements": list(model.symbols),
        "atomic_numbers": list(model.atomic_numbers),
        "parameters": sum(parameter.numel() for parameter in model.parameters()),
        **asdict(model.config),
        "element_energies": model.element_energies.tolist(),
        **({"exact_atoms": list(model.exact_atoms)} if model.exact_atoms else {}),
        "bound": model.bound.is_complete,
        "grade": model.grade.is_fitted,
        "grade_scale": model.grade.scale,
        **({"coverage": model.coverage.record()} if model.coverage else {}),
        **({"provenance": model.provenance} if model.provenance else {}),
        "units": {"energy": "eV", "length": "Angstrom"},
        "format_version": FORMAT_VERSION,
    }


def _settled(layer: LayerTables) -> LayerTables:
    fields = layer._asdict().items()
    tensors: dict = {k: v.detach().clone().contiguous() for k, v in fields if isinstance(v, Tensor)}
    return layer._replace(**tensors)


def fold(model: Potential) -> Folded:
    with torch.no_grad():
        tables = model.fold()
    tables = tables._replace(layers=[_settled(layer) for layer in tables.layers])
    numbers = list(model.atomic_numbers)
    masses = [float(atomic_masses[number]) for number in numbers]
    return Folded(tables, numbers, masses, model.bound.is_complete, describe(model))


class Deployed(nn.Module):
    """A folded model. It runs as it is, and TorchScript compiles it."""

    folded: Tables

    def __init__(self, model: Potential | Folded) -> None:
        super().__init__()
        source = model if isinstance(model, Folded) else fold(model)
        self.folded = tables = source.tables
        self.format_name = FORMAT_NAME
        self.format_version = FORMAT_VERSION
        self.elements = source.elements
        self.atomic_numbers = source.atomic_numbers
        self.masses = source.masses
        self.cutoff = tables.cutoff
        self.precision = source.precision
        self.layer_count = len(tables.layers)
        send = tables.layers[0].send
        self.sent_width = send.size(0) ** 2 * send.size(-1)
        self.has_bound = source.has_bound
        self.has_grade = source.has_grade
        self.descriptor_width = tables.layers[0].update.size(1)
        self.bytes_per_centre, self.bytes_per_edge = sweeps.working_memory(tables)
        self.metadata = json.dumps(source.metadata)
        self.places = torch.full((len(atomic_masses),), -1, device=tables.core.device)
        self.places[self.atomic_numbers] = torch.arange(len(self.elements)).to(self.places)

    def forward(
        self,
        numbers: Tensor,
        positions: Tensor,
        cell: Tensor,
        centres: Tensor,
        senders: Tensor,
        shifts: Tensor,
    ) -> dict[str, Tensor]:
        elements = self.places[numbers.long().clamp(0, self.places.size(0) - 1)]
        if bool(((elements < 0) | (numbers >= self.places.size(0))).any()):
            raise ValueError("The model knows only the elements " + " ".join(self.elements))
        was_enabled = torch.is_grad_enabled()
        torch.set_grad_enabled(False)
        centres, order = centres.long().sort(stable=True)
        senders, positions, cell = senders.long()[order], positions.double(), cell.double()
        vectors = positions[senders] - positions[centres] + shifts.double()[order] @ cell
        atoms = elements.size(0)
        batch = Batch(
            elements,
            torch.searchsorted(centres, torch.arange(atoms + 1, device=centres.device)),
            centres,
            senders,
            vectors,
            torch.zeros_like(elements),
            elements.new_full([1], atoms),
            (cell[0] * torch.cross(cell[1], cell[2], dim=0)).sum(0, keepdim=True).abs(),
        )
        energies, gradients = self.evaluate_edges(elements, centres, senders, vectors, 0, None)
        found = assemble(batch, energies, gradients)
        torch.set_grad_enabled(was_enabled)
        return {
            "energy": found.energy[0],
            "energies": found.energies,
            "forces": found.forces,
            "virial": found.virial[0],
            "stress": found.stress[0],
        }

    @exported
    def evaluate_edges(
        self,
        elements: Tensor,
        centres: Tensor,
        senders: Tensor,
        vectors: Tensor,
        workspace: int,
        descriptors: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        vectors = vectors.to(self.folded.core.dtype)
        return sweeps.evaluate_edges(
            self.folded, elements, centres, senders, vectors, workspace, descriptors
        )

    @exported
    def grade(self, elements: Tensor, descriptors: Tensor) -> Tensor:
        if self.folded.grade_map.numel() == 0:
            raise ValueError("This model has no extrapolation grade. `ictp upgrade` adds one.")
        return grade_descriptors(self.folded, elements, descriptors)

    @exported
    def forward_layer(
        self,
        layer: int,
        elements: Tensor,
        senders: Tensor,
        vectors: Tensor,
        sent: Tensor,
        kept: Tensor,
        block: int,
    ) -> tuple[Tensor, Tensor]:
        return sweeps.forward_layer(
            self.folded, layer, elements, senders, vectors, sent, kept, block
        )

    @exported
    def backward_layer(
        self,
        layer: int,
        elements: Tensor,
        senders: Tensor,
        vectors: Tensor,
        sent: Tensor,
        kept: Tensor,
        next_sent_gradient: Tensor,
        next_kept_gradient: Tensor,
        energies: Tensor,
        edge_gradients: Tensor,
        block: int,
        descriptors: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        return sweeps.backward_layer(
            self.folded,
            layer,
            elements,
            senders,
            vectors,
            sent,
            kept,
            next_sent_gradient,
            next_kept_gradient,
            energies,
            edge_gradients,
            block,
            descriptors,
        )

    @exported
    def tables(self) -> dict[str, Tensor]:
        return named_tables(self.folded)
