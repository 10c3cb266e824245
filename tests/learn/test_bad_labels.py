"""What `ictp learn` does with labels that are wrong, and with those that the user has touched."""

import os
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.units import GPa

from data.samples import label as with_results
from ictp import ICTPCalculator, ICTPError, read_frames
from ictp.data.labelling.label import label
from ictp.learn import Ending, learn
from ictp.learn.limits import shortfalls

SMALL = {"channels": 8, "max_rank": 2, "message_rank": 0, "layers": 1, "radial_hidden": [16]}
SETTINGS = {"structures": "POSCAR", "temperatures": (300, 600), "max_labels": 12}
SETTINGS |= {"max_atoms": 32, "md_steps": 40, "train_steps": 240, "training": SMALL}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ictp.train.finish.write_report", lambda *_: "")  # its plots are slow
    monkeypatch.setattr("ictp.learn.report.plot_rounds", lambda *_: None)
    ase.io.write("POSCAR", bulk("Cu"))


class Faulty(EMT):
    """Calls `spoil` with the number of each calculation, its results and its atoms."""

    def __init__(self, spoil):
        super().__init__()
        self.calls, self.spoil = 0, spoil

    def calculate(self, atoms, *arguments):
        self.calls += 1
        super().calculate(atoms, *arguments)
        del self.results["free_energy"]
        self.spoil(self.calls, self.results, atoms)


def run(calculator=None, **settings):
    said = []
    given = settings if Path("run").exists() else SETTINGS | settings
    ending = learn(given, "run", resume=True, calculator=calculator, say=said.append)
    return ending, "\n".join(said)


def assert_model_is_emts():
    atoms = bulk("Cu", cubic=True, a=3.62).repeat(2)
    atoms.rattle(0.06, 7)
    model = ICTPCalculator("run/model.ckpt")
    assert np.std(model.get_forces(atoms) - EMT().get_forces(atoms)) < 0.06
    assert abs(model.get_potential_energy(atoms) - EMT().get_potential_energy(atoms)) < 0.04 * 32


def answer(stress_unit=1.0):
    """Write an output into each folder that has none."""
    for path in Path("run/dft").glob("*/POSCAR"):
        if not path.with_name("out.xyz").exists():
            atoms = label(ase.io.read(path), EMT())
            atoms.calc.results["stress"] /= stress_unit
            ase.io.write(path.with_name("out.xyz"), atoms)


def test_wild_energies_are_set_aside_and_kept():
    def spoil(call, results, _):
        results["energy"] = {2: -5000.0, 8: 1e20}.get(call, results["energy"])

    _, said = run(Faulty(spoil))
    assert "set aside frame 2" in said and "left out frame 8" in said
    assert len(read_frames("run/labelled.xyz")) == 10
    assert read_frames("run/labels/0002.xyz")[0].get_potential_energy() == -5000
    assert_model_is_emts()
    assert "Set aside as wild: frame 2." in run(EMT())[1]


@pytest.mark.parametrize("step", [0.5, 4.0])
def test_a_zero_that_shifts_halfway_is_fitted_or_stops_the_run(step):
    def spoil(call, results, atoms):
        results["energy"] += step * len(atoms) * (call > 6)

    try:
        assert "2 energy zeros" in run(Faulty(spoil))[1]
        assert_model_is_emts()
    except ICTPError as error:
        assert "zero" in str(error)


def test_gradients_stop_the_run_after_its_first_round():
    calculator = Faulty(lambda _, results, atoms: results.update(forces=-results["forces"]))
    with pytest.raises(ICTPError, match=r"forces have the wrong sign.*No label is lost"):
        run(calculator)
    assert calculator.calls == len(read_frames("run/labelled.xyz")) == 6


def test_a_flag_for_the_outputs_may_come_late():
    with pytest.raises(ICTPError, match="--stress-unit GPa"):
        while run(max_labels=40)[0] is Ending.WAITING:
            answer(GPa)
    run(reading={"stress_unit": "GPa"}, max_labels=4)
    for atoms in read_frames("run/labelled.xyz")[:5]:
        assert atoms.get_stress() == pytest.approx(EMT().get_stress(atoms.copy()), abs=1e-6)


