"""LAMMPS equals the Python model on any number of ranks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers import any_rank
from lammps_helpers import alloy, assert_follows, assert_same, load, observe

pytestmark = pytest.mark.every_case


@pytest.fixture(scope="module", params=[1, 3, 4], ids="{} ranks".format)
def ranks(request):
    return request.param


def test_float64(lmp, engine, model):
    atoms = alloy()
    expected = model.predict(atoms)
    assert np.diff(np.sort([0, *abs(expected.stress)])).min() > 1e-6  # six different components
    load(lmp, atoms)
    log = lmp.send(model.pair(engine))
    _, name, _, device = engine.split()
    assert f"ICTP: engine {name}" in log and f"device {device}, precision float64" in log
    assert_same(observe(lmp)[0], expected)


def test_float32(lmp, engine, models):
    model = models("single")
    load(lmp, alloy())
    assert "precision float32" in lmp.send(model.pair(f"{engine} precision float32"))
    assert_same(observe(lmp)[0], model.predict(alloy()), energy=1e-6, force=1e-4, stress=1e-5)


def test_float32_far_from_the_origin(lmp, engine, models):
    model = models("single")
    load(lmp, alloy(), "boundary p p p")
    shift = (f"{axis} delta 1000 1000" for axis in "xyz")
    lmp.send(f"change_box all {' '.join(shift)} remap units box")
    lmp.send(model.pair(f"{engine} precision float32"))
    (frame,) = observe(lmp)
    assert frame.atoms.positions.min() > 990
    assert_same(frame, model.predict(alloy()), energy=1e-6, force=1e-4, stress=1e-5)


@pytest.mark.parametrize("shape", ["one layer", "wide"])
def test_other_layer_counts_and_widths(lmp, engine, models, shape):
    load(lmp, alloy())
    lmp.send(models(shape).pair(engine))
    assert_follows(observe(lmp), models(shape))


def test_per_atom_values_sum_to_the_totals(lmp, engine, model):
    load(lmp, alloy())
    lmp.send(model.pair(engine))
    (frame,) = observe(lmp)
    assert_allclose(frame.energies.sum(), frame.energy, rtol=0, atol=1e-10)
    assert_allclose(frame.stresses.sum(0), frame.stress, rtol=0, atol=1e-12)
    upper, lower = frame.centroid[:, [0, 1, 2, 5, 4, 3]], frame.centroid[:, [0, 1, 2, 8, 7, 6]]
    assert abs(upper - lower).max() > 1e-6
    assert_allclose([upper.sum(0), lower.sum(0)], [frame.stress] * 2, rtol=0, atol=1e-12)


def test_threads_and_workspace_change_nothing(lmp, engine, model):
    load(lmp, alloy((4, 3, 3)), "neighbor 6 bin")  # a list that takes several workspaces to filter
    log = lmp.send(model.pair(f"{engine} threads 3 workspace 1"))
    assert ("3 threads per rank" in log) == ("device cpu" in log or "engine torch" in log)
    assert_follows(observe(lmp), model)


def test_auto_chooses_native_or_says_why_not(lmp, models):
    load(lmp, alloy())
    assert "ICTP: engine native" in lmp.send(models("small").pair("device cpu"))
    assert "ICTP: engine native" in lmp.send(models("coupled").coeff())
    assert_follows(observe(lmp), models("coupled"))
    log = lmp.send(models("no kernels").coeff())
    assert "ICTP: engine torch" in log
    assert "rank 4" in log.partition("the native engine cannot run this model: ")[2].split("\n")[0]
    with any_rank():
        assert_follows(observe(lmp), models("no kernels"))
