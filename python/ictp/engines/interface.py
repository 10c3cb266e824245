"""What every engine takes and gives: a batch and what is wanted of it, and what was found.

Where the atoms lie is a matter of the batch alone. A caller that keeps them on a device needs a
further kind of batch, with its addresses and its stream, and no further call.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from ase import Atoms
from torch import Tensor

from ictp.engines.native.pair_list import PairList
from ictp.engines.tables import Tables


class EdgeBatch(NamedTuple):
    """Structures whose edges are listed. The first four arrays are those of `ictp.model.Graph`."""

    elements: np.ndarray
    offsets: np.ndarray
    senders: np.ndarray
    vectors: np.ndarray  # in the precision of the tables
    atom_counts: np.ndarray  # (structures,) int64

    def listed(self) -> "EdgeBatch":
        return self


class AtomsBatch(NamedTuple):
    """One structure whose edges the engine finds, with a list that lasts from call to call."""

    atoms: Atoms
    elements: np.ndarray  # each atom's index among the model's elements
    pairs: PairList

    def listed(self) -> EdgeBatch:
        return EdgeBatch(self.elements, *self.pairs.edges(self.atoms), np.array([len(self.atoms)]))


class Wanted(NamedTuple):
    """What is wanted beyond the energies, the forces and each structure's virial."""

    virials: bool = False
    grades: bool = False
    descriptors: bool = False
    pull_back: bool = False  # that call will follow, so the engine may keep its work for it


class Found(NamedTuple):
    """In eV and Å, and float64 but for the descriptors. What was not wanted may be None."""

    energy: np.ndarray  # (structures,)
    energies: np.ndarray  # (atoms,)
    forces: np.ndarray  # (atoms, 3)
    virial: np.ndarray  # (structures, 3, 3): -stress × volume
    virials: np.ndarray | None = None  # (atoms, 6), in Voigt order
    grades: np.ndarray | None = None  # (atoms,)
    descriptors: np.ndarray | None = None  # (atoms, layers, channels)


class Seeds(NamedTuple):
    """The gradient of a loss by these parts of `Found`."""

    energy: np.ndarray
    forces: np.ndarray
    virial: np.ndarray


class Engine(ABC):
    """The tables of a model, ready to be evaluated on one device."""

    name: str  # "native" or "torch"
    device: torch.device | str  # a name such as "opencl:0" where torch has no such device
    tables: Tables
    fallback: str | None = None  # why "auto" did not get its first choice, as a phrase
    notice: str | None = None  # what a user should be told about the choice, as a sentence

    @abstractmethod
    def evaluate(self, batch: EdgeBatch | AtomsBatch, wanted: Wanted) -> Found: ...


class TrainableEngine(Engine):
    """An engine that also has the derivatives by its tables."""

    @abstractmethod
    def with_tables(self, tables: Tables) -> "TrainableEngine":
        """An engine for new values of the tables, which shares this one's working memory."""

    @abstractmethod
    def pull_back(self, batch: EdgeBatch, seeds: Seeds) -> dict[str, Tensor]:
        """The gradient of the loss by each of the learned tables."""

    @abstractmethod
    def trace(
        self, elements: Tensor, offsets: Tensor, centres: Tensor, senders: Tensor, vectors: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Energies (atoms,) and edge gradients (edges, 3), for a caller's own use of autograd."""
