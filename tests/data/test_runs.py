"""Each DFT step of a continued run of VASP counts once."""

import numpy as np
import pytest

from data.samples import assert_same, label, ml_ab_text, outcar_text, random_frames, vasprun_text
from ictp.data import read_dataset


@pytest.fixture
def steps():
    first, rng = random_frames(one_system=True)[0], np.random.default_rng(0)
    frames = [first[np.argsort(first.numbers)] for _ in range(6)]
    for index, atoms in enumerate(frames):
        atoms.rattle(0.01, rng=rng)
        label(atoms, **first.calc.results | {"energy": -10.0 - index})
    return frames


@pytest.mark.parametrize("name", ["OUTCAR", "vasprun.xml"])
def test_two_runs(tmp_path, steps, name):
    write = outcar_text if name == "OUTCAR" else vasprun_text
    wrapped = [atoms.copy() for atoms in steps]
    for atoms, step in zip(wrapped, steps, strict=True):
        atoms.positions += atoms.cell[0]
        label(atoms, **step.calc.results)
    files = {"1/ML_ABN": ml_ab_text(steps[:3]), "2/ML_AB": ml_ab_text(steps[:3])}
    files |= {"2/ML_ABN": ml_ab_text(wrapped), f"2/{name}": write(steps[3:], [2, 4, 2])}
    for file, text in files.items():
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_text(text)
    for paths in (tmp_path, [tmp_path / file for file in files]):
        dataset = read_dataset(paths)
        # The step that did not converge does not come back by way of ML_ABN.
        assert_same(dataset.frames, [*steps[:4], steps[5]])
        assert "9 steps that another of VASP's files holds too" in dataset.summary()
