"""A torch without TorchScript trains, deploys, converts and evaluates."""

import subprocess
import sys
import zipfile
from pathlib import Path

from ictp.deploy import deploy, load_model

ROOT = Path(__file__).parents[2]
SCRIPT = """
import sys, torch
for name in sys.argv[3:]:
    delattr(torch.jit, name)
from ictp import ICTPCalculator, read_frames
from ictp.cli import main

data, old = sys.argv[1:3]
shape = "--channels 4 --max-rank 1 --epochs 1 --device cpu".split()
assert main(["train", "--train", data, "--out", "run", *shape]) == 0
assert main(["deploy", "run/model.ckpt"]) == 0
assert main(["deploy", old, "-o", "new.pt"]) == 0
assert main(["eval", "run/model.pt", data]) == 0
assert main(["info", "run/model.pt"]) == 0
assert main(["select", "run/model.pt", data, "--count", "1", "--out", "chosen.xyz"]) == 0
atoms = read_frames(data)[0]
for source, deployed in (("run/model.ckpt", "run/model.pt"), (old, "new.pt")):
    expected = ICTPCalculator(source).get_forces(atoms)
    for engine in ("native", "torch"):
        found = ICTPCalculator(deployed, engine).get_forces(atoms)
        assert abs(found - expected).max() < 1e-4 < abs(found).max()
assert main(["doctor", "--ranks", "1"]) == 0
"""
# The first four are gone in torch 2.16.
HIDDEN = ("script", "freeze", "save", "load", "export", "optimized_execution")


def test_the_whole_job(tmp_path):
    files = (ROOT / "examples/tavcrw/demo_valid.xyz", ROOT / "tests/formats/version_2/model.pt")
    command = [sys.executable, "-c", SCRIPT, *files, *HIDDEN]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "with the native engine only" in done.stdout and "All agree" in done.stdout
    with zipfile.ZipFile(tmp_path / "run/model.pt") as archive:
        assert all(name.startswith("archive/ictp/") for name in archive.namelist())
    # A torch that has TorchScript adds it.
    assert not hasattr(load_model(tmp_path / "run/model.pt"), "code")
    assert hasattr(load_model(deploy(tmp_path / "run/model.pt", tmp_path / "full.pt").path), "code")
