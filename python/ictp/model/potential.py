"""The trainable model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from ase.data import chemical_symbols
from numpy.typing import ArrayLike
from torch import Tensor, nn

from ictp.cartesian import basis, coupling
from ictp.config.model import ModelConfig
from ictp.engines.choice import open_engine
from ictp.engines.devices import without_autocast
from ictp.engines.interface import EdgeBatch, TrainableEngine, Wanted
from ictp.engines.tables import Tables, map_tensors
from ictp.engines.torch_engine.engine import TorchEngine
from ictp.errors import ICTPError
from ictp.model.batch import Batch, Prediction, assemble
from ictp.model.bound import Bound
from ictp.model.coverage import Coverage
from ictp.model.grade import Grade
from ictp.model.layer import Layer
from ictp.model.repulsion import Core
from ictp.model.size import check_size


class Potential(nn.Module):
    """An irreducible Cartesian tensor potential for the given elements.

    The energy of an atom is `element_energies` + `scale` × readouts + half its core energies,
    within the limits of `bound`. Sums over neighbours are divided by `neighbour_norm`.
    """

    element_energies: Tensor
    scale: Tensor
    neighbour_norm: Tensor
    exact_atoms: tuple[str, ...] = ()  # the elements whose lone atom has its label's energy
    coverage: Coverage | None = None  # of all its training data, if that is known
    provenance: dict[str, Any] | None = None  # see ictp.train.reports.provenance

    def __init__(self, config: ModelConfig, atomic_numbers: Sequence[int]) -> None:
        super().__init__()
        self.config = config
        self.atomic_numbers = tuple(int(z) for z in atomic_numbers)
        count = len(self.atomic_numbers)
        known = set(self.atomic_numbers) & set(range(1, len(chemical_symbols)))
        if count == 0 or len(known) < count:
            raise ICTPError(f"A model needs distinct atomic numbers, not {self.atomic_numbers}.")
        check_size(config, count)
        self.dtype: torch.dtype = getattr(torch, config.dtype)
        self.embedding = nn.Parameter(torch.randn(count, config.channels).to(self.dtype))
        self.layers: Any = nn.ModuleList(
            Layer(config, count, index, self.dtype) for index in range(config.layers)
        )
        self.core = Core(config, self.atomic_numbers)
        self.bound = Bound(count)
        self.grade = Grade(count, config.layers * self.descriptor_width, self.dtype)
        self.register_buffer("element_energies", torch.zeros(count, dtype=torch.float64))
        self.register_buffer("scale", torch.ones((), dtype=torch.float64))
        self.register_buffer("neighbour_norm", torch.ones((), dtype=torch.float64))
        for l in range(config.max_rank):  # the product of T_l and T_1 is T_(l+1)
            step = np.einsum("ijk,ja->iak", coupling(l, 1, l + 1), basis(1))
            table = torch.tensor(step.reshape(-1, 2 * l + 3), dtype=self.dtype)
            self.register_buffer(f"ladder_{l}", table, persistent=False)
        self._engine: TrainableEngine | None = None  # until one is chosen, torch serves

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(chemical_symbols[z] for z in self.atomic_numbers)

    @property
    def descriptor_width(self) -> int:
        """The rank-0 messages of one layer."""
        return self.config.latent_channels or self.config.channels

    @property
    def engine(self) -> str:
        return self._engine.name if self._engine else "torch"

    def choose_engine(self, engine: str = "auto") -> str | None:
        """Choose "native", "torch" or "auto" for the current device. Says why "auto" fell back."""
        device = self.embedding.device
        with torch.no_grad(), without_autocast(device):
            tables = map_tensors(self.fold(), Tensor.detach)
        chosen = open_engine(tables, engine, device, trainable=True)
        assert isinstance(chosen, TrainableEngine)
        self._engine = chosen
        return chosen.fallback

    def engine_with(self, tables: Tables) -> TrainableEngine:
        """The chosen engine, with these tables."""
        if self._engine:
            return self._engine.with_tables(tables)
        return TorchEngine(tables, self.embedding.device)

    def fit_core(self, shortest: ArrayLike) -> None:
        """Place the core by the (elements, elements) shortest training distances; inf if unseen."""
        self.core.fit(shortest)

    def decayed_parameters(self) -> list[nn.Parameter]:
        """The parameters that the paper gives a weight decay."""
        return [p for layer in self.layers for p in (layer.mix, layer.products.weights)]

    def element_parameters(self) -> list[nn.Parameter]:
        """The parameters whose first axis runs over the elements."""
        own = [p for layer in self.layers for p in (layer.products.weights, layer.residual)]
        return [self.embedding, *own]

    def fold(self) -> Tables:
        """The tables that both engines evaluate, as differentiable functions of the parameters."""
        scale, norm = self.scale.to(self.dtype), self.neighbour_norm.to(self.dtype)
        layers = list(self.layers)
        grade_centre, grade_map = self.grade.fold()
        return Tables(
            cutoff=float(self.config.cutoff),
            element_energies=self.element_energies,
            core=self.core.table.to(self.dtype),
            fade=self.core.fade.to(self.dtype),
            ladder=[getattr(self, f"ladder_{l}") for l in range(self.config.max_rank)],
            layers=[
                layer.fold(self.embedding if layer is layers[0] else None, above, scale, norm)
                for layer, above in zip(layers, [*layers[1:], None], strict=True)
            ],
            bound=self.bound.fold(self.dtype),
            grade_centre=grade_centre,
            grade_map=grade_map,
        )

    def forward(self, batch: Batch) -> Prediction:
        """Energies, forces and stress. Without gradient mode, memory stays bounded."""
        with without_autocast(self.embedding.device):
            batch = batch._replace(vectors=batch.vectors.to(self.dtype))
            return assemble(batch, *current_engine(self).trace(*batch[:5]))

    @torch.no_grad()
    def describe_atoms(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Energies (atoms,), and the descriptors (atoms, layers, width) that the grade reads."""
        vectors = batch.vectors.to(self.dtype)
        parts = (batch.elements, batch.offsets, batch.senders, vectors, batch.atom_counts)
        edges = EdgeBatch(*(part.numpy(force=True) for part in parts))
        found = current_engine(self).evaluate(edges, Wanted(descriptors=True))
        energies, descriptors = (
            torch.as_tensor(part, device=vectors.device)
            for part in (found.energies, found.descriptors)
        )
        return energies, descriptors


def current_engine(model: Potential) -> TrainableEngine:
    """The model's chosen engine, with the tables that its parameters fold into now."""
    with without_autocast(model.embedding.device):
        return model.engine_with(model.fold())
