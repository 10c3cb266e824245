"""Choosing a device, and computing on it in the precision that the model asks for."""

import torch

from ictp.errors import ICTPError


def find_device(name: str | torch.device) -> torch.device:
    """The torch device of that name. "auto" is a GPU if torch sees one."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        device = None
    if device is None or device.type not in ("cpu", "cuda"):
        raise ICTPError(f"The device is auto, cpu, cuda or cuda:N, not {name!r}.")
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        if torch.version.cuda is None and torch.version.hip is None:
            raise ICTPError(f"Cannot use {device}: torch {torch.__version__} is a CPU-only build.")
        raise ICTPError(f"Cannot use {device}: torch sees {torch.cuda.device_count()} GPUs.")
    return device


def without_autocast(device: torch.device) -> torch.autocast:
    """Shield a model from the caller's autocast, whose 16-bit products would spoil the forces."""
    return torch.autocast(device.type, enabled=False)


def rounds_products(device: torch.device) -> bool:
    """Whether torch has been told to multiply float32 matrices in TF32 or bfloat16."""
    backend = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    return backend.matmul.fp32_precision in ("tf32", "bf16")
