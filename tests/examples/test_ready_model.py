"""What the manual says of the ready model."""

import re
from itertools import combinations_with_replacement

import anchoring
import cells
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

from ictp import ICTPCalculator, read_frames
from ictp.model import load_checkpoint
from ictp.properties.report import make_report


@pytest.fixture(scope="module")
def path(examples):
    return examples / "tavcrw/model.ckpt"


@pytest.fixture(scope="module")
def calculator(path):
    return ICTPCalculator(path, dtype="float64")


def test_it_is_small_and_has_the_nlh_core_and_a_bound(path):
    model = load_checkpoint(path).model
    assert path.stat().st_size < 1e6 and model.config.core == "nlh" and model.bound.is_complete


def test_cohesive_energies_are_the_measured_ones(calculator):
    found = [anchoring.cohesive_energy(metal, calculator) for metal in ("Ta", "V", "Cr", "W")]
    assert found == pytest.approx([8.10, 5.31, 4.10, 8.90], abs=0.02)


@pytest.mark.parametrize("pair", list(combinations_with_replacement(cells.METALS, 2)), ids="".join)
def test_a_dimer_is_bound_and_has_no_hump(calculator, pair):
    distances = np.arange(0.5, 5.2, 0.02)
    dimers = (Atoms(pair, [[0, 0, 0], [r, 0, 0]]) for r in distances)
    energies = np.array([calculator.get_potential_energy(dimer) for dimer in dimers])
    energies -= energies[-1]
    bottom = energies.argmin()
    assert 1.6 < distances[bottom] < 2.3 and -7 < energies[bottom] < -2
    assert (np.diff(energies[: bottom + 1]) < 0).all()
    outer = energies[bottom:]
    assert (np.maximum.accumulate(outer) - outer).max() < 0.005


@pytest.mark.parametrize("metal", cells.METALS)
def test_the_pressure_rises_down_to_six_tenths_of_the_volume(calculator, metal):
    crystals = (cells.at_volume(bulk(metal), share) for share in np.linspace(1, 0.6, 21))
    assert (np.diff([calculator.get_stress(crystal)[0] for crystal in crystals]) < 0).all()


def test_a_close_neighbour_in_tungsten_pushes_about_as_in_dft(calculator):
    """Byggmästar et al., Phys. Rev. B 100, 144105. ZBL would be 40 to 80% above these."""
    for distance, dft in {1.25: 427, 1.42: 197, 1.61: 77, 1.9: 30}.items():
        atoms = bulk("W", a=3.185, cubic=True).repeat(3)
        atoms.positions[1] = distance / np.sqrt(3)
        assert np.linalg.norm(calculator.get_forces(atoms)[0]) == pytest.approx(dft, rel=0.25)


@pytest.mark.parametrize("metal", cells.METALS)
def test_the_force_has_no_spike_where_the_learned_part_hands_over_to_the_core(calculator, metal):
    dimers = (Atoms(2 * metal, [[0, 0, 0], [r, 0, 0]]) for r in np.arange(1.3, 1.9, 0.01))
    forces = np.array([calculator.get_forces(dimer)[1, 0] for dimer in dimers])
    assert (forces - np.minimum.accumulate(forces)).max() < 2


@pytest.mark.parametrize(("name", "limit"), [("ta-w", 0.154), ("w-defects", 0.172)])
def test_force_errors_against_dft(calculator, shared_data, name, limit):
    frames = [atoms for atoms in read_frames(shared_data / name / "test.xyz") if len(atoms) > 1]
    errors = np.vstack([calculator.get_forces(atoms) - atoms.get_forces() for atoms in frames])
    assert round(np.sqrt(np.mean(errors**2)), 3) <= limit


def test_its_table_of_properties_is_what_the_command_gives(path):
    groups = ["lattices", "elastic", "vacancy", "migration", "interstitials", "surfaces"]
    found = make_report(path, elements=["Ta"], groups=groups)["elements"]["Ta"]
    keys = ["a", "cohesive_energy", "c11", "c12", "c44", "vacancy", "vacancy_migration"]
    keys += ["interstitial_111", "surface_100", "surface_110"]
    row = re.search(r"^\| Ta \| \*\*This model.*", (path.parent / "README.md").read_text(), re.M)
    for key, printed in zip(keys, re.findall(r"[\d.]+", row[0]), strict=True):
        last_digit = 10.0 ** -len(printed.partition(".")[2])
        assert found[key] == pytest.approx(float(printed), abs=0.6 * last_digit), key
    assert not found["guesses"]
