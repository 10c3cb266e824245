"""`ictp learn` from end to end, with EMT and a tiny model."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT

from ictp import ICTPCalculator, ICTPError, read_frames
from ictp.cli import main
from ictp.config.learning import LearnConfig
from ictp.data.labelling.label import label
from ictp.learn import Ending, learn
from ictp.learn.fitting import fit
from ictp.learn.folder import LearnFolder
from ictp.learn.labels import Data
from ictp.model import load_checkpoint

TINY = {"channels": 4, "max_rank": 1, "message_rank": 0, "cutoff": 4.0, "radial_hidden": [8]}
QUICK = "--max-atoms 16 --md-steps 20 --train-steps 100 --config tiny.yaml --out run"
KILLER = """
import os, pathlib, signal
from ase.calculators.emt import EMT

class Killer(EMT):
    def calculate(self, *arguments):
        calls = pathlib.Path("calls")
        if calls.exists() and len(calls.read_text().split()) == 3 == self.limit:
            os.kill(os.getpid(), signal.SIGKILL)
        super().calculate(*arguments)
        with open("calls", "a") as log:
            print(self.results["energy"], file=log)

    limit = int(os.environ.get("KILL_AFTER", 0))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("ictp.train.finish.write_report", lambda *_: "")  # its plots are slow
    crystal = bulk("Cu", cubic=True, a=3.8)
    crystal.symbols[:2] = "Au"
    ase.io.write("CuAu.cif", crystal)
    ase.io.write("POSCAR", bulk("Cu"))
    Path("tiny.yaml").write_text(json.dumps(TINY))


@pytest.fixture
def no_plot(monkeypatch):
    monkeypatch.setattr("ictp.learn.report.plot_rounds", lambda *_: None)


def run(words):
    return main(["learn", *words.split()])


def assert_labels_are_emts(path, count):
    frames = read_frames(path)
    assert len(frames) == len({atoms.info["source"] for atoms in frames}) == count
    for atoms in frames:
        assert atoms.get_forces() == pytest.approx(EMT().get_forces(atoms.copy()), abs=1e-5)
    return frames


def test_an_alloy_is_learned_across_a_kill_with_each_label_paid_once(capsys):
    Path("killer.py").write_text(KILLER)
    words = f"CuAu.cif --alloy --temperatures 300 2000 --max-labels 12 {QUICK}"
    command = [sys.executable, "-m", "ictp", "learn", *words.split(), "--labeller", "killer:Killer"]
    killed = subprocess.run(command, env=os.environ | {"KILL_AFTER": "3"}, timeout=300)
    assert killed.returncode == -signal.SIGKILL
    assert run(words) == 1 and "Give --resume" in capsys.readouterr().err
    assert run("--resume --out run") == 3  # so small a model, after so few steps
    printed = capsys.readouterr().out
    assert printed.count("before training") == 2 and "Done" not in printed
    assert "Not finished" in printed and "the RMSE of its forces is" in printed
    frames = assert_labels_are_emts("run/labelled.xyz", 12)
    paid = np.loadtxt("calls")
    assert [atoms.get_potential_energy() for atoms in frames] == pytest.approx(paid)
    assert len({atoms.get_chemical_formula() for atoms in frames}) > 3
    assert "melt" in {atoms.info["config_type"] for atoms in frames}
    assert [atoms.info["round"] for atoms in ase.io.read("run/labelled.xyz", "5::3")] == [1, 2, 3]
    assert Path("run/rounds.png").stat().st_size > 10_000
    calculator = ICTPCalculator("run/model.ckpt")
    forces = np.concatenate([atoms.get_forces() for atoms in frames])
    predicted = np.concatenate([calculator.get_forces(atoms) for atoms in frames])
    assert np.std(predicted - forces) < 0.4 * np.std(forces)

    assert "The model is" in Path("run/training/log.txt").read_text()  # that of the last epoch

    model = Path("run/model.ckpt").read_bytes()
    assert run(f"{words} --resume") == 3
    assert Path("run/model.ckpt").read_bytes() == model and len(np.loadtxt("calls")) == 12
    assert run("POSCAR --resume --out run") == 1 and "other structures" in capsys.readouterr().err


def test_the_loop_through_files_goes_on_without_a_late_output_and_takes_it_later(capsys, no_plot):
    def compute(*numbers):
        for number in numbers:
            atoms = ase.io.read(f"run/dft/{number:04}/POSCAR")
            ase.io.write(f"run/dft/{number:04}/result.xyz", label(atoms, EMT()))
        assert run("--resume --out run") in (0, 3)
        return capsys.readouterr().out

    assert run(f"POSCAR --temperatures 300 900 --max-labels 10 {QUICK}") == 0
    assert "Waiting for DFT on 5 frames" in capsys.readouterr().out
    assert "Waiting for DFT on 4 frames" in compute(1) and not Path("run/model.ckpt").exists()
    Path("run/dft/0003/OUTCAR").write_text("Killed\n")
    printed = compute(2, 4)
    assert "left out frame 3" in printed and "0005/POSCAR to run/dft/0009/POSCAR" in printed
    shutil.rmtree("run/dft/0001")
    compute(6, 7, 8, 9)
    assert "1 outputs have not come yet" in compute(10)
    assert "Frames left out: 1" in compute(5)
    assert_labels_are_emts("run/labelled.xyz", 9)


