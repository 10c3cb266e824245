"""The watch stops a run that has left the training data, and lets a sound one go on."""

import re

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

from lammps_helpers import ELEMENTS, Model, alloy, load, value
from pt_files import DESCRIPTION, rewritten

CPU = "device cpu"
GUESS = 0.266  # twice the ready model's grade at 99%


@pytest.fixture(scope="module")
def ranks():
    return 2


@pytest.fixture(scope="module")
def covering(models, tmp_path_factory):
    """Gives a random model whose file states what its data held. No grade of its is a guess."""

    def write(richest=1.0, **closest):
        model = Model(tmp_path_factory.mktemp("models") / "model.ckpt")
        lengths = [[closest.get(a + b, closest.get(b + a, 2)) for b in ELEMENTS] for a in ELEMENTS]
        with rewritten(models("guarded").path, model.path) as records:
            assert records[DESCRIPTION]["elements"] == list(ELEMENTS)
            records[DESCRIPTION]["metadata"] |= {
                "coverage": {"closest": lengths, "richest": [richest] * 4},
                "grade_scale": [{"quantile": 0.99, "grade": 1e9, "force_error": 1}],
            }
        return model

    return write


def crystal(cells=(2, 2, 2), scale=1.0):
    return bulk("W", a=3.18 * scale, cubic=True) * cells


def crushed_layer():
    """The atoms of one end lie far from their sites."""
    atoms = crystal((2, 2, 5))
    atoms.positions += 0.7
    layer = atoms.positions[:, 2] > 13
    atoms.positions[layer] += np.random.default_rng(1).uniform(-1.6, 1.6, (layer.sum(), 3))
    return atoms


def step_of(error):
    return int(re.search(r"Pair style ictp at step (\d+)", error)[1])


def test_it_stops_and_says_how_many_atoms_are_guesses_and_where(lmp, ready_model):
    atoms = crushed_layer()
    grades = ready_model.calculator.get_property("extrapolation", atoms)
    load(lmp, atoms)
    error = lmp.refuse(ready_model.pair(CPU), "run 5000")
    assert step_of(error) <= 2000 and "ictp select" in error and "watch no" in error
    share = float(re.search(r"on (\S+)% of the atoms are guesses", error)[1])
    assert share == pytest.approx(100 * np.mean(grades > GUESS), abs=0.5)
    assert f"highest grade is {grades.max():.3g}, of atom {grades.argmax() + 1} " in error
    ranges = re.search(r"mostly at z = (.*?)\. ", error)[1]
    z = atoms.get_positions(wrap=True)[:, 2]
    inside = sum(
        (z >= float(a)) & (z <= float(b)) for a, b in re.findall(r"(\S+) to (\S+)", ranges)
    )
    assert inside[grades > GUESS].mean() >= 0.9 and inside.mean() < 0.6


def test_every_engine_reports_the_share_of_guesses(lmp, engine, ready_model):
    atoms = crushed_layer()
    share = np.mean(ready_model.calculator.get_property("extrapolation", atoms) > GUESS)
    load(lmp, atoms)
    (line,) = re.findall("ICTP: the atoms.*", lmp.send(ready_model.pair(engine), "run 2"))
    assert f"OUTSIDE the training data at step 2: {100 * share:.0f}% are guesses" in line


@pytest.mark.parametrize("ranks", [1])
@pytest.mark.parametrize(
    "piece", ["run 30\nreset_timestep 0", "run 30 pre no post no", "run 30\n{pair}"]
)
def test_short_runs_count_together(lmp, ready_model, piece):
    load(lmp, crystal(scale=0.7))
    pair = ready_model.pair(CPU)
    lmp.send(pair, *[piece.format(pair=pair)] * 40)
    assert "all over the cell" in lmp.refuse(*[piece.format(pair=pair)] * 26)


@pytest.mark.parametrize("ranks", [1])
@pytest.mark.parametrize("style", ["ictp device cpu watch no", "hybrid/scaled 0.1 ictp device cpu"])
def test_a_run_that_is_unwatched_or_scaled_goes_on(lmp, ready_model, style):
    load(lmp, crystal(scale=0.7))
    coeff = ready_model.coeff(style="ictp" * ("hybrid" in style))
    log = lmp.send(f"pair_style {style}", coeff, "run 2100")
    assert ("OUTSIDE" in log) == ("watch no" not in style)


@pytest.mark.parametrize("ranks", [1])
def test_a_model_that_states_nothing_of_its_data_goes_on(lmp, models):
    """The benchmarks time such models, with random weights."""
    load(lmp, crystal((1, 1, 1), scale=0.7))
    log = lmp.send(models("guarded").pair(CPU), "run 1700")
    assert "OUTSIDE" in log and "until `ictp upgrade` adds a scale" in log


