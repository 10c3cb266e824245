"""A config, a stopped training run and a folder of `ictp learn`, as commit b7c2499 wrote them."""

import json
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
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ictp.train.finish.write_report", lambda *_: "")  # its plots are slow
    monkeypatch.setattr("ictp.learn.report.plot_rounds", lambda *_: None)
    with tarfile.open(STORED / "study.tar.xz") as archive:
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


def test_learning_goes_on_from_halfway_and_keeps_its_labels():
    before = Path("learn/labelled.xyz").read_text()
    shape = load_checkpoint("learn/model.ckpt").model.config
    while (ending := learn({}, "learn", resume=True)) is Ending.WAITING:
        for path in Path("learn/dft").glob("*/POSCAR"):
            if not path.with_name("out.xyz").exists():
                ase.io.write(path.with_name("out.xyz"), label(ase.io.read(path), EMT()))
    assert ending is Ending.INACCURATE and len(read_frames("learn/labelled.xyz")) == 10
    assert Path("learn/labelled.xyz").read_text().startswith(before)
    assert load_checkpoint("learn/model.ckpt").model.config == shape


def test_a_folder_of_a_later_version_is_not_called_damaged():
    path = Path("learn/learn.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    with pytest.raises(ICTPError, match="Upgrade ictp"):
        learn({}, "learn", resume=True)
