"""Fine-tuning starts from the model that it was given, and then learns closer pairs."""

import copy
from pathlib import Path

import ase.io
import numpy as np
import pytest
import torch
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT

from data.samples import label
from helpers import predict, random_model
from ictp import ICTPCalculator, read_frames
from ictp.cli import main
from ictp.config.training import TrainConfig
from ictp.model import Graph, load_checkpoint
from ictp.train import train
from ictp.train.contacts import Contacts
from ictp.train.predict import predict_frames
from ictp.train.samples import make_sample
from ictp.train.tuning.close_pairs import open_to_close_pairs

pytestmark = pytest.mark.usefixtures("no_plots")
CASES, FORMATS = Path(__file__).parent / "cases", Path(__file__).parents[1] / "formats"
TRAINED = Path(__file__).parents[1] / "models/unep.ckpt"  # of Ta-V-Cr-W, labelled by UNEP-v1


def force_mae(path, frames):
    calculator = ICTPCalculator(path)
    return np.mean([np.abs(calculator.get_forces(f) - f.get_forces()).mean() for f in frames])


def labelled(atoms, calculator):
    energy, forces = calculator.get_potential_energy(atoms), calculator.get_forces(atoms)
    return label(atoms, energy=energy, forces=forces.copy())


def with_close_pair(atoms, distance, seed):
    atoms = atoms.copy()
    atoms.rattle(0.05, seed=seed)
    atoms.set_distance(0, 1, distance, fix=0, mic=True)
    return atoms


def test_a_model_survives_its_own_labels_of_close_pairs(tmp_path):
    settings = {
        "init": TRAINED,
        "train": CASES / "close_pairs.xyz",
        "valid_size": 0,
        "replay": False,
    }
    frames = read_frames(settings["train"])
    train(settings | {"out": tmp_path / "start", "epochs": 0})
    assert force_mae(tmp_path / "start/model.ckpt", frames) < 1e-5
    train(settings | {"out": tmp_path / "tuned", "epochs": 8})
    assert force_mae(tmp_path / "tuned/model.ckpt", frames) < 0.02  # it was 8,000
    assert load_checkpoint(tmp_path / "tuned/model.ckpt").model.core.fade.min() < 1.6


@pytest.mark.parametrize(("version", "guest"), [(1, None), (1, "H"), (2, "Mo")])
def test_before_the_first_step_a_released_model_is_unchanged(version, guest, tmp_path):
    path = FORMATS / f"version_{version}/model.ckpt"
    old, calculator = load_checkpoint(path).model, ICTPCalculator(path)
    host = bulk("W", cubic=True) * (2, 2, 1)
    host.numbers = np.resize(old.atomic_numbers, len(host))
    usual = [labelled(with_close_pair(host, 2.7, seed), calculator) for seed in range(3)]
    close = labelled(with_close_pair(host, 1.3, 9), calculator)
    if guest:
        close[1].symbol = guest
        label(close, **close.calc.results)
    ase.io.write(tmp_path / "new.xyz", [*usual, close])
    train({"init": path, "train": tmp_path / "new.xyz", "out": tmp_path / "run", "epochs": 0})
    start = load_checkpoint(tmp_path / "run/model.ckpt").model
    for before, after in zip(predict_frames(old, usual), predict_frames(start, usual), strict=True):
        np.testing.assert_allclose(after["forces"], before["forces"], rtol=0, atol=1e-10)
        assert after["energy"] == pytest.approx(before["energy"], abs=1e-6)


def test_a_fade_that_the_functions_absorb_is_the_same_fade_however_often():
    model = random_model(("W",), spline_intervals=512)
    model.fit_core([[2.4]])
    dimers = [Atoms("W2", [[0, 0, 0], [r, 0, 0]]) for r in np.linspace(0.8, 4.9, 60)]
    for _ in range(2):
        start, expected = float(model.core.fade), predict(model, *dimers).forces
        for layer in model.layers:
            layer.radial.absorb_fade(start, model.config)
        model.core.fade.fill_(0.85 * start)
        torch.testing.assert_close(predict(model, *dimers).forces, expected, rtol=0, atol=2e-4)
        for layer in model.layers:  # as training would
            torch.nn.init.normal_(layer.radial.inner.weights, std=0.01)
        changed = (predict(model, *dimers).forces - expected).abs().amax(1).view(60, 2)[:, 0]
        assert changed[:25].max() > 1e-2 and changed[25:].max() < 2e-4


