"""What a run says of its result, and what it leaves behind when it fails."""

import errno
import json
import tempfile
from pathlib import Path

import ase.io
import numpy as np
import pytest
import torch
from ase import Atoms

from data.samples import label
from ictp import ICTPCalculator, ICTPError, read_frames
from ictp.cli import main
from ictp.deploy import deploy
from ictp.model import load_checkpoint, save_checkpoint
from ictp.train import train
from ictp.train.grade_scale import scale_rows
from ictp.train.trainer import Trainer

pytestmark = pytest.mark.usefixtures("no_plots")
EXAMPLE = Path(__file__).parents[2] / "examples/tavcrw"
TAUGHT = Path(__file__).parents[1] / "models/unep.ckpt"  # by the labeller of the demo's frames


@pytest.mark.parametrize("valid_size", [0, 5])
def test_a_run_that_blows_up_fails_and_keeps_its_files(settings, valid_size, capsys):
    with pytest.raises(ICTPError, match=r"Training has failed.*learning rate of 5 is likely"):
        train(settings | {"learning_rate": 5, "valid_size": valid_size})
    assert all((settings["out"] / name).exists() for name in ("model.ckpt", "errors.txt"))
    command = ["deploy", str(settings["out"] / "model.ckpt")]
    assert main(command) == 1 and "has failed" in capsys.readouterr().err
    assert not (settings["out"] / "model.pt").exists()
    assert main([*command, "--force"]) == 0


def test_a_ruined_start_is_named_and_epochs_0_passes(settings, tmp_path):
    train(settings | {"epochs": 1})
    model = load_checkpoint(settings["out"] / "model.ckpt").model
    model.scale *= 1e5
    save_checkpoint(tmp_path / "bad.ckpt", model)
    tuning = {"init": tmp_path / "bad.ckpt", "train": settings["train"], "replay": False}
    assert train(tuning | {"out": tmp_path / "none", "epochs": 0}) == 0
    with pytest.raises(ICTPError, match="that wrong before the first step"):
        train(tuning | {"out": tmp_path / "some", "epochs": 1})
    # An earlier version noted no error, so the bound has to tell.
    save_checkpoint(tmp_path / "old.ckpt", load_checkpoint(tmp_path / "some/model.ckpt").model)
    with pytest.raises(ICTPError, match="It gives one of its own training atoms"):
        deploy(tmp_path / "old.ckpt")


def test_a_short_run_deploys_and_a_long_one_that_learned_nothing_fails(settings, make_frames):
    train(settings | {"epochs": 1})
    assert deploy(settings["out"] / "model.ckpt").path.exists()
    with pytest.raises(ICTPError, match="Training has failed"):
        train(settings | {"epochs": 260, "learning_rate": 1e-9}, overwrite=True)


def test_energies_that_disagree_unnoticed_fail_a_long_run(settings, make_frames, tmp_path):
    frames = make_frames(6) + make_frames(6)
    for frame in frames[6:]:
        frame.calc.results["energy"] += 0.5 * len(frame)
    ase.io.write(tmp_path / "twice.xyz", frames)
    with pytest.raises(ICTPError, match=r"energy error.*energy zeros"):
        train(settings | {"train": tmp_path / "twice.xyz", "epochs": 250, "valid_size": 0})


@pytest.mark.parametrize("valid_size", [2, 5])
def test_few_validation_frames_choose_no_epoch(settings, valid_size, monkeypatch):
    evaluate = Trainer.evaluate  # by which every epoch is worse than the one before
    monkeypatch.setattr(
        Trainer, "evaluate", lambda self, own: worse(evaluate(self, own), self.progress.epoch)
    )

    def worse(tally, epoch):
        tally[[0, 6]] *= 10.0**epoch
        return tally

    train(settings | {"valid_size": valid_size, "epochs": 30, "cool_down": True})
    progress = load_checkpoint(settings["out"] / "resume.ckpt").training["progress"]
    assert (progress["best_epoch"], progress["cool_epoch"]) == (30, 0) or valid_size == 5
    assert progress["best_epoch"] < 3 or valid_size == 2


def test_a_trial_run_on_relaxed_structures_passes(settings, make_frames, tmp_path):
    frames = [label(f, energy=1.0, forces=1e-4 * f.get_forces()) for f in make_frames(6)]
    ase.io.write(tmp_path / "relaxed.xyz", frames)
    assert train(settings | {"train": tmp_path / "relaxed.xyz", "epochs": 1}) == 0


