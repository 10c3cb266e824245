"""fix atom/swap/ictp: its ensembles against enumeration, and its energies against the total."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.units import kB

from helpers import predict
from ictp.model import load_checkpoint
from lammps_helpers import ELEMENTS, VERSION_1, alloy, assert_same, load, observe, value

CPU = "engine native device cpu precision float64"
ALL = "types 1 2 3 4"
SPELLINGS = {
    "plain": ("suffix off", "atom/swap"),
    "suffix": ("suffix on", "atom/swap"),
    "spelt out": ("suffix off", "atom/swap/ictp"),
}
COMPOSITION = "variable v atom type-1", "compute v all reduce ave v_v"


def table(output, columns):
    rows = re.findall(rf"^ *\d+((?: +-?\d[-+.e\d]*){{{columns}}}) *$", output, re.MULTILINE)
    return np.array([row.split() for row in rows], float)


def thermo(*columns):
    style = f"thermo_style custom step {' '.join(columns)}"
    return style, "thermo 1", "thermo_modify format float %.17g"


def mean_and_error(series, blocks=20):
    means = np.array([part.mean(axis=0) for part in np.array_split(series, blocks)])
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(blocks)


def binary(model, repeat):
    """Ta-V, and the difference of the chemical potentials that about balances it."""
    atoms, energies = alloy(repeat), []
    for symbols in (["Ta"], ["V"], ["Ta", "V"]):
        atoms.symbols = np.resize(symbols, len(atoms))
        energies.append(model.calculator.get_potential_energy(atoms) / len(atoms))
    return atoms, energies[1] - energies[0]


def assert_changes_add_up(lmp, fix, steps=2):
    rows = table(lmp.send(f"fix mc {fix}", *thermo("pe", "f_mc[*]"), f"run {steps}"), 4)
    energy, trials, accepted, changes = rows.T
    np.testing.assert_allclose(changes, energy - energy[0], rtol=0, atol=1e-8)
    assert 0 < accepted[-1] < trials[-1] and abs(changes[-1]) > 1e-3
    return rows


@pytest.mark.parametrize(
    ("ranks", "ensemble"), [(1, "canonical"), (1, "variance"), (2, "canonical"), (3, "semi-grand")]
)
def test_a_small_cell_has_the_distribution_of_its_enumeration(lmp, models, ensemble):
    """The cell is far smaller than the model's reach, and the bound bends its energies."""
    model, atoms = models("guarded"), alloy((2, 1, 1))
    atoms.symbols = ["Ta", "V", "Cr", "Cr"]
    states = np.array(list(product(range(3), repeat=4)))
    counts = (states[:, :, None] == np.arange(3)).sum(axis=1)
    frames = [
        Atoms([ELEMENTS[k] for k in s], atoms.positions, cell=atoms.cell, pbc=True) for s in states
    ]
    energies = predict(load_checkpoint(model.checkpoint).model, *frames).energy.numpy()
    mu = np.linalg.lstsq(counts, energies, rcond=None)[0]
    allowed = (counts == [1, 1, 2]).all(axis=1) | (ensemble != "canonical")
    costs, words = energies - counts @ mu, "types 1 2 3"
    temperature = costs[allowed].std() / kB
    if ensemble != "canonical":
        mu[1] += costs.std() / 2
        words += f" semi-grand yes mu {' '.join(map(str, mu))}"
    costs = (energies - counts @ mu) / (kB * temperature)
    if ensemble == "variance":
        words += " variance 0.8 0.1 0.6"
        costs += 0.8 / 4 * ((counts - 4 * np.array([0.3, 0.1, 0.6])) ** 2).sum(axis=1)

    load(lmp, atoms)
    output = lmp.send(
        model.pair(CPU),
        'variable digit atom "(type - 1) * 3 ^ (5 - id) / 3"',
        "compute state all reduce sum v_digit",
        f"fix mc all atom/swap/ictp 1 2 71 {temperature} {words}",
        *thermo("c_state", "f_mc[1]"),
        "run 1200",
    )
    visited, trials = table(output, 2)[1:].astype(int).T
    assert trials[-1] == 2400 and allowed[visited].all()
    # Each state's cost, and which kind it has on which site.
    measures = np.hstack([costs[:, None], (states[:, :, None] == np.arange(3)).reshape(81, -1)])
    found, error = mean_and_error(measures[visited])

    def deviation(power):
        weights = np.exp(-power * (costs - costs[allowed].min())) * allowed
        return np.abs((found - weights @ measures / weights.sum()) / (error + 1e-3)).max()

    assert deviation(1) < 4 < min(deviation(0.6), deviation(1.6))


