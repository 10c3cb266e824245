"""What a run does about a GPU, as far as a CPU can show it."""

from functools import partial

import ase.io
import pytest
import torch

from ictp.config.training import TrainConfig
from ictp.engines.devices import rounds_products
from ictp.engines.torch_builds import GraphicsCard
from ictp.model import Potential
from ictp.train import train
from ictp.train.trainer import Trainer

MATMUL = torch.backends.cuda.matmul


@pytest.fixture
def settings(tmp_path, tiny, make_frames):
    ase.io.write(tmp_path / "data.xyz", make_frames(4))
    return tiny | {"train": str(tmp_path / "data.xyz"), "out": str(tmp_path / "run"), "epochs": 1}


@pytest.fixture
def tf32_seen(monkeypatch, request):
    """torch's setting at each evaluation of a model."""
    request.addfinalizer(partial(setattr, MATMUL, "allow_tf32", MATMUL.allow_tf32))
    seen, engine_with = [], Potential.engine_with

    def watched(*arguments, **keywords):
        assert rounds_products(torch.device("cuda")) == MATMUL.allow_tf32
        seen.append(MATMUL.allow_tf32)
        return engine_with(*arguments, **keywords)

    monkeypatch.setattr(Potential, "engine_with", watched)
    return seen


@pytest.mark.parametrize(
    ("before", "choice", "wanted"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_a_run_honours_the_choice_about_tf32(settings, tf32_seen, before, choice, wanted):
    MATMUL.allow_tf32 = before
    train(settings | {"tf32": choice})
    assert set(tf32_seen) == {wanted}
    assert MATMUL.allow_tf32 == before


def test_a_resumed_run_may_choose_anew(settings, tf32_seen):
    train(settings | {"tf32": True})
    tf32_seen.clear()
    train(settings | {"tf32": False, "epochs": 2}, resume=True)
    assert set(tf32_seen) == {False}


def test_a_trainer_alone_honours_it(tiny, make_frames, tf32_seen):
    config = TrainConfig.from_settings(tiny | {"tf32": True})
    trainer = Trainer.from_frames(make_frames(3), config)
    tf32_seen.clear()
    trainer.run_epoch()
    assert set(tf32_seen) == {True}


def test_a_run_says_why_it_leaves_a_gpu_unused(settings, monkeypatch, capsys):
    for module in ("devices", "torch_builds"):
        monkeypatch.setattr(
            f"ictp.engines.{module}.find_card", lambda *_: GraphicsCard("V100", (7, 0), (12, 4))
        )
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    train(settings | {"device": "auto"})
    printed = capsys.readouterr().out
    assert "driver is too old" in printed and "torch 2.10.0 for CUDA 12.8" in printed
