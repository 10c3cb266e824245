"""Folding a model at every step, and carrying a gradient back to its parameters.

Both are the same hundred small operations each time, and Python and autograd would take several
times as long as their arithmetic. So they are recorded once, and then repeated on the same memory.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from ictp.engines.devices import plain_torch
from ictp.engines.interface import TrainableEngine
from ictp.engines.tables import all_learned, by_parameters, map_tensors
from ictp.model import Potential

# torch has these under the same names and arguments, and they can write into a given tensor.
_WRITE_IN_PLACE = {"add", "bmm", "cat", "div", "mm", "mul", "neg", "sub"}


class Folding:
    """The model's parameters may change their values. Nothing else of it may change."""

    def __init__(self, model: Potential, parameters: Sequence[Tensor]) -> None:
        self._model, device = model, model.embedding.device
        with plain_torch(device), torch.enable_grad():
            with _Recording(parameters, device) as self._fold:
                tables = map_tensors(model.fold(), Tensor.contiguous)
            self._seeds = {name: torch.zeros_like(t) for name, t in all_learned(tables).items()}
            with _Recording(self._seeds.values(), device) as self._back:
                self._gradient = by_parameters(tables, self._seeds, parameters)
        self._tables = map_tensors(tables, Tensor.detach)

    def engine(self) -> TrainableEngine:
        """With the tables that the parameters fold into now. It is valid until the next call."""
        self._fold.repeat()
        return self._model.engine_with(self._tables)

    def gradient(self, by_tables: dict[str, Tensor]) -> Tensor:
        """The flat gradient by the parameters, as they were at the last call of `engine`."""
        for name, seed in self._seeds.items():
            seed.copy_(by_tables[name])
        self._back.repeat()
        return self._gradient.clone()


class _Recording(TorchDispatchMode):
    """The operations that depend on `inputs`. Views need no repeating."""

    def __init__(self, inputs: Iterable[Tensor], device: torch.device) -> None:
        super().__init__()
        self._device = device
        self._varying = {tensor.untyped_storage() for tensor in inputs}
        self._steps: list[Callable[[], object]] = []

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch imports its compiler, which takes seconds

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs := kwargs or {}))
        read: set[torch.UntypedStorage] = set()
        args = map_tensors(args, lambda tensor: _noted(tensor, read))
        if func.is_view or read.isdisjoint(self._varying):
            return result
        name, target = func.overloadpacket.__name__, result.detach()
        if target.untyped_storage() in read:
            assert name == "_unsafe_view", f"Folding must not work in place, as {name} does."
            return result
        self._varying.add(target.untyped_storage())
        if name in _WRITE_IN_PLACE:
            self._steps.append(partial(getattr(torch, name), *args, **kwargs, out=target))
        else:
            self._steps.append(lambda: target.copy_(func(*args, **kwargs)))
        return result

    def repeat(self) -> None:
        with plain_torch(self._device):
            for step in self._steps:
                step()


def _noted(tensor: Tensor, storages: set[torch.UntypedStorage]) -> Tensor:
    storages.add(tensor.untyped_storage())
    return tensor.detach()
