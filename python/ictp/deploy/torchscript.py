"""TorchScript, which torch 2.16 no longer offers. Only `engine torch` in LAMMPS needs it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import torch

from ictp.errors import ICTPError

Method = TypeVar("Method", bound=Callable[..., Any])


def _offered(name: str) -> Any:
    return getattr(getattr(torch, "jit", None), name, None)


def has_torchscript() -> bool:
    return all(map(_offered, ("export", "script", "freeze", "save", "load")))


def require_torchscript(purpose: str, advice: str) -> None:
    """Raise unless this torch can write and read TorchScript."""
    if not has_torchscript():
        raise ICTPError(
            f"Cannot {purpose}: that takes TorchScript, which torch {torch.__version__} lacks."
            f' {advice} an environment with `pip install "torch<2.16"`.'
        )


def exported(method: Method) -> Method:
    """Mark a method that the .pt file offers."""
    mark = _offered("export")
    return mark(method) if mark else method


def without_optimiser() -> AbstractContextManager[Any]:
    switch = _offered("optimized_execution")
    return switch(False) if switch else nullcontext()
