"""Ordinary inputs that once gave absurd results, with the ready model on two ranks."""

import re
from pathlib import Path

import pytest

from ictp.deploy import deploy
from lammps_helpers import value

INPUTS = Path(__file__).parent / "inputs"


@pytest.fixture
def ranks():
    return 2


@pytest.fixture(scope="module")
def in_float64(ready_model):
    return deploy(ready_model.checkpoint, ready_model.path.with_stem("double"), "float64").path


def run(lmp, name, model, **variables):
    """The log of an input."""
    text = (INPUTS / name).read_text()
    forget = [f"variable {word} delete" for word in re.findall(r"^variable (\w+)", text, re.M)]
    given = [f'variable {word} index "{content}"' for word, content in variables.items()]
    (lmp.folder / "model.pt").unlink(missing_ok=True)
    (lmp.folder / "model.pt").symlink_to(model)
    return lmp.send("clear", *given, f'include "{INPUTS / name}"') + lmp.send(*forget)


def results(log):
    line = re.search(r"^R: .*", log, re.M)[0]
    return [float(number) for number in re.findall(r"(?<= )-?\d[-+.e\d]*", line)]


@pytest.mark.parametrize("name", ["in.born", "in.elastic"])
def test_elastic_constants_are_those_of_the_float64_file(lmp, ready_model, in_float64, name):
    expected = results(run(lmp, "in.born", in_float64))
    assert expected == pytest.approx([500, 210, 130], abs=30)  # GPa, near tungsten's
    assert results(run(lmp, name, ready_model.path)) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("seed", [1, 2])
def test_random_atoms_relax_to_a_glass(lmp, ready_model, seed):
    atoms, energy = results(run(lmp, "in.random_minimize", ready_model.path, seed=seed))
    assert atoms == 64 and energy == pytest.approx(-10.5, abs=0.2)


def test_a_cascade_keeps_its_energy(lmp, ready_model):
    change = results(run(lmp, "in.cascade", ready_model.path, steps=900))[3]
    assert abs(change) < 2  # of 1000 eV


def test_a_recoil_of_ten_kev_keeps_its_energy(lmp, ready_model):
    change = results(run(lmp, "in.cascade", ready_model.path, ek=10_000, steps=900))[3]
    assert abs(change) < 20
    # What it loses is the integrator's error, which falls as the square of the step.
    finer = run(lmp, "in.cascade", ready_model.path, ek=10_000, steps=1800, stride=0.02)
    assert abs(results(finer)[3]) < 20 / 3


def test_a_molten_tungsten_slab_loses_no_atom(lmp, ready_model):
    run(lmp, "in.evaporation", ready_model.path)
    assert value(lmp, "c_vapour") == 0


def test_gcmc_leaves_a_perfect_crystal_whole(lmp, ready_model):
    run(lmp, "in.gcmc", ready_model.path)
    assert value(lmp, "f_exchange[5]") > 50 and value(lmp, "atoms") == 54


def test_labels_that_disagree_are_named(lmp, ready_model):
    log = run(lmp, "in.labels_disagree", ready_model.path)
    assert "WARNING: Atom type 1 has the type label W, but pair_coeff makes it Ta" in log
