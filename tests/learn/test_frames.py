"""The cells and the dynamics from which the frames come."""

from itertools import islice

import numpy as np
import pytest
from ase import units
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.calculators.harmonic import SpringCalculator
from ase.neighborlist import neighbor_list

from ictp.config.learning import LearnConfig
from ictp.learn.dynamics import langevin
from ictp.learn.first_frames import first_frames
from ictp.structures.cells import Crystals, supercell, with_surface
from ictp.structures.spacing import has_vacuum
from ictp.structures.stiffness import Stiffness

SEEDS = {
    "fcc": (bulk("Cu"), 32),
    "bcc": (bulk("W"), 54),
    "diamond": (bulk("Si"), 64),
    "hcp": (bulk("Mg"), 64),
    "rock salt": (bulk("MgO", "rocksalt", a=4.2), 64),
}


@pytest.mark.parametrize("name", SEEDS)
def test_first_frames_are_of_every_kind_and_have_no_close_pair(name):
    seed, size = SEEDS[name]
    crystals, bond = Crystals([seed], 64, False), neighbor_list("d", seed, 4.0).min()
    assert len(crystals.cells[0]) == size
    frames = first_frames(crystals, 12, LearnConfig(("x",), (0, 900)), np.random.default_rng(0))
    assert len(frames) == 12 and len({atoms.info["config_type"] for atoms in frames}) == 8
    for atoms in frames:
        assert np.linalg.det(atoms.cell) > 0 and not len(neighbor_list("d", atoms, 0.68 * bond))
        assert has_vacuum(atoms) == (atoms.info["config_type"] in ("surface", "isolated_atom"))


@pytest.mark.parametrize("seed", range(6))
def test_a_surface_only_takes_neighbours_away(seed):
    crystal = supercell(bulk("Cu"), 64)
    slab = with_surface(crystal, np.random.default_rng(seed))
    centres, distances = neighbor_list("id", slab, 3.0)
    assert distances == pytest.approx(3.61 / np.sqrt(2))
    assert len(slab) == 32 and 6 <= np.bincount(centres).min() < 12


def test_only_an_alloy_varies_its_composition():
    random, seeds = np.random.default_rng(0), [bulk("Cu"), bulk("Au")]
    for alloy in (False, True):
        crystals = Crystals(seeds, 32, alloy)
        drawn = [crystals.draw(turn, random) for turn in range(40)]
        shares = np.array([atoms.symbols.count("Au") / 32 for atoms in drawn])
        assert len(set(shares)) > 10 if alloy else set(shares) == {0, 1}
        vegard = (3.61**3 + shares * (4.08**3 - 3.61**3)) * 8
        assert [atoms.get_volume() for atoms in drawn] == pytest.approx(vegard)


def test_the_dynamics_holds_its_temperature():
    atoms = bulk("W", cubic=True).repeat(4)
    atoms.calc = SpringCalculator(atoms.positions, 10.0)
    steps = langevin(atoms, Stiffness(2.7, 10, 1), 2000, None, np.inf, np.random.default_rng(0))
    energies = [atoms.get_potential_energy() for _ in islice(steps, 200, 1500)]
    assert np.mean(energies) == pytest.approx(1.5 * len(atoms) * units.kB * 2000, rel=0.03)


def test_an_ideal_gas_takes_the_volume_of_its_pressure():
    class Ideal(Calculator):
        def get_property(self, name, atoms, *_):
            return np.zeros(6 if name == "stress" else (len(atoms), 3))

    atoms, pressure = bulk("W", cubic=True).repeat(3), 2 * units.GPa
    atoms.calc = Ideal()
    steps = langevin(atoms, Stiffness(2.7, 1, 0), 2000, 2.0, np.inf, np.random.default_rng(0))
    volumes = [atoms.get_volume() for _ in islice(steps, 500, 12_000)]
    assert np.mean(volumes) == pytest.approx(54 * units.kB * 2000 / pressure, rel=0.06)
    assert np.std(volumes) / np.mean(volumes) == pytest.approx(54**-0.5, rel=0.3)


@pytest.mark.parametrize(("metal", "kelvin"), [("Cu", 1358), ("Al", 933), ("Ni", 1728)])
def test_the_rough_melting_point(metal, kelvin):
    found = Stiffness.of(supercell(bulk(metal), 32), EMT(), np.random.default_rng(0))
    assert 0.6 < found.melting_point / kelvin < 1.5