def test_outputs_that_are_swapped_doubled_or_corrected():
    def energies():
        return [atoms.get_potential_energy() for atoms in read_frames("run/labelled.xyz")]

    def shifted(source, target):
        atoms = ase.io.read(source)
        atoms.calc.results["energy"] += 0.7
        ase.io.write(target, atoms)

    run(check_labels=False)
    answer()
    first, second = (Path(f"run/dft/000{number}/out.xyz") for number in (1, 2))
    right = [ase.io.read(path).get_potential_energy() for path in (first, second)]
    first.rename("moved"), second.rename(first), Path("moved").rename(second)
    shifted(first, "run/dft/0002/again.xyz")
    with pytest.raises(ICTPError, match=r"two outputs for frame 2, whose energies differ by 0\.7"):
        run()
    Path("run/dft/0002/again.xyz").unlink()
    run()
    assert energies()[:2] == pytest.approx(right)
    shifted(second, second)
    assert "frame 1 has changed" in run()[1]
    assert energies()[:2] == pytest.approx([right[0] + 0.7, right[1]])


def test_what_the_user_adds_to_the_labelled_frames_or_corrects_there_stays():
    run(check_labels=False)
    answer()
    run()
    frames = ase.io.read("run/labelled.xyz", ":")
    frames[0].calc.results["energy"] += 0.01
    own = frames[1].copy()  # with the keys of a frame of the run
    own.rattle(0.05)
    ase.io.write("run/labelled.xyz", [*frames, label(own, EMT())])
    for _ in range(2):
        run()
        kept = read_frames("run/labelled.xyz")
        assert len(kept) == len(frames) + 1 and kept[-1].positions == pytest.approx(own.positions)
        assert kept[0].get_potential_energy() == pytest.approx(frames[0].get_potential_energy())
    with Path("run/labelled.xyz").open("a") as stream:
        stream.write("a line by mistake\n")
    with pytest.raises(ICTPError, match="frame 8 is no extended XYZ"):
        run()
    assert Path("run/labelled.xyz").read_text().endswith("mistake\n")


def test_failures_in_a_row_stop_the_run_across_rounds():
    def spoil(call, *_):
        assert call <= 8, "no licence"

    with pytest.raises(ICTPError, match="fails on one frame after another"):
        run(Faulty(spoil), max_labels=18, check_labels=False)
    assert len(list(Path("run/labels").glob("*.failed"))) == 5
    run(EMT(), max_labels=16)
    assert len(read_frames("run/labelled.xyz")) == 16


def test_a_frame_that_kills_the_process_is_given_up_after_a_second_try():
    Path("killer.py").write_text(
        "import os\nfrom ase.calculators.emt import EMT\n\n"
        "class Killer(EMT):\n"
        "    def calculate(self, atoms, *arguments):\n"
        "        if atoms.info['frame'] == 2:\n"
        "            os.abort()\n"
        "        super().calculate(atoms, *arguments)\n"
    )
    words = "POSCAR --temperatures 300 600 --labeller killer:Killer --out run --resume"
    for _ in range(2):
        command = [sys.executable, "-m", "ictp", "learn", *words.split(), "--max-labels", "8"]
        assert subprocess.run(command, env=os.environ, timeout=300).returncode < 0
    run(EMT(), max_labels=4, train_steps=20)
    assert "died twice" in Path("run/labels/0002.failed").read_text()
    assert len(read_frames("run/labelled.xyz")) == 3


def test_the_limits_follow_the_size_of_the_labels():
    frames = [with_results(bulk("Cu"), energy=0.0, forces=[[2.0, 2.0, 2.0]]) for _ in range(2)]
    sound = {"energy": 0.009, "forces": 0.29, "stress": None}
    assert shortfalls(sound, frames) == []
    (fault,) = shortfalls(sound | {"forces": 0.31}, frames)
    assert "310.0 meV/Å, and the limit 300.0" in fault
    assert shortfalls(sound | {"energy": float("nan")}, frames) and shortfalls(sound, frames[:1])
