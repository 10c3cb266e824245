"""What the manual says of the ready model."""

import re
from itertools import combinations_with_replacement

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

from ictp import ICTPCalculator, read_frames
from ictp.model import load_checkpoint
from ictp.properties.report import make_report

SIZES = {"Ta": 3.32, "V": 3.00, "Cr": 2.86, "W": 3.19}  # Å


@pytest.fixture(scope="module")
def path(examples):
    return examples / "tavcrw/model.ckpt"


@pytest.fixture(scope="module")
def calculator(path):
    return ICTPCalculator(path, dtype="float64")


def test_it_is_small_and_has_the_nlh_core_and_a_bound(path):
    model = load_checkpoint(path).model
    assert path.stat().st_size < 1e6 and model.config.core == "nlh" and model.bound.is_complete


def test_cohesive_energies_are_near_the_measured_ones(calculator):
    energy = calculator.get_potential_energy
    found = [energy(Atoms(metal)) - energy(bulk(metal, a=a)) for metal, a in SIZES.items()]
    assert found == pytest.approx([8.10, 5.31, 4.10, 8.90], rel=0.04)


@pytest.mark.parametrize("pair", list(combinations_with_replacement(SIZES, 2)), ids="".join)
def test_a_dimer_is_bound_and_repels_at_short_range(calculator, pair):
    """The teacher's dimers with V or Cr are weak, and some have two wells."""
    distances = np.arange(0.5, 5.2, 0.02)
    dimers = (Atoms(pair, [[0, 0, 0], [r, 0, 0]]) for r in distances)
    energies = np.array([calculator.get_potential_energy(dimer) for dimer in dimers])
    energies -= energies[-1]
    bottom = energies.argmin()
    assert (np.diff(energies[distances < 1.62]) < 0).all() and -7 < energies[bottom] < -0.3
    if {*pair} <= {"Ta", "W"}:
        assert 1.6 < distances[bottom] < 2.3 and energies[bottom] < -2
        assert (np.diff(energies[: bottom + 1]) < 0).all()
        outer = energies[bottom:]
        assert (np.maximum.accumulate(outer) - outer).max() < 0.005


@pytest.mark.parametrize("metal", SIZES)
def test_the_pressure_rises_down_to_six_tenths_of_the_volume(calculator, metal):
    crystals = (bulk(metal, a=SIZES[metal] * share ** (1 / 3)) for share in np.linspace(1, 0.6, 21))
    assert (np.diff([calculator.get_stress(crystal)[0] for crystal in crystals]) < 0).all()


def test_a_close_neighbour_in_tungsten_pushes_about_as_in_dft(calculator):
    """Byggmästar et al., Phys. Rev. B 100, 144105. ZBL would be 40 to 80% above these."""
    for distance, dft in {1.25: 427, 1.42: 197, 1.61: 77, 1.9: 30}.items():
        atoms = bulk("W", a=3.185, cubic=True).repeat(3)
        atoms.positions[1] = distance / np.sqrt(3)
        assert np.linalg.norm(calculator.get_forces(atoms)[0]) == pytest.approx(dft, rel=0.25)


@pytest.mark.parametrize("metal", SIZES)
def test_the_force_has_no_spike_where_the_learned_part_hands_over_to_the_core(calculator, metal):
    dimers = (Atoms(2 * metal, [[0, 0, 0], [r, 0, 0]]) for r in np.arange(1.3, 1.9, 0.01))
    forces = np.array([calculator.get_forces(dimer)[1, 0] for dimer in dimers])
    assert (forces - np.minimum.accumulate(forces)).max() < 2


@pytest.mark.parametrize(
    ("name", "kind", "limit"),
    [
        ("ta-w/test.xyz", None, 0.1),
        ("bcc-metals/Ta_test.xyz", "liquid", 0.25),
        ("w-defects/test.xyz", None, 0.172),
    ],
)
def test_force_errors_against_dft(calculator, shared_data, name, kind, limit):
    frames = [atoms for atoms in read_frames(shared_data / name) if len(atoms) > 1]
    frames = [atoms for atoms in frames if kind in (None, atoms.info.get("config_type"))]
    errors = np.vstack([calculator.get_forces(atoms) - atoms.get_forces() for atoms in frames])
    assert np.sqrt(np.mean(errors**2)) <= limit


def test_its_mixing_enthalpies_are_those_of_dft(calculator, shared_data):
    """Of Ta-W solutions that it has not seen, each counted from its own source's elements."""
    frames = read_frames(shared_data / "ta-w/train.xyz")
    ground = {
        metal: min(f.get_potential_energy() / len(f) for f in frames if set(f.symbols) == {metal})
        - calculator.get_potential_energy(bulk(metal, a=SIZES[metal]))
        for metal in ("Ta", "W")
    }
    misses = [
        (calculator.get_potential_energy(f) - f.get_potential_energy()) / len(f)
        + np.mean([ground[symbol] for symbol in f.symbols])
        for f in read_frames(shared_data / "ta-w/test.xyz")
        if len(f.symbols.species()) == 2
    ]
    assert np.sqrt(np.mean(np.square(misses))) < 0.005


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
