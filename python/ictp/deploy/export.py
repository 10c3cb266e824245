"""Writing a .pt file, and proving that it is the checkpoint's model."""

import io
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from ase import Atoms
from ase.build import bulk
from ase.data import covalent_radii

from ictp.deploy.loading import as_written, load_model, without_deprecation_notices
from ictp.deploy.module import METHODS, PRESERVED, Deployed
from ictp.deploy.torchscript import require_torchscript
from ictp.errors import ICTPError
from ictp.files import atomic_write
from ictp.model import Batch, Graph, Potential, load_checkpoint
from ictp.structures.neighbours import neighbour_pairs

# Of the largest difference, relative to the largest value or to 1 eV, eV/Å and eV/Å³.
TOLERANCES = {"float32": 1e-4, "float64": 1e-9}


class Report(NamedTuple):
    path: Path
    precision: str
    differences: dict[str, float]  # the largest of "energies", "forces" and "stress"


def deploy(
    checkpoint: str | Path, output: str | Path | None = None, dtype: str | None = None
) -> Report:
    """Export a checkpoint, by default beside it. A file that fails its check is not left behind."""
    require_torchscript("deploy", "The checkpoint opens under any torch, so deploy it in")
    model = load_checkpoint(checkpoint, dtype).model
    path = Path(checkpoint).with_suffix(".pt") if output is None else Path(output)
    if path.is_dir():
        raise ICTPError(f"{path} is a folder. Give the name of the .pt file.")
    if path.exists() and path.samefile(checkpoint):
        raise ICTPError(f"Deploying to {path} would overwrite the checkpoint. Name another file.")
    with atomic_write(path) as temporary:
        with without_deprecation_notices():
            scripted = torch.jit.script(Deployed(model).eval())
            frozen = torch.jit.freeze(scripted, [*PRESERVED, *METHODS], optimize_numerics=False)
            _save(frozen, temporary)
        differences = _compare(model, temporary)
    return Report(path, model.config.dtype, differences)


def _save(module: "torch.jit.ScriptModule", path: Path) -> None:
    """Save without the debugging records, which hold the paths of this machine."""
    buffer = io.BytesIO()
    torch.jit.save(module, buffer)
    with zipfile.ZipFile(buffer) as source, zipfile.ZipFile(path, "w") as target:
        for record in source.infolist():
            if not record.filename.endswith(".debug_pkl"):
                entry = zipfile.ZipInfo(record.filename)
                target.writestr(entry, source.read(record), record.compress_type)


def _probe(model: Potential) -> Atoms:
    """A rattled, sheared cell that holds every element of the model at bonding distances."""
    bond = max(2 * covalent_radii[list(model.atomic_numbers)].max(), 0.4 * model.config.cutoff)
    atoms = bulk("X", "bcc", a=min(bond, 0.7 * model.config.cutoff) * 1.1, cubic=True)
    atoms *= (2, 2, max(2, len(model.atomic_numbers) // 8 + 1))
    atoms.numbers = np.resize(model.atomic_numbers, len(atoms))
    random = np.random.default_rng(0)
    atoms.set_cell(atoms.cell @ (np.eye(3) + random.normal(0, 0.02, (3, 3))), scale_atoms=True)
    atoms.positions += random.normal(0, 0.05, (len(atoms), 3))
    return atoms


def _compare(model: Potential, path: Path) -> dict[str, float]:
    atoms, cutoff = _probe(model), model.config.cutoff
    expected = model(
        Batch.collate([Graph.from_atoms(atoms, model.atomic_numbers, cutoff)], model.dtype)
    )
    inputs = (atoms.numbers, atoms.positions, atoms.cell.array, *neighbour_pairs(atoms, cutoff))
    with as_written():
        found = load_model(path)(*map(torch.from_numpy, inputs))
    differences = {}
    for name in ("energies", "forces", "stress"):
        value = getattr(expected, name).detach()
        if not value.isfinite().all():
            raise ICTPError(f"The checkpoint's model gives non-finite {name}. Nothing was written.")
        differences[name] = float((found[name] - value).abs().max())
        if name == "energies":
            value = value - model.element_energies[np.resize(range(len(model.symbols)), len(atoms))]
        if not differences[name] <= TOLERANCES[model.config.dtype] * max(1.0, value.abs().max()):
            raise ICTPError(
                f"The exported model's {name} differ from the checkpoint's by "
                f"{differences[name]:.1e}. Nothing was written."
            )
    return differences
