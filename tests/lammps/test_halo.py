"""The plan of the exchange between ranks, and the work that overlaps with it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lammps_helpers import VERSION_1, alloy, assert_follows, load, observe, value

pytestmark = pytest.mark.every_case

HOT = ("velocity all create 3000 1 loop geom", "timestep 0.004", "fix move all nve")


@pytest.fixture
def ranks():
    return 3


def rod(lmp, *settings):
    """Most atoms of each rank lie in its interior."""
    load(lmp, alloy((48, 3, 3)), "processors * 1 1", "neighbor 0.1 bin", *settings)


@pytest.mark.parametrize("shape", ["one layer", "small", "three layers"])
def test_ranks_with_an_interior(lmp, engine, models, shape):
    rod(lmp)
    lmp.send(models(shape).pair(f"{engine} threads 2 workspace 1"), *HOT)
    assert_follows(observe(lmp, "run 2", every=2)[-1:], models(shape))


def test_a_file_of_format_1_with_an_interior(lmp, engine):
    rod(lmp)
    lmp.send(VERSION_1.pair(f"{engine} workspace 1"))
    assert_follows(observe(lmp), VERSION_1)


def test_grades_of_boundary_and_interior(lmp, engine, models):
    model = models("guarded")
    rod(lmp)
    lmp.send(model.pair(f"{engine} workspace 1"), "fix grade all pair 1 ictp extrapolation 1")
    (frame,) = observe(lmp)
    assert_follows([frame], model)
    lmp.send("write_dump all custom grades.dump f_grade modify sort id format float %.17g")
    expected = model.calculator.get_property("extrapolation", frame.atoms)
    assert_allclose(np.loadtxt(lmp.folder / "grades.dump", skiprows=9), expected, rtol=1e-9)


def test_runs_repeat_bit_for_bit(lmp, engine, models):
    """Each rank's atoms go to both of the others, whose gradients may come back in any order."""
    if engine == "engine torch device cuda":
        pytest.skip("torch's sums on a GPU are atomic, and their order changes")

    def forces():
        load(lmp, alloy(), "processors * 1 1")
        lmp.send(models("single").pair(engine), "neighbor 0 bin", *HOT)
        return observe(lmp, "run 6", every=6)[-1].forces

    assert_array_equal(forces(), forces())


def test_atoms_without_ids(lmp, engine, model):
    atoms = alloy((4, 2, 2))
    atoms.set_cell(np.diag(atoms.cell[:].diagonal()), scale_atoms=True)
    atoms.wrap()
    x, y, z = atoms.cell.lengths()
    lmp.send("clear", "units metal", "atom_modify id no", f"region box block 0 {x} 0 {y} 0 {z}")
    lmp.send("create_box 1 box", model.pair(engine, ["W"]))
    lmp.send(*(f"create_atoms 1 single {x} {y} {z}" for x, y, z in atoms.positions))
    lmp.send("thermo_style custom pe fnorm", "run 0")
    atoms.symbols = ["W"] * len(atoms)
    expected = model.predict(atoms)
    assert value(lmp, "pe") == pytest.approx(expected.energy, abs=1e-9)
    assert value(lmp, "fnorm") == pytest.approx(np.linalg.norm(expected.forces), abs=1e-9)
