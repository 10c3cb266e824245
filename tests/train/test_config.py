import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from ictp import ICTPError
from ictp.config.presets import PRESETS
from ictp.config.settings import read_settings
from ictp.config.training import SETTINGS, TrainConfig
from ictp.train.fitting.schedule import fill_defaults

PROTOCOLS = Path(__file__).parents[2] / "examples" / "protocols"
CLEAN = "learning_rate: 0.001\nchannels: 8\nzbl: false\nconfig_type_weights:\n  Surface: 3\n"


def load(path, content=None):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return TrainConfig.from_settings(read_settings(path, SETTINGS))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("# in Å\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("  ", "\t").replace(": ", ":\t"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("learning_rate", "Learning-Rate").replace("false", "No"),
        *(CLEAN.replace("0.001", text) for text in ("1e-3", "1E-3", "1.0D-3", "'1e-3'", ".001")),
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, content):
    config = load(tmp_path / "config.yaml", content)
    assert (config.learning_rate, config.model.channels, config.model.zbl) == (0.001, 8, False)
    assert config.config_type_weights == {"Surface": 3.0}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: 1\nchanels: 8", "'chanels' is not a setting. Did you mean 'channels'"),
        ("r_max: 5", "Did you mean 'cutoff'"),
        ("model:\n  channels: 8", "flat"),
        ("epochs: 1\nepochs: 2", "line 2: .*epochs is given twice"),
        ("epochs: 1\nEpochs: 2", "given twice"),
        ("seed: 1\nout: run\u00a0# mine", "line 2 has a no-break"),
        ("out: \u201crun\u201d", "typeset quote"),
        ("learning_rate: 1e\u22123", "typeset quote or minus"),
        ("channels: true", "whole number"),
        ("radial_hidden: [8, 0]", "Each of radial_hidden .* at least 1"),
        ("train: [[a]]", "one word"),
        ("epochs: 2.5", "whole number"),
        ("epochs: -1", "at least 0"),
        ("cutoff: nan", "finite number"),
        ("cutoff: 4,5", "finite number"),
        ("cutoff:", "not empty"),
        ("schedule: cosin", "cosine or plateau"),
        ("config_type_weights: {a: -1}", "at least 0"),
        ("train: [a", "not valid YAML"),
        ("2\nLattice", "Data go after --train"),
        ("out: !!python/object/apply:os.getcwd []", "one word"),
    ],
)
def test_a_bad_config_names_its_fault(tmp_path, content, message):
    with pytest.raises(ICTPError, match=message):
        load(tmp_path / "config.yaml", content)


def test_yaml_does_not_guess_types(tmp_path):
    config = load(tmp_path / "c.yaml", "elements: [No, N, Y]\nout: 010\nseed: 010\nepochs: 1e3")
    assert config.reading.elements == ("No", "N", "Y")
    assert (config.out, config.seed, config.epochs) == ("010", 10, 1000)


def test_typography_in_a_path_is_kept(tmp_path):
    name = "Ann\u2019s runs/10\u201320 K"
    assert load(tmp_path / "c.yaml", f"out: {name}").out == name


def test_a_saved_config_reads_back(tmp_path):
    given = {"train": ["a b.xyz"], "stress_key": "none", "weight_decay": 5e-7, "out": "null"}
    config = TrainConfig.from_settings(given | {"config_type_weights": ["a=b=2", "1=0.5"]})
    assert config.config_type_weights == {"a=b": 2, "1": 0.5}
    assert load(tmp_path / "config.yaml", yaml.safe_dump(config.settings())) == config


@hypothesis_settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 4), st.text(":-[]{}&*!?|'\"#\n\t 1e.\0", max_size=4)
)
def test_a_damaged_config_gives_our_error_or_a_config(tmp_path_factory, start, cut, insert):
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    try:
        config = load(path, CLEAN[:start] + insert + CLEAN[start + cut :])
    except ICTPError:
        return
    assert TrainConfig.from_settings(config.settings()) == config


