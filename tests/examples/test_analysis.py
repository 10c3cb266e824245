"""The analyses, on made-up runs whose answers are known."""

from contextlib import nullcontext

import cascade
import coexistence
import convergence
import fusion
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


def call(module, monkeypatch, *words):
    monkeypatch.setattr("sys.argv", ["script", *map(str, words)])
    module.main()


def test_coexistence_leaves_out_the_settling_and_needs_both_phases(tmp_path, monkeypatch, capsys):
    time = np.arange(100.0)
    columns = {"time": time, "temperature": np.where(time < 30, 3000, 2500), "enthalpy": 0 * time}
    write_run(tmp_path, "coexistence", [0.5, 0.4, 0.3, 0.3], **columns)
    call(coexistence, monkeypatch, tmp_path)
    assert "Coexistence temperature: 2500 ± 0 K" in capsys.readouterr().out
    write_run(tmp_path, "coexistence", [0.5, 0.3, 0.1, 0.0], **columns)
    with pytest.raises(ICTPError, match="guess a lower T"):
        call(coexistence, monkeypatch, tmp_path)
    assert "Coexistence temperature" not in capsys.readouterr().out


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


@pytest.mark.parametrize(
    ("trend", "noise", "verdict"),
    [
        (0 * np.arange(4000), 30, "Converged."),
        (np.linspace(100, 0, 4000), 30, "NOT CONVERGED: run 1 is still falling"),
        (-200 * np.exp(-np.arange(4000) / 1500), 30, "NOT CONVERGED: run 1 is still rising"),
        (0 * np.arange(4000), 300, "NOT CONVERGED: run 1 is too short"),
    ],
)
def test_coexistence_says_if_it_has_converged(tmp_path, monkeypatch, capsys, trend, noise, verdict):
    time, temperature = np.arange(4000.0), 2400 + trend + wandering(0, size=noise)
    write_run(
        tmp_path, "coexistence", [0.5] * 4, time=time, temperature=temperature, enthalpy=0 * time
    )
    with nullcontext() if verdict == "Converged." else pytest.raises(ICTPError, match="converged"):
        call(coexistence, monkeypatch, tmp_path, "--must-converge")
    assert verdict in capsys.readouterr().out


@pytest.mark.parametrize(
    ("gain", "verdict"),
    [
        (0, "Converged."),
        (0.2, "NOT CONVERGED: run 1 is still moving Cr into the melt and W into the crystal."),
    ],
)
def test_phases_that_still_part_have_not_converged(tmp_path, monkeypatch, capsys, gain, verdict):
    """The temperature is flat in both, and in both the crystal is the richer in W."""
    random, side = np.random.default_rng(0), np.repeat([1, -1], len(CRYSTAL) // 2)
    shares = 0.5 + np.outer(0.1 + np.linspace(0, gain, 150), side)
    symbols = np.where(random.random(shares.shape) < shares, "W", "Cr")
    time = np.arange(1000.0)
    columns = {"time": time, "temperature": 2400 + 0 * time, "enthalpy": 0 * time}
    write_run(tmp_path, "coexistence", [0.5] * 150, symbols, **columns)
    call(coexistence, monkeypatch, tmp_path)
    assert verdict in capsys.readouterr().out


def test_a_run_of_a_few_correlation_times_has_not_converged_however_flat_it_looks():
    runs = [2400 + wandering(seed, samples=300, memory=90) for seed in range(50)]
    assert all(convergence.Trend.of(run).objection() for run in runs)


def test_steady_runs_that_lie_apart_have_not_converged(capsys):
    trends = {n: convergence.Trend(2400 + 100 * n, 5, 0, 10, 1000) for n in (1, 2)}
    assert not coexistence.conclude(1000, trends)[2]
    assert "the runs disagree" in capsys.readouterr().out


def test_the_change_from_one_size_to_the_next_has_both_errors(capsys):
    means = {4000: (2480, 8), 1000: (2500, 6)}
    coexistence.compare_sizes(
        {atoms: {1: convergence.Trend(*mean, 0, 10, 1000)} for atoms, mean in means.items()}
    )
    assert capsys.readouterr().out == "From 1,000 to 4,000 atoms: -20 ± 10 K\n"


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


def test_runs_that_disagree_widen_the_error():
    assert coexistence.combine([(2400, 5), (2600, 5)]) == pytest.approx((2500, 100))
    assert coexistence.combine([(2500, 30), (2500, 40)]) == pytest.approx((2500, 25))


def test_fusion_is_melt_minus_crystal_and_needs_a_melt(tmp_path, monkeypatch, capsys):
    one = np.ones(100)
    write_run(tmp_path, "crystal", [1, 1], temperature=one, enthalpy=-9 * one, volume=16 * one)
    write_run(tmp_path, "melt", [0, 0], temperature=one, enthalpy=-8.5 * one, volume=17 * one)
    call(fusion, monkeypatch, tmp_path)
    printed = capsys.readouterr().out
    assert "0.5000 ± 0.0000 eV/atom (48.2 ±" in printed and "6.25 ±" in printed
    write_run(tmp_path, "melt", [0, 1], temperature=one, enthalpy=-8.5 * one, volume=17 * one)
    with pytest.raises(ICTPError, match="partly crystalline"):
        call(fusion, monkeypatch, tmp_path)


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
