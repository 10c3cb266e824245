"""`ictp melt` from end to end, in the real lmp. The tiny model of Cu-Au is labelled by EMT."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.units import kB

from ictp import ICTPCalculator
from ictp.cli import main
from ictp.data.labelling.label import label
from ictp.properties.melting import coexistence

MODEL = Path(__file__).parents[2] / "models/CuAu.ckpt"
TINY = ["--atoms", "520", "--error", "4", "--ranks", "2"]
FEW = ["--max-labels", "12", "--max-atoms", "108"]
SCALED = f"""
from ase.calculators.mixing import LinearCombinationCalculator
from ictp import ICTPCalculator

def scaled(factor):
    print("A labeller may print.")
    return LinearCombinationCalculator([ICTPCalculator({str(MODEL)!r})], [float(factor)])
"""


def ended(folder):
    return {path.parent.name: path.stat().st_mtime_ns for path in folder.glob("runs/*/finished")}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run that was killed and has resumed, with what had ended before the kill."""
    folder = tmp_path_factory.mktemp("a melt")
    ase.io.write(folder / "Cu.cif", bulk("Cu", a=3.5))
    command = [sys.executable, "-m", "ictp", "melt", "--out", "run", "--json"]
    with subprocess.Popen([*command, MODEL, "Cu.cif", *TINY], cwd=folder) as process:
        while len(ended(folder / "run")) < 4 and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    before = ended(folder / "run")
    done = subprocess.run([*command, "--resume"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, json.loads(done.stdout), before


@pytest.fixture
def melt(finished, tmp_path, monkeypatch, capfd):
    """Runs the command beside a copy of the finished run."""
    shutil.copytree(finished[0], tmp_path, dirs_exist_ok=True)
    (tmp_path / "scaled.py").write_text(SCALED)
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(["melt", *map(str, words)]) == status
        return capfd.readouterr()

    return run


RESUME = ("--resume", "--out", "run", "--json")


def test_it_resumes_after_a_kill_and_repeats_no_run(finished):
    folder, _, before = finished
    after = ended(folder / "run")
    assert 4 <= len(before) < len(after) and before.items() <= after.items()


def test_the_result_is_that_of_a_metal_and_agrees_with_itself(finished):
    folder, found, _ = finished
    point, heat = found["melting_point"], found["enthalpy_of_fusion"]
    assert 0 < found["size_error"] < found["melting_point_error"] < 0.04 * point
    assert heat == pytest.approx(point * found["entropy_of_fusion"]) and 1 < heat / point / kB < 1.5
    assert 0.02 < found["volume_of_fusion"] / found["crystal_volume"] < 0.09
    crystal, melt = (
        np.interp(point, one["temperature"], one["free_energy"])
        for one in found["free_energies"].values()
    )
    assert crystal == pytest.approx(melt, abs=1e-4)
    *_, cooler, _, hotter = found["expansion"]
    slope = np.log(hotter["a"] / cooler["a"]) / (hotter["temperature"] - cooler["temperature"])
    assert slope == pytest.approx(found["thermal_expansion"], rel=0.3)
    assert hotter["a"] == pytest.approx(hotter["c"])
    assert json.loads((folder / "run/melt.json").read_text()) == found
    assert f"{point:.0f} ±" in (folder / "run/melt.txt").read_text()
    assert (folder / "run/melt.png").stat().st_size > 10_000


def test_coexistence_confirms_it(melt, finished, monkeypatch):
    monkeypatch.setattr(coexistence, "_STEPS", (6000,))
    monkeypatch.setattr(coexistence, "_MET", 0.05)  # for so short a run
    found = json.loads(melt(*RESUME, "--confirm").out)["coexistence"]
    assert found["agrees"]
    assert found["melting_point"] == pytest.approx(finished[1]["melting_point"], rel=0.04)


def test_a_labeller_with_scaled_energies_melts_at_the_scaled_temperature(melt, finished):
    model = finished[1]
    found = json.loads(melt(*RESUME, *FEW, "--labeller", "scaled:scaled", "1.04").out)
    assert found["model"]["melting_point"] == model["melting_point"]
    for key in ("melting_point", "enthalpy_of_fusion"):
        assert found[key] / model[key] == pytest.approx(1.04, abs=0.015)
    assert found["melting_point_error"] > model["melting_point_error"]
    assert "another labeller" in melt(*RESUME, "--labeller", "scaled:scaled", "2", status=1).err
    for factor, status, words in [("-1", 1, "wrong sign"), ("13.6", 1, "unit"), ("1.5", 3, "far")]:
        shutil.rmtree("run/labels")
        assert words in melt(*RESUME, "--labeller", "scaled:scaled", factor, status=status).err


def test_labels_through_files(melt, finished):
    melt("Cu.cif", "--out", "run", status=1)
    printed = melt(MODEL, "Cu.cif", *RESUME, *FEW, "--format", "vasp")
    waiting = json.loads(printed.out)
    assert "Waiting for DFT on 12 frames" in printed.err
    assert waiting["melting_point"] is None and waiting["model"] == finished[1]["model"]
    for path in sorted(Path("run/dft").glob("*/POSCAR"))[:11]:
        ase.io.write(path.with_name("out.xyz"), label(ase.io.read(path), ICTPCalculator(MODEL)))
    found = json.loads(melt(*RESUME).out)
    assert found["waiting"] == 1 and found["correction"]["shift"] == pytest.approx(0, abs=0.1)
    assert len(ase.io.read("run/labelled.xyz", ":")) == 11
    assert "12 frames" in melt(*RESUME, "--max-labels", "23").err
    assert EMT().get_forces(ase.io.read("run/dft/0023/POSCAR")).std() > 0.2


def test_a_model_outside_its_data_stops_with_that_cause(melt):
    error = melt(MODEL, "Cu.cif", "--out", "deep", *TINY, "--pressure", "200", status=1).err
    assert "left the training data" in error and not Path("deep/melt.json").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([MODEL, "Cu.cif", "--out", "run"], "already holds a run"),
        ([*RESUME, "--pressure", "1"], "another --pressure"),
        ([MODEL, "W.cif", *RESUME], "another structure"),
        ([MODEL, "W.cif", "--out", "new"], "holds W, which the model does not know"),
        ([MODEL, "slab.xyz", "--out", "new"], "has a vacuum"),
        ([MODEL, "two.xyz", "--out", "new"], "holds 2 structures"),
        (["Cu.cif", "Cu.cif", "--out", "new"], "not a model file"),
        (["--resume", "--out", "new"], "no run to resume"),
        ([MODEL, "Cu.cif", "--out", "new", "--pressure", "1e4"], "at most 500"),
        ([MODEL, "Cu.cif", "--out", "new", "--ranks", "0"], "--ranks"),
        ([MODEL, "Cu.cif", "--out", "new", "--labeller", "no:such"], "Cannot load"),
        ([MODEL, "Cu.cif", "--out", "new", "--labeller", "a:b", "--dft"], "take the place"),
        ([MODEL, "Cu.cif", "--out", "new", "--lmp", "nowhere"], "no program nowhere"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(melt, words, cause):
    ase.io.write("W.cif", bulk("W"))
    ase.io.write("two.xyz", [bulk("Cu")] * 2)
    (slab := bulk("Cu", cubic=True)).center(vacuum=6, axis=2)
    ase.io.write("slab.xyz", slab)
    assert cause in melt(*words, status=1).err and not Path("new").exists()
