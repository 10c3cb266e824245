"""Checkpoints: plain tensors and containers, so that loading one cannot run code."""

import io
import pickle
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch

from ictp import migrations
from ictp.config.model import ModelConfig
from ictp.errors import ICTPError
from ictp.files.writing import atomic_write
from ictp.model.coverage import Coverage
from ictp.model.model_file import ModelFile, read_model_file
from ictp.model.potential import Potential

FORMAT_NAME = "ictp-checkpoint"


class Checkpoint(NamedTuple):
    """The content of a .ckpt file."""

    model: Potential
    training: dict[str, Any] | None  # what the trainer saved beside the model


def save_checkpoint(
    path: str | Path, model: Potential, training: dict[str, Any] | None = None
) -> None:
    """Write a checkpoint, whole or not at all."""
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        torch.save(model_record(model) | {"training": training}, file)


def model_record(model: Potential) -> dict[str, Any]:
    """A model as plain tensors and containers."""
    return {
        "format_name": FORMAT_NAME,
        "format_version": migrations.CHECKPOINT_VERSION,
        "config": asdict(model.config),
        "atomic_numbers": list(model.atomic_numbers),
        "state": {name: value.cpu() for name, value in model.state_dict().items()},
        "grade_scale": model.grade.scale,
        "exact_atoms": list(model.exact_atoms),
        "coverage": model.coverage and model.coverage.record(),
        "provenance": model.provenance,
    }


def restore_model(record: dict[str, Any], dtype: str | None = None) -> Potential:
    """The model of a record that has passed through `migrations.checkpoint`."""
    config = ModelConfig(**record["config"])
    with torch.random.fork_rng(devices=[]):
        model = Potential(replace(config, dtype=dtype or config.dtype), record["atomic_numbers"])
    fresh = {k: v for k, v in model.state_dict().items() if k.startswith(record["unfitted"])}
    model.load_state_dict(fresh | record["state"])
    model.grade.scale, model.exact_atoms = record["grade_scale"], tuple(record["exact_atoms"])
    model.provenance = record["provenance"]
    if coverage := record["coverage"]:
        model.coverage = Coverage.from_record(coverage)
    return model


def load_checkpoint(path: str | Path, dtype: str | None = None) -> Checkpoint:
    """Read a checkpoint onto the CPU, in its own precision or in `dtype`."""
    return parse_checkpoint(read_model_file(path), dtype)


def read_record(file: ModelFile) -> dict[str, Any]:
    path = file.path
    if file.is_deployed:
        raise ICTPError(f"{path} is a deployed TorchScript file. Give the checkpoint (.ckpt).")
    try:
        record = torch.load(io.BytesIO(file.content), map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError):
        record = None
    if not isinstance(record, dict) or record.get("format_name") != FORMAT_NAME:
        raise ICTPError(f"{path} is not an ictp checkpoint.")
    return record


def parse_checkpoint(file: ModelFile, dtype: str | None = None) -> Checkpoint:
    path, record = file.path, read_record(file)
    try:
        record = migrations.checkpoint(record, str(path))
        return Checkpoint(restore_model(record, dtype), record["training"])
    except (KeyError, TypeError, RuntimeError) as error:
        raise ICTPError(f"The checkpoint {path} is damaged: {error}") from error
