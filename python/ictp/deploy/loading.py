"""Opening a checkpoint or a .pt file as a folded model."""

import io
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from ictp.deploy.module import FORMAT_NAME, FORMAT_VERSION, Deployed
from ictp.deploy.torchscript import require_torchscript, without_optimiser
from ictp.errors import ICTPError
from ictp.model.checkpoint import parse_checkpoint, read_record
from ictp.model.model_file import ModelFile, read_model_file


@contextmanager
def without_deprecation_notices() -> Iterator[None]:
    """TorchScript is deprecated, which our users can do nothing about."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"(?s).*torch\.jit.*(deprecated|not supported)")
        yield


@contextmanager
def as_written() -> Iterator[None]:
    """Run TorchScript without its optimiser, which stalls the first steps and gains nothing."""
    was_enabled = torch.is_grad_enabled()
    try:
        with without_optimiser():
            yield
    finally:
        torch.set_grad_enabled(was_enabled)  # a sweep that fails leaves it on


def load_model(path: str | Path, device: str | torch.device = "cpu") -> Any:
    """The module of deploy/pt_format.md: compiled for a .pt file, plain for a checkpoint."""
    return parse_model(read_model_file(path), device)


def describe_file(path: str | Path) -> dict[str, Any]:
    """What `ictp info` says about a checkpoint or a .pt file."""
    file = read_model_file(path)
    facts = json.loads(parse_model(file, "cpu").metadata)
    if not file.is_deployed:
        facts["format_version"] = read_record(file)["format_version"]
    return facts | {name: facts.get(name, False) for name in ("bound", "grade")}


def parse_model(file: ModelFile, device: str | torch.device, dtype: str | None = None) -> Any:
    path = file.path
    # TorchScript is code, so it must not pass for a checkpoint.
    if path.suffix == ".ckpt" or not file.is_deployed:
        return Deployed(parse_checkpoint(file, dtype).model.to(device))
    require_torchscript(f"load {path}", "Use the model's checkpoint, or")
    try:
        with without_deprecation_notices():
            module = torch.jit.load(io.BytesIO(file.content), map_location=device)
    except RuntimeError as error:
        cause = str(error).strip().splitlines()[0]
        raise ICTPError(f"Cannot load {path} as an ictp model: {cause}") from error
    if getattr(module, "format_name", None) != FORMAT_NAME:
        raise ICTPError(f"{path} is a TorchScript file, but not one that ictp wrote.")
    if module.format_version > FORMAT_VERSION:
        raise ICTPError(
            f"{path} has format version {module.format_version}, and this ictp reads up to "
            f"{FORMAT_VERSION}. Upgrade ictp."
        )
    if dtype not in (None, module.precision):
        cutoff, element_energies, *others = module.folded  # those two are always float64
        module.folded = (cutoff, element_energies, *_cast(others, getattr(torch, str(dtype))))
        module.precision = dtype
    return module


def _cast(part: Any, dtype: torch.dtype) -> Any:
    """Nested tables in another precision."""
    if isinstance(part, list | tuple):
        return type(part)(_cast(item, dtype) for item in part)
    return part.to(dtype) if torch.is_tensor(part) and part.is_floating_point() else part
