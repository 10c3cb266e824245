"""Data whose energies have different zeros."""

import json
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import ase.io
import numpy as np
import pytest
import torch
from ase import Atoms
from ase.build import bulk, fcc111
from ase.calculators.emt import EMT

from data.samples import label
from ictp import ICTPCalculator, read_frames
from ictp.config.training import TrainConfig
from ictp.model import load_checkpoint
from ictp.train import train
from ictp.train.samples import make_sample
from ictp.train.zero_steps import find_steps

pytestmark = pytest.mark.usefixtures("no_plots")
CASES = Path(__file__).parent / "cases/two_zeros"
OFFSETS = {29: -2000.0, 79: 3.0}


def moved(frames, **info):
    for frame in frames:
        energy = frame.get_potential_energy() + sum(OFFSETS[z] for z in frame.numbers)
        label(frame, **frame.calc.results | {"energy": energy}).info.update(info)
    return frames


def errors(folder, name="test"):
    return json.loads((folder / "errors.json").read_text())[name]


def steps_among(sources):
    numbers = sorted({z for frames in sources.values() for frame in frames for z in frame.numbers})
    model = SimpleNamespace(atomic_numbers=numbers, config=SimpleNamespace(cutoff=5.0))
    samples = {n: [make_sample(f, model, TrainConfig()) for f in own] for n, own in sources.items()}
    return lambda shifts: find_steps(
        {
            name: [replace(s, energy=s.energy + shifts.get(name, 0) * len(s.forces)) for s in own]
            for name, own in samples.items()
        },
        len(numbers),
        5.0,
    )


def test_two_codes_are_noticed_with_the_files_the_step_and_the_flag(tmp_path, tiny, capsys):
    files = [CASES / "first_code.xyz", CASES / "second_code.xyz"]
    train(tiny | {"train": files, "out": tmp_path / "plain", "epochs": 0})
    said = re.search(r"Warning: .*", (tmp_path / "plain/errors.txt").read_text())[0]
    assert said in capsys.readouterr().out and "--energy-zeros file" in said
    step = re.search(r"second_code.xyz lies (\S+) eV/atom above \S+first_code.xyz", said)
    assert float(step[1]) == pytest.approx(4.0, abs=0.1)
    train(tiny | {"train": files, "out": tmp_path / "own", "epochs": 0, "energy_zeros": "file"})
    assert "Warning" not in capsys.readouterr().out


def test_phases_are_no_zeros_but_a_small_step_within_one_is():
    kinds = {
        "cold": (bulk("Cu", cubic=True) * (2, 2, 1), 0.03),
        "also cold": (bulk("Cu", cubic=True) * (2, 2, 1), 0.03),
        "hot": (bulk("Cu", cubic=True) * (2, 2, 1), 0.2),
        "bcc": (bulk("Cu", "bcc", a=2.87, cubic=True) * (2, 2, 2), 0.03),
        "hcp": (bulk("Cu", "hcp", a=2.55) * (2, 2, 2), 0.03),
        "squeezed": (bulk("Cu", a=3.2, cubic=True) * (2, 2, 1), 0.03),
        "slab": (fcc111("Cu", (2, 2, 3), vacuum=6, periodic=True), 0.03),
        "dimer": (Atoms("Cu2", [[0, 0, 0], [2.3, 0, 0]]), 0.1),
    }
    sources, random = defaultdict(list), np.random.default_rng(0)
    for name, (crystal, rattle) in kinds.items():
        for _ in range(8):
            atoms = crystal.copy()
            atoms.rattle(rattle, rng=random)
            sources[name].append(label(atoms, energy=EMT().get_potential_energy(atoms)))
    find = steps_among(sources)
    assert find({}) == []
    (step,) = find({"also cold": 0.05})
    assert step[:2] == ("cold", "also cold") and step.size == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize("name", ["w-defects", "mo", "ta-w"])
def test_the_kinds_of_a_real_set_draw_no_note(shared_data, name):
    frames, kinds = read_frames(shared_data / name / "train.xyz")[::2], defaultdict(list)
    for frame in frames:
        kinds[frame.info["config_type"]].append(frame)
    assert steps_among(kinds)({}) == []
    (step,) = steps_among({"a": frames[::2], "b": frames[1::2]})({"b": 0.06})
    assert step.size == pytest.approx(0.06, abs=0.005)


@pytest.mark.parametrize("by", ["file", "key"])
def test_with_own_zeros_the_errors_are_those_from_one_code(by, tiny, make_frames, tmp_path, capsys):
    folder = tmp_path / "second"
    folder.mkdir()
    ase.io.write(tmp_path / "test.xyz", make_frames(9, seed=5))
    ase.io.write(tmp_path / "one.xyz", make_frames(24))
    first, second = make_frames(24)[:12], make_frames(24)[12:]
    if by == "file":
        ase.io.write(tmp_path / "first.xyz", first)
        ase.io.write(folder / "a.xyz", moved(second[:6]))
        ase.io.write(folder / "b.xyz", moved(second[6:]))
        two = {"train": [tmp_path / "first.xyz", folder], "energy_zeros": "file"}
    else:
        ase.io.write(tmp_path / "both.xyz", first + moved(second, energy_zero="other code"))
        two = {"train": tmp_path / "both.xyz"}
    common = tiny | {"test": tmp_path / "test.xyz", "epochs": 25, "valid_size": 0}
    train(common | {"train": tmp_path / "one.xyz", "out": tmp_path / "one"})
    train(common | two | {"out": tmp_path / "two"})
    assert "The model has the energy zero of" in capsys.readouterr().out
    for name in ("energy_mae", "forces_mae"):
        assert errors(tmp_path / "two")[name] < 1.15 * errors(tmp_path / "one")[name]
    assert errors(tmp_path / "two", "train")["energy_mae"] < 0.1


def test_other_frames_find_their_zero_and_a_stopped_run_keeps_it(tiny, make_frames, tmp_path):
    lone = [label(Atoms("Cu"), energy=3.5)]
    parts = {"first": lone + make_frames(9), "second": moved(make_frames(9, 1))}
    parts["second"] += moved([label(Atoms("Cu"), energy=3.6)])
    parts["valid"] = moved(make_frames(3, 2))
    for name, frames in parts.items():
        ase.io.write(tmp_path / f"{name}.xyz", frames)
    files = {"train": [tmp_path / "first.xyz", tmp_path / "second.xyz"]}
    files |= {"valid": tmp_path / "valid.xyz", "energy_zeros": "file", "schedule": "plateau"}
    train(tiny | files | {"out": tmp_path / "whole", "epochs": 3})
    train(tiny | files | {"out": tmp_path / "parts", "epochs": 1})
    train({"out": tmp_path / "parts", "epochs": 3}, resume=True)
    whole, again = (load_checkpoint(tmp_path / n / "resume.ckpt") for n in ("whole", "parts"))
    for name in ("weights", "zeros"):
        assert torch.equal(whole.training["tensors"][name], again.training["tensors"][name])
    assert errors(tmp_path / "whole", "valid")["energy_mae"] < 5  # and not 1,000
    assert "valid.xyz is taken to have the zero of" in (tmp_path / "whole/errors.txt").read_text()
    calculator = ICTPCalculator(tmp_path / "whole/model.ckpt")
    assert calculator.get_potential_energy(Atoms("Cu")) == pytest.approx(3.5)
