"""Configs, a stopped training run and folders of `ictp learn`, as earlier versions wrote them.

`runs_b7c2499` is that commit's. `learn_2` is a folder of version 2, with a config of version 4.
"""

import json
import re
import tarfile
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.calculators.emt import EMT

from ictp import ICTPCalculator, ICTPError, read_frames
from ictp.cli import main
from ictp.data.labelling.label import label
from ictp.learn import Ending, learn
from ictp.model import load_checkpoint

STORED = Path(__file__).parent / "runs_b7c2499"


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ictp.train.finish.write_report", lambda *_: "")  # its plots are slow
    monkeypatch.setattr("ictp.learn.report.plot_rounds", lambda *_: None)
    folder = STORED.with_name(getattr(request, "param", STORED.name))
    with tarfile.open(folder / "study.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            Path(member.name).parent.mkdir(parents=True, exist_ok=True)
            Path(member.name).write_bytes(archive.extractfile(member).read())


@pytest.mark.parametrize(
    ("words", "out"), [("--resume", "train"), ("train/config.yaml", "again")], ids=["run", "config"]
)
def test_training_ends_with_the_model_that_it_gave_then(words, out):
    assert main(["train", words, "--train", "data.xyz", "--out", out]) == 0
    forces = ICTPCalculator(f"{out}/model.ckpt").get_forces(ase.io.read("data.xyz", 1))
    expected = json.loads((STORED / "expected.json").read_text())["forces"]
    np.testing.assert_allclose(forces, expected, rtol=0, atol=1e-6)


def learn_to_the_end():
    """Label the folder's inputs until it ends. It must keep its labels and its model's shape."""
    before = Path("learn/labelled.xyz").read_text()
    shape = load_checkpoint("learn/model.ckpt").model.config
    while (ending := learn({}, "learn", resume=True)) is Ending.WAITING:
        for path in Path("learn/dft").glob("*/POSCAR"):
            if not path.with_name("out.xyz").exists():
                ase.io.write(path.with_name("out.xyz"), label(ase.io.read(path), EMT()))
    assert Path("learn/labelled.xyz").read_text().startswith(before)
    assert load_checkpoint("learn/model.ckpt").model.config == shape
    return ending, len(read_frames("learn/labelled.xyz"))


def test_learning_goes_on_from_halfway():
    assert learn_to_the_end() == (Ending.INACCURATE, 10)


@pytest.mark.parametrize("study", ["learn_2"], indirect=True)
def test_learning_goes_on_from_the_cells_that_check_a_phase(capsys):
    assert learn_to_the_end()[1] in (25, 26)
    assert re.search(r"Cu \(Fm-3m\) +elastic constants +3 of 3", capsys.readouterr().out)


def test_a_folder_of_a_later_version_is_not_called_damaged():
    path = Path("learn/learn.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    with pytest.raises(ICTPError, match="Upgrade ictp"):
        learn({}, "learn", resume=True)