@pytest.mark.parametrize(
    ("name", "weights", "epochs", "batch", "patience", "channels", "cutoff", "dtype"),
    [
        ("alloy", (1, 0.01, 0.001), 1000, 32, 50, 32, 5, "float32"),
        ("rmd17", (1, 10, 0), 2000, 5, 50, 256, 5, "float32"),
        ("md22", (10, 1, 0), 1000, 2, 10, 256, 6, "float64"),
        ("3bpa", (1, 10, 0), 2000, 5, 50, 256, 5, "float64"),
        ("acetylacetone", (1, 10, 0), 2000, 5, 50, 256, 5, "float64"),
    ],
)
def test_protocols_are_the_papers(name, weights, epochs, batch, patience, channels, cutoff, dtype):
    c = load(PROTOCOLS / f"{name}.yaml")
    assert (c.energy_weight, c.forces_weight, c.stress_weight) == weights
    assert (c.epochs, c.batch_size, c.plateau_patience) == (epochs, batch, patience)
    assert (c.model.channels, c.model.cutoff, c.model.dtype) == (channels, cutoff, dtype)
    assert (c.optimiser, c.learning_rate, c.schedule) == ("amsgrad", 0.01, "plateau")
    assert (c.plateau_factor, c.weight_decay, c.weight_average) == (0.8, 5e-7, 0.99)
    assert not (c.model.zbl or c.huber_delta or c.gradient_clip or c.centre_energies)
    assert c.neighbour_norm == ("none" if name == "alloy" else "mean")  # see docs/training.md


def test_help_lists_every_setting_without_slow_imports():
    code = (
        "import sys, atexit; from ictp.cli import main;"
        "atexit.register(lambda: print(bool({'torch', 'pydantic'} & {*sys.modules})));"
        "main(['train', '--help'])"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert shown.stdout.endswith("False\n")
    assert [name for name in SETTINGS if f"--{name.replace('_', '-')}" not in shown.stdout] == []


def test_the_fast_preset_trains_longer_unless_the_length_is_given():
    def epochs(**settings):
        return fill_defaults(TrainConfig.from_settings(settings), 4000, 80_000, 1).epochs

    assert (epochs(), epochs(preset="fast"), epochs(preset="fast", epochs=7)) == (100, 300, 7)
    assert epochs(preset="fast", max_minutes=1) is None


@pytest.mark.parametrize(
    ("atoms", "threads", "settings", "batch_atoms"),
    [
        (4000, 64, {}, 200),  # little data
        (40_000, 1, {}, 1000),
        (40_000, 64, {}, 1600),  # 25 steps in an epoch
        (4_000_000, 4, {"max_minutes": 5}, 4000),
        (4_000_000, 64, {}, 8000),
        (400_000, 64, {"epochs": 5}, 400),  # 5,000 steps in the run
        (400_000, 64, {"batch_atoms": 60}, 60),
        (400_000, 64, {"batch_atoms": 60, "batch_size": 7}, 140),
        (400_000, 64, {"config_version": 3}, 200),
    ],
)
def test_the_batch_grows_with_the_data_and_the_threads(atoms, threads, settings, batch_atoms):
    config = fill_defaults(TrainConfig.from_settings(settings), atoms // 20, atoms, 1, threads)
    assert 20 * config.batch_size == batch_atoms


@pytest.mark.parametrize(
    ("settings", "shape"),
    [
        ({}, (2, 16, 16)),
        ({"preset": "fast"}, (1, 16, 16)),
        ({"channels": 64}, (2, 64, None)),
        ({"channels": 64, "latent_channels": 8}, (2, 64, 8)),
        ({"preset": "molecules"}, (2, 64, None)),
        ({"config_version": 3}, (2, 32, None)),
        ({"config_version": 3, "preset": "fast"}, (2, 16, None)),
    ],
)
def test_the_shape_of_a_preset(settings, shape):
    model = TrainConfig.from_settings(settings).model
    assert (model.layers, model.channels, model.latent_channels) == shape


def test_a_preset_yields_to_every_setting_and_is_gentler_on_a_trained_model():
    preset = PRESETS["molecules"]
    config = TrainConfig.from_settings({"preset": "Molecules", "bessel_functions": 9})
    assert config.settings().items() >= (preset | {"bessel_functions": 9}).items()
    assert TrainConfig.from_settings(config.settings()) == config
    assert TrainConfig.from_settings({"preset": "molecules", "max_rank": 1}).model.message_rank == 1
    tuned = TrainConfig.from_settings({"preset": "molecules", "init": "model.ckpt"})
    assert tuned.learning_rate == pytest.approx(preset["learning_rate"] / 5)
    with pytest.raises(ICTPError, match="materials or molecules"):
        TrainConfig.from_settings({"preset": "molecule"})


def test_any_ordered_sequence_is_a_list():
    config = TrainConfig.from_settings(
        {"elements": np.array(["Ta", "V"]), "radial_hidden": range(8, 10)}
    )
    assert config.reading.elements == ("Ta", "V") and config.model.radial_hidden == (8, 9)
    with pytest.raises(ICTPError, match="a set has no order"):
        TrainConfig.from_settings({"elements": {"Ta", "V"}})
