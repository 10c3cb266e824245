"""The bound and the grade of trained and of upgraded models."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
import torch
from ase import Atoms
from ase.calculators.calculator import PropertyNotImplementedError
from scipy.stats import mannwhitneyu

from holes import UNBOUNDED, best_crystals, depth, random_start, relax, squeezed
from ictp import ICTPCalculator, ICTPError, read_frames
from ictp.cli import main
from ictp.config.training import TrainConfig
from ictp.deploy import deploy
from ictp.model import load_checkpoint
from ictp.train import train
from ictp.train.predict import predict_frames
from ictp.train.samples import collate, make_sample

pytestmark = pytest.mark.usefixtures("no_plots")
ALLOY = ("Ta", "V", "Cr", "W")
EXAMPLE = Path(__file__).parents[2] / "examples/tavcrw"
OLD, FRAMES = UNBOUNDED, EXAMPLE / "demo_train.xyz"


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    path = tmp_path_factory.mktemp("upgrade") / "new.ckpt"
    assert main(["upgrade", str(OLD), str(FRAMES), "-o", str(path)]) == 0
    return path


def grades(calculator, frames):
    return np.concatenate([calculator.get_property("extrapolation", frame) for frame in frames])


def assert_no_holes(path, symbols):
    calculator = ICTPCalculator(path)
    crystals = best_crystals(calculator, symbols)
    for atoms in squeezed(symbols, np.arange(0.9, 2.8, 0.2)):
        assert depth(calculator, atoms, crystals) < 1, atoms
    for seed in range(3):
        glass = relax(calculator, random_start(symbols, 32, 16.5, seed), 150)
        assert -0.8 < depth(calculator, glass, crystals) < 0
        cluster = relax(calculator, random_start(symbols, 8, 2.0, seed, periodic=False), 60)
        assert depth(calculator, cluster, crystals) < 1


def test_an_upgraded_model_has_no_holes(upgraded):
    with pytest.raises(ICTPError, match=r"hole|repulsion"):
        assert_no_holes(OLD, ALLOY)
    assert_no_holes(upgraded, ALLOY)


def test_the_ready_model_has_no_holes():
    assert_no_holes(EXAMPLE / "model.ckpt", ALLOY)


def test_a_new_model_has_no_holes(tmp_path):
    train({"train": FRAMES, "out": tmp_path, "channels": 8, "message_rank": 0, "epochs": 6})
    assert_no_holes(tmp_path / "model.ckpt", ALLOY)


def test_upgrading_changes_no_prediction_inside_the_data(upgraded):
    old, new = ICTPCalculator(OLD), ICTPCalculator(upgraded)
    for frame in [*read_frames(EXAMPLE / "demo_valid.xyz"), Atoms("W"), Atoms("Cr")]:
        assert old.get_potential_energy(frame) == new.get_potential_energy(frame)
        np.testing.assert_array_equal(old.get_forces(frame), new.get_forces(frame))
    assert load_checkpoint(upgraded).training == load_checkpoint(OLD).training


def test_upgrading_refuses_what_would_lose_something(upgraded, tmp_path, capsys):
    ase.io.write(tmp_path / "w.xyz", random_start("W", 2, 16, 1))
    assert main(["upgrade", str(OLD), str(tmp_path / "w.xyz"), "-o", str(tmp_path / "x.ckpt")]) == 1
    assert "No frame has V Cr Ta" in capsys.readouterr().err
    assert main(["upgrade", str(OLD), str(FRAMES), "-o", str(upgraded)]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert not (tmp_path / "x.ckpt").exists()


def test_the_grade_is_a_mahalanobis_distance_whose_edge_is_one(upgraded):
    model, frames = load_checkpoint(upgraded).model, read_frames(FRAMES)
    model.choose_engine("native")
    batch = collate([make_sample(frame, model, TrainConfig()).graph for frame in frames], model)
    descriptors = model.describe_atoms(batch)[1].flatten(1).double().numpy()
    found = grades(ICTPCalculator(upgraded), frames)
    for element in range(4):
        own = (batch.elements == element).numpy()
        centred = descriptors[own] - descriptors[own].mean(0)
        covariance = np.cov(centred.T, bias=True)
        covariance += 1e-4 * np.diag(covariance.diagonal())
        distances = np.sqrt((centred * np.linalg.solve(covariance, centred.T).T).sum(1))
        np.testing.assert_allclose(found[own], distances / distances.max(), atol=0.01)
        assert found[own].max() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("options", [{"threads": 3}, {"engine": "torch", "workspace": 0.3}])
def test_every_engine_and_file_gives_the_same_grade(upgraded, options):
    frames = read_frames(EXAMPLE / "demo_valid.xyz")[:3]
    expected = grades(ICTPCalculator(upgraded, dtype="float64"), frames)
    calculator = ICTPCalculator(deploy(upgraded, dtype="float64").path, **options)
    np.testing.assert_allclose(grades(calculator, frames), expected, rtol=1e-9)
    assert calculator.get_property("extrapolation", Atoms()).shape == (0,)


def test_a_model_without_a_grade_says_how_to_get_one():
    with pytest.raises(PropertyNotImplementedError, match="ictp upgrade"):
        ICTPCalculator(OLD).get_property("extrapolation", Atoms("W"))


def test_the_setting_turns_the_bound_off_and_keeps_the_grade(settings):
    train(settings | {"bound": False})
    model = load_checkpoint(settings["out"] / "model.ckpt").model
    assert model.fold().bound.numel() == 0 and model.grade.is_fitted


def test_fine_tuning_only_widens_the_bound(settings, make_frames, tmp_path):
    train(settings)
    ase.io.write(tmp_path / "few.xyz", make_frames(3, seed=5))
    first = settings["out"] / "model.ckpt"
    train({"init": first, "train": tmp_path / "few.xyz", "out": tmp_path / "tuned", "epochs": 2})
    old, new = (
        load_checkpoint(p).model.bound.ranges for p in (first, tmp_path / "tuned/model.ckpt")
    )
    assert ((new - old) * torch.tensor([-1, 1, -1]) >= 0).all()


def test_fine_tuning_an_unbounded_model_on_few_frames_spares_what_it_knew(tmp_path):
    ase.io.write(
        tmp_path / "one.xyz", next(f for f in read_frames(FRAMES) if len(set(f.numbers)) == 4)
    )
    train({"init": OLD, "train": tmp_path / "one.xyz", "out": tmp_path / "run", "epochs": 0})
    old, new = ICTPCalculator(OLD), ICTPCalculator(tmp_path / "run/model.ckpt")
    for frame in read_frames(FRAMES):
        np.testing.assert_allclose(new.get_forces(frame), old.get_forces(frame), atol=1e-4)
    assert_no_holes(tmp_path / "run/model.ckpt", ALLOY)


def test_the_grade_finds_the_worst_forces_on_a_kind_left_out(shared_data, tmp_path):
    def frames(name, keep):
        every = read_frames(shared_data / "w-defects" / name)
        return [frame for frame in every if keep(frame.info["config_type"])]

    ase.io.write(tmp_path / "bulk.xyz", frames("train.xyz", {"md_bulk", "vacancy"}.__contains__))
    train({"train": tmp_path / "bulk.xyz", "out": tmp_path / "run", "epochs": 3, "channels": 16})
    calculator = ICTPCalculator(tmp_path / "run/model.ckpt")
    unseen = frames("test.xyz", lambda kind: "surface" in kind)
    errors = np.concatenate(
        [np.linalg.norm(calculator.get_forces(f) - f.get_forces(), axis=1) for f in unseen]
    )
    found, worst = grades(calculator, unseen), errors > np.quantile(errors, 0.95)
    wins = mannwhitneyu(found[worst], found[~worst]).statistic
    assert wins / worst.sum() / (~worst).sum() > 0.9


def test_the_bound_costs_no_accuracy_on_hotter_molecules(shared_data, tmp_path):
    folder = shared_data / "acetylacetone"
    data = {"train": [folder / "train_300K.xyz", folder / "isolated_atoms.xyz"], "train_size": 50}
    train(data | {"out": tmp_path, "epochs": 30, "channels": 16, "valid_size": 5})
    model, hot = (
        load_checkpoint(tmp_path / "model.ckpt").model,
        read_frames(folder / "test_MD_600K.xyz"),
    )
    model.choose_engine("native")

    def errors():
        pairs = list(zip(predict_frames(model, hot), hot, strict=True))
        return np.array(
            [
                np.sqrt(np.mean([(found[name] - f.calc.results[name]) ** 2 for found, f in pairs]))
                for name in ("energy", "forces")
            ]
        )

    assert model.bound.is_complete
    bounded = errors()
    model.bound.clear()
    assert (bounded < 1.02 * errors()).all()
