"""The ASE calculator."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes
from numpy.typing import DTypeLike

from ictp.config.model import DTYPES
from ictp.deploy.loading import as_written, parse_model
from ictp.errors import ICTPError
from ictp.evaluation.nonsense import check_density, check_distances, check_energies, check_finite
from ictp.evaluation.placement import place
from ictp.hardware.devices import rounds_products, without_autocast
from ictp.model.graph import element_indices, volume_of
from ictp.model.model_file import ModelFile, read_model_file
from ictp.native import PairList, assemble_forces
from ictp.native.assembly import Results
from ictp.native.device import DeviceModel
from ictp.native.library import library

_ON_REQUEST = ("stresses", "extrapolation")


class NoGradeError(ICTPError, PropertyNotImplementedError):
    """The model was trained before grades existed."""


class ICTPCalculator(Calculator):
    """Energies, forces and stresses from a checkpoint or a deployed .pt file.

    - `engine` is "native", "torch" or "auto", which warns if it has to take the slower torch.
    - `device` is "cpu", "cuda", "opencl", either with a number as in "cuda:1", or "auto".
    - `threads` are those of the native engine. The torch engine follows `torch.set_num_threads`.
    - `skin` (Å): the neighbour list is kept until the atoms or the cell have used it up.
    - `workspace` (MB) bounds the memory for a block of atoms, on a GPU or in the torch engine.
    - `dtype` is "float32" or "float64". By default the file decides.

    The property `extrapolation` is each atom's grade, where 1 is the edge of the training set. As
    ASE has it, the per-atom `stresses` sum to the stress.
    """

    implemented_properties: ClassVar[list[str]] = [  # type: ignore[misc]
        *("energy", "free_energy", "energies", "forces", "stress", "stresses", "extrapolation")
    ]

    def __init__(
        self,
        path: str | Path,
        engine: str = "auto",
        device: str | torch.device = "cpu",
        *,
        threads: int = 1,
        skin: float = 0.5,
        workspace: float | None = None,
        dtype: DTypeLike | torch.dtype | None = None,
        **kwargs: Any,
    ) -> None:
        if not (isinstance(threads, Integral) and threads >= 1):
            raise ICTPError(f"threads must be a whole number of at least 1, not {threads!r}.")
        if not 0 <= skin < np.inf:
            raise ICTPError(f"skin must be a length of at least 0 Å, not {skin}.")
        if workspace is not None and not 0 < workspace < np.inf:
            raise ICTPError(f"workspace must be a positive size in MB, not {workspace}.")
        self.threads: int = int(threads)
        self.skin: float = skin
        self._workspace: int = 0 if workspace is None else max(int(workspace * 2**20), 1)
        self._dtype: str | None = None if dtype is None else _precision(dtype)
        self._file: ModelFile = read_model_file(path)
        if notice := self._open(engine, device):
            warnings.warn(notice, stacklevel=2)
        super().__init__(**kwargs)

    def _open(self, engine: str, device: str | torch.device) -> str | None:
        with _plain_torch(torch.device("cpu")):
            self._module = parse_model(self._file, "cpu", self._dtype)
            tables = {name: table.numpy() for name, table in self._module.tables().items()}
        self._native, self.device, notice = place(tables, engine, device, self._workspace)
        if self._native is None and torch.device(self.device).type != "cpu":
            with _plain_torch(torch.device(self.device)):
                self._module = parse_model(self._file, self.device, self._dtype)
        self.engine = "torch" if self._native is None else "native"
        self.atomic_numbers = tuple(self._module.atomic_numbers)
        self.cutoff: float = self._module.cutoff
        self.dtype: str = tables["core"].dtype.name
        self.pairs = PairList(self.cutoff, self.skin, self.dtype)
        self._element_energies = tables["element_energies"]
        library().ictp_keep_freed_memory()
        return notice

    def __getstate__(self) -> dict[str, Any]:
        """A copy, however shallow, opens the model anew and shares no working memory."""
        return {k: v for k, v in vars(self).items() if k not in ("_module", "_native", "pairs")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_dtype": None} | state)
        self._open(self.engine, self.device)

    def set(self, **kwargs: Any) -> dict:
        if kwargs:
            raise ICTPError(f"ICTPCalculator does not take {', '.join(kwargs)} as a parameter.")
        return {}

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """What has changed. ASE's comparison with a tolerance costs as much as a small model."""
        if self.atoms is None:
            return list(all_changes)
        names = ("positions", "numbers", "cell", "pbc")
        return [n for n in names if not np.array_equal(getattr(self.atoms, n), getattr(atoms, n))]

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        super().calculate(atoms)
        atoms = self.atoms
        assert atoms is not None
        asked_before = {name: self.results[name] for name in _ON_REQUEST if name in self.results}
        self.results = {} if system_changes else asked_before
        volume = volume_of(atoms)
        if volume == 0 and {"stress", "stresses"} & set(properties):
            raise PropertyNotImplementedError("A structure without a volume has no stress.")
        elements = element_indices(atoms.numbers, self.atomic_numbers)
        graded = "extrapolation" in properties
        if graded and not getattr(self._module, "has_grade", False):
            raise NoGradeError(
                f"{self._file.path} has no extrapolation grade. `ictp upgrade` adds one to its "
                "checkpoint, from the training data."
            )
        check_density(atoms, volume)
        found = self._evaluate(atoms, elements, "stresses" in properties, graded)
        energies, forces, virial, virials, grades = found
        energy = float(energies.sum())
        check_distances(atoms, self.pairs)
        check_finite(energy, forces, atoms, self.pairs)
        if not getattr(self._module, "has_bound", False):
            check_energies(energies - self._element_energies[elements], atoms, self.pairs)
        self.results.update(energy=energy, free_energy=energy, energies=energies, forces=forces)
        if volume > 0:
            self.results["stress"] = virial / -volume
        if virials is not None:
            self.results["stresses"] = virials / -volume
        if grades is not None:
            self.results["extrapolation"] = grades

    def _evaluate(self, atoms: Atoms, elements: np.ndarray, virials: bool, graded: bool) -> Results:
        if isinstance(self._native, DeviceModel):
            return self._native.evaluate(atoms, elements, self.pairs, virials, graded)
        edges, grades = self.pairs.edges(atoms), np.empty(len(atoms)) if graded else None
        if self._native is None:
            energies, gradients = self._with_torch(elements, *edges, grades)
        else:
            energies, gradients = self._native.evaluate(
                elements, *edges, threads=self.threads, grades=grades
            )
        return Results(energies, *assemble_forces(*edges, gradients, virials), grades)

    def _with_torch(
        self,
        elements: np.ndarray,
        offsets: np.ndarray,
        senders: np.ndarray,
        vectors: np.ndarray,
        grades: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        device = torch.device(self.device)
        centres = np.repeat(np.arange(len(elements)), np.diff(offsets))
        if vectors.dtype == np.float32 and rounds_products(device):
            warnings.warn(
                "torch is set to multiply matrices in reduced precision, which spoils the forces. "
                "Call torch.set_float32_matmul_precision('highest').",
                stacklevel=1,
            )
        with _plain_torch(device):
            indices = [torch.from_numpy(a).to(device).long() for a in (elements, centres, senders)]
            edges = torch.from_numpy(vectors).to(device)
            module, arguments = self._module, (*indices, edges, self._workspace)
            if grades is None:
                energies, gradients = module.evaluate_edges(*arguments)
            else:
                shape = (len(elements), module.layer_count, module.descriptor_width)
                descriptors = edges.new_empty(shape)
                energies, gradients = module.evaluate_edges(*arguments, descriptors)
                grades[:] = module.grade(indices[0], descriptors).cpu().numpy()
        return energies.cpu().numpy(), gradients.cpu().numpy()


@contextmanager
def _plain_torch(device: torch.device) -> Iterator[None]:
    with torch.inference_mode(False), without_autocast(device), as_written():
        yield


def _precision(dtype: Any) -> str:
    name = getattr(dtype, "__name__", str(dtype)).removeprefix("torch.").lower()
    if name not in DTYPES:
        raise ICTPError(f"dtype is {' or '.join(DTYPES)}, not {dtype!r}.")
    return name
