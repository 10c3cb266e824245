"""The tutorial and the README run as they are printed, with the real lmp."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.calculators.emt import EMT

from data.samples import outcar_text, random_frames, vasprun_text
from ictp import ICTPCalculator, read_frames
from ictp.select import select_frames

ROOT = Path(__file__).parents[2]
# Each target has a test or a stage of .ci/run of its own, so here it only has to exist.
PROLOGUE = f"""set -euo pipefail
make() {{ command make --dry-run --directory {shlex.quote(str(ROOT))} "$@" >/dev/null; }}
"""
# With as few labels as a test can afford, `ictp learn` says that its model is not accurate yet.
INACCURATE = " || test $? = 3\n"


def code_blocks(page, changes):
    """(language, text) of each fenced block. Each of the `changes` must apply exactly once."""
    blocks = "".join(re.findall(r"^```\w*\n.*?^```\n", (ROOT / page).read_text(), re.M | re.S))
    for old, new in changes.items():
        assert blocks.count(old) == 1, old
        blocks = blocks.replace(old, new)
    return re.findall(r"^```(\w*)\n(.*?)^```\n", blocks, re.M | re.S)


def as_shell(language, text):
    """Commands stay as they are. Any other block is saved, under the name in its first line."""
    if language in ("sh", "bash"):
        return text
    name = re.match(r"# (\S+)\n", text)
    assert name, f"Nothing would run this block:\n{text}"
    return f"cat >{name[1]} <<'END'\n{text}END\n"


def follow(blocks, folder):
    """Run the blocks in one shell, and return what they print. `text` blocks quote that."""
    script = PROLOGUE + "".join(as_shell(*block) for block in blocks if block[0] != "text")
    environment = os.environ | {"MPLBACKEND": "agg", "MAKEFLAGS": ""}
    done = subprocess.run(
        ["bash", "-c", script],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    for language, text in blocks:
        if language == "text":
            assert re.sub(r"\d+", "N", text) in re.sub(r"\d+", "N", done.stdout)
    return done.stdout


@pytest.fixture
def clone(tmp_path):
    """A stand-in for a clone that is set up, in which commands may write."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / ".venv/bin").mkdir(parents=True)
    programs = shlex.quote(str(Path(sys.executable).parent))
    (tmp_path / ".venv/bin/activate").write_text(f'export PATH={programs}:"$PATH"\n')
    return tmp_path


def test_the_tutorial(clone):
    folder = clone / "runs/tutorial"
    for name, writer in (("md/OUTCAR", outcar_text), ("relax/vasprun.xml", vasprun_text)):
        (folder / "my_runs" / name).parent.mkdir(parents=True)
        (folder / "my_runs" / name).write_text(writer(random_frames(one_system=True)))
    shorter = {
        "--max-labels 40 --md-steps 200": "--max-labels 12 --md-steps 40 --train-steps 400",
        "small.yaml --out run\n": f"small.yaml --out run{INACCURATE}",
        "--only elastic vacancy alloys": "--only elastic --elements Cu",
        "0 4 0 4 0 4": "0 3 0 3 0 3",
        " 5000\n": " 1000\n",
        "--epochs 40": "--epochs 12",
        # The tests of `ictp melt` run it, which takes a minute.
        "EMT --out melt": "EMT --out melt --help",
        "The free energies of 256 atoms cross at 933 ± 10 K.\n": "",
        "The free energies of 864 atoms cross at 942 ± 6 K.\n": "",
    }
    printed = follow(code_blocks("docs/tutorial.md", shorter), clone)

    assert len(re.findall(r"^6 frames, .* from 2 files$", printed, re.M)) == 2
    for picture in ("run/rounds.png", "first/learning_curves.png", "report/parity.png", "heat.png"):
        assert (folder / picture).stat().st_size > 10_000
    tested = json.loads((folder / "report/errors.json").read_text())["data"]
    forces = np.concatenate([frame.get_forces() for frame in read_frames(folder / "test.xyz")])
    assert tested["forces_mae"] < np.abs(forces).mean() / 3

    step, temperature, volume, mean, highest = np.loadtxt(folder / "heat.txt", unpack=True)
    assert temperature[-1] > 1400 and 1.05 < volume[-1] / volume[0] < 1.6
    assert highest[1] < 1 and mean[-1] > mean[1]
    (frame,) = select_frames(folder / "model.pt", folder / "heat.dump", 1).frames
    (graded,) = highest[step == int(frame.info["timestep"])]  # LAMMPS found the same grade
    assert frame.info["max_grade"] == pytest.approx(graded, rel=1e-2)
    labels = EMT().get_forces(frame)
    predicted = ICTPCalculator(folder / "model.pt").get_forces(frame)
    assert np.abs(predicted - labels).mean() < np.abs(labels).mean() / 3
    sizes = [len(ase.io.read(path)) for path in folder.glob("dft/*/POSCAR")]
    assert len(sizes) == 4 and 30 < min(sizes) <= max(sizes) <= 64


def test_the_readme(clone):
    alloy = ase.io.read(ROOT / "examples/learning/CuAu.xyz").repeat(2)
    ase.io.write(clone / "alloy.xyz", alloy)
    ase.io.write(clone / "alloy.data", alloy, "lammps-data", specorder=["Cu", "Au"])
    changes = {
        "--max-labels 120": "--max-labels 4 --max-atoms 4 --md-steps 20 --train-steps 40",
        "EMT --out run\n": f"EMT --out run{INACCURATE}",
        "ckpt examples/learning/CuAu.xyz": "ckpt --only dimer --elements Cu",
        "EMT --out melt": "EMT --out melt --help",  # its own tests run it
        # The README's fragments become files, each of which prints an energy.
        "```lammps\n": "```lammps\n# in.readme\n",
        "run 20000\n": 'run 0\nprint "Energy $(pe)"\nrun 10\n',
        "```python\n": "```python\n# readme.py\nimport ase.io\natoms = ase.io.read('alloy.xyz')\n",
        '.pt")\n': ".pt\")\nprint('Energy', atoms.get_potential_energy())\n",
    }
    blocks = [*code_blocks("README.md", changes), ("sh", "lmp -in in.readme\npython readme.py\n")]
    in_lammps, in_ase = map(float, re.findall(r"^Energy (\S+)$", follow(blocks, clone), re.M))
    assert in_lammps == pytest.approx(in_ase, abs=1e-5 * len(alloy))


@pytest.mark.parametrize("command", ["make no-such-target", "false | true", "ictp-is-not-this"])
def test_a_command_that_fails_is_noticed(clone, command):
    with pytest.raises(AssertionError):
        follow([("sh", f"{command}\ntrue\n")], clone)


def test_the_page_on_python(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for language, text in code_blocks("docs/python.md", {}):
        if language == "python":
            exec(text, names)
    assert np.abs(names["atoms"].get_forces()).max() < 1e-4  # of a perfect crystal
    calculator = names["atoms"].calc
    expected = [calculator.get_potential_energy(frame) for frame in names["frames"]]
    assert names["prediction"].energy.numpy() == pytest.approx(expected, abs=1e-3)
