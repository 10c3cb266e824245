"""Who has the CPU's threads: torch, or the native engine."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch

_TAKEN: ContextVar[int] = ContextVar("taken", default=0)


def kernel_threads() -> int:
    """Those of a native engine that was given no number."""
    return _TAKEN.get() or torch.get_num_threads()


@contextmanager
def using_threads(count: int | None = None, *, native: bool = True) -> Iterator[None]:
    """Give `count` threads, or as many as there are now, to the native engine or else to torch.

    Beside the native engine torch has one. Its operations are then too small to share, and its
    idle threads would spin on the cores that the kernels or other processes need.
    """
    count, before = count or kernel_threads(), torch.get_num_threads()
    token = _TAKEN.set(count)
    torch.set_num_threads(1 if native else count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
        _TAKEN.reset(token)
