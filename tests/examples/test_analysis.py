"""The analyses, on made-up runs whose answers are known."""

import cascade
import convergence
import heating
import numpy as np
import ordering
import outputs
import pytest
from ase import Atoms
from ase.build import bulk
from scipy.signal import lfilter

from ictp.errors import ICTPError

CRYSTAL = bulk("W", cubic=True).repeat(4)


def write_run(folder, name, solid, symbols=None, **columns):
    """A table and a dump as LAMMPS writes them, with the given solid fraction in each frame."""
    count = len(next(iter(columns.values())))
    rows = np.column_stack([np.linspace(0, 250 * (len(solid) - 1), count), *columns.values()])
    header = "Time-averaged data\nTimeStep " + " ".join(f"v_{column}" for column in columns)
    np.savetxt(folder / f"{name}.txt", rows, header=header)
    lines = []
    for number, share in enumerate(solid):
        lines += ["ITEM: TIMESTEP", 250 * number, "ITEM: NUMBER OF ATOMS", len(CRYSTAL)]
        lines += ["ITEM: BOX BOUNDS pp pp pp", *[f"0 {CRYSTAL.cell[0, 0]}"] * 3]
        lines += ["ITEM: ATOMS id element x y z c_order"]
        for index, (x, y, z) in enumerate(CRYSTAL.positions):
            symbol = "W" if symbols is None else symbols[number][index]
            order = 14 if index < share * len(CRYSTAL) else 1
            lines += [f"{index + 1} {symbol} {x} {y} {z} {order}"]
    (folder / f"{name}.dump").write_text("".join(f"{line}\n" for line in lines))


def wandering(seed, samples=4000, memory=20, size=30):
    """Noise of that size, whose autocorrelation falls as exp(-lag / memory)."""
    kept = np.exp(-1 / memory)
    kicks = np.random.default_rng(seed).normal(0, size * np.sqrt(1 - kept**2), samples)
    return lfilter([1], [1, -kept], kicks)


def test_the_error_of_a_correlated_mean_is_its_scatter():
    runs = [wandering(seed) for seed in range(100)]
    errors = [convergence.standard_error(run) for run in runs]
    assert np.mean(errors) == pytest.approx(np.std(np.mean(runs, axis=1)), rel=0.15)
    alarms = [convergence.Trend.of(2400 + run).objection() is not None for run in runs]
    assert np.mean(alarms) < 0.1


def test_a_run_of_a_few_correlation_times_has_not_converged_however_flat_it_looks():
    runs = [2400 + wandering(seed, samples=300, memory=90) for seed in range(50)]
    assert all(convergence.Trend.of(run).objection() for run in runs)


@pytest.mark.parametrize("value", [0.1, 1 / 3, 2471.7])
@pytest.mark.parametrize("samples", [7, 100, 4000])
def test_a_constant_series_has_no_error(value, samples):
    assert outputs.mean_and_error(np.full(samples, value)) == (pytest.approx(value), 0)


def test_frenkel_pairs_are_counted_across_the_boundary():
    atoms = CRYSTAL.copy()
    atoms.rattle(0.15, seed=0)
    atoms.positions[[3, 4]] = atoms.positions[[4, 3]]  # a replacement is no defect
    atoms.positions[40] = -0.6 - atoms.cell.lengths()
    counts = cascade.occupancy(atoms, CRYSTAL)
    assert (counts[0], counts[40], np.sum(counts != 1)) == (2, 0, 2)


@pytest.mark.parametrize(
    ("solid", "frame"),
    [([1, 0.9, 0.4, 0.6, 0.1, 0], 4), ([1, 0.9, 0.9], None), ([1, 0.6, 0.3], None), ([0, 0], None)],
)
def test_melting_is_a_crystal_that_ends_as_a_melt(solid, frame):
    assert heating.melting_frame(np.array(solid)) == frame


def test_warren_cowley_parameters_of_two_sublattices():
    atoms = CRYSTAL.copy()
    atoms.symbols = ["Ta", "V"] * 32 + ["W", "Cr"] * 32
    parameters = ordering.warren_cowley([atoms])[0]
    # Ta and W have only V and Cr as neighbours, and one bond in four crosses between the halves.
    assert parameters[0] == pytest.approx([1, 1 - 0.75 / 0.25, 1 - 0.25 / 0.25, 1])
    assert parameters == pytest.approx(parameters.T)


def test_an_ideal_gas_has_a_flat_radial_distribution():
    positions = np.random.default_rng(0).random((1500, 3))
    gas = Atoms("W1500", scaled_positions=positions, cell=[20, 22, 24], pbc=True)
    distances, values = outputs.radial_distribution([gas])
    assert values[distances > 3].mean() == pytest.approx(1, abs=0.01)


def test_missing_and_cut_files_are_named(tmp_path):
    with pytest.raises(ICTPError, match=r"There is no .*heating\.txt"):
        outputs.read_run(tmp_path, "heating")
    write_run(tmp_path, "heating", [1, 1, 1], time=np.arange(100))
    dump = tmp_path / "heating.dump"
    lines = dump.read_text().splitlines(keepends=True)
    for text in ("".join(lines[:-20]), "".join(lines)[:-30]):
        dump.write_text(text)
        with pytest.raises(ICTPError, match="cut short"):
            outputs.read_run(tmp_path, "heating")
