"""What version 0.1.0 saved goes on as it would have then."""

import signal

import pytest
import torch
import yaml

from ictp import ICTPError
from ictp.config.training import TrainConfig
from ictp.model import load_checkpoint, save_checkpoint
from ictp.train import Trainer, train

AS_THEN = {"least_atoms": 1, "floating_zero": False, "share_elements": False, "readout_start": 1}
AS_THEN |= {"core": "zbl"}
NOT_SAVED_THEN = {*AS_THEN, "preset", "radial_decay", "radial_warp", "fade_start"}
NOT_SAVED_THEN |= {"config_version", "replay", "energy_zeros"}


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


FIVE = {"config_type_weights", "plateau_factor", "engine", "readout_hidden", "stress_sign"}


@pytest.mark.parametrize("left_out", [FIVE, NOT_SAVED_THEN - {"config_version"}, {"core"}])
def test_leaving_settings_out_of_a_new_config_changes_no_others(left_out):
    saved = {k: v for k, v in TrainConfig().settings().items() if k not in left_out}
    assert next(iter(saved)) == "config_version"
    assert TrainConfig.from_settings(saved) == TrainConfig()


def test_a_short_config_is_not_taken_for_an_old_one():
    settings = {k: v for k, v in TrainConfig().settings().items() if k in FIVE}
    assert TrainConfig.from_settings(settings) == TrainConfig()


@pytest.mark.parametrize("left_out", [set(), {"engine"}, FIVE])
def test_the_configs_of_both_releases_keep_their_meaning(left_out):
    today = {k: v for k, v in TrainConfig().settings().items() if k not in left_out}
    first = TrainConfig.from_settings(without_later_settings(today))
    assert (first.replay, first.floating_zero, first.model.core) == (False, False, "zbl")
    added = ("config_version", "replay", "energy_zeros")
    second = TrainConfig.from_settings({k: v for k, v in today.items() if k not in added})
    assert second == TrainConfig(replay=False)


def test_a_config_of_a_later_version_is_refused():
    with pytest.raises(ICTPError, match="Upgrade ictp"):
        TrainConfig.from_settings({"config_version": 4})
