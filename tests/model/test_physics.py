"""Symmetries, derivatives and locality, with each engine."""

import numpy as np
import pytest
import torch
from ase import Atoms
from scipy.spatial.transform import Rotation

from helpers import (
    DEFAULT_SHAPE,
    GPUS,
    OnDevice,
    guarded_model,
    predict,
    random_model,
    rattled_alloy,
)
from ictp import ICTPError

CASES = {
    "native, default": ("native", DEFAULT_SHAPE),
    "torch, default": ("torch", DEFAULT_SHAPE),
    "native": ("native", {"message_rank": 2}),
    "torch": ("torch", {"message_rank": 2}),
    "native, bounded": ("native", {"layers": 3}),
    "torch, bounded": ("torch", {"layers": 3}),
    "torch, coupled": ("torch", {"latent_channels": 3, "layers": 3}),
    "native, coupled, rank 4": ("native", {"latent_channels": 3, "max_rank": 4}),
}
for gpu in GPUS:
    CASES |= {gpu: (gpu, {"message_rank": 2}), f"{gpu}, bounded": (gpu, {"layers": 3})}


@pytest.fixture(scope="module", params=CASES)
def model(request):
    engine, shape = CASES[request.param]
    model = (guarded_model if "bounded" in request.param else random_model)(**shape)
    if engine in GPUS:
        return OnDevice(model, engine)
    model.choose_engine(engine)
    return model


def assert_close(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("handedness", [1, -1])
def test_rotation_reflection_translation_and_permutation(model, handedness):
    atoms = rattled_alloy()
    matrix = handedness * Rotation.random(random_state=1).as_matrix()
    order = np.random.default_rng(0).permutation(len(atoms))
    moved = atoms[order]
    moved.cell = atoms.cell @ matrix.T
    moved.positions = moved.positions @ matrix.T + [31.7, -8.2, 0.4]
    before, after = predict(model, atoms), predict(model, moved)
    assert_close(after.energies, before.energies[order])
    assert_close(after.forces, before.forces[order].numpy() @ matrix.T)
    assert_close(after.stress[0], matrix @ before.stress[0].numpy() @ matrix.T)


@pytest.mark.parametrize("periodic", [True, (True, False, True), False])
def test_forces_and_stress_are_derivatives(model, periodic):
    atoms = rattled_alloy((2, 1, 1))
    atoms.pbc = periodic
    atoms.positions[1] = atoms.positions[0] + [1.2, 1.1, 0.9]  # inside the fade
    step, probes = 1e-5, []
    for sign in (step, -step):
        for index in np.ndindex(4, 3):
            probes.append(atoms.copy())
            probes[-1].positions[index] += sign
        for unit in np.eye(9).reshape(9, 3, 3):
            probes.append(atoms.copy())
            probes[-1].set_cell(atoms.cell @ (np.eye(3) + sign * unit), scale_atoms=True)
    plus, minus = predict(model, *probes).energy.view(2, -1)
    slopes, exact = (plus - minus) / (2 * step), predict(model, atoms)
    assert_close(exact.forces.flatten(), -slopes[:12], 1e-6)
    assert_close(exact.stress.flatten(), slopes[12:] / atoms.get_volume(), 1e-7)


def test_smooth_at_the_cutoff(model):
    def force(gap):
        atoms = Atoms("TaWV", [[0, 0, 0], [-2.4, 0.6, 0], [5.0 - gap, 0, 0]])
        return float(predict(model, atoms).forces[2].norm())

    assert force(-1e-9) == 0
    assert force(0.5) > 1e-5
    assert 0 < force(1e-3) < 0.011 * force(1e-2)  # the force falls at least quadratically


def test_batches_supercells_and_far_fragments(model):
    small, cluster = rattled_alloy((1, 1, 1)), rattled_alloy((2, 1, 1), seed=1)
    cluster.pbc, cluster.cell = False, np.zeros((3, 3))
    far = cluster.copy()
    far.positions += 300
    together = predict(model, small, Atoms("Cr"), cluster, small * (2, 1, 3), cluster + far)
    assert_close(together.energy[0], predict(model, small).energy[0])
    assert_close(together.forces[3:7], predict(model, cluster).forces)
    assert_close(together.energy[3:], together.energy[[0, 2]] * torch.tensor([6, 2]))
    assert_close(together.stress[3], together.stress[0])
    assert not together.stress[[1, 2, 4]].any()
    assert not together.forces[2].any()


def test_no_edges_and_no_atoms(model):
    assert predict(model, Atoms("W")).energy.isfinite().all()
    assert predict(model, Atoms()).energy.tolist() == [0.0]


def test_an_unknown_element_is_named(model):
    with pytest.raises(ICTPError, match=r"does not know Mo\. Its elements are Ta V Cr W"):
        predict(model, Atoms("Mo"))


@pytest.mark.parametrize("engine", ["native", "torch"])
def test_float32_keeps_large_element_energies(engine):
    atoms, results = rattled_alloy(), []
    for dtype in ("float32", "float64"):
        model = random_model(dtype=dtype)
        model.element_energies -= 123456.789
        model.choose_engine(engine)
        results.append(predict(model, atoms))
    assert_close(results[0].energy, results[1].energy, 1e-6 * len(atoms))
    assert_close(results[0].forces, results[1].forces, 1e-4)
    assert_close(results[0].stress, results[1].stress, 1e-5)


def test_the_highest_ranks_and_orders_run():
    atoms = rattled_alloy((1, 1, 1))
    model = random_model(channels=1, message_rank=3, correlation=6, basis="full")
    expected = predict(model, atoms)
    model.choose_engine("native")
    assert_close(predict(model, atoms).forces, expected.forces)
