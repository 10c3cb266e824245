"""The GPU kernels against the CPU's, on each device of ICTP_TEST_DEVICES and on the interpreter."""

import copy
from unittest import mock

import ase.io
import numpy as np
import pytest
from ase import Atoms

from helpers import GPUS, OnDevice, guarded_model, rattled_alloy, require_device
from ictp import ICTPCalculator, ICTPError
from ictp.cli import main
from ictp.deploy import deploy
from ictp.model import save_checkpoint
from ictp.select.describe import Describer

pytestmark = pytest.mark.parametrize("device", [*GPUS, "ptx"])
PROPERTIES = ("energies", "forces", "stress", "stresses", "extrapolation")
SMALL = {"max_rank": 2, "correlation": 2, "cutoff": 4.0}
SHAPES = {
    "wide scalars": {
        "max_rank": 0,
        "message_rank": 0,
        "channels": 70,
        "readout_hidden": 40,
    },
    "four layers": {"max_rank": 1, "correlation": 2, "layers": 4, "channels": 9},
    "coupled": {"max_rank": 2, "message_rank": 2, "channels": 35, "latent_channels": 3},
    "rank 4": {"max_rank": 4, "message_rank": 1, "correlation": 2},
    "a long program": {"layers": 1, "correlation": 5, "channels": 2},
}

# Each stand-in for a GPU leaves to the other the shapes that it is slow at.
LEFT_OUT = {("opencl", "four layers"), ("opencl", "rank 4"), ("ptx", "a long program")}


def calculators(folder, device, model, **options):
    save_checkpoint(path := folder / "model.ckpt", model)
    return ICTPCalculator(path, "native", require_device(device), **options), ICTPCalculator(path)


def assert_same(gpu, cpu, atoms, tolerance=1e-9):
    for name in PROPERTIES:
        expected = cpu.get_property(name, atoms)
        limit = tolerance * max(1, np.abs(expected).max(initial=0))
        np.testing.assert_allclose(gpu.get_property(name, atoms), expected, rtol=0, atol=limit)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_kind_of_model(tmp_path, device, shape):
    if (device, shape) in LEFT_OUT:
        pytest.skip("the other stand-in runs it")
    gpu, cpu = calculators(tmp_path, device, guarded_model(**SHAPES[shape]), workspace=0.3)
    atoms = rattled_alloy((3, 2, 2))
    atoms.positions[1] = atoms.positions[0] + 1.1  # inside the fade
    assert_same(gpu, cpu, atoms)


def test_any_sequence_of_structures(tmp_path, device):
    gpu, cpu = calculators(tmp_path, device, guarded_model(**SMALL), workspace=0.05, skin=0.3)
    random = np.random.default_rng(0)
    for seed in range(12):
        atoms = rattled_alloy(random.integers(1, 4, 3), seed)
        atoms.set_cell(atoms.cell * random.choice([0.55, 1, 1.4]), scale_atoms=True)
        atoms.pbc = random.integers(2, size=3)
        atoms.positions += random.integers(-3, 3, (len(atoms), 3)) * atoms.pbc @ atoms.cell
        for _ in range(3):
            atoms.positions += random.normal(0, 0.04, (len(atoms), 3))
            atoms.numbers = random.permutation(atoms.numbers)
            assert_same(gpu, cpu, atoms)
    assert gpu.pairs.builds < 36
    assert gpu.get_potential_energy(Atoms()) == 0
    with pytest.raises(ICTPError, match="are 0 Å apart"):
        gpu.get_potential_energy(Atoms("W2"))
    assert_same(copy.copy(gpu), cpu, atoms)


def test_skewed_tiny_and_sparse_cells_need_no_list_on_the_host(tmp_path, device):
    gpu, cpu = calculators(tmp_path, device, guarded_model(**SMALL))
    skewed, sparse = rattled_alloy((2, 1, 1)), rattled_alloy() + Atoms("W", [[3e5, 0, -2e5]])
    skewed.cell = [[1, 0, 0], [17, 1, 0], [-9, 23, 1]] @ skewed.cell.array
    sparse.cell = np.diag([1e6, 7, 1e6])
    structures = [
        skewed,
        sparse,
        Atoms("W", cell=[[0, 1.6, 1.6], [1.6, 0, 1.6], [2, 2, 0]], pbc=True),
    ]
    for atoms in structures:
        with mock.patch(
            "ictp.engines.native.pair_list.neighbour_pairs", side_effect=AssertionError
        ):
            gpu.get_stresses(atoms), gpu.get_property("extrapolation", atoms)
        assert_same(gpu, cpu, atoms)


def test_a_structure_in_nanometres_is_refused(tmp_path, device):
    gpu, _ = calculators(tmp_path, device, guarded_model(**SMALL))
    with pytest.raises(ICTPError, match="Every atom has a neighbour within"):
        gpu.get_forces(Atoms("W3", [[0, 0, 0], [0.27, 0, 0], [0, 0.27, 0]]))


def test_select_picks_what_it_picks_on_the_cpu(tmp_path, device):
    save_checkpoint(model := tmp_path / "model.ckpt", guarded_model(**SMALL))
    frames = [rattled_alloy(seed=seed) for seed in range(5)]
    points = [Describer(model, device=name)(frames[0]) for name in ("cpu", require_device(device))]
    np.testing.assert_allclose(points[1][1], points[0][1], rtol=0, atol=1e-7)
    ase.io.write(pool := tmp_path / "pool.xyz", frames)
    picks = []
    for name in ("cpu", device):
        out = tmp_path / f"{name}.xyz"
        assert (
            main([*map(str, ("select", model, pool, "-o", out)), "--count=3", f"--device={name}"])
            == 0
        )
        picks.append([atoms.info["source"] for atoms in ase.io.read(out, ":")])
    assert len(picks[0]) == 3 and picks[0] == picks[1]


def test_blocks_change_no_force_beyond_rounding_and_steps_repeat_exactly(device):
    model, atoms = guarded_model(**SMALL), rattled_alloy((4, 4, 4))
    whole, split = OnDevice(model, device), OnDevice(model, device, workspace=100_000)
    expected = whole.evaluate(atoms, everything=True)
    assert whole.native.statistics.blocks == 1 and whole.native.statistics.launches <= 20
    np.testing.assert_array_equal(whole.evaluate(atoms).forces, expected.forces)
    np.testing.assert_allclose(split.evaluate(atoms).forces, expected.forces, rtol=0, atol=1e-12)
    assert split.native.statistics.blocks > 4


def test_the_default_size_in_float32(tmp_path, device):
    model = guarded_model(channels=32, dtype="float32")
    gpu, cpu = calculators(tmp_path, device, model, workspace=0.5)
    assert_same(gpu, cpu, rattled_alloy((3, 3, 2)), tolerance=5e-4)


def test_a_file_runs_in_float32_far_from_the_origin(tmp_path, device):
    save_checkpoint(tmp_path / "model.ckpt", guarded_model(**SMALL))
    path, atoms = deploy(tmp_path / "model.ckpt").path, rattled_alloy()
    gpu = ICTPCalculator(path, "auto", require_device(device), dtype="float32")
    assert (gpu.engine, str(gpu.device)) == ("native", f"{device}:0")
    expected = ICTPCalculator(path).get_forces(atoms)
    for shift in (-atoms.positions[0], [1000, -1000, 1e6]):
        atoms.positions += shift
        assert (
            0
            < np.abs(gpu.get_forces(atoms) - expected).max()
            < 2e-6 * np.abs(expected).max() + 1e-5
        )
