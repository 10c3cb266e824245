"""Training on a device that is not the CPU. Its tensors are fakes, which have no values."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from ictp.config.training import TrainConfig
from ictp.train import device_choice
from ictp.train.splits import Splits
from ictp.train.trainer import Trainer

ATEN, FAKE = torch.ops.aten, torch.device("meta")


class LikeAGpu(TorchDispatchMode):
    """Refuses operands on two devices. Whatever is read from the fake device is 1, or 200."""

    def __torch_dispatch__(self, function, _, arguments=(), keywords=None):
        keywords = keywords or {}
        tensors = [t for t in tree_leaves((arguments, keywords)) if isinstance(t, torch.Tensor)]
        if not any(tensor.is_meta for tensor in tensors):
            return function(*arguments, **keywords)
        first = tensors[0]
        if function is ATEN._local_scalar_dense.default:
            return 1.0 if first.is_floating_point() else 200
        if function is ATEN._to_copy.default and keywords.get("device") == torch.device("cpu"):
            return torch.ones(first.shape, dtype=keywords.get("dtype", first.dtype))
        if function is ATEN.copy_.default:
            return first
        if function is ATEN.bincount.default:
            return first.new_empty(arguments[2])
        if any(not tensor.is_meta and tensor.dim() for tensor in tensors):
            raise RuntimeError(f"{function} has a tensor on the CPU")
        if function is ATEN._fused_adam_.default:
            return None
        return function(*arguments, **keywords)


@pytest.fixture
def moved(tiny, make_frames, monkeypatch):
    for module in ("model.potential", "engines.devices"):
        monkeypatch.setattr(f"ictp.{module}.without_autocast", lambda _: LikeAGpu())

    def move(**settings):
        frames = make_frames(6)
        trainer = Trainer.from_frames(frames, TrainConfig.from_settings(tiny | settings))
        with LikeAGpu():
            return device_choice.move(trainer, FAKE, Splits(frames, [], [], {}))

    return move


@pytest.mark.parametrize("settings", [{}, {"optimiser": "amsgrad", "latent_channels": 2}])
def test_no_tensor_stays_on_the_cpu(moved, settings):
    trainer = moved(**settings)
    trainer.descent.optimiser.FIRST_RENEWAL = 1
    with LikeAGpu():
        trainer.step(trainer.samples[:3])
        trainer.evaluate(trainer.samples[:2])
    assert trainer.weights.device == FAKE and trainer.progress.steps == 1


def test_one_that_does_is_noticed(moved):
    trainer = moved()
    tables = trainer._folding._tables
    trainer._folding._tables = tables._replace(fade=torch.ones(tables.fade.shape).double())
    with LikeAGpu(), pytest.raises(RuntimeError, match="has a tensor on the CPU"):
        trainer.step(trainer.samples[:3])