@pytest.mark.parametrize("ranks", [1])
@pytest.mark.parametrize("is_grand", [False, True])
def test_a_larger_cell_agrees_with_the_fix_of_lammps(lmp, ready_model, is_grand):
    atoms, difference = binary(ready_model, (3, 3, 3))
    words = "types 1 2" + f" semi-grand yes mu 0 {difference}" * is_grand
    found = {}
    for style, temperature in (("swap", 1500), ("swap/ictp", 1500), ("swap/ictp", 3000)):
        load(lmp, atoms)
        fix = f"fix mc all atom/{style} 1 12 5 {temperature} {words}"
        lmp.send(ready_model.pair("device cpu precision float32"), *COMPOSITION, fix)
        energies, shares = table(lmp.send(*thermo("pe", "c_v"), "run 300"), 2)[30:].T
        costs = energies - is_grand * difference * shares * len(atoms)
        found[style, temperature] = mean_and_error(costs, 10)
    (theirs, spread), (ours, own), (hotter, _) = found.values()
    assert abs(ours - theirs) < 4 * np.hypot(spread, own) < abs(hotter - theirs)


@pytest.mark.parametrize("name", ["guarded", "one layer", "three layers", "coupled", "single"])
def test_the_accepted_changes_sum_to_that_of_the_energy(lmp, models, name):
    """Long enough for batches of several trials, with some pairs inside the core."""
    atoms = alloy((30, 2, 2))
    atoms.positions[::9] += 0.5
    load(lmp, atoms)
    lmp.send(models(name).pair(CPU))
    assert assert_changes_add_up(lmp, f"all atom/swap/ictp 1 60 3 3000 {ALL}")[-1, 1] == 120
    assert_same(frame := observe(lmp)[0], models(name).predict(frame.atoms), 1e-5, 1e-3, 1e-3)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    "ensemble", ["", "semi-grand yes mu -11 -10 -9 -8", "mu -11 -10 -9 -8 variance 50 .1 .2 .3"]
)
def test_batches_in_a_wide_triclinic_cell(lmp, models, ensemble, threads):
    load(lmp, alloy((12, 11, 11)))
    lmp.send(models("guarded").pair(f"{CPU} threads {threads}"))
    assert_changes_add_up(lmp, f"all atom/swap/ictp 1 300 3 3000 {ALL} {ensemble}", 1)


def test_empty_ranks_open_boundaries_and_an_old_file(lmp):
    atoms = alloy((2, 2, 2))
    atoms.pbc = False
    atoms.cell = np.diag([90.0, 20.0, 20.0])
    atoms.positions += 3
    load(lmp, atoms)
    lmp.send(VERSION_1.pair(CPU))
    assert_changes_add_up(lmp, f"all atom/swap/ictp 1 40 3 5000 {ALL}")


def test_every_engine_leaves_the_trials_to_the_native_one(lmp, model, engine):
    load(lmp, alloy())
    said = lmp.send(model.pair(engine), f"fix mc all atom/swap/ictp 1 1 1 300 {ALL}", "run 0")
    assert "trials of fix atom/swap/ictp run on engine native" in said
    lmp.send("unfix mc")
    assert_changes_add_up(lmp, f"all atom/swap/ictp 1 30 3 3000 {ALL}")


def test_real_units_and_excluded_groups(lmp, model):
    load(lmp, alloy(), "units real")
    lmp.send(model.pair(CPU), "group a id 1:6", "group b id 20:24", "group off id 12 13")
    lmp.send("neigh_modify exclude group a b exclude group off all")
    assert_changes_add_up(lmp, f"all atom/swap/ictp 1 40 3 3000 {ALL}")


def test_only_listed_types_in_the_group_and_the_region_change(lmp, model):
    atoms = alloy((4, 3, 3))
    load(lmp, atoms)
    lmp.send(model.pair(CPU), "group odd id 1:72:2", "region low block -99 99 -99 99 -1 6")
    assert_changes_add_up(lmp, "odd atom/swap/ictp 1 200 3 9000 types 4 1 2 region low")
    after = observe(lmp)[0].atoms
    changed = after.numbers != atoms.numbers
    free = (np.arange(72) % 2 == 0) & (atoms.positions[:, 2] < 6) & (atoms.numbers != 24)
    assert changed.sum() > 3 and not (changed & ~free).any()
    assert sorted(after.numbers) == sorted(atoms.numbers)