def test_a_run_from_data_labels_what_they_lack_and_one_from_a_model_finds_nothing_new(no_plot):
    frames = []
    for seed in range(12):
        atoms = bulk("Cu", cubic=True, a=3.45 + 0.025 * seed).repeat(2)
        atoms.rattle(0.02 + 0.015 * (seed % 4), seed)
        frames.append(atoms)
    ase.io.write("data.xyz", [label(atoms, EMT()) for atoms in frames])
    settings = {"structures": "POSCAR", "temperatures": (100, 200), "max_atoms": 32}
    settings |= {"md_steps": 20, "train_steps": 100, "training": TINY, "max_labels": 4}
    learn(settings | {"train": "data.xyz"}, "first", calculator=EMT())
    kinds = {atoms.info["config_type"] for atoms in read_frames("first/labelled.xyz")}
    assert "surface" in kinds and "melt" not in kinds  # which is all that the data lack

    settings |= {"train": ["data.xyz", "first/labelled.xyz"], "init": "first/model.ckpt"}
    settings |= {"temperatures": (10, 20), "max_labels": 100, "defects": False}
    assert learn(settings, "second", calculator=EMT()) is Ending.NOTHING_NEW
    assert len(Path("second/labelled.xyz").read_text().split("Lattice")) < 60


def test_the_frames_that_are_held_back_give_the_scale_and_choose_no_epoch():
    frames = [bulk("Cu", cubic=True).repeat((2, 1, 1)) for _ in range(8)]
    for seed, atoms in enumerate(frames):
        atoms.rattle(0.1, seed)
        atoms.info["config_type"] = "crystal"
    training = TINY | {"batch_size": "auto"}  # as the text of a --config file may have it
    config = LearnConfig(
        structures=("POSCAR",), temperatures=(300, 900), train_steps=100, training=training
    )
    folder = LearnFolder(".")
    data = Data(dict(enumerate(label(atoms, EMT()) for atoms in frames)), [])
    fit(folder, config, data, last=True, afresh=True)
    assert len(read_frames(folder.training / "train.xyz")) == 6
    assert load_checkpoint(folder.model).model.grade.scale
    assert "The model is" in (folder.training / "log.txt").read_text()  # not "of epoch"


def test_an_element_whose_every_frame_fails_is_named():
    class NoGold(EMT):
        def calculate(self, atoms, *arguments):
            assert "Au" not in atoms.symbols, "no pseudopotential"
            super().calculate(atoms, *arguments)

    ase.io.write("Au.cif", bulk("Au"))
    settings = {"structures": ["POSCAR", "Au.cif"], "temperatures": (0, 900), "max_labels": 8}
    with pytest.raises(ICTPError, match="No frame with Au has a label"):
        learn(settings, "run", calculator=NoGold())
    assert_labels_are_emts("run/labelled.xyz", 4)


def test_a_structure_past_the_limit_is_cut():
    ase.io.write("large.xyz", bulk("Cu", cubic=True).repeat(4))
    assert run("large.xyz --temperatures 300 900 --max-labels 8 --max-atoms 40 --out run") == 0
    sizes = [len(ase.io.read(path)) for path in Path("run/dft").glob("*/structure.xyz")]
    assert len(sizes) == 4 and 20 < max(sizes) <= 40


def test_two_runs_cannot_share_a_folder(capsys):
    with LearnFolder("run").locked():
        assert run("POSCAR --temperatures 300 900 --out run") == 1
    assert "Another `ictp learn` is running" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("POSCAR", "--temperatures LOW HIGH"),
        ("--resume", "no run to resume"),
        ("POSCAR --temperatures 900 300", "the lower and then the higher"),
        ("POSCAR --temperatures 0 nan", "the lower and then the higher"),
        ("POSCAR --temperatures 1 2 --pressures 0 10000", "to 500 GPa"),
        ("POSCAR --temperatures 1 2 --max-labels 0", "at least 4"),
        ("POSCAR --temperatures 1 2 --alloy", "two elements"),
        ("absent.cif --temperatures 1 2", "no such file"),
        ("molecule.xyz --temperatures 1 2", "not periodic"),
        ("POSCAR --temperatures 1 2 --labeller ase:Missing", "Cannot load"),
        ("POSCAR --temperatures 1 2 --init POSCAR", "POSCAR"),
        ("POSCAR --temperatures 1 2 --train molecule.xyz", "no frame has an energy"),
        ("POSCAR --temperatures 1 2 --config long.yaml", "sets epochs"),
        ("POSCAR --temperatures 1 2 --template CuAu.cif", "no input of pw.x"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(capsys, words, message):
    ase.io.write("molecule.xyz", Atoms("Cu2", [[0, 0, 0], [2.3, 0, 0]]))
    Path("long.yaml").write_text("epochs: 3\n")
    assert run(f"{words} --out run") == 1
    assert message in capsys.readouterr().err and not Path("run").exists()


def test_a_run_resumes_with_its_own_settings_though_they_hold_tuples():
    settings = {"structures": "POSCAR", "temperatures": (300, 900), "max_labels": 4}
    settings["training"] = TINY | {"radial_hidden": (8, 8)}
    assert [learn(settings, "run", resume=True) for _ in range(2)] == [Ending.WAITING] * 2