def test_the_core_takes_up_a_missing_pair_repulsion():
    model = random_model(("Ta", "W"))
    model.fit_core(np.full((2, 2), 2.3))
    host = bulk("W", cubic=True) * (2, 2, 1)
    host[1].symbol = "Ta"
    samples = []
    for seed, r in enumerate(np.linspace(1.4, 2.2, 12)):
        atoms = with_close_pair(host, r, seed)
        forces = predict_frames(model, [atoms])[0]["forces"]
        push = 20 * (2.2 - r) ** 2 * atoms.get_distance(0, 1, mic=True, vector=True) / r
        forces[:2] += [-push, push]
        samples.append(make_sample(label(atoms, forces=forces), model, TrainConfig()))
    before = copy.deepcopy(model.state_dict())
    contacts = Contacts.of([sample.graph for sample in samples], model.atomic_numbers)
    opened = open_to_close_pairs(model, samples, contacts, np.zeros(2, bool))
    assert all(torch.equal(value, before[name]) for name, value in model.state_dict().items())
    for r in (1.5, 1.9):
        dimer = Atoms("TaW", [[0, 0, 0], [r, 0, 0]])
        added = predict(opened, dimer).forces[1, 0] - predict(model, dimer).forces[1, 0]
        assert added == pytest.approx(20 * (2.2 - r) ** 2, abs=0.1)
    assert torch.equal(opened.core.table[0, 1], opened.core.table[1, 0])


def test_close_approaches_are_learnt_and_a_stopped_run_goes_on_alike(settings, tmp_path):
    train(settings)
    host = bulk("Cu", a=3.85, cubic=True) * (1, 1, 2)
    distances = np.random.default_rng(0).uniform(1.5, 2.1, 16)
    frames = [labelled(with_close_pair(host, r, n), EMT()) for n, r in enumerate(distances)]
    ase.io.write(tmp_path / "close.xyz", frames[:10])
    old = settings["out"] / "model.ckpt"
    tuning = {"init": old, "train": tmp_path / "close.xyz", "epochs": 4, "schedule": "plateau"}
    tuning["replay"] = False
    train(tuning | {"out": tmp_path / "whole"})
    assert force_mae(tmp_path / "whole/model.ckpt", frames[10:]) < force_mae(old, frames[10:]) / 2
    train(tuning | {"out": tmp_path / "parts", "epochs": 1})
    train({"out": tmp_path / "parts", "epochs": 4}, resume=True)
    whole, parts = (load_checkpoint(tmp_path / n / "model.ckpt").model for n in ("whole", "parts"))
    assert all(torch.equal(v, parts.state_dict()[n]) for n, v in whole.state_dict().items())
    assert main(["deploy", str(tmp_path / "whole/model.ckpt")]) == 0


def test_helium_is_tuned_in_as_well_as_from_scratch(tmp_path):
    data = CASES / "helium.xyz"
    train({"init": TRAINED, "train": data, "out": tmp_path, "epochs": 30, "replay": False})
    assert force_mae(tmp_path / "model.ckpt", read_frames(data)) < 0.025


def test_a_far_pair_of_solutes_keeps_its_learned_part_for_first_neighbours(tmp_path, capsys):
    files = [CASES / "far_pair/dilute.xyz", CASES / "far_pair/one_far_pair.xyz"]
    train({"train": files, "out": tmp_path, "epochs": 0, "valid_size": 0})
    assert "hardly cover Ta-Ta (0)." in capsys.readouterr().out
    fade = load_checkpoint(tmp_path / "model.ckpt").model.core.fade
    assert 2.3 < fade.min() <= fade.max() < 2.6  # first neighbours lie at 2.75 Å; it was 4.0


def contacts_of(frames):
    numbers = sorted({number for frame in frames for number in frame.numbers})
    return Contacts.of([Graph.from_atoms(frame, numbers, 5.0) for frame in frames], numbers)


def test_an_ordered_alloy_leaves_room_for_antisites_and_a_salt_does_not():
    alloy, salt = bulk("NiAl", "cesiumchloride", a=2.88), bulk("NaCl", "rocksalt", a=5.64)
    alloy, salt = (contacts_of([crystal * (4, 4, 4)]) for crystal in (alloy, salt))
    assert alloy.shortest.diagonal() == pytest.approx(2.88)
    assert alloy.approach.max() < 2.55
    assert "Al-Al (0), Ni-Ni (0)" in alloy.describe_gaps()
    assert salt.approach[1, 1] == salt.shortest[1, 1] == pytest.approx(5.64 / 2**0.5)
