import csv
import json
import signal
import subprocess
import sys
import time

import ase.io
import numpy as np
import pytest
import torch
import yaml
from ase import Atoms

from ictp import ICTPCalculator, ICTPError
from ictp.engines.threads import kernel_threads
from ictp.model import load_checkpoint
from ictp.train import Trainer, train
from ictp.train.fitting.optimisers import SOAP
from ictp.train.fitting.schedule import overfits
from ictp.train.folder import RunFolder
from ictp.train.predict import predict_frames
from ictp.train.reports.metrics import Comparison

pytestmark = pytest.mark.usefixtures("no_plots")


def metrics(folder):
    with (folder / "metrics.csv").open() as stream:
        return [{k: v for k, v in row.items() if k != "seconds"} for row in csv.DictReader(stream)]


def errors(folder, part="train"):
    return json.loads((folder / "errors.json").read_text())[part]


def assert_same_run(first, second):
    for name in ("model.ckpt", "resume.ckpt"):
        one, other = (load_checkpoint(path / name).model.state_dict() for path in (first, second))
        assert all(torch.equal(one[key], other[key]) for key in one)
    assert metrics(first) == metrics(second)


def at_step(monkeypatch, number, action):
    step = Trainer.step

    def patched(self, *arguments):
        if self.progress.steps == number:
            monkeypatch.setattr(Trainer, "step", step)
            action(self)
        step(self, *arguments)

    monkeypatch.setattr(Trainer, "step", patched)


def test_the_defaults_learn(settings, make_frames, tmp_path):
    unseen = make_frames(6, seed=1)
    ase.io.write(tmp_path / "test.xyz", unseen)
    train(settings | {"epochs": 60, "test": tmp_path / "test.xyz", "dtype": "float32"})
    found = errors(settings["out"], "test")
    assert found["forces_mae"] < 0.2 * np.abs(np.vstack([f.get_forces() for f in unseen])).mean()
    assert found["stress_mae"] < 0.2 * np.abs([f.get_stress() for f in unseen]).mean()

    def per_atom(frames, energy=Atoms.get_potential_energy):
        return np.array([energy(frame) / len(frame) for frame in frames])

    def gold(frames):
        return [frame.symbols.count("Au") / len(frame) for frame in frames]

    # The energies must beat what the composition alone tells, and the report must be true.
    known = make_frames()
    guessed = np.polyval(np.polyfit(gold(known), per_atom(known), 1), gold(unseen))
    model = ICTPCalculator(settings["out"] / "model.ckpt")
    error = np.abs(per_atom(unseen, model.get_potential_energy) - per_atom(unseen)).mean()
    assert error < 0.2 * np.abs(guessed - per_atom(unseen)).mean()
    assert found["energy_mae"] == pytest.approx(error, abs=1e-6)


@pytest.mark.parametrize(
    ("number", "step", "extra"),
    [
        (signal.SIGTERM, 6, {"dtype": "float32"}),
        (signal.SIGINT, 4, {"optimiser": "amsgrad", "schedule": "plateau", "plateau_patience": 0}),
    ],
)
def test_a_run_stopped_by_a_signal_resumes_bit_for_bit(settings, monkeypatch, number, step, extra):
    whole = settings["out"].with_name("whole")
    train(settings | extra | {"out": whole})
    at_step(monkeypatch, step, lambda _: signal.raise_signal(number))
    assert train(settings | extra) == number
    assert len(metrics(settings["out"])) < 5
    assert train({"out": settings["out"]}, resume=True) == 0
    assert_same_run(settings["out"], whole)


def test_a_killed_process_resumes_bit_for_bit(settings, tmp_path):
    settings |= {"epochs": 20, "threads": 1}
    config, out = tmp_path / "config.yaml", settings["out"]
    config.write_text(yaml.safe_dump(json.loads(json.dumps(settings, default=str))))
    command = [sys.executable, "-m", "ictp", "train", config]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if "epoch 2," in line)
        process.kill()
    assert len(metrics(out)) < 21
    train(settings, resume=True)
    train(settings | {"out": tmp_path / "whole"})
    assert_same_run(out, tmp_path / "whole")


