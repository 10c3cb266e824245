"""The settings of earlier versions mean what they meant, and no others are taken for them."""

from dataclasses import replace

import pytest
import yaml

from ictp import ICTPError
from ictp.config.settings import read_settings
from ictp.config.training import SETTINGS, TrainConfig

SECOND = {"least_atoms", "floating_zero", "share_elements", "readout_start", "core", "preset"}
SECOND |= {"radial_decay", "radial_warp", "fade_start"}
THIRD = {"config_version", "replay", "energy_zeros", "batch_atoms"}
FIVE = {"config_type_weights", "plateau_factor", "engine", "readout_hidden", "stress_sign"}


TODAY = TrainConfig.from_settings({})


def without(names):
    return {name: value for name, value in TODAY.settings().items() if name not in names}


@pytest.fixture
def from_file(tmp_path):
    def read(settings):
        (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings))
        return TrainConfig.from_settings(read_settings(tmp_path / "config.yaml", SETTINGS))

    return read


@pytest.mark.parametrize("left_out", [FIVE, SECOND | {"replay"}, {"core"}])
def test_leaving_settings_out_of_a_new_config_changes_no_others(from_file, left_out):
    assert from_file(without(left_out)) == TODAY


def test_neither_a_short_config_nor_many_flags_are_taken_for_an_old_config(from_file):
    assert from_file(without(SETTINGS.keys() - FIVE)) == TODAY
    assert TrainConfig.from_settings(without(SECOND | THIRD | {"zbl"})) == TODAY


@pytest.mark.parametrize("left_out", [set(), FIVE])
def test_the_configs_of_the_first_releases_keep_their_meaning(from_file, left_out):
    first = from_file(without(SECOND | THIRD | left_out))
    assert (first.replay, first.floating_zero, first.model.core) == (False, False, "zbl")
    assert from_file(without(THIRD | left_out)) == replace(TODAY, replay=False, batch_atoms=200)


def test_a_config_of_a_later_version_is_refused():
    with pytest.raises(ICTPError, match="Upgrade ictp"):
        TrainConfig.from_settings({"config_version": 5})
