"""What version 0.1.0 saved goes on as it would have then."""

import signal

import torch
import yaml

from ictp.model import load_checkpoint, save_checkpoint
from ictp.train import Trainer, train

AS_THEN = {"least_atoms": 1, "floating_zero": False, "share_elements": False, "readout_start": 1}
AS_THEN |= {"core": "zbl"}
NOT_SAVED_THEN = {*AS_THEN, "preset", "radial_decay", "radial_warp", "fade_start"}


def weights(folder):
    return load_checkpoint(folder / "resume.ckpt").training["tensors"]["weights"]


def without_later_settings(settings):
    return {name: value for name, value in settings.items() if name not in NOT_SAVED_THEN}


def test_a_saved_config_and_a_stopped_run(settings, tmp_path, monkeypatch, no_plots):
    train(settings | AS_THEN)
    saved = without_later_settings(yaml.safe_load((settings["out"] / "config.yaml").read_text()))
    step = Trainer.step

    def step_then_stop(self, *arguments):
        if self.progress.steps == 5:
            signal.raise_signal(signal.SIGTERM)
        step(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "step", step_then_stop)
        assert train(saved | {"out": tmp_path / "again"}) == signal.SIGTERM
    model, state = load_checkpoint(tmp_path / "again/resume.ckpt")
    state["settings"] = without_later_settings(state["settings"])
    save_checkpoint(tmp_path / "again/resume.ckpt", model, state)
    train({"out": tmp_path / "again"}, resume=True)
    assert torch.equal(weights(tmp_path / "again"), weights(settings["out"]))

    train(settings | {"out": tmp_path / "today"})
    assert not torch.allclose(weights(tmp_path / "today"), weights(settings["out"]))