def test_a_run_is_never_replaced_unasked(settings, make_frames, tmp_path):
    out = settings["out"]
    train(settings | {"epochs": 1})
    (out / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in out.iterdir()}
    ase.io.write(tmp_path / "other.xyz", make_frames(seed=2))
    for change, mode, message in [
        ({}, {}, "already holds a run"),
        ({"channels": 8}, {"resume": True}, "channels is 8, but the run in .* has 4"),
        ({"train": tmp_path / "other.xyz"}, {"resume": True}, "data differ"),
        ({"train": tmp_path / "missing.xyz"}, {"overwrite": True}, "missing.xyz"),
    ]:
        with pytest.raises(ICTPError, match=message):
            train(settings | change, **mode)
        assert {path: path.read_bytes() for path in out.iterdir()} == before
    train(settings | {"epochs": 2}, resume=True)
    assert [row["epoch"] for row in metrics(out)] == ["0", "1", "2"]
    train(settings | {"epochs": 0}, overwrite=True)
    assert (len(metrics(out)), (out / "notes.txt").read_text()) == (1, "mine")


def test_two_runs_cannot_share_a_folder(settings):
    other = RunFolder(settings["out"])
    other.claim(resume=False, overwrite=False)
    with pytest.raises(ICTPError, match="Another `ictp train` is running"):
        train(settings, overwrite=True)
    other.release()


def test_a_non_finite_loss_names_its_frame_and_keeps_the_checkpoint(settings, monkeypatch):
    spoilt = []

    def spoil(trainer):
        trainer.samples[5].forces[0, 0] = 1e200
        spoilt.append(trainer.samples[5].source)

    at_step(monkeypatch, 8, spoil)
    with pytest.raises(ICTPError, match="not finite") as caught:
        train(settings)
    assert f"at {spoilt[0]}." in str(caught.value)
    model = load_checkpoint(settings["out"] / "model.ckpt").model
    assert all(parameter.isfinite().all() for parameter in model.parameters())
    train(settings, resume=True)
    train(settings | {"out": settings["out"].with_name("whole")})
    assert_same_run(settings["out"], settings["out"].with_name("whole"))


def test_max_minutes_fits_the_schedule_to_the_clock(settings, monkeypatch):
    rates_used = []  # on this clock, a step takes two seconds and nothing else takes any
    monkeypatch.setattr(SOAP, "step", lambda _self, _gradient, rate: rates_used.append(rate))
    monkeypatch.setattr(time, "monotonic", lambda: 2.0 * len(rates_used))
    train(settings | {"epochs": None, "max_minutes": 1})
    assert 54 < time.monotonic() <= 60
    assert rates_used[-1] < 0.01 * max(rates_used)


@pytest.fixture
def overfitting(settings, make_frames, tmp_path):
    """A run whose few training frames have noisy forces."""
    frames, rng = make_frames(2, seed=1), np.random.default_rng(0)
    for frame in frames:
        frame.calc.results["forces"] += rng.normal(0, 0.5, (len(frame), 3))
    ase.io.write(tmp_path / "noisy.xyz", frames)
    data = {"train": tmp_path / "noisy.xyz", "valid": settings["train"], "valid_size": None}
    return settings | data | {"epochs": 150, "batch_size": 1, "learning_rate": 0.05, "channels": 8}


def test_an_overfitting_run_goes_back_cools_down_and_resumes_bit_for_bit(overfitting, monkeypatch):
    settings, whole = overfitting | {"cool_down": True}, overfitting["out"].with_name("whole")
    train(settings | {"out": whole})
    progress = load_checkpoint(whole / "resume.ckpt").training["progress"]
    start, rows = progress["cool_epoch"], progress["history"]
    assert 0 < start == progress["epoch"] - 10 < 75
    assert rows[-1]["learning_rate"] < 0.02 * rows[start]["learning_rate"]

    at_step(monkeypatch, 2 * start - 2, lambda _: signal.raise_signal(signal.SIGTERM))
    assert train(settings) == signal.SIGTERM
    went_back_to = load_checkpoint(settings["out"] / "resume.ckpt").model
    unseen = ase.io.read(settings["valid"], ":")
    error = Comparison(unseen, predict_frames(went_back_to, unseen)).errors()["forces_mae"]
    assert error == pytest.approx(min(row["valid_forces_mae"] for row in rows[1 : start + 1]))
    assert train({"out": settings["out"]}, resume=True) == 0
    assert_same_run(settings["out"], whole)