@pytest.mark.parametrize("keep", ["yes", "no"])
def test_the_kinetic_energy_is_kept_if_asked(lmp, model, keep):
    load(lmp, alloy())
    fix = f"fix mc all atom/swap/ictp 1 40 3 9000 {ALL} ke {keep}"
    output = lmp.send(
        model.pair(CPU), "velocity all create 500 1", fix, *thermo("ke", "pe"), "run 1"
    )
    before, after = table(output, 2)[:, 0]
    assert (after == pytest.approx(before, rel=1e-12)) == (keep == "yes")


def test_between_steps_the_energy_is_conserved_but_for_the_swaps(lmp, model):
    """The suffix makes it of a script for LAMMPS's own fix, with one fix for each pair of types."""
    load(lmp, alloy((4, 3, 3)), "suffix ictp")
    output = lmp.send(
        model.pair(CPU),
        "velocity all create 900 1",
        "timestep 1e-6",
        "fix md all nve",
        "fix a all atom/swap 3 20 1 3000 types 1 2",
        "fix b all atom/swap 2 20 2 3000 types 3 4 ke yes",
        "suffix off",
        "variable rest equal etotal-f_a[3]-f_b[3]",
        *thermo("v_rest", "f_a[1]", "f_b[1]", "etotal"),
        "run 7",
    )
    rest, first, second, _ = table(output, 4).T
    assert np.ptp(rest) < 1e-3 and output.count("trials of fix") == 1
    assert list(first) == [0, 20, 20, 20, 40, 40, 40, 60] and second[-1] == 80


def test_a_restarted_run_under_npt_goes_on_as_the_whole_one(lmp, ready_model):
    fixes = (
        ready_model.pair(CPU),
        "neigh_modify every 1 delay 0 check no",
        "fix md all npt temp 1500 1500 0.1 tri 0 0 1",
        f"fix mc all atom/swap/ictp 3 25 9 1500 {ALL}",
        *thermo("pe", "vol", "f_mc[*]"),
    )
    load(lmp, alloy((4, 3, 3)))
    lmp.send(*fixes, "velocity all create 1500 1", "run 5", "write_restart half.restart")
    whole = table(lmp.send("run 5"), 5)
    again = table(lmp.send("clear", "read_restart half.restart", *fixes, "run 5"), 5)
    np.testing.assert_allclose(again, whole, rtol=1e-9)
    assert whole[-1, 2] == 100 and whole[-1, 3] > whole[0, 3] > 0
    assert value(lmp, "pe") == pytest.approx(
        ready_model.predict(observe(lmp)[0].atoms).energy, abs=1e-3
    )


@pytest.mark.parametrize("ranks", [2])
@pytest.mark.parametrize("writer", list(SPELLINGS))
@pytest.mark.parametrize("reader", list(SPELLINGS))
def test_the_counts_go_on_or_begin_at_zero_with_a_note(lmp, model, writer, reader):
    def define(spelling):
        suffix, style = SPELLINGS[spelling]
        fix = f"fix mc all {style} 3 10 1 9000 types 1 2"
        return suffix, model.pair(CPU), fix, *thermo("f_mc[1]", "f_mc[2]")

    load(lmp, alloy(), "suffix ictp")
    before = table(lmp.send(*define(writer), "run 5", "write_restart mc.restart"), 2)[-1]
    log = lmp.send("clear", "read_restart mc.restart", *define(reader), "run 3", "suffix off")
    counts = table(log, 2)
    if (writer == "spelt out") == (reader == "spelt out"):
        assert list(counts[0]) == list(before) and list(counts[:, 0]) == [20, 20, 30, 30]
    else:
        assert "Unused restart file global fix info" in log and list(counts[:, 0]) == [
            0,
            10,
            10,
            10,
        ]
    assert 0 < counts[-1, 1] - counts[0, 1] <= 10


@pytest.mark.parametrize("ranks", [1])
def test_a_restart_file_of_an_earlier_release_goes_on(lmp, earlier_model):
    """The figures are those of the run that wrote it."""
    stored = Path(__file__).parents[1] / "formats/version_3/swap.restart"
    lmp.send("clear", f'read_restart "{stored}"', earlier_model.pair("device cpu", ["V", "W"]))
    fix = "fix swap all atom/swap/ictp 5 10 1 3000 types 1 2"
    rows = table(lmp.send(fix, *thermo("f_swap[*]"), "run 5"), 3)
    np.testing.assert_allclose(rows[0], [30, 28, -0.0474269725382], rtol=1e-10)
    np.testing.assert_allclose(rows[-1], [40, 38, -0.110576183069], atol=1e-4)


