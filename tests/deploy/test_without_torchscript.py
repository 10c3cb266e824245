"""A torch without TorchScript does everything that needs no .pt file."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
SCRIPT = """
import contextlib, io, sys, torch
for name in sys.argv[3:]:
    delattr(torch.jit, name)
from ictp import ICTPCalculator, read_frames
from ictp.cli import main

data, deployed = sys.argv[1:3]
shape = "--channels 4 --max-rank 1 --epochs 1 --device cpu".split()
assert main(["train", "--train", data, "--out", "run", *shape]) == 0
assert main(["eval", "run/model.ckpt", data]) == 0
assert main(["info", "run/model.ckpt"]) == 0
assert main(["select", "run/model.ckpt", data, "--count", "1", "--out", "chosen.xyz"]) == 0
atoms = read_frames(data)[0]
native, plain = (ICTPCalculator("run/model.ckpt", e).get_forces(atoms) for e in ("native", "torch"))
assert abs(native - plain).max() < 1e-4 < abs(native).max()
for command in (["deploy", "run/model.ckpt"], ["eval", deployed, data], ["doctor"]):
    with contextlib.redirect_stderr(io.StringIO()) as said:
        assert main(command) == 1
    assert "TorchScript, which torch" in said.getvalue() and "torch<2.16" in said.getvalue()
"""
# The first four are gone in torch 2.16.
HIDDEN = ("script", "freeze", "save", "load", "export", "optimized_execution")


def test_it_trains_and_says_why_it_cannot_deploy(tmp_path):
    files = (ROOT / "examples/tavcrw/demo_valid.xyz", ROOT / "tests/formats/version_2/model.pt")
    command = [sys.executable, "-c", SCRIPT, *files, *HIDDEN]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.rglob("*.pt"))
