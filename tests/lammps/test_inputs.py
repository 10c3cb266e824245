"""Ordinary inputs that once gave absurd or wrong results, with the ready model on two ranks."""

import re
from pathlib import Path

import pytest

from ictp.deploy import deploy
from lammps_helpers import value
from lammps_session import Session, lmp_command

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
    assert expected == pytest.approx([510, 201, 143], abs=30)  # GPa, near DFT's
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


def test_a_second_run_at_the_same_step_has_new_grades(lmp, ready_model):
    log = run(lmp, "in.second_grade", ready_model.path)
    first, second = map(float, re.findall(r"c_highest *\n *0 +\S+ +(\S+)", log))
    assert first < 0.1 and second > 1


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("in.labels_disagree", "Atom type 1 has the type label W, but pair_coeff makes it Ta"),
        ("in.order", "Atom type 1 has the mass of Ta, 180.948, but pair_coeff makes it Cr"),
        ("in.bonds", "Say `special_bonds lj/coul 1 1 1`"),
        ("in.mu", "listed types in their order, but fix atom/swap of 22 Jul 2025 gives them"),
    ],
)
def test_what_would_be_wrong_stops(tmp_path, ready_model, name, words):
    (tmp_path / "model.pt").symlink_to(ready_model.path)
    with Session(tmp_path, [*lmp_command(2), "-sf", "ictp"]) as lmp:
        error = lmp.refuse(f'include "{INPUTS / name}"')
    assert words in error and "ictp" in error.partition(" (")[0]


def test_the_counts_of_the_fix_of_lammps_go_on(lmp, ready_model):
    log = run(lmp, "in.restart", ready_model.path)
    lmp.send("suffix off")
    assert "the counts go on from those of fix atom/swap" in log
    assert value(lmp, "f_swap[1]") == 20 and 10 < value(lmp, "f_swap[2]") <= 20
