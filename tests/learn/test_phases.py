"""`ictp learn` gets a compound's defects right, says so, and tells where its model came from."""

import json
from pathlib import Path

import ase.io
import pytest
from ase import spacegroup
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.optimize import LBFGS

from ictp import ICTPCalculator
from ictp.cli import main
from ictp.learn import Ending, learn
from ictp.learn.phases import ordered_phases


class FailsOnce(EMT):
    """On the perfect crystal, which every defect's check needs."""

    has_failed = False

    def calculate(self, atoms, *more):
        super().calculate(atoms, *more)
        if len(atoms) == 32 and abs(self.results["forces"]).max() < 1e-5 and not self.has_failed:
            self.has_failed = True
            raise RuntimeError("no convergence")


def antisite(crystal, calculator, site, symbol):
    atoms = crystal.repeat(2)
    perfect, atoms.calc = calculator.get_potential_energy(atoms), calculator
    atoms.symbols[site] = symbol
    LBFGS(atoms, logfile=None).run(5e-3)
    return atoms.get_potential_energy() - perfect


def test_a_compound(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ictp.train.finish.write_report", lambda *_: "")  # its plots are slow
    crystal = bulk("Cu", cubic=True, a=3.708)
    crystal.symbols[0] = "Au"
    ase.io.write("secret name.cif", crystal)
    settings = {"structures": "secret name.cif", "temperatures": (300, 600), "max_labels": 56}
    settings |= {"max_atoms": 32, "md_steps": 60, "training": {"preset": "fast"}}
    said = []
    assert learn(settings, "run", calculator=FailsOnce(), say=said.append) is not Ending.INACCURATE
    assert (
        "no convergence" in str(said) and max(map(len, ase.io.read("run/labelled.xyz", ":"))) == 32
    )
    table = next(line for line in said if "is off by" in line)
    assert "vacancies, antisites  4 of 4" in table and "elastic constants     3 of 3" in table
    for site, symbol in ((0, "Cu"), (1, "Au")):
        ours = antisite(crystal, ICTPCalculator("run/model.ckpt"), site, symbol)
        assert ours == pytest.approx(antisite(crystal, EMT(), site, symbol), abs=0.03)

    assert main(["deploy", "run/model.ckpt"]) == main(["info", "run/model.pt"]) == 0
    shown = capsys.readouterr().out
    assert "from 300 to 600 K" in shown and "AuCu3 (Pm-3m)" in shown and "ASE's EMT" in shown
    assert "RMSE, test" in shown and "fine-tuned" not in shown
    for name in ("model.ckpt", "model.pt"):
        content = Path("run", name).read_bytes()
        assert b"secret" not in content and tmp_path.name.encode() not in content

    # More labels are all spent, and a model that is wrong about a value does not pass.
    record = json.loads(Path("run/learn.json").read_text())
    monkeypatch.setattr("ictp.properties.phases.points._ON_SITE", 1e-9)
    more = {"max_labels": 60, "train_steps": 300}
    assert learn(more, "run", resume=True, calculator=EMT(), say=said.append) is Ending.INACCURATE
    after = json.loads(Path("run/learn.json").read_text())
    assert sum(one["count"] for one in after["rounds"]) == 60
    assert len(after["checks"]) > len(record["checks"])
    assert any(line.startswith("Not finished") and "vacancy_Cu of AuCu3" in line for line in said)


def test_polytypes_are_told_apart_and_copies_are_not():
    double = spacegroup.crystal(
        "La2", [(0, 0, 0), (1 / 3, 2 / 3, 1 / 4)], None, 194, cellpar=(3.8, 3.8, 12.2, 90, 90, 120)
    )
    seeds = [bulk("La", "hcp", a=3.8), double, bulk("La", "hcp", a=3.9).repeat(2)]
    assert list(ordered_phases(seeds)) == ["La (P6_3/mmc)", "La (P6_3/mmc, 4 atoms)"]