@pytest.mark.parametrize("ranks", [1])
@pytest.mark.parametrize("words", ["types 1 2 mu 0 9", "types 2 1 mu 9 9", "types 3 4 mu 1 1"])
def test_the_suffix_takes_a_mu_that_both_fixes_read_alike(lmp, model, words):
    load(lmp, alloy(), "suffix ictp")
    fix = f"fix mc all atom/swap 1 5 1 300 {words} semi-grand yes"
    assert "trials of fix atom/swap/ictp" in lmp.send(model.pair(CPU), fix, "suffix off", "run 1")


@pytest.mark.parametrize("ranks", [3])
def test_an_atom_gets_the_mass_of_its_new_type(lmp, model):
    load(lmp, alloy())
    lmp.send("fix own all property/atom rmass ghost yes", "set type 1 mass 90", "set type 2 mass 9")
    lmp.send(model.pair(CPU), "velocity all create 500 1", "group light type 2")
    fix = "fix mc all atom/swap/ictp 1 200 1 300 types 1 2 semi-grand yes mu 0 50"
    before, after = table(lmp.send(fix, *thermo("ke", "pe"), "run 1"), 2)[:, 0]
    assert after == pytest.approx(before, rel=1e-12)
    lmp.send("group light type 2")
    assert value(lmp, "mass(light)") == 9 * len(alloy().symbols.search({"Ta", "V"}))
    uneven = f"set atom {alloy().symbols.search('V')[0] + 1} mass 10"
    assert "one mass for all atoms of type 2" in lmp.refuse(uneven, "run 1")


@pytest.mark.parametrize("ranks", [1])
@pytest.mark.parametrize(
    ("commands", "words", "message"),
    [
        ([], "types 1", "two or more"),
        ([], "types 1 5", "type 5, which does not exist"),
        ([], "types 1 2 2", "twice"),
        ([], "types 1 2 mu 0 1", "only with `semi-grand yes`"),
        ([], "types 1 2 3 semi-grand yes mu 0 1", "each of its 3 types"),
        ([], "types 1 2 variance 10 1.5", "sum is at most 1"),
        ([], "types 1 2 regoin x", "no keyword or type 'regoin'"),
        ([], "types 1 2 region x", "region x of fix atom/swap/ictp does not exist"),
        (["pair_style lj/cut 3", "pair_coeff * * 1 1"], ALL, "another style's energy"),
        (["fix g all gravity 1 vector 0 0 1", "fix_modify g energy yes"], ALL, "energy of fix g"),
        (["neigh_modify exclude type 1 3"], "types 1 2", "exclude type"),
    ],
)
def test_what_it_cannot_do_is_refused(lmp, model, commands, words, message):
    load(lmp, alloy())
    fix = f"fix mc all atom/swap/ictp 1 5 1 300 {words}"
    assert message in lmp.refuse(model.pair(CPU), *commands, fix, "run 1")


@pytest.mark.parametrize("ranks", [1])
def test_a_hybrid_style_is_refused(lmp, model):
    load(lmp, alloy())
    styles = "pair_style hybrid/overlay ictp zbl 1 2", model.coeff(style="ictp")
    fix = f"fix mc all atom/swap/ictp 1 5 1 300 {ALL}"
    assert "not hybrid/overlay" in lmp.refuse(*styles, "pair_coeff * * zbl 9 9", fix, "run 1")


@pytest.mark.parametrize("ranks", [1])
def test_fix_sgcmc_translates_as_the_manual_says(lmp, ready_model):
    atoms, mu = binary(ready_model, (7, 7, 7))
    atoms.set_cell(atoms.cell.diagonal(), scale_atoms=True)
    atoms.symbols[60:] = "Ta"
    load(lmp, atoms, types=["Ta", "V"])
    pair = ready_model.pair("device cpu precision float32", ["Ta", "V"])
    lmp.send(pair, *COMPOSITION, *thermo("c_v", "pe"))
    found = []
    for fix in (  # the slow one goes on from the equilibrium of the first
        f"atom/swap/ictp 1 50 1 1000 types 1 2 mu 0 {mu + 0.3} variance 40 0.03",
        f"sgcmc 1 0.015 1000 {-mu - 0.3} variance 40 0.03",
        f"atom/swap/ictp 1 50 1 1000 types 1 2 mu 0 {mu + 0.3} variance 80 0.03",
    ):
        output = lmp.send(f"fix mc all {fix}", "run 60", "unfix mc")
        found.append(mean_and_error(table(output, 2)[20:, 0], 5))
    (ours, own), (theirs, spread), (stiffer, _) = found
    assert abs(ours - theirs) < 4 * np.hypot(spread, own) < abs(stiffer - theirs)