def test_epochs_that_were_asked_for_are_all_run(overfitting):
    train(overfitting)
    assert metrics(overfitting["out"])[-1]["epoch"] == "150"


@pytest.mark.parametrize(
    ("valid", "fitted", "expected"),
    [
        ([9, 8, 7] + [8] * 10, [9, 8, 7] + [5] * 10, True),
        ([9, 8, 7] + [8] * 9, [9, 8, 7] + [5] * 9, False),  # too soon to tell
        ([9, 8, 7] + [7.1] * 10, [9, 8, 7] + [5] * 10, False),  # a plateau
        ([9, 8, 7] + [8] * 10, [9, 8, 7] + [8] * 10, False),  # an unstable step, not overfitting
    ],
)
def test_overfitting_is_told_from_noise(valid, fitted, expected):
    history = [
        {"epoch": epoch, "valid_forces_mae": unseen, "train_forces_mae": seen}
        for epoch, (unseen, seen) in enumerate(zip([1, *valid], [None, *fitted], strict=True))
    ]
    assert overfits(history) == expected


def test_fine_tuning_does_not_depend_on_the_energy_zero(settings, make_frames, tmp_path):
    train(settings | {"epochs": 40})
    frames = make_frames()
    for frame in frames:
        frame.calc.results["energy"] += sum({"Cu": -45.0, "Au": 700.0}[s] for s in frame.symbols)
    ase.io.write(tmp_path / "shifted.xyz", frames)
    tune = {"init": settings["out"] / "model.ckpt", "epochs": 1, "valid_size": 2}
    train(tune | {"train": settings["train"], "out": tmp_path / "same"})
    train(tune | {"train": tmp_path / "shifted.xyz", "out": tmp_path / "shifted"})
    same, shifted = errors(tmp_path / "same"), errors(tmp_path / "shifted")
    assert shifted["energy_mae"] == pytest.approx(same["energy_mae"], abs=1e-3)
    assert shifted["forces_mae"] < 1.2 * errors(settings["out"])["forces_mae"]

    with pytest.raises(ICTPError, match=r"cutoff is 6\.0, but the model"):
        train(tune | {"train": settings["train"], "out": tmp_path / "no", "cutoff": 6})
    frames[3].symbols[0] = "Ag"
    ase.io.write(tmp_path / "silver.xyz", frames)
    with pytest.raises(ICTPError, match=r"frame 4.*Ag"):
        data = {"train": settings["train"], "test": tmp_path / "silver.xyz"}
        train(tune | data | {"out": tmp_path / "no"})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"forces_key": "none"}, "forces"),
        ({"config_type_weights": {"smal": 2}}, "Did you mean 'small'"),
        ({"valid_size": 12}, "too few"),
        ({"cutoff": 0.5}, "No training atom has a neighbour"),
        ({"cutoff": 50}, "neighbours"),
        ({"device": "gpu"}, "auto, cpu, cuda"),
        ({"out": None}, "--out"),
    ],
)
def test_a_run_that_cannot_work_stops_before_it_writes(settings, change, message):
    with pytest.raises(ICTPError, match=message):
        train(settings | change)
    assert not settings["out"].exists()


def test_a_pattern_works_in_a_folder_with_brackets(settings, tmp_path, monkeypatch):
    (tmp_path / "W[110]").mkdir()
    (tmp_path / "W[110]/data.xyz").write_bytes(settings["train"].read_bytes())
    monkeypatch.chdir(tmp_path / "W[110]")
    assert train(settings | {"train": "*.xyz", "epochs": 0}) == 0


def test_the_final_model_is_written_under_the_lock_and_with_the_threads(settings, monkeypatch):
    def finish(*_):
        assert (kernel_threads(), torch.get_num_threads()) == (threads, 1)
        with pytest.raises(ICTPError, match="Another `ictp train` is running"):
            RunFolder(settings["out"]).claim(resume=True, overwrite=False)
        calls.append(threads)

    calls, threads = [], 1 + (torch.get_num_threads() == 1)
    monkeypatch.setattr("ictp.train.run.finish", finish)
    train(settings | {"epochs": 0, "threads": threads})
    assert calls == [threads]