@pytest.mark.parametrize("ranks", [1])
def test_a_random_start_may_take_long_to_relax(lmp, ready_model):
    atoms = crystal((3, 3, 3))
    atoms.set_scaled_positions(np.random.default_rng(1).random((len(atoms), 3)))
    load(lmp, atoms)
    lmp.send(ready_model.pair(CPU), "timestep 0.0001", "fix move all nve/limit 0.05")
    assert "OUTSIDE" in lmp.send("fix bath all langevin 2000 2000 0.1 1", "run 1700")
    assert "within the training data at step 3500" in lmp.send("run 1800")


@pytest.mark.parametrize("ranks", [1])
def test_brief_excursions_pass(lmp, ready_model):
    load(lmp, crystal())
    lmp.send(ready_model.pair(CPU))
    for factor in (0.7, 1 / 0.7) * 3:
        resize = f"change_box all x scale {factor} y scale {factor} z scale {factor} remap"
        assert ("OUTSIDE" in lmp.send(resize, "run 500")) == (factor < 1)


def test_a_minimisation_reports_where_it_ends(lmp, ready_model):
    load(lmp, crushed_layer())
    log = lmp.send(ready_model.pair(CPU), "minimize 0 0 30 300")
    assert f"within the training data at step {value(lmp, 'step'):.0f}: 0% are" in log


def two_crystals(gap):
    """Ta below W, with a gap between them and a wider one across the cell's boundary."""
    atoms = crystal((2, 2, 4))
    upper = atoms.positions[:, 2] > 6
    atoms.symbols[~upper] = "Ta"
    atoms.positions[upper, 2] += gap
    atoms.cell[2, 2] += 12
    return atoms


def test_elements_that_never_met_stop_as_they_become_neighbours(lmp, engine, covering):
    load(lmp, two_crystals(gap=4))
    lmp.send(covering(TaW=None).pair(engine), "group upper type 4", "timestep 1")
    lmp.send("fix sink upper move linear 0 0 -0.01 units box", "run 250")
    error = lmp.refuse("run 2000")
    assert "never met as neighbours" in error and re.search("Ta and W|W and Ta", error)
    distance = np.hypot(3.18 / np.sqrt(2), 1.59 + 4 - 3)
    assert step_of(error) == 300 and f"are {distance:.3g} A apart" in error


@pytest.mark.parametrize("run", ["run 0", "minimize 0 0 5 5"])
@pytest.mark.parametrize("closest", [None, 3.9])
def test_no_energy_is_given_for_such_an_alloy(lmp, covering, run, closest):
    load(lmp, alloy())
    assert "never met" in lmp.refuse(covering(TaW=closest, TaV=closest).pair(CPU), run)


def test_such_a_pair_is_found_across_the_boundary_and_after_a_short_run(lmp, covering):
    load(lmp, Atoms("W2", [[0.5, 1, 1], [25, 1, 1]], cell=[30, 9, 9], pbc=True))
    lmp.send(covering(WW=None).pair(CPU), "group one id 2", "timestep 1")
    assert "W and W never" in lmp.refuse("fix go one move linear 1 0 0 units box", "run 3")


@pytest.mark.parametrize(
    "commands",
    [
        "{pair}\nneigh_modify exclude type 1 4",
        "pair_style ictp device cpu watch no\n{coeff}",
        "pair_style hybrid ictp device cpu zero 4\n{partly}\npair_coeff 1 * zero\nmass 1 181",
    ],
    ids=["excluded", "unwatched", "another style's"],
)
def test_such_a_pair_may_touch_where_the_model_does_not_see_it(lmp, covering, commands):
    model = covering(TaW=None)
    partly = model.coeff(("NULL", "V", "Cr", "W"), "ictp")
    load(lmp, two_crystals(gap=0))
    lmp.send(commands.format(pair=model.pair(CPU), coeff=model.coeff(), partly=partly), "run 100")
    assert value(lmp, "step") == 100


@pytest.mark.parametrize("ranks", [1])
def test_a_composition_far_beyond_the_data_stops(lmp, covering):
    model = covering(richest=0.6)
    load(lmp, alloy((2, 1, 1)))
    assert "within the training data" in lmp.send(model.pair(CPU), "run 2000")
    error = lmp.refuse("set group all type 2", "run 2000")
    assert "V makes up 100% of the atoms, and at most 60% of any neighbourhood" in error
