"""Fine-tuning on a part of the elements keeps the rest."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
import torch
import yaml

from data.samples import label
from ictp import ICTPCalculator, read_frames
from ictp.model import load_checkpoint
from ictp.train import train
from ictp.train.predict import predict_graphs
from ictp.train.tuning.replay import Replay

pytestmark = pytest.mark.usefixtures("no_plots")
EXAMPLE = Path(__file__).parents[2] / "examples/tavcrw"
TRAINED = Path(__file__).parents[1] / "models/unep.ckpt"  # of Ta-V-Cr-W, labelled by UNEP-v1


def rmse(path, frames):
    calculator = ICTPCalculator(path)
    errors = np.concatenate([calculator.get_forces(f) - f.get_forces() for f in frames])
    return np.sqrt(np.mean(errors**2))


def test_tuning_on_tungsten_keeps_tantalum_and_the_alloy(shared_data, tmp_path, capsys):
    tungsten = [f for f in read_frames(shared_data / "w-defects/train.xyz") if len(f) > 1]
    ase.io.write(tmp_path / "w.xyz", tungsten[::12])
    test = read_frames(shared_data / "ta-w/test.xyz")
    tantalum = [frame for frame in test if set(frame.symbols) == {"Ta"}]
    alloy, unseen = read_frames(EXAMPLE / "demo_valid.xyz"), tungsten[5::12]
    settings = {"init": TRAINED, "train": tmp_path / "w.xyz", "epochs": 6}
    train(settings | {"out": tmp_path / "with"})
    assert "model-labelled frames" in capsys.readouterr().out
    train(settings | {"out": tmp_path / "without", "replay": False})
    assert "Replay" not in capsys.readouterr().out
    kept, plain = tmp_path / "with/model.ckpt", tmp_path / "without/model.ckpt"
    assert rmse(kept, tantalum) < 1.1 * rmse(TRAINED, tantalum) < rmse(plain, tantalum)
    assert rmse(kept, alloy) < 1.5 * rmse(TRAINED, alloy) < rmse(plain, alloy)
    assert rmse(kept, unseen) < min(1.1 * rmse(plain, unseen), 0.8 * rmse(TRAINED, unseen))


def test_the_frames_have_the_old_labels_and_what_the_new_data_lack(settings, make_frames):
    train(settings | {"epochs": 2})
    model = load_checkpoint(settings["out"] / "model.ckpt").model
    model.choose_engine()
    copper = make_frames(2)
    for frame in copper:
        frame.symbols[:] = "Cu"
    covered = np.array([[True, False], [False, False]])
    replay = Replay(model, Replay.make(model, copper, np.ones(2, bool), covered, 0).state)
    graphs = [sample.graph for sample in replay.samples]
    assert replay.atoms >= 1000 and all(graph.elements.mean() > 0.2 for graph in graphs)
    for sample, results in zip(replay.samples, predict_graphs(model, graphs), strict=True):
        assert sample.energy == pytest.approx(results["energy"])
        np.testing.assert_allclose(sample.forces, results["forces"], atol=1e-9)
    drawn = [len(sample.forces) for step in range(400) for sample in replay.draw(20, 0, step)]
    assert sum(drawn) / 400 == pytest.approx(10, rel=0.15)


def test_data_that_cover_the_model_need_none(settings, make_frames, tmp_path, capsys):
    train(settings | {"epochs": 0})
    ase.io.write(tmp_path / "all.xyz", make_frames(24))
    tuning = {"init": settings["out"] / "model.ckpt", "train": tmp_path / "all.xyz", "epochs": 1}
    train(tuning | {"out": tmp_path / "tuned"})
    assert "Replay" not in capsys.readouterr().out
    assert yaml.safe_load((tmp_path / "tuned/config.yaml").read_text())["replay"] is False


def test_a_stopped_run_replays_the_same_frames(settings, make_frames, tmp_path, monkeypatch):
    monkeypatch.setattr("ictp.train.tuning.replay._POOL", (100, 100))
    train(settings | {"epochs": 1})
    silver = make_frames(4)
    for frame in silver:
        frame.symbols[frame.numbers == 79] = "Ag"
        label(frame, **frame.calc.results)
    ase.io.write(tmp_path / "silver.xyz", silver)
    tuning = {"init": settings["out"] / "model.ckpt", "train": tmp_path / "silver.xyz"}
    tuning["schedule"] = "plateau"
    train(tuning | {"out": tmp_path / "whole", "epochs": 3})
    train(tuning | {"out": tmp_path / "parts", "epochs": 1})
    tuning["init"].unlink()
    train({"out": tmp_path / "parts", "epochs": 3}, resume=True)
    whole, parts = (load_checkpoint(tmp_path / n / "resume.ckpt")[1] for n in ("whole", "parts"))
    assert whole["replay"] and torch.equal(whole["tensors"]["weights"], parts["tensors"]["weights"])
