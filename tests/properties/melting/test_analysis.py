"""The cells, the tests of a phase and the statistics, on made-up runs whose answers are known."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.units import GPa, kB
from scipy.signal import lfilter

from ictp import ICTPError
from ictp.data.labelling.label import with_labels
from ictp.properties.melting import order
from ictp.properties.melting.coexistence import coexist
from ictp.properties.melting.correction import Perturbation
from ictp.properties.melting.curves import Crossing, Curve, Estimate, switching_work
from ictp.properties.melting.order import Trouble
from ictp.properties.melting.solid import Solid, mixing_entropy
from ictp.properties.melting.traces import Trace, standard_error
from ictp.structures.cells import supercell
from ictp.structures.lattices import lattice
from ictp.structures.spacing import pair_vectors

BCC = bulk("W", a=3.2, cubic=True).repeat(5)


def wandering(random, samples, memory):
    """Noise of size 1, whose autocorrelation falls as exp(-lag / memory)."""
    kept = np.exp(-1 / memory)
    return lfilter([1], [1, -kept], random.normal(0, np.sqrt(1 - kept**2), samples + 200))[200:]


def trace(sites, moves=0.0, strain=(1, 1, 1), table=None):
    """21 frames in which the atoms vibrate as near the melting point, about sites plus moves."""
    noise = np.random.default_rng(0).normal(0, 0.27, (21, len(sites), 3))
    places = (sites.positions + moves + noise) @ np.linalg.inv(sites.cell.array)
    return Trace(Path(), sites, table or {}, np.array([sites.cell.array * strain] * 21), places)


def flowing(sites, step):
    """Moves to random places, from which the atoms go on by about `step` in each frame."""
    random = np.random.default_rng(1)
    walk = random.normal(0, step, (21, len(sites), 3)).cumsum(axis=0)
    return random.random((len(sites), 3)) @ sites.cell.array + walk


@pytest.mark.parametrize("name", ["bcc", "fcc", "hcp", "diamond", "A15", "C14"])
def test_any_hot_crystal_is_told_from_its_melt(name):
    sites = supercell(lattice(name, ("Ta", "Cr"), 16.0), 280)
    assert order.crystal_trouble(trace(sites), sites) is None
    assert order.melt_trouble(trace(sites), sites) is Trouble.FREEZES
    assert order.crystal_trouble(trace(sites, flowing(sites, 0.5)), sites) is Trouble.MELTS
    assert order.melt_trouble(trace(sites, flowing(sites, 0.5)), sites) is None


def test_a_glass_and_a_vapour_are_no_melts():
    assert order.melt_trouble(trace(BCC, flowing(BCC, 0.03)), BCC) is Trouble.SLUGGISH
    assert order.melt_trouble(trace(BCC, flowing(BCC, 0.5), [1.5] * 3), BCC) is Trouble.BOILS


def test_a_change_of_lattice_is_noticed_with_a_strain_and_without():
    assert order.crystal_trouble(trace(BCC, strain=(1.03, 1.03, 1.05)), BCC) is None
    assert order.crystal_trouble(trace(BCC, strain=(0.89, 0.89, 1.26)), BCC) is Trouble.TRANSFORMS
    sites = bulk("W", a=3.2, cubic=True).repeat(6)  # in ω, two of three (111) planes collapse
    planes = np.rint(sites.positions.sum(axis=1) / 1.6).astype(int) % 3
    omega = np.outer(np.array([0, 1, -1])[planes], [3.2 / 12] * 3)
    assert order.crystal_trouble(trace(sites, omega), sites) is Trouble.TRANSFORMS


def test_two_atoms_that_change_places_are_a_hop_and_leave_the_crystal_whole():
    moves = np.zeros((21, len(BCC), 3))
    moves[12:, [0, 1]] = BCC.positions[[1, 0]] - BCC.positions[[0, 1]]
    assert order.has_hops(trace(BCC, moves)) and not order.has_hops(trace(BCC))
    assert order.crystal_trouble(trace(BCC, moves), BCC) is None


def test_the_error_of_a_correlated_mean_is_its_scatter():
    runs = [wandering(np.random.default_rng(seed), 4000, 20) for seed in range(100)]
    errors = [standard_error(run) for run in runs]
    assert np.mean(errors) == pytest.approx(np.std(np.mean(runs, axis=1)), rel=0.15)


def test_the_mean_of_a_switch_cancels_its_lag_and_its_error_is_its_scatter():
    angles = np.linspace(0, 2 * np.pi, 2001)
    lagging = -1e5 + 3 * (0.5 + 0.5 * np.cos(angles - 0.002)) ** 2  # whose integral is 1
    noises = [wandering(np.random.default_rng(seed), 2001, 3) / 5 for seed in range(200)]
    works = [switching_work(SimpleNamespace(table={"difference": lagging + one})) for one in noises]
    values, errors = np.transpose(works)
    assert values.mean() == pytest.approx(1 - 1e5, abs=0.003)
    assert values.std() == pytest.approx(errors.mean(), rel=0.2)


def curve(random, heats, zero, capacity, entropy, anchor):
    """A phase with H = zero + capacity T, and that entropy at 1000 K."""
    runs = {}
    for heat in heats:
        noise = 0.003 * wandering(random, 150, 3)
        table = {"energy": zero + capacity * heat + noise, "volume": 16 + noise}
        runs[heat] = SimpleNamespace(table=table | {"kinetic": np.array([1.5 * kB * heat])})
    exact = zero + capacity * anchor - anchor * (entropy + capacity * np.log(anchor / 1000))
    return Curve.of(runs, 0, anchor, Estimate(exact + random.normal(0, 2e-4), 2e-4))


def test_the_curves_cross_where_they_should_and_seeds_fall_within_the_error_as_they_should():
    found = []
    for random in map(np.random.default_rng, range(200)):
        crystal = curve(random, [735, 794, 857, 926, 1000], -5, 1.6 * kB, 0, 735)
        melt = curve(random, [926, 1000, 1080, 1166], -4.9 - 500 * kB, 2.1 * kB, 1e-4, 1166)
        found.append(Crossing(crystal, melt).point())
    values, errors = np.transpose(found)
    assert values.mean() == pytest.approx(1000, abs=1)
    assert 0.62 < np.mean(np.abs(values - 1000) < errors) < 0.85


def test_the_second_order_of_a_correction_is_exact_for_gaussian_errors_and_a_wild_label_goes():
    heat, atoms = kB * 1000, bulk("Cu", cubic=True)
    misses = np.random.default_rng(0).normal(-3.0, heat, 1500)
    model = SimpleNamespace(
        get_potential_energy=lambda _: 2.0, get_forces=lambda _: np.ones((4, 3))
    )
    labels = ({"energy": 2 + miss, "forces": np.ones((4, 3))} for miss in [*misses, 5.0])
    found = Perturbation.of(
        {n: with_labels(atoms, one) for n, one in enumerate(labels)}, model, 1000
    )
    exact = -heat * np.log(np.mean(np.exp(-misses / heat))) / 4
    assert found.first_order + found.second_order == pytest.approx(exact, abs=0.02 * heat)
    assert found.second_order == pytest.approx(-heat / 8, rel=0.1) and found.wild == [1500]


@pytest.mark.parametrize(
    ("ends", "energy", "fault"),
    [
        ((1002, 1006), 0.05, None),
        ((1050, 1054), 0.05, "differs by 52 K"),
        ((960, 1040), 0.05, "move too slowly"),
        ((1002, 1006), 0.099, "almost all molten"),
    ],
)
def test_coexistence_confirms_only_if_both_bars_find_the_melting_point(ends, energy, fault):
    ones = np.ones(40)
    tables = [{"temperature": end * ones, "energy": energy * ones, "volume": ones} for end in ends]
    simulation = SimpleNamespace(
        inputs=SimpleNamespace(coexisting=lambda *_: None, pressure=0),
        launcher=SimpleNamespace(run=lambda *_: [trace(BCC, table=one) for one in tables]),
    )
    crossing = SimpleNamespace(
        crystal=SimpleNamespace(sized=lambda _: BCC),
        melt=SimpleNamespace(enthalpy=lambda _: Estimate(0.1, 0)),
        enthalpy=lambda _: Estimate(0.1, 0),
    )
    found = coexist(simulation, crossing, Estimate(1000, 5))
    assert found.fault is None if fault is None else fault in found.fault


def random_cell(seed=0):
    atoms = bulk("Cu", a=3.7, cubic=True).repeat(2)
    atoms.symbols[np.random.default_rng(seed).permutation(32)[:8]] = "Au"
    return atoms


def test_a_cell_that_looks_random_must_say_whether_it_is_an_alloy():
    with pytest.raises(ICTPError, match=r"--alloy .* --no-alloy"):
        Solid.of(random_cell(), EMT(), None, 0)
    ordered = bulk("Cu", a=3.7, cubic=True)
    ordered.symbols[0] = "Au"
    assert len(Solid.of(ordered.repeat(2), EMT(), None, 0).lattice) == 4


@pytest.mark.parametrize("seed", range(12))
def test_small_and_relaxed_random_cells_are_no_compounds_either(seed):
    atoms = bulk("Cu", "bcc", a=3.0, cubic=True).repeat(2)
    atoms.symbols = np.random.default_rng(seed).permutation(["Cu", "Ag", "Au", "Ni"] * 4)
    atoms.rattle(0.15 * (seed % 2), seed=seed)
    with pytest.raises(ICTPError, match="--alloy"):
        Solid.of(atoms, EMT(), None, 0)


def test_an_alloys_cells_have_its_composition_its_moments_and_no_order():
    given = random_cell()
    given.rattle(0.04, seed=1)  # as after a relaxation
    given.set_initial_magnetic_moments(2.0 * (given.symbols == "Au"))
    solid = Solid.of(given, EMT(), True, 0)
    cell = solid.cell(500, 0)
    assert len(solid.lattice) == 1 and cell.get_chemical_formula() == "Au125Cu375"
    assert (cell.get_initial_magnetic_moments() == 2 * (cell.symbols == "Au")).all()
    centres, senders, _ = pair_vectors(cell, 3.0)
    unlike = np.mean(cell.numbers[centres] != cell.numbers[senders])
    assert unlike == pytest.approx(2 * 0.25 * 0.75, abs=0.002)
    assert mixing_entropy(cell) / kB == pytest.approx(0.5623, abs=1e-4)
    assert (solid.cell(500, 1).numbers != cell.numbers).any()


def test_a_crystal_of_low_symmetry_rests_under_the_pressure_in_lammps_axes():
    cell = [[2.7, 0, 0], [-1.35, 2.34, 0], [0, 0, 4.6]]
    seed = Atoms("CuAu", scaled_positions=[[0, 0, 0], [1 / 3, 2 / 3, 0.5]], cell=cell, pbc=True)
    seed.rotate(40, (1, 2, 3), rotate_cell=True)
    atoms = Solid.of(seed, EMT(), None, 5).cell(100, 0)
    assert not np.triu(atoms.cell.array, 1).any() and (np.diag(atoms.cell.array) > 0).all()
    assert EMT().get_stress(atoms) / GPa == pytest.approx([-5, -5, -5, 0, 0, 0], abs=0.05)
    a, b, c = np.linalg.norm(atoms.info["axes"][0] @ atoms.cell.array, axis=1)
    assert a == pytest.approx(b) and 1.55 < c / a < 1.75
