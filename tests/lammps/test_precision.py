"""Small differences get float64, and dynamics keeps the precision of the file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ictp.deploy import deploy
from lammps_helpers import VERSION_1, Model, alloy, assert_same, load, observe, value

MOVING = ("velocity all create 300 1 loop geom", "fix move all nve")
BORN = (
    "compute virial all pressure NULL virial",
    "compute born all born/matrix numdiff 1e-7 virial",
)


@pytest.fixture
def ranks():
    return 2


@pytest.fixture(scope="module")
def single(models):
    return models("single")


@pytest.fixture(scope="module")
def double(single):
    """The same checkpoint, deployed in float64."""
    model = Model(single.checkpoint.with_name("double.ckpt"))
    deploy(single.checkpoint, model.path, "float64")
    return model


def small_cell():
    return alloy((2, 1, 1))


def born_matrix(lmp, *commands):
    lmp.send(*BORN, "thermo_style custom step c_born[1]", *commands)
    return [value(lmp, f"c_born[{index}]") for index in range(1, 22)]


def born_during_dynamics(lmp):
    return born_matrix(lmp, *MOVING, "run 2")


def born_without_set_up(lmp):
    lmp.send(*BORN, *MOVING, "run 1", "thermo_style custom step c_born[1]", "run 0")
    lmp.send("run 1 pre no")
    return [value(lmp, f"c_born[{index}]") for index in range(1, 22)]


def numerical_forces(lmp):
    dump = "dump forces all custom 2 forces.dump id f_forces[*]"
    lmp.send("fix forces all numdiff 2 1e-7", dump, "dump_modify forces sort id append no")
    lmp.send(*MOVING, "run 2", "undump forces")
    return np.loadtxt((lmp.folder / "forces.dump").read_text().splitlines()[-4:])[:, 1:]


def numerical_virial(lmp):
    lmp.send("fix virial all numdiff/virial 2 1e-7", *MOVING, "run 2")
    return [value(lmp, f"f_virial[{index}]") for index in range(1, 7)]


def dynamical_matrix(lmp):
    lmp.send(*MOVING, "run 1", "dynamical_matrix all regular 1e-6 file matrix.txt")
    return np.loadtxt(lmp.folder / "matrix.txt")


def third_order(lmp):
    lmp.send("group one id 1", "run 0", "third_order one regular 1e-4 file third.txt")
    return np.loadtxt(lmp.folder / "third.txt")[:, -3:]


def stiffness_from_runs(lmp):
    lmp.send(*MOVING, "thermo_style custom pxx pyy pzz", "run 0")
    names = ("pxx", "pyy", "pzz")
    before = np.array([value(lmp, name) for name in names])
    lmp.send("change_box all x scale 1.0000001 remap", "run 0")
    return [value(lmp, name) for name in names] - before


@pytest.mark.parametrize(
    "measure",
    [
        born_during_dynamics,
        born_without_set_up,
        numerical_forces,
        numerical_virial,
        dynamical_matrix,
        third_order,
        stiffness_from_runs,
    ],
)
def test_small_differences_are_those_of_the_float64_file(lmp, engine, single, double, measure):
    def result(model, options):
        load(lmp, small_cell())
        lmp.send(model.pair(options))
        return np.array(measure(lmp))

    expected = result(double, "device cpu")
    tolerance = 5e-4 * abs(expected).max()  # a third derivative feels the rounding of the splines
    assert_allclose(result(single, engine), expected, rtol=0, atol=tolerance)
    assert abs(result(single, "device cpu precision float32") - expected).max() > 10 * tolerance


def test_tight_minimization(lmp, engine, single):
    load(lmp, small_cell())
    lmp.send(single.pair(engine), *MOVING, "thermo_style custom fnorm")
    assert "takes float64 for minimization" in lmp.send("minimize 0 1e-9 500 2000")
    assert value(lmp, "fnorm") < 1e-6


def test_dynamics_is_that_of_float32_also_around_other_work(lmp, engine, single):
    if engine == "engine torch device cuda":
        pytest.skip("torch's sums on a GPU are atomic, and their order changes")

    def last_frame(options, *commands):
        load(lmp, alloy())
        lmp.send(single.pair(f"{engine} {options}"), *MOVING, *commands)
        return observe(lmp, "run 3")[-1]

    expected = last_frame("precision float32").forces
    assert_array_equal(last_frame("", "run 0").forces, expected)
    born = (*BORN, "fix mean all ave/time 1 1 1 c_born[1]")
    assert_array_equal(last_frame("", *born).forces, expected)
    assert 0 < abs(last_frame("precision float64").forces - expected).max() < 1e-4


def test_dynamics_goes_on_from_run_0_without_set_up(lmp, engine, single):
    load(lmp, alloy())
    lmp.send(single.pair(engine), *MOVING)
    frame = observe(lmp, "run 0\nrun 2 pre no")[-1]
    assert_same(frame, single.predict(frame.atoms), energy=1e-6, force=1e-4, stress=1e-5)


def test_the_idle_precision_holds_no_working_memory(lmp, engine, single):
    def megabytes(*runs):
        load(lmp, alloy((6, 6, 6)))
        log = lmp.send(single.pair(engine), *MOVING, *runs)
        return log.rpartition("Per MPI rank memory allocation")[2].partition("\n")[0]

    assert megabytes("run 0", "run 1") == megabytes("run 1")


def test_the_log_names_each_choice_once(lmp, single):
    load(lmp, alloy())
    lmp.send(single.pair("device cpu"), *MOVING)
    log = lmp.send(*["run 0", "run 1"] * 3, *BORN, "run 1", "run 1")
    assert [line for line in log.splitlines() if line.startswith("ICTP: precision")] == [
        "ICTP: precision auto takes float64 for runs that integrate nothing",
        "ICTP: precision auto takes float32 for dynamics",
        "ICTP: precision auto takes float64 for compute born/matrix",
    ]
    assert log.count("ICTP: engine") == 1


@pytest.mark.parametrize("engine", [("native", "cpu"), ("torch", "cpu")], indirect=True)
def test_a_file_of_format_1_runs_in_either_precision(lmp, engine):
    expected = VERSION_1.predict(alloy())
    load(lmp, alloy())
    assert "precision float32" in lmp.send(VERSION_1.pair(f"{engine} precision float32"))
    (frame,) = observe(lmp)
    assert_same(frame, expected, energy=1e-6, force=1e-4, stress=1e-5)
    assert abs(frame.forces - expected.forces).max() > 1e-9
    lmp.send(f"pair_style ictp {engine}")
    assert_same(observe(lmp)[0], expected)


def test_float64_changes_a_float32_file_by_its_rounding_only(lmp, engine, single, double):
    load(lmp, alloy())
    lmp.send(double.pair("device cpu"))
    (expected,) = observe(lmp)
    assert "precision float64" in lmp.send(single.pair(f"{engine} precision float64"))
    assert_same(observe(lmp)[0], expected, energy=1e-6, force=1e-5, stress=1e-6)
