"""Periodic cells out of large frames."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bcc110, bulk
from ase.neighborlist import neighbor_list

from ictp import ICTPCalculator
from ictp.cli import main
from ictp.select import run
from ictp.select.cut import cut_cell

READY = Path(__file__).parents[2] / "examples/tavcrw/model.ckpt"
CRYSTALS = {
    "bcc": (bulk("W", cubic=True).repeat(8), 2.74, 8),
    "fcc": (bulk("Cu").repeat(11), 2.55, 12),
    "hcp": (bulk("Mg").repeat((10, 10, 6)), 3.2, 12),
    "diamond": (bulk("Si", cubic=True).repeat(5), 2.35, 4),
    "rock salt": (bulk("MgO", "rocksalt", a=4.2, cubic=True).repeat(5), 2.1, 6),
    "thin": (bulk("W", cubic=True).repeat((14, 14, 1)), 2.74, 8),
}


def shell(atoms, index, radius):
    centres, distances = neighbor_list("id", atoms, radius)
    return np.sort(distances[centres == index])


def liquid(seed):
    random, places = np.random.default_rng(seed), np.zeros((1, 3))
    while len(places) < 700:
        offsets = (places - (new := random.uniform(0, 23, 3)) + 11.5) % 23 - 11.5
        if np.linalg.norm(offsets, axis=1).min() > 2.1:
            places = np.vstack([places, new])
    return Atoms(random.choice([73, 74], 700), places, cell=[23] * 3, pbc=True)


@pytest.mark.parametrize("most", [60, 130])
@pytest.mark.parametrize("name", CRYSTALS)
def test_a_warm_crystal_of_any_orientation_joins_up_without_a_seam(name, most):
    perfect, bond, neighbours = CRYSTALS[name]
    atoms = perfect.copy()
    atoms.rotate(37, (1, 2, 3), rotate_cell=True)
    atoms.rattle(0.03, 1)
    cut, indices = cut_cell(atoms, 5, most)
    assert most / 2 < len(cut) <= most and cut.pbc.all() and indices[0] == 5
    assert cut.get_volume() / len(cut) == pytest.approx(atoms.get_volume() / len(atoms), rel=0.02)
    assert (np.bincount(neighbor_list("i", cut, 1.08 * bond)) == neighbours).all()
    assert (cut.numbers == atoms.numbers[indices]).all()
    if name == "rock salt":
        first, second = neighbor_list("ij", cut, 1.08 * bond)
        assert (cut.numbers[first] != cut.numbers[second]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_liquid_keeps_its_core_and_its_density_and_has_no_close_pair(seed):
    atoms = liquid(seed)
    cut, _ = cut_cell(atoms, 3, 100)
    assert 85 <= len(cut) <= 100
    assert cut.get_volume() / len(cut) == pytest.approx(atoms.get_volume() / 700, rel=0.12)
    assert shell(cut, 0, 4.0) == pytest.approx(shell(atoms, 3, 4.0))
    assert neighbor_list("d", cut, 3.0).min() > 2.1


def test_a_surface_stays_a_surface():
    atoms = bcc110("W", (12, 12, 10), vacuum=10)
    atoms.rattle(0.03, 1)
    cut, _ = cut_cell(atoms, len(atoms) - 1, 100)
    assert shell(cut, 0, 4.0) == pytest.approx(shell(atoms, len(atoms) - 1, 4.0))
    assert neighbor_list("d", cut, 3.0).min() > 2.5


@pytest.mark.parametrize("large", [100, 20_000])
def test_the_command_cuts_out_each_defect_of_one_frame(tmp_path, monkeypatch, capsys, large):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run, "_LARGE", large)
    atoms = bulk("W", cubic=True, a=3.18).repeat(8)
    atoms.positions[0] -= 0.65
    atoms += Atoms("W", [[0.65] * 3])
    del atoms[585]
    atoms.rattle(0.01, 1)
    ase.io.write("big.xyz", atoms)
    words = ["select", str(READY), "big.xyz", "--count", "2", "--out", "cut.xyz", "--max-atoms"]
    assert main([*words, "3"]) == 1 and "at least 16" in capsys.readouterr().err
    assert main([*words, "130"]) == 0
    calculator = ICTPCalculator(READY)
    forces, extra = calculator.get_forces(atoms), set()
    for cut in ase.io.read("cut.xyz", ":"):
        centre = int(cut.info["source"].split()[-1]) - 1
        assert len(cut) <= 130
        assert calculator.get_forces(cut)[0] == pytest.approx(forces[centre], abs=0.1)
        extra.add(len(cut) - round(cut.get_volume() / (3.18**3 / 2)))
    assert extra == {1, -1}