def test_the_report_says_what_the_data_cannot_teach(settings, make_frames, tmp_path):
    frames = make_frames(7)[::3]  # each has one atom of gold
    volumes = [frame.get_volume() / len(frame) for frame in frames]
    slab = frames[0].copy()
    slab.center(5.0, axis=2)
    more = [label(slab, energy=1.0), label(Atoms("Cu"), energy=3.5)]
    ase.io.write(tmp_path / "data.xyz", frames + more)
    train(settings | {"train": tmp_path / "data.xyz", "epochs": 0, "valid_size": 0})
    report = (settings["out"] / "errors.txt").read_text()
    assert "No isolated atom of Au was fitted, so cohesive" in report
    assert f"from {min(volumes):.1f} to {max(volumes):.1f} Å³/atom" in report
    assert "hardly cover Au-Au (0)" in report


def test_the_scale_gives_the_error_near_each_quantile():
    grades = np.random.default_rng(0).permutation(np.linspace(0, 2, 20_001))
    rows = scale_rows(grades, (3 * grades) ** 2)
    assert [row["quantile"] for row in rows] == [0.5, 0.9, 0.99, 0.999, 1]
    for row in rows:
        assert row["grade"] == pytest.approx(2 * row["quantile"])
        assert row["force_error"] == pytest.approx(3 * row["grade"], rel=0.015)


@pytest.mark.parametrize(("role", "size"), [("valid", None), ("test", 0)])
def test_a_trained_model_holds_the_scale_of_unseen_atoms(settings, make_frames, capsys, role, size):
    valid = settings["out"].with_name("valid.xyz")
    ase.io.write(valid, make_frames(12, seed=3))
    train(settings | {role: valid, "valid_size": size})
    path = deploy(settings["out"] / "model.ckpt").path
    calculator, frames = ICTPCalculator(path), read_frames(valid)
    grades = np.concatenate([calculator.get_property("extrapolation", f) for f in frames])
    capsys.readouterr()
    main(["info", str(path), "--json"])
    scale = json.loads(capsys.readouterr().out)["grade_scale"]
    assert [row["grade"] for row in scale] == pytest.approx(np.quantile(grades, [0.5, 0.9, 1]))
    main(["info", str(path)])
    assert f"{scale[0]['force_error']:.3g}" in capsys.readouterr().out


def test_upgrading_adds_the_scale_and_keeps_the_grade(tmp_path, capsys):
    old, frames = load_checkpoint(TAUGHT).model, EXAMPLE / "demo_valid.xyz"
    old.grade.scale = None
    save_checkpoint(tmp_path / "old.ckpt", old)
    main(["info", str(tmp_path / "old.ckpt")])
    assert "`ictp upgrade` adds" in capsys.readouterr().out
    for flags in ([], ["--refit"]):
        command = ["upgrade", str(tmp_path / "old.ckpt"), str(frames), "--overwrite", *flags]
        assert main(command) == 0
        new = load_checkpoint(tmp_path / "old-upgraded.ckpt").model
        assert torch.equal(new.grade.map, old.grade.map) != bool(flags)
        assert 0.03 < new.grade.scale[0]["force_error"] < 0.12
    assert main([*command, "-o", str(tmp_path / "data.xyz")]) == 0
    (tmp_path / "data.xyz").write_bytes(frames.read_bytes())
    assert main([*command, "-o", str(tmp_path / "data.xyz")]) == 1


def test_a_read_only_folder_is_refused_before_the_data_are_read(settings, monkeypatch):
    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # no mode keeps root out
    with pytest.raises(ICTPError, match=r"Cannot write to --out .*Read-only"):
        train(settings | {"train": "missing.xyz"})


@pytest.mark.parametrize("failing", [1, 2])
def test_a_full_disk_leaves_the_run_that_was_to_be_overwritten(settings, monkeypatch, failing):
    train(settings | {"epochs": 1})
    before = {path.name: path.read_bytes() for path in settings["out"].iterdir()}
    calls, save = [], torch.save

    def fill_up(*arguments):
        calls.append(save(*arguments))
        if len(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(torch, "save", fill_up)
    with pytest.raises(ICTPError, match="No space left"):
        train(settings, overwrite=True)
    assert {path.name: path.read_bytes() for path in settings["out"].iterdir()} == before
